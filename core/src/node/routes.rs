//! Joins the router to the mailbox: arrivals, lanes and searches.

use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use super::Node;
use crate::api::{Level, Refusal};
use crate::bearer::session::Dialect;
use crate::model::{Callsign, FIND_APP, FOUND_APP, Heading, LEGACY_BEYOND, Message, Novelty};
use crate::routing::{Arrival, Changed, Course, Search};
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
        let (heading, mut novelty) =
            self.with_mailbox(|mailbox, cx| mailbox.examine(cx, from, &message))?;
        // An exchange node would itself have discarded a message that came round to it.
        if novelty == Novelty::RepeatOrLoop && self.speaks_exchange(from) {
            novelty = Novelty::Repeat;
        }
        let Arrival { heading, novelty, answer, found } =
            self.router.arrived(self.now, heading, &mut message, route, novelty);
        let has_its_answer = heading.station == self.config.callsign;
        self.with_mailbox(|mailbox, cx| {
            mailbox.receive(cx, heading, message, novelty);
            if let Some((heading, payload)) = answer {
                mailbox.send_own(cx, FOUND_APP, heading, payload.into(), ANSWER_TTL);
            }
            if let Some((searcher, station)) = &found {
                mailbox.call_off_search(cx, searcher, station);
            }
        });
        if let Some((_, station)) = found.filter(|_| has_its_answer) {
            let via = self.router.identify(from).unwrap_or(from).clone();
            for lane in self.lanes_with_no_way(&station) {
                self.with_mailbox(|mailbox, cx| mailbox.stop_avoiding(cx, &lane, &via));
            }
        }
        Ok(())
    }

    fn speaks_exchange(&self, peer: &Callsign) -> bool {
        let session = self.call_with(peer).and_then(|link| self.calls.get(&link)?.session.as_ref());
        session.is_some_and(|session| session.memory().dialect == Some(Dialect::Exchange))
    }

    fn lanes_with_no_way(&self, station: &Callsign) -> Vec<Heading> {
        let lanes = self.mailbox.lanes_towards(station).filter(|lane| !lane.goes_to_each());
        lanes.filter(|lane| !self.router.has_way(self.now, lane)).cloned().collect()
    }

    pub(super) fn steer(&mut self, lane: Heading) {
        if self.mailbox.head(&lane).is_none() {
            return;
        }
        match self.router.steer(self.now, &lane) {
            Course::Via(hops) => return self.dispatch.assign(lane, hops),
            Course::DeliverHere => self.with_mailbox(|mailbox, cx| mailbox.deliver_here(cx, &lane)),
            Course::Ended { reached_all } => {
                self.with_mailbox(|mailbox, cx| mailbox.end_floods(cx, &lane, reached_all))
            }
            Course::Needless => self.with_mailbox(|mailbox, cx| mailbox.discard_spares(cx, &lane)),
        }
        self.stirred = true;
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
        let lanes: Vec<Heading> = match self.router.take_changed() {
            Changed::All => {
                self.dispatch.clear(None);
                self.mailbox.lanes().map(|(lane, _)| lane.clone()).collect()
            }
            Changed::Stations(stations) => {
                stations.iter().for_each(|station| self.dispatch.clear(Some(station)));
                stations.iter().flat_map(|it| self.mailbox.lanes_towards(it)).cloned().collect()
            }
        };
        lanes.into_iter().for_each(|lane| self.steer(lane));
        while let Some(heading) = self.router.poll_legacy_notice() {
            self.with_mailbox(|mailbox, cx| {
                mailbox.send_own(cx, FOUND_APP, heading, LEGACY_BEYOND.into(), ANSWER_TTL)
            });
        }
        self.router.save(self.now, &mut self.journal);
    }

    pub(super) fn start_searches(&mut self) {
        while let Some(station) = self.router.poll_search(self.now) {
            let needs_route = |lane: &&Heading| self.router.needs_search(self.now, lane);
            let Some(lane) = self.mailbox.lanes_towards(&station).find(needs_route).cloned() else {
                continue;
            };
            let Search { heading, lifetime, follows_another } =
                self.router.begin_search(self.now, &lane);
            if let Some(heading) = heading {
                self.note("route.none", 0, format!("no route to {station}, so a search has begun"));
                self.log(Level::Info, format!("searching for a route to {station}"));
                self.with_mailbox(|mailbox, cx| {
                    mailbox.send_own(cx, FIND_APP, heading, "?".into(), lifetime)
                });
            }
            for lane in self.lanes_with_no_way(&station).iter().filter(|_| follows_another) {
                self.with_mailbox(|mailbox, cx| mailbox.retry_looped(cx, lane));
            }
            self.stirred = true;
        }
    }
}
