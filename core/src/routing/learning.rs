//! What an arriving message teaches, and how it is to travel on.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::Router;
use super::choice::Basis;
use super::table::{Candidate, Source};
use crate::model::{
    AppName, Callsign, Envelope, FIND_APP, FOUND_APP, Heading, Hops, Instant, LEGACY_BEYOND, Leg,
    Message, Novelty, PackedCall, Travel,
};
use crate::wire::datagram::RouteFields;

/// However far a peer says that a flood may go.
const MAX_FLOOD_HOPS: u8 = 16;
const MAX_LISTED_RELAYS: usize = 16;

/// What to do about a message that has arrived.
pub(crate) struct Arrival {
    pub heading: Heading,
    pub novelty: Novelty,
    /// It was a search that we can answer: the searcher, and the payload to send it.
    pub answer: Option<(Heading, String)>,
    /// It was an answer: the searcher, and the station that has been found.
    pub found: Option<(Callsign, Callsign)>,
    /// A neighbour that wants our floods, and may have been down when they were sent.
    pub flood_again: Option<Callsign>,
}

impl Router {
    /// `heading` names the message's destination and the neighbour that handed it over. The
    /// message gains the headers that our relays further on will need.
    pub fn arrived(
        &mut self,
        now: Instant,
        heading: Heading,
        message: &mut Message,
        route: &RouteFields,
        novelty: Novelty,
    ) -> Arrival {
        let mut arrival =
            Arrival { heading, novelty, answer: None, found: None, flood_again: None };
        let Some(from) = arrival.heading.from.clone() else { return arrival };
        let envelope = &mut message.envelope;
        let hops = Hops::on_arrival(envelope, &from);
        let via = self.identify(&from).or_else(|| self.hops.with_base_of(&from).next()).cloned();
        let is_own = self.wrote(envelope);
        let origin = envelope.origin_station().filter(|_| !is_own);
        self.heard_from(now, &from);

        if is_own {
            // A UDP neighbour can flood it back before we have noted where it went.
            if novelty == Novelty::New && envelope.flood_hops().is_some() {
                arrival.novelty = Novelty::Repeat;
            }
        } else if let Some((origin, via)) = origin.as_ref().zip(via.clone()) {
            let candidate = Candidate::new(now, via, hops.count, Source::Traffic);
            self.learn_origin(now, origin, candidate, hops.exact, novelty);
        }
        // Mail for another name of ours that we had and did not pass on has been delivered here.
        if novelty == (Novelty::ByAnotherWay { was_passed_on: false })
            && self.answers_to(now, &arrival.heading.station)
        {
            arrival.novelty = Novelty::Repeat;
        }
        if arrival.novelty.is_repeat() {
            return arrival;
        }

        if envelope.app() == FOUND_APP {
            self.on_answer(now, &mut arrival, &message.payload, via.map(|via| (via, hops)));
        } else if let Some(hops_left) = envelope.flood_hops() {
            self.on_search_or_flood(now, &mut arrival, envelope, hops_left);
            for holder in origin.iter().chain(&callsigns(route.traversed.as_deref())) {
                arrival.heading.avoid.insert(holder);
            }
        } else if envelope.app() == FIND_APP {
            // A legacy node has taken it for mail, and it is no longer a search.
            arrival.heading.travel = Travel::ToEach { hops_left: None, is_search: true };
        } else if route.source_route.is_some() {
            arrival.heading.travel = Travel::SourceRoute(callsigns(route.source_route.as_deref()));
        }

        let heading = &mut arrival.heading;
        if self.answers_to(now, &heading.station) && envelope.app().parse::<AppName>().is_ok() {
            *heading = Heading::new(self.own.clone(), Some(from));
            return arrival;
        }
        let relay = self.identify(&from).unwrap_or(&from).clone();
        if !envelope.is_counted() && origin.as_ref() != Some(&relay) {
            envelope.set_past_relay(Some(&relay));
        }
        for holder in origin.into_iter().chain(envelope.past_relay()).filter(|it| *it != relay) {
            self.keep_from(heading, &holder);
        }
        match novelty {
            Novelty::AfterItsCopy { taken_by: Some(legacy) } => {
                heading.travel = Travel::Spare;
                heading.avoid.insert_packed(legacy);
            }
            Novelty::Returned { went_to, hops_before } => {
                self.came_back(now, heading, went_to, hops);
                // Our relays take a count that has not grown for a repeat.
                if !heading.goes_to_each() && hops.count < hops_before.saturating_add(2) {
                    envelope.set_hops(Hops { count: hops_before.saturating_add(1), exact: false });
                }
            }
            _ => {}
        }
        arrival
    }

    pub(super) fn learn(&mut self, now: Instant, to: &Callsign, way: Candidate, first_hand: bool) {
        if self.table.learn(now, to, way, first_hand) {
            self.changes.route_to(to);
        }
    }

    pub(super) fn forget(&mut self, to: &Callsign, chosen: impl Fn(&Candidate) -> bool) {
        if self.table.forget(to, chosen) {
            self.changes.route_to(to);
        }
    }

    /// The first copy came the quickest way. A later one is kept as a second way only if it is
    /// known to be no longer, since then its neighbour cannot be routing through us.
    fn learn_origin(
        &mut self,
        now: Instant,
        origin: &Callsign,
        candidate: Candidate,
        exact: bool,
        novelty: Novelty,
    ) {
        let first = novelty == Novelty::New;
        let as_good = novelty == Novelty::Repeat
            && exact
            && self.table.candidates(now, origin).all(|known| candidate.hops <= known.hops);
        if (first || as_good) && self.identify(origin) != Some(&candidate.via) {
            self.learn(now, origin, candidate, first);
        }
    }

