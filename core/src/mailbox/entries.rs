//! The index: one small entry for each stored message, found by key, by id and by expiry.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::num::NonZeroU64;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::floods::Flood;
use crate::api::{Config, Queue};
use crate::model::{
    AppName, Callsign, Heading, Hops, Instant, MailKey, MessageId, Part, StreamPosition, Travel,
    earliest,
};
use crate::store::{AddedFields, Extensible, Journal, Key, Kind, RestoreError, Row};

/// What a message is taken to cost beside its payload, so that empty ones are not free.
const OVERHEAD_BYTES: u64 = 256;
/// A header states whole seconds, so a message cannot be sent in its last one.
const LAST_SECOND_MILLIS: u64 = 999;

/// The fields that many messages have in common, held once for all of them.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Label {
    /// `app@CALLSIGN`.
    pub destination: Box<str>,
    pub origin: Option<Box<str>>,
    pub heading: Heading,
}

/// The station as the sender named it.
pub(super) fn addressee(destination: &str) -> Option<Callsign> {
    destination.rsplit_once('@')?.1.parse().ok()
}

impl Label {
    pub fn app(&self) -> Option<AppName> {
        self.destination.rsplit_once('@')?.0.parse().ok()
    }

    pub fn via<'a>(&'a self, config: &'a Config) -> &'a Callsign {
        self.heading.from.as_ref().unwrap_or(&config.callsign)
    }

    /// Like [`source`](Self::source), but it also names this station.
    pub fn writer<'a>(&'a self, config: &'a Config) -> &'a str {
        self.origin.as_deref().unwrap_or(self.via(config).as_str())
    }

