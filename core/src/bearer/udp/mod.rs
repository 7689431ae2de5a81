//! The UDP bearer: datagram records, acknowledged and repaired between nodes that can.
//!
//! After each input, drain `poll_output` and then, while the gate is open, `poll_transmit`. That
//! can find mail expired, so drain `poll_output` once more.

mod address;
mod bearer;
mod incoming;
mod path;
mod peer;
mod peers;
pub(crate) mod reassembly;
mod receipts;
#[cfg(test)]
mod tests;
mod transfer;

use alloc::collections::{BTreeSet, VecDeque};
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};

use bytes::Bytes;

use self::address::Address;
pub(crate) use self::bearer::Datagrams;
use self::path::Path;
use self::peer::Peer;
use self::peers::Peers;
use self::reassembly::Reassembly;
use self::receipts::Receipts;
use self::transfer::Transfer;
use super::Ticket;
use crate::api::{Config, Endpoint, Link, Neighbour, Notice};
use crate::model::{Callsign, Instant, MailKey, Message, Outgoing, Rng, Verdict, earliest};
use crate::wire::datagram::{Record, RouteFields};

/// Datagrams handed to the shell and not yet reported on.
const MAX_UNREPORTED: usize = 256;
/// Covers the payload's length and our mark.
const RECORD_FRAMING_BYTES: usize = 16;

/// Which mail a peer would take now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Accepts {
    None,
    /// Only what has not been sent once already.
    Fresh,
    Any,
}

#[derive(Debug)]
pub(crate) enum UdpOutput {
    Resolve(String),
    /// A checked message, to be answered with [`Udp::settle`].
    Received {
        ticket: Ticket,
        from: Callsign,
        message: Message,
        route: RouteFields,
    },
    /// Exactly one for each [`Udp::send`].
    Verdict(MailKey, Verdict),
    /// [`Udp::room`] has grown, or [`Udp::accepts`] has changed. Given for each peer with room
    /// when the gate opens or the neighbours are set, too.
    Ready(Callsign),
    /// For information: the bearer does its own back-off.
    PeerFailed {
        peer: Callsign,
        cause: String,
    },
    /// Given when a neighbour comes back or changes kind, and otherwise at most every 10 s.
    PeerHeard(Callsign),
    Notice(Notice),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Mail,
    /// Any reply.
    Ack,
    /// A ping, or a query about one message.
    Ping,
}

/// A datagram that needs the gate's permit, and then one call of [`Udp::sent`].
#[derive(Debug)]
pub(crate) struct OnAirDatagram {
    pub to: SocketAddr,
    pub bytes: Bytes,
    pub peer: Callsign,
    pub purpose: Purpose,
    /// The message that it is a piece of.
    pub mail: Option<MailKey>,
}

/// What a peer needs from the bearer around it.
struct Station {
    callsign: Callsign,
    gate_open: bool,
    rng: Rng,
    /// Host names whose look-up is out.
    looking_up: BTreeSet<String>,
    outputs: VecDeque<UdpOutput>,
}

pub(crate) struct Udp {
    station: Station,
    accept_unknown: bool,
    max_message_bytes: u32,
    max_header_bytes: u32,
    peers: Peers,
    /// Apart from the generator whose draws any peer can see in our nonces.
    token_rng: Rng,
    /// For each datagram awaiting `sent`: its peer and transfer, if it was a piece of mail.
    unreported: VecDeque<Option<(Callsign, u32)>>,
    reassembly: Reassembly,
    receipts: Receipts,
    replies: VecDeque<OnAirDatagram>,
    last_ticket: Ticket,
    quiet_until: Instant,
}

impl Udp {
    /// Starts with the gate closed.
    pub fn new(config: &Config, mut rng: Rng) -> Self {
        let fields = (config.max_header_bytes as usize).saturating_add(RECORD_FRAMING_BYTES);
        let callsign = config.callsign.clone();
        let mut udp = Self {
            token_rng: rng.fork(),
            station: Station {
                callsign,
                gate_open: false,
                rng,
                looking_up: BTreeSet::new(),
                outputs: VecDeque::new(),
            },
            accept_unknown: config.udp_accept_unknown,
            max_message_bytes: config.max_message_bytes,
            max_header_bytes: config.max_header_bytes,
            peers: Peers::default(),
            unreported: VecDeque::new(),
            reassembly: Reassembly::new(fields.saturating_add(config.max_message_bytes as usize)),
            receipts: Receipts::default(),
            replies: VecDeque::new(),
            last_ticket: Ticket::default(),
            quiet_until: Instant::ZERO,
        };
        udp.set_neighbours(&config.neighbours);
        udp
    }

