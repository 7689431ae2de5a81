//! What a node keeps on disk.

mod backup;
mod changes;
mod data_dir;
mod disk;
mod files;
mod held;
mod recovery;
mod reserve;
mod rows;
mod running_node;
mod stop_marker;
mod store;
mod store_file;
#[cfg(test)]
mod tests;
mod worker;

pub(crate) use backup::restore;
pub(crate) use changes::DirectoryChanges;
pub(crate) use data_dir::DataDir;
pub(crate) use files::{for_its_owner, sync_directory_of};
pub(crate) use recovery::{peek_records, recover};
pub(crate) use running_node::{Announcement, Unreached, find_node, read_admin_token};
pub(crate) use stop_marker::{StopMarker, leave_stop};
pub(crate) use store::{Records, Store};
pub(crate) use store_file::StoreFile;
pub(crate) use worker::{Shelf, StoreWorker};
