//! Ordered streams at their destination: holding back what arrives early.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::cursor::{Cursor, Standing};
use super::entries::{Entry, Place, addressee};
use super::{Context, MailEvent, Mailbox};
use crate::api::{Level, MailState, Notice, StalledStream};
use crate::model::{Callsign, Envelope, Instant, MailKey, StreamPosition};
use crate::store::{Clock, Extensible, Journal, Key, Kind, RestoreError, Row};

const MAX_STREAMS: usize = 20_000;
const MAX_STEPPED_OVER: usize = 1024;

/// Bytes held for each neighbour.
#[derive(Default)]
pub(super) struct Tally(BTreeMap<Callsign, u64>);

impl Tally {
    pub fn of(&self, peer: &Callsign) -> u64 {
        self.0.get(peer).copied().unwrap_or(0)
    }

    pub fn add(&mut self, peer: &Callsign, bytes: u64) {
        *self.0.entry(peer.clone()).or_default() += bytes;
    }

    pub fn subtract(&mut self, peer: &Callsign, bytes: u64) {
        match self.of(peer).saturating_sub(bytes) {
            0 => self.0.remove(peer),
            left => self.0.insert(peer.clone(), left),
        };
    }
}

/// A sender numbers a stream for each callsign that it writes to, and we may answer to several.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Name {
    source: Box<str>,
    id: Box<str>,
    /// `None` for this store's first callsign.
    addressee: Option<Callsign>,
}

impl Name {
    fn key(&self) -> Key {
        match self.addressee {
            None => Key::named(Kind::StreamIn, &(&self.source, &self.id)),
            Some(_) => Key::named(Kind::StreamInByAddressee, self),
        }
    }
}

#[derive(Default)]
pub(super) struct Streams {
    streams: BTreeMap<Name, Cursor>,
    deadlines: BTreeSet<(Instant, Name)>,
    held: Tally,
}

impl Streams {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        let name = match row.kind()? {
            Kind::StreamIn => {
                row.name().map(|(source, id)| Name { source, id, addressee: None })?
            }
            _ => row.name()?,
        };
        let stream: Cursor = row.extended()?;
        self.deadlines.extend(stream.deadline.map(|deadline| (deadline, name.clone())));
        self.streams.insert(name, stream);
        Ok(())
    }

    pub fn held_for(&self, peer: &Callsign) -> u64 {
        self.held.of(peer)
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.deadlines.first().map(|(deadline, _)| *deadline)
    }

    /// Takes a stream out to be changed; [`Streams::put_back`] stores it.
    fn take_out(&mut self, name: &Name) -> Cursor {
        let stream = self.streams.remove(name).unwrap_or_default();
        if let Some(deadline) = stream.deadline {
            self.deadlines.remove(&(deadline, name.clone()));
        }
        stream
    }

    fn put_back(&mut self, journal: &mut Journal, name: Name, stream: Cursor) {
        if self.streams.len() >= MAX_STREAMS {
            self.forget_the_quietest(journal);
        }
        journal.put(name.key(), &stream.extended());
        self.deadlines.extend(stream.deadline.map(|deadline| (deadline, name.clone())));
        self.streams.insert(name, stream);
    }

    /// Many at once, so that the search is rare.
    fn forget_the_quietest(&mut self, journal: &mut Journal) {
        let idle = self.streams.iter().filter(|(_, stream)| stream.held.is_empty());
        let mut idle: Vec<_> =
            idle.map(|(name, stream)| (stream.last_arrival, name.clone())).collect();
        idle.sort_unstable();
        for (_, name) in idle.into_iter().take(MAX_STREAMS / 20) {
            self.take_out(&name);
            journal.delete(name.key());
        }
    }
}

impl Mailbox {
    fn stream_name(&self, source: &str, destination: &str, position: &StreamPosition) -> Name {
        let addressee = addressee(destination).filter(|it| !self.continuity.is_first_callsign(it));
        Name { source: source.into(), id: position.id.as_str().into(), addressee }
    }

    fn stream_of(&self, entry: &Entry) -> Option<(Name, StreamPosition)> {
        let (label, position) = (&entry.label, entry.stream()?);
        Some((self.stream_name(label.source(), &label.destination, position), position.clone()))
    }

