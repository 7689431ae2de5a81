//! Duplicate memory: the messages that we have taken before.

use alloc::collections::{BTreeMap, BTreeSet};
use core::ops::Bound;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Context, seconds};
use crate::model::{Envelope, Instant, MessageId};
use crate::store::{Journal, Key, Kind, RestoreError, Row};

const MAX_REMEMBERED: usize = 200_000;
/// Time on links is not counted against a TTL, so a copy can outlive ours by a while.
const GRACE: Duration = Duration::from_secs(3600);
/// Old entries looked at for each new one. More than one, so that sweeping outruns growth.
const SWEPT_PER_INSERT: usize = 4;

/// Salt first: salts are clock readings, so the lowest is about the oldest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Identity {
    salt: i64,
    id: MessageId,
    len: u32,
}

impl Identity {
    /// Without a salt, a repeat cannot be told from a new message that says the same.
    pub fn of(id: MessageId, envelope: &Envelope, len: u32) -> Option<Self> {
        Some(Self { salt: envelope.salt?, id, len })
    }

    fn key(self) -> Key {
        Key::named(Kind::Seen, &self)
    }
}

#[derive(Default)]
pub(super) struct Seen {
    until: BTreeMap<Identity, Instant>,
    uncommitted: BTreeSet<Identity>,
    swept_to: Option<Identity>,
}

impl Seen {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.until.insert(row.name()?, row.value()?);
        Ok(())
    }

    pub fn is_durable(&self, now: Instant, identity: Identity) -> bool {
        self.until.get(&identity).is_some_and(|until| now < *until)
            && !self.is_uncommitted(identity)
    }

    pub fn is_uncommitted(&self, identity: Identity) -> bool {
        self.uncommitted.contains(&identity)
    }

    pub fn remember(&mut self, cx: &mut Context, identity: Identity, ttl: Option<u32>) {
        self.sweep(cx);
        let longest = cx.config.received_memory;
        let until = cx.now + ttl.map_or(longest, |ttl| (seconds(ttl) + GRACE).min(longest));
        cx.journal.put(identity.key(), &until);
        self.until.insert(identity, until);
        self.uncommitted.insert(identity);
    }

    pub fn committed(&mut self, identity: Identity) {
        self.uncommitted.remove(&identity);
    }

    pub fn forget(&mut self, journal: &mut Journal, identity: Identity) {
        self.uncommitted.remove(&identity);
        self.until.remove(&identity);
        journal.retract(identity.key());
    }

    fn sweep(&mut self, cx: &mut Context) {
        for _ in 0..SWEPT_PER_INSERT {
            let after = self.swept_to.map_or(Bound::Unbounded, Bound::Excluded);
            let next = self
                .until
                .range((after, Bound::Unbounded))
                .next()
                .map(|(identity, until)| (*identity, *until));
            self.swept_to = next.map(|(identity, _)| identity);
            if let Some((identity, _)) = next.filter(|(_, until)| *until <= cx.now) {
                self.until.remove(&identity);
                cx.journal.retract(identity.key());
            }
        }
        if self.until.len() >= MAX_REMEMBERED
            && let Some((oldest, _)) = self.until.pop_first()
        {
            cx.journal.retract(oldest.key());
        }
    }
}
