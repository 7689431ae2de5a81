//! Ordered streams: numbering what we send, and holding back what arrives early.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::entries::{Entry, Place};
use super::{Context, MailEvent, Mailbox, seconds};
use crate::api::{Level, MailState, Notice, Refusal, StalledStream};
use crate::model::{Callsign, Envelope, Instant, MailKey, StreamId, StreamPosition};
use crate::store::{Clock, Journal, Key, Kind, RestoreError, Row};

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

/// The last number used on each stream that we send. None is ever forgotten: the destination
/// would take the numbers that followed for stale ones, and discard them.
#[derive(Default)]
pub(super) struct Counters(BTreeMap<(Callsign, Box<str>), u32>);

impl Counters {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.0.insert(row.name()?, row.value()?);
        Ok(())
    }

    pub fn take(
        &mut self,
        journal: &mut Journal,
        station: &Callsign,
        id: &StreamId,
        gap_timeout: u32,
    ) -> Result<StreamPosition, Refusal> {
        let name = (station.clone(), id.as_str().into());
        let last = self.0.get(&name).copied();
        if last.is_none() && self.0.len() >= MAX_STREAMS {
            return Err(Refusal::Full {
                limit: "the number of streams",
                value: MAX_STREAMS as u64,
            });
        }
        let used_up = || Refusal::Invalid(format!("stream {id} has used all its numbers"));
        let number = last.unwrap_or(0).checked_add(1).ok_or_else(used_up)?;
        self.set(journal, name, number);
        Ok(StreamPosition { id: id.as_str().into(), number, gap_timeout })
    }

    pub fn hand_back(
        &mut self,
        journal: &mut Journal,
        station: &Callsign,
        position: &StreamPosition,
    ) {
        self.set(
            journal,
            (station.clone(), position.id.as_str().into()),
            position.number.saturating_sub(1),
        );
    }

    fn set(&mut self, journal: &mut Journal, name: (Callsign, Box<str>), last: u32) {
        journal.put(Key::named(Kind::StreamOut, &name), &last);
        self.0.insert(name, last);
    }
}

/// The sending station and the stream's id.
type Name = (Box<str>, Box<str>);

#[derive(Default, Serialize, Deserialize)]
struct Stream {
    /// Every number up to this has been delivered or given up.
    done: u32,
    /// When to stop waiting for the gap.
    deadline: Option<Instant>,
    last_arrival: Instant,
    /// Numbers past the gap whose messages expired or were dropped here.
    stepped_over: BTreeSet<u32>,
    #[serde(skip)]
    held: BTreeMap<u32, MailKey>,
}

#[derive(Default)]
pub(super) struct Streams {
    streams: BTreeMap<Name, Stream>,
    deadlines: BTreeSet<(Instant, Name)>,
    held: Tally,
}

impl Streams {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        let (name, stream): (Name, Stream) = (row.name()?, row.value()?);
        self.deadlines.extend(stream.deadline.map(|deadline| (deadline, name.clone())));
        self.streams.insert(name, stream);
        Ok(())
    }

    pub fn held_for(&self, peer: &Callsign) -> u64 {
        self.held.of(peer)
    }

    pub fn would_hold(&self, source: &str, envelope: &Envelope) -> bool {
        envelope.stream.as_ref().is_some_and(|position| {
            let done = self
                .streams
                .get(&(source.into(), position.id.as_str().into()))
                .map_or(0, |stream| stream.done);
            position.number.saturating_sub(1) > done
        })
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.deadlines.first().map(|(deadline, _)| *deadline)
    }

    /// Takes a stream out to be changed; [`Streams::put_back`] stores it.
    fn take_out(&mut self, name: &Name) -> Stream {
        let stream = self.streams.remove(name).unwrap_or_default();
        if let Some(deadline) = stream.deadline {
            self.deadlines.remove(&(deadline, name.clone()));
        }
        stream
    }

    fn put_back(&mut self, journal: &mut Journal, name: Name, stream: Stream) {
        if self.streams.len() >= MAX_STREAMS {
            self.forget_the_quietest(journal);
        }
        journal.put(Key::named(Kind::StreamIn, &name), &stream);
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
            journal.delete(Key::named(Kind::StreamIn, &name));
        }
    }
}

