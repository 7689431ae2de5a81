//! Gathering the parts of a split message at its destination, and joining them.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, VecDeque};
use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;

use super::entries::{Entries, Entry, Extras, Piece, Place};
use super::outbound::assemble;
use super::streams::Tally;
use super::{Context, MailEvent, Mailbox};
use crate::api::{Config, MailState, Progress, Refusal};
use crate::model::{Callsign, Instant, MailKey, MessageId};

const JOIN_RETRY: Duration = Duration::from_secs(30);

/// More than the master id, which can collide.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SetName {
    master: MessageId,
    base_salt: Option<i64>,
    total: u32,
    /// Only for unsalted parts: salted ones may come by ways that do not all name their origin.
    source: Option<Box<str>>,
}

impl SetName {
    fn new(source: &str, Piece { part, base_salt, .. }: Piece) -> Self {
        Self {
            master: part.master,
            base_salt,
            total: part.total,
            source: base_salt.is_none().then(|| source.into()),
        }
    }

    fn of(entry: &Entry) -> Option<Self> {
        Some(Self::new(entry.label.source(), entry.part()?))
    }
}

struct Set {
    parts: BTreeMap<u32, MailKey>,
    bytes: u64,
    /// Room for the whole message is set aside at its first part. Otherwise several long messages
    /// could fill the peer's share between them, and none would finish.
    charged: u64,
    charged_to: Callsign,
}

#[derive(Default)]
pub(super) struct Parts {
    sets: BTreeMap<SetName, Set>,
    held: Tally,
    /// Joins whose bodies could not be read.
    retries: VecDeque<(Instant, Vec<MailKey>)>,
}

impl Parts {
    pub fn held_for(&self, peer: &Callsign) -> u64 {
        self.held.of(peer)
    }

    /// How much more this part would count against its sender's share.
    pub fn growth(
        &self,
        config: &Config,
        source: &str,
        piece: Piece,
        len: u32,
    ) -> Result<u64, Refusal> {
        let limit = config.max_message_bytes;
        let set = self.sets.get(&SetName::new(source, piece));
        let (count, bytes) = set.map_or((0, 0), |set| (set.parts.len() as u64, set.bytes));
        // All parts but the last are the same size, so a whole that is too large shows early.
        let least_whole = u64::from(len) * u64::from(piece.part.total - 1);
        if least_whole.max(bytes + u64::from(len)) > u64::from(limit) {
            return Err(Refusal::TooLarge { limit });
        }
        Ok(match set {
            Some(set) => {
                (bytes + Entries::cost(len) + count * Entries::cost(0)).saturating_sub(set.charged)
            }
            None => Entries::cost(len) * u64::from(piece.part.total),
        })
    }

    pub fn remove(&mut self, entry: &Entry) {
        let Some((name, piece)) = SetName::of(entry).zip(entry.part()) else { return };
        let Some(set) = self.sets.get_mut(&name) else { return };
        set.parts.remove(&piece.part.index);
        set.bytes -= u64::from(entry.len);
        if set.parts.is_empty() {
            self.held.subtract(&set.charged_to, set.charged);
            self.sets.remove(&name);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.retries.front().map(|(due, _)| *due)
    }
}

impl Mailbox {
    pub(super) fn hold_part(&mut self, cx: &mut Context, key: MailKey) {
        let Some(entry) = self.entries.get(key) else { return };
        let Some((name, piece)) = SetName::of(entry).zip(entry.part()) else { return };
        let growth = self.parts.growth(cx.config, entry.label.source(), piece, entry.len);
        let growth = match growth {
            Ok(growth) => growth,
            Err(refusal) => return self.discard(cx, key, MailState::Dropped, format!("{refusal}")),
        };
        let charged_to = entry.label.via(cx.config).clone();
        let set = self.parts.sets.entry(name).or_insert(Set {
            parts: BTreeMap::new(),
            bytes: 0,
            charged: 0,
            charged_to,
        });
        if set.parts.contains_key(&piece.part.index) {
            return self.discard(
                cx,
                key,
                MailState::Dropped,
                "that part of the message is already here".into(),
            );
        }
        set.parts.insert(piece.part.index, key);
        set.bytes += u64::from(entry.len);
        set.charged += growth;
        self.parts.held.add(&set.charged_to, growth);

        let (received, total) = (set.parts.len() as u32, piece.part.total);
        if let Some(app) = entry.label.app() {
            let progress = Progress {
                app,
                id: entry.shown_id,
                source: entry.label.source().into(),
                received,
                total,
            };
            self.events.push_back(MailEvent::Progress(progress));
        }
        if received == total {
            self.events.push_back(MailEvent::Join(set.parts.values().copied().collect()));
        }
        self.entries.update(key, |entry| entry.place = Place::HeldPart);
    }

    /// Takes the bodies that [`MailEvent::Join`] asked for; `None` if they could not be read.
    pub fn join(&mut self, cx: &mut Context, keys: Vec<MailKey>, bodies: Option<&[Option<Bytes>]>) {
        if !keys.iter().all(|&key| self.entries.get(key).is_some()) {
            return;
        }
        let Some(bodies) = bodies else {
            return self.parts.retries.push_back((cx.now + JOIN_RETRY, keys));
        };
        let Some(last) = keys.iter().max().and_then(|&key| self.entries.get(key)).cloned() else {
            return;
        };
        let Some(piece) = last.part() else { return };
        let Some(whole) = assemble(piece.part.master, bodies) else {
            return self.drop_mismatched(cx, &keys, last);
        };
        let parts = keys.iter().filter_map(|&key| self.detach(cx, key));
        let excess_bytes = parts.map(|part| part.excess_bytes()).fold(0, u32::saturating_add);
        let extras = Extras {
            piece: None,
            stream: last.stream().cloned(),
            bodies: keys,
            flood: None,
            excess_bytes,
        };
        let len = u32::try_from(whole.payload.len()).unwrap_or(u32::MAX);
        let joined = Entry {
            id: whole.id,
            len,
            extras: Some(Box::new(extras)),
            place: Place::Uncommitted,
            ..last
        };
        let key = MailKey(self.next_number());
        joined.save(cx.journal, key);
        self.entries.insert(key, joined, cx.config);
        self.sequence(cx, key);
    }

    fn drop_mismatched(&mut self, cx: &mut Context, keys: &[MailKey], last: Entry) {
        let parts = keys.iter().filter_map(|&key| self.entries.get(key));
        let bytes = parts.map(|part| u64::from(part.len)).sum();
        self.record_drop(cx, &last, bytes, "its parts, joined, do not match its id".into());
        self.step_over(cx, &last);
        // A label is freed only if no copy of an entry outlives the entry.
        drop(last);
        keys.iter().for_each(|&key| _ = self.remove(cx, key));
    }

    pub(super) fn retry_joins(&mut self, now: Instant) {
        while let Some((_, keys)) = self.parts.retries.pop_front_if(|(due, _)| *due <= now) {
            self.events.push_back(MailEvent::Join(keys));
        }
    }
}
