//! Learned routes: a few candidates for each station.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec::Vec;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::{Callsign, Instant};
use crate::store::{Journal, Key, Kind, RestoreError, Row};

const MAX_STATIONS: usize = 1024;
const MAX_CANDIDATES: usize = 4;
pub(super) const LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);
/// A route that is merely confirmed is written again no more often than this.
const SAVE_INTERVAL: Duration = Duration::from_secs(24 * 3600);
const DOUBTED_FOR: Duration = Duration::from_secs(30 * 60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Source {
    /// Mail from the station came this way.
    Traffic,
    /// The answer to a search came this way.
    Search,
    /// The neighbour listed it in `routes`.
    Gossip,
    /// The neighbour listed it in `peers`.
    Probe,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Candidate {
    pub via: Callsign,
    /// Links from here to the station.
    pub hops: u8,
    /// The relays after `via`, as far as they are known.
    pub beyond: Vec<Callsign>,
    pub source: Source,
    pub learned_at: Instant,
    #[serde(skip)]
    doubted_until: Instant,
}

impl Candidate {
    pub fn new(learned_at: Instant, via: Callsign, hops: u8, source: Source) -> Self {
        Self { via, hops, beyond: Vec::new(), source, learned_at, doubted_until: Instant::ZERO }
    }

    pub fn is_doubted(&self, now: Instant) -> bool {
        now < self.doubted_until
    }
}

#[derive(Default)]
struct Known {
    /// Most recently confirmed first.
    candidates: Vec<Candidate>,
    saved_at: Instant,
}

#[derive(Default)]
pub(super) struct Table {
    stations: BTreeMap<Callsign, Known>,
    /// New ways, as station and neighbour, until the node takes them in the same step.
    pub news: VecDeque<(Callsign, Callsign)>,
    unsaved: BTreeSet<Callsign>,
}

impl Table {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.stations
            .insert(row.name()?, Known { candidates: row.value()?, saved_at: Instant::ZERO });
        Ok(())
    }

    pub fn candidates(
        &self,
        now: Instant,
        station: &Callsign,
    ) -> impl Iterator<Item = &Candidate> + use<'_> {
        let all = self.stations.get(station).into_iter().flat_map(|known| &known.candidates);
        all.filter(move |candidate| now.since(candidate.learned_at) < LIFETIME)
    }

    pub fn stations(&self) -> impl Iterator<Item = &Callsign> {
        self.stations.keys()
    }

    /// Says whether this may change where mail goes. Only a `first_hand` lesson goes ahead of
    /// others that are as short.
    pub fn learn(
        &mut self,
        now: Instant,
        station: &Callsign,
        mut new: Candidate,
        first_hand: bool,
    ) -> bool {
        self.make_room_for(station);
        let known = self.stations.entry(station.clone()).or_default();
        known.candidates.retain(|candidate| now.since(candidate.learned_at) < LIFETIME);
        let index = known.candidates.iter().position(|old| old.via == new.via);
        let old = index.map(|index| known.candidates.remove(index));
        if let Some(old) = old.as_ref().filter(|_| !first_hand) {
            (new.source, new.doubted_until) = (old.source, old.doubted_until);
            new.learned_at = new.learned_at.max(old.learned_at);
        }
        // One message may have taken a detour; only the neighbour's own word lengthens a route.
        if let Some(old) = old
            .as_ref()
            .filter(|old| old.hops <= new.hops && new.beyond.is_empty() && !old.is_doubted(now))
        {
            (new.hops, new.beyond) = (old.hops, old.beyond.clone());
        }
        if old.is_none() {
            self.news.push_back((station.clone(), new.via.clone()));
        }
        let differs = old.as_ref().is_none_or(|old| old.hops != new.hops);
        let promoted = first_hand
            && (index != Some(0)
                || old.is_some_and(|old| old.is_doubted(now) || old.source != new.source));
        if known.candidates.len() == MAX_CANDIDATES {
            let worst =
                (0..).zip(&known.candidates).max_by_key(|(_, it)| (it.is_doubted(now), it.hops));
            known.candidates.remove(worst.map_or(0, |(index, _)| index));
        }
        known
            .candidates
            .insert(if first_hand { 0 } else { index.unwrap_or(known.candidates.len()) }, new);
        if differs || now.since(known.saved_at) > SAVE_INTERVAL {
            self.unsaved.insert(station.clone());
        }
        differs || promoted
    }

    /// Somebody cannot reach the station, and our routes may lead through them.
    pub fn doubt(&mut self, now: Instant, station: &Callsign, chosen: impl Fn(&Candidate) -> bool) {
        let all =
            self.stations.get_mut(station).into_iter().flat_map(|known| &mut known.candidates);
        for candidate in all.filter(|it| chosen(it)) {
            candidate.doubted_until = now + DOUBTED_FOR;
        }
    }

    /// Says whether there were any.
    pub fn forget(&mut self, station: &Callsign, chosen: impl Fn(&Candidate) -> bool) -> bool {
        let forgot = self
            .stations
            .get_mut(station)
            .is_some_and(|known| known.candidates.extract_if(.., |it| chosen(it)).count() > 0);
        if forgot {
            self.unsaved.insert(station.clone());
        }
        forgot
    }

    pub fn save(&mut self, now: Instant, journal: &mut Journal) {
        while let Some(station) = self.unsaved.pop_first() {
            let key = Key::named(Kind::Route, &station);
            match self.stations.get_mut(&station).filter(|known| !known.candidates.is_empty()) {
                Some(known) => {
                    known.saved_at = now;
                    journal.put_unhurried(now, key, &known.candidates);
                }
                None => {
                    self.stations.remove(&station);
                    journal.retract(key);
                }
            }
        }
    }

    fn make_room_for(&mut self, station: &Callsign) {
        if self.stations.len() < MAX_STATIONS || self.stations.contains_key(station) {
            return;
        }
        let newest =
            |known: &Known| known.candidates.iter().map(|candidate| candidate.learned_at).max();
        if let Some(stalest) = self
            .stations
            .iter()
            .min_by_key(|(_, known)| newest(known))
            .map(|(name, _)| name.clone())
        {
            self.stations.remove(&stalest);
            self.unsaved.insert(stalest);
        }
    }
}
