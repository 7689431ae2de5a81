//! What a shell needs to know about storage.

use alloc::vec::Vec;

use bytes::Bytes;

/// The two tables of a store. Keys and values mean nothing to the shell. There will be no third.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    /// Small records, all handed back at the next start.
    Index,
    /// Headers and payloads, read only when asked for.
    Bodies,
}

/// One change to the store. It will gain no fields, since a shell must carry out all of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    /// The table.
    pub table: Table,
    /// The key.
    pub key: Bytes,
    /// The new value; `None` removes the key, if it is there.
    pub value: Option<Bytes>,
}

/// Changes that must reach the disk together.
pub type Batch = Vec<Write>;

/// The node's name for one read, repeated in the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LoadId(pub(crate) u64);
