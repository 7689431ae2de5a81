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
    Flood,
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

    /// The first way whose neighbour works. If none does, they take turns.
    pub(super) fn best_way<'a>(&'a self, now: Instant, heading: &'a Heading) -> Option<Way<'a>> {
        // A flood visits every neighbour anyway, so it need not wait long for any one.
        let patience = if heading.is_flood() { 1 } else { FAILURES_BEFORE_GIVING_WAY };
        let passed_over = |way: &Way| {
            self.hops.get(way.via).and_then(|hop| hop.health.passed_over(now, patience))
        };
        let mut ways = self.ways(now, heading);
        // Waiting costs no airtime, so a long detour is only for when the short way is given up.
        if let Some(first) = ways.first().copied().filter(|first| !self.is_given_up(first.via)) {
            ways.retain(|way| {
                way.hops()
                    .zip(first.hops())
                    .is_none_or(|(hops, least)| hops <= least.saturating_add(DETOUR))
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
        let usual = hop
            .health
            .usual_outage
            .or_else(|| self.hops.values().filter_map(|hop| hop.health.usual_outage).max());
        hop.health.down_for()
            >= (usual.unwrap_or_default() * 3).clamp(LEAST_PATIENCE, MOST_PATIENCE)
    }

    pub(super) fn ways<'a>(&'a self, now: Instant, heading: &'a Heading) -> Vec<Way<'a>> {
        let station = &heading.station;
        let mut ways = Vec::new();
        let mut add = |basis, vias: &mut dyn Iterator<Item = &'a Callsign>| {
            ways.extend(vias.map(|via| Way { via, basis }))
        };
        match &heading.travel {
            Travel::Routed => {}
            Travel::SourceRoute(relays) => add(
                Basis::SourceRoute,
                &mut relays.first().into_iter().flat_map(|relay| self.direct_or_stand_in(relay)),
            ),
            Travel::Answer(sought) => {
                add(Basis::WayBack, &mut self.searches.way_back(station, sought).into_iter())
            }
            Travel::Flood { hops_left, probe } => {
                // Legacy nodes cannot answer a probe, and would keep it as mail.
                let able = self.hops.iter().filter(|(_, hop)| {
                    hops_left.is_some() && !(*probe && hop.same_software == Some(false))
                });
                add(Basis::Flood, &mut able.map(|(via, _)| via));
            }
        }
        if !heading.is_flood() {
            self.add_usual_ways(now, station, &mut ways);
        }

        let came_from = heading.from.as_ref().map(|from| self.identify(from).unwrap_or(from));
        ways.retain(|way| {
            (self.hops.contains_key(way.via) || self.connected.contains(way.via))
                && !heading.avoid.contains(way.via)
        });
        let back: Vec<Way> =
            ways.extract_if(.., |way| came_from == Some(way.via) && way.via != station).collect();
        // If our only route lies back there, a node of ours will learn from the message's return.
        let runs_our_software =
            |way: &Way| self.hops.get(way.via).is_some_and(|hop| hop.same_software == Some(true));
        ways.extend(
            back.into_iter()
                .filter(|way| matches!(way.basis, Basis::Learned(_)) && runs_our_software(way)),
        );
        ways
    }

    fn add_usual_ways<'a>(&'a self, now: Instant, station: &'a Callsign, ways: &mut Vec<Way<'a>>) {
        let basis = |via: &Callsign| if via == station { Basis::Direct } else { Basis::StandIn };
        ways.extend(self.direct_or_stand_in(station).map(|via| Way { via, basis: basis(via) }));

        let base = station.base().parse::<Callsign>().ok().filter(|base| base != station);
        let names = || [Some(station), base.as_ref()].into_iter().flatten();
        for name in names().map(Some).chain([None]) {
            let hints = self.hints.iter().filter(|hint| hint.destination.as_ref() == name);
            ways.extend(hints.map(|hint| Way {
                via: &hint.via,
                basis: if name.is_some() { Basis::Hint } else { Basis::DefaultHint },
            }));
        }
        // Classic nodes list stations without their SSIDs.
        for name in names().filter(|name| *name == station || station.base() != self.own.base()) {
            let mut learned: Vec<&Candidate> = self
                .table
                .candidates(now, name)
                .filter(|it| name == station || it.source == Source::Gossip)
                .collect();
            learned.sort_by_key(|candidate| (candidate.is_doubted(now), self.cost(candidate)));
            ways.extend(
                learned
                    .into_iter()
                    .map(|candidate| Way { via: &candidate.via, basis: Basis::Learned(candidate) }),
            );
        }
        let callers = self.connected.iter().filter(|caller| self.can_stand_in(caller, station));
        ways.extend(callers.map(|via| Way { via, basis: Basis::StandIn }));
    }

    fn direct_or_stand_in<'a>(
        &'a self,
        station: &'a Callsign,
    ) -> impl Iterator<Item = &'a Callsign> {
        [station]
            .into_iter()
            .chain(self.hops.keys().filter(move |call| self.can_stand_in(call, station)))
    }

    /// Another SSID of our own call is another machine of ours, and no nearer than we are. Nor
    /// does one replace a neighbour that is down: an older node would take the mail for its own.
    fn can_stand_in(&self, call: &Callsign, station: &Callsign) -> bool {
        call != station
            && call.base() == station.base()
            && call.base() != self.own.base()
            && !self.hops.contains_key(station)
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
            (Basis::SourceRoute | Basis::WayBack | Basis::Flood, _) => {
                "the message names its way".into()
            }
        }
    }
}
