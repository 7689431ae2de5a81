//! What a node keeps on disk.

mod data_dir;
mod health;
mod held;
mod recovery;
mod reserve;
mod stop_marker;
mod store;
#[cfg(test)]
mod tests;
mod worker;

pub(crate) use data_dir::{DataDir, find_node};
pub(crate) use health::StorageHealth;
pub(crate) use recovery::recover;
use stop_marker::StopMarker;
pub(crate) use store::Store;
pub(crate) use worker::StoreWorker;
