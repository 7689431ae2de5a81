//! Things that are going to happen, in order.

use std::collections::BTreeMap;
use std::time::Duration;

pub struct Timeline<T> {
    /// The counter keeps things that are due together in the order they were added.
    due: BTreeMap<(Duration, u64), T>,
    added: u64,
}

impl<T> Default for Timeline<T> {
    fn default() -> Self {
        Self { due: BTreeMap::new(), added: 0 }
    }
}

impl<T> Timeline<T> {
    pub fn add(&mut self, at: Duration, thing: T) {
        self.added += 1;
        self.due.insert((at, self.added), thing);
    }

    pub fn next_at(&self) -> Option<Duration> {
        self.due.keys().next().map(|(at, _)| *at)
    }

    pub fn pop_due(&mut self, now: Duration) -> Option<T> {
        self.next_at().filter(|at| *at <= now)?;
        self.due.pop_first().map(|(_, thing)| thing)
    }
}
