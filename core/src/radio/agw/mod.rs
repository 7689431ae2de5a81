//! The AGW driver: AX.25 links and UI frames through a packet node such as Dire Wolf or BPQ.

mod incoming;
mod link;
#[cfg(test)]
mod tests;

use alloc::format;
use alloc::string::String;
use core::time::Duration;

use bytes::{Bytes, BytesMut};

use self::link::AgwLink;
use super::driver::{Driver, Setup};
use super::link::Phase;
use super::links::{LinkList, Links};
use super::uplink::{UiFrame, Uplink};
use super::{Dial, DialError, LinkEnd, LinkId, OnAirFrame};
use crate::api::{Endpoint, PortName};
use crate::model::Instant;
use crate::wire::agw::{Control, MAX_PAYLOAD_BYTES, OnAir, Path};

/// For the last call that Dire Wolf queued before its socket closed.
const LAST_CALL: Duration = Duration::from_secs(2);

pub(super) struct Agw {
    uplink: Uplink,
    server: Server,
    unread: BytesMut,
    links: Links<AgwLink>,
}

/// What is known about the server at the other end of this socket.
#[derive(Debug, Default)]
struct Server {
    port_count: Option<u8>,
    is_dire_wolf: bool,
    monitoring: bool,
}

impl Agw {
    pub fn new(setup: Setup, host: String, port: u16) -> Self {
        Self {
            links: Links::new(&setup, MAX_PAYLOAD_BYTES),
            uplink: Uplink::new(setup, Endpoint::Tcp { host, port }),
            server: Server::default(),
            unread: BytesMut::new(),
        }
    }

    /// The wire's number for `port`.
    fn port_byte(&self, port: PortName) -> Result<u8, String> {
        let count = self.server.port_count.unwrap_or(u8::MAX);
        let byte = port.number().and_then(|number| number.checked_sub(1));
        byte.filter(|byte| *byte < count)
            .ok_or_else(|| format!("the packet node has no radio port {port}; it has {count}"))
    }

    fn poll_ui_frame(&mut self) -> Option<OnAirFrame> {
        let UiFrame { port, to, payload } = self.uplink.ui_frames.pop_front()?;
        let path = Path { port: self.port_byte(port).ok()?, us: &self.uplink.callsign, peer: &to };
        Some(self.uplink.on_air(port, None, OnAir::Ui(path, &payload).encode(), payload.len()))
    }
}

impl Driver for Agw {
    fn kind(&self) -> &'static str {
        "agw"
    }

    fn uplink(&self) -> &Uplink {
        &self.uplink
    }

    fn uplink_mut(&mut self) -> &mut Uplink {
        &mut self.uplink
    }

    fn greet(&mut self, _: Instant) {
        let us = self.uplink.callsign.clone();
        for frame in [Control::AskVersion, Control::AskPorts, Control::Register(&us)] {
            self.uplink.control(frame.encode());
        }
    }

    fn why_unanswered(&self) -> &'static str {
        "it did not answer our registration; it may not be an AGW port, or may have too many clients"
    }

    fn received(&mut self, now: Instant, bytes: Bytes) {
        self.read(now, &bytes);
    }

    fn check(&mut self) {
        self.uplink.control(Control::AskPorts.encode());
    }

    fn forget_connection(&mut self, now: Instant) {
        for link in self.links.take_all() {
            link.report_down(LinkEnd::PacketNodeLost, &mut self.uplink);
            if let Phase::Calling { until } | Phase::Abandoned { until } = link.phase {
                self.uplink.left_calling(if self.server.is_dire_wolf {
                    now + LAST_CALL
                } else {
                    until
                });
            }
        }
        (self.server, self.unread) = Default::default();
    }

    fn port_problem(&self, port: PortName) -> Option<String> {
        self.port_byte(port).err()
    }

    fn tick(&mut self, now: Instant) {
        self.links.for_each(|link, share| link.tick(now, share, &mut self.uplink));
        self.links.drop_gone();
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let links = self.links.iter();
        links
            .filter_map(|it| it.poll_timeout(self.links.share_of(it.ends.port), &self.uplink))
            .min()
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<OnAirFrame> {
        self.poll_ui_frame().or_else(|| {
            self.links.take_turns(|link, share| link.poll_transmit(now, share, &mut self.uplink))
        })
    }

    fn longest_ui_payload(&self) -> Option<usize> {
        Some(MAX_PAYLOAD_BYTES)
    }

    /// The server's monitor can only be toggled, so its state is tracked here.
    fn review_ui(&mut self) {
        if self.uplink.is_ready() && self.server.monitoring != self.uplink.wants_ui {
            self.server.monitoring = self.uplink.wants_ui;
            self.uplink.control(Control::ToggleRawMonitor.encode());
        }
    }

    fn links(&self) -> Option<&dyn LinkList> {
        Some(&self.links)
    }

    fn links_mut(&mut self) -> Option<&mut dyn LinkList> {
        Some(&mut self.links)
    }

    fn dial(&mut self, dial: &Dial) -> Result<LinkId, DialError> {
        if dial.from != self.uplink.callsign || !dial.digipeaters.is_empty() {
            return Err(DialError::Impossible("it can call only directly, as this station".into()));
        }
        let port_byte = self.port_byte(dial.port.port).map_err(DialError::Impossible)?;
        self.links.dial(dial, AgwLink::on(port_byte))
    }

    fn hang_up(&mut self, now: Instant, link: LinkId) {
        self.links.by_id(link).into_iter().for_each(|link| link.hang_up(now, &mut self.uplink));
    }
}
