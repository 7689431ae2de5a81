//! Gathering the parts of a split message at its destination, and joining them.
//!
//! The protocol leaves `mid` and the parts' salts to the sender, so `mid` is only a name. Each
//! part is checked against its own id.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::admit::piece_of;
use super::entries::{Entries, Entry, Extras, Piece, Place};
use super::outbound::assemble;
use super::streams::Tally;
use super::{Context, MailEvent, Mailbox};
use crate::api::{Config, MailState, Progress, Refusal};
use crate::model::{Callsign, Envelope, Instant, MailKey, MessageId, earliest};

const JOIN_RETRY: Duration = Duration::from_secs(30);
/// Parts whose salts are unrelated may be of two messages that share a `mid`. The rest of
/// those get between these two waits to show it.
const SHORTEST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
/// Parts this close were sent together: it is time for an `ack` and a short part at 1200 baud.
const BACK_TO_BACK: Duration = Duration::from_secs(5);
/// Otherwise the wait is this many times the longest pause between them.
const PAUSES_WAITED: u32 = 20;

/// More than the `mid`, which two stations may both use.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct SetName {
    master: MessageId,
    total: u32,
    destination: Box<str>,
    /// Salted parts with no origin may come through different neighbours, so they have none.
    source: Option<Box<str>>,
}

impl SetName {
    fn new(destination: &str, origin: Option<&str>, from: &str, piece: Piece) -> Self {
        let source = origin.or(piece.base_salt.is_none().then_some(from));
        Self {
            master: piece.part.master,
            total: piece.part.total,
            destination: destination.to_ascii_uppercase().into(),
            source: source.map(|name| name.to_ascii_uppercase().into()),
        }
    }

    pub fn of(entry: &Entry) -> Option<Self> {
        let label = &entry.label;
        Some(Self::new(&label.destination, label.origin.as_deref(), label.source(), entry.part()?))
    }

    pub fn arriving(from: &Callsign, envelope: &Envelope) -> Option<(Self, Piece)> {
        let (piece, origin) = (piece_of(envelope, 0)?, envelope.origin.as_deref());
        Some((Self::new(&envelope.destination, origin, from.as_str(), piece), piece))
    }
}

/// Parts whose salts are consecutive, by index.
type Run = BTreeMap<u32, MailKey>;

struct Set {
    /// By the salt that their first part would have.
    runs: BTreeMap<Option<i64>, Run>,
    count: u32,
    bytes: u64,
    /// Room for the whole message is set aside at its first part. Otherwise several long messages
    /// could fill the peer's share between them, and none would finish.
    charged: u64,
    charged_to: Callsign,
    /// Its time in [`Parts::in_doubt`].
    review_at: Option<Instant>,
}

impl Set {
    /// The newest part of each index, and when they may be joined. A sender that has given two
    /// parts consecutive salts would have done so for all, so its other runs are other messages.
    fn across_runs(&self, total: u32, entries: &Entries) -> Option<(Vec<MailKey>, Instant)> {
        let mut newest = Run::new();
        for (&index, &key) in self.runs.values().flatten() {
            newest.entry(index).and_modify(|it| *it = key.max(*it)).or_insert(key);
        }
        if newest.len() < total as usize || self.runs.values().any(|run| run.len() > 1) {
            return None;
        }
        let parts = newest.values().filter_map(|&key| entries.get(key));
        let arrivals: BTreeSet<Instant> = parts.map(|part| part.created).collect();
        let pauses = arrivals.iter().zip(arrivals.iter().skip(1)).map(|(a, b)| b.since(*a));
        let wait = match pauses.max().unwrap_or_default() {
            _ if self.count > total => LONGEST_WAIT,
            pause if pause <= BACK_TO_BACK => SHORTEST_WAIT,
            pause => pause.saturating_mul(PAUSES_WAITED).min(LONGEST_WAIT),
        };
        Some((newest.into_values().collect(), *arrivals.last()? + wait))
    }
}

#[derive(Default)]
pub(super) struct Parts {
    sets: BTreeMap<SetName, Set>,
    held: Tally,
    /// Joins whose bodies could not be read.
    retries: VecDeque<(Instant, Vec<MailKey>)>,
    /// Sets with enough parts, but not in one run.
    in_doubt: BTreeSet<(Instant, SetName)>,
}

