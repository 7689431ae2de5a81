//! A model of the legacy DAPPS node in both its releases, written from the protocol's description.
//! It shares no code with the core, so a misreading there is not repeated here.
//!
//! Its settings are those of a [`Config`]: neighbours, `routes` as hints, `route_gossip_interval`,
//! `fragment_threshold_bytes`, `session_tail` and `max_message_bytes`. Its store never fails, and
//! it has no beacons or probes.

mod callsign;
#[cfg(test)]
mod captures;
mod classic;
mod datagram;
mod exchange;
mod inbox;
mod mail;
mod news;
mod peer;
mod queue;
mod routing;
mod stream;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Config, Link, Submission};

use self::callsign::same_station;
use self::classic::Classic;
use self::datagram::{Reassembly, Record};
use self::exchange::{Exchange, Mishaps};
pub(crate) use self::mail::{Mail, id_of};
pub(crate) use self::news::News;
pub use self::peer::{LegacyLetter, LegacyPeer};
use self::queue::{Queue, Serial};
use self::stream::Stream;
use crate::radio::Heard;
use crate::seconds;

/// Which of the legacy releases a station runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// Release 0.34: one message to a call, no memory of repeats, and no regard for SSIDs.
    Classic,
    /// Releases from 0.42, as of about 0.56.
    Exchange,
}

pub(crate) struct Context<'a> {
    pub now: Duration,
    pub wall_millis: i64,
    pub has_radio: bool,
    /// The stations with which its packet node has a link, even one that is being hung up.
    pub linked: &'a [String],
    pub config: &'a Config,
    pub acts: Vec<Act>,
}

impl<'a> Context<'a> {
    /// For a node whose sessions are played by hand, so that it makes no calls of its own.
    fn without_radio(now: Duration, config: &'a Config) -> Self {
        Self { now, wall_millis: 0, has_radio: false, linked: &[], config, acts: Vec::new() }
    }

    fn tell(&mut self, news: News) {
        self.acts.push(Act::Tell(news));
    }
}

pub(crate) enum Act {
    Call(String),
    Say(String, Vec<u8>),
    HangUp(String),
    Send(SocketAddr, Bytes),
    /// It has read this line of a session.
    Read(String),
    Tell(News),
}

/// How a session ended.
#[derive(Clone, Copy, PartialEq, Eq)]
enum End {
    Done,
    Failed,
    /// The far end dropped our call before both had stated their rules.
    DroppedEarly,
    OutOfStep,
}

type Step = Result<(), End>;

enum Session {
    Dialling,
    Classic(Box<Classic>),
    Exchange(Box<Exchange>),
}

/// What is remembered of a neighbour between sessions.
#[derive(Default)]
struct Peer {
    failures: u32,
    retry_at: Duration,
    mishaps: Mishaps,
}