    pub(super) fn is_early_in_stream(&self, source: &str, envelope: &Envelope) -> bool {
        envelope.stream.as_ref().is_some_and(|position| {
            let name = self.stream_name(source, &envelope.destination, position);
            let done = self.streams.streams.get(&name).map_or(0, |stream| stream.done);
            position.number.saturating_sub(1) > done
        })
    }

    /// Its sender counts it as arrived, and may say not to wait for it.
    pub(super) fn note_joining(&mut self, part: MailKey) {
        if let Some((name, position)) = self.entries.get(part).and_then(|it| self.stream_of(it)) {
            self.streams.streams.entry(name).or_default().joining.insert(position.number);
        }
    }

    /// Releases a whole message for this station when its turn comes.
    pub(super) fn sequence(&mut self, cx: &mut Context, key: MailKey) {
        let Some(entry) = self.entries.get(key) else { return };
        let Some((name, position)) = self.stream_of(entry) else { return self.release(cx, key) };
        let (number, arrived) = (position.number, entry.created);
        let (salt, skip_from) = entry.extras.as_ref().map_or((None, None), |it| (it.salt, it.skip));
        let (via, cost) = (entry.label.via(cx.config).clone(), entry.cost());
        let mut stream = self.streams.take_out(&name);
        stream.joining.remove(&number);
        stream.estimate_unrecorded_salts(cx.clock);

        let memory = u64::try_from(cx.config.received_memory.as_millis()).unwrap_or(u64::MAX);
        let remembered_since = Instant::from_millis(arrived.as_millis().saturating_sub(memory));
        match stream.standing(number, salt, remembered_since) {
            Standing::Awaited => {}
            Standing::Late => {
                self.release(cx, key);
                return self.advance(cx, name, stream);
            }
            Standing::Stale => {
                let reason =
                    format!("stream {} has already had or given up number {number}", position.id);
                self.advance(cx, name, stream);
                return self.discard(cx, key, MailState::Dropped, reason);
            }
            Standing::Renumbered => stream = self.begin_again(cx, &name, stream),
        }

        let is_known = stream.done > 0 || !stream.held.is_empty();
        let may_have_forgotten =
            self.continuity.may_have_forgotten(is_known.then_some(stream.epoch), arrived);
        if may_have_forgotten {
            (stream.is_unsure, stream.may_be_inherited) = (true, false);
        } else if number == 1 {
            stream.is_unsure &= !stream.may_be_inherited;
        } else if !is_known
            && !stream.is_unsure
            && position.gap_timeout == 0
            && self.continuity.may_have_inherited(arrived)
        {
            (stream.is_unsure, stream.may_be_inherited) = (true, true);
        }
        // One that comes in its turn proves nothing: the next may have come early, and been forgotten.
        let is_still_in_doubt = may_have_forgotten
            && number - 1 == stream.done
            && self.continuity.is_soon_after_the_break(arrived);
        if self.continuity.is_since_the_break(arrived) && !is_still_in_doubt {
            stream.epoch = self.continuity.epoch();
        }
        // The numbers may have seemed to begin again only because of one stray copy.
        stream.is_unsure |= stream.done_before > stream.done && number - 1 == stream.done_before;
        stream.last_arrival = stream.last_arrival.max(arrived);
        stream.held.insert(number, key);
        stream.skips.extend(skip_from.map(|from| (number, from)));
        salt.into_iter().for_each(|salt| stream.note_salt(salt, arrived));
        if let Some(due) = stream.patience(position.gap_timeout).map(|it| cx.now + it) {
            let running = stream.deadline.filter(|running| !stream.is_unsure || *running < due);
            stream.deadline = running.or(Some(due));
        }
        self.streams.held.add(&via, cost);
        self.entries.update(key, |entry| entry.place = Place::HeldInStream);
        self.advance(cx, name, stream);
    }

    /// What is held under the old numbers has nothing left to wait for.
    fn begin_again(&mut self, cx: &mut Context, name: &Name, mut old: Cursor) -> Cursor {
        let Name { source, id, .. } = name;
        let text = format!("stream {id} from {source}: the sender's numbers have begun again");
        self.events.push_back(MailEvent::Notice(Notice::Text(Level::Warn, text)));
        while let Some((number, key)) = old.held.pop_first() {
            self.release_from_stream(cx, key);
            old.done = number;
        }
        let mut stream = Cursor::default();
        (stream.is_unsure, stream.done_before, stream.joining) = (true, old.done, old.joining);
        stream
    }