impl Parts {
    pub fn held_for(&self, peer: &Callsign) -> u64 {
        self.held.of(peer)
    }

    pub fn keys(&self, name: &SetName) -> impl Iterator<Item = MailKey> + use<'_> {
        let runs = self.sets.get(name).into_iter().flat_map(|set| set.runs.values());
        runs.flatten().map(|(_, key)| *key)
    }

    /// All the parts of one run, if they are here. Salted parts may come by ways that do not all
    /// name their origin.
    fn whole_run(&self, name: &SetName, base_salt: Option<i64>) -> Option<Vec<MailKey>> {
        let (run, total) = (self.sets.get(name)?.runs.get(&base_salt)?, name.total as usize);
        if run.len() == total {
            return Some(run.values().copied().collect());
        }
        let no_origin = SetName { source: None, ..name.clone() };
        let alike = self.sets.range(&no_origin..).take_while(|(other, _)| {
            (other.master, other.total, &other.destination)
                == (name.master, name.total, &name.destination)
                && (name.source.is_none() || other.source.is_none())
        });
        let others = alike.filter(|(other, _)| *other != name);
        let runs = others.filter_map(|(_, set)| set.runs.get(&base_salt));
        runs.filter(|other| run.len() + other.len() >= total).find_map(|other| {
            let both: Run = other.iter().chain(run).map(|(index, key)| (*index, *key)).collect();
            (both.len() == total).then(|| both.into_values().collect())
        })
    }

    /// How much more a part of `len` bytes would count against its sender's share.
    pub fn growth(&self, config: &Config, name: &SetName, len: u32) -> Result<u64, Refusal> {
        let limit = config.max_message_bytes;
        let set = self.sets.get(name);
        let so_far = set.filter(|set| set.count < name.total).map_or(0, |set| set.bytes);
        // All parts but the last are the same size, so a whole that is too large shows early.
        let least_whole = u64::from(len) * u64::from(name.total.saturating_sub(1));
        if least_whole.max(so_far + u64::from(len)) > u64::from(limit) {
            return Err(Refusal::TooLarge { limit });
        }
        Ok(match set {
            Some(set) => {
                let needed = set.bytes + u64::from(set.count) * Entries::cost(0);
                (needed + Entries::cost(len)).saturating_sub(set.charged)
            }
            None => Entries::cost(len) * u64::from(name.total),
        })
    }

    pub fn remove(&mut self, entry: &Entry) {
        let Some((name, piece)) = SetName::of(entry).zip(entry.part()) else { return };
        let Some(set) = self.sets.get_mut(&name) else { return };
        let Some(run) = set.runs.get_mut(&piece.base_salt) else { return };
        run.remove(&piece.part.index);
        if run.is_empty() {
            set.runs.remove(&piece.base_salt);
        }
        set.count -= 1;
        set.bytes -= u64::from(entry.len);
        if set.runs.is_empty() {
            self.held.subtract(&set.charged_to, set.charged);
            if let Some(at) = set.review_at {
                self.in_doubt.remove(&(at, name.clone()));
            }
            self.sets.remove(&name);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.retries.front().map(|it| it.0), self.in_doubt.first().map(|it| it.0)])
    }
}

impl Mailbox {
    pub(super) fn hold_part(&mut self, cx: &mut Context, key: MailKey) {
        let Some(entry) = self.entries.get(key) else { return };
        let Some((name, piece)) = SetName::of(entry).zip(entry.part()) else { return };
        let growth = match self.parts.growth(cx.config, &name, entry.len) {
            Ok(growth) => growth,
            Err(refusal) => {
                self.discard(cx, key, MailState::Dropped, format!("{refusal}"));
                return self.abandon_as_too_large(cx, name, piece.base_salt);
            }
        };
        let set = self.parts.sets.entry(name.clone()).or_insert_with(|| Set {
            runs: BTreeMap::new(),
            count: 0,
            bytes: 0,
            charged: 0,
            charged_to: entry.label.via(cx.config).clone(),
            review_at: None,
        });
        let run = set.runs.entry(piece.base_salt).or_default();
        if run.contains_key(&piece.part.index) {
            let reason = "that part of the message is already here";
            return self.discard(cx, key, MailState::Dropped, reason.into());
        }
        run.insert(piece.part.index, key);
        set.count += 1;
        set.bytes += u64::from(entry.len);
        set.charged += growth;
        self.parts.held.add(&set.charged_to, growth);

        let total = piece.part.total;
        if let Some(app) = entry.label.app() {
            let progress = Progress {
                app,
                id: entry.shown_id,
                source: entry.label.source().into(),
                received: set.count.min(total),
                total,
            };
            self.events.push_back(MailEvent::Progress(progress));
        }
        if set.count >= total && run.len() < total as usize && set.review_at.is_none() {
            set.review_at = Some(cx.now + SHORTEST_WAIT);
            self.parts.in_doubt.insert((cx.now + SHORTEST_WAIT, name.clone()));
        }
        if let Some(keys) = self.parts.whole_run(&name, piece.base_salt) {
            self.note_joining(self.part_that_labels(&keys).unwrap_or(key));
            self.events.push_back(MailEvent::Join(keys));
        }
        self.entries.update(key, |entry| entry.place = Place::HeldPart);
    }

