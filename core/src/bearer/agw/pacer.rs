//! Decides when the modem may have another frame.
//!
//! A modem takes all that it is given and cannot be made to forget it, so the backlog has to stay
//! with us. Its count of unacknowledged frames (`Y`) is the guide, but only a hint: it can carry
//! leftovers from an earlier session, stick, always read zero, or not come at all.

use core::time::Duration;

use crate::model::{Instant, earliest};

/// One burst of a usual AX.25 window. Fewer would waste key-ups; more would prolong a stop.
const FRAMES_IN_MODEM: u32 = 4;
const QUERY_INTERVAL: Duration = Duration::from_millis(500);
const QUERY_TIMEOUT: Duration = Duration::from_secs(3);
/// The first frame waits no longer than this to learn the leftover count.
const BASE_WAIT: Duration = Duration::from_millis(500);
const MISSES_BEFORE_GIVING_UP: u8 = 2;
/// Longer than a modem retries before it drops the link.
const STUCK_AFTER: Duration = Duration::from_secs(60);
const FRAME_OVERHEAD_BYTES: u64 = 22;
/// A frame's share of key-ups and acknowledgements.
const TURNAROUND_SHARE: Duration = Duration::from_millis(150);

pub(super) struct Pacer {
    baud: u64,
    /// Frames that the count includes but that are not this session's.
    base: Option<u32>,
    base_deadline: Option<Instant>,
    held_until: Option<Instant>,
    /// The last count less the base, plus what we have written since asking.
    outstanding: u32,
    /// When we asked, and how many frames we have written since.
    query: Option<(Instant, u32)>,
    next_query: Instant,
    misses: u8,
    /// The count has been seen to follow our frames.
    proven: bool,
    last_fall: Instant,
    /// When all that we wrote would be through on a clean channel: the guide when the count is none.
    clear_at: Instant,
}

impl Pacer {
    pub fn new(now: Instant, baud: u32) -> Self {
        Self {
            baud: baud.max(1).into(),
            base: None,
            base_deadline: Some(now + BASE_WAIT),
            held_until: None,
            outstanding: 0,
            query: None,
            next_query: now,
            misses: 0,
            proven: false,
            last_fall: now,
            clear_at: now,
        }
    }

    pub fn hold_until(&mut self, until: Option<Instant>) {
        self.held_until = until;
    }

    pub fn may_write(&self, now: Instant) -> bool {
        let counted = self.is_unanswered() || self.outstanding < FRAMES_IN_MODEM;
        self.held_until.is_none()
            && self.base_deadline.is_none()
            && counted
            && (self.is_trusted() || self.room_at() <= now)
    }

    pub fn is_drained(&self, now: Instant) -> bool {
        (self.is_unanswered() || self.outstanding == 0)
            && (self.is_trusted() || self.clear_at <= now)
    }

    pub fn wrote(&mut self, now: Instant, len: usize) {
        if self.outstanding == 0 {
            self.last_fall = now;
        }
        self.outstanding = self.outstanding.saturating_add(1);
        self.query.iter_mut().for_each(|(_, since)| *since += 1);
        self.clear_at = self.clear_at.max(now) + self.frame_time(len);
    }

    /// When to ask for the count. `waiting` says that something depends on the answer.
    pub fn query_due(&self, waiting: bool) -> Option<Instant> {
        let useful =
            self.base_deadline.is_some() || (self.outstanding > 0 && (waiting || !self.proven));
        (useful && self.query.is_none() && !self.is_unanswered()).then_some(self.next_query)
    }

    pub fn asked(&mut self, now: Instant) {
        self.query = Some((now, 0));
        self.next_query = now + QUERY_INTERVAL;
    }

    pub fn counted(&mut self, now: Instant, count: u32) {
        self.misses = 0;
        let Some((_, written_since)) = self.query.take() else { return };
        // A count that comes too late to be the first already includes frames of ours.
        let leftovers = count.saturating_sub(self.outstanding.saturating_sub(written_since));
        let base = self.base.map_or(leftovers, |base| base.min(count));
        let outstanding = (count - base).saturating_add(written_since);
        self.proven |= count > base;
        if outstanding < self.outstanding {
            self.last_fall = now;
        }
        (self.base, self.base_deadline, self.outstanding) = (Some(base), None, outstanding);
        if now.since(self.last_fall) > STUCK_AFTER && count > base {
            (self.base, self.outstanding, self.proven) = (Some(count), written_since, false);
        }
        if self.is_trusted() && self.outstanding == 0 {
            self.clear_at = now;
        }
    }

    pub fn tick(&mut self, now: Instant) {
        self.held_until.take_if(|until| *until <= now);
        self.base_deadline.take_if(|deadline| *deadline <= now);
        if self.query.take_if(|(asked, _)| *asked + QUERY_TIMEOUT <= now).is_some() {
            self.misses += 1;
        }
    }

    /// The next moment after `now` at which an answer of this pacer's may change by itself.
    pub fn poll_timeout(&self, now: Instant, waiting: bool) -> Option<Instant> {
        let by_clock = [self.room_at(), self.clear_at]
            .into_iter()
            .find(|at| *at > now)
            .filter(|_| waiting && !self.is_trusted());
        earliest([
            self.held_until,
            self.base_deadline,
            self.query.map(|(asked, _)| asked + QUERY_TIMEOUT),
            by_clock,
        ])
    }

    fn is_unanswered(&self) -> bool {
        self.misses >= MISSES_BEFORE_GIVING_UP
    }

    fn is_trusted(&self) -> bool {
        self.proven && !self.is_unanswered()
    }

    fn room_at(&self) -> Instant {
        let allowance = self.frame_time(super::MAX_FRAME_BYTES) * (FRAMES_IN_MODEM - 1);
        Instant::from_millis(self.clear_at.as_millis().saturating_sub(allowance.as_millis() as u64))
    }

    fn frame_time(&self, len: usize) -> Duration {
        Duration::from_millis((len as u64 + FRAME_OVERHEAD_BYTES) * 8000 / self.baud)
            + TURNAROUND_SHARE
    }
}
