//! The store, as the core sees it: two tables of keys and values, changed in batches.

mod batch;
mod clock;
mod journal;
mod record;
mod ring;

pub use batch::{Batch, LoadId, Table, Write};
pub(crate) use clock::Clock;
pub(crate) use journal::{AfterCommit, Commit, Journal};
pub(crate) use record::{Key, Kind, Row, decode_body, encode_body};
pub use record::{RestoreError, STORE_FORMAT};
pub(crate) use ring::Ring;
