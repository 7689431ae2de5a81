//! Stations, and everything around them that a shell would reach.

mod apps;
mod disk;
mod internet;
mod layout;
mod multicast;
mod network;
mod observation;
mod old_station;
mod packet_node;
mod shell;
mod station;
mod terminal;

pub(crate) use disk::Change;
pub use disk::Disk;
pub use network::{Network, StationId};
pub(crate) use observation::{Observation, Seen};
pub(crate) use station::START_MILLIS;
pub use station::{Publisher, Station};
