//! The frames that a packet node sends for one link, inferred from what it tells us of the link.
//!
//! It takes the usual AX.25 settings for granted. Repeats can be inferred only where the packet
//! node counts the frames that it still holds, or shows the peer's polls.

use core::time::Duration;

use super::account::FRAMES_IN_A_BURST;
use super::link::{Link, Phase};
use super::timing::{KEY_UP, TRIES, Timing};
use super::uplink::Uplink;
use crate::model::Instant;

/// A packet node that will not make a call says so sooner than this.
const FIRST_TRY: Duration = Duration::from_millis(300);
const RETRY_WAIT: Duration = Duration::from_millis(3500);
/// How long an acknowledgement waits for data that could carry it.
const ACK_WAIT: Duration = Duration::from_millis(800);
const IDLE_POLL: Duration = Duration::from_secs(180);
/// Longer than a clear channel takes to acknowledge a burst that has ended.
const OVERDUE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Estimate {
    /// When the packet node next sends a frame unasked: a try of a call, an acknowledgement or
    /// a poll.
    unasked_at: Option<Instant>,
    /// Tries of the call, or polls since the peer was last heard.
    tries: u32,
    frames_to_acknowledge: usize,
    /// The latest writes' lengths, newest first.
    written: [usize; FRAMES_IN_A_BURST],
    /// When the peer was last heard, or a repeat was last counted.
    stirred_at: Instant,
}

impl<Own> Link<Own> {
    pub fn count_call(&mut self, now: Instant) {
        self.estimate = Estimate { unasked_at: Some(now + FIRST_TRY), ..Estimate::default() };
    }

    /// The link has come up, by our answer or by a call that may not have been counted yet.
    pub fn count_connection(&mut self, now: Instant, dialled: bool, uplink: &mut Uplink) {
        if !dialled || self.estimate.tries == 0 {
            self.count(now, 0, uplink);
        }
        if dialled {
            uplink.account.heard(self.ends.port);
        }
        self.estimate = Estimate { unasked_at: Some(now + IDLE_POLL), ..Estimate::default() };
    }

    pub fn count_write(&mut self, now: Instant, bytes: usize, uplink: &mut Uplink) {
        self.estimate.written.rotate_right(1);
        self.estimate.written[0] = bytes;
        self.count_acknowledging(now, bytes, uplink);
    }

    pub fn count_arrival(&mut self, now: Instant, bytes: usize, uplink: &mut Uplink) {
        uplink.account.heard(self.ends.port);
        // Another frame like it may follow, and would share the acknowledgement.
        let next_frame = self.timing(uplink).frame(bytes as u64) - KEY_UP;
        let estimate = &mut self.estimate;
        (estimate.stirred_at, estimate.tries) = (now, 0);
        estimate.unasked_at = Some(now + next_frame + ACK_WAIT);
        estimate.frames_to_acknowledge += 1;
        if estimate.frames_to_acknowledge >= FRAMES_IN_A_BURST {
            self.count_acknowledging(now, 0, uplink);
        }
    }

    /// The peer has missed an acknowledgement, or we have missed its data. Its poll is answered.
    pub fn count_poll(&mut self, now: Instant, uplink: &mut Uplink) {
        uplink.account.heard(self.ends.port);
        self.count_acknowledging(now, 0, uplink);
    }

    /// Call when the packet node has said what it holds. Frames that are overdue cost a poll. It
    /// is as likely that they were lost as that their acknowledgement was, so half are sent again.
    pub fn count_repeats(&mut self, now: Instant, uplink: &mut Uplink) {
        let Some((frames, since)) = self.pacer.held_since() else { return };
        let (timing, written) = (self.timing(uplink), self.estimate.written);
        let held = || written.into_iter().take(frames as usize);
        let burst: Duration = held().map(|bytes| timing.frame(bytes as u64) - KEY_UP).sum();
        if now < since.max(self.estimate.stirred_at) + (burst + OVERDUE) * self.ends.hops() {
            return;
        }
        if since > self.estimate.stirred_at {
            self.estimate.tries = 0;
        }
        self.estimate.stirred_at = now;
        self.estimate.tries += 1;
        self.count(now, 0, uplink);
        if uplink.account.needs_estimates() {
            uplink.charge(self.ends.port, Some(self.id), (burst + KEY_UP) / 2);
        }
    }

    /// Our hang-up, or our answer to the peer's.
    pub fn count_end(&mut self, now: Instant, uplink: &mut Uplink) {
        self.count(now, 0, uplink);
    }

    /// The packet node has used up its tries, or will do so where we cannot follow.
    pub fn count_last_tries(&mut self, uplink: &mut Uplink) {
        let left = TRIES.saturating_sub(core::mem::replace(&mut self.estimate.tries, TRIES));
        if uplink.account.needs_estimates() {
            uplink.charge(self.ends.port, Some(self.id), self.timing(uplink).frame(0) * left);
        }
    }

    pub fn next_count(&self, uplink: &Uplink) -> Option<Instant> {
        let is_sending =
            self.phase.is_connected() || self.is_ringing() && self.estimate.tries < TRIES;
        self.estimate.unasked_at.filter(|_| is_sending && uplink.account.needs_estimates())
    }

    pub fn count_if_due(&mut self, now: Instant, uplink: &mut Uplink) {
        if self.next_count(uplink).is_none_or(|at| now < at) {
            return;
        }
        self.count_acknowledging(now, 0, uplink);
        if self.is_ringing() {
            let wait = self.timing(uplink).frame(0) + RETRY_WAIT * (2 * self.ends.hops() - 1);
            self.estimate.tries += 1;
            self.estimate.unasked_at = Some(now + wait);
        }
    }

    fn is_ringing(&self) -> bool {
        matches!(self.phase, Phase::Calling { .. } | Phase::Abandoned { .. })
    }

    fn count_acknowledging(&mut self, now: Instant, bytes: usize, uplink: &mut Uplink) {
        self.count(now, bytes, uplink);
        self.estimate.frames_to_acknowledge = 0;
        self.estimate.unasked_at = Some(now + IDLE_POLL);
    }

    fn count(&self, now: Instant, bytes: usize, uplink: &mut Uplink) {
        let (port, timing) = (self.ends.port, self.timing(uplink));
        let time = uplink.account.estimated(now, port, timing, bytes);
        uplink.charge(port, Some(self.id), time);
    }

    fn timing(&self, uplink: &Uplink) -> Timing {
        uplink.timing(self.ends.port, self.ends.digipeaters.len())
    }
}
