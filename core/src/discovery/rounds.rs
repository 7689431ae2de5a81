//! Probes or polls: a queue of stations, called one at a time.

use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::records::{Records, Source};
use super::{Common, Output, schedule};
use crate::api::{Level, RadioPort, Refusal, RequestId, Round};
use crate::model::{Callsign, Instant, UnixTime, earliest};
use crate::store::{Journal, Kind};

/// A node that keeps restarting must not keep calling.
const FIRST_SWEEP: Duration = Duration::from_secs(15 * 60);
const LEAST_GAP: Duration = Duration::from_secs(5);
const GAP_SPREAD: Duration = Duration::from_secs(25);
const PROBE_AIRTIME: Duration = Duration::from_secs(8);
const REDIAL_WAIT: Duration = Duration::from_secs(10);
const MAX_REDIALS: u8 = 8;
const PONG_WAIT: Duration = Duration::from_secs(60);
/// Longer than any call and the session after it.
const VISIT_LIMIT: Duration = Duration::from_secs(45 * 60);
const MAX_QUEUED: usize = 512;

#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub station: Callsign,
    pub port: RadioPort,
    pub(super) source: Source,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    Schedule,
    OperatorSweep,
    /// The operator named this station, and waits for the outcome.
    Request(RequestId),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// To be dialled now.
    Due,
    /// It could not be dialled, and will be tried again.
    Postponed,
    UnderWay,
    Pinged,
}

pub(crate) struct Visit {
    pub target: Target,
    pub stage: Stage,
    cause: Cause,
    deadline: Instant,
    redials: u8,
    messages: u64,
}

impl Visit {
    pub fn is_scheduled(&self) -> bool {
        self.cause == Cause::Schedule
    }

    pub fn is_at_node_prompt(&self) -> bool {
        matches!(self.target.source, Source::NodePrompt(_))
    }

    pub fn dialled(&mut self) {
        self.stage = Stage::UnderWay;
    }

    pub fn postpone(&mut self, now: Instant) {
        (self.stage, self.deadline) = (Stage::Postponed, now + REDIAL_WAIT);
    }

    pub fn pinged(&mut self, now: Instant) {
        (self.stage, self.deadline) = (Stage::Pinged, now + PONG_WAIT);
    }

    pub fn collected_one(&mut self) {
        self.messages += 1;
    }
}

pub(super) struct Rounds {
    round: Round,
    pub records: Records,
    pub visit: Option<Visit>,
    queue: VecDeque<(Target, Cause)>,
    /// `None` while there is no schedule.
    sweep_at: Option<Instant>,
    interval: Option<Duration>,
    rest_until: Instant,
}

impl Rounds {
    pub fn new(round: Round) -> Self {
        let records = Records::new(if round == Round::Probe { Kind::Probe } else { Kind::Poll });
        let (visit, queue, sweep_at, interval, rest_until) = Default::default();
        Self { round, records, visit, queue, sweep_at, interval, rest_until }
    }

    pub fn configure(&mut self, cx: &mut Common) {
        let interval = schedule::interval(self.round, &cx.config);
        if core::mem::replace(&mut self.interval, interval) != interval {
            self.sweep_at = interval.map(|_| cx.now + FIRST_SWEEP + cx.rng.up_to(FIRST_SWEEP / 5));
            self.drop_scheduled();
        }
    }

    /// Nothing can be dialled for now. A sweep carries on later, but nobody is kept waiting.
    pub fn interrupt(&mut self, why: &Refusal, cx: &mut Common) {
        if let Some(visit) = self.visit.take() {
            self.queue.push_front((visit.target, visit.cause));
        }
        self.queue.retain(|(_, cause)| {
            if let Cause::Request(id) = cause {
                cx.outputs.push_back(Output::Reply(*id, Err(why.clone())));
            }
            *cause == Cause::Schedule
        });
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let next = match (&self.visit, self.queue.is_empty()) {
            (Some(visit), _) => Some(visit.deadline),
            (None, empty) => (!empty).then_some(self.rest_until),
        };
        earliest([next, self.sweep_at])
    }

    /// Says whether a scheduled sweep begins now.
    pub fn sweep_is_due(&mut self, wall: UnixTime, cx: &mut Common) -> bool {
        let Some(interval) = self.interval.filter(|_| self.sweep_at.is_some_and(|at| at <= cx.now))
        else {
            return false;
        };
        let put_off = schedule::put_off_until(self.round, wall, cx);
        self.sweep_at = put_off.or_else(|| Some(cx.now + interval + cx.rng.up_to(interval / 20)));
        put_off.is_none()
    }

