//! Keeps one link's backlog out of the modem, which can neither push back nor recall a burst.
//!
//! The server's count of outstanding frames (`Y`) sets the pace while it is seen to work. At
//! other times a clock does, which estimates when the modem will be done.

use core::time::Duration;

use crate::model::Instant;
use crate::wire::ax25::FULL_FRAME_BYTES;

const BUSY_POLL: Duration = Duration::from_millis(500);
const SETTLING_POLL: Duration = Duration::from_secs(2);
const REPLY_LIMIT: Duration = Duration::from_secs(3);
/// Longer than a modem goes on retrying without progress before it gives the link up.
const STUCK_AFTER: Duration = Duration::from_secs(45);
/// Writes that may leave the count unmoved before it is doubted.
const BLIND_READINGS: u8 = 4;
/// One frame's share of keying up and waiting for the acknowledgement.
const TURNAROUND: Duration = Duration::from_millis(500);
const FRAME_OVERHEAD_BYTES: u64 = 20;
/// Added to the clock before a hang-up, which would discard whatever is still queued.
const DRAIN_MARGIN: Duration = Duration::from_secs(3);

/// One link's part of a radio port.
#[derive(Clone, Copy, Debug)]
pub(super) struct Share {
    baud: u32,
    links: u32,
}

impl Share {
    pub fn new(baud: u32, links: usize) -> Self {
        Self { baud: baud.max(1), links: links.max(1) as u32 }
    }

    /// Full frames that fit in about 7.5 s, which is how long a stop may take to bite.
    fn window(self) -> u32 {
        (self.baud / 300 / self.links).clamp(1, 8)
    }

    fn time_for(self, payload_bytes: usize) -> Duration {
        let bits = (payload_bytes as u64 + FRAME_OVERHEAD_BYTES) * 8;
        (Duration::from_millis(bits * 1000 / u64::from(self.baud)) + TURNAROUND) * self.links
    }

    fn time_for_frames(self, frames: u32) -> Duration {
        self.time_for(FULL_FRAME_BYTES).saturating_mul(frames)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Count {
    /// Any movement will show that it works.
    #[default]
    Unproven,
    Works,
    /// Only a fall will.
    Stuck,
}

#[derive(Debug, Default)]
pub(super) struct Pacer {
    count: Count,
    /// What Dire Wolf still counts from earlier sessions with this peer.
    base: u32,
    last_reading: Option<u32>,
    blind_readings: u8,
    /// Frames in the modem, by the last reading and the writes since.
    outstanding: u32,
    written_since_asking: u32,
    /// While a query is unanswered: how many frames it is the first to cover.
    asking_about: Option<u32>,
    asked_at: Instant,
    progressed_at: Instant,
    /// When the clock expects the modem to be done.
    busy_until: Instant,
    /// When one frame may go ahead of the clock, to test a count that is in doubt.
    trial_at: Option<Instant>,
}

impl Pacer {
    pub fn may_write(&self, now: Instant, share: Share) -> bool {
        match self.clock_opens(share) {
            Some(at) => at <= now,
            None => self.outstanding < share.window(),
        }
    }

    /// When the next frame may go, if the clock is in charge.
    pub fn clock_opens(&self, share: Share) -> Option<Instant> {
        let lead = Instant::ZERO + share.time_for_frames(share.window() - 1);
        let at = Instant::ZERO + self.busy_until.since(lead);
        (self.count != Count::Works).then(|| self.trial_at.map_or(at, |trial| trial.min(at)))
    }

    pub fn wrote(&mut self, now: Instant, share: Share, payload_bytes: usize) {
        if self.outstanding == 0 {
            self.progressed_at = now;
        }
        self.trial_at = None;
        self.outstanding = self.outstanding.saturating_add(1);
        self.written_since_asking = self.written_since_asking.saturating_add(1);
        self.busy_until = self.busy_until.max(now) + share.time_for(payload_bytes);
    }

    /// While the count works: how many frames the modem holds, and since when none has left.
    pub fn held_since(&self) -> Option<(u32, Instant)> {
        let is_held = self.count == Count::Works && self.outstanding > 0;
        is_held.then_some((self.outstanding, self.progressed_at))
    }

    pub fn busy_until(&self) -> Instant {
        self.busy_until
    }

    /// When all that was written will have arrived; `None` while the count says it has not.
    pub fn drained_at(&self) -> Option<Instant> {
        match self.count {
            Count::Works if self.outstanding > 0 => None,
            Count::Works if self.base == 0 => Some(Instant::ZERO),
            _ if self.busy_until == Instant::ZERO => Some(Instant::ZERO),
            _ => Some(self.busy_until + DRAIN_MARGIN),
        }
    }

    /// When [`Self::poll_query`] next has work. `pressed`: something waits on the answer.
    pub fn query_due(&self, share: Share, pressed: bool) -> Option<Instant> {
        if self.asking_about.is_some() {
            return Some(self.asked_at + REPLY_LIMIT);
        }
        let unseen = self.written_since_asking > 0;
        let watching = self.count == Count::Works && self.outstanding > 0;
        let interval = if pressed || unseen { BUSY_POLL } else { SETTLING_POLL };
        (unseen || watching).then(|| self.asked_at + interval * share.links)
    }

    /// Whether to send a query now.
    pub fn poll_query(&mut self, now: Instant, share: Share, pressed: bool) -> bool {
        let due = |pacer: &Self| pacer.query_due(share, pressed).is_some_and(|at| at <= now);
        if due(self) && self.asking_about.take().is_some() && self.count == Count::Works {
            self.count = Count::Unproven;
        }
        let ask = due(self);
        if ask {
            self.asked(now);
        }
        ask
    }

    pub fn asked(&mut self, now: Instant) {
        self.asking_about = Some(core::mem::take(&mut self.written_since_asking));
        self.asked_at = now;
    }

    pub fn answered(&mut self, now: Instant, share: Share, reading: u32) {
        let Some(newly_covered) = self.asking_about.take() else { return };
        let previous = self.last_reading.replace(reading);
        match previous {
            Some(previous) => self.judge(now, previous, reading, newly_covered),
            None => {
                let ours = self.outstanding.saturating_sub(self.written_since_asking);
                self.base = reading.saturating_sub(ours);
            }
        }
        self.base = self.base.min(reading);
        self.outstanding = (reading - self.base).saturating_add(self.written_since_asking);
        if self.count != Count::Works {
            return;
        }
        if self.blind_readings >= BLIND_READINGS {
            // A very fast link looks the same. One frame with a query straight after it tells
            // the two apart.
            self.count = Count::Unproven;
            self.trial_at = Some(now + BUSY_POLL * share.links);
        } else if self.outstanding > 0 && now.since(self.progressed_at) >= STUCK_AFTER {
            self.count = Count::Stuck;
            self.base = reading;
        } else if previous != Some(reading) {
            let at_most = reading.saturating_add(self.written_since_asking);
            self.busy_until = self.busy_until.min(now + share.time_for_frames(at_most));
        }
    }

    fn judge(&mut self, now: Instant, previous: u32, reading: u32, newly_covered: u32) {
        if reading < previous.saturating_add(newly_covered) {
            self.progressed_at = now;
        }
        if reading == previous {
            self.blind_readings = self.blind_readings.saturating_add((newly_covered > 0).into());
            return;
        }
        self.blind_readings = 0;
        if reading < previous || self.count == Count::Unproven {
            self.count = Count::Works;
        }
    }
}
