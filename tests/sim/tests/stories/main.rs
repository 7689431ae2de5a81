//! Each test tells one story, in simulated time. `DAPPS_SIM_TRACE=1` with `--nocapture` shows it.

mod classic;
mod clocks;
mod custody;
mod exchange;
mod gate;
mod ordering;
mod peer;
mod routing;
mod scripts;
mod status;
mod strict;
