//! One call or link, from the dial to the end of its cool-down.

use core::time::Duration;

use bytes::BytesMut;

use crate::model::{Callsign, Instant, earliest};
use crate::radio::links::Listed;
use crate::radio::pacer::{Pacer, Share};
use crate::radio::uplink::Uplink;
use crate::radio::{LinkEnd, LinkId, OnAirFrame, RadioOutput};
use crate::wire::agw::{Control, MAX_PAYLOAD_BYTES, OnAir, Path};

/// One frame in hand. The rest stays in the session, where an urgent line can still overtake it.
const BUFFER_BYTES: usize = MAX_PAYLOAD_BYTES;
/// For a server that never reports how a call ended.
const CALL_LIMIT: Duration = Duration::from_secs(180);
/// How long a modem is taken to go on repeating a call that we gave up.
const ABANDONED_LIMIT: Duration = Duration::from_secs(120);
const DRAIN_LIMIT: Duration = Duration::from_secs(60);
const HANG_UP_LIMIT: Duration = Duration::from_secs(45);
/// BPQ answers our `d` twice within this time, whatever is happening on air.
const ECHO: Duration = Duration::from_secs(2);
/// How long data waits for our own call to land, once the peer's has overtaken it.
const CROSSING_LIMIT: Duration = Duration::from_secs(5);
const COOL_DOWN: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// Dialled, but the call has not been written.
    Queued,
    Calling {
        until: Instant,
    },
    Up,
    /// Hung up by the node, with its last bytes still to go.
    Draining {
        until: Instant,
    },
    /// A call that we gave up, and that the modem may still be repeating.
    Abandoned {
        until: Instant,
    },
    /// Our `d` has not been answered.
    HangingUp {
        until: Instant,
    },
    /// Over, but late frames about it could be taken for a new call's.
    Cooling {
        until: Instant,
    },
    Gone,
}

impl Uplink {
    pub(super) fn control(&mut self, frame: &Control<'_>) {
        self.outputs.push_back(RadioOutput::Control(frame.encode()));
    }
}

pub(super) struct Link {
    pub id: LinkId,
    pub peer: Callsign,
    /// From 0, as on the wire.
    pub port: u8,
    pub phase: Phase,
    pub pacer: Pacer,
    unsent: BytesMut,
    /// On BPQ, a call that lands on a link that has carried data wrecks it.
    pub crossing_until: Option<Instant>,
    /// Until then, a `d` from the server is only the answer to one of ours.
    echo_until: Instant,
}

impl Listed for Link {
    fn new(id: LinkId, port: u8, peer: Callsign) -> Self {
        let (pacer, unsent) = Default::default();
        Self {
            id,
            peer,
            port,
            phase: Phase::Queued,
            pacer,
            unsent,
            crossing_until: None,
            echo_until: Instant::ZERO,
        }
    }

    fn id(&self) -> LinkId {
        self.id
    }

    fn peer(&self) -> &Callsign {
        &self.peer
    }

    fn port(&self) -> u8 {
        self.port
    }

    fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }
}

impl Link {
    pub fn is_dialling(&self) -> bool {
        matches!(self.phase, Phase::Queued | Phase::Calling { .. })
    }

    pub fn is_connected(&self) -> bool {
        matches!(self.phase, Phase::Up | Phase::Draining { .. })
    }

    pub fn room(&self) -> usize {
        if self.phase == Phase::Up { BUFFER_BYTES.saturating_sub(self.unsent.len()) } else { 0 }
    }

    pub fn write(&mut self, bytes: &[u8]) {
        if self.phase == Phase::Up {
            self.unsent.extend_from_slice(bytes);
        }
    }

    pub fn come_up(&mut self, now: Instant, port: u8, dialled: bool, uplink: &mut Uplink) {
        let overtaken = !dialled && matches!(self.phase, Phase::Calling { .. });
        self.crossing_until = overtaken.then(|| now + CROSSING_LIMIT);
        (self.port, self.phase) = (port, Phase::Up);
        (self.pacer, self.unsent) = Default::default();
        // Asked before any data, this reads what earlier sessions left in the count.
        self.pacer.asked(now);
        self.ask(uplink);
        let (link, peer, port) = (self.id, self.peer.clone(), port.saturating_add(1));
        uplink.outputs.push_back(RadioOutput::LinkUp { link, peer, port, dialled });
    }

    /// Tells the node, unless it has hung up or been told.
    pub fn report_down(&self, why: LinkEnd, uplink: &mut Uplink) {
        if self.is_dialling() || self.phase == Phase::Up {
            uplink.outputs.push_back(RadioOutput::LinkDown(self.id, why));
        }
    }

