//! What a next hop's verdict means for custody, and the ends of mail that no next hop settles.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::entries::{Entry, Place};
use super::{Context, MailEvent, Mailbox};
use crate::api::{MailState, Notice};
use crate::model::{Callsign, Heading, Leg, MailKey, NextHop, Travel, Verdict, is_node_app};

const UNCONFIRMED: &str =
    "sent by UDP to a node that does not acknowledge, so it may not have arrived";
const FLOODED: &str = "no route is known, so it was flooded as a legacy node would flood it";

impl Mailbox {
    /// Ends a loan. After a refusal, gives the message's new heading: if that leads nowhere, call
    /// [`Mailbox::give_up`].
    pub fn settle(
        &mut self,
        cx: &mut Context,
        key: MailKey,
        next: &NextHop,
        verdict: &Verdict,
    ) -> Option<Heading> {
        let entry = self.entries.get(key).filter(|entry| entry.place == Place::Lent)?;
        let heading = &entry.label.heading;
        let (peer, is_spare) = (next.peer, heading.travel == Travel::Spare);
        let has_arrived = *verdict == Verdict::Acknowledged && *peer == heading.station;
        let avoid_peer = |entry: &mut Entry| entry.heading_mut().avoid.insert(peer);
        let mut refused = None;
        match verdict {
            Verdict::Returned => self.enqueue(key),
            Verdict::Deferred(_) if !heading.is_search() => self.rest(cx.now, key),
            Verdict::Deferred(_) | Verdict::Refused(_) => {
                let is_final = !heading.goes_to_each() && !is_spare;
                refused = self.redirect(cx.journal, key, avoid_peer).filter(|_| is_final);
            }
            _ if has_arrived => self.forwarded(cx, key, next, verdict),
            _ if heading.goes_to_each() => self.pass_to_next(cx, key, next, verdict),
            Verdict::AlreadyHad if is_spare => _ = self.redirect(cx.journal, key, avoid_peer),
            Verdict::AlreadyHad if heading.travel == Travel::Retrying => {
                let reason = format!(
                    "{peer} has had it before and will not pass it on again, and there is no \
                     other way: it has arrived already, or the routes to it form a loop"
                );
                self.discard(cx, key, MailState::Dropped, reason);
            }
            Verdict::AlreadyHad => {
                self.redirect(cx.journal, key, |entry| {
                    avoid_peer(entry);
                    entry.set_travel(cx.now, Travel::Looped);
                });
            }
            _ if *verdict == Verdict::SentOnce || (next.leg == Leg::Flood && next.is_ours) => {
                if next.leg == Leg::Flood {
                    self.seen.went_to(cx, key, next);
                }
                self.redirect(cx.journal, key, |it| it.heading_mut().sent_once_to.insert(peer));
            }
            _ => self.forwarded(cx, key, next, verdict),
        }
        self.seen.loan_ended(key);
        // Its time may have run out on loan, and it could be lent again before the next tick.
        self.expire(cx);
        refused
    }

    pub fn give_up(&mut self, cx: &mut Context, key: MailKey, peer: &Callsign, reason: &str) {
        self.discard(
            cx,
            key,
            MailState::Dropped,
            format!("{peer} refused it, and there is no other way: {reason}"),
        );
    }

    fn forwarded(&mut self, cx: &mut Context, key: MailKey, next: &NextHop, verdict: &Verdict) {
        let Some(Heading { station, travel, .. }) = self.heading_of(key).cloned() else { return };
        let (peer, is_relay) = (next.peer, *next.peer != station);
        if is_relay {
            self.seen.went_to(cx, key, next);
        }
        let is_legacy_relay = is_relay && !next.is_ours;
        let has_looped = matches!(travel, Travel::Looped | Travel::Retrying);
        let entry = if is_legacy_relay && !has_looped && next.leg != Leg::FirstChoice {
            self.redirect(cx.journal, key, |entry| {
                entry.set_travel(cx.now, Travel::Spare);
                entry.heading_mut().avoid.insert(peer);
            });
            self.entries.get(key).cloned()
        } else {
            self.remove(cx, key)
        };
        let Some(entry) = entry else { return };
        if is_legacy_relay && has_looped {
            let reason = format!(
                "it had been round a loop, and has gone on to {peer}; a legacy node that has had \
                 it before will discard it without a word"
            );
            self.record_drop(cx, &entry, entry.len.into(), (MailState::Dropped, reason));
        }
        if !entry.label.app().is_some_and(|app| is_node_app(app.as_str())) {
            let destination = entry.label.destination.as_ref().into();
            let notice = Notice::Forwarded { id: entry.id, destination, to: peer.clone() };
            self.events.push_back(MailEvent::Notice(notice));
        }
        let is_the_last = self.entries.own_parts(key, &entry).rev().all(|(_, it)| it.is_spare());
        if travel != Travel::Spare && is_the_last {
            self.conclude(cx, &entry, MailState::Forwarded, doubts(next.leg, verdict));
        }
    }

