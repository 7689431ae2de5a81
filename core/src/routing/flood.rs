//! Offering a message to every neighbour that might lead to its station.
//!
//! Legacy nodes find no routes: they flood the mail itself. So mail with no route is flooded to
//! them, and to those of our own nodes that have legacy nodes beyond them.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::time::Duration;

use super::Router;
use super::choice::Basis;
use super::neighbours::{Kind, Software};
use crate::model::{Callsign, Heading, Instant, Travel, earliest};

/// Time for a search to be answered before its mail is flooded. It is also time for a UDP
/// neighbour to show that it is ours.
const UDP_PATIENCE: Duration = Duration::from_secs(2);
const RADIO_PATIENCE: Duration = Duration::from_secs(30);
/// Neighbours of each kind that are considered at a time, so that one which is not ready holds up
/// no other.
const AT_ONCE: usize = 8;

#[derive(Default)]
pub(super) struct Floods {
    /// When each station's mail was found to have no route.
    unrouted_since: BTreeMap<Callsign, Instant>,
    due: BTreeSet<(Instant, Callsign)>,
    /// Neighbours whose searches we have passed on, and who would want to know of legacy nodes.
    searchers: BTreeSet<Callsign>,
    /// When UDP neighbours that were asked for one of those searches count as legacy nodes.
    silence_counts_at: Option<Instant>,
    to_tell: BTreeSet<Callsign>,
}

impl Floods {
    pub fn forget_waits(&mut self) {
        self.unrouted_since.clear();
        self.due.clear();
    }

    pub fn route_found(&mut self, station: &Callsign) {
        self.unrouted_since.remove(station);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.due.first().map(|(at, _)| *at), self.silence_counts_at])
    }
}

impl Router {
    pub(super) fn await_flood(&mut self, now: Instant, station: &Callsign) {
        let since = *self.floods.unrouted_since.entry(station.clone()).or_insert_with(|| {
            self.changes.count_note();
            now
        });
        let due = since + self.patience();
        if due > now {
            self.floods.due.insert((due, station.clone()));
        }
    }

    pub(super) fn may_flood(&self, now: Instant, station: &Callsign) -> bool {
        let since = self.floods.unrouted_since.get(station).copied().unwrap_or(now);
        now.since(since) >= self.patience()
    }

    /// A radio neighbour of unknown kind needs none: the call shows its kind before mail goes.
    fn patience(&self) -> Duration {
        match () {
            () if self.hops.any(|kind| kind.is_ours() && !kind.by_udp) => RADIO_PATIENCE,
            () if self.hops.any(|kind| kind.is_ours() || kind.may_be_mute()) => UDP_PATIENCE,
            () => Duration::ZERO,
        }
    }

    /// Who is next offered mail that we flood for want of a route.
    pub(super) fn next_to_flood(&self, now: Instant, lane: &Heading) -> Vec<Callsign> {
        let ways = self.ways(now, lane);
        // What was sent once to a node that proves to be a legacy one is settled by offering it
        // again: the bearer does not repeat it.
        let wants_it = |kind: Kind, call: &Callsign| {
            (kind.software == Software::Legacy || !lane.sent_once_to.contains(call))
                && ways.iter().all(|way| way.via != call)
        };
        let is_insistent = lane.travel != Travel::Spare;
        self.next_in_turn(now, lane, is_insistent, |it| it.software != Software::Ours, wants_it)
    }

    /// Who is next offered a search, or a flood that we are passing on.
    pub(super) fn next_of_each(&self, now: Instant, lane: &Heading) -> Vec<Callsign> {
        let Travel::ToEach { hops_left, is_search } = lane.travel else { return Vec::new() };
        let is_new = |call: &Callsign| !lane.sent_once_to.contains(call);
        let ways = self.ways(now, lane);
        let station = ways.iter().find(|way| matches!(way.basis, Basis::Direct) && is_new(way.via));
        match station.map(|way| way.via) {
            Some(station) if !is_search && !self.is_failing(station) => [station.clone()].into(),
            _ if hops_left.is_none() => Vec::new(),
            // A neighbour of unknown kind is only asked what it is: see `Router::is_ours`.
            _ => {
                let can_take = |kind: Kind| !is_search || kind.software != Software::Legacy;
                // A node of ours floods its mail only once, and counts on us to reach everyone.
                let is_insistent =
                    is_search || self.came_from(lane).is_some_and(|from| self.is_ours(from));
                let mut next =
                    self.next_in_turn(now, lane, is_insistent, can_take, |_, call| is_new(call));
                // A legacy station cannot be given the search, but a call shows whether it is back,
                // and then the next search can be answered.
                let is_legacy =
                    self.hops.get(&lane.station).is_some_and(|it| it.same_software == Some(false));
                if is_search && is_legacy && self.is_failing(&lane.station) {
                    next.push(lane.station.clone());
                }
                next
            }
        }
    }