    pub fn drain(&mut self, now: Instant) {
        self.phase = Phase::Draining { until: now + DRAIN_LIMIT };
    }

    pub fn hang_up(&mut self, now: Instant, uplink: &mut Uplink) {
        match self.phase {
            Phase::Queued => self.phase = Phase::Gone,
            Phase::Calling { .. } => {
                self.send_hang_up(now, uplink);
                self.phase = Phase::Abandoned { until: now + ABANDONED_LIMIT };
            }
            Phase::Up | Phase::Draining { .. } => self.send_hang_up(now, uplink),
            _ => {}
        }
    }

    pub fn send_hang_up(&mut self, now: Instant, uplink: &mut Uplink) {
        let frame = Control::HangUp(self.path(&uplink.callsign)).encode();
        uplink.outputs.push_back(RadioOutput::Control(frame));
        self.unsent = BytesMut::new();
        self.echo_until = now + ECHO;
        self.phase = Phase::HangingUp { until: now + HANG_UP_LIMIT };
    }

    pub fn expects_echo(&self, now: Instant) -> bool {
        now < self.echo_until
    }

    /// The server sent `d`.
    pub fn ended(&mut self, now: Instant, retried_out: bool, uplink: &mut Uplink) {
        let echo = self.expects_echo(now);
        if !retried_out {
            self.echo_until = Instant::ZERO;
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
            Phase::Calling { .. } => LinkEnd::NoAnswer,
            _ if retried_out => LinkEnd::RetriedOut,
            _ => LinkEnd::PeerHungUp,
        };
        self.report_down(why, uplink);
        self.unsent = BytesMut::new();
        self.phase = Phase::Cooling { until: now + uplink.rng.stretch(COOL_DOWN) };
    }

    pub fn tick(&mut self, now: Instant, share: Share, gate_open: bool, uplink: &mut Uplink) {
        if self.phase_ends().is_some_and(|at| at <= now) {
            match self.phase {
                Phase::Calling { .. } | Phase::Draining { .. } => {
                    self.report_down(LinkEnd::NoAnswer, uplink);
                    self.hang_up(now, uplink);
                }
                _ => self.phase = Phase::Gone,
            }
        }
        self.crossing_until.take_if(|until| *until <= now);
        let pressed = self.is_pressed();
        if gate_open && self.is_connected() && self.pacer.poll_query(now, share, pressed) {
            self.ask(uplink);
        }
    }

    /// `now` is the latest time seen: a frame that may already go needs no timer.
    pub fn poll_timeout(&self, now: Instant, share: Share, gate_open: bool) -> Option<Instant> {
        if !gate_open || !self.is_connected() {
            return self.phase_ends();
        }
        let next_frame = self.pacer.clock_opens(share).filter(|at| self.has_unsent() && *at > now);
        let query = self.pacer.query_due(share, self.is_pressed());
        earliest([self.phase_ends(), next_frame, query, self.crossing_until])
    }

    pub fn poll_transmit(
        &mut self,
        now: Instant,
        share: Share,
        us: &Callsign,
    ) -> Option<OnAirFrame> {
        let (bytes, payload_len) = if self.phase == Phase::Queued {
            self.phase = Phase::Calling { until: now + CALL_LIMIT };
            (OnAir::Call(self.path(us)).encode(), 0)
        } else if self.has_unsent()
            && self.crossing_until.is_none()
            && self.pacer.may_write(now, share)
        {
            let data = self.unsent.split_to(self.unsent.len().min(MAX_PAYLOAD_BYTES));
            self.pacer.wrote(now, share, data.len());
            (OnAir::Data(self.path(us), &data).encode(), data.len())
        } else {
            return None;
        };
        Some(OnAirFrame {
            bytes,
            port: self.port.saturating_add(1),
            link: Some(self.id),
            payload_len,
        })
    }

    fn phase_ends(&self) -> Option<Instant> {
        match self.phase {
            Phase::Queued | Phase::Up | Phase::Gone => None,
            Phase::Draining { until } => {
                earliest([Some(until), self.pacer.drained_at().filter(|_| !self.has_unsent())])
            }
            Phase::Calling { until }
            | Phase::Abandoned { until }
            | Phase::HangingUp { until }
            | Phase::Cooling { until } => Some(until),
        }
    }

    fn is_pressed(&self) -> bool {
        self.has_unsent() || self.phase != Phase::Up
    }

    fn ask(&self, uplink: &mut Uplink) {
        let frame = Control::AskOutstanding(self.path(&uplink.callsign)).encode();
        uplink.outputs.push_back(RadioOutput::Control(frame));
    }

    fn path<'a>(&'a self, us: &'a Callsign) -> Path<'a> {
        Path { port: self.port, us, peer: &self.peer }
    }
}
