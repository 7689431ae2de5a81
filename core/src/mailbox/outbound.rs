//! Lending mail to whatever carries it, and acting on the verdict.

use alloc::format;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;

use super::entries::{Entry, Place};
use super::identity::Identity;
use super::{Context, MailEvent, Mailbox};
use crate::api::{MailState, Notice};
use crate::model::{
    Callsign, Heading, Instant, MailKey, Message, MessageId, Outgoing, Verdict, is_node_app,
};
use crate::store::{Journal, decode_body};

const FIRST_REST: Duration = Duration::from_secs(30);
const LONGEST_REST: Duration = Duration::from_secs(3600);
const UNCONFIRMED: &str =
    "sent by UDP to a node that does not acknowledge, so it may not have arrived";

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
    ) -> Option<Outgoing> {
        let entry = self.entries.get(key)?;
        let Some(mut message) = assemble(entry.id, bodies) else {
            self.discard(cx, key, MailState::Dropped, "its stored copy is damaged".into());
            return None;
        };
        message.envelope.part = entry.part().map(|piece| piece.part);
        message.envelope.stamp(entry.hops, &entry.label.heading.travel);
        if let Some(identity) = Identity::of(message.id, &message.envelope, entry.len) {
            self.seen.loan_began(key, identity, message.envelope.ttl);
        }
        Some(Outgoing { key, message, expires: entry.expires, ask_first: false })
    }

    /// Ends a loan to `peer`, which may run the `same_software` as we do. After a refusal, gives the
    /// message's new heading: if that leads nowhere, call [`Mailbox::give_up`].
    pub fn settle(
        &mut self,
        cx: &mut Context,
        key: MailKey,
        (peer, same_software): (&Callsign, bool),
        verdict: &Verdict,
    ) -> Option<Heading> {
        let is_flood = self
            .entries
            .get(key)
            .filter(|entry| entry.place == Place::Lent)?
            .label
            .heading
            .is_flood();
        let avoid_peer =
            |entry: &mut Entry| Arc::make_mut(&mut entry.label).heading.avoid.insert(peer);
        let mut refused = None;
        match verdict {
            Verdict::Acknowledged | Verdict::SentUnconfirmed if is_flood => {
                self.flood_taken(cx, key, peer, same_software)
            }
            Verdict::Refused(_) | Verdict::Deferred(_) if is_flood => {
                _ = self.redirect(cx.journal, key, avoid_peer)
            }
            Verdict::Acknowledged | Verdict::AlreadyHad => self.forwarded(cx, key, peer, None),
            Verdict::SentUnconfirmed => self.forwarded(cx, key, peer, Some(UNCONFIRMED.into())),
            Verdict::Returned => self.enqueue(key),
            Verdict::Deferred(_) => self.rest(cx.now, key),
            Verdict::Refused(_) => refused = self.redirect(cx.journal, key, avoid_peer),
            Verdict::SentOnce => {
                self.redirect(cx.journal, key, |entry| {
                    Arc::make_mut(&mut entry.label).heading.sent_once_to.insert(peer)
                });
            }
        }
        self.seen.loan_ended(key);
        // Its time may have run out on loan, and it could be lent again before the next tick.
        self.expire(cx);
        refused
    }

    /// Only for mail whose links have all been counted. Otherwise the neighbour could not tell
    /// its return from a repeat.
    pub fn stop_avoiding(&mut self, cx: &mut Context, lane: &Heading, neighbour: &Callsign) {
        let is_counted = |key: &MailKey| self.entries.get(*key).is_some_and(|it| it.hops.exact);
        for key in self.lanes.keys(lane).filter(is_counted).collect::<Vec<_>>() {
            self.redirect(cx.journal, key, |entry| {
                Arc::make_mut(&mut entry.label).heading.avoid.remove(neighbour)
            });
        }
    }

    pub fn give_up(&mut self, cx: &mut Context, key: MailKey, peer: &Callsign, reason: &str) {
        self.discard(
            cx,
            key,
            MailState::Dropped,
            format!("{peer} refused it, and there is no other way: {reason}"),
        );
    }

    pub(super) fn enqueue(&mut self, key: MailKey) {
        self.entries.update(key, |entry| {
            entry.place = Place::Queued;
            if self.lanes.push(key, entry) {
                self.events.push_back(MailEvent::LaneOpened(entry.label.heading.clone()));
            }
        });
    }

    fn rest(&mut self, now: Instant, key: MailKey) {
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

    fn forwarded(
        &mut self,
        cx: &mut Context,
        key: MailKey,
        peer: &Callsign,
        doubt: Option<String>,
    ) {
        if self.entries.get(key).is_some_and(|entry| entry.label.heading.station != *peer) {
            self.seen.went_to(cx, key, peer);
        }
        let Some(entry) = self.remove(cx, key) else { return };
        if !entry.label.app().is_some_and(|app| is_node_app(app.as_str())) {
            let destination = entry.label.destination.as_ref().into();
            self.events.push_back(MailEvent::Notice(Notice::Forwarded {
                id: entry.id,
                destination,
                to: peer.clone(),
            }));
        }
        if self.entries.own_parts(key, &entry).next().is_none() {
            self.conclude(cx, &entry, MailState::Forwarded, doubt);
        }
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
