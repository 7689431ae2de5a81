//! The connection to the server: opening it, registering, checking on it and losing it.

use alloc::format;
use alloc::string::String;
use core::time::Duration;

use super::Agw;
use super::link::Phase;
use crate::api::{Level, PacketNodeStatus};
use crate::bearer::{LinkEnd, RadioOutput};
use crate::model::Instant;
use crate::wire::agw::Control;

const CONNECT_LIMIT: Duration = Duration::from_secs(30);
const REGISTRATION_LIMIT: Duration = Duration::from_secs(10);
/// Some BPQ builds are said to drop a client after 20 s of quiet.
const CHECK_INTERVAL: Duration = Duration::from_secs(15);
const CHECK_LIMIT: Duration = Duration::from_secs(10);
/// Lets the server clear up after the old socket before it meets the new one.
const REOPEN_DELAY: Duration = Duration::from_millis(250);
/// For the last call that Dire Wolf queued before its socket closed.
const LAST_CALL: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Socket {
    Closed { retry_at: Instant },
    Connecting { until: Instant },
    Registering { until: Instant },
    Ready { checked_at: Instant, answered: bool },
    Stopped,
}

impl Socket {
    /// Open, or asked for.
    fn is_wanted(self) -> bool {
        self.is_open() || matches!(self, Self::Connecting { .. })
    }

    pub fn is_open(self) -> bool {
        matches!(self, Self::Registering { .. } | Self::Ready { .. })
    }

    pub fn is_ready(self) -> bool {
        matches!(self, Self::Ready { .. })
    }

    pub fn deadline(self) -> Option<Instant> {
        match self {
            Self::Closed { retry_at } => Some(retry_at),
            Self::Connecting { until } | Self::Registering { until } => Some(until),
            Self::Ready { checked_at, answered: true } => Some(checked_at + CHECK_INTERVAL),
            Self::Ready { checked_at, answered: false } => Some(checked_at + CHECK_LIMIT),
            Self::Stopped => None,
        }
    }
}

/// What is known about the server at the other end of this socket.
#[derive(Debug, Default)]
pub(super) struct Server {
    pub port_count: Option<u8>,
    pub is_dire_wolf: bool,
    monitoring: bool,
}

impl Agw {
    pub fn connected(&mut self, now: Instant) {
        if !matches!(self.socket, Socket::Connecting { .. }) {
            return;
        }
        self.socket = Socket::Registering { until: now + REGISTRATION_LIMIT };
        let us = self.station.callsign.clone();
        for frame in [Control::AskVersion, Control::AskPorts, Control::Register(&us)] {
            self.station.control(&frame);
        }
    }

    pub fn closed(&mut self, now: Instant, cause: String) {
        if self.socket.is_wanted() {
            self.retry_later(now, cause);
        }
    }

    /// Hangs up every link and closes the connection for good.
    pub fn shut_down(&mut self, now: Instant) {
        for link in &mut self.links {
            link.report_down(LinkEnd::Cancelled, &mut self.station);
            link.hang_up(now, &mut self.station);
        }
        if self.socket.is_wanted() {
            self.station.outputs.push_back(RadioOutput::Disconnect);
        }
        self.forget_socket(now, Socket::Stopped);
        self.problem = Some("the node is shutting down".into());
    }

    pub fn status(&self) -> PacketNodeStatus {
        let registered = self.socket.is_ready();
        let problem = || self.problem.clone().unwrap_or_else(|| "connecting".into());
        PacketNodeStatus {
            address: self.address(),
            registered,
            problem: (!registered).then(problem),
        }
    }

    fn connect(&mut self, now: Instant) {
        self.socket = Socket::Connecting { until: now + CONNECT_LIMIT };
        let (host, port) = (self.host.clone(), self.port);
        self.station.outputs.push_back(RadioOutput::Connect { host, port });
    }

