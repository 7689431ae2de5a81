//! Gives mail its way: for each arrival a lane, for each lane its next hops, and a search where
//! there are none.

use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use super::{Context, Forwarder, Output};
use crate::api::{Level, Refusal};
use crate::model::{Callsign, FIND_APP, FOUND_APP, Heading, LEGACY_BEYOND, Message, Novelty};
use crate::routing::{Arrival, Changed, Course, Search};
use crate::wire::datagram::RouteFields;

const ANSWER_TTL: Duration = Duration::from_secs(6 * 3600);

impl Forwarder {
    /// Takes a message from any bearer. Acknowledge it once the journal is durable.
    pub fn take_in(
        &mut self,
        cx: &mut Context,
        from: &Callsign,
        mut message: Message,
        route: &RouteFields,
    ) -> Result<(), Refusal> {
        if route.flood_hops.is_some() {
            message.envelope.set_flood_hops(route.flood_hops);
        }
        let (heading, mut novelty) =
            cx.with_mailbox(|mailbox, cx| mailbox.examine(cx, from, &message))?;
        // A node of ours would have counted the links of a message that came round to it, and an
        // exchange node would have discarded it.
        if novelty == Novelty::RepeatOrLoop
            && (cx.router.is_ours(from)
                || cx.bearers.calling().any(|it| it.is_in_exchange_with(from)))
        {
            novelty = Novelty::Repeat;
        }
        let Arrival { heading, novelty, answer, found, flood_again } =
            cx.router.arrived(cx.now, heading, &mut message, route, novelty);
        let has_its_answer = heading.station == cx.config.callsign;
        cx.with_mailbox(|mailbox, cx| {
            mailbox.receive(cx, heading, message, novelty);
            if let Some((heading, payload)) = answer {
                mailbox.send_own(cx, FOUND_APP, heading, payload.into(), ANSWER_TTL);
            }
            if let Some((searcher, station)) = &found {
                mailbox.call_off_search(cx, searcher, station);
            }
            if let Some(neighbour) = &flood_again {
                mailbox.offer_again(cx, neighbour);
            }
        });
        if let Some((_, station)) = found.filter(|_| has_its_answer) {
            let via = cx.router.identify(from).unwrap_or(from).clone();
            for lane in lanes_with_no_way(cx, &station) {
                cx.with_mailbox(|mailbox, cx| mailbox.stop_avoiding(cx, &lane, &via));
            }
        }
        Ok(())
    }

    pub fn steer(&mut self, cx: &mut Context, lane: Heading) {
        if cx.mailbox.head(&lane).is_none() {
            return;
        }
        match cx.router.steer(cx.now, &lane) {
            Course::Via(hops) => {
                hops.iter().for_each(|hop| self.wake(hop.clone()));
                self.queues.assign(lane, hops);
            }
            Course::DeliverHere => cx.with_mailbox(|mailbox, cx| mailbox.deliver_here(cx, &lane)),
            Course::Ended { reached_all } => {
                cx.with_mailbox(|mailbox, cx| mailbox.end_floods(cx, &lane, reached_all))
            }
            Course::Needless => cx.with_mailbox(|mailbox, cx| mailbox.discard_spares(cx, &lane)),
        }
    }

    /// Brings the lanes up to date with the router.
    pub fn reroute(&mut self, cx: &mut Context) {
        let lanes: Vec<Heading> = match cx.router.take_changed() {
            Changed::All => {
                self.queues.clear(None);
                cx.mailbox.lanes().map(|(lane, _)| lane.clone()).collect()
            }
            Changed::Stations(stations) => {
                stations.iter().for_each(|station| self.queues.clear(Some(station)));
                stations.iter().flat_map(|it| cx.mailbox.lanes_towards(it)).cloned().collect()
            }
        };
        lanes.into_iter().for_each(|lane| self.steer(cx, lane));
        while let Some(heading) = cx.router.poll_legacy_notice() {
            cx.with_mailbox(|mailbox, cx| {
                mailbox.send_own(cx, FOUND_APP, heading, LEGACY_BEYOND.into(), ANSWER_TTL)
            });
        }
        cx.router.save(cx.now, cx.journal);
    }

    pub fn start_searches(&mut self, cx: &mut Context) {
        while let Some(station) = cx.router.poll_search(cx.now) {
            let needs_route = |lane: &&Heading| cx.router.needs_search(cx.now, lane);
            let Some(lane) = cx.mailbox.lanes_towards(&station).find(needs_route).cloned() else {
                continue;
            };
            let Search { heading, lifetime, follows_another } =
                cx.router.begin_search(cx.now, &lane);
            if let Some(heading) = heading {
                self.outputs.push_back(Output::Event(
                    "route.none",
                    format!("no route to {station}, so a search has begun"),
                ));
                self.log(Level::Info, format!("searching for a route to {station}"));
                cx.with_mailbox(|mailbox, cx| {
                    mailbox.send_own(cx, FIND_APP, heading, "?".into(), lifetime)
                });
            }
            for lane in lanes_with_no_way(cx, &station).iter().filter(|_| follows_another) {
                cx.with_mailbox(|mailbox, cx| mailbox.retry_looped(cx, lane));
            }
        }
    }
}

fn lanes_with_no_way(cx: &Context, station: &Callsign) -> Vec<Heading> {
    let lanes = cx.mailbox.lanes_towards(station).filter(|lane| !lane.goes_to_each());
    lanes.filter(|lane| !cx.router.has_way(cx.now, lane)).cloned().collect()
}
