//! Time on air over the trailing hour, for each radio port.

use alloc::collections::{BTreeMap, VecDeque};
use core::time::Duration;

use crate::api::RadioPort;
use crate::model::Instant;

pub(super) const HOUR: Duration = Duration::from_secs(3600);
/// Frames this close together share one entry, which bounds a ledger.
const GRAIN: Duration = Duration::from_secs(30);
/// A frame is charged when its modem gets it, and on a busy channel may go on air this much later.
const LATENESS: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Ledgers(BTreeMap<RadioPort, Ledger>);

#[derive(Default)]
struct Ledger {
    /// By when each leaves the trailing hour.
    entries: VecDeque<(Instant, Duration)>,
    total: Duration,
}

impl Ledgers {
    pub fn charge(&mut self, now: Instant, port: RadioPort, time: Duration) {
        let last = self.entries(port).next_back().map(|(leaves, _)| leaves);
        self.add(
            port,
            last.filter(|leaves| *leaves >= now + LATENESS + HOUR).unwrap_or(leaves_at(now)),
            time,
        );
    }

    pub(super) fn add(&mut self, port: RadioPort, leaves: Instant, time: Duration) {
        let ledger = self.0.entry(port).or_default();
        ledger.total += time;
        match ledger.entries.back_mut() {
            Some((last, spent)) if *last >= leaves => *spent += time,
            _ => ledger.entries.push_back((leaves, time)),
        }
    }

    pub fn total(&self, port: RadioPort) -> Duration {
        self.0.get(&port).map_or(Duration::ZERO, |ledger| ledger.total)
    }

    pub(super) fn entries(
        &self,
        port: RadioPort,
    ) -> impl DoubleEndedIterator<Item = (Instant, Duration)> {
        self.0.get(&port).into_iter().flat_map(|ledger| ledger.entries.iter().copied())
    }

    pub(super) fn ports(&self) -> impl Iterator<Item = RadioPort> {
        self.0.keys().copied()
    }

    /// Tells of each port that has had airtime back.
    pub fn tick(&mut self, now: Instant, mut has_room: impl FnMut(RadioPort)) {
        for (port, ledger) in &mut self.0 {
            while let Some((_, spent)) = ledger.entries.pop_front_if(|(leaves, _)| *leaves <= now) {
                ledger.total -= spent;
                has_room(*port);
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.0.values().filter_map(|ledger| Some(ledger.entries.front()?.0)).min()
    }
}

/// When a transmission made `now` has certainly left the trailing hour.
pub(super) fn leaves_at(now: Instant) -> Instant {
    now + LATENESS + HOUR + GRAIN
}