    /// A legacy node would acknowledge a message that it has had as a repeat, and destroy it.
    fn keep_from(&self, heading: &mut Heading, holder: &Callsign) {
        if self.hops.contains(holder) && !self.is_ours(holder) && *holder != heading.station {
            heading.avoid.insert(holder);
        }
    }

    fn came_back(&mut self, now: Instant, heading: &mut Heading, went_to: PackedCall, hops: Hops) {
        let station = &heading.station;
        if went_to.is(station) {
            return;
        }
        let led_there = |route: &Candidate| went_to.is(&route.via);
        let route = self.table.candidates(now, station).find(|route| led_there(route));
        // A search can find a way through our own nodes again, but not one through legacy nodes.
        if hops.exact || route.is_some_and(|it| self.is_ours(&it.via)) {
            self.forget(station, led_there);
        } else {
            self.table.doubt(now, station, led_there);
            self.changes.route_to(station);
        }
        // A route that is learned anew may be good. But a static one would loop for ever, and a
        // legacy node on the way would take the message for a repeat and destroy it.
        if !hops.exact || self.all_ways(now, heading).iter().any(|way| went_to.is(way.via)) {
            heading.avoid.insert_packed(went_to);
        }
        if !hops.exact && heading.may_be_flooded() {
            heading.travel = Travel::Looped;
        }
    }

    fn on_search_or_flood(
        &mut self,
        now: Instant,
        arrival: &mut Arrival,
        envelope: &Envelope,
        hops_left: u8,
    ) {
        let (station, is_search) = (arrival.heading.station.clone(), envelope.app() == FIND_APP);
        let distance = self.distance_we_vouch_for(now, &arrival.heading);
        if let Some((origin, from)) = envelope.origin_station().zip(arrival.heading.from.clone()) {
            if envelope.wants_answer() {
                self.table.doubt(now, &station, |_| true);
                if is_search && distance.is_none() {
                    self.note_searcher(now, &from);
                }
                self.searches.note_way_back(&origin, &station, from);
                let back = Heading {
                    travel: Travel::Answer(station.clone()),
                    ..Heading::new(origin, None)
                };
                arrival.answer = distance
                    .filter(|_| is_search || self.searches.take_turn_to_answer(now))
                    .map(|distance| (back, format!("{station} {distance}")));
            } else {
                // Our nodes further on will answer, which a legacy node would keep as mail.
                self.searches.note_way_back(&origin, &station, self.own.clone());
            }
        }
        // A flood goes on even where we know a route, which may be stale, as a legacy node's does.
        let hops_left = hops_left.min(MAX_FLOOD_HOPS).checked_sub(1);
        let hops_left = hops_left.filter(|_| !is_search || distance.is_none());
        arrival.heading.travel = Travel::ToEach { hops_left, is_search };
    }

    /// If we flood another station's mail, the answers that come back are for us, who hold it.
    pub fn departing(&mut self, lane: &Heading, leg: Leg, envelope: &Envelope) {
        let we_flood_it = leg == Leg::Flood && !lane.goes_to_each() && lane.from.is_some();
        if let Some(origin) = envelope.origin_station().filter(|_| we_flood_it) {
            self.searches.note_way_back(&origin, &lane.station, self.own.clone());
        }
    }

    /// A search ends at the station, at its neighbour, or where our own nodes end. Other learned
    /// routes do not count: one of them failing may be the reason for the search.
    fn distance_we_vouch_for(&self, now: Instant, heading: &Heading) -> Option<u8> {
        if self.answers_to(now, &heading.station) {
            return Some(0);
        }
        self.ways(now, heading).into_iter().find_map(|way| {
            let hop = self.hops.get(way.via).filter(|hop| !hop.health.has_failed(1))?;
            match way.basis {
                Basis::Direct => Some(1),
                Basis::Hint if hop.same_software != Some(true) => Some(2),
                Basis::Learned(route) if hop.same_software == Some(false) => Some(route.hops),
                _ => None,
            }
        })
    }

    fn on_answer(
        &mut self,
        now: Instant,
        arrival: &mut Arrival,
        payload: &[u8],
        came: Option<(Callsign, Hops)>,
    ) {
        if let Some((via, _)) = came.as_ref().filter(|_| payload == LEGACY_BEYOND.as_bytes()) {
            arrival.flood_again = self.note_legacy_beyond(via).then(|| via.clone());
            return;
        }
        let words = str::from_utf8(payload).ok().and_then(|text| text.split_once(' '));
        let Some((sought, distance)) = words.and_then(|(call, distance)| {
            call.parse::<Callsign>().ok().zip(distance.parse::<u8>().ok())
        }) else {
            return;
        };
        // An answer for any name of ours may be our own, or that of a neighbour who means us.
        let is_another = !self.answers_to(now, &sought);
        if let Some((via, hops)) = came.filter(|(via, _)| is_another && *via != sought) {
            let candidate =
                Candidate::new(now, via, distance.saturating_add(hops.count), Source::Search);
            self.learn(now, &sought, candidate, true);
        }
        let searcher = arrival.heading.station.clone();
        if searcher == self.own || self.searches.way_back(&searcher, &sought) == Some(&self.own) {
            arrival.heading.station = self.own.clone();
            self.searches.answered(now, &sought);
            self.floods.route_found(&sought);
            self.changes.station(&sought);
        }
        arrival.found = Some((searcher, sought.clone()));
        arrival.heading.travel = Travel::Answer(sought);
    }
}

fn callsigns(list: Option<&[String]>) -> Vec<Callsign> {
    list.unwrap_or_default()
        .iter()
        .take(MAX_LISTED_RELAYS)
        .map_while(|call| call.parse().ok())
        .collect()
}
