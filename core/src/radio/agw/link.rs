//! One call or link through an AGW server.

use alloc::string::String;
use core::time::Duration;

use bytes::BytesMut;

use super::make::Make;
use crate::model::{Instant, earliest};
use crate::radio::link::Phase;
use crate::radio::pacer::Share;
use crate::radio::uplink::Uplink;
use crate::radio::{LinkEnd, OnAirFrame};
use crate::wire::agw::{Control, OnAir, Path};

/// For a server that never reports how a call ended.
const CALL_LIMIT: Duration = Duration::from_secs(180);
/// How long a modem is taken to go on repeating a call that we gave up.
const ABANDONED_LIMIT: Duration = Duration::from_secs(120);
const HANG_UP_LIMIT: Duration = Duration::from_secs(45);
/// BPQ answers our `d` twice within this time, whatever is happening on air.
const ECHO: Duration = Duration::from_secs(2);
/// How long data waits for our own call to land, once the peer's has overtaken it.
const CROSSING_LIMIT: Duration = Duration::from_secs(5);
/// BPQ reports a refusal as it does no answer, but sooner than it could have run out of tries.
const REFUSAL_LIMIT: Duration = Duration::from_millis(2500);
const COOL_DOWN: Duration = Duration::from_secs(1);

pub(super) type Link = crate::radio::link::Link<AgwLink>;

#[derive(Default)]
pub(super) struct AgwLink {
    /// From 0, as on the wire.
    pub port_byte: u8,
    /// On BPQ, a call that lands on a link that has carried data wrecks it.
    pub crossing_until: Option<Instant>,
    /// Until then, a `d` from the server is only the answer to one of ours.
    echo_until: Instant,
    called_at: Instant,
    /// We chose its port.
    pub is_our_call: bool,
    /// The peer called us, and nothing shows yet that it has heard our answer.
    pub is_unheard: bool,
    /// What the server said while the call was being made.
    pub refusal: Option<String>,
}

impl AgwLink {
    pub fn on(port_byte: u8) -> Self {
        Self { port_byte, ..Self::default() }
    }
}

impl Link {
    pub fn come_up(&mut self, now: Instant, dialled: bool, uplink: &mut Uplink) {
        let overtaken = !dialled && matches!(self.phase, Phase::Calling { .. });
        self.own.crossing_until = overtaken.then(|| now + CROSSING_LIMIT);
        (self.own.is_our_call, self.own.is_unheard) = (dialled, !dialled);
        (self.pacer, self.unsent) = Default::default();
        // Asked before any data, this reads what earlier sessions left in the count.
        self.pacer.asked(now);
        self.ask(uplink);
        self.report_up(now, dialled, uplink);
    }

    pub fn hang_up(&mut self, now: Instant, uplink: &mut Uplink) {
        match self.phase {
            Phase::Queued => self.phase = Phase::Gone,
            Phase::Calling { .. } => {
                self.write_hang_up(now, uplink);
                self.phase = Phase::Abandoned { until: now + ABANDONED_LIMIT * self.ends.hops() };
            }
            Phase::Up | Phase::Draining { .. } => self.send_hang_up(now, uplink),
            _ => {}
        }
    }

    pub fn send_hang_up(&mut self, now: Instant, uplink: &mut Uplink) {
        self.write_hang_up(now, uplink);
        self.count_end(now, uplink);
        self.phase = Phase::HangingUp { until: now + HANG_UP_LIMIT };
    }

    fn write_hang_up(&mut self, now: Instant, uplink: &mut Uplink) {
        uplink.control(Control::HangUp(self.path()).encode());
        self.unsent = BytesMut::new();
        self.own.echo_until = now + ECHO;
    }

    pub fn expects_echo(&self, now: Instant) -> bool {
        now < self.own.echo_until
    }

