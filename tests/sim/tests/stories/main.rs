//! Each test tells one story, in simulated time. `DAPPS_SIM_TRACE=1` with `--nocapture` shows it.

mod account;
mod airtime;
mod beacons;
mod classic;
mod clocks;
mod compact;
mod continuity;
mod custody;
mod exchange;
mod found;
mod gate;
mod legacy_routing;
mod operator;
mod ordering;
mod parts;
mod paths;
mod peer;
mod probes;
mod repeats;
mod replacing;
mod routing;
mod scripts;
mod simulator;
mod status;
