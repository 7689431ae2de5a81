//! When to search for a station. A mistyped callsign on a sensor must not fill the network, so
//! there is one search at a time for each station, each wait is longer than the last, and all
//! searches share one allowance.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use core::time::Duration;

use super::Router;
use crate::model::{Callsign, Heading, Instant, Travel};

/// From each search to the next, which is also how long its copies live.
const WAIT_MINUTES: [u64; 5] = [10, 40, 160, 480, 720];
/// The first search goes as far as a legacy node's flood; later ones go further.
const FIRST_HOPS: u8 = 6;
const LATER_HOPS: u8 = 14;
/// So many searches at once, and then one for each `REFILL`.
const BURST: u32 = 30;
const REFILL: Duration = Duration::from_secs(5 * 60);
const MAX_STATIONS: usize = 1024;
const MAX_WAYS_BACK: usize = 256;

pub(crate) struct Search {
    pub station: Callsign,
    pub hops: u8,
    pub lifetime: Duration,
    /// Some neighbour may be a legacy node, which passes on real mail but not probes.
    pub with_mail: bool,
}

#[derive(Clone, Copy, Default)]
struct Record {
    unanswered: usize,
    next_at: Instant,
    /// The mail must avoid some neighbours, so an answer may be of no use to it.
    choosy: bool,
}

#[derive(Default)]
pub(super) struct Searches {
    records: BTreeMap<Callsign, Record>,
    /// Stations whose mail needs a route, and when each may be searched for.
    wanted: BTreeSet<(Instant, Callsign)>,
    /// When the allowance will be whole again.
    refilled_at: Instant,
    now: Instant,
    /// For the searches of others: the searcher, the station sought, and who passed it to us,
    /// or our own callsign if the answer is to end here.
    ways_back: VecDeque<(Callsign, Callsign, Callsign)>,
}

impl Searches {
    pub fn want_none(&mut self) {
        self.wanted.clear();
    }

    /// There is a new neighbour, so a search may now do better.
    pub fn forgive(&mut self) {
        let soon = self.now + REFILL;
        self.records.values_mut().for_each(|record| record.next_at = record.next_at.min(soon));
    }

    pub fn answered(&mut self, now: Instant, station: &Callsign) {
        if let Some(record) = self.records.get_mut(station).filter(|record| !record.choosy) {
            *record =
                Record { unanswered: 0, next_at: record.next_at.min(now + wait(0)), choosy: false };
        }
    }

    pub fn note_way_back(&mut self, searcher: &Callsign, sought: &Callsign, via: Callsign) {
        self.ways_back.truncate(MAX_WAYS_BACK - 1);
        self.ways_back.push_front((searcher.clone(), sought.clone(), via));
    }

    pub fn way_back(&self, searcher: &Callsign, sought: &Callsign) -> Option<&Callsign> {
        self.ways_back
            .iter()
            .find(|(who, what, _)| (who, what) == (searcher, sought))
            .map(|(.., via)| via)
    }

    pub fn tick(&mut self, now: Instant) {
        self.now = now;
    }

    /// A search that is due but has not been taken waits for the gate, not for a timer.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.next_due().filter(|due| *due > self.now)
    }

    fn next_due(&self) -> Option<Instant> {
        let allowed_at =
            self.refilled_at.as_millis().saturating_sub((REFILL * (BURST - 1)).as_millis() as u64);
        self.wanted.first().map(|(due, _)| Instant::from_millis(allowed_at).max(*due))
    }
}

fn wait(unanswered: usize) -> Duration {
    Duration::from_secs(60 * WAIT_MINUTES.get(unanswered).or(WAIT_MINUTES.last()).unwrap_or(&0))
}

impl Router {
    /// The next hop for a lane that has mail. If it has none that works, a search is wanted.
    pub fn steer(&mut self, now: Instant, heading: &Heading) -> Option<Callsign> {
        let next_hop = self.next_hop(now, heading);
        if self.needs_search(heading, next_hop.as_ref()) {
            let due = self
                .searches
                .records
                .get(&heading.station)
                .map_or(Instant::ZERO, |record| record.next_at);
            self.searches.wanted.insert((due, heading.station.clone()));
        }
        next_hop
    }

    pub fn needs_search(&self, heading: &Heading, next_hop: Option<&Callsign>) -> bool {
        matches!(heading.travel, Travel::Routed | Travel::SourceRoute(_))
            && match next_hop {
                Some(hop) => self.is_given_up(hop) && self.hops.keys().any(|other| other != hop),
                None => !self.hops.is_empty(),
            }
    }

    /// A station whose search is due. Follow with [`Router::begin_search`] if mail still needs it.
    pub fn poll_search(&mut self, now: Instant) -> Option<Callsign> {
        self.searches.now = now;
        self.searches.next_due().filter(|due| *due <= now)?;
        self.searches.wanted.pop_first().map(|(_, station)| station)
    }

    pub fn begin_search(&mut self, now: Instant, lane: &Heading) -> Search {
        let station = lane.station.clone();
        let searches = &mut self.searches;
        if searches.records.len() >= MAX_STATIONS {
            searches.records.retain(|_, record| record.next_at > now);
        }
        let record = searches.records.entry(station.clone()).or_default();
        let round = record.unanswered;
        let lifetime = self.rng.stretch(wait(round));
        *record = Record {
            unanswered: round + 1,
            next_at: now + lifetime,
            choosy: !lane.avoid.is_empty(),
        };
        searches.wanted.insert((record.next_at, station.clone()));
        searches.refilled_at = searches.refilled_at.max(now) + REFILL;

        let any = |same_software: Option<bool>| {
            self.hops.values().any(|hop| hop.same_software == same_software)
        };
        // Our own nodes keep a probe for longer than a copy of real mail, so with both kinds of
        // neighbour the two take turns.
        let with_mail =
            (any(Some(false)) || any(None)) && (round.is_multiple_of(2) || !any(Some(true)));
        Search {
            station,
            hops: if round == 0 { FIRST_HOPS } else { LATER_HOPS },
            lifetime,
            with_mail,
        }
    }

    /// The operator wants the next search for one station, or for all, made now. The allowance
    /// that all searches share still holds.
    pub fn hurry_search(&mut self, now: Instant, only: Option<&Callsign>) {
        let records = self.searches.records.iter_mut();
        for (_, record) in records.filter(|(station, _)| only.is_none_or(|it| it == *station)) {
            record.next_at = record.next_at.min(now);
        }
        self.changed = true;
    }

    /// When the next search for a station may begin, if there has been one.
    pub fn next_search(&self, station: &Callsign) -> Option<Instant> {
        self.searches
            .records
            .get(station)
            .filter(|record| record.unanswered > 0)
            .map(|record| record.next_at)
    }
}
