//! What a node keeps on disk.

mod data_dir;
mod store;
mod worker;

pub(crate) use data_dir::{DataDir, find_node};
pub(crate) use store::Store;
pub(crate) use worker::StoreWorker;
