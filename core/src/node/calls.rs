//! Joins each link of the radio bearer to a session.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use super::storage::Waiter;
use super::{Life, Node};
use crate::api::{Config, Level, RadioPort, Refusal};
use crate::bearer::session::{CallPurpose, Failure, LocalNode, Session, SessionEvent, Setup};
use crate::gate::AuditEntry;
use crate::mailbox::Mailbox;
use crate::model::{Callsign, Envelope, Instant, MessageId};
use crate::radio::{Dial, DialError, LinkEnd, LinkId, RadioNews, RadioOutput};
use crate::routing::Router;
use crate::wire::datagram::RouteFields;
use crate::wire::session::{PeerLine, RouteLine};

/// One link, from dialling or answering until it ends.
pub(super) struct Call {
    /// The callsign on the link.
    station: Callsign,
    /// The station that we mean to reach, or take the caller to be.
    pub target: Callsign,
    pub purpose: CallPurpose,
    pub port: RadioPort,
    /// `None` while we are still calling.
    pub session: Option<Session>,
    pub dialled: bool,
    pub began: Instant,
    /// What has gone on air; `None` until something has.
    pub bytes_sent: Option<u64>,
    /// It was made for a search, which may go even if the call has used up their allowance.
    pub owes_a_search: bool,
}

impl Call {
    pub fn peer(&self) -> &Callsign {
        self.session.as_ref().map_or(&self.target, Session::peer)
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.session.as_ref()?.poll_timeout()
    }

    pub fn tick(&mut self, now: Instant) {
        self.session.iter_mut().for_each(|session| session.tick(now));
    }
}

struct Station<'a> {
    now: Instant,
    config: &'a Config,
    mailbox: &'a Mailbox,
    router: &'a Router,
}

impl LocalNode for Station<'_> {
    fn wants(
        &self,
        from: &Callsign,
        id: Option<MessageId>,
        len: u32,
        envelope: &Envelope,
    ) -> Result<bool, Refusal> {
        self.mailbox.wants((self.now, self.config), from, (id, len), envelope)
    }

    fn peers(&self) -> Vec<PeerLine> {
        self.router.peers()
    }

    fn routes(&self, asker: &Callsign) -> Vec<RouteLine> {
        self.router.routes_for(self.now, asker)
    }
}

impl Node {
    /// The newest call with `peer`, preferring one whose link is up.
    pub(super) fn call_with(&self, peer: &Callsign) -> Option<LinkId> {
        let calls = self.calls.iter().filter(|(_, call)| call.peer() == peer);
        calls.max_by_key(|(_, call)| call.session.is_some()).map(|(link, _)| *link)
    }

    /// Gives the link, if a call has begun.
    pub(super) fn dial(
        &mut self,
        peer: &Callsign,
        port: RadioPort,
        purpose: CallPurpose,
    ) -> Option<LinkId> {
        let station = self.first_hop(peer);
        let from = self.config.callsign.clone();
        match self.radios.dial(&Dial { port, from, to: station.clone(), digipeaters: Vec::new() }) {
            Ok(link) => {
                let call = Call {
                    station,
                    target: peer.clone(),
                    purpose,
                    port,
                    session: None,
                    dialled: true,
                    began: self.now,
                    bytes_sent: None,
                    owes_a_search: false,
                };
                self.monitor(peer, true, || format!("[calling {} on port {port}]", call.station));
                self.calls.insert(link, call);
                return Some(link);
            }
            Err(DialError::Impossible(cause)) => self
                .blame(peer, Failure { cause: cause.into(), least_wait: Duration::from_secs(300) }),
            Err(DialError::Busy) => {
                let sharing = self.calls.values_mut().filter(|call| call.station == station);
                sharing.filter_map(|call| call.session.as_mut()).for_each(Session::give_way);
            }
            Err(DialError::NotReady) => {}
        }
        None
    }

    fn first_hop(&self, peer: &Callsign) -> Callsign {
        self.config.neighbour(peer).map_or_else(|| peer.clone(), |neighbour| neighbour.way_in().0)
    }

