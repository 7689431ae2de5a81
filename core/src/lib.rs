//! Every protocol decision of a DAPPS node, with no socket, clock or file.

#![no_std]

extern crate alloc;
#[cfg(test)]
extern crate std;

mod access;
mod api;
mod bearer;
mod broker;
mod gate;
mod mailbox;
mod model;
mod node;
mod routing;
mod session;
mod store;
mod wire;

pub use api::*;
pub use gate::{KillSwitchDocument, KillSwitchError};
pub use model::{AppName, Callsign, MessageId, NameError, Now, StreamId, UnixTime};
pub use node::{Node, Restore};
pub use store::{RestoreError, STORE_FORMAT};