    /// Keeps what is known of each neighbour whose link has not changed.
    pub fn set_neighbours(&mut self, neighbours: &[Neighbour]) {
        let mut old = core::mem::take(&mut self.peers).into_map();
        for Neighbour { callsign, link, .. } in neighbours {
            let Link::Udp { host, port, no_ack } = link else { continue };
            if self.peers.get(callsign).is_some() {
                continue;
            }
            let is_unchanged = |peer: &Peer| {
                let address = &peer.path.configured;
                (&address.host, address.port, peer.no_ack) == (host, *port, *no_ack)
            };
            let peer = match old.remove(callsign) {
                Some(peer) if is_unchanged(&peer) => peer,
                changed => {
                    let path = Path::new(Address::new(host, *port), self.token_rng.next_u64());
                    let mut fresh = Peer::new(callsign.clone(), path, *no_ack);
                    if let Some(mut peer) = changed {
                        peer.release(&mut self.station);
                        fresh.waiting = peer.waiting;
                    }
                    fresh.gate_moved(&mut self.station);
                    fresh
                }
            };
            self.peers.insert(peer);
        }
        old.values_mut().for_each(|peer| peer.release(&mut self.station));
    }

    /// The system took or refused the oldest datagram not yet reported on.
    pub fn sent(&mut self, now: Instant, result: Result<(), String>) {
        if let Some((callsign, nonce)) = self.unreported.pop_front().flatten() {
            self.change(now, &callsign, |peer, station| peer.sent(now, nonce, result, station));
        }
    }

    pub fn resolved(&mut self, now: Instant, host: &str, addresses: Result<Vec<IpAddr>, String>) {
        self.station.looking_up.remove(host);
        for callsign in self.peers.named(host) {
            self.change(now, &callsign, |peer, station| {
                let address = &mut peer.path.configured;
                let before = address.problem.take();
                address.resolved(now, &addresses, &mut station.rng);
                match address.problem.clone().filter(|_| address.problem != before) {
                    Some(cause) => peer.blame(cause, station),
                    None => peer.blame_if_mail_has_no_address(station),
                }
            });
        }
    }

    pub fn accepts(&self, peer: &Callsign) -> Accepts {
        self.reachable(peer).map_or(Accepts::None, Peer::accepts)
    }

    /// Whether `peer` acknowledges, as only our nodes do, once that is known.
    pub fn acknowledges(&self, peer: &Callsign) -> Option<bool> {
        self.peers.get(peer)?.acknowledges()
    }

    /// How many more messages `peer` would take now.
    pub fn room(&self, peer: &Callsign) -> usize {
        self.reachable(peer).map_or(0, Peer::room)
    }

    /// While mail is held for a peer that is unknown or silent, it is pinged.
    pub fn set_waiting(&mut self, now: Instant, peer: &Callsign, waiting: bool) {
        if self.peers.get(peer).is_some_and(|peer| peer.waiting != waiting) {
            self.change(now, peer, |peer, station| {
                peer.waiting = waiting;
                peer.blame_if_mail_has_no_address(station);
            });
        }
    }

    /// `sent_once`: an earlier verdict on this mail for this peer was `SentOnce`.
    pub fn send(&mut self, peer: &Callsign, mail: Outgoing, route: RouteFields, sent_once: bool) {
        let key = mail.key;
        if let Err(verdict) = self.start(peer, mail, route, sent_once) {
            self.station.outputs.push_back(UdpOutput::Verdict(key, verdict));
        }
    }

    pub fn why_waiting(&self, peer: &Callsign) -> Option<String> {
        self.peers.get(peer)?.why_waiting()
    }

