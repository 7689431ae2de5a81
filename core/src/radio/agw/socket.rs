//! The connection to the server: opening it, registering, checking on it and losing it.

use alloc::format;
use alloc::string::String;
use core::time::Duration;

use super::Agw;
use super::link::Phase;
use crate::api::PacketNodeStatus;
use crate::model::Instant;
use crate::radio::LinkEnd;
use crate::radio::uplink::Due;
use crate::wire::agw::Control;

/// For the last call that Dire Wolf queued before its socket closed.
const LAST_CALL: Duration = Duration::from_secs(2);

/// What is known about the server at the other end of this socket.
#[derive(Debug, Default)]
pub(super) struct Server {
    pub port_count: Option<u8>,
    pub is_dire_wolf: bool,
    monitoring: bool,
}

impl Agw {
    pub fn connected(&mut self, now: Instant) {
        if !self.uplink.connected(now) {
            return;
        }
        let us = self.uplink.callsign.clone();
        for frame in [Control::AskVersion, Control::AskPorts, Control::Register(&us)] {
            self.uplink.control(&frame);
        }
    }

    pub fn closed(&mut self, now: Instant, cause: String) {
        if self.uplink.is_wanted() {
            self.uplink.retry_later(now, cause);
            self.forget_socket(now);
        }
    }

    /// Hangs up every link and closes the connection for good.
    pub fn shut_down(&mut self, now: Instant) {
        for link in self.links.iter_mut() {
            link.report_down(LinkEnd::Cancelled, &mut self.uplink);
            link.hang_up(now, &mut self.uplink);
        }
        self.uplink.stop();
        self.forget_socket(now);
    }

    pub fn is_ready(&self) -> bool {
        self.uplink.is_ready()
    }

    pub fn status(&self) -> PacketNodeStatus {
        self.uplink.status()
    }

    pub(super) fn registration(&mut self, now: Instant, accepted: bool) {
        if !self.uplink.is_registering() {
            return;
        }
        let us = &self.uplink.callsign;
        if !accepted {
            return self
                .give_up(now, format!("it refused {us}; another program may have that callsign"));
        }
        self.uplink.registered(now);
        self.match_monitor();
    }

    /// The server's monitor can only be toggled, so its state is tracked here.
    pub(super) fn match_monitor(&mut self) {
        if self.uplink.is_ready() && self.server.monitoring != self.wants_ui {
            self.server.monitoring = self.wants_ui;
            self.uplink.control(&Control::ToggleRawMonitor);
        }
    }

    pub(super) fn tick_socket(&mut self, now: Instant) {
        match self.uplink.tick(now) {
            Some(Due::Check) => self.uplink.control(&Control::AskPorts),
            Some(Due::Unregistered) => {
                let cause = "it did not answer our registration; \
                             it may not be an AGW port, or may have too many clients";
                self.give_up(now, cause.into());
            }
            Some(Due::GiveUp(cause)) => self.give_up(now, cause.into()),
            None => {}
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
            self.uplink.reopen(now);
            self.forget_socket(now);
        }
    }

    pub(super) fn give_up(&mut self, now: Instant, cause: String) {
        self.uplink.give_up(now, cause);
        self.forget_socket(now);
    }

    fn forget_socket(&mut self, now: Instant) {
        for link in self.links.drain(..) {
            link.report_down(LinkEnd::PacketNodeLost, &mut self.uplink);
            if let Phase::Calling { until } | Phase::Abandoned { until } = link.phase {
                let until = if self.server.is_dire_wolf { now + LAST_CALL } else { until };
                self.stray_call_until = self.stray_call_until.max(Some(until));
            }
        }
        self.server = Server::default();
        self.unread = Default::default();
        self.ui_frames.clear();
    }
}
