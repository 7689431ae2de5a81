//! Turns the frames that one radio sends for us into time on air.
//!
//! A packet node that shows its own transmissions is believed. For any other, the frames come
//! from `estimate`.

use alloc::vec::Vec;
use core::time::Duration;

use super::timing::{KEY_UP, Timing};
use crate::api::PortName;
use crate::model::Instant;

/// The usual window, after which a modem waits to be acknowledged.
pub(super) const FRAMES_IN_A_BURST: usize = 4;

/// Frames that share one key-up.
struct Burst {
    port: PortName,
    /// A frame that follows by then is part of it.
    open_until: Instant,
    frames: usize,
}

/// For one connection to the packet node.
#[derive(Default)]
pub(super) struct Account {
    bursts: Vec<Burst>,
    is_shown: bool,
    /// Estimated before the packet node was known to show its transmissions.
    paid_ahead: Duration,
}

impl Account {
    pub fn needs_estimates(&self) -> bool {
        !self.is_shown
    }

    /// The time to charge for a frame that we believe to be sent now.
    pub fn estimated(
        &mut self,
        now: Instant,
        port: PortName,
        timing: Timing,
        payload_bytes: usize,
    ) -> Duration {
        if self.is_shown {
            return Duration::ZERO;
        }
        self.bursts.retain(|burst| burst.frames < FRAMES_IN_A_BURST);
        let time = self.add(now, port, timing, payload_bytes);
        self.paid_ahead = self.paid_ahead.saturating_add(time);
        time
    }

    /// The time to charge for a frame that the packet node says that it is sending.
    pub fn shown(
        &mut self,
        now: Instant,
        port: PortName,
        timing: Timing,
        payload_bytes: usize,
    ) -> Duration {
        if !core::mem::replace(&mut self.is_shown, true) {
            self.bursts.clear();
        }
        let time = self.add(now, port, timing, payload_bytes);
        let paid = time.min(self.paid_ahead);
        self.paid_ahead -= paid;
        time - paid
    }

    /// A radio that has heard something has stopped transmitting.
    pub fn heard(&mut self, port: PortName) {
        self.bursts.retain(|burst| burst.port != port);
    }

    fn add(
        &mut self,
        now: Instant,
        port: PortName,
        timing: Timing,
        payload_bytes: usize,
    ) -> Duration {
        self.bursts.retain(|burst| now <= burst.open_until);
        let alone = timing.frame(payload_bytes as u64);
        let Some(burst) = self.bursts.iter_mut().find(|burst| burst.port == port) else {
            self.bursts.push(Burst { port, open_until: now + alone, frames: 1 });
            return alone;
        };
        burst.open_until = burst.open_until.max(now + alone);
        burst.frames += 1;
        alone - KEY_UP
    }
}
