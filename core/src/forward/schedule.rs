//! Which neighbours need attention now. One that cannot take mail waits for whatever it lacks, and
//! costs nothing until that comes.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use crate::api::RadioPort;
use crate::model::{Callsign, Instant};

/// Each port has a queue for each kind of neighbour that waits for it, so that those who are short
/// of one thing do not stand in front of those who are short of another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum PortQueue {
    Working,
    Failing,
    /// Those for whom there is nothing but a search.
    Searches,
}

/// A position in one of a port's queues. Lower numbers came first, and none is 0.
pub(super) type Position = (RadioPort, PortQueue, u64);

#[derive(Default)]
pub(super) struct Schedule {
    ready: BTreeSet<Callsign>,
    resting: BTreeSet<(Instant, Callsign)>,
    rests_until: BTreeMap<Callsign, Instant>,
    /// Those that wait for a port to have airtime, or room for one more call.
    queued: BTreeMap<Position, Callsign>,
    positions: BTreeMap<Callsign, Vec<Position>>,
    last_number: u64,
    /// Ports that may have more to give than when they last refused.
    ports_with_room: BTreeSet<RadioPort>,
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

    /// Makes `ports` the ones that `peer` waits for. It keeps any position that it had there.
    pub fn wait_for(&mut self, peer: &Callsign, queue: PortQueue, ports: &[RadioPort]) {
        let mut old = self.positions.remove(peer).unwrap_or_default();
        for &port in ports {
            let kept = old.iter().position(|it| (it.0, it.1) == (port, queue));
            let position = kept.map(|index| old.swap_remove(index)).unwrap_or_else(|| {
                self.last_number += 1;
                (port, queue, self.last_number)
            });
            self.queued.insert(position, peer.clone());
            self.positions.entry(peer.clone()).or_default().push(position);
        }
        old.iter().for_each(|position| _ = self.queued.remove(position));
    }

    pub fn port_has_room(&mut self, port: RadioPort) {
        self.ports_with_room.insert(port);
    }

    pub fn next_port_with_room(&mut self) -> Option<RadioPort> {
        self.ports_with_room.pop_first()
    }

    pub fn has_anyone_in(&self, port: RadioPort, queue: PortQueue) -> bool {
        self.behind((port, queue, 0)).is_some()
    }

    pub fn waits_for_a_port(&self, peer: &Callsign) -> bool {
        self.positions.contains_key(peer)
    }

    pub fn is_still_queued(&self, position: Position) -> bool {
        self.queued.contains_key(&position)
    }

    /// The next in the same queue as `position`.
    pub fn behind(&self, (port, queue, number): Position) -> Option<(Position, Callsign)> {
        let mut rest = self.queued.range((port, queue, number + 1)..=(port, queue, u64::MAX));
        rest.next().map(|(position, peer)| (*position, peer.clone()))
    }
}
