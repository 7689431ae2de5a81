//! The store, as the core sees it: two tables of keys and values, changed in batches.

mod body;
mod clock;
mod fields;
mod journal;
mod layout;
mod record;
mod ring;

pub(crate) use body::{decode_body, encode_body};
pub(crate) use clock::Clock;
pub(crate) use fields::{AddedFields, Extensible};
pub(crate) use journal::{AfterCommit, Commit, Journal};
pub(crate) use layout::{StateLayout, Stored, TimeLayout};
pub(crate) use record::{Key, Kind, Row};
pub use record::{RestoreError, STORE_FORMAT, history_break, unknown_history};
pub(crate) use ring::Ring;
