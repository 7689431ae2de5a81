//! The store, as the core sees it: two tables of keys and values.

mod batch;

pub use batch::{Batch, LoadId, Table, Write};
