//! The bytes of stored keys and values.
//!
//! A key is one byte for its [`Kind`] and then whatever names the record. A value is the record
//! in postcard's wire format, followed by any [fields added](super::fields) since its release.
//!
//! A key's layout never changes: a record that needs another name is of a new kind, and the old
//! kind is still read. A store with an unknown kind is refused, since its rows may be mail.

use alloc::vec::Vec;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::fields::{Extensible, decode_extended};
use crate::api::{Table, Write};
use crate::model::MailKey;

/// The version of the records that this core writes. It reads those of every earlier version
/// where they lie, so there is nothing to migrate. A shell stores this number no later than the
/// first batch that it writes, and refuses a store with a higher one.
pub const STORE_FORMAT: u32 = 2;

/// Most keys and records fit, and are then written without growing.
const USUAL_BYTES: usize = 96;

/// The value of a [`Kind::HistoryBreak`] where there may have been no history to break.
const UNKNOWN_HISTORY: &[u8] = b"?";

macro_rules! kinds {
    ($($name:ident = $byte:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub(crate) enum Kind {
            $($name = $byte,)*
        }

        impl Kind {
            fn from_byte(byte: u8) -> Option<Self> {
                match byte {
                    $($byte => Some(Self::$name),)*
                    _ => None,
                }
            }
        }
    };
}

kinds! {
    HistoryBreak = b'B',
    Continuity = b'C',
    Abandoned = b'F',
    StreamInByAddressee = b'I',
    Seen = b'S',
    Acked = b'a',
    Dropped = b'd',
    Discard = b'e',
    TxSwitch = b'g',
    Heard = b'h',
    StreamIn = b'i',
    Token = b'k',
    // Every commit of new mail writes these three, so they are neighbours and share a page.
    Mail = b'l',
    Clock = b'm',
    Counters = b'n',
    StreamOut = b'o',
    Probe = b'p',
    Poll = b'q',
    Route = b'r',
    SeenInFormat1 = b's',
    Airtime = b't',
    Outcome = b'u',
    Audit = b'x',
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key {
    pub table: Table,
    pub bytes: Bytes,
}

impl Key {
    /// For a kind with a single record.
    pub fn only(kind: Kind) -> Self {
        Self::named(kind, &())
    }

    /// These sort by number, so that they are restored in the order they were made.
    pub fn numbered(kind: Kind, number: u64) -> Self {
        Self::named(kind, &number.to_be_bytes())
    }

    pub fn named(kind: Kind, name: &impl Serialize) -> Self {
        Self { table: Table::Index, bytes: encode(&(kind as u8, name)).into() }
    }

    pub fn body(key: MailKey) -> Self {
        Self { table: Table::Bodies, bytes: Bytes::copy_from_slice(&key.0.to_be_bytes()) }
    }
}

/// The row for a shell to add to a store that was put back from a backup, or that replaces a lost
/// one. The node that starts from it no longer trusts its place in any stream, and removes it.
pub fn history_break() -> Write {
    let Key { table, bytes: key } = Key::only(Kind::HistoryBreak);
    Write { table, key, value: Some(Bytes::new()) }
}

/// The row for a shell to add to any other store that it makes. The station may have run before,
/// on another disk or other software, so the node does not wait for ever for a stream's beginning.
pub fn unknown_history() -> Write {
    Write { value: Some(Bytes::from_static(UNKNOWN_HISTORY)), ..history_break() }
}

/// A stored record that cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the stored record with key {key:02x?} is {fault}")]
pub struct RestoreError {
    key: Vec<u8>,
    fault: &'static str,
}

/// One row of the index table, on its way back in.
pub(crate) struct Row<'a> {
    key: &'a [u8],
    value: &'a [u8],
}

impl<'a> Row<'a> {
    pub fn new(key: &'a [u8], value: &'a [u8]) -> Self {
        Self { key, value }
    }

    pub fn kind(&self) -> Result<Kind, RestoreError> {
        self.key
            .first()
            .and_then(|&byte| Kind::from_byte(byte))
            .ok_or_else(|| RestoreError { fault: "of an unknown kind", ..self.damaged() })
    }

    pub fn name<T: DeserializeOwned>(&self) -> Result<T, RestoreError> {
        let (_kind, name): (u8, T) = postcard::from_bytes(self.key).map_err(|_| self.damaged())?;
        Ok(name)
    }

    /// Numbers count up from 1, so a huge one is damage, and would overflow its counter.
    pub fn number(&self) -> Result<u64, RestoreError> {
        let number = u64::from_be_bytes(self.name()?);
        if number < u64::MAX / 2 { Ok(number) } else { Err(self.damaged()) }
    }

    pub fn value<T: DeserializeOwned>(&self) -> Result<T, RestoreError> {
        postcard::from_bytes(self.value).map_err(|_| self.damaged())
    }

    pub fn extended<T: Extensible>(&self) -> Result<T, RestoreError> {
        decode_extended(self.value).ok_or_else(|| self.damaged())
    }

    pub fn marks_unknown_history(&self) -> bool {
        self.value == UNKNOWN_HISTORY
    }

    pub fn damaged(&self) -> RestoreError {
        RestoreError { key: self.key.iter().take(32).copied().collect(), fault: "damaged" }
    }
}

pub(super) fn encode(record: &impl Serialize) -> Vec<u8> {
    // Writing to memory fails only for a sequence of unknown length, and no record has one.
    postcard::to_extend(record, Vec::with_capacity(USUAL_BYTES)).unwrap_or_default()
}