    /// The whole is labelled like the newest part, of those that name an origin if any do.
    fn part_that_labels(&self, keys: &[MailKey]) -> Option<MailKey> {
        let has_origin = |key| self.entries.get(key).is_some_and(|it| it.label.origin.is_some());
        keys.iter().copied().max_by_key(|&key| (has_origin(key), key))
    }

    /// Takes the bodies that [`MailEvent::Join`] asked for; `None` if they could not be read.
    pub fn join(&mut self, cx: &mut Context, keys: Vec<MailKey>, bodies: Option<&[Option<Bytes>]>) {
        if !keys.iter().all(|&key| self.entries.get(key).is_some()) {
            return;
        }
        let Some(bodies) = bodies else {
            return self.parts.retries.push_back((cx.now + JOIN_RETRY, keys));
        };
        let (id, len) = match self.check_parts(&keys, bodies) {
            Ok(whole) => whole,
            Err(key) => {
                let reason = "its stored copy is damaged";
                return self.discard(cx, key, MailState::Dropped, reason.into());
            }
        };
        let Some(last) =
            self.part_that_labels(&keys).and_then(|key| self.entries.get(key)).cloned()
        else {
            return;
        };
        let parts = keys.iter().filter_map(|&key| self.detach(cx, key));
        let excess_bytes = parts.map(|part| part.excess_bytes()).fold(0, u32::saturating_add);
        let extras = Extras {
            piece: None,
            bodies: keys,
            flood: None,
            excess_bytes,
            ..last.extras.as_deref().cloned().unwrap_or_default()
        };
        let joined =
            Entry { id, len, extras: Some(Box::new(extras)), place: Place::Uncommitted, ..last };
        let key = MailKey(self.next_number());
        joined.save(cx.journal, key);
        self.entries.insert(key, joined, cx.config);
        self.sequence(cx, key);
    }

    /// The size of the whole, and the id that it is checked against whenever it is read; or else
    /// a part that is damaged.
    fn check_parts(
        &self,
        keys: &[MailKey],
        bodies: &[Option<Bytes>],
    ) -> Result<(MessageId, u32), MailKey> {
        let mut salt = None;
        let mut whole = Vec::with_capacity(bodies.iter().flatten().map(Bytes::len).sum());
        for (&key, body) in keys.iter().zip(bodies.chunks(1)) {
            let part = self.entries.get(key).and_then(|it| assemble(it.id, body)).ok_or(key)?;
            salt.get_or_insert(part.envelope.salt);
            whole.extend_from_slice(&part.payload);
        }
        Ok((MessageId::of(salt.flatten(), &whole), whole.len().try_into().unwrap_or(u32::MAX)))
    }

    pub(super) fn retry_joins(&mut self, now: Instant) {
        while let Some((_, keys)) = self.parts.retries.pop_front_if(|(due, _)| *due <= now) {
            self.events.push_back(MailEvent::Join(keys));
        }
        while let Some((_, name)) = self.parts.in_doubt.first().filter(|it| it.0 <= now).cloned() {
            self.parts.in_doubt.pop_first();
            let Some(set) = self.parts.sets.get_mut(&name) else { continue };
            set.review_at = None;
            match set.across_runs(name.total, &self.entries) {
                Some((keys, due)) if due <= now => self.events.push_back(MailEvent::Join(keys)),
                Some((_, due)) => {
                    set.review_at = Some(due);
                    self.parts.in_doubt.insert((due, name));
                }
                None => {}
            }
        }
    }
}
