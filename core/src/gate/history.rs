//! A radio port's time on air over the last day, for drawing.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::time::Duration;

use crate::model::Instant;

const STEP_MILLIS: u64 = 5 * 60 * 1000;
const STEPS_PER_HOUR: u64 = 12;
const STEPS: u64 = 24 * STEPS_PER_HOUR;

/// Time on air, by the number of each step that had any. It needs no timer.
#[derive(Default)]
pub(super) struct History(VecDeque<(u64, Duration)>);

impl History {
    pub fn charge(&mut self, now: Instant, cost: Duration) {
        let step = now.as_millis() / STEP_MILLIS;
        match self.0.back_mut() {
            Some((last, spent)) if *last == step => *spent += cost,
            _ => self.0.push_back((step, cost)),
        }
        while self.0.pop_front_if(|(old, _)| *old + STEPS + STEPS_PER_HOUR < step).is_some() {}
    }

    /// The seconds used in the hour up to each step, oldest first.
    pub fn trailing_hours(&self, now: Instant) -> Vec<u64> {
        let hour_to = |end: u64| {
            let steps = self.0.iter().filter(|(step, _)| *step <= end);
            let steps = steps.filter(|(step, _)| end < step + STEPS_PER_HOUR);
            steps.map(|(_, spent)| *spent).sum::<Duration>().as_secs()
        };
        let last = now.as_millis() / STEP_MILLIS;
        (0..STEPS).rev().map(|ago| last.checked_sub(ago).map_or(0, hour_to)).collect()
    }
}