    /// The station that wrote it, as far as we can tell.
    pub fn source(&self) -> &str {
        self.origin
            .as_deref()
            .or(self.heading.from.as_ref().map(Callsign::as_str))
            .unwrap_or_default()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Place {
    #[default]
    Uncommitted,
    Queued,
    Lent,
    Resting(Instant),
    HeldPart,
    HeldInStream,
    Inbox {
        /// An app may have seen it.
        handed_over: bool,
    },
}

/// The fields that most messages lack.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Extras {
    pub piece: Option<Piece>,
    pub stream: Option<StreamPosition>,
    /// A joined message is not written again: it keeps the bodies of its parts.
    pub bodies: Vec<MailKey>,
    /// Set while it is flooded, and when it is not to be kept for ever.
    pub flood: Option<Flood>,
    /// Of the envelopes in its bodies.
    pub excess_bytes: u32,
    /// Only in a stream.
    #[serde(skip)]
    pub salt: Option<i64>,
    /// The number in its stream from which its sender says not to wait.
    #[serde(skip)]
    pub skip: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Piece {
    pub part: Part,
    /// The salt of the first part, and of the whole.
    pub base_salt: Option<i64>,
    /// The size of the whole, if it began here.
    pub whole_len: u32,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    /// On the wire.
    pub id: MessageId,
    /// For apps: that of the whole message, or of the first copy of a fan-out.
    pub shown_id: MessageId,
    pub len: u32,
    pub label: Arc<Label>,
    pub created: Instant,
    pub expires: Option<Instant>,
    /// Its place in an inbox, once it has been given one. A plain `u64` would cost every entry a
    /// larger allocation.
    pub position: Option<NonZeroU64>,
    pub wants_receipt: bool,
    pub hops: Hops,
    pub extras: Option<Box<Extras>>,
    /// No app has read it, and other mail has its id, so an ack of that id is not for it.
    #[serde(skip)]
    pub is_unread_twin: bool,
    #[serde(skip)]
    pub place: Place,
    /// Its turn in its lane.
    #[serde(skip)]
    pub rank: u32,
    #[serde(skip)]
    pub deferrals: u8,
}

impl Extensible for Entry {
    fn write_added(&self, fields: &mut AddedFields) {
        fields.put(1, &self.is_unread_twin);
        if let Some(extras) = &self.extras {
            fields.put(2, &extras.salt);
            fields.put(3, &extras.skip);
        }
    }

    fn read_added(&mut self, fields: &AddedFields) -> Option<()> {
        self.is_unread_twin = fields.get(1)?;
        if let Some(extras) = &mut self.extras {
            (extras.salt, extras.skip) = (fields.get(2)?, fields.get(3)?);
        }
        Some(())
    }
}

impl Entry {
    pub fn position(&self) -> Option<u64> {
        self.position.map(NonZeroU64::get)
    }

    pub fn part(&self) -> Option<Piece> {
        self.extras.as_ref()?.piece
    }

    pub fn stream(&self) -> Option<&StreamPosition> {
        self.extras.as_ref()?.stream.as_ref()
    }

    pub fn flood(&self) -> Option<Flood> {
        self.extras.as_ref()?.flood
    }

    pub fn excess_bytes(&self) -> u32 {
        self.extras.as_ref().map_or(0, |extras| extras.excess_bytes)
    }

    /// What it counts against the limits on storage.
    pub fn cost(&self) -> u64 {
        Entries::cost(self.len) + u64::from(self.excess_bytes())
    }

    /// What it had when it came here.
    pub fn lifetime_seconds(&self) -> Option<u64> {
        self.expires.map(|at| at.since(self.created).as_secs())
    }

    pub fn is_spare(&self) -> bool {
        self.label.heading.travel == Travel::Spare
    }

    /// Where the operator sees it. Searches and their answers are not mail, and are in none.
    pub fn queue(&self) -> Option<Queue> {
        match self.place {
            Place::Uncommitted => None,
            Place::HeldPart | Place::HeldInStream => Some(Queue::Held),
            Place::Inbox { .. } => Some(Queue::Inbox),
            _ if self.label.heading.is_internal() => None,
            _ if self.is_spare() => Some(Queue::Held),
            Place::Queued | Place::Lent | Place::Resting(_) => Some(Queue::Outbound),
        }
    }

    pub fn began_here(&self) -> bool {
        self.label.heading.from.is_none()
    }

    pub fn bodies(&self, key: MailKey) -> impl Iterator<Item = MailKey> {
        let joined = self.extras.as_ref().map_or(&[][..], |extras| &extras.bodies);
        joined.iter().copied().chain(joined.is_empty().then_some(key))
    }

    pub fn save(&self, journal: &mut Journal, key: MailKey) {
        journal.put(Key::numbered(Kind::Mail, key.0), &self.extended());
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub messages: usize,
    pub bytes: u64,
    pub outbound: usize,
    pub held: usize,
    pub in_inboxes: usize,
}

impl Totals {
    fn count_for(&mut self, entry: &Entry) -> Option<&mut usize> {
        Some(match entry.queue()? {
            Queue::Outbound => &mut self.outbound,
            Queue::Held => &mut self.held,
            Queue::Inbox => &mut self.in_inboxes,
        })
    }
}

#[derive(Default)]
pub(super) struct Entries {
    /// Boxed, because a tree filled in key order leaves its nodes half empty.
    by_key: BTreeMap<MailKey, Box<Entry>>,
    by_id: BTreeSet<(MessageId, MailKey)>,
    by_expiry: BTreeSet<(Instant, MailKey)>,
    labels: BTreeSet<Arc<Label>>,
    reassembly_timeout: Duration,
    totals: Totals,
}

impl Entries {
    pub fn cost(len: u32) -> u64 {
        u64::from(len) + OVERHEAD_BYTES
    }

    /// Gives the entry's position in an inbox, if it has one.
    pub fn restore(
        &mut self,
        key: MailKey,
        row: &Row,
        config: &Config,
    ) -> Result<Option<u64>, RestoreError> {
        let mut entry: Entry = row.extended()?;
        let position = entry.position();
        if position.is_some_and(|position| position > u64::MAX / 2) {
            return Err(row.damaged());
        }
        // Whether an app has seen it is stored only where it matters.
        entry.place = if entry.position.is_some() {
            Place::Inbox { handed_over: !entry.is_unread_twin }
        } else {
            Place::Uncommitted
        };
        self.insert(key, entry, config);
        Ok(position)
    }

    pub fn insert(&mut self, key: MailKey, mut entry: Entry, config: &Config) {
        if self.by_key.is_empty() {
            self.reassembly_timeout = config.fragment_reassembly_timeout;
        }
        self.index(key, &mut entry);
        self.by_id.insert((entry.shown_id, key));
        self.totals.messages += 1;
        self.totals.bytes += entry.cost();
        self.by_key.insert(key, Box::new(entry));
    }

    pub fn remove(&mut self, key: MailKey) -> Option<Entry> {
        let entry = self.by_key.remove(&key)?;
        self.unindex(key, &entry);
        self.by_id.remove(&(entry.shown_id, key));
        self.totals.messages -= 1;
        self.totals.bytes -= entry.cost();
        Some(*entry)
    }

    /// Changes an entry's place, label or other state, but not its id or size.
    pub fn update(&mut self, key: MailKey, change: impl FnOnce(&mut Entry)) -> Option<&Entry> {
        let mut entry = self.by_key.remove(&key)?;
        self.unindex(key, &entry);
        change(&mut entry);
        self.index(key, &mut entry);
        Some(self.by_key.entry(key).or_insert(entry))
    }

    fn index(&mut self, key: MailKey, entry: &mut Entry) {
        match self.labels.get(&entry.label) {
            Some(shared) => entry.label = shared.clone(),
            None => _ = self.labels.insert(entry.label.clone()),
        }
        if let Some(due) = self.due(entry) {
            self.by_expiry.insert((due, key));
        }
        if let Some(count) = self.totals.count_for(entry) {
            *count += 1;
        }
    }

    fn unindex(&mut self, key: MailKey, entry: &Entry) {
        // One reference is the entry's and one the set's.
        if Arc::strong_count(&entry.label) <= 2 {
            self.labels.remove(&entry.label);
        }
        if let Some(due) = self.due(entry) {
            self.by_expiry.remove(&(due, key));
        }
        if let Some(count) = self.totals.count_for(entry) {
            *count -= 1;
        }
    }

    /// A lent message does not expire: the next hop may be about to acknowledge it.
    fn due(&self, entry: &Entry) -> Option<Instant> {
        match entry.place {
            Place::Uncommitted | Place::Lent => None,
            Place::Queued | Place::Resting(_) => {
                let expiry = entry.expires.map(|at| {
                    Instant::from_millis(at.as_millis().saturating_sub(LAST_SECOND_MILLIS))
                });
                earliest([expiry, entry.flood().and_then(|flood| flood.until)])
            }
            Place::HeldPart => {
                let abandoned = entry.created + self.reassembly_timeout;
                Some(entry.expires.map_or(abandoned, |at| at.min(abandoned)))
            }
            Place::HeldInStream | Place::Inbox { .. } => entry.expires,
        }
    }

    pub fn get(&self, key: MailKey) -> Option<&Entry> {
        self.by_key.get(&key).map(|entry| &**entry)
    }

    pub fn keys(&self) -> Vec<MailKey> {
        self.by_key.keys().copied().collect()
    }

    /// The entries below `before`; with an `id`, only those that have it.
    pub fn newest_first(
        &self,
        before: MailKey,
        id: Option<MessageId>,
    ) -> impl Iterator<Item = (MailKey, &Entry)> {
        let all = id.is_none().then(|| self.by_key.range(..before).rev());
        let named = id.map(|id| self.by_id.range((id, MailKey(0))..(id, before)).rev());
        let named = named.into_iter().flatten().filter_map(|&(_, key)| Some((key, self.get(key)?)));
        all.into_iter().flatten().map(|(key, entry)| (*key, &**entry)).chain(named)
    }

    /// Oldest first.
    pub fn with_id(&self, id: MessageId) -> impl Iterator<Item = (MailKey, &Entry)> {
        let keys = self.by_id.range((id, MailKey(0))..=(id, MailKey(u64::MAX)));
        keys.filter_map(|&(_, key)| Some((key, self.get(key)?)))
    }

    /// The parts still here of the message that `entry` is a part of, if that began here: those
    /// have consecutive keys.
    pub fn own_parts(
        &self,
        key: MailKey,
        entry: &Entry,
    ) -> impl DoubleEndedIterator<Item = (MailKey, &Entry)> + use<'_> {
        let (first, count) = match entry.part().filter(|_| entry.began_here()) {
            Some(Piece { part, .. }) => ((key.0 + 1).saturating_sub(part.index.into()), part.total),
            None => (0, 0),
        };
        self.by_key
            .range(MailKey(first)..MailKey(first + u64::from(count)))
            .map(|(key, entry)| (*key, &**entry))
    }

    pub fn next_expiry(&self) -> Option<Instant> {
        self.by_expiry.first().map(|(due, _)| *due)
    }

    /// An entry whose time is up, and why.
    pub fn next_expired(&self, now: Instant) -> Option<(MailKey, &'static str)> {
        let &(_, key) = self.by_expiry.first().filter(|(due, _)| *due <= now)?;
        let entry = self.get(key)?;
        let reason = match entry.place {
            Place::HeldPart => "it expired before its other parts came",
            Place::HeldInStream => "it expired behind a gap in its stream",
            Place::Inbox { .. } => "it expired before its app acknowledged it",
            _ if !entry.label.heading.sent_once_to.is_empty() => {
                "it expired, sent once but never acknowledged"
            }
            _ => "it expired before a next hop took it",
        };
        Some((key, reason))
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }
}
