//! Joins the router to the mailbox: arrivals, lanes and searches.

use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use super::Node;
use crate::api::{Level, Refusal};
use crate::model::{Callsign, FOUND_APP, Heading, Message};
use crate::routing::{Arrival, Search};
use crate::wire::datagram::RouteFields;

const ANSWER_TTL: Duration = Duration::from_secs(6 * 3600);

impl Node {
    /// Takes a message from any bearer. Acknowledge it once the journal is durable.
    pub(super) fn take_in(
        &mut self,
        from: &Callsign,
        mut message: Message,
        route: &RouteFields,
    ) -> Result<(), Refusal> {
        if route.flood_hops.is_some() {
            message.envelope.set_flood_hops(route.flood_hops);
        }
        let (heading, novelty) =
            self.with_mailbox(|mailbox, cx| mailbox.examine(cx, from, &message))?;
        if heading.station != self.config.callsign {
            self.router.note_legacy_relay(from, &mut message.envelope);
        }
        let Arrival { heading, answer, found } =
            self.router.arrived(self.now, heading, &message, route, novelty);
        self.with_mailbox(|mailbox, cx| {
            mailbox.receive(cx, heading, message, novelty);
            if let Some((heading, payload)) = answer {
                mailbox.send_own(cx, FOUND_APP, heading, payload.into(), ANSWER_TTL);
            }
            if let Some((searcher, station)) = &found {
                mailbox.call_off_search(cx, searcher, station);
            }
        });
        if let Some((_, station)) = found.filter(|(searcher, _)| *searcher == self.config.callsign)
        {
            self.reopen_way(&station, from);
        }
        Ok(())
    }

    /// Our search was answered through `via`, so mail that has no other way may try it again.
    fn reopen_way(&mut self, station: &Callsign, via: &Callsign) {
        let via = self.router.identify(via).unwrap_or(via).clone();
        let is_stranded = |lane: &&Heading| {
            !lane.is_flood()
                && lane.avoid.contains(&via)
                && self.router.next_hop(self.now, lane).is_none()
        };
        let lanes: Vec<Heading> =
            self.mailbox.lanes_towards(station).filter(is_stranded).cloned().collect();
        for lane in lanes {
            self.with_mailbox(|mailbox, cx| mailbox.stop_avoiding(cx, &lane, &via));
        }
    }

    pub(super) fn steer(&mut self, lane: Heading) {
        match self.router.steer(self.now, &lane) {
            Some(hop) => self.dispatch.assign(hop, lane),
            None if lane.is_flood() => {
                self.with_mailbox(|mailbox, cx| mailbox.end_floods(cx, &lane));
                self.stirred = true;
            }
            None => {}
        }
    }

    /// Brings the router up to date with the open sessions, and the lanes with the router.
    pub(super) fn reroute(&mut self) {
        let sessions = || self.calls.values().filter_map(|call| call.session.as_ref());
        self.router.set_connected(sessions().map(|session| session.peer().clone()).collect());
        for session in sessions() {
            session.peer_runs_our_software().into_iter().for_each(|same_software| {
                self.router.set_same_software(session.peer(), same_software)
            });
        }
        if self.router.take_changed() {
            self.dispatch.clear();
            let lanes: Vec<Heading> = self.mailbox.lanes().map(|(lane, _)| lane.clone()).collect();
            lanes.into_iter().for_each(|lane| self.steer(lane));
        }
        self.router.save(self.now, &mut self.journal);
    }

    pub(super) fn start_searches(&mut self) {
        while let Some(station) = self.router.poll_search(self.now) {
            let needs_route = |lane: &&Heading| {
                self.router.needs_search(lane, self.router.next_hop(self.now, lane).as_ref())
            };
            let Some(lane) = self.mailbox.lanes_towards(&station).find(needs_route).cloned() else {
                continue;
            };
            let Search { station, hops, lifetime, with_mail } =
                self.router.begin_search(self.now, &lane);
            self.note("route.none", 0, format!("no route to {station}, so a search has begun"));
            self.log(Level::Info, format!("searching for a route to {station}"));
            // Mail that has a route stays in line for it, in case that neighbour comes back.
            let with_mail = with_mail && self.router.next_hop(self.now, &lane).is_none();
            self.with_mailbox(|mailbox, cx| {
                if !(with_mail && mailbox.search_with_mail(cx, &lane, hops)) {
                    mailbox.search_with_probe(cx, station, hops, lifetime);
                }
            });
            self.stirred = true;
        }
    }
}
