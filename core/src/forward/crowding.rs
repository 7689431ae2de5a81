//! Spaces out the calls on a port whose sessions keep stalling.
//!
//! Stations that cannot hear each other collide, their modems repeat what was lost, and the
//! repeats collide too. That ends only if each station stays off the channel for longer than its
//! repeats take, however many neighbours it has mail for.

use alloc::collections::BTreeMap;
use core::time::Duration;

use crate::api::RadioPort;
use crate::model::Instant;

/// The longest gap between calls, in multiples of what a stalled link may spend on repeats.
const LONGEST_GAP: u32 = 4;
/// Stalls this far apart do not add up.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(3600);

#[derive(Default)]
struct Port {
    /// One more for each stall, and one fewer for each message that is acknowledged.
    stalls: u32,
    last_stall: Instant,
    repeats: Duration,
    next_call_at: Option<Instant>,
}

impl Port {
    /// One stall is no sign of a crowd.
    fn begin_gap(&mut self, now: Instant) {
        if now.since(self.last_stall) > FORGOTTEN_AFTER {
            self.stalls = 0;
        }
        self.next_call_at = (self.stalls > 1).then(|| now + self.repeats * (self.stalls - 1));
    }
}

#[derive(Default)]
pub(super) struct Crowding(BTreeMap<RadioPort, Port>);

impl Crowding {
    /// `repeats` is what the modem may have spent on that link before it was given up.
    pub fn stalled(&mut self, now: Instant, port: RadioPort, repeats: Duration) {
        let port = self.0.entry(port).or_default();
        let earlier = if now.since(port.last_stall) > FORGOTTEN_AFTER { 0 } else { port.stalls };
        (port.stalls, port.last_stall, port.repeats) = (earlier.min(LONGEST_GAP) + 1, now, repeats);
        port.begin_gap(now);
    }

    pub fn carried_mail(&mut self, port: RadioPort) {
        if let Some(port) = self.0.get_mut(&port) {
            port.stalls = port.stalls.saturating_sub(1);
            port.next_call_at.take_if(|_| port.stalls <= 1);
        }
    }

    /// A neighbour whose last attempt failed has been called.
    pub fn retried(&mut self, now: Instant, port: RadioPort) {
        self.0.get_mut(&port).into_iter().for_each(|port| port.begin_gap(now));
    }

    /// When a neighbour whose last attempt failed may be called, if that is not yet.
    pub fn next_retry(&self, port: RadioPort) -> Option<Instant> {
        self.0.get(&port)?.next_call_at
    }

    /// Tells of each port whose gap has ended by `now`.
    pub fn tick(&mut self, now: Instant, mut has_room: impl FnMut(RadioPort)) {
        for (name, port) in &mut self.0 {
            if port.next_call_at.take_if(|at| *at <= now).is_some() {
                has_room(*name);
            }
        }
    }

    pub fn forget(&mut self) {
        self.0.clear();
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.0.values().filter_map(|port| port.next_call_at).min()
    }
}