pub(crate) struct LegacyNode {
    pub running: bool,
    dialect: Dialect,
    queue: Queue,
    started_at: Duration,
    /// When the queue is next run, if there is anything in it to move.
    run_at: Option<Duration>,
    /// By the callsign of the link.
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
            queue: Queue::new(dialect),
            started_at: Duration::ZERO,
            run_at: None,
            sessions: BTreeMap::new(),
            peers: BTreeMap::new(),
            reassembly: Reassembly::default(),
            rng: fastrand::Rng::with_seed(seed),
        }
    }

    pub fn start(&mut self, now: Duration) {
        (self.running, self.started_at) = (true, now);
        self.run_at = (self.dialect == Dialect::Exchange).then_some(now + seconds(3));
    }

    pub fn stop(&mut self) {
        self.running = false;
        self.forget_links();
        self.queue.forget_floods_under_way();
        (self.peers, self.reassembly) = Default::default();
    }

    pub fn forget_links(&mut self) {
        self.sessions.clear();
    }

    pub fn submit(&mut self, cx: &mut Context, submission: &Submission) {
        self.queue.submit(cx, submission);
    }

    /// Takes a message that is already made, as if it began here.
    fn hold(&mut self, cx: &mut Context, mail: Mail) {
        self.queue.store(cx, mail, None, None);
    }

    /// Every payload that its apps have been given, repeats included.
    pub fn inbox(&self) -> &[Bytes] {
        &self.queue.inbox.payloads
    }

    pub fn on_datagram(&mut self, cx: &mut Context, from: IpAddr, bytes: &[u8]) {
        if let Some(Record { mail, link_source, hops_left }) =
            self.reassembly.take(cx.now, from, bytes)
        {
            self.queue.receive(cx, mail, link_source.as_deref().unwrap_or("UDP"), hops_left);
        }
    }

    pub fn on_heard(&mut self, cx: &mut Context, peer: &str, heard: Heard) {
        match (heard, self.sessions.get_mut(peer)) {
            (Heard::Up { dialled }, _) => {
                let (stream, tag) = (Stream::new(cx.now, peer), self.rng.u32(..1 << 24));
                let session = match self.dialect {
                    Dialect::Classic => Session::Classic(Classic::new(stream, dialled).into()),
                    Dialect::Exchange => {
                        Session::Exchange(Exchange::new(cx, stream, dialled, tag).into())
                    }
                };
                self.sessions.insert(peer.into(), session);
            }
            (Heard::Data(data), Some(Session::Classic(it))) => it.stream.push(cx.now, &data),
            (Heard::Data(data), Some(Session::Exchange(it))) => it.stream.push(cx.now, &data),
            (Heard::Down { .. }, Some(session)) => {
                let end = match session {
                    Session::Dialling => End::Failed,
                    Session::Classic(session) => session.cut_short(),
                    Session::Exchange(session) => session.cut_short(),
                };
                self.ended(cx, peer, end);
            }
            _ => {}
        }
    }

    /// Does all that is due, and says when to come back.
    pub fn run(&mut self, cx: &mut Context) -> Option<Duration> {
        self.queue.expire(cx);
        if self.run_at.take_if(|at| *at <= cx.now).is_some() {
            self.run_queue(cx);
        }
        self.run_sessions(cx);
        self.plan_next_run(cx);
        let deadlines = self.sessions.values().map(|session| match session {
            Session::Dialling => None,
            Session::Classic(session) => Some(session.deadline()),
            Session::Exchange(session) => Some(session.deadline()),
        });
        deadlines.chain([self.run_at, self.queue.next_expiry()]).flatten().min()
    }

    fn run_sessions(&mut self, cx: &mut Context) {
        let mut ended = Vec::new();
        for (peer, session) in &mut self.sessions {
            let step = match session {
                Session::Dialling => continue,
                Session::Classic(session) => session.run(cx, &mut self.queue),
                Session::Exchange(session) => {
                    let memory = self.peers.entry(peer.clone()).or_default();
                    session.run(cx, &mut self.queue, &mut memory.mishaps)
                }
            };
            ended.extend(step.err().map(|end| (peer.clone(), end)));
        }
        for (peer, end) in ended {
            self.ended(cx, &peer, end);
            cx.acts.push(Act::HangUp(peer));
        }
    }

    fn plan_next_run(&mut self, cx: &Context) {
        let is_stirred = std::mem::take(&mut self.queue.is_stirred);
        if !self.queue.has_work(cx.config) {
            return;
        }
        let next_in_cycle = |period: u64| {
            let cycles = (cx.now - self.started_at).as_secs() / period + 1;
            self.started_at + seconds(cycles * period)
        };
        let at = match self.dialect {
            Dialect::Classic => next_in_cycle(5),
            Dialect::Exchange if is_stirred => cx.now + Duration::from_millis(250),
            Dialect::Exchange => {
                let retries = self.peers.values().map(|peer| peer.retry_at);
                retries.filter(|&at| at > cx.now).fold(next_in_cycle(30), Duration::min)
            }
        };
        self.run_at = Some(self.run_at.map_or(at, |planned| planned.min(at)));
    }

    fn run_queue(&mut self, cx: &mut Context) {
        let floods = self.queue.review(cx);
        for neighbour in &cx.config.neighbours {
            let peer = neighbour.callsign.as_str();
            let waiting = self.queue.bound_for(cx.config, peer);
            if let Link::Udp { host, port, .. } = &neighbour.link {
                let to = SocketAddr::new(host.parse().expect("an address"), *port);
                for serial in waiting {
                    let record = Record {
                        mail: self.queue.offer(cx, serial),
                        link_source: Some(cx.config.callsign.to_string()),
                        hops_left: floods.get(&serial).copied(),
                    };
                    cx.acts.extend(record.packets().into_iter().map(|it| Act::Send(to, it)));
                    self.queue.passed(cx, serial, peer, false);
                }
            } else if !waiting.is_empty() && !self.has_session_with(peer) {
                self.dial(cx, peer);
            }
        }
    }

    fn has_session_with(&self, station: &str) -> bool {
        self.sessions.iter().any(|(link, session)| {
            link == station
                || matches!(session, Session::Exchange(it) if same_station(&it.node, station))
        })
    }

    /// A copy of a flood does not wait for an exchange node's back-off.
    fn dial(&mut self, cx: &mut Context, peer: &str) {
        let is_resting = self.peers.get(peer).is_some_and(|memory| cx.now < memory.retry_at);
        let is_urgent =
            self.dialect == Dialect::Exchange && self.queue.copies_for(peer).next().is_some();
        // A call cannot overtake the hang-up before it, so on a busy channel it misses a cycle.
        let is_hanging_up =
            self.dialect == Dialect::Classic && cx.linked.iter().any(|it| it == peer);
        if cx.has_radio && !is_hanging_up && (!is_resting || is_urgent) {
            self.sessions.insert(peer.into(), Session::Dialling);
            cx.acts.push(Act::Call(peer.into()));
        }
    }

    fn ended(&mut self, cx: &mut Context, peer: &str, end: End) {
        let session = self.sessions.remove(peer);
        let memory = self.peers.entry(peer.into()).or_default();
        let again = std::mem::replace(&mut memory.mishaps.was_out_of_step, end == End::OutOfStep);
        self.queue.is_stirred = true;
        let has_failed = end != End::Done && (end != End::OutOfStep || again);
        let back_off = [10, 30, 60].get(memory.failures as usize / 3).map_or(300, |&wait| wait);
        let wait = match (self.dialect, end) {
            // It has no back-off, and calls again in its next cycle.
            (Dialect::Classic, _) => 0,
            (_, End::DroppedEarly) => back_off.max(50),
            _ if has_failed => back_off,
            _ => 0,
        };
        memory.retry_at = cx.now + seconds(wait).mul_f64(1.0 + self.rng.f64() / 2.0);
        memory.failures = if has_failed { memory.failures + 1 } else { 0 };
        if !has_failed {
            return;
        }
        let (station, unanswered): (&str, Vec<Serial>) = match &session {
            Some(Session::Exchange(session)) => (&session.node, session.unanswered().collect()),
            _ => (peer, Vec::new()),
        };
        // The oldest message counts as the failure, and each copy that was sent has had its turn.
        let waiting = self.queue.bound_for(cx.config, station);
        let copies = self.queue.copies_for(station).filter(|serial| unanswered.contains(serial));
        let mut failed: Vec<Serial> = waiting.into_iter().take(1).chain(copies).collect();
        failed.dedup();
        failed.into_iter().for_each(|serial| self.queue.failed(cx, serial, station));
    }
}