    /// What the operator should set for this neighbour, in whole sentences.
    pub fn advice(&self, peer: &Callsign) -> Option<String> {
        self.peers.get(peer)?.advice()
    }

    /// Where its mail goes, if that is not its configured address.
    pub fn diverted_to(&self, peer: &Callsign) -> Option<SocketAddr> {
        self.peers.get(peer)?.path.diverted_to()
    }

    /// Where its mail goes.
    pub fn address_of(&self, peer: &Callsign) -> Option<String> {
        let Address { host, port, .. } = &self.peers.get(peer)?.path.configured;
        let configured = || Endpoint::Tcp { host: host.clone(), port: *port }.to_string();
        Some(self.diverted_to(peer).map_or_else(configured, |place| place.to_string()))
    }

    pub fn next_try(&self, peer: &Callsign) -> Option<Instant> {
        self.peers.get(peer)?.next_try()
    }

    /// Ends the peer's present wait.
    pub fn hurry(&mut self, now: Instant, peer: &Callsign) {
        self.change(now, peer, |peer, _| peer.hurry(now));
    }

    /// Gives a message back, unless it has begun to go.
    pub fn withdraw(&mut self, now: Instant, peer: &Callsign, key: MailKey) {
        self.change(now, peer, |peer, station| peer.withdraw(key, station));
    }

    /// While it is closed nobody is blamed, and mail that has not left is returned.
    pub fn set_gate(&mut self, open: bool) {
        self.station.gate_open = open;
        self.peers.update_all(|peer| peer.gate_moved(&mut self.station));
    }

    pub fn tick(&mut self, now: Instant) {
        self.reassembly.tick(now);
        for callsign in self.peers.due(now) {
            self.change(now, &callsign, |_, _| ());
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.peers.poll_timeout(), self.reassembly.poll_timeout()])
    }

    pub fn poll_output(&mut self) -> Option<UdpOutput> {
        self.station.outputs.pop_front().or_else(|| self.peers.poll_ready().map(UdpOutput::Ready))
    }

    /// Replies go first; then peers take turns.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<OnAirDatagram> {
        if !self.station.gate_open || self.unreported.len() >= MAX_UNREPORTED {
            return None;
        }
        let reply = self.replies.pop_front().map(|reply| (reply, None));
        let (datagram, nonce) = reply.or_else(|| self.poll_peers(now))?;
        self.unreported.push_back(nonce.map(|nonce| (datagram.peer.clone(), nonce)));
        Some(datagram)
    }

    fn poll_peers(&mut self, now: Instant) -> Option<(OnAirDatagram, Option<u32>)> {
        loop {
            let callsign = self.peers.poll_turn()?;
            let next = self.peers.update(&callsign, |it| it.poll_transmit(now, &mut self.station));
            if let Some(next) = next.flatten() {
                return Some(next);
            }
        }
    }

    fn change(&mut self, now: Instant, peer: &Callsign, act: impl FnOnce(&mut Peer, &mut Station)) {
        self.peers.update(peer, |peer| {
            act(peer, &mut self.station);
            peer.review(now, &mut self.station);
        });
    }

    fn reachable(&self, peer: &Callsign) -> Option<&Peer> {
        self.peers.get(peer).filter(|_| self.station.gate_open)
    }

    fn start(
        &mut self,
        callsign: &Callsign,
        mail: Outgoing,
        route: RouteFields,
        sent_once: bool,
    ) -> Result<(), Verdict> {
        let peer =
            self.peers.get(callsign).filter(|_| self.station.gate_open).ok_or(Verdict::Returned)?;
        peer.turn_down(sent_once).map_or(Ok(()), Err)?;

        let link_source = Some(self.station.callsign.to_string());
        let record = Record { message: mail.message, link_source, route };
        // Random, so that only a node that has seen the mail can acknowledge it.
        let mut nonce = self.station.rng.next_u64() as u32;
        while peer.has_nonce(nonce) {
            nonce = nonce.wrapping_add(1);
        }
        let transfer =
            Transfer::new(mail.key, record, mail.expires, nonce).map_err(Verdict::Refused)?;
        self.peers.update(callsign, |peer| peer.take(transfer));
        Ok(())
    }
}