    pub(super) fn serve_radio(&mut self) -> bool {
        let mut busy = false;
        while let Some(output) = self.radios.poll_output() {
            busy = true;
            let news = match output {
                RadioOutput::Command(command) => {
                    self.commands.push_back(command);
                    continue;
                }
                RadioOutput::Notice(notice) => {
                    self.report(notice);
                    continue;
                }
                RadioOutput::OnAir { .. } => continue,
                RadioOutput::News(news) => news,
            };
            match news {
                RadioNews::Registered { address, problem: None, .. } => {
                    self.note("agw.reconnect", 0, format!("registered at {address}"))
                }
                RadioNews::Registered { problem: Some(problem), .. } => {
                    self.note("agw.lost", 0, format!("packet node: {problem}"))
                }
                RadioNews::Free(_) => {}
                RadioNews::LinkUp { link, peer, port, dialled } => {
                    self.on_link_up(link, peer, port, dialled)
                }
                RadioNews::LinkData(link, bytes) => {
                    let local = Station {
                        now: self.now,
                        config: &self.config,
                        mailbox: &self.mailbox,
                        router: &self.router,
                    };
                    if let Some(session) =
                        self.calls.get_mut(&link).and_then(|call| call.session.as_mut())
                    {
                        session.received(self.now, bytes, &local);
                    }
                }
                RadioNews::Crossed(link) => {
                    let session = self.calls.get_mut(&link).and_then(|call| call.session.as_mut());
                    session.into_iter().for_each(|session| session.crossed(self.now));
                }
                RadioNews::LinkDown(link, end) => self.on_link_down(link, &end),
                RadioNews::Ui { port, from, payload } => {
                    self.router.heard_from(self.now, &from);
                    self.discovery.received_on_port(port, &payload, &mut self.journal)
                }
            }
        }
        busy
    }

    fn on_link_up(&mut self, link: LinkId, station: Callsign, port: RadioPort, dialled: bool) {
        // A session that this link replaces must first leave its memory for the new one.
        self.serve_calls();
        let now = self.now;
        let earlier = self.calls.remove(&link);
        let (target, purpose) = match earlier.as_ref().filter(|_| dialled) {
            Some(call) => (call.target.clone(), call.purpose),
            None => (self.router.identify(&station).unwrap_or(&station).clone(), CallPurpose::Mail),
        };
        self.log(
            Level::Info,
            format!(
                "{} {station} on port {port}",
                if dialled { "connected to" } else { "called by" }
            ),
        );
        self.monitor(&target, false, || format!("[connected on port {port}]"));
        if !dialled {
            self.note("inbound.connect", 0, format!("called by {station} on port {port}"));
            self.router.heard_from(now, &target);
        }
        let node_prompt = self.node_prompt(&target, port);
        let setup = Setup {
            peer: target.clone(),
            neighbour: node_prompt.as_ref().or(self.config.neighbour(&target)),
            dialled,
            baud: self.config.baud_of(port),
            purpose,
            memory: self.peers.recall(&target),
            ask_routes: self.router.gossip_is_due(now, &target),
            tag: self.rng.next_u64(),
        };
        let mut session = Session::new(now, &self.config, setup);
        session.set_monitored(self.watch.monitoring);
        session.set_muted(now, self.gate.permit(now).is_none());
        let owes_a_search = earlier.as_ref().is_some_and(|call| call.owes_a_search);
        let (began, bytes_sent) = earlier.map_or((now, None), |call| (call.began, call.bytes_sent));
        self.calls.insert(
            link,
            Call {
                station,
                target,
                purpose,
                port,
                session: Some(session),
                dialled,
                began,
                bytes_sent,
                owes_a_search,
            },
        );
    }

    fn on_link_down(&mut self, link: LinkId, end: &LinkEnd) {
        let blameless =
            matches!(end, LinkEnd::Replaced | LinkEnd::PacketNodeLost | LinkEnd::Cancelled);
        let cause = end.to_string();
        match self.calls.get_mut(&link).map(|call| &mut call.session) {
            Some(Some(session)) if blameless => session.abandon(),
            Some(Some(session)) => session.link_down(&cause),
            Some(None) if blameless => self.end_call(link, Some(cause), None),
            Some(None) => self.on_call_failed(link, cause),
            None => {}
        }
    }

    fn on_call_failed(&mut self, link: LinkId, cause: String) {
        let cause = match self.calls.get(&link).filter(|call| call.station != call.target) {
            Some(call) => format!("first hop {}: {cause}", call.station),
            None => cause,
        };
        let failure = Failure::new(cause.clone());
        self.end_call(link, Some(cause), Some(failure));
    }