    pub fn sweep(&mut self, now: Instant, targets: Vec<Target>, cause: Cause) {
        // A restart brings the schedule forward, but need not repeat what has just been done.
        let recent = self.interval.filter(|_| cause == Cause::Schedule).unwrap_or_default() / 2;
        if cause == Cause::OperatorSweep {
            self.drop_scheduled();
            self.rest_until = now;
        }
        for target in targets {
            let last_try = self.records.get(&target.station).and_then(|record| record.last_try);
            if last_try.is_none_or(|at| at + recent <= now)
                && self.queue.len() < MAX_QUEUED
                && self.queue.iter().all(|(queued, _)| queued.station != target.station)
            {
                self.queue.push_back((target, cause));
            }
        }
    }

    pub fn request(&mut self, now: Instant, target: Target, id: RequestId) -> Result<(), Refusal> {
        if self.queue.len() >= MAX_QUEUED {
            return Err(Refusal::Full { limit: "the queue of calls", value: MAX_QUEUED as u64 });
        }
        self.queue.push_front((target, Cause::Request(id)));
        self.rest_until = now;
        Ok(())
    }

    /// Drops from a sweep the stations that are no longer wanted in it.
    pub fn keep_only(&mut self, wanted: impl Fn(&Callsign) -> bool) {
        self.queue.retain(|(it, cause)| matches!(cause, Cause::Request(_)) || wanted(&it.station));
    }

    pub fn tick(&mut self, wall: UnixTime, journal: &mut Journal, cx: &mut Common) {
        match self.visit.as_mut().filter(|visit| visit.deadline <= cx.now) {
            Some(visit) if visit.stage == Stage::Postponed && visit.redials < MAX_REDIALS => {
                (visit.stage, visit.deadline) = (Stage::Due, cx.now + VISIT_LIMIT);
                visit.redials += 1;
            }
            Some(visit) => {
                let cause = match visit.stage {
                    Stage::Pinged => "it did not answer a ping",
                    Stage::UnderWay => "the session did not end",
                    Stage::Due | Stage::Postponed => "it could not be dialled",
                };
                self.finish(Err(cause.into()), journal, cx);
            }
            None => {}
        }
        while self.visit.is_none() && self.rest_until <= cx.now && self.begin_next(wall, cx) {}
    }

    pub fn finish(&mut self, outcome: Result<(), String>, journal: &mut Journal, cx: &mut Common) {
        let Some(Visit { target, cause, messages, .. }) = self.visit.take() else { return };
        cx.count(self.round, outcome.is_ok());
        let (now, what) = (cx.now, if self.round == Round::Probe { "probe" } else { "poll" });
        let how = outcome.as_ref().err().map_or("answered", String::as_str);
        cx.note(Level::Info, format_args!("{what} of {}: {how}", target.station));
        let stored = self.records.change(journal, &target.station, |record| {
            (record.source, record.port) = (target.source, Some(target.port));
            record.last_try = Some(now);
            record.messages = record.messages.saturating_add(messages);
            record.failures_in_a_row = record.failures_in_a_row.saturating_add(1);
            if outcome.is_ok() {
                (record.last_success, record.failures_in_a_row) = (Some(now), 0);
                record.successes = record.successes.saturating_add(1);
            }
            record.last_error = outcome.err();
        });
        if let Cause::Request(id) = cause {
            cx.outputs.push_back(Output::Reply(id, stored));
        }
        self.rest_until = now + LEAST_GAP + cx.rng.up_to(GAP_SPREAD);
    }

    /// Says whether the queue had anything in it.
    fn begin_next(&mut self, wall: UnixTime, cx: &mut Common) -> bool {
        let Some((target, cause)) = self.queue.pop_front() else { return false };
        let opted_out = self.records.get(&target.station).is_some_and(|record| record.opt_out);
        let scheduled = cause == Cause::Schedule;
        if opted_out && !matches!(cause, Cause::Request(_)) {
            return true;
        }
        if scheduled && let Some(until) = schedule::put_off_until(self.round, wall, cx) {
            self.queue.push_front((target, cause));
            self.rest_until = until;
        } else if scheduled && self.round == Round::Probe && !cx.pay(PROBE_AIRTIME, true) {
            self.drop_scheduled();
        } else {
            let (stage, deadline) = (Stage::Due, cx.now + VISIT_LIMIT);
            self.visit = Some(Visit { target, stage, cause, deadline, redials: 0, messages: 0 });
        }
        true
    }

    fn drop_scheduled(&mut self) {
        self.queue.retain(|(_, cause)| *cause != Cause::Schedule);
    }
}