    pub(super) fn registration(&mut self, now: Instant, accepted: bool) {
        if !matches!(self.socket, Socket::Registering { .. }) {
            return;
        }
        let us = &self.station.callsign;
        if !accepted {
            return self
                .give_up(now, format!("it refused {us}; another program may have that callsign"));
        }
        self.note(Level::Info, format!("registered as {us}"));
        self.socket = Socket::Ready { checked_at: now, answered: true };
        self.problem = None;
        self.match_monitor();
    }

    /// The server's monitor can only be toggled, so its state is tracked here.
    pub(super) fn match_monitor(&mut self) {
        if self.socket.is_ready() && self.server.monitoring != self.wants_ui {
            self.server.monitoring = self.wants_ui;
            self.station.control(&Control::ToggleRawMonitor);
        }
    }

    pub(super) fn heard_server(&mut self) {
        if let Socket::Ready { answered: answered @ false, .. } = &mut self.socket {
            *answered = true;
            // Not at registration: a server that drops us straight after would be hammered.
            self.reconnect.reset();
        }
    }

    pub(super) fn tick_socket(&mut self, now: Instant) {
        if self.socket.deadline().is_none_or(|at| at > now) {
            return;
        }
        match self.socket {
            Socket::Closed { .. } => self.connect(now),
            Socket::Connecting { .. } => self.give_up(now, "the connection timed out".into()),
            Socket::Registering { .. } => {
                let cause = "it did not answer our registration; \
                             it may not be an AGW port, or may have too many clients";
                self.give_up(now, cause.into());
            }
            Socket::Ready { answered: true, .. } => {
                self.socket = Socket::Ready { checked_at: now, answered: false };
                self.station.control(&Control::AskPorts);
            }
            Socket::Ready { .. } => self.give_up(now, "it stopped answering".into()),
            Socket::Stopped => {}
        }
    }

    /// Dire Wolf 1.6 ignores `d` during a call and stops only when the socket closes. That also
    /// drops every link without telling its peer, so it waits until none is left.
    pub(super) fn silence_abandoned_calls(&mut self, now: Instant) {
        let in_use = self
            .links
            .iter()
            .any(|link| link.is_connected() || matches!(link.phase, Phase::HangingUp { .. }));
        if !self.gate_open && !in_use && self.has_abandoned_call() {
            self.note(Level::Info, "reconnecting, to cancel a call".into());
            self.station.outputs.push_back(RadioOutput::Disconnect);
            self.forget_socket(now, Socket::Closed { retry_at: now + REOPEN_DELAY });
        }
    }

    pub(super) fn give_up(&mut self, now: Instant, cause: String) {
        self.station.outputs.push_back(RadioOutput::Disconnect);
        self.retry_later(now, cause);
    }

    fn retry_later(&mut self, now: Instant, cause: String) {
        if self.problem.as_ref() != Some(&cause) {
            self.note(Level::Warn, format!("{cause}; will keep trying"));
            self.problem = Some(cause);
        }
        let retry_at = now + self.reconnect.next(&mut self.station.rng);
        self.forget_socket(now, Socket::Closed { retry_at });
    }

    fn forget_socket(&mut self, now: Instant, next: Socket) {
        for link in self.links.drain(..) {
            link.report_down(LinkEnd::PacketNodeLost, &mut self.station);
            if let Phase::Calling { until } | Phase::Abandoned { until } = link.phase {
                let until = if self.server.is_dire_wolf { now + LAST_CALL } else { until };
                self.stray_call_until = self.stray_call_until.max(Some(until));
            }
        }
        self.socket = next;
        self.server = Server::default();
        self.unread = Default::default();
        self.ui_frames.clear();
    }

    pub(super) fn address(&self) -> String {
        match self.host.contains(':') && !self.host.starts_with('[') {
            true => format!("[{}]:{}", self.host, self.port),
            false => format!("{}:{}", self.host, self.port),
        }
    }
}
