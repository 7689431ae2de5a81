//! Airtime that discovery has been charged over the trailing hour.

use alloc::collections::VecDeque;
use core::time::Duration;

use crate::model::Instant;

const HOUR: Duration = Duration::from_secs(3600);
/// Charges this close together share one entry, which bounds the ledger.
const GRAIN: Duration = Duration::from_secs(30);

/// Each charge, with the time at which it stops counting.
#[derive(Default)]
pub(super) struct Ledger(VecDeque<(Instant, Duration)>);

impl Ledger {
    pub fn used(&self, now: Instant) -> Duration {
        self.0.iter().filter(|(lapses, _)| *lapses > now).map(|(_, spent)| *spent).sum()
    }

    /// A `limit` of zero is no limit.
    pub fn has_room(&self, now: Instant, limit: Duration, cost: Duration) -> bool {
        limit.is_zero() || self.used(now) + cost <= limit
    }

    pub fn charge(&mut self, now: Instant, cost: Duration) {
        self.0.retain(|(lapses, _)| *lapses > now);
        match self.0.back_mut() {
            Some((lapses, spent)) if *lapses >= now + HOUR => *spent += cost,
            _ => self.0.push_back((now + HOUR + GRAIN, cost)),
        }
    }
}
