//! Named deadlines, soonest first.

use alloc::collections::{BTreeMap, BTreeSet};

use super::session::SessionId;
use crate::api::ConnectionId;
use crate::model::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    /// The connect timeout, and after that the keep-alive.
    Silence(ConnectionId),
    /// Time to hang up on a client that has a publish unanswered, so that it sends it again.
    Withheld(ConnectionId),
    Will(SessionId),
    Expiry(SessionId),
    Refetch(SessionId),
    /// Time to see who is holding up those that wait for memory.
    Stall,
}

#[derive(Default)]
pub(super) struct Timers {
    by_time: BTreeSet<(Instant, Timer)>,
    by_name: BTreeMap<Timer, Instant>,
}

impl Timers {
    pub fn set(&mut self, timer: Timer, at: Instant) {
        self.clear(timer);
        self.by_name.insert(timer, at);
        self.by_time.insert((at, timer));
    }

    pub fn clear(&mut self, timer: Timer) {
        if let Some(at) = self.by_name.remove(&timer) {
            self.by_time.remove(&(at, timer));
        }
    }

    pub fn is_set(&self, timer: Timer) -> bool {
        self.by_name.contains_key(&timer)
    }

    pub fn next(&self) -> Option<Instant> {
        self.by_time.first().map(|&(at, _)| at)
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<Timer> {
        let &(_, timer) = self.by_time.first().filter(|&&(at, _)| at <= now)?;
        self.clear(timer);
        Some(timer)
    }
}
