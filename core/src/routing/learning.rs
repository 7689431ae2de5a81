//! What an arriving message teaches, and how it is to travel on.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::Router;
use super::choice::Basis;
use super::table::{Candidate, Source};
use crate::model::{
    Callsign, Envelope, FIND_APP, FOUND_APP, Heading, Hops, Instant, Message, Novelty, PackedCall,
    Travel,
};
use crate::wire::datagram::RouteFields;

/// However far a peer says that a flood may go.
const MAX_FLOOD_HOPS: u8 = 16;
const MAX_LISTED_RELAYS: usize = 16;

/// What to do about a message that has arrived.
pub(crate) struct Arrival {
    pub heading: Heading,
    /// It was a search that we can answer: the searcher, and the payload to send it.
    pub answer: Option<(Heading, String)>,
    /// It was an answer: the searcher, and the station that has been found.
    pub found: Option<(Callsign, Callsign)>,
}

impl Router {
    /// `heading` names the message's destination and the neighbour that handed it over.
    pub fn arrived(
        &mut self,
        now: Instant,
        heading: Heading,
        message: &Message,
        route: &RouteFields,
        novelty: Novelty,
    ) -> Arrival {
        let mut arrival = Arrival { heading, answer: None, found: None };
        let Some(from) = arrival.heading.from.clone() else { return arrival };
        let envelope = &message.envelope;
        let hops = Hops::on_arrival(envelope, &from);
        let via = self
            .identify(&from)
            .or_else(|| self.hops.keys().find(|call| call.base() == from.base()))
            .cloned();
        let origin = envelope.origin_station().filter(|origin| *origin != self.own);
        self.heard_from(now, &from);

        if let Some((origin, via)) = origin.as_ref().zip(via.clone()) {
            self.learn_origin(
                now,
                origin,
                Candidate::new(now, via, hops.count, Source::Traffic),
                hops.exact,
                novelty,
            );
        }
        match novelty {
            Novelty::Repeat => return arrival,
            Novelty::Returned(Some(went_to)) => self.came_back(&mut arrival.heading, went_to, hops),
            Novelty::Returned(None) | Novelty::New => {}
        }
        if envelope.app() == FOUND_APP {
            self.on_answer(now, &mut arrival, &message.payload, via.map(|via| (via, hops)));
        } else if let Some(hops_left) = envelope.flood_hops() {
            let searcher = origin.clone().filter(|_| envelope.is_our_search());
            self.on_flood(now, &mut arrival, hops_left, envelope.app() == FIND_APP, searcher);
            if arrival.heading.is_flood() {
                if let Some(origin) = origin.as_ref().filter(|_| !envelope.is_our_search()) {
                    // Our nodes further on will answer, which a legacy node would keep as mail.
                    self.searches.note_way_back(origin, &arrival.heading.station, self.own.clone());
                }
                for holder in origin.iter().chain(&callsigns(route.traversed.as_deref())) {
                    arrival.heading.avoid.insert(holder);
                }
            }
        } else if envelope.app() == FIND_APP {
            // A legacy node has taken it for mail, and it is no longer a search.
            arrival.heading.travel = Travel::Flood { hops_left: None, probe: true };
        } else if route.source_route.is_some() {
            arrival.heading.travel = Travel::SourceRoute(callsigns(route.source_route.as_deref()));
        }
        let holders = origin.into_iter().chain(envelope.past_relay());
        for holder in holders.filter(|holder| self.identify(&from) != Some(holder)) {
            self.keep_from(&mut arrival.heading, &holder);
        }
        arrival
    }

    /// If a legacy node has relayed a message to us, names it for our relays further on.
    pub fn note_legacy_relay(&self, from: &Callsign, envelope: &mut Envelope) {
        let relay = self.identify(from).unwrap_or(from);
        if !envelope.is_counted() && envelope.origin_station().as_ref() != Some(relay) {
            envelope.set_past_relay(Some(relay));
        }
    }

    /// The first copy came the quickest way. A later one is kept as a spare only if it is known to
    /// be no longer, since then its neighbour cannot be routing through us.
    fn learn_origin(
        &mut self,
        now: Instant,
        origin: &Callsign,
        candidate: Candidate,
        exact: bool,
        novelty: Novelty,
    ) {
        let first = novelty == Novelty::New;
        let spare = novelty == Novelty::Repeat
            && exact
            && self.table.candidates(now, origin).all(|known| candidate.hops <= known.hops);
        if (first || spare) && self.identify(origin) != Some(&candidate.via) {
            self.changed |= self.table.learn(now, origin, candidate, first);
        }
    }

    /// A legacy node would acknowledge a message that it has had as a repeat, and destroy it.
    fn keep_from(&self, heading: &mut Heading, holder: &Callsign) {
        let is_a_risk = self.hops.get(holder).is_some_and(|hop| hop.same_software != Some(true));
        if is_a_risk && *holder != heading.station {
            heading.avoid.insert(holder);
        }
    }

    fn came_back(&mut self, heading: &mut Heading, went_to: PackedCall, hops: Hops) {
        if went_to.is(&heading.station) {
            return;
        }
        let forgot = self.table.forget(&heading.station, |candidate| went_to.is(&candidate.via));
        self.changed |= forgot;
        // A learned route may be found good again. But a static one would loop for ever, and an
        // legacy node on the way would take the message for a repeat and destroy it.
        if !hops.exact || (!forgot && self.hints.iter().any(|hint| went_to.is(&hint.via))) {
            heading.avoid.insert_packed(went_to);
        }
    }

    fn on_flood(
        &mut self,
        now: Instant,
        arrival: &mut Arrival,
        hops_left: u8,
        probe: bool,
        searcher: Option<Callsign>,
    ) {
        let station = arrival.heading.station.clone();
        let distance = self.distance_we_vouch_for(now, &arrival.heading);
        if let Some((searcher, from)) = searcher.zip(arrival.heading.from.clone()) {
            self.table.doubt(now, &station);
            self.searches.note_way_back(&searcher, &station, from);
            let back =
                Heading { travel: Travel::Answer(station.clone()), ..Heading::new(searcher, None) };
            arrival.answer = distance.map(|distance| (back, format!("{station} {distance}")));
        }
        arrival.heading.travel = match distance {
            Some(_) if !probe => Travel::Routed,
            Some(_) => Travel::Flood { hops_left: None, probe },
            None => {
                Travel::Flood { hops_left: hops_left.min(MAX_FLOOD_HOPS).checked_sub(1), probe }
            }
        };
    }

    /// A search ends at the station, at its neighbour, or where our own nodes end. Other learned
    /// routes do not count: one of them failing may be the reason for the search.
    fn distance_we_vouch_for(&self, now: Instant, heading: &Heading) -> Option<u8> {
        if heading.station == self.own {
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
        let words = str::from_utf8(payload).ok().and_then(|text| text.split_once(' '));
        let Some((sought, distance)) = words.and_then(|(call, distance)| {
            call.parse::<Callsign>().ok().zip(distance.parse::<u8>().ok())
        }) else {
            return;
        };
        if let Some((via, hops)) = came.filter(|(via, _)| sought != self.own && *via != sought) {
            let candidate =
                Candidate::new(now, via, distance.saturating_add(hops.count), Source::Search);
            self.changed |= self.table.learn(now, &sought, candidate, true);
        }
        let searcher = arrival.heading.station.clone();
        if searcher == self.own || self.searches.way_back(&searcher, &sought) == Some(&self.own) {
            arrival.heading.station = self.own.clone();
            self.searches.answered(now, &sought);
            self.changed = true;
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
