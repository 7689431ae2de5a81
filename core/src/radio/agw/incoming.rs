//! Frames from the server, matched to calls and links.

use alloc::format;
use alloc::string::ToString;
use alloc::vec::Vec;

use bytes::{Buf, Bytes};

use super::Agw;
use super::link::{AgwLink, Link};
use super::make::Make;
use crate::api::{Level, PortName};
use crate::model::{Callsign, Instant};
use crate::radio::driver::Driver;
use crate::radio::link::{Ends, Phase};
use crate::radio::links::{LinkList, Links, MAX_LINKS};
use crate::radio::uplink::Uplink;
use crate::radio::{LinkEnd, printable};
use crate::wire::agw::{self, Control, FrameKind, Incoming, LinkNews, Monitored, Path, PortList};
use crate::wire::ax25::{FULL_FRAME_BYTES, NET_ROM_BYTES};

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
            Incoming::Version(major, minor) => self.version(Make::of_version(major, minor)),
            Incoming::Ports(list) => self.port_list(&list),
            Incoming::Registration { call, accepted } => self.registration(now, call, accepted),
            Incoming::Link { port, us, peer, news } if self.is_ours(&us) => {
                let path = Path { port, us: &us, peer: &peer };
                match news {
                    LinkNews::CalledUs => self.called(now, path),
                    LinkNews::Answered => self.answered(now, path),
                    LinkNews::Data(data) => self.data(now, path, data),
                    LinkNews::Ended { retried_out } => self.ended(now, path, retried_out),
                    LinkNews::Outstanding(count) => self.outstanding(now, path, count),
                }
            }
            Incoming::Ui { port, .. } if !self.uplink.wants_ui => self.ports.note_heard(port, None),
            Incoming::Ui { port, from, payload } => {
                if let Some(port) = self.ports.of_ui_frame(port) {
                    self.uplink.heard_ui(port, from, Bytes::copy_from_slice(payload));
                }
                self.log_port_warning();
            }
            Incoming::Raw { port, from, to, is_poll } => {
                let link = self.links.iter_mut().find(|link| link.joins(&to, &from));
                let ours = link.as_ref().filter(|link| link.own.is_our_call);
                self.ports.note_heard(port, ours.map(|link| link.ends.port));
                if let Some(link) = link.filter(|link| is_poll && link.phase.is_connected()) {
                    link.count_poll(now, &mut self.uplink);
                }
            }
            Incoming::Sent(frame) if self.is_ours(&frame.from) => self.sent(now, frame),
            Incoming::Heard(frame) => self.heard(now, frame),
            Incoming::Link { .. } | Incoming::Sent(_) | Incoming::Other => {}
        }
    }

    pub(super) fn is_ours(&self, call: &Callsign) -> bool {
        *call == self.uplink.callsign || self.server.source_calls.contains(call)
    }

    fn version(&mut self, make: Make) {
        self.make = make;
        // Any other may send a call by NET/ROM without saying so.
        self.links.frame_bytes =
            if make == Make::DireWolf { FULL_FRAME_BYTES } else { NET_ROM_BYTES };
        if make == Make::DireWolf && !core::mem::replace(&mut self.server.text_monitor, true) {
            self.uplink.control(Control::ToggleTextMonitor.encode());
        }
    }

    /// Dire Wolf answers calls only on the channels that our callsign is registered on. Servers
    /// that register it everywhere may refuse the repeats, which does no harm.
    fn port_list(&mut self, list: &PortList<'_>) {
        self.ports.set_list(self.make, list);
        for port in self.ports.call_bytes().filter(|port| *port != 0 && self.make != Make::Bpq) {
            if self.server.registered_on.insert(port) {
                self.uplink.control(Control::Register(port, &self.uplink.callsign).encode());
            }
        }
        self.log_port_warning();
    }

    fn log_port_warning(&mut self) {
        let warning = self.ports.warning();
        if let Some(text) = warning.filter(|text| *text != self.logged_warning) {
            self.uplink.note(Level::Warn, text.clone());
            self.logged_warning = text;
        }
    }

    fn registration(&mut self, now: Instant, call: Option<Callsign>, accepted: bool) {
        let refusal = |call| format!("it refused {call}; another program may have that callsign");
        if self.uplink.is_registering() && accepted {
            self.uplink.registered(now);
            self.review_ui();
        } else if self.uplink.is_registering() {
            self.give_up(now, refusal(self.uplink.callsign.clone()));
        } else if let Some(call) =
            call.filter(|call| !accepted && self.server.source_calls.remove(call))
        {
            for link in self.links.iter_mut().filter(|link| link.ends.us == call) {
                let why = format!("another program may have the callsign {call}");
                link.report_down(LinkEnd::Refused(why), &mut self.uplink);
                link.phase = Phase::Gone;
            }
        }
    }

    fn sent(&mut self, now: Instant, frame: Monitored) {
        let port = PortName::from(frame.port.saturating_add(1));
        let link = self.links.iter().find(|link| link.joins(&frame.from, &frame.to));
        let timing = self.uplink.timing(port, frame.via.len());
        let time = self.uplink.account.shown(now, port, timing, frame.payload_len.into());
        self.uplink.charge(port, link.map(|link| link.id), time);
        let Monitored { from: us, to: peer, via: digipeaters, .. } = frame;
        self.server.forgotten.sent(&Ends { port, us, peer, digipeaters });
    }

    fn heard(&mut self, now: Instant, frame: Monitored) {
        let Monitored { port, from: peer, to: us, via: mut digipeaters, kind, .. } = frame;
        let port = PortName::from(port.saturating_add(1));
        self.uplink.account.heard(port);
        if us != self.uplink.callsign || self.make != Make::DireWolf {
            return;
        }
        let may_answer = self.uplink.gate_open && !self.links.joins(&us, &peer);
        digipeaters.reverse();
        let ends = Ends { port, us, peer, digipeaters };
        match kind {
            FrameKind::Call => _ = self.server.paths.admit(&ends),
            FrameKind::OnLink { is_poll } if may_answer => {
                self.server.forgotten.heard(now, ends, is_poll)
            }
            _ => {}
        }
    }

    fn called(&mut self, now: Instant, path: Path<'_>) {
        let (fresh, ends) = (self.links.next_id(), self.ends_of(path));
        let is_circuit = self.ports.is_circuit(path.port);
        let fits =
            |link: &Link| link.phase == Phase::Queued || link.ends.port == ends.port && !is_circuit;
        let Some(link) = find(&mut self.links, path, fits) else {
            return self.admit(ends, path, |link, uplink| link.come_up(now, false, uplink));
        };
        if !link.phase.is_dialling() {
            link.report_down(LinkEnd::Replaced, &mut self.uplink);
            link.id = fresh;
        }
        (link.ends, link.own.port_byte) = (ends, path.port);
        link.come_up(now, false, &mut self.uplink);
    }

    fn answered(&mut self, now: Instant, path: Path<'_>) {
        let is_call =
            |link: &Link| matches!(link.phase, Phase::Calling { .. } | Phase::Abandoned { .. });
        match find(&mut self.links, path, |link| is_call(link) || link.own.crossing_until.is_some())
        {
            // The calls crossed, and the peer's came up first.
            Some(link) if link.phase.is_connected() => link.own.crossing_until = None,
            Some(Link { phase: Phase::HangingUp { .. }, .. }) => {}
            Some(link) => {
                link.own.port_byte = path.port;
                match link.phase.is_dialling() {
                    true => link.come_up(now, true, &mut self.uplink),
                    false => link.send_hang_up(now, &mut self.uplink),
                }
            }
            None => {
                let ends = self.ends_of(path);
                self.admit(ends, path, |link, uplink| link.send_hang_up(now, uplink));
            }
        }
    }

    /// For a link that the server has opened.
    fn ends_of(&mut self, Path { port, us, peer }: Path<'_>) -> Ends {
        let (port, us, peer) = (self.ports.of_link(port), us.clone(), peer.clone());
        let mut ends = Ends { port, us, peer, digipeaters: Vec::new() };
        if self.make == Make::DireWolf {
            ends.digipeaters = self.server.paths.of_answered(&ends);
        }
        ends
    }

    /// Lists a link that the server has opened, and `begin`s it. With no room for one, hangs up.
    fn admit(&mut self, ends: Ends, path: Path<'_>, begin: impl FnOnce(&mut Link, &mut Uplink)) {
        let port = ends.port;
        if let Some(link) = self.links.add(ends, AgwLink::on(path.port)) {
            return begin(link, &mut self.uplink);
        }
        self.uplink.control(Control::HangUp(path).encode());
        if self.uplink.account.needs_estimates() {
            // The answer to the call, and the hang-up.
            self.uplink.charge(port, None, self.uplink.timing(port, 0).frame(0) * 2);
        }
        let peer = path.peer;
        self.uplink.note(Level::Warn, format!("hung up on {peer}: {MAX_LINKS} links are open"));
    }

    fn data(&mut self, now: Instant, path: Path<'_>, data: &[u8]) {
        match find(&mut self.links, path, |link| link.phase.is_connected()) {
            // BPQ's own words on why it will not make the call.
            Some(link) if link.phase.is_dialling() => link.own.refusal = Some(printable(data)),
            Some(link) => {
                link.own.is_unheard = false;
                link.report_data(now, Bytes::copy_from_slice(data), &mut self.uplink);
            }
            None => {}
        }
    }

    /// BPQ may name the wrong port, so the port only decides between links with the same peer.
    fn ended(&mut self, now: Instant, path: Path<'_>, retried_out: bool) {
        let with_peer = self.links.iter_mut().filter(|link| link.joins(path.us, path.peer));
        let best = with_peer.max_by_key(|link| {
            let over = matches!(link.phase, Phase::Cooling { .. } | Phase::Gone);
            (link.expects_echo(now), !over, link.own.port_byte == path.port)
        });
        if let Some(link) = best {
            link.ended(now, retried_out, self.make, &mut self.uplink);
        }
    }

    fn outstanding(&mut self, now: Instant, path: Path<'_>, count: u32) {
        let link = find(&mut self.links, path, |link| link.phase.is_connected());
        let Some((id, ends)) = link.map(|link| (link.id, link.ends.clone())) else { return };
        let share = self.links.share_of(&ends);
        if let Some(link) = self.links.by_id(id) {
            link.pacer.answered(now, share, count);
            link.count_repeats(now, &mut self.uplink);
        }
    }
}

/// The link between `path`'s callsigns on its port, or else one on another port that `fits`.
fn find<'a>(
    links: &'a mut Links<AgwLink>,
    path: Path<'_>,
    fits: impl Fn(&Link) -> bool,
) -> Option<&'a mut Link> {
    let on_port = |link: &Link| link.own.port_byte == path.port;
    let between = links.iter_mut().filter(|link| link.joins(path.us, path.peer));
    between.filter(|link| on_port(link) || fits(link)).max_by_key(|link| on_port(link))
}