    /// The server sent `d`.
    pub fn ended(&mut self, now: Instant, retried_out: bool, make: Make, uplink: &mut Uplink) {
        let echo = self.expects_echo(now);
        if !retried_out {
            self.own.echo_until = Instant::ZERO;
        }
        let why = match self.phase {
            Phase::Queued | Phase::Cooling { .. } | Phase::Gone => return,
            Phase::HangingUp { .. } if echo && retried_out => {
                // This is BPQ, which sends what it has queued before it disconnects.
                let clear = self.pacer.busy_until().max(now) + uplink.rng.stretch(ECHO * 2);
                self.phase = Phase::Cooling { until: clear };
                return;
            }
            Phase::HangingUp { .. } => LinkEnd::PeerHungUp,
            _ if echo => return,
            Phase::Calling { .. } => match self.own.refusal.take() {
                Some(words) => LinkEnd::Refused(words),
                None if make == Make::Bpq && now < self.own.called_at + REFUSAL_LIMIT => {
                    LinkEnd::Declined
                }
                None if make == Make::DireWolf && !retried_out => LinkEnd::Declined,
                None => LinkEnd::NoAnswer,
            },
            Phase::Abandoned { .. } => LinkEnd::NoAnswer,
            _ if retried_out => {
                self.count_last_tries(uplink);
                LinkEnd::RetriedOut
            }
            _ => {
                self.count_end(now, uplink);
                LinkEnd::PeerHungUp
            }
        };
        self.report_down(why, uplink);
        self.unsent = BytesMut::new();
        self.phase = Phase::Cooling { until: now + uplink.rng.stretch(COOL_DOWN) };
    }

    pub fn tick(&mut self, now: Instant, share: Share, uplink: &mut Uplink) {
        self.count_if_due(now, uplink);
        if self.phase_ends().is_some_and(|at| at <= now) {
            match self.phase {
                Phase::Calling { .. } | Phase::Draining { .. } => {
                    self.report_down(LinkEnd::NoAnswer, uplink);
                    self.hang_up(now, uplink);
                }
                _ => self.phase = Phase::Gone,
            }
        }
        self.own.crossing_until.take_if(|until| *until <= now);
        let pressed = self.is_pressed();
        if uplink.gate_open
            && self.phase.is_connected()
            && self.pacer.poll_query(now, share, pressed)
        {
            self.ask(uplink);
        }
    }

    /// A frame that may already go needs no timer.
    pub fn poll_timeout(&self, share: Share, uplink: &Uplink) -> Option<Instant> {
        let (now, next) =
            (uplink.ticked_at, earliest([self.phase_ends(), self.next_count(uplink)]));
        if !uplink.gate_open || !self.phase.is_connected() {
            return next;
        }
        let next_frame = self.pacer.clock_opens(share).filter(|at| self.has_unsent() && *at > now);
        let query = self.pacer.query_due(share, self.is_pressed());
        earliest([next, next_frame, query, self.own.crossing_until])
    }

    pub fn poll_transmit(
        &mut self,
        now: Instant,
        share: Share,
        uplink: &mut Uplink,
    ) -> Option<OnAirFrame> {
        let (bytes, payload_len) = if self.phase == Phase::Queued {
            self.phase = Phase::Calling { until: now + CALL_LIMIT * self.ends.hops() };
            (self.own.called_at, self.own.is_our_call) = (now, true);
            (OnAir::Call(self.path(), &self.ends.digipeaters).encode(), 0)
        } else if self.has_unsent()
            && self.own.crossing_until.is_none()
            && self.pacer.may_write(now, share)
        {
            let data = self.unsent.split_to(self.unsent.len().min(self.frame_bytes));
            self.pacer.wrote(now, share, data.len());
            (OnAir::Data(self.path(), &data).encode(), data.len())
        } else {
            return None;
        };
        Some(self.on_air(now, bytes, payload_len, uplink))
    }

    fn is_pressed(&self) -> bool {
        self.has_unsent() || self.phase != Phase::Up
    }

    fn ask(&self, uplink: &mut Uplink) {
        uplink.control(Control::AskOutstanding(self.path()).encode());
    }

    fn path(&self) -> Path<'_> {
        Path { port: self.own.port_byte, us: &self.ends.us, peer: &self.ends.peer }
    }
}
