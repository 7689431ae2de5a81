//! When things last happened in a session.

use crate::model::Instant;

pub(super) struct Clocks {
    pub started: Instant,
    /// When the present phase began.
    pub entered: Instant,
    pub heard: Instant,
    pub spoke: Instant,
    /// When a header, payload or answer last went either way.
    pub mail_moved: Instant,
    /// When a payload last moved, or an answer that ended a message. Mere lines do not count.
    pub worked: Instant,
    /// When the peer last began to speak while we owed it nothing.
    pub addressed: Instant,
    /// The session is old, and ends once its window is empty.
    pub retiring: bool,
    pub listening_since: Option<Instant>,
    listened_enough: bool,
    pub nudged: Instant,
    pub muted_since: Option<Instant>,
}

impl Clocks {
    pub fn new(now: Instant) -> Self {
        Self {
            started: now,
            entered: now,
            heard: now,
            spoke: now,
            mail_moved: now,
            worked: now,
            addressed: now,
            retiring: false,
            listening_since: None,
            listened_enough: false,
            nudged: now,
            muted_since: None,
        }
    }

    /// From when the peer counts its wait for our answer.
    pub fn peer_waits_since(&self) -> Instant {
        self.addressed.max(self.spoke)
    }

    /// Whether to hold back our words, given that they `would_interrupt` the peer.
    pub fn keeps_quiet(&mut self, now: Instant, would_interrupt: bool) -> bool {
        if !would_interrupt {
            self.listening_since = None;
            self.listened_enough = false;
        } else if !self.listened_enough {
            self.listening_since.get_or_insert(now);
        }
        self.listening_since.is_some()
    }

    pub fn stop_listening(&mut self) {
        self.listening_since = None;
        self.listened_enough = true;
    }
}
