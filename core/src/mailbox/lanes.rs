//! Outbound queues, one for each heading, served fairly.
//!
//! A lane is ordered by rank, a virtual finishing time. Short messages all take the next round,
//! so they go in the order they came. The parts of one message, or the messages of one stream,
//! take successive rounds, so they keep their order and other mail passes between them.

use alloc::collections::{BTreeMap, BTreeSet};

use super::entries::{Entry, Place};
use super::numbering::stream_name;
use crate::model::{Callsign, Heading, Instant, MailKey, MessageId};

const SHORT_BYTES: u32 = 1024;
const BYTES_PER_ROUND: u32 = 2048;

#[derive(Default)]
struct Lane {
    queue: BTreeSet<(u32, MailKey)>,
    /// The highest rank served.
    round: u32,
    /// The last rank given to each long message or stream that is waiting.
    flows: BTreeMap<MessageId, u32>,
}

#[derive(Default)]
pub(super) struct Lanes {
    lanes: BTreeMap<Heading, Lane>,
    resting: BTreeSet<(Instant, MailKey)>,
}

impl Lanes {
    /// Gives an entry its rank, unless it is back from a try and has one. Says whether the lane
    /// was empty.
    pub fn push(&mut self, key: MailKey, entry: &mut Entry) -> bool {
        let opened = !self.lanes.contains_key(&entry.label.heading);
        let lane = self.lanes.entry(entry.label.heading.clone()).or_default();
        if opened {
            lane.round = entry.rank.saturating_sub(1);
        }
        if entry.rank == 0 {
            let rounds = if entry.len <= SHORT_BYTES {
                1
            } else {
                entry.len.div_ceil(BYTES_PER_ROUND).max(2)
            };
            let flow = flow_of(entry).map(|flow| lane.flows.entry(flow).or_default());
            entry.rank = flow
                .as_deref()
                .map_or(lane.round, |&last| last.max(lane.round))
                .saturating_add(rounds);
            flow.into_iter().for_each(|last| *last = entry.rank);
        }
        lane.queue.insert((entry.rank, key));
        opened
    }

    pub fn rest(&mut self, key: MailKey, until: Instant) {
        self.resting.insert((until, key));
    }

    pub fn head(&self, heading: &Heading) -> Option<MailKey> {
        self.lanes.get(heading)?.queue.first().map(|(_, key)| *key)
    }

    pub fn keys(&self, heading: &Heading) -> impl Iterator<Item = MailKey> + use<'_> {
        self.lanes.get(heading).into_iter().flat_map(|lane| &lane.queue).map(|(_, key)| *key)
    }

    pub fn towards<'a>(&'a self, station: &'a Callsign) -> impl Iterator<Item = &'a Heading> {
        let lanes =
            self.lanes.range(Heading::new(station.clone(), None)..).map(|(heading, _)| heading);
        lanes.take_while(move |heading| heading.station == *station)
    }

    /// Takes an entry out because its turn has come.
    pub fn serve(&mut self, key: MailKey, entry: &Entry) {
        if let Some(lane) = self.lanes.get_mut(&entry.label.heading) {
            lane.round = lane.round.max(entry.rank);
        }
        self.remove(key, entry);
    }

    pub fn remove(&mut self, key: MailKey, entry: &Entry) {
        if let Place::Resting(until) = entry.place {
            self.resting.remove(&(until, key));
        } else if let Some(lane) = self.lanes.get_mut(&entry.label.heading) {
            lane.queue.remove(&(entry.rank, key));
            if let Some(flow) =
                flow_of(entry).filter(|flow| lane.flows.get(flow) == Some(&entry.rank))
            {
                lane.flows.remove(&flow);
            }
            if lane.queue.is_empty() {
                self.lanes.remove(&entry.label.heading);
            }
        }
    }

    pub fn next_rested(&mut self, now: Instant) -> Option<MailKey> {
        self.poll_timeout().filter(|until| *until <= now)?;
        self.resting.pop_first().map(|(_, key)| key)
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.resting.first().map(|(until, _)| *until)
    }

    pub fn resting(&self) -> impl Iterator<Item = (Instant, MailKey)> {
        self.resting.iter().copied()
    }

    /// Each lane, and how many it holds.
    pub fn iter(&self) -> impl Iterator<Item = (&Heading, usize)> {
        self.lanes.iter().map(|(heading, lane)| (heading, lane.queue.len()))
    }
}

/// Two flows that collide only share their turns.
fn flow_of(entry: &Entry) -> Option<MessageId> {
    match entry.stream() {
        Some(stream) => Some(MessageId::of(
            None,
            [entry.label.source(), stream_name(&stream.id)].concat().as_bytes(),
        )),
        None => entry.part().map(|piece| piece.part.master),
    }
}
