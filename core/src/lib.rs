//! Every protocol decision of a DAPPS node, with no socket, clock or file.

#![no_std]

extern crate alloc;
#[cfg(test)]
extern crate std;

mod api;
mod bearer;
mod broker;
mod model;
mod store;
mod wire;

pub use api::*;
pub use model::{AppName, Callsign, MessageId, NameError, Now, StreamId, UnixTime};
