//! Frames from the server, matched to calls and links.

use alloc::format;
use alloc::string::ToString;
use alloc::vec::Vec;

use bytes::{Buf, Bytes};

use super::Agw;
use super::link::{AgwLink, Link};
use crate::api::Level;
use crate::model::{Callsign, Instant};
use crate::radio::LinkEnd;
use crate::radio::driver::Driver;
use crate::radio::link::{Ends, Phase};
use crate::radio::links::MAX_LINKS;
use crate::radio::uplink::Uplink;
use crate::wire::agw::{self, Control, Incoming, LinkNews, Path};

const DIRE_WOLF_VERSION: (u32, u32) = (2005, 127);

impl Agw {
    /// Takes bytes from the server, cut anywhere.
    pub(super) fn read(&mut self, now: Instant, bytes: &[u8]) {
        let mut unread = core::mem::take(&mut self.unread);
        unread.extend_from_slice(bytes);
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
            Incoming::Ui { port, from, payload } => self.uplink.heard_ui(
                port.saturating_add(1).into(),
                from,
                Bytes::copy_from_slice(payload),
            ),
            Incoming::Link { .. } | Incoming::Other => {}
        }
    }

    fn registration(&mut self, now: Instant, accepted: bool) {
        if !self.uplink.is_registering() {
            return;
        }
        let us = &self.uplink.callsign;
        if !accepted {
            return self
                .give_up(now, format!("it refused {us}; another program may have that callsign"));
        }
        self.uplink.registered(now);
        self.review_ui();
    }

    fn called(&mut self, now: Instant, port: u8, peer: Callsign) {
        let fresh = self.links.next_id();
        match find(self.links.iter_mut(), port, &peer, |link| link.phase == Phase::Queued) {
            Some(link) => {
                if !link.phase.is_dialling() {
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
            Some(link) if link.phase.is_dialling() => {
                link.come_up(now, port, true, &mut self.uplink)
            }
            // The calls crossed, and the peer's came up first.
            Some(link) if link.phase.is_connected() => link.own.crossing_until = None,
            Some(Link { phase: Phase::HangingUp { .. }, .. }) => {}
            Some(link) => {
                link.move_to(port);
                link.send_hang_up(now, &mut self.uplink);
            }
            None => self.admit(port, peer, |link, uplink| link.send_hang_up(now, uplink)),
        }
    }

    /// Lists a link that the server has opened, and `begin`s it. With no room for one, hangs up.
    fn admit(&mut self, port: u8, peer: Callsign, begin: impl FnOnce(&mut Link, &mut Uplink)) {
        let us = self.uplink.callsign.clone();
        let ends = Ends {
            port: port.saturating_add(1).into(),
            us: us.clone(),
            peer: peer.clone(),
            digipeaters: Vec::new(),
        };
        if let Some(link) = self.links.add(ends, AgwLink::on(port)) {
            return begin(link, &mut self.uplink);
        }
        self.uplink.control(Control::HangUp(Path { port, us: &us, peer: &peer }).encode());
        self.uplink.note(Level::Warn, format!("hung up on {peer}: {MAX_LINKS} links are open"));
    }

    fn data(&mut self, port: u8, peer: &Callsign, data: &[u8]) {
        let link = find(self.links.iter_mut(), port, peer, |link| link.phase.is_connected());
        link.into_iter()
            .for_each(|it| it.report_data(Bytes::copy_from_slice(data), &mut self.uplink));
    }

    /// BPQ may name the wrong port, so the port only decides between links with the same peer.
    fn ended(&mut self, now: Instant, port: u8, peer: &Callsign, retried_out: bool) {
        let with_peer = self.links.iter_mut().filter(|link| link.ends.peer == *peer);
        let best = with_peer.max_by_key(|link| {
            let over = matches!(link.phase, Phase::Cooling { .. } | Phase::Gone);
            (link.expects_echo(now), !over, link.own.port_byte == port)
        });
        if let Some(link) = best {
            link.ended(now, retried_out, &mut self.uplink);
        }
    }

    fn outstanding(&mut self, now: Instant, port: u8, peer: &Callsign, count: u32) {
        let share = self.links.share_of(port.saturating_add(1).into());
        if let Some(link) =
            find(self.links.iter_mut(), port, peer, |link| link.phase.is_connected())
        {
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
    let candidates =
        links.filter(|link| link.ends.peer == *peer && (link.own.port_byte == port || fits(link)));
    candidates.max_by_key(|link| link.own.port_byte == port)
}
