//! What a node keeps on disk.

mod backup;
mod data_dir;
mod health;
mod held;
mod recovery;
mod reserve;
mod rows;
mod stop_marker;
mod store;
#[cfg(test)]
mod tests;
mod worker;

pub(crate) use backup::{Snapshot, restore};
pub(crate) use data_dir::{
    DataDir, Unreached, find_node, for_its_owner, leave_stop, peek_records, sync_directory_of,
};
pub(crate) use health::StorageHealth;
pub(crate) use recovery::recover;
use stop_marker::StopMarker;
pub(crate) use store::{Records, Store};
pub(crate) use worker::{Shelf, StoreWorker};
