//! Mail in UDP datagrams.
//!
//! Existing nodes never acknowledge, and may pass on every copy that they get. Ours acknowledge,
//! and ask again for what is missing. `peer` sends to one neighbour according to what it has shown
//! itself to be; `inbound` takes in what arrives.

mod inbound;
mod peer;
mod reassembly;

use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};

use bytes::Bytes;

use self::inbound::Arrivals;
use self::peer::Peer;
use self::reassembly::Reassembly;
use crate::api::{Config, Link, Neighbour, Notice};
use crate::model::{Callsign, Instant, MailKey, Message, Outgoing, Rng, Verdict, earliest};
use crate::wire::datagram::RouteFields;

/// Datagrams handed to the shell and not yet reported sent.
const MAX_UNREPORTED: usize = 64;

/// Names a received message until the store has dealt with it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct UdpTicket(u64);

/// Which mail a peer should be given now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Appetite {
    None,
    /// Only what it has not already been sent once.
    Fresh,
    Any,
}

#[derive(Debug)]
pub(crate) enum UdpOutput {
    Resolve(String),
    /// Store this, then [`settle`](Udp::settle) the ticket.
    Received {
        ticket: UdpTicket,
        from: Callsign,
        message: Message,
        route: RouteFields,
    },
    Verdict(MailKey, Verdict),
    PeerFailed {
        peer: Callsign,
        cause: String,
    },
    PeerHeard(Callsign),
    Notice(Notice),
}

pub(crate) struct OnAirDatagram {
    pub to: SocketAddr,
    pub bytes: Bytes,
    pub peer: Callsign,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Mail,
    Ack,
    Probe,
}

/// What a peer borrows from the bearer.
struct Shared {
    callsign: Callsign,
    gate_open: bool,
    outputs: VecDeque<UdpOutput>,
    rng: Rng,
}

pub(crate) struct Udp {
    shared: Shared,
    accept_unknown: bool,
    max_header_bytes: usize,
    peers: BTreeMap<Callsign, Peer>,
    reassembly: Reassembly,
    arrivals: Arrivals,
    /// Answers that wait for the gate.
    answers: VecDeque<OnAirDatagram>,
    /// For each datagram with the shell: the message that it is a piece of, if any.
    unreported: VecDeque<Option<(Callsign, MailKey)>>,
}

impl Udp {
    pub fn new(config: &Config, rng: Rng) -> Self {
        let mut udp = Self {
            shared: Shared {
                callsign: config.callsign.clone(),
                gate_open: false,
                outputs: VecDeque::new(),
                rng,
            },
            accept_unknown: config.udp_accept_unknown,
            max_header_bytes: config.max_header_bytes as usize,
            peers: BTreeMap::new(),
            reassembly: Reassembly::new(config.max_message_bytes),
            arrivals: Arrivals::default(),
            answers: VecDeque::new(),
            unreported: VecDeque::new(),
        };
        udp.set_neighbours(&config.neighbours);
        udp
    }

    /// Keeps what is known of each neighbour whose link is unchanged.
    pub fn set_neighbours(&mut self, neighbours: &[Neighbour]) {
        let kept = |peer: &Peer| {
            neighbours.iter().any(|it| it.callsign == peer.callsign && it.link == peer.link)
        };
        for (_, mut gone) in self.peers.extract_if(.., |_, peer| !kept(peer)) {
            gone.return_all(&mut self.shared);
        }
        for Neighbour { callsign, link, .. } in
            neighbours.iter().filter(|it| matches!(it.link, Link::Udp { .. }))
        {
            self.peers
                .entry(callsign.clone())
                .or_insert_with(|| Peer::new(callsign.clone(), link.clone()));
        }
    }

    pub fn sent(&mut self, now: Instant, result: Result<(), String>) {
        if let Some((callsign, key)) = self.unreported.pop_front().flatten()
            && let Some(peer) = self.peers.get_mut(&callsign)
        {
            peer.sent(now, key, result, &mut self.shared);
        }
    }

    pub fn resolved(&mut self, now: Instant, host: &str, addresses: Result<Vec<IpAddr>, String>) {
        self.peers
            .values_mut()
            .for_each(|peer| peer.resolved(now, host, &addresses, &mut self.shared));
    }

    pub fn appetite(&self, peer: &Callsign) -> Appetite {
        self.peers
            .get(peer)
            .filter(|_| self.shared.gate_open)
            .map_or(Appetite::None, Peer::appetite)
    }

    /// How many more messages it would take now.
    pub fn room(&self, peer: &Callsign) -> usize {
        self.peers.get(peer).map_or(0, Peer::room)
    }

    /// Whether we hold mail for it, and so should find out when it is there.
    pub fn set_waiting(&mut self, now: Instant, peer: &Callsign, waiting: bool) {
        self.peers
            .get_mut(peer)
            .into_iter()
            .for_each(|peer| peer.set_waiting(now, waiting, &mut self.shared));
    }

    pub fn send(&mut self, peer: &Callsign, mail: Outgoing, route: RouteFields, sent_once: bool) {
        match self.peers.get_mut(peer).filter(|_| self.shared.gate_open) {
            Some(peer) => peer.send(mail, route, sent_once, &mut self.shared),
            None => self.shared.outputs.push_back(UdpOutput::Verdict(mail.key, Verdict::Returned)),
        }
    }

    pub fn why_waiting(&self, peer: &Callsign) -> Option<String> {
        self.peers.get(peer)?.why_waiting()
    }

    pub fn set_gate(&mut self, open: bool) {
        self.shared.gate_open = open;
        if !open {
            self.peers.values_mut().for_each(|peer| peer.pause(&mut self.shared));
        }
    }

    pub fn tick(&mut self, now: Instant) {
        self.reassembly.tick(now);
        self.peers.values_mut().for_each(|peer| peer.tick(now, &mut self.shared));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest(
            self.peers.values().map(Peer::poll_timeout).chain([self.reassembly.poll_timeout()]),
        )
    }

    pub fn poll_output(&mut self) -> Option<UdpOutput> {
        self.shared.outputs.pop_front()
    }

    /// Call only with a permit in hand.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<OnAirDatagram> {
        if self.unreported.len() >= MAX_UNREPORTED {
            return None;
        }
        let answer = self.answers.pop_front().map(|answer| (answer, None));
        let (datagram, key) = answer.or_else(|| {
            self.peers.values_mut().find_map(|peer| peer.poll_transmit(now, &mut self.shared))
        })?;
        self.unreported.push_back(key.map(|key| (datagram.peer.clone(), key)));
        Some(datagram)
    }
}
