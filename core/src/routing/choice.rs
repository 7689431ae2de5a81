//! The ways to a station, best first.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::Router;
use super::table::{Candidate, Source};
use crate::api::RouteCandidate;
use crate::model::{Callsign, Heading, Instant, Travel};

/// One failure may be a collision. After this many, mail tries another way.
pub(super) const FAILURES_BEFORE_GIVING_WAY: u32 = 2;
const LEAST_PATIENCE: Duration = Duration::from_secs(5 * 60);
const MOST_PATIENCE: Duration = Duration::from_secs(3 * 3600);
/// A way that is this many links longer is taken as soon as the best one fails.
const DETOUR: u8 = 1;
/// What one more link is taken to cost. It outweighs any difference between first links.
const COST_PER_HOP: u32 = 20;

#[derive(Clone, Copy)]
pub(super) enum Basis<'a> {
    SourceRoute,
    WayBack,
    Direct,
    StandIn,
    Hint,
    DefaultHint,
    Learned(&'a Candidate),
}

#[derive(Clone, Copy)]
pub(super) struct Way<'a> {
    pub via: &'a Callsign,
    pub basis: Basis<'a>,
}

impl Way<'_> {
    fn hops(&self) -> Option<u8> {
        match self.basis {
            Basis::Direct => Some(1),
            Basis::Learned(route) => Some(route.hops),
            _ => None,
        }
    }
}

impl Router {
    pub fn next_hop(&self, now: Instant, heading: &Heading) -> Option<Callsign> {
        self.best_way(now, heading).map(|way| way.via.clone())
    }

    /// Whether the mail has a way that has not been given up.
    pub fn has_way(&self, now: Instant, heading: &Heading) -> bool {
        self.best_way(now, heading).is_some_and(|way| !self.is_given_up(way.via))
    }

    /// The first way whose neighbour works. If none does, they take turns.
    fn best_way<'a>(&'a self, now: Instant, heading: &'a Heading) -> Option<Way<'a>> {
        let passed_over = |way: &Way| {
            let hop = self.hops.get(way.via)?;
            let has_had_its_turn =
                !hop.kind().may_be_mute() || heading.sent_once_to.contains(way.via);
            hop.health.passed_over(now, FAILURES_BEFORE_GIVING_WAY).filter(|_| has_had_its_turn)
        };
        let mut ways = self.ways(now, heading);
        // Waiting costs no airtime, so a long detour is only for when the short way is given up.
        if let Some(first) = ways.first().copied().filter(|first| !self.is_given_up(first.via)) {
            // A static route has no length, unless the same way has been learned too.
            let least = ways.iter().filter(|way| way.via == first.via).find_map(Way::hops);
            ways.retain(|way| {
                let is_short = |hops| least.is_some_and(|it| hops <= it.saturating_add(DETOUR));
                way.via == first.via
                    || !self.leads_back(heading, way) && way.hops().is_none_or(is_short)
            });
        }
        ways.into_iter().min_by_key(passed_over)
    }

    /// Whether a neighbour has been down for much longer than it, or our other links, usually are.
    pub(super) fn is_given_up(&self, neighbour: &Callsign) -> bool {
        let Some(hop) = self
            .hops
            .get(neighbour)
            .filter(|hop| hop.health.has_failed(FAILURES_BEFORE_GIVING_WAY))
        else {
            return false;
        };
        let usual = hop.health.usual_outage.or(self.hops.longest_usual_outage());
        // If sessions begin and then stall, the channel may be crowded, and a search would add to that.
        hop.health.down_for() >= MOST_PATIENCE
            || hop.health.silent_for() >= (usual.unwrap_or_default() * 3).max(LEAST_PATIENCE)
    }

    /// The ways that this mail may take.
    pub(super) fn ways<'a>(&'a self, now: Instant, heading: &'a Heading) -> Vec<Way<'a>> {
        let mut ways = self.all_ways(now, heading);
        ways.retain(|way| self.can_reach(way.via) && !heading.avoid.contains(way.via));
        if heading.is_internal() {
            // A legacy node would keep it as mail. Only a node of ours can have passed us a search.
            ways.retain(|way| {
                self.hops.get(way.via).is_none_or(|hop| {
                    let may_be_legacy = hop.kind().may_be_mute()
                        && !heading.is_search()
                        && !matches!(way.basis, Basis::WayBack);
                    hop.same_software != Some(false) && !may_be_legacy
                })
            });
        }
        let back: Vec<Way> = ways.extract_if(.., |way| self.leads_back(heading, way)).collect();
        // If our only route lies back there, a node of ours will learn from the message's return.
        ways.extend(back.into_iter().filter(|way| {
            heading.travel == Travel::Retrying
                || (matches!(way.basis, Basis::Learned(_)) && self.is_ours(way.via))
        }));
        ways
    }

    pub(super) fn can_reach(&self, station: &Callsign) -> bool {
        self.hops.contains(station) || self.connected.contains(station)
    }

    pub(super) fn came_from<'a>(&'a self, heading: &'a Heading) -> Option<&'a Callsign> {
        heading.from.as_ref().map(|from| self.identify(from).unwrap_or(from))
    }

    pub(super) fn leads_back(&self, heading: &Heading, way: &Way) -> bool {
        *way.via != heading.station && self.came_from(heading) == Some(way.via)
    }

