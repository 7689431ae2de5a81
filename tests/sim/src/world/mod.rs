//! Stations, and everything around them that a shell would reach.

mod apps;
mod disk;
mod internet;
mod layout;
mod legacy_station;
mod multicast;
mod network;
mod observation;
mod packet_node;
mod shell;
mod station;
mod terminal;
mod upkeep;

pub use disk::{Backup, Disk};
pub(crate) use disk::{Change, StoredEnvelope};
pub use network::{Network, StationId};
pub(crate) use observation::{Observation, Seen};
pub(crate) use station::START_MILLIS;
pub use station::{Publisher, Station};
