//! Gathers writes into batches, one at a time, and keeps those of a failed batch for another try.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use core::mem;
use core::time::Duration;

use bytes::Bytes;
use serde::Serialize;

use super::Key;
use super::record::encode;
use crate::api::{Batch, Write};
use crate::model::Instant;

/// How long a write that nobody waits for may wait for company, to spare the SD card.
const UNHURRIED_DELAY: Duration = Duration::from_secs(5);
const RETRY_DELAY: Duration = Duration::from_secs(5);
/// Past this many waiting writes, `retract` forgets a record without deleting it.
const MAX_RETRACTIONS: usize = 50_000;

type Writes = BTreeMap<Key, Option<Bytes>>;

/// The number of a batch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Commit(u64);

#[derive(Default)]
pub(crate) struct Journal {
    waiting: Writes,
    /// When `waiting` should go.
    due: Option<Instant>,
    in_flight: Option<Writes>,
    /// The last batch handed out.
    issued: Commit,
    error: Option<String>,
}

impl Journal {
    pub fn put(&mut self, key: Key, record: &impl Serialize) {
        self.put_bytes(key, encode(record).into());
    }

    pub fn put_bytes(&mut self, key: Key, value: Bytes) {
        self.stage(key, Some(value), Instant::ZERO);
    }

    /// For history, where the last few seconds may be lost in a power cut.
    pub fn put_unhurried(&mut self, now: Instant, key: Key, record: &impl Serialize) {
        self.stage(key, Some(encode(record).into()), now + UNHURRIED_DELAY);
    }

    pub fn delete(&mut self, key: Key) {
        self.stage(key, None, Instant::ZERO);
    }

    /// Deletes, with the next batch, a record that would do no harm if it stayed. While the disk
    /// keeps failing these would pile up, so then it only withdraws a waiting write.
    pub fn retract(&mut self, key: Key) {
        if self.error.is_some() && self.waiting.len() >= MAX_RETRACTIONS {
            self.waiting.remove(&key);
        } else {
            self.waiting.insert(key, None);
        }
    }

    fn stage(&mut self, key: Key, value: Option<Bytes>, due: Instant) {
        self.waiting.insert(key, value);
        self.due = Some(self.due.map_or(due, |earlier| earlier.min(due)));
    }

    /// The batch that will carry what is written now.
    pub fn next_commit(&self) -> Commit {
        Commit(self.issued.0 + 1)
    }

    /// The batch that makes every write so far durable; `None` if they already are.
    pub fn barrier(&mut self) -> Option<Commit> {
        if self.waiting.is_empty() {
            return self.in_flight.is_some().then_some(self.issued);
        }
        self.due = Some(Instant::ZERO);
        Some(self.next_commit())
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.due.filter(|_| self.in_flight.is_none())
    }

    pub fn is_due(&self, now: Instant) -> bool {
        self.poll_timeout().is_some_and(|due| due <= now)
    }

    pub fn take_batch(&mut self) -> Batch {
        self.due = None;
        self.issued = self.next_commit();
        let writes = self.in_flight.insert(mem::take(&mut self.waiting));
        let write = |(key, value): (&Key, &Option<Bytes>)| Write {
            table: key.table,
            key: key.bytes.clone(),
            value: value.clone(),
        };
        writes.iter().map(write).collect()
    }

    pub fn is_committing(&self) -> bool {
        self.in_flight.is_some()
    }

    pub fn succeeded(&mut self) -> Commit {
        self.in_flight = None;
        self.error = None;
        self.issued
    }

    /// Puts the batch back, and lets `undo` take out what should not be tried again.
    pub fn failed(&mut self, now: Instant, cause: String, undo: impl FnOnce(&mut Self)) {
        let mut writes = self.in_flight.take().unwrap_or_default();
        writes.append(&mut self.waiting);
        self.waiting = writes;
        self.error = Some(cause);
        undo(self);
        self.due = Some(now + RETRY_DELAY);
    }

    pub fn error(&self) -> Option<&str> {
        self.error.as_deref()
    }
}

/// Things to do once a batch is durable, oldest first.
pub(crate) struct AfterCommit<T>(VecDeque<(Commit, T)>);

impl<T> Default for AfterCommit<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> AfterCommit<T> {
    pub fn push(&mut self, commit: Commit, item: T) {
        self.0.push_back((commit, item));
    }

    pub fn pop_ready(&mut self, durable: Commit) -> Option<T> {
        self.0.pop_front_if(|(commit, _)| *commit <= durable).map(|(_, item)| item)
    }

    pub fn take_all(&mut self) -> impl DoubleEndedIterator<Item = T> + use<T> {
        mem::take(&mut self.0).into_iter().map(|(_, item)| item)
    }
}
