//! The AGW bearer: AX.25 links and UI frames through a packet node such as Dire Wolf or BPQ.
//!
//! After each input, drain `poll_output` and then, while the gate is open, `poll_transmit`.

mod incoming;
mod link;
mod socket;
#[cfg(test)]
mod tests;

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::{String, ToString};

use bytes::BytesMut;

use self::link::{Link, Phase};
use self::socket::Server;
use super::interface::check_address;
use super::links::Links;
use super::uplink::Uplink;
use super::{DialError, LinkEnd, LinkId, OnAirFrame, RadioOutput};
use crate::api::{Config, Level};
use crate::model::{Callsign, Instant, Rng, earliest};
use crate::wire::agw::{MAX_PAYLOAD_BYTES, OnAir, Path};

const MAX_UI_FRAMES: usize = 16;

pub(crate) struct Agw {
    pub(super) uplink: Uplink,
    server: Server,
    unread: BytesMut,
    links: Links<Link>,
    ui_frames: VecDeque<OnAirFrame>,
    wants_ui: bool,
    gate_open: bool,
    /// A call made on an earlier socket may be repeated until then.
    stray_call_until: Option<Instant>,
    ticked_at: Instant,
}

impl Agw {
    /// Starts with the gate closed, and asks to connect at its first tick.
    pub fn new(config: &Config, host: String, port: u16, mut rng: Rng) -> Self {
        Self {
            links: Links::new(config.baud, &mut rng),
            uplink: Uplink::new(config.callsign.clone(), host, port, rng),
            server: Server::default(),
            unread: BytesMut::new(),

            ui_frames: VecDeque::new(),
            wants_ui: false,
            gate_open: false,
            stray_call_until: None,
            ticked_at: Instant::ZERO,
        }
    }

    pub fn dial(&mut self, port: u8, peer: &Callsign) -> Result<LinkId, DialError> {
        let port = self.check_path(port, peer)?;
        self.links.dial(&self.uplink.callsign, port, peer)
    }

    /// How many more bytes `link` wants now.
    pub fn room(&self, link: LinkId) -> usize {
        self.links.by_id(link).map_or(0, Link::room)
    }

    /// Queues all of `bytes`, even beyond [`Self::room`], if the link is up.
    pub fn write(&mut self, link: LinkId, bytes: &[u8]) {
        if let Some(link) = self.links.by_id_mut(link) {
            link.write(bytes);
        }
    }

    /// Ends a link or call. With `drain`, and the gate open, what was written goes first.
    pub fn hang_up(&mut self, now: Instant, link: LinkId, drain: bool) {
        match self.links.by_id_mut(link) {
            Some(link) if drain && self.gate_open && link.is_connected() => link.drain(now),
            Some(link) => link.hang_up(now, &mut self.uplink),
            None => {}
        }
        self.tick(now);
    }

    /// Queues a UI frame, or drops it if it cannot go now.
    pub fn send_ui(&mut self, port: u8, to: &str, payload: &[u8]) {
        match self.ui_frame(port, to, payload) {
            Ok(frame) => self.ui_frames.push_back(frame),
            Err(DialError::NotReady | DialError::Busy) => {}
            Err(error) => {
                self.uplink.note(Level::Warn, format!("a UI frame was not sent: {error}"))
            }
        }
    }

    pub fn listen_for_ui(&mut self, on: bool) {
        self.wants_ui = on;
        self.match_monitor();
    }

    /// Closing drops UI frames and cancels calls. Links stay up, and keep their unsent bytes.
    pub fn set_gate(&mut self, now: Instant, open: bool) {
        self.gate_open = open;
        if !open {
            self.ui_frames.clear();
            for link in self.links.iter_mut().filter(|link| link.phase != Phase::Up) {
                link.report_down(LinkEnd::Cancelled, &mut self.uplink);
                link.hang_up(now, &mut self.uplink);
            }
        }
        self.tick(now);
    }

    /// Whether the modem may still be repeating a call that we gave up.
    pub fn may_be_calling(&self) -> bool {
        self.stray_call_until.is_some() || self.has_abandoned_call()
    }

    pub fn tick(&mut self, now: Instant) {
        self.ticked_at = now;
        self.stray_call_until.take_if(|until| *until <= now);
        self.tick_socket(now);
        self.links.for_each(|link, share| link.tick(now, share, self.gate_open, &mut self.uplink));
        self.links.retain(|link| link.phase != Phase::Gone);
        self.silence_abandoned_calls(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let links = self.links.iter().map(|link| {
            link.poll_timeout(self.ticked_at, self.links.share_of(link.port), self.gate_open)
        });
        earliest(links.chain([self.uplink.deadline(), self.stray_call_until]))
    }

    pub fn poll_output(&mut self) -> Option<RadioOutput> {
        self.uplink.outputs.pop_front()
    }

    /// The next on-air frame. Links take turns.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<OnAirFrame> {
        if !self.gate_open {
            return None;
        }
        self.ui_frames.pop_front().or_else(|| {
            self.links
                .take_turns(|link, share| link.poll_transmit(now, share, &self.uplink.callsign))
        })
    }

    fn has_abandoned_call(&self) -> bool {
        self.links.iter().any(|link| matches!(link.phase, Phase::Abandoned { .. }))
    }

    /// The wire's number for `port`, if a frame to `peer` can go there now.
    fn check_path(&self, port: u8, peer: &Callsign) -> Result<u8, DialError> {
        check_address(&self.uplink.callsign)?;
        check_address(peer)?;
        if !self.uplink.is_ready() || !self.gate_open {
            return Err(DialError::NotReady);
        }
        let count = self.server.port_count.unwrap_or(u8::MAX);
        port.checked_sub(1).filter(|index| *index < count).ok_or_else(|| {
            DialError::Impossible(format!(
                "the packet node has no radio port {port}; it has {count}"
            ))
        })
    }

    fn ui_frame(&self, port: u8, to: &str, payload: &[u8]) -> Result<OnAirFrame, DialError> {
        let to =
            to.parse::<Callsign>().map_err(|error| DialError::Impossible(error.to_string()))?;
        let path = Path { port: self.check_path(port, &to)?, us: &self.uplink.callsign, peer: &to };
        if payload.len() > MAX_PAYLOAD_BYTES {
            return Err(DialError::Impossible(format!("it is over {MAX_PAYLOAD_BYTES} bytes")));
        }
        if self.ui_frames.len() >= MAX_UI_FRAMES {
            return Err(DialError::Busy);
        }
        let bytes = OnAir::Ui(path, payload).encode();
        Ok(OnAirFrame { bytes, port, link: None, payload_len: payload.len() })
    }
}
