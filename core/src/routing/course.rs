//! What is to be done with a lane of mail.

use alloc::vec::Vec;

use super::Router;
use super::choice::{Basis, Way};
use crate::model::{Callsign, Heading, Instant, Leg, Travel};

/// A legacy node deletes a learned route after this many failures in a row, and floods.
const FAILURES_THAT_LOSE_A_ROUTE: u32 = 3;

pub(crate) enum Course {
    /// Whichever of these neighbours is ready takes the next message. With none, the mail waits.
    Via(Vec<Callsign>),
    /// It is for another name that we answer to.
    DeliverHere,
    /// A flood or a search has nobody left to go to.
    Ended { reached_all: bool },
    /// The neighbours that matter have had these spare copies' mail.
    Needless,
}

impl Router {
    /// The course of a lane that has mail. It holds until [`Router::take_changed`] names the
    /// lane's station.
    pub fn steer(&mut self, now: Instant, lane: &Heading) -> Course {
        let station = &lane.station;
        let vias: Vec<Callsign> =
            self.all_ways(now, lane).iter().map(|it| it.via.clone()).collect();
        vias.iter().for_each(|via| self.changes.note_way(station, via));
        if lane.goes_to_each() {
            self.changes.note_unrouted(station);
        } else if self.lacks_route(now, lane) {
            self.changes.note_unrouted(station);
            self.await_flood(now, station);
        }
        let course = self.course(now, lane);
        if let Course::Via(neighbours) = &course {
            neighbours.iter().for_each(|via| self.changes.note_way(station, via));
            if self.needs_search(now, lane) {
                self.searches.want(station);
            }
        }
        course
    }

    fn course(&self, now: Instant, lane: &Heading) -> Course {
        if lane.goes_to_each() {
            let neighbours = self.next_of_each(now, lane);
            if neighbours.is_empty() {
                return Course::Ended { reached_all: self.all_have_had(lane) };
            }
            return Course::Via(neighbours);
        }
        let is_spare = lane.travel == Travel::Spare;
        let best = self.next_hop(now, lane);
        if is_spare && self.is_needless(now, lane) {
            return Course::Needless;
        }
        // An app here that writes to a former callsign means whichever station has it today.
        let means_another = lane.from.is_none() && self.former.contains(&lane.station);
        if !is_spare && !means_another && self.answers_to(now, &lane.station) {
            return Course::DeliverHere;
        }
        let search_had_its_chance =
            self.lacks_route(now, lane) && self.may_flood(now, &lane.station);
        let mut neighbours = Vec::new();
        if search_had_its_chance && lane.may_be_flooded() && !self.has_turned_back(now, lane) {
            neighbours = self.next_to_flood(now, lane);
        }
        neighbours.extend(best);
        Course::Via(neighbours)
    }

    /// For display: a neighbour that the lane's next message is waiting for.
    pub fn first_of_course(&self, now: Instant, lane: &Heading) -> Option<Callsign> {
        let Course::Via(neighbours) = self.course(now, lane) else { return None };
        neighbours.into_iter().next()
    }

    /// Says why the next message of a lane goes to `neighbour`, one of its course.
    pub fn leg(&self, now: Instant, lane: &Heading, neighbour: &Callsign) -> Leg {
        if lane.goes_to_each() {
            return Leg::Flood;
        }
        match self.ways(now, lane).iter().position(|way| way.via == neighbour) {
            Some(0) => Leg::FirstChoice,
            Some(_) => Leg::Detour,
            None => Leg::Flood,
        }
    }

    /// Whether it has no way but learned ones that a legacy node would have deleted by now.
    fn lacks_route(&self, now: Instant, lane: &Heading) -> bool {
        let is_lost = |way: &Way| {
            let hop = self.hops.get(way.via).filter(|_| matches!(way.basis, Basis::Learned(_)));
            hop.is_some_and(|hop| match hop.kind() {
                kind if kind.is_ours() => self.is_given_up(way.via),
                kind if kind.may_be_mute() => false,
                _ => hop.health.has_failed(FAILURES_THAT_LOSE_A_ROUTE),
            })
        };
        self.ways(now, lane).iter().all(is_lost)
    }

    /// Whether our static route leads to a node that the mail has already left. It is then on a
    /// detour, and a flood would end our custody with nothing but dead ends to go to.
    fn has_turned_back(&self, now: Instant, lane: &Heading) -> bool {
        let is_closed =
            |way: &Way| matches!(way.basis, Basis::Hint) && lane.avoid.contains(way.via);
        lane.travel == Travel::Routed && self.all_ways(now, lane).iter().any(is_closed)
    }

    fn is_needless(&self, now: Instant, spare: &Heading) -> bool {
        let ways = self.all_ways(now, spare);
        match ways.iter().find(|way| self.can_reach(way.via) && !self.leads_back(spare, way)) {
            Some(first) => spare.avoid.contains(first.via) && !self.is_ours(first.via),
            // A relay keeps its copy, as a legacy relay would, for the station may yet call.
            None => spare.from.is_none() && self.all_have_had(spare),
        }
    }

    /// Whether each neighbour has refused this mail, or is a legacy node that has had it.
    pub fn all_have_had(&self, lane: &Heading) -> bool {
        let came_from = self.came_from(lane);
        self.hops.iter().all(|(call, _)| lane.avoid.contains(call) || came_from == Some(call))
    }
}