    /// Every way to the mail's station, even those that are closed to it.
    pub(super) fn all_ways<'a>(&'a self, now: Instant, heading: &'a Heading) -> Vec<Way<'a>> {
        let station = &heading.station;
        let mut ways = Vec::new();
        let mut add = |basis, vias: &mut dyn Iterator<Item = &'a Callsign>| {
            ways.extend(vias.map(|via| Way { via, basis }))
        };
        match &heading.travel {
            Travel::SourceRoute(relays) => add(
                Basis::SourceRoute,
                &mut relays
                    .iter()
                    .take(1)
                    .flat_map(|it| [it].into_iter().chain(self.stand_ins(it))),
            ),
            Travel::Answer(sought) => {
                add(Basis::WayBack, &mut self.searches.way_back(station, sought).into_iter())
            }
            _ => {}
        }
        add(Basis::Direct, &mut [station].into_iter());
        if heading.goes_to_each() {
            return ways;
        }
        add(Basis::StandIn, &mut self.stand_ins(station));

        let base = Some(station.without_ssid()).filter(|base| base != station);
        let hints = |name: Option<Callsign>| self.hints.get(&name).into_iter().flatten();
        add(Basis::Hint, &mut hints(Some(station.clone())));
        add(Basis::Hint, &mut base.iter().flat_map(|base| hints(Some(base.clone()))));
        add(Basis::DefaultHint, &mut hints(None));

        ways.extend(self.learned_ways(now, station, |_| true));
        // Classic nodes list stations without their SSIDs.
        if let Some(base) = base.filter(|base| base.as_str() != self.own.base()) {
            ways.extend(self.learned_ways(now, &base, |route| route.source == Source::Gossip));
        }
        let of_its_base = self.connected.range(station.without_ssid()..);
        let callers = of_its_base.take_while(|caller| caller.base() == station.base());
        let callers = callers.filter(|caller| self.can_stand_in(caller, station));
        ways.extend(callers.map(|via| Way { via, basis: Basis::StandIn }));
        ways
    }

    fn learned_ways(
        &self,
        now: Instant,
        station: &Callsign,
        is_fit: fn(&Candidate) -> bool,
    ) -> Vec<Way<'_>> {
        let mut routes: Vec<_> =
            self.table.candidates(now, station).filter(|it| is_fit(it)).enumerate().collect();
        // Legacy nodes count no links, so through them the way that mail last came is the best.
        let is_latest_by_legacy = |age, route: &Candidate| {
            age == 0 && route.source == Source::Traffic && !self.is_ours(&route.via)
        };
        routes.sort_by_key(|&(age, route)| {
            (route.is_doubted(now), !is_latest_by_legacy(age, route), self.cost(route))
        });
        routes.into_iter().map(|(_, it)| Way { via: &it.via, basis: Basis::Learned(it) }).collect()
    }

    fn stand_ins<'a>(&'a self, station: &'a Callsign) -> impl Iterator<Item = &'a Callsign> {
        self.hops.with_base_of(station).filter(move |call| self.can_stand_in(call, station))
    }

    /// Another SSID of our own call is another machine of ours, and no nearer than we are. Nor
    /// does one replace a neighbour that is down: a classic node would take the mail for its own.
    fn can_stand_in(&self, call: &Callsign, station: &Callsign) -> bool {
        call != station
            && call.base() == station.base()
            && call.base() != self.own.base()
            && !self.hops.contains(station)
    }

    fn cost(&self, candidate: &Candidate) -> u32 {
        let first_link = self
            .hops
            .get(&candidate.via)
            .map_or(0, |hop| u32::from(hop.cost) + hop.health.penalty());
        first_link + COST_PER_HOP * u32::from(candidate.hops)
    }

    pub fn is_working(&self, neighbour: &Callsign) -> bool {
        self.hops
            .get(neighbour)
            .is_none_or(|hop| !hop.health.has_failed(FAILURES_BEFORE_GIVING_WAY))
    }

    /// Every way that mail submitted here could take, in words, with one for each neighbour.
    pub fn explain(&self, now: Instant, station: &Callsign) -> Vec<RouteCandidate> {
        let heading = Heading::new(station.clone(), None);
        let mut candidates: Vec<RouteCandidate> = Vec::new();
        for way @ Way { via, basis } in self.ways(now, &heading) {
            if candidates.iter().all(|earlier| earlier.via != *via) {
                let hops = way.hops();
                let age_seconds = if let Basis::Learned(route) = basis {
                    Some(now.since(route.learned_at).as_secs())
                } else {
                    None
                };
                candidates.push(RouteCandidate {
                    via: via.clone(),
                    why: self.describe(via, basis),
                    hops,
                    age_seconds,
                    working: self.is_working(via),
                });
            }
        }
        candidates
    }

    pub fn learned_stations(&self) -> impl Iterator<Item = &Callsign> {
        self.table.stations()
    }

    fn describe(&self, via: &Callsign, basis: Basis) -> String {
        match (basis, self.hops.get(via)) {
            (Basis::Direct, Some(hop)) if hop.configured => "it is a neighbour".into(),
            (Basis::Direct, Some(_)) => "we have heard its beacon".into(),
            (Basis::Direct, None) => "it has a session open with us".into(),
            (Basis::StandIn, _) => format!("{via} has the same base callsign"),
            (Basis::Hint, _) => "a static route names it".into(),
            (Basis::DefaultHint, _) => "the static route for * covers it".into(),
            (Basis::Learned(route), _) => match route.source {
                Source::Traffic => "its mail came this way".into(),
                Source::Search => "a search found it this way".into(),
                Source::Gossip | Source::Probe => format!("{via} lists it"),
            },
            (Basis::SourceRoute | Basis::WayBack, _) => "the message names its way".into(),
        }
    }
}
