//! Frames from the server, matched to calls and links.

use alloc::format;
use alloc::string::ToString;

use bytes::{Buf, Bytes};

use super::Agw;
use super::link::{Link, Phase};
use crate::api::Level;
use crate::model::{Callsign, Instant};
use crate::radio::links::MAX_LINKS;
use crate::radio::uplink::Uplink;
use crate::radio::{LinkEnd, RadioOutput};
use crate::wire::agw::{self, Control, Incoming, LinkNews, Path};

const DIRE_WOLF_VERSION: (u32, u32) = (2005, 127);

impl Agw {
    /// Takes bytes from the server, cut anywhere.
    pub fn received(&mut self, now: Instant, bytes: Bytes) {
        let mut unread = core::mem::take(&mut self.unread);
        unread.extend_from_slice(&bytes);
        while self.uplink.is_open() {
            match agw::decode(&unread) {
                Ok(Some((frame, rest))) => {
                    let length = unread.len() - rest.len();
                    self.handle(now, frame);
                    unread.advance(length);
                }
                Ok(None) => {
                    self.unread = unread;
                    break;
                }
                Err(error) => self.give_up(now, error.to_string()),
            }
        }
        self.tick(now);
    }

    fn handle(&mut self, now: Instant, frame: Incoming<'_>) {
        self.uplink.heard_server();
        match frame {
            Incoming::Version(major, minor) => {
                self.server.is_dire_wolf = (major, minor) == DIRE_WOLF_VERSION;
            }
            Incoming::Ports(ports) => self.server.port_count = Some(ports.count),
            Incoming::Registration { accepted } => self.registration(now, accepted),
            Incoming::Link { port, us, peer, news } if us == self.uplink.callsign => match news {
                LinkNews::CalledUs => self.called(now, port, peer),
                LinkNews::Answered => self.answered(now, port, peer),
                LinkNews::Data(data) => self.data(port, &peer, data),
                LinkNews::Ended { retried_out } => self.ended(now, port, &peer, retried_out),
                LinkNews::Outstanding(count) => self.outstanding(now, port, &peer, count),
            },
            Incoming::Ui { port, from, payload }
                if self.wants_ui && from != self.uplink.callsign =>
            {
                let (port, payload) = (port.saturating_add(1), Bytes::copy_from_slice(payload));
                self.uplink.outputs.push_back(RadioOutput::Ui { port, from, payload });
            }
            Incoming::Link { .. } | Incoming::Ui { .. } | Incoming::Other => {}
        }
    }

    fn called(&mut self, now: Instant, port: u8, peer: Callsign) {
        let fresh = self.links.next_id();
        match find(self.links.iter_mut(), port, &peer, |link| link.phase == Phase::Queued) {
            Some(link) => {
                if !link.is_dialling() {
                    link.report_down(LinkEnd::Replaced, &mut self.uplink);
                    link.id = fresh;
                }
                link.come_up(now, port, false, &mut self.uplink);
            }
            None => self.admit(port, peer, |link, uplink| link.come_up(now, port, false, uplink)),
        }
    }

    fn answered(&mut self, now: Instant, port: u8, peer: Callsign) {
        let is_call =
            |link: &Link| matches!(link.phase, Phase::Calling { .. } | Phase::Abandoned { .. });
        match find(self.links.iter_mut(), port, &peer, is_call) {
            Some(link) if link.is_dialling() => link.come_up(now, port, true, &mut self.uplink),
            // The calls crossed, and the peer's came up first.
            Some(link) if link.is_connected() => link.crossing_until = None,
            Some(Link { phase: Phase::HangingUp { .. }, .. }) => {}
            Some(link) => {
                link.port = port;
                link.send_hang_up(now, &mut self.uplink);
            }
            None => self.admit(port, peer, |link, uplink| link.send_hang_up(now, uplink)),
        }
    }

    /// Lists a link that the server has opened, and `begin`s it. With no room for one, hangs up.
    fn admit(&mut self, port: u8, peer: Callsign, begin: impl FnOnce(&mut Link, &mut Uplink)) {
        if let Some(link) = self.links.add(port, peer.clone()) {
            return begin(link, &mut self.uplink);
        }
        let us = self.uplink.callsign.clone();
        self.uplink.control(&Control::HangUp(Path { port, us: &us, peer: &peer }));
        self.uplink.note(Level::Warn, format!("hung up on {peer}: {MAX_LINKS} links are open"));
    }

    fn data(&mut self, port: u8, peer: &Callsign, data: &[u8]) {
        let link = find(self.links.iter_mut(), port, peer, Link::is_connected);
        if let Some(link) = link.filter(|link| link.phase == Phase::Up && !data.is_empty()) {
            let data = Bytes::copy_from_slice(data);
            self.uplink.outputs.push_back(RadioOutput::LinkData(link.id, data));
        }
    }

    /// BPQ may name the wrong port, so the port only decides between links with the same peer.
    fn ended(&mut self, now: Instant, port: u8, peer: &Callsign, retried_out: bool) {
        let with_peer = self.links.iter_mut().filter(|link| link.peer == *peer);
        let best = with_peer.max_by_key(|link| {
            let over = matches!(link.phase, Phase::Cooling { .. } | Phase::Gone);
            (link.expects_echo(now), !over, link.port == port)
        });
        if let Some(link) = best {
            link.ended(now, retried_out, &mut self.uplink);
        }
    }

    fn outstanding(&mut self, now: Instant, port: u8, peer: &Callsign, count: u32) {
        let share = self.links.share_of(port);
        if let Some(link) = find(self.links.iter_mut(), port, peer, Link::is_connected) {
            link.pacer.answered(now, share, count);
        }
    }
}

/// The link with `peer` on `port`, or else one on another port that `fits`.
fn find<'a>(
    links: impl Iterator<Item = &'a mut Link>,
    port: u8,
    peer: &Callsign,
    fits: impl Fn(&Link) -> bool,
) -> Option<&'a mut Link> {
    let candidates = links.filter(|link| link.peer == *peer && (link.port == port || fits(link)));
    candidates.max_by_key(|link| link.port == port)
}
