//! How attempts to reach one neighbour have gone, and when to try again.

use alloc::string::String;
use core::time::Duration;

use crate::model::{Instant, Rng};

/// A failing neighbour gives way to others for this long, and is then given another chance.
const PASSED_OVER_FOR: Duration = Duration::from_secs(15 * 60);
/// Everyone who was waiting hears the same beacon, and must not call at the same moment.
const LONGEST_WAIT_ONCE_HEARD: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(crate) struct Health {
    /// Not to be dialled before this.
    pub retry_at: Option<Instant>,
    pub failures_in_a_row: u32,
    pub last_success: Option<Instant>,
    pub last_failure: Option<(Instant, String)>,
    pub successes: u64,
    pub failures: u64,
    pub forwarded_bytes: u64,
    heard_since_failing: bool,
    /// When the present run of failures began.
    down_since: Option<Instant>,
    /// When it last took part in a session that then failed.
    pub(super) last_seen_running: Instant,
    /// The longest of its recent outages, if it has come back from any.
    pub(super) usual_outage: Option<Duration>,
    /// A running share of failures, from 0 to 255.
    unreliability: u8,
}

impl Health {
    pub(super) fn succeeded(&mut self, now: Instant) {
        self.came_back();
        self.retry_at = None;
        self.failures_in_a_row = 0;
        self.last_success = Some(now);
        self.successes += 1;
        self.unreliability -= self.unreliability.div_ceil(8);
    }

    pub(super) fn failed(
        &mut self,
        now: Instant,
        cause: String,
        least_wait: Duration,
        rng: &mut Rng,
    ) {
        let wait = Duration::from_secs(match self.failures_in_a_row {
            0..3 => 10,
            3..6 => 30,
            6..9 => 60,
            _ => 300,
        });
        self.retry_at = Some(now + rng.stretch(wait.max(least_wait)));
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        // After a long gap we do not know that it was down all along. Calls are further apart
        // after a session that stalled.
        let is_long_ago = |at: Instant| {
            now.since(at) > PASSED_OVER_FOR * if at == self.last_seen_running { 3 } else { 1 }
        };
        if self.last_failure.as_ref().is_some_and(|(at, _)| is_long_ago(*at)) {
            self.down_since = None;
        }
        self.down_since.get_or_insert(now);
        self.last_failure = Some((now, cause));
        self.failures += 1;
        self.heard_since_failing = false;
        self.unreliability += (u8::MAX - self.unreliability) / 8;
    }

    pub(super) fn heard(&mut self, now: Instant, rng: &mut Rng) {
        if !core::mem::replace(&mut self.heard_since_failing, true) {
            self.retry_at =
                self.retry_at.map(|at| at.min(now + rng.up_to(LONGEST_WAIT_ONCE_HEARD)));
        }
    }

    fn came_back(&mut self) {
        let outage = self.down_for();
        if self.down_since.take().is_some() && self.failures_in_a_row > 2 {
            self.usual_outage = Some(outage.max(self.usual_outage.unwrap_or_default() * 7 / 8));
        }
    }

    /// How long it has been seen to fail without a break.
    pub(super) fn down_for(&self) -> Duration {
        self.down_since
            .zip(self.last_failure.as_ref())
            .map_or(Duration::ZERO, |(since, (last, _))| last.since(since))
    }

    /// The part of that since it was last seen running.
    pub(super) fn silent_for(&self) -> Duration {
        let last_failure = self.last_failure.as_ref().map_or(Instant::ZERO, |(at, _)| *at);
        self.down_for().min(last_failure.since(self.last_seen_running))
    }

    /// Whether its last `count` attempts have failed, with no sign of life since.
    pub fn has_failed(&self, count: u32) -> bool {
        self.failures_in_a_row >= count && !self.heard_since_failing
    }

    /// When it last failed, if it is to be passed over for having failed `count` times.
    pub(super) fn passed_over(&self, now: Instant, count: u32) -> Option<Instant> {
        let (at, _) = self.last_failure.as_ref()?;
        (self.has_failed(count) && now.since(*at) < PASSED_OVER_FOR).then_some(*at)
    }

    /// From 0 to 15, in the units of link cost.
    pub(super) fn penalty(&self) -> u32 {
        u32::from(self.unreliability / 16)
    }
}
