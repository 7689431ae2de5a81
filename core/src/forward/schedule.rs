//! Which neighbours need attention now. One that cannot take mail waits for whatever it lacks, and
//! costs nothing until that comes.

use alloc::collections::{BTreeMap, BTreeSet};

use crate::api::RadioPort;
use crate::model::{Callsign, Instant};

/// A place among those that wait for a port: whether the neighbour is failing, then its number.
pub(super) type Place = (RadioPort, bool, u64);

#[derive(Default)]
pub(super) struct Schedule {
    ready: BTreeSet<Callsign>,
    resting: BTreeSet<(Instant, Callsign)>,
    rests_until: BTreeMap<Callsign, Instant>,
    /// Those that wait for a port to have airtime, or room for one more call.
    lines: BTreeMap<Place, Callsign>,
    places: BTreeMap<Callsign, BTreeMap<RadioPort, Place>>,
    last_number: u64,
    /// Ports that may have more to give than when they last refused.
    eased: BTreeSet<RadioPort>,
}

impl Schedule {
    pub fn wake(&mut self, peer: Callsign) {
        self.ready.insert(peer);
    }

    pub fn next_ready(&mut self) -> Option<Callsign> {
        self.ready.pop_first()
    }

    pub fn rest(&mut self, peer: &Callsign, until: Instant) {
        if let Some(earlier) = self.rests_until.insert(peer.clone(), until) {
            self.resting.remove(&(earlier, peer.clone()));
        }
        self.resting.insert((until, peer.clone()));
    }

    pub fn tick(&mut self, now: Instant) {
        while self.poll_timeout().is_some_and(|due| due <= now)
            && let Some((_, peer)) = self.resting.pop_first()
        {
            self.rests_until.remove(&peer);
            self.wake(peer);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.resting.first().map(|(due, _)| *due)
    }

    /// Makes `ports` the ones that `peer` waits for. It keeps any place that it had at them.
    pub fn wait_for(&mut self, peer: &Callsign, failing: bool, ports: &[RadioPort]) {
        let mut old = self.places.remove(peer).unwrap_or_default();
        for &port in ports {
            let place = old.remove(&port).unwrap_or_else(|| {
                self.last_number += 1;
                self.lines.insert((port, failing, self.last_number), peer.clone());
                (port, failing, self.last_number)
            });
            self.places.entry(peer.clone()).or_default().insert(port, place);
        }
        old.values().for_each(|place| _ = self.lines.remove(place));
    }

    pub fn ease(&mut self, port: RadioPort) {
        self.eased.extend(self.is_wanted(port).then_some(port));
    }

    pub fn next_eased(&mut self) -> Option<RadioPort> {
        self.eased.pop_first()
    }

    pub fn is_wanted(&self, port: RadioPort) -> bool {
        self.lines.range((port, false, 0)..=(port, true, u64::MAX)).next().is_some()
    }

    pub fn is_in_line(&self, peer: &Callsign) -> bool {
        self.places.contains_key(peer)
    }

    pub fn is_taken(&self, place: Place) -> bool {
        self.lines.contains_key(&place)
    }

    /// The next in the same line as `place`.
    pub fn behind(&self, (port, failing, number): Place) -> Option<(Place, Callsign)> {
        let mut rest = self.lines.range((port, failing, number + 1)..=(port, failing, u64::MAX));
        rest.next().map(|(place, peer)| (*place, peer.clone()))
    }
}
