//! Lending mail to whatever carries it.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;

use super::entries::{Entry, Place};
use super::identity::Identity;
use super::{Context, MailEvent, Mailbox};
use crate::api::MailState;
use crate::model::{
    Callsign, FLOOD_HOPS, Heading, Instant, Leg, MailKey, Message, MessageId, NextHop, Outgoing,
    Travel,
};
use crate::store::{Journal, decode_body};

const FIRST_REST: Duration = Duration::from_secs(30);
const LONGEST_REST: Duration = Duration::from_secs(3600);

/// The message at the head of a lane.
pub(crate) struct Summary {
    pub key: MailKey,
    pub id: MessageId,
    pub len: u32,
    /// `len`, and as much of its header as is out of the ordinary.
    pub bulk: u32,
    pub destination: String,
}

impl Mailbox {
    /// Each lane that has mail, and how much.
    pub fn lanes(&self) -> impl Iterator<Item = (&Heading, usize)> {
        self.lanes.iter()
    }

    pub fn lanes_towards<'a>(&'a self, station: &'a Callsign) -> impl Iterator<Item = &'a Heading> {
        self.lanes.towards(station)
    }

    /// Messages that a neighbour put off, and when each is tried again.
    pub fn resting(&self) -> impl Iterator<Item = (&Heading, Instant)> {
        self.lanes
            .resting()
            .filter_map(|(until, key)| Some((&self.entries.get(key)?.label.heading, until)))
    }

    pub fn head(&self, heading: &Heading) -> Option<Summary> {
        let key = self.lanes.head(heading)?;
        let entry = self.entries.get(key)?;
        Some(Summary {
            key,
            id: entry.id,
            len: entry.len,
            bulk: entry.len.saturating_add(entry.excess_bytes()),
            destination: entry.label.destination.as_ref().into(),
        })
    }

    /// Takes a message out of its lane until [`Mailbox::settle`], and gives the bodies to load.
    pub fn lend(&mut self, key: MailKey) -> Vec<MailKey> {
        let lent = self.entries.update(key, |entry| {
            self.lanes.serve(key, entry);
            entry.place = Place::Lent;
        });
        lent.map(|entry| entry.bodies(key).collect()).unwrap_or_default()
    }

    /// Makes a lent message from its bodies, unless it has been cancelled or they are damaged.
    pub fn outgoing(
        &mut self,
        cx: &mut Context,
        key: MailKey,
        bodies: &[Option<Bytes>],
        next: &NextHop,
    ) -> Option<Outgoing> {
        let entry = self.entries.get(key)?;
        let Some(mut message) = assemble(entry.id, bodies) else {
            self.discard(cx, key, MailState::Dropped, "its stored copy is damaged".into());
            return None;
        };
        message.envelope.part = entry.part().map(|piece| piece.part);
        let flood_hops = match entry.label.heading.travel {
            Travel::ToEach { hops_left, .. } => hops_left,
            _ => (next.leg == Leg::Flood).then_some(FLOOD_HOPS),
        };
        message.envelope.stamp(entry.hops, flood_hops);
        // With no count, mail that we wrote under a former callsign would seem a legacy relay's.
        if entry.began_here()
            && message.envelope.origin_station().is_some_and(|it| it != cx.config.callsign)
        {
            message.envelope.set_hops(entry.hops);
        }
        let Heading { station, sent_once_to, .. } = &entry.label.heading;
        if next.peer == station {
            message.envelope.set_past_relay(None);
        }
        // Legacy relays hide where it has been, so this one may be among them.
        let ask_first = !entry.hops.exact
            && entry.label.origin.is_some()
            && !next.is_ours
            && next.peer != station
            && next.leg != Leg::Flood
            && !sent_once_to.contains(next.peer);
        if let Some(identity) = Identity::of(message.id, &message.envelope, entry.len) {
            self.seen.loan_began(key, identity, message.envelope.ttl);
        }
        Some(Outgoing { key, message, expires: entry.expires, ask_first })
    }

    pub(super) fn enqueue(&mut self, key: MailKey) {
        self.entries.update(key, |entry| {
            entry.place = Place::Queued;
            if self.lanes.push(key, entry) {
                self.events.push_back(MailEvent::LaneOpened(entry.label.heading.clone()));
            }
        });
    }

    pub(super) fn rest(&mut self, now: Instant, key: MailKey) {
        self.entries.update(key, |entry| {
            let until = now + (FIRST_REST * (1 << entry.deferrals.min(8))).min(LONGEST_REST);
            entry.deferrals = entry.deferrals.saturating_add(1);
            entry.place = Place::Resting(until);
            self.lanes.rest(key, until);
        });
    }

    /// Moves an outbound message to the lane of its changed heading.
    pub(super) fn redirect(
        &mut self,
        journal: &mut Journal,
        key: MailKey,
        change: impl FnOnce(&mut Entry),
    ) -> Option<Heading> {
        let entry = self.entries.update(key, |entry| {
            self.lanes.remove(key, entry);
            change(entry);
            entry.rank = 0;
        })?;
        entry.save(journal, key);
        let heading = entry.label.heading.clone();
        self.enqueue(key);
        Some(heading)
    }
}

/// One message from its bodies, if they are all there and hash to `id`.
pub(super) fn assemble(id: MessageId, bodies: &[Option<Bytes>]) -> Option<Message> {
    let mut pieces = bodies.iter().map(|body| decode_body(body.as_ref()?));
    let (envelope, mut payload) = pieces.next()??;
    if bodies.len() > 1 {
        let mut whole = Vec::with_capacity(bodies.iter().flatten().map(Bytes::len).sum());
        whole.extend_from_slice(&payload);
        for piece in pieces {
            whole.extend_from_slice(&piece?.1);
        }
        payload = whole.into();
    }
    (MessageId::of(envelope.salt, &payload) == id).then_some(Message { id, envelope, payload })
}
