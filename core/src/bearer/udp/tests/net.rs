//! Two bearers, each with a toy mailbox, on a path that loses, repeats and reorders.

use alloc::collections::{BTreeMap, VecDeque};
use core::net::SocketAddr;
use core::time::Duration;
use std::prelude::rust_2024::*;
use std::vec;

use bytes::Bytes;

use crate::api::{Config, Link, Neighbour, Refusal};
use crate::bearer::udp::{Accepts, OnAirDatagram, Purpose, Ticket, Udp, UdpOutput};
use crate::model::{Callsign, Instant, MailKey, Message, Outgoing, Rng, Verdict, earliest};
use crate::wire::datagram::tests::record;
use crate::wire::datagram::{CHUNK_BYTES, Piece, Record, RouteFields};

pub const WEST: &str = "N0AAA-7";
pub const EAST: &str = "N0BBB-7";
pub const WEST_ADDRESS: &str = "192.0.2.1:1880";
pub const EAST_ADDRESS: &str = "192.0.2.2:1880";

pub fn neighbour(callsign: &str, address: &str, no_ack: bool) -> Neighbour {
    let (host, port) = address.rsplit_once(':').unwrap();
    let link = Link::Udp { host: host.into(), port: port.parse().unwrap(), no_ack };
    Neighbour::new(callsign.parse().unwrap(), link)
}

/// A record as a legacy node would send it.
pub fn unmarked(link_source: Option<&str>, payload: &[u8]) -> Vec<Bytes> {
    let record = Record {
        link_source: link_source.map(String::from),
        ..record("chat@N0AAA-7", Some(1), payload)
    };
    let bytes = record.encode().unwrap();
    (0..)
        .map_while(|index| Some(Piece::of(record.message.id, &bytes, CHUNK_BYTES, index)?.encode()))
        .collect()
}

pub struct End {
    pub udp: Udp,
    pub peer: Callsign,
    /// Switched off, it hears nothing, and east is not heard either.
    pub on: bool,
    /// `None` leaves each ticket in `unsettled`.
    pub store: Option<Result<(), Refusal>>,
    pub unsettled: Vec<Ticket>,
    pub socket: Result<(), String>,
    pub inbox: Vec<(Callsign, Message)>,
    pub verdicts: Vec<Verdict>,
    pub failures: Vec<String>,
    pub look_ups: Vec<String>,
    pub notices: Vec<String>,
    pub sent: Vec<(Instant, OnAirDatagram)>,
    /// Each with whether it has been sent once.
    queue: VecDeque<(Outgoing, bool)>,
    lent: BTreeMap<MailKey, (Outgoing, bool)>,
    posted: u64,
    /// Mail is lent only when there is new mail or the bearer has said that it is ready.
    may_lend: bool,
}

impl End {
    pub fn new(us: &str, peer: Neighbour, seed: u64, change: impl Fn(&mut Config)) -> Self {
        let mut config =
            Config { neighbours: vec![peer.clone()], ..Config::new(us.parse().unwrap()) };
        change(&mut config);
        let mut udp = Udp::new(&config, Rng::new(seed));
        udp.set_gate(true);
        Self {
            udp,
            peer: peer.callsign,
            on: true,
            store: Some(Ok(())),
            unsettled: vec![],
            socket: Ok(()),
            inbox: vec![],
            verdicts: vec![],
            failures: vec![],
            look_ups: vec![],
            notices: vec![],
            sent: vec![],
            queue: VecDeque::new(),
            lent: BTreeMap::new(),
            posted: 0,
            may_lend: false,
        }
    }

    pub fn post(&mut self, payload: &[u8]) {
        self.post_message(record("chat@N0BBB-7", Some(self.posted as i64), payload).message, None);
    }

    pub fn post_message(&mut self, message: Message, expires: Option<Instant>) {
        self.posted += 1;
        self.may_lend = true;
        let mail = Outgoing { key: MailKey(self.posted), message, expires, ask_first: false };
        self.queue.push_back((mail, false));
    }

    pub fn in_custody(&self) -> usize {
        self.queue.len() + self.lent.len()
    }

    pub fn count(&self, purpose: Purpose) -> usize {
        self.sent.iter().filter(|(_, datagram)| datagram.purpose == purpose).count()
    }

    pub fn hear(&mut self, now: Instant, from: &str, datagrams: &[Bytes]) {
        for datagram in datagrams {
            self.udp.received(now, from.parse().unwrap(), datagram.clone());
        }
        self.take_outputs();
    }

    fn run(&mut self, now: Instant) -> Vec<(SocketAddr, Bytes)> {
        if self.udp.poll_timeout().is_some_and(|at| at <= now) {
            self.udp.tick(now);
            assert!(self.udp.poll_timeout().is_none_or(|at| at > now), "it would spin");
        }
        let mut out = vec![];
        loop {
            self.take_outputs();
            while core::mem::take(&mut self.may_lend) {
                self.lend();
                self.take_outputs();
            }
            self.udp.set_waiting(now, &self.peer, self.in_custody() > 0);
            let Some(datagram) = self.udp.poll_transmit(now) else { break };
            assert!(datagram.bytes.len() <= 200);
            out.extend(self.socket.is_ok().then(|| (datagram.to, datagram.bytes.clone())));
            self.sent.push((now, datagram));
            self.udp.sent(now, self.socket.clone());
        }
        self.take_outputs();
        out
    }

