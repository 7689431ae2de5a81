//! Stories in simulated time. The clients speak through `mqtt-proto`, not our own codec.

mod access;
mod connections;
mod mail;
mod ordinary;
mod packets;
mod pressure;
mod random;
mod resends;
mod rig;
mod submits;