fn name_of(entry: &Entry) -> Option<(Name, StreamPosition)> {
    let position = entry.stream()?;
    Some(((entry.label.source().into(), position.id.as_str().into()), position.clone()))
}

impl Mailbox {
    /// Releases a whole message for this station when its turn comes.
    pub(super) fn sequence(&mut self, cx: &mut Context, key: MailKey) {
        let Some(entry) = self.entries.get(key) else { return };
        let Some((name, position)) = name_of(entry) else { return self.release(cx, key) };
        let known = self.streams.streams.get(&name);
        if position.number <= known.map_or(0, |stream| stream.done)
            || known.is_some_and(|stream| stream.held.contains_key(&position.number))
        {
            let reason = format!(
                "stream {} has already had or given up number {}",
                position.id, position.number
            );
            return self.discard(cx, key, MailState::Dropped, reason);
        }
        self.streams.held.add(entry.label.via(cx.config), entry.cost());
        let mut stream = self.streams.take_out(&name);
        stream.last_arrival = stream.last_arrival.max(entry.created);
        stream.held.insert(position.number, key);
        if position.gap_timeout > 0 {
            stream.deadline.get_or_insert(cx.now + seconds(position.gap_timeout));
        }
        self.entries.update(key, |entry| entry.place = Place::HeldInStream);
        self.advance(cx, name, stream);
    }

    /// A held message, or a part of one, is gone, so nothing should wait for its number.
    pub(super) fn step_over(&mut self, cx: &mut Context, entry: &Entry) {
        let Some((name, position)) = name_of(entry) else { return };
        let mut stream = self.streams.take_out(&name);
        if entry.place == Place::HeldInStream {
            self.streams.held.subtract(entry.label.via(cx.config), entry.cost());
            stream.held.remove(&position.number);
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
        let name = (source.into(), id.into());
        let is_stalled = self.streams.streams.get(&name).is_some_and(|it| !it.held.is_empty());
        is_stalled.then(|| self.give_up_gap(cx, name)).is_some()
    }

    fn give_up_gap(&mut self, cx: &mut Context, name: Name) {
        let mut stream = self.streams.take_out(&name);
        stream.deadline = None;
        if let Some(&lowest) = stream.held.keys().next() {
            let (source, id) = &name;
            let text = format!(
                "stream {id} from {source}: gave up waiting for {} to {}",
                stream.done + 1,
                lowest - 1
            );
            self.events.push_back(MailEvent::Notice(Notice::Text(Level::Warn, text)));
            stream.done = lowest - 1;
        }
        self.advance(cx, name, stream);
    }

    pub fn stalled_streams(&self, clock: &Clock) -> impl Iterator<Item = StalledStream> {
        self.streams.streams.iter().filter_map(|((source, id), stream)| {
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
    fn advance(&mut self, cx: &mut Context, name: Name, mut stream: Stream) {
        let was_done = stream.done;
        while let Some(next) = stream.done.checked_add(1) {
            if let Some(key) = stream.held.remove(&next) {
                if let Some(entry) = self.entries.get(key) {
                    self.streams.held.subtract(entry.label.via(cx.config), entry.cost());
                }
                self.release(cx, key);
            } else if !stream.stepped_over.contains(&next) {
                break;
            }
            stream.done = next;
        }
        stream.stepped_over.retain(|&number| number > stream.done);
        if stream.done != was_done || stream.held.is_empty() {
            let lowest =
                stream.held.values().next().and_then(|&key| self.entries.get(key)?.stream());
            let timeout =
                lowest.map(|position| position.gap_timeout).filter(|&timeout| timeout > 0);
            stream.deadline = timeout.map(|timeout| stream.last_arrival + seconds(timeout));
        }
        self.streams.put_back(cx.journal, name, stream);
    }
}
