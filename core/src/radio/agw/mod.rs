//! The AGW driver: AX.25 links and UI frames through a packet node such as Dire Wolf or BPQ.

mod forgotten;
mod incoming;
mod link;
mod make;
mod paths;
mod ports;
#[cfg(test)]
pub(super) mod tests;

use alloc::collections::BTreeSet;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use bytes::{Bytes, BytesMut};

use self::forgotten::ForgottenLinks;
use self::link::AgwLink;
use self::make::Make;
use self::paths::Paths;
use self::ports::Ports;
use super::driver::{Driver, Setup};
use super::link::{Ends, Phase};
use super::links::{LinkList, Links};
use super::uplink::{UiFrame, Uplink};
use super::{Dial, DialError, LinkEnd, LinkId, OnAirFrame, RadioNews};
use crate::api::{Endpoint, PortName, PortStatus};
use crate::model::{Callsign, Instant, earliest};
use crate::wire::agw::{Control, MAX_DIGIPEATERS, OnAir, Path};
use crate::wire::ax25::FULL_FRAME_BYTES;

/// For the last call that Dire Wolf queued before its socket closed.
const LAST_CALL: Duration = Duration::from_secs(2);

pub(super) struct Agw {
    uplink: Uplink,
    /// As the latest socket showed it.
    make: Make,
    ports: Ports,
    logged_warning: String,
    server: Server,
    unread: BytesMut,
    links: Links<AgwLink>,
}

/// What the server keeps for this socket.
#[derive(Default)]
struct Server {
    raw_monitor: bool,
    text_monitor: bool,
    /// The ports, besides the first, on which our callsign has been registered.
    registered_on: BTreeSet<u8>,
    /// The other SSIDs of ours that calls have been made from.
    source_calls: BTreeSet<Callsign>,
    paths: Paths,
    forgotten: ForgottenLinks,
}

impl Agw {
    pub fn new(setup: Setup, host: String, port: u16) -> Self {
        Self {
            links: Links::new(&setup),
            uplink: Uplink::new(setup, Endpoint::Tcp { host, port }),
            make: Make::default(),
            ports: Ports::default(),
            logged_warning: String::new(),
            server: Server::default(),
            unread: BytesMut::new(),
        }
    }

    /// A new socket would drop links without a word to their peers. The link that waits for it is
    /// no loss, since its peer cannot hear our answers.
    fn may_change_socket(&self) -> bool {
        self.server.paths.blocked.as_ref().is_some_and(|blocked| {
            let is_over = |phase| matches!(phase, Phase::Cooling { .. } | Phase::Gone);
            self.links
                .iter()
                .all(|it| is_over(it.phase) || it.ends.peer == *blocked && it.own.is_unheard)
        })
    }

    fn poll_not_connected(&mut self) -> Option<OnAirFrame> {
        let due = self.server.forgotten.due.take();
        let Ends { port, us, peer, digipeaters } =
            due.filter(|it| !self.links.joins(&it.us, &it.peer))?;
        let path = Path { port: self.ports.ui_byte(port)?, us: &us, peer: &peer };
        let bytes = OnAir::NotConnected(path, &digipeaters).encode();
        self.uplink.tell(RadioNews::Disowned { peer, port: self.uplink.port(port) });
        Some(self.uplink.on_air(port, None, bytes, 0))
    }

    fn poll_ui_frame(&mut self) -> Option<OnAirFrame> {
        let UiFrame { port, to, payload } = self.uplink.ui_frames.pop_front()?;
        let path = Path { port: self.ports.ui_byte(port)?, us: &self.uplink.callsign, peer: &to };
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
        for frame in [Control::AskVersion, Control::AskPorts, Control::Register(0, &us)] {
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
        for mut link in self.links.take_all() {
            link.report_down(LinkEnd::PacketNodeLost, &mut self.uplink);
            match link.phase {
                Phase::Calling { .. } | Phase::Abandoned { .. } if self.make == Make::DireWolf => {
                    self.uplink.left_calling(now + LAST_CALL)
                }
                Phase::Calling { until } | Phase::Abandoned { until } => {
                    self.uplink.left_calling(until);
                    link.count_last_tries(&mut self.uplink);
                }
                _ => {}
            }
        }
        (self.server, self.unread) = Default::default();
    }

    fn port_problem(&self, port: PortName) -> Option<String> {
        self.ports.call_byte(port).err()
    }

    fn ports(&self) -> Vec<PortStatus> {
        self.ports.status()
    }

    fn warning(&self) -> Option<String> {
        let waiting = self.server.paths.blocked.as_ref().map(|peer| {
            format!("Dire Wolf can take a new path to {peer} only when no link is open")
        });
        waiting.or_else(|| self.ports.warning())
    }

    fn after_a_stop(&self) -> &'static str {
        self.make.after_a_stop()
    }

    fn tick(&mut self, now: Instant) {
        self.links.for_each(|link, share| link.tick(now, share, &mut self.uplink));
        self.links.drop_gone();
        self.review_ui();
        if self.may_change_socket() {
            self.uplink.reopen(now, "so that Dire Wolf takes a new digipeater path");
            self.forget_connection(now);
        }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let links = self
            .links
            .iter()
            .map(|it| it.poll_timeout(self.links.share_of(&it.ends), &self.uplink));
        earliest(links.chain([self.may_change_socket().then_some(self.uplink.ticked_at)]))
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<OnAirFrame> {
        self.poll_not_connected().or_else(|| self.poll_ui_frame()).or_else(|| {
            self.links.take_turns(|link, share| link.poll_transmit(now, share, &mut self.uplink))
        })
    }

    fn longest_ui_payload(&self) -> Option<usize> {
        Some(FULL_FRAME_BYTES)
    }

    /// The server's monitor can only be toggled, so its state is tracked here. It also shows a
    /// peer's polls, whose answers only Dire Wolf reports.
    fn review_ui(&mut self) {
        let counts_polls =
            self.make != Make::DireWolf && self.links.iter().any(|it| it.phase.is_connected());
        let is_wanted = self.uplink.wants_ui || counts_polls;
        if self.uplink.is_ready() && self.server.raw_monitor != is_wanted {
            self.server.raw_monitor = is_wanted;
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
        let Dial { port, from, digipeaters, .. } = dial;
        let port_byte = self.ports.call_byte(port.port).map_err(DialError::Impossible)?;
        if digipeaters.len() > MAX_DIGIPEATERS {
            let why = format!("a call can go through at most {MAX_DIGIPEATERS} digipeaters");
            return Err(DialError::Impossible(why));
        }
        if self.make == Make::Bpq && *from != self.uplink.callsign {
            let us = &self.uplink.callsign;
            let why = format!(
                "BPQ would call from {us}, not {from}; take away this neighbour's source SSID"
            );
            return Err(DialError::Impossible(why));
        }
        if self.make == Make::DireWolf && !self.server.paths.admit(&dial.into()) {
            return Err(DialError::Busy);
        }
        // XRouter calls only from a callsign that is registered. Dire Wolf needs none, and would
        // give us the callers of any other program that has it.
        if !self.is_ours(from) {
            self.server.source_calls.insert(from.clone());
            if self.make != Make::DireWolf {
                self.uplink.control(Control::Register(port_byte, from).encode());
            }
        }
        self.ports.note_link(port.port);
        self.links.dial(dial, AgwLink::on(port_byte))
    }

    fn hang_up(&mut self, now: Instant, link: LinkId) {
        self.links.by_id(link).into_iter().for_each(|link| link.hang_up(now, &mut self.uplink));
    }
}
