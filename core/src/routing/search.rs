//! When to search for a station. A mistyped callsign on a sensor must not fill the network, so
//! there is one search at a time for each station, each wait is longer than the last, and all
//! searches share one allowance.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use core::time::Duration;

use super::Router;
use super::changes::Changes;
use super::neighbours::Software;
use crate::model::{Callsign, FLOOD_HOPS, Heading, Instant, Travel};

/// From each search to the next, which is also how long its copies live.
const WAIT_MINUTES: [u64; 5] = [10, 40, 160, 480, 720];
/// The first search goes as far as a legacy node's flood; later ones go further.
const LATER_HOPS: u8 = 14;
/// So many searches at once, and then one for each `REFILL`.
const BURST: u32 = 30;
const REFILL: Duration = Duration::from_secs(5 * 60);
const MAX_STATIONS: usize = 1024;
const MAX_WAYS_BACK: usize = 256;
/// Each part of a flooded message asks for an answer, and one will do for them all.
const ANSWER_INTERVAL: Duration = Duration::from_secs(60);
/// Another SSID of our own callsign is probably a slip for ours. This many take about a day.
const SEARCHES_FOR_A_SIBLING: usize = 6;

pub(crate) struct Search {
    /// `None` if there is nobody to ask.
    pub heading: Option<Heading>,
    pub lifetime: Duration,
    /// An earlier search has had its time, and found no way that the mail could take.
    pub follows_another: bool,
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
    /// Newest first.
    ways_back: VecDeque<WayBack>,
}

/// Where the answer to another station's search is to go.
struct WayBack {
    searcher: Callsign,
    sought: Callsign,
    /// Who passed the search to us, or our own callsign if the answer is to end here.
    via: Callsign,
    answered_at: Option<Instant>,
}

impl Searches {
    pub fn want_none(&mut self) {
        self.wanted.clear();
    }

    pub fn want(&mut self, station: &Callsign) {
        self.wanted.insert((self.due(station), station.clone()));
    }

    fn due(&self, station: &Callsign) -> Instant {
        self.records.get(station).map_or(Instant::ZERO, |record| record.next_at)
    }

    /// Whether a sibling has been searched for as often as it will be.
    fn are_spent(&self, sibling: &Callsign) -> bool {
        self.records.get(sibling).is_some_and(|it| it.unanswered > SEARCHES_FOR_A_SIBLING)
    }

    /// There is a new neighbour, so a search may do better.
    pub fn bring_forward(&mut self, changes: &mut Changes) {
        let soon = self.now + REFILL;
        for (station, record) in self.records.iter_mut().filter(|(_, it)| it.next_at > soon) {
            self.wanted.remove(&(record.next_at, station.clone()));
            record.next_at = soon;
            changes.station(station);
        }
    }

    pub fn answered(&mut self, now: Instant, station: &Callsign) {
        if let Some(record) = self.records.get_mut(station).filter(|record| !record.choosy) {
            *record =
                Record { unanswered: 0, next_at: record.next_at.min(now + wait(0)), choosy: false };
        }
    }

    pub fn note_way_back(&mut self, searcher: &Callsign, sought: &Callsign, via: Callsign) {
        let old = self.position(searcher, sought).and_then(|index| self.ways_back.remove(index));
        let answered_at = old.filter(|old| old.via == via).and_then(|old| old.answered_at);
        self.ways_back.truncate(MAX_WAYS_BACK - 1);
        let (searcher, sought) = (searcher.clone(), sought.clone());
        self.ways_back.push_front(WayBack { searcher, sought, via, answered_at });
    }

    /// Whether to answer the search whose way back has just been noted.
    pub fn take_turn_to_answer(&mut self, now: Instant) -> bool {
        let is_due =
            |it: &&mut WayBack| it.answered_at.is_none_or(|at| now.since(at) >= ANSWER_INTERVAL);
        self.ways_back.front_mut().filter(is_due).map(|it| it.answered_at = Some(now)).is_some()
    }

    pub fn way_back(&self, searcher: &Callsign, sought: &Callsign) -> Option<&Callsign> {
        Some(&self.ways_back.get(self.position(searcher, sought)?)?.via)
    }

    fn position(&self, searcher: &Callsign, sought: &Callsign) -> Option<usize> {
        self.ways_back.iter().position(|it| (&it.searcher, &it.sought) == (searcher, sought))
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
    /// Whether any neighbour may be a node of ours.
    pub fn can_search(&self) -> bool {
        self.hops.any(|kind| kind.software != Software::Legacy)
    }

    pub fn needs_search(&self, now: Instant, lane: &Heading) -> bool {
        !lane.goes_to_each()
            && !lane.is_internal()
            && match self.next_hop(now, lane) {
                Some(hop) => self.is_given_up(&hop) && self.hops.len() > 1,
                None => self.hops.len() > 0,
            }
    }

    /// A station whose search is due. Follow with [`Router::begin_search`] if mail still needs it.
    pub fn poll_search(&mut self, now: Instant) -> Option<Callsign> {
        self.searches.now = now;
        loop {
            self.searches.next_due().filter(|due| *due <= now)?;
            let (_, station) = self.searches.wanted.pop_first()?;
            if self.searches.due(&station) <= now {
                return Some(station);
            }
        }
    }

    pub fn begin_search(&mut self, now: Instant, lane: &Heading) -> Search {
        let station = &lane.station;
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
        // This also gives a flood another try at neighbours that were given up.
        self.changes.station(station);

        let is_worth_it = self.can_search() && !self.has_stopped_searching(now, station);
        let heading = is_worth_it.then(|| {
            self.searches.refilled_at = self.searches.refilled_at.max(now) + REFILL;
            let hops_left = Some(if round == 0 { FLOOD_HOPS } else { LATER_HOPS });
            let travel = Travel::ToEach { hops_left, is_search: true };
            Heading { travel, ..Heading::new(station.clone(), None) }
        });
        Search { heading, lifetime, follows_another: round > 0 }
    }

    /// The operator wants the next search for one station, or for all, made now. The allowance
    /// that all searches share still holds.
    pub fn hurry_search(&mut self, now: Instant, only: Option<&Callsign>) {
        let records = self.searches.records.iter_mut();
        for (_, record) in records.filter(|(station, _)| only.is_none_or(|it| it == *station)) {
            record.next_at = record.next_at.min(now);
            record.unanswered = record.unanswered.min(SEARCHES_FOR_A_SIBLING - 1);
        }
        match only {
            Some(station) => self.changes.station(station),
            None => self.changes.everything(),
        }
    }

    /// Whether no more searches will be made for a station, unless the operator asks for one.
    pub fn has_stopped_searching(&self, now: Instant, station: &Callsign) -> bool {
        self.is_unknown_sibling(now, station) && self.searches.are_spent(station)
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