    fn release_from_stream(&mut self, cx: &mut Context, key: MailKey) {
        if let Some(entry) = self.entries.get(key) {
            self.streams.held.subtract(entry.label.via(cx.config), entry.cost());
        }
        self.release(cx, key);
    }

    /// A held message, or a part of one, is gone, so nothing should wait for its number.
    pub(super) fn step_over(&mut self, cx: &mut Context, entry: &Entry) {
        let Some((name, position)) = self.stream_of(entry) else { return };
        let mut stream = self.streams.take_out(&name);
        stream.joining.remove(&position.number);
        if entry.place == Place::HeldInStream {
            self.streams.held.subtract(entry.label.via(cx.config), entry.cost());
            stream.held.remove(&position.number);
            stream.skips.remove(&position.number);
        }
        if stream.stepped_over.len() < MAX_STEPPED_OVER {
            stream.stepped_over.insert(position.number);
        }
        self.advance(cx, name, stream);
    }

    pub(super) fn skip_overdue_gaps(&mut self, cx: &mut Context) {
        while let Some((_, name)) =
            self.streams.deadlines.first().filter(|(deadline, _)| *deadline <= cx.now).cloned()
        {
            self.give_up_gap(cx, name);
        }
    }

    /// Says whether the stream had a gap.
    pub fn skip_gap(&mut self, cx: &mut Context, source: &str, id: &str) -> bool {
        let first = Name { source: source.into(), id: id.into(), addressee: None };
        let streams = self.streams.streams.range(first..);
        let mut named = streams.take_while(|(name, _)| (&*name.source, &*name.id) == (source, id));
        let stalled = named.find(|(_, it)| !it.held.is_empty()).map(|(name, _)| name.clone());
        stalled.map(|name| self.give_up_gap(cx, name)).is_some()
    }

    fn give_up_gap(&mut self, cx: &mut Context, name: Name) {
        let mut stream = self.streams.take_out(&name);
        stream.deadline = None;
        if let Some(&lowest) = stream.held.keys().next() {
            let Name { source, id, .. } = &name;
            let text = format!(
                "stream {id} from {source}: gave up waiting for {} to {}",
                stream.done + 1,
                lowest - 1
            );
            self.events.push_back(MailEvent::Notice(Notice::Text(Level::Warn, text)));
            stream.pass(lowest - 1);
        }
        self.advance(cx, name, stream);
    }

    pub fn stalled_streams(&self, clock: &Clock) -> impl Iterator<Item = StalledStream> {
        self.streams.streams.iter().filter_map(|(Name { source, id, .. }, stream)| {
            let lowest = stream.held.keys().next()?;
            Some(StalledStream {
                source: source.as_ref().into(),
                stream: id.as_ref().into(),
                missing: (stream.done.saturating_add(1), lowest.saturating_sub(1)),
                held: stream.held.len(),
                last_arrival_at: clock.wall(stream.last_arrival),
                gives_up_at: stream.deadline.map(|at| clock.wall(at)),
            })
        })
    }

    /// Releases whatever now follows on, and times the next gap.
    fn advance(&mut self, cx: &mut Context, name: Name, mut stream: Cursor) {
        let was_done = stream.done;
        while let Some(next) = stream.done.checked_add(1) {
            if let Some(key) = stream.held.remove(&next) {
                self.release_from_stream(cx, key);
                stream.skips.remove(&next);
                stream.done = next;
            } else if stream.stepped_over.contains(&next) {
                stream.pass(next);
            } else if let Some(last) = stream.end_of_needless_gap(next) {
                stream.pass(last);
            } else {
                break;
            }
        }
        stream.is_unsure &= !stream.held.is_empty();
        stream.may_be_inherited &= stream.is_unsure;
        stream.stepped_over.retain(|&number| number > stream.done);
        if stream.done != was_done || stream.held.is_empty() {
            let lowest =
                stream.held.values().next().and_then(|&key| self.entries.get(key)?.stream());
            let patience = lowest.and_then(|position| stream.patience(position.gap_timeout));
            stream.deadline = patience.map(|patience| stream.last_arrival + patience);
        }
        self.streams.put_back(cx.journal, name, stream);
    }
}
