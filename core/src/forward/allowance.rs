//! Keeps all that we cause to be sent on a port within its airtime limit.

use core::time::Duration;

use super::paths::Outlet;
use super::schedule::PortQueue;
use super::{Context, Forwarder, View};
use crate::api::{Config, RadioPort};
use crate::bearer::PortLoad;
use crate::gate::{AirtimeMeter, airtime_limit};
use crate::radio::Timing;

/// About what a message's header and its answer take on air.
const HEADER_BYTES: u64 = 110;
/// This fraction of the limit is kept for answering other stations, so that a port which is busy
/// with its own mail can still take theirs.
const KEPT_FOR_ANSWERS: u32 = 10;
/// Searches may use this fraction of the limit.
const SEARCH_SHARE: u32 = 10;
/// One list of routes or peers may use this fraction of what is left.
const LIST_SHARE: u32 = 8;
/// About what a callee sends while it takes one full part. With less to spare than that, a session
/// would only use up the airtime on greetings and be cut off again.
const FRAMES_TO_REOPEN: u32 = 32;
/// For so long after we hang up, what is sent may be the end of a session.
const WIND_DOWN: Duration = Duration::from_secs(60);

/// The bytes of routes or peers that a session on `port` may list.
pub(crate) fn longest_list(config: &Config, airtime: &AirtimeMeter, port: RadioPort) -> usize {
    let left = airtime_limit(config, port).saturating_sub(airtime.counted(port));
    Timing::of(config, port, 0).bytes_in(left / LIST_SHARE)
}

/// Which allowance something does not fit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shortage {
    Port,
    Searches,
}

impl Outlet {
    pub(super) fn timing(self, config: &Config) -> Option<Timing> {
        Some(Timing::of(config, self.port?, self.digipeaters))
    }

    /// What a message of `bulk` bytes takes.
    pub(super) fn airtime(self, config: &Config, bulk: u32) -> Duration {
        self.timing(config).map_or(Duration::ZERO, |it| it.mail(u64::from(bulk) + HEADER_BYTES))
    }

    /// What a call may take before any mail has gone; nothing for a bearer that makes none.
    pub(super) fn call_airtime(self, view: &View) -> Duration {
        let timing = self.timing(view.config).filter(|_| view.bearers.makes_calls(self.bearer));
        timing.map_or(Duration::ZERO, |it| it.unanswered_call() + it.hang_up())
    }
}

impl View<'_> {
    pub(super) fn load(&self, port: RadioPort) -> PortLoad {
        self.bearers.calling().map(|bearer| bearer.load(port)).fold(
            PortLoad::default(),
            |sum, it| PortLoad {
                unanswered: sum.unanswered + it.unanswered,
                airtime: sum.airtime + it.airtime,
            },
        )
    }
}

impl Forwarder {
    /// Why a message that takes `mail` cannot go on `port` now, after a call that may take `call`.
    pub(super) fn shortage(
        &self,
        view: &View,
        port: RadioPort,
        (call, mail): (Duration, Duration),
        is_search: bool,
    ) -> Option<Shortage> {
        let limit = airtime_limit(view.config, port);
        let promised = self.mail_promised_on(port).sum::<Duration>() + view.load(port).airtime;
        let (allowance, more) = (limit - limit / KEPT_FOR_ANSWERS, call + mail);
        // Beacons would keep the port from ever being idle.
        let is_idle = promised.is_zero() && is_idle(view.airtime.counted_on_links(port), allowance);
        let fits = view.airtime.counted(port) + promised + more <= allowance;
        if self.is_shut(view, port) || !(fits || is_idle && is_oversized(more, allowance)) {
            return Some(Shortage::Port);
        }
        (is_search && !self.searches_may_use(port, mail, limit / SEARCH_SHARE))
            .then_some(Shortage::Searches)
    }

    fn searches_may_use(&self, port: RadioPort, more: Duration, share: Duration) -> bool {
        let used = self.search_airtime.total(port);
        used + more <= share || is_idle(used, share) && is_oversized(more, share)
    }

    /// Whether a frame that is not mail may go now. It does not get ahead of mail that waits.
    pub fn has_airtime_for_frame(&self, view: &View, port: RadioPort, bytes: usize) -> bool {
        let frame = Timing::of(view.config, port, 0).frame(bytes as u64);
        let is_busy = view.airtime.counted(port) > airtime_limit(view.config, port) / 2;
        let mail_waits = self.schedule.has_anyone_in(port, PortQueue::Working)
            || is_busy && self.schedule.has_anyone_in(port, PortQueue::Failing);
        !mail_waits && self.shortage(view, port, (Duration::ZERO, frame), false).is_none()
    }

    /// Follows each transmission and each new link on `port`. Repeats, and answers to a station
    /// that keeps sending, cannot be known ahead, so the only way to stop them is to hang up.
    pub fn enforce_limit(&mut self, cx: &mut Context, port: RadioPort) {
        self.reopen_if_due(cx, port);
        let limit = airtime_limit(cx.config, port);
        let is_spent = match self.oversized_mail_on(cx.config, port, limit) {
            // It was let go in the knowledge that it would pass the limit, and may need repeats.
            Some(mail) => cx.airtime.counted(port) > limit + mail * 2,
            None => cx.airtime.counted(port) + cx.view().load(port).airtime > limit,
        };
        if is_spent {
            self.shut_at.entry(port).or_insert(cx.now);
        }
        if self.shut_at.contains_key(&port) {
            cx.bearers.calling_mut().for_each(|bearer| bearer.hang_up_on(port));
        }
    }

    /// Whether all that `port` sends now is its packet node's answers to callers, and our hang-ups.
    /// If those counted against the limit, callers could keep the port shut for ever.
    /// Ask before each transmission is charged.
    pub fn turns_callers_away(&mut self, cx: &Context, port: RadioPort) -> bool {
        self.reopen_if_due(cx, port);
        self.shut_at.get(&port).is_some_and(|at| cx.now.since(*at) > WIND_DOWN)
    }

    fn reopen_if_due(&mut self, cx: &Context, port: RadioPort) {
        if !self.is_shut(&cx.view(), port) {
            self.shut_at.remove(&port);
        }
    }

    /// Whether `port` has reached its limit, and has too little back to carry mail.
    fn is_shut(&self, view: &View, port: RadioPort) -> bool {
        self.shut_at.contains_key(&port) && {
            let limit = airtime_limit(view.config, port);
            let wanted = Timing::of(view.config, port, 0).frame(0) * FRAMES_TO_REOPEN;
            view.airtime.counted(port) + wanted.min(limit / 2) > limit
        }
    }

    fn oversized_mail_on(
        &self,
        config: &Config,
        port: RadioPort,
        limit: Duration,
    ) -> Option<Duration> {
        let timing = Timing::of(config, port, 0);
        let call = timing.unanswered_call() + timing.hang_up();
        let largest = self.mail_promised_on(port).max();
        largest.filter(|mail| is_oversized(call + *mail, limit - limit / KEPT_FOR_ANSWERS))
    }

    /// The airtime of each message that is on its way out, or that a call has been made for.
    fn mail_promised_on(&self, port: RadioPort) -> impl Iterator<Item = Duration> {
        let reserved = self.reserved.values().filter(move |(there, _)| *there == port);
        self.loans.airtimes_on(port).chain(reserved.map(|(_, mail)| *mail))
    }
}

fn is_idle(used: Duration, allowance: Duration) -> bool {
    used < allowance / 10
}

/// Such a thing could never go, were it not let through when the port has been nearly idle.
fn is_oversized(airtime: Duration, allowance: Duration) -> bool {
    airtime > allowance * 9 / 10
}