    /// Its TTL has run out, with this `reason`, or it has been kept as long as its kind is.
    pub(super) fn time_is_up(&mut self, cx: &mut Context, key: MailKey, reason: &str) {
        let Some(entry) = self.entries.get(key) else { return };
        let until = entry.flood().and_then(|flood| flood.until);
        let (state, reason) = match entry.label.heading.travel {
            Travel::ToEach { .. } => return self.end_flood(cx, key, false),
            Travel::Spare => return drop(self.remove(cx, key)),
            _ if until.is_none_or(|until| cx.now < until) => (MailState::Expired, reason),
            Travel::AfterFlood => {
                (MailState::Dropped, "a flood brought it here, and no way on was found in a week")
            }
            _ => {
                (MailState::Dropped, "it had been round a loop, and no way on was found in a week")
            }
        };
        self.discard(cx, key, state, reason.into());
    }

    pub fn discard_spares(&mut self, cx: &mut Context, lane: &Heading) {
        while let Some(key) = self.lanes.head(lane) {
            self.remove(cx, key);
        }
    }

    /// A search has been answered through `neighbour`, so this mail may try it again.
    pub fn stop_avoiding(&mut self, cx: &mut Context, lane: &Heading, neighbour: &Callsign) {
        while let Some(key) = self.lanes.head(lane).filter(|_| lane.avoid.contains(neighbour)) {
            self.redirect(cx.journal, key, |entry| entry.heading_mut().avoid.remove(neighbour));
        }
    }

    /// `neighbour` may never have had the mail that was sent to it once.
    pub fn offer_again(&mut self, cx: &mut Context, neighbour: &Callsign) {
        let lanes = self.lanes().map(|(lane, _)| lane);
        let lanes = lanes.filter(|it| it.may_be_flooded() && it.sent_once_to.contains(neighbour));
        for lane in lanes.cloned().collect::<Vec<_>>() {
            while let Some(key) = self.lanes.head(&lane) {
                self.redirect(cx.journal, key, |it| {
                    it.heading_mut().sent_once_to.remove(neighbour)
                });
            }
        }
    }

    /// No other way has been found for mail that has looped. The routes may have mended since.
    pub fn retry_looped(&mut self, cx: &mut Context, lane: &Heading) {
        while let Some(key) = self.lanes.head(lane).filter(|_| lane.travel == Travel::Looped) {
            self.redirect(cx.journal, key, |entry| {
                entry.set_travel(cx.now, Travel::Retrying);
                entry.heading_mut().avoid = Default::default();
            });
        }
    }

    /// Takes a lane's mail for this station's own.
    pub fn deliver_here(&mut self, cx: &mut Context, lane: &Heading) {
        while let Some(key) = self.lanes.head(lane) {
            let moved = self.entries.update(key, |entry| {
                self.lanes.remove(key, entry);
                entry.place = Place::Uncommitted;
                entry.set_travel(cx.now, Travel::Routed);
                *entry.heading_mut() = Heading::new(cx.config.callsign.clone(), lane.from.clone());
            });
            let Some(entry) = moved else { return };
            entry.save(cx.journal, key);
            let entry = entry.clone();
            if entry.label.app().is_none_or(|app| is_node_app(app.as_str())) {
                drop(entry);
                let reason = "it is for this station, and no app can have its app's name";
                self.discard(cx, key, MailState::Dropped, reason.into());
                continue;
            }
            if entry.part().is_none_or(|piece| piece.part.index == piece.part.total) {
                self.conclude(cx, &entry, MailState::Delivered, None);
            }
            drop(entry);
            self.place(cx, key);
        }
    }

    fn heading_of(&self, key: MailKey) -> Option<&Heading> {
        Some(&self.entries.get(key)?.label.heading)
    }
}

/// Why mail that has been forwarded may yet not arrive.
fn doubts(leg: Leg, verdict: &Verdict) -> Option<String> {
    match (leg == Leg::Flood, *verdict == Verdict::SentUnconfirmed) {
        (true, true) => Some(format!("{FLOODED}; {UNCONFIRMED}")),
        (true, false) => Some(FLOODED.into()),
        (false, true) => Some(UNCONFIRMED.into()),
        (false, false) => None,
    }
}