    fn lend(&mut self) {
        let any = self.udp.accepts(&self.peer) == Accepts::Any;
        while self.udp.room(&self.peer) > 0
            && let Some(next) = self.queue.iter().position(|(_, sent_once)| any || !sent_once)
        {
            let (mail, sent_once) = self.queue.remove(next).unwrap();
            self.lent.insert(mail.key, (mail.clone(), sent_once));
            self.udp.send(&self.peer, mail, RouteFields::default(), sent_once);
        }
    }

    fn take_outputs(&mut self) {
        while let Some(output) = self.udp.poll_output() {
            match output {
                UdpOutput::Received { ticket, from, message, .. } => {
                    self.inbox.push((from, message));
                    match self.store.clone() {
                        Some(result) => self.udp.settle(ticket, result),
                        None => self.unsettled.push(ticket),
                    }
                }
                UdpOutput::Verdict(key, verdict) => {
                    let (mail, sent_once) =
                        self.lent.remove(&key).expect("one verdict for each send");
                    if matches!(verdict, Verdict::Returned | Verdict::SentOnce)
                        && mail.expires.is_none()
                    {
                        self.queue.push_back((mail, sent_once || verdict == Verdict::SentOnce));
                    }
                    self.verdicts.push(verdict);
                }
                UdpOutput::PeerFailed { cause, .. } => self.failures.push(cause),
                UdpOutput::Resolve(host) => self.look_ups.push(host),
                UdpOutput::Notice(notice) => self.notices.push(notice.to_string()),
                UdpOutput::Ready(peer) => self.may_lend |= peer == self.peer,
                UdpOutput::PeerHeard(_) => {}
            }
        }
    }
}

pub struct Net {
    pub west: End,
    pub east: End,
    pub now: Instant,
    pub loss_percent: u64,
    pub repeat_percent: u64,
    pub delay: Duration,
    pub jitter: Duration,
    /// Where west hears east from, and the only place where it can reach it.
    pub east_outside: SocketAddr,
    /// How long after east last sent something that place still works.
    pub mapping_life: Duration,
    east_sent_at: Instant,
    /// By arrival: whether it is eastbound, and its bytes.
    in_transit: BTreeMap<(Instant, u64), (bool, Bytes)>,
    serial: u64,
    rng: Rng,
}

impl Net {
    pub fn new(seed: u64) -> Self {
        Self {
            west: End::new(WEST, neighbour(EAST, EAST_ADDRESS, false), seed + 100, |_| ()),
            east: End::new(EAST, neighbour(WEST, WEST_ADDRESS, false), seed + 200, |_| ()),
            now: Instant::ZERO,
            loss_percent: 0,
            repeat_percent: 0,
            delay: Duration::from_millis(1),
            jitter: Duration::ZERO,
            east_outside: EAST_ADDRESS.parse().unwrap(),
            mapping_life: Duration::MAX,
            east_sent_at: Instant::ZERO,
            in_transit: BTreeMap::new(),
            serial: 0,
            rng: Rng::new(seed),
        }
    }

    /// With each end known to the other as one that acknowledges.
    pub fn acquainted() -> Self {
        let mut net = Self::new(1);
        net.west.post(b"hello");
        net.run(100);
        assert_eq!(core::mem::take(&mut net.west.verdicts), [Verdict::Acknowledged]);
        net.west.sent.clear();
        net.east.sent.clear();
        net.east.inbox.clear();
        net
    }

    pub fn run(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        loop {
            for (to, bytes) in self.west.run(self.now) {
                if to == self.east_outside && self.now.since(self.east_sent_at) < self.mapping_life
                {
                    self.launch(&(true, bytes));
                }
            }
            let is_on = self.east.on;
            for (_, bytes) in self.east.run(self.now).into_iter().filter(|_| is_on) {
                self.east_sent_at = self.now;
                self.launch(&(false, bytes));
            }
            let arrival = self.in_transit.keys().next().map(|(at, _)| *at);
            let next =
                earliest([arrival, self.west.udp.poll_timeout(), self.east.udp.poll_timeout()]);
            let Some(next) = next.filter(|next| *next <= end) else { break };
            self.now = self.now.max(next);
            while let Some(entry) =
                self.in_transit.first_entry().filter(|entry| entry.key().0 <= self.now)
            {
                let (eastbound, bytes) = entry.remove();
                let (to, from) = if eastbound {
                    (&mut self.east, WEST_ADDRESS.parse().unwrap())
                } else {
                    (&mut self.west, self.east_outside)
                };
                if to.on {
                    to.udp.received(self.now, from, bytes);
                }
            }
        }
        self.now = end;
    }

    fn launch(&mut self, datagram: &(bool, Bytes)) {
        for _ in 0..1 + u8::from(self.rng.next_u64() % 100 < self.repeat_percent) {
            if self.rng.next_u64() % 100 >= self.loss_percent {
                self.serial += 1;
                let at = self.now + self.delay + self.rng.up_to(self.jitter);
                self.in_transit.insert((at, self.serial), datagram.clone());
            }
        }
    }
}