    pub(super) fn serve_calls(&mut self) -> bool {
        let next = |(link, call): (&LinkId, &mut Call)| {
            Some((*link, call.session.as_mut()?.poll_event()?, call.peer().clone()))
        };
        let mut busy = false;
        while let Some((link, event, peer)) = self.calls.iter_mut().find_map(next) {
            busy = true;
            match event {
                SessionEvent::Mail(ticket, message) => {
                    self.on_mail_from(&peer);
                    let result = self.take_in(&peer, message, &RouteFields::default());
                    self.acknowledge(Waiter::Session(link, ticket), result);
                }
                SessionEvent::Transmitted(key) => {
                    self.discovery.mail_moved();
                    self.loans.mark_transmitted(key);
                }
                SessionEvent::Verdict(key, verdict) => self.on_verdict(key, &verdict),
                SessionEvent::Routes(routes) => self.router.learn_routes(self.now, &peer, routes),
                SessionEvent::Peers(peers) => self.on_peers(link, &peer, &peers),
                SessionEvent::Pong => self.on_pong(&peer),
                SessionEvent::Said { sent, text } => self.monitor(&peer, sent, || text),
                SessionEvent::Damaged(text) => {
                    self.note("hash.mismatch", 0, format!("from {peer}: {text}"))
                }
                SessionEvent::PartTooLarge(envelope) => {
                    self.with_mailbox(|mailbox, cx| mailbox.part_too_large(cx, &peer, &envelope))
                }
                SessionEvent::Complaint(text) => {
                    self.log(Level::Warn, format!("session with {peer}: {text}"))
                }
                SessionEvent::Ended { drain, failure } => {
                    self.radios.hang_up(self.now, link, drain);
                    self.end_call(
                        link,
                        failure.as_ref().map(|failure| failure.cause.to_string()),
                        failure,
                    );
                }
            }
        }
        busy
    }

    /// Moves each session's words to its link, as far as there is room.
    pub(super) fn speak(&mut self) {
        if self.gate.permit(self.now).is_none() {
            return;
        }
        for (&link, call) in &mut self.calls {
            // Mail that is being read for it should share the frame.
            if let Some(session) =
                call.session.as_mut().filter(|_| self.loans.loading_for(link).0 == 0)
            {
                if self.life != Life::Running {
                    session.hurry();
                }
                let bytes = session.pull(self.now, self.radios.room(link));
                if !bytes.is_empty() {
                    self.radios.write(link, &bytes);
                }
            }
        }
    }

    pub(super) fn close_calls(&mut self) {
        self.calls.values_mut().filter_map(|call| call.session.as_mut()).for_each(Session::abandon);
        self.serve_calls();
    }

    fn end_call(&mut self, link: LinkId, error: Option<String>, failure: Option<Failure>) {
        let Some(call) = self.calls.remove(&link) else { return };
        let peer = call.peer().clone();
        self.monitor(&peer, false, || match &error {
            Some(error) => format!("[ended: {error}]"),
            None => "[ended]".into(),
        });
        if let Some(session) = &call.session {
            self.peers.keep(self.now, call.target.clone(), session.memory());
            self.log(Level::Debug, format!("the session with {peer} has ended"));
        }
        let (kind, reason) = self.describe_call(&call);
        self.end_visits(&call, error.as_ref());
        // A failed probe changes no route.
        let counts = self.life == Life::Running && call.purpose != CallPurpose::Probe;
        if let Some(failure) = failure.filter(|_| counts) {
            if call.session.is_none() {
                self.blame_all_behind(&call.station, &peer, &failure);
            }
            self.blame(&peer, failure);
        }
        if let Some(bytes) = call.bytes_sent {
            self.record(AuditEntry {
                kind,
                bearer: self.radios.kind(call.port),
                channel: call.port.to_string(),
                target: Some(peer),
                bytes,
                took: self.now.since(call.began),
                reason: reason.into(),
                error,
                ..AuditEntry::default()
            });
        }
    }

    /// Calling the same silent station for each neighbour in turn would only waste airtime.
    fn blame_all_behind(&mut self, first_hop: &Callsign, except: &Callsign, failure: &Failure) {
        let behind = self.config.neighbours.iter().filter(|it| it.way_in().0 == *first_hop);
        let others: Vec<_> =
            behind.map(|it| it.callsign.clone()).filter(|it| it != except).collect();
        for peer in others {
            self.blame(&peer, failure.clone());
        }
    }

    /// A neighbour that stays down is logged once, not at every try.
    pub(super) fn blame(&mut self, peer: &Callsign, failure: Failure) {
        let is_news = self.router.hop(peer).is_none_or(|hop| hop.health.failures_in_a_row == 0);
        if is_news {
            self.note("link.fail", 0, failure.headline(peer));
        }
        self.log(if is_news { Level::Warn } else { Level::Debug }, failure.headline(peer));
        self.router.failed(self.now, peer, failure.cause.to_string(), failure.least_wait);
    }
}
