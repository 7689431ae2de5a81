//! How attempts to reach one neighbour have gone, and when to try again.

use alloc::string::String;
use core::time::Duration;

use crate::model::{Instant, Rng};

#[derive(Default)]
pub(crate) struct Health {
    /// Not to be dialled before this.
    pub retry_at: Option<Instant>,
    pub failures_in_a_row: u32,
    pub last_success: Option<Instant>,
    pub last_failure: Option<(Instant, String)>,
    pub successes: u64,
    pub failures: u64,
}

impl Health {
    pub(super) fn succeeded(&mut self, now: Instant) {
        self.retry_at = None;
        self.failures_in_a_row = 0;
        self.last_success = Some(now);
        self.successes += 1;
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
        self.last_failure = Some((now, cause));
        self.failures += 1;
    }

    pub(super) fn tick(&mut self, now: Instant) {
        self.retry_at.take_if(|at| *at <= now);
    }
}
