//! Models of the legacy DAPPS nodes, written from the protocol's description. They share no
//! code with the core, so a misreading there is not repeated here.
//!
//! Their stores never fail, and they follow static routes only.

mod bag;
mod classic;
mod datagram;
mod exchange;
mod mail;
mod stream;

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Config, Link, Submission};

use self::bag::Bag;
use self::classic::Classic;
use self::datagram::Reassembly;
use self::exchange::Exchange;
pub(crate) use self::mail::{Mail, id_of};
use self::stream::Stream;
use crate::radio::Heard;
use crate::{hours, seconds};

const TICK: Duration = seconds(5);

/// Which of the legacy releases a station runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// One message to a call, and no memory of duplicates.
    Classic,
    Exchange,
}

pub(crate) struct Context<'a> {
    pub now: Duration,
    pub wall_millis: i64,
    pub has_radio: bool,
    pub config: &'a Config,
    pub acts: Vec<Act>,
}

pub(crate) enum Act {
    Call(String),
    Say(String, Vec<u8>),
    HangUp(String),
    Send(SocketAddr, Bytes),
    Tell(News),
}

pub(crate) enum News {
    Stored(Mail),
    Offered(Mail),
    /// It has left the queue for this neighbour, which may have acknowledged it.
    Passed {
        mail: Mail,
        to: String,
        acknowledged: bool,
    },
    Expired(Mail),
    Refused {
        mail: Mail,
        by: String,
    },
    Delivered {
        destination: String,
        payload: Bytes,
    },
}

impl fmt::Display for News {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stored(mail) => write!(f, "stores {mail}"),
            Self::Offered(mail) => write!(f, "sends {mail}"),
            Self::Passed { mail, to, .. } => write!(f, "has passed {mail} to {to}"),
            Self::Expired(mail) => write!(f, "drops {mail}: expired"),
            Self::Refused { mail, by } => write!(f, "drops {mail}: {by} refused it"),
            Self::Delivered { destination, payload } => {
                write!(f, "delivers {} bytes to {destination}", payload.len())
            }
        }
    }
}

/// How a session ended.
#[derive(Clone, Copy, PartialEq, Eq)]
enum End {
    Done,
    Failed,
    OutOfStep,
}

enum Session {
    Dialling,
    Classic(Classic),
    Exchange(Exchange),
}

/// What is remembered of a neighbour between sessions.
#[derive(Default)]
struct Peer {
    failures: u32,
    retry_at: Duration,
    routes_due_at: Duration,
    out_of_step: bool,
}

pub(crate) struct LegacyNode {
    pub running: bool,
    dialect: Dialect,
    bag: Bag,
    sessions: BTreeMap<String, Session>,
    peers: BTreeMap<String, Peer>,
    reassembly: Reassembly,
    rng: fastrand::Rng,
}

impl LegacyNode {
    pub fn new(dialect: Dialect, seed: u64) -> Self {
        Self {
            running: false,
            dialect,
            bag: Bag::new(dialect),
            sessions: BTreeMap::new(),
            peers: BTreeMap::new(),
            reassembly: Reassembly::default(),
            rng: fastrand::Rng::with_seed(seed),
        }
    }

    pub fn stop(&mut self) {
        self.running = false;
        self.forget_links();
        (self.peers, self.reassembly) = Default::default();
    }

    pub fn forget_links(&mut self) {
        self.sessions.clear();
    }

    pub fn submit(&mut self, cx: &mut Context, submission: &Submission) {
        self.bag.submit(cx, submission);
    }

    pub fn on_datagram(&mut self, cx: &mut Context, bytes: &[u8]) {
        if let Some(mail) = self.reassembly.take(cx.now, bytes) {
            self.bag.take(cx, mail);
        }
    }

    pub fn on_heard(&mut self, cx: &mut Context, peer: &str, heard: Heard) {
        match heard {
            Heard::Up { dialled } => {
                let memory = self.peers.entry(peer.into()).or_default();
                let ask_routes = dialled && cx.now >= memory.routes_due_at;
                if ask_routes {
                    memory.routes_due_at = cx.now + hours(6);
                }
                let stream = Stream::new(cx.now, peer);
                let session = match self.dialect {
                    Dialect::Classic => Session::Classic(Classic::new(stream, dialled, ask_routes)),
                    Dialect::Exchange => Session::Exchange(Exchange::new(
                        cx,
                        stream,
                        dialled,
                        ask_routes,
                        self.rng.u32(..1 << 24),
                    )),
                };
                self.sessions.insert(peer.into(), session);
            }
            Heard::Data(data) => match self.sessions.get_mut(peer) {
                Some(Session::Classic(session)) => session.stream.push(cx.now, &data),
                Some(Session::Exchange(session)) => session.stream.push(cx.now, &data),
                _ => {}
            },
            Heard::Down { .. } => self.ended(cx.now, peer, End::Failed),
            Heard::Broadcast(_) => {}
        }
    }

    /// Does all that is due, and says when to come back.
    pub fn run(&mut self, cx: &mut Context) -> Option<Duration> {
        self.bag.expire(cx);
        let mut ended = Vec::new();
        for (peer, session) in &mut self.sessions {
            let (end, stream) = match session {
                Session::Dialling => continue,
                Session::Classic(session) => (session.run(cx, &mut self.bag), &mut session.stream),
                Session::Exchange(session) => (session.run(cx, &mut self.bag), &mut session.stream),
            };
            stream.flush(cx);
            ended.extend(end.map(|end| (peer.clone(), end)));
        }
        for (peer, end) in ended {
            self.ended(cx.now, &peer, end);
            cx.acts.push(Act::HangUp(peer));
        }
        self.forward(cx);
        (!self.sessions.is_empty() || self.bag.has_routable(cx.config)).then_some(cx.now + TICK)
    }

    fn forward(&mut self, cx: &mut Context) {
        for neighbour in &cx.config.neighbours {
            let peer = neighbour.callsign.as_str();
            if let Link::Udp { host, port, .. } = &neighbour.link {
                let to = SocketAddr::new(host.parse().expect("an address"), *port);
                while let Some((serial, mail)) = self.bag.next_for(cx, peer, |_, _| true) {
                    let packets = datagram::packets(&mail, cx.config.callsign.as_str());
                    cx.acts.extend(packets.into_iter().map(|packet| Act::Send(to, packet)));
                    self.bag.passed(cx, serial, peer, false);
                }
            } else if cx.has_radio
                && !self.sessions.contains_key(peer)
                && self.peers.get(peer).is_none_or(|memory| memory.retry_at <= cx.now)
                && self.bag.waits_for(cx.config, peer)
            {
                self.sessions.insert(peer.into(), Session::Dialling);
                cx.acts.push(Act::Call(peer.into()));
            }
        }
    }

    fn ended(&mut self, now: Duration, peer: &str, end: End) {
        self.sessions.remove(peer);
        let memory = self.peers.entry(peer.into()).or_default();
        let again = std::mem::replace(&mut memory.out_of_step, end == End::OutOfStep);
        let failed = end == End::Failed || (end == End::OutOfStep && again);
        let wait = match (self.dialect, memory.failures) {
            (Dialect::Classic, _) => TICK,
            _ if !failed => TICK,
            (_, 0..3) => seconds(10),
            (_, 3..6) => seconds(30),
            (_, 6..9) => seconds(60),
            _ => seconds(300),
        };
        memory.failures = if failed { memory.failures + 1 } else { 0 };
        memory.retry_at = now + wait.mul_f64(1.0 + self.rng.f64() / 2.0);
    }
}
