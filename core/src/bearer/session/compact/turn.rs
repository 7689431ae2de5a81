//! When to speak. Keying up costs as much as 70 bytes at 1200 baud, and the link's own
//! acknowledgement as much again, so whatever can wait does.

use core::time::Duration;

use crate::model::{Instant, earliest};

/// Answers and gossip wait for other traffic until the peer has been quiet for this long.
const RIDE_WAIT: Duration = Duration::from_secs(15);
/// Half of what the peer's patience would be, had it sent nothing since.
const LONGEST_RIDE_WAIT: Duration = Duration::from_secs(90);
/// Mail waits for more mail for as long as the head of another frame would take.
const LINGER_BITS: u64 = 24 * 8;
const MOST_LINGERS: u32 = 6;

pub(super) struct Turn {
    linger: Duration,
    ride_wait: Duration,
    /// When the first and the latest of the unsent messages came.
    mail: Option<(Instant, Instant)>,
    riders_since: Option<Instant>,
    pub is_due: bool,
}

impl Turn {
    /// No wait outlasts the `hold` of an idle link. `frame_gap` is how much further apart frames
    /// come than at 1200 baud.
    pub fn new(baud: u32, hold: Duration, frame_gap: Duration) -> Self {
        Self {
            linger: Duration::from_millis(LINGER_BITS * 1000 / u64::from(baud.max(1))),
            ride_wait: (RIDE_WAIT + frame_gap).min(hold),
            mail: None,
            riders_since: None,
            is_due: false,
        }
    }

    pub fn mail_came(&mut self, now: Instant) {
        self.mail = Some((self.mail.map_or(now, |(first, _)| first), now));
    }

    pub fn rider_came(&mut self, now: Instant) {
        self.riders_since.get_or_insert(now);
    }

    /// Nothing is left to say.
    pub fn end(&mut self) {
        (self.mail, self.riders_since, self.is_due) = (None, None, false);
    }

    /// When it falls due, given when the peer was last `heard`.
    pub fn deadline(&self, heard: Instant) -> Option<Instant> {
        let mail = |(first, last): (Instant, Instant)| {
            (last + self.linger).min(first + self.linger * MOST_LINGERS)
        };
        let riders =
            |since: Instant| (heard.max(since) + self.ride_wait).min(since + LONGEST_RIDE_WAIT);
        earliest([self.mail.map(mail), self.riders_since.map(riders)]).filter(|_| !self.is_due)
    }
}