    /// A few UDP neighbours, and one radio neighbour, since calls made together would collide.
    /// Unless `is_insistent`, those that have just been given up are left out.
    fn next_in_turn(
        &self,
        now: Instant,
        lane: &Heading,
        is_insistent: bool,
        is_fit: impl Fn(Kind) -> bool,
        wants_it: impl Fn(Kind, &Callsign) -> bool,
    ) -> Vec<Callsign> {
        let came_from = self.came_from(lane);
        let (mut by_udp, mut by_radio) = (Vec::new(), Vec::new());
        for (kind, turns) in self.hops.by_kind().filter(|(kind, _)| is_fit(*kind)) {
            let owed = turns.iter().filter(|(_, call)| {
                came_from != Some(call) && !lane.avoid.contains(call) && wants_it(kind, call)
            });
            let worth_trying = owed.take(AT_ONCE).filter(|(_, call)| {
                is_insistent || kind.may_be_mute() || !self.was_just_given_up(now, call)
            });
            if kind.by_udp { by_udp.extend(worth_trying) } else { by_radio.extend(worth_trying) }
        }
        by_udp.into_iter().chain(by_radio.into_iter().min()).map(|(_, call)| call.clone()).collect()
    }

    fn was_just_given_up(&self, now: Instant, neighbour: &Callsign) -> bool {
        self.is_given_up(neighbour)
            && self.hops.get(neighbour).is_some_and(|hop| hop.health.passed_over(now, 1).is_some())
    }

    /// We could not answer a search that came from `neighbour`.
    pub(super) fn note_searcher(&mut self, now: Instant, neighbour: &Callsign) {
        if self.has_beyond(neighbour, is_or_leads_to_legacy) {
            self.floods.to_tell.insert(neighbour.clone());
        } else if self.hops.contains(neighbour) {
            self.floods.searchers.insert(neighbour.clone());
            if self.has_beyond(neighbour, Kind::may_be_mute) {
                self.floods.silence_counts_at.get_or_insert(now + UDP_PATIENCE);
            }
        }
    }

    /// Says whether floods may have gone to it unacknowledged, before we knew what it was.
    pub(super) fn note_legacy_beyond(&mut self, neighbour: &Callsign) -> bool {
        let Some(hop) = self.hops.get(neighbour).filter(|hop| !hop.leads_to_legacy) else {
            return false;
        };
        let by_udp = hop.kind().by_udp;
        self.hops.update(neighbour, |hop| hop.leads_to_legacy = true);
        self.changes.new_prospect(neighbour);
        self.reconsider_legacy_beyond();
        by_udp
    }

    pub(super) fn reconsider_legacy_beyond(&mut self) {
        self.tell_searchers_of(is_or_leads_to_legacy);
    }

    fn tell_searchers_of(&mut self, test: fn(Kind) -> bool) {
        if self.hops.any(test) {
            let searchers = core::mem::take(&mut self.floods.searchers).into_iter();
            let (told, rest): (BTreeSet<_>, _) =
                searchers.partition(|it| self.has_beyond(it, test));
            self.floods.to_tell.extend(told);
            self.floods.searchers = rest;
        }
    }

    fn has_beyond(&self, searcher: &Callsign, test: fn(Kind) -> bool) -> bool {
        let mut kinds = self.hops.by_kind();
        kinds.any(|(kind, turns)| test(kind) && turns.iter().any(|(_, call)| call != searcher))
    }

    /// A neighbour that is to be told that legacy nodes lie beyond us.
    pub fn poll_legacy_notice(&mut self) -> Option<Heading> {
        let neighbour = self.floods.to_tell.pop_first()?;
        Some(Heading { travel: Travel::Answer(self.own.clone()), ..Heading::new(neighbour, None) })
    }

    pub(super) fn tick_floods(&mut self, now: Instant) {
        while self.floods.due.first().is_some_and(|(at, _)| *at <= now)
            && let Some((_, station)) = self.floods.due.pop_first()
        {
            self.changes.station(&station);
        }
        if self.floods.silence_counts_at.take_if(|at| *at <= now).is_some() {
            self.tell_searchers_of(Kind::may_be_mute);
        }
    }
}

fn is_or_leads_to_legacy(kind: Kind) -> bool {
    matches!(kind.software, Software::Legacy | Software::OursBeforeLegacy)
}
