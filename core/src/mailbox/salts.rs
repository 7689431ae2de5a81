//! Choosing salts. A legacy node takes any message with a salt, payload and length that it has
//! seen for a repeat, whoever sent it, so a salt must be new to the whole network.
//!
//! A salt is the time in milliseconds, moved on by an amount that depends on the callsign. Salts
//! that follow the clock are a small step apart, which keeps the compact encoding short.

use super::{Context, Mailbox};
use crate::model::{Callsign, MessageId};

/// Differs from one run to the next, so that a store that was put back, on a clock that was put
/// back too, does not give the same salts again.
const RUN_OFFSETS: u64 = 1 << 14;
/// The same while the clock is behind the last salt, and salts merely count up.
const RUN_JUMPS: u64 = 1 << 24;

/// Up to 37 hours, so that the step between two stations' salts fits in four bytes.
fn station_offset(station: &Callsign) -> i64 {
    i64::from(MessageId::of(None, station.as_str().as_bytes()).bits() >> 1)
}

fn by_the_clock(cx: &Context, station: &Callsign) -> i64 {
    let millis = i64::try_from(cx.clock.wall(cx.now).as_millis()).unwrap_or(0);
    millis.wrapping_add(station_offset(station))
}

impl Mailbox {
    pub(super) fn start_salts(&mut self, cx: &Context, random: u64) {
        let last = self.counters.last_salt;
        if last == 0 {
            return;
        }
        self.run_offset = (random % RUN_OFFSETS) as i64;
        let is_behind =
            last > by_the_clock(cx, &cx.config.callsign).saturating_add(RUN_OFFSETS as i64);
        let jump = if is_behind { (random % RUN_JUMPS) as i64 } else { self.run_offset };
        self.counters.last_salt = last.wrapping_add(jump);
    }

    /// The most that we can have used as `station`, even in runs that a restore has made us forget.
    pub(super) fn latest_possible_salt(&self, cx: &Context, station: &Callsign) -> i64 {
        by_the_clock(cx, station).saturating_add(RUN_OFFSETS as i64).max(self.counters.last_salt)
    }

    /// Takes `count` salts, such that the first gives an id that we do not already use.
    pub(super) fn fresh_salt(
        &mut self,
        cx: &Context,
        payload: &[u8],
        count: u32,
    ) -> (i64, MessageId) {
        let by_the_clock = by_the_clock(cx, &cx.config.callsign).wrapping_add(self.run_offset);
        let mut salt = by_the_clock.max(self.counters.last_salt.wrapping_add(1));
        loop {
            let id = MessageId::of(Some(salt), payload);
            if self.entries.with_id(id).next().is_none() && !self.history.knows(id) {
                self.counters.last_salt = salt.wrapping_add(i64::from(count) - 1);
                self.counters_changed = true;
                return (salt, id);
            }
            salt = salt.wrapping_add(1);
        }
    }
}
