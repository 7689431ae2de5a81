//! Lends waiting mail to the session or bearer that reaches its next hop, and takes the verdict.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;

use super::datagrams::describe;
use super::dispatch::Class;
use super::storage::Load;
use super::{Life, Node};
use crate::api::Link;
use crate::api::RadioPort;
use crate::bearer::Accepts;
use crate::bearer::session::CallPurpose;
use crate::gate::AuditEntry;
use crate::mailbox::Summary;
use crate::model::{Callsign, Envelope, Heading, Instant, Leg, MailKey, NextHop, Travel, Verdict};
use crate::radio::LinkId;
use crate::wire::datagram::RouteFields;

/// About what a message's header and its answer take on air.
pub(super) const HEADER_BYTES: u64 = 110;
/// Searches may use this fraction of mail's airtime.
pub(super) const SEARCH_SHARE_DIVISOR: u32 = 10;
/// A call made only for a search is charged as if it went unanswered.
const UNANSWERED_CALL_BYTES: u64 = 800;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Carrier {
    Session { link: LinkId, port: RadioPort },
    Udp { sent_once: bool },
}

struct Loan {
    message: Summary,
    lane: Heading,
    peer: Callsign,
    leg: Leg,
    carrier: Carrier,
    since: Instant,
    loading: bool,
    transmitted: bool,
}

#[derive(Default)]
pub(super) struct Loans(BTreeMap<MailKey, Loan>);

impl Loans {
    /// The messages and bytes that are being read from the store for a session.
    pub fn loading_for(&self, link: LinkId) -> (usize, u64) {
        let loans = self.0.values().filter(|loan| {
            loan.loading && matches!(loan.carrier, Carrier::Session { link: l, .. } if l == link)
        });
        loans.fold((0, 0), |(count, bytes), loan| (count + 1, bytes + u64::from(loan.message.len)))
    }

    pub fn bytes_on(&self, port: RadioPort) -> u64 {
        let loans = self
            .0
            .values()
            .filter(|loan| matches!(loan.carrier, Carrier::Session { port: p, .. } if p == port));
        loans.map(|loan| u64::from(loan.message.bulk) + HEADER_BYTES).sum()
    }

    pub fn peer_of(&self, key: MailKey) -> Option<&Callsign> {
        self.0.get(&key).map(|loan| &loan.peer)
    }

    pub fn mark_transmitted(&mut self, key: MailKey) {
        self.0.entry(key).and_modify(|loan| loan.transmitted = true);
    }

    pub fn mark_transmitted_to(&mut self, peer: &Callsign) {
        self.0
            .values_mut()
            .filter(|loan| loan.peer == *peer)
            .for_each(|loan| loan.transmitted |= !loan.loading);
    }
}

/// The meter knows a port by its number.
pub(super) fn metered(port: RadioPort) -> u8 {
    port.port.number().unwrap_or(1)
}

impl Node {
    pub(super) fn forward(&mut self) {
        self.reroute();
        if self.life != Life::Running || self.gate.permit(self.now).is_none() {
            return;
        }
        self.start_searches();
        // Lanes that steering has just opened must not miss a session that is about to end.
        self.stirred |= self.serve_mailbox();
        for hop in self.dispatch.hops() {
            match (self.call_with(&hop), self.router.hop(&hop).map(|hop| &hop.link)) {
                (Some(link), _) => self.feed_session(&hop, link),
                (None, Some(Link::Udp { .. })) => self.feed_udp(&hop),
                (None, Some(link)) => self
                    .config
                    .port_of(link)
                    .into_iter()
                    .for_each(|port| self.dial_if_due(&hop, port)),
                (None, None) => {}
            }
        }
        let waiting = self.dispatch.hops();
        for (peer, _) in self.router.hops().filter(|(_, hop)| matches!(hop.link, Link::Udp { .. }))
        {
            self.udp.set_waiting(self.now, peer, waiting.contains(peer));
        }
    }

    pub(super) fn airtime_allows(&self, port: RadioPort, lane: &Heading, bulk: u32) -> bool {
        self.mail_airtime_allows(port, bulk)
            && (!lane.is_search()
                || self.search_airtime.allows(metered(port), 0, u64::from(bulk) + HEADER_BYTES))
    }

    pub(super) fn mail_airtime_allows(&self, port: RadioPort, bulk: u32) -> bool {
        self.airtime.allows(
            metered(port),
            self.loans.bytes_on(port),
            u64::from(bulk) + HEADER_BYTES,
        )
    }

    fn dial_if_due(&mut self, hop: &Callsign, port: RadioPort) {
        let mut heads: Vec<_> = Class::all()
            .filter_map(|class| self.dispatch.peek(hop, class, &self.mailbox))
            .collect();
        heads.retain(|(lane, head)| self.airtime_allows(port, lane, head.bulk));
        let resting = self.router.hop(hop).is_some_and(|hop| hop.health.retry_at.is_some());
        if !resting
            && !heads.is_empty()
            && let Some(link) = self.dial(hop, port, CallPurpose::Mail)
            && heads.iter().all(|(lane, _)| lane.is_search())
        {
            self.calls.entry(link).and_modify(|call| call.owes_a_search = true);
            let failing = !self.router.is_working(hop);
            self.search_airtime.charge(
                self.now,
                metered(port),
                if failing { UNANSWERED_CALL_BYTES } else { HEADER_BYTES },
            );
        }
    }

    fn feed_session(&mut self, hop: &Callsign, link: LinkId) {
        let is_ours = self.router.is_ours(hop);
        for class in Class::all().filter(|class| class.suits(is_ours)) {
            // A long message at the head of one lane must not keep out the short ones of others.
            let mut passed_over = 0;
            while passed_over < 8
                && let Some(call) = self.calls.get(&link)
                && let Some(session) = &call.session
                && session.has_room(0, self.loans.loading_for(link))
                && let Some((lane, head)) = self.dispatch.peek(hop, class, &self.mailbox)
            {
                let port = call.port;
                let fits = match call.owes_a_search {
                    true => self.mail_airtime_allows(port, head.bulk),
                    false => self.airtime_allows(port, &lane, head.bulk),
                };
                if fits && session.has_room(head.len, self.loans.loading_for(link)) {
                    if class.search {
                        self.calls.entry(link).and_modify(|call| call.owes_a_search = false);
                        self.search_airtime.charge(
                            self.now,
                            metered(port),
                            u64::from(head.bulk) + HEADER_BYTES,
                        );
                    }
                    self.lend(head, lane.clone(), hop, Carrier::Session { link, port });
                } else {
                    passed_over += 1;
                }
                self.dispatch.served(hop, class, lane);
            }
        }
    }

    fn feed_udp(&mut self, hop: &Callsign) {
        let loading =
            self.loans.0.values().filter(|loan| loan.loading && loan.peer == *hop).count();
        let mut room = self.udp.room(hop).saturating_sub(loading);
        for class in Class::all() {
            let wanted = match self.udp.accepts(hop) {
                Accepts::None => false,
                Accepts::Fresh => !class.sent_once,
                Accepts::Any => true,
            };
            while let Some((lane, head)) = self.dispatch.peek(hop, class, &self.mailbox)
                && wanted
                && class.suits(self.router.is_ours(hop))
                && room > 0
            {
                room -= 1;
                self.dispatch.served(hop, class, lane.clone());
                self.lend(head, lane, hop, Carrier::Udp { sent_once: class.sent_once });
            }
        }
    }

    fn lend(&mut self, message: Summary, lane: Heading, peer: &Callsign, carrier: Carrier) {
        let key = message.key;
        let bodies = self.mailbox.lend(key);
        self.loans.0.insert(
            key,
            Loan {
                message,
                leg: self.router.leg(self.now, &lane, peer),
                lane,
                peer: peer.clone(),
                carrier,
                since: self.now,
                loading: true,
                transmitted: false,
            },
        );
        self.load(&bodies, Load::Send(key));
    }

    /// Gives a lent message, now read from the store, to its carrier.
    pub(super) fn hand_over(&mut self, key: MailKey, bodies: Result<Vec<Option<Bytes>>, String>) {
        let bodies = match bodies {
            Ok(bodies) => bodies,
            Err(cause) => return self.on_verdict(key, &Verdict::Deferred(cause)),
        };
        let Some((peer, leg)) = self.loans.0.get(&key).map(|it| (it.peer.clone(), it.leg)) else {
            return;
        };
        let next = NextHop { peer: &peer, is_ours: self.router.is_ours(&peer), leg };
        let is_legacy = self.router.hop(&peer).is_some_and(|it| it.same_software == Some(false));
        let mail = self.with_mailbox(|mailbox, cx| {
            let mut mail = mailbox.outgoing(cx, key, &bodies, &next)?;
            mailbox.mark_settled_gap(cx, &mut mail, (&peer, is_legacy));
            Some(mail)
        });
        let Some((mut mail, loan)) = mail.zip(self.loans.0.get_mut(&key)) else {
            self.loans.0.remove(&key);
            return;
        };
        loan.loading = false;
        self.router.departing(&loan.lane, leg, &mail.message.envelope);
        match loan.carrier {
            Carrier::Udp { sent_once } => {
                let route = route_fields(&loan.lane, &peer, &mail.message.envelope);
                mail.message.envelope.set_flood_hops(None);
                self.monitor(&peer, true, || describe(&mail.message));
                self.udp.send(&peer, mail, route, sent_once);
            }
            Carrier::Session { link, .. } => {
                match self.calls.get_mut(&link).and_then(|call| call.session.as_mut()) {
                    Some(session) => session.send(self.now, mail),
                    None => self.on_verdict(key, &Verdict::Returned),
                }
            }
        }
    }

    pub(super) fn withdraw(&mut self, key: MailKey) {
        let Some(loan) = self.loans.0.get(&key) else { return };
        match loan.carrier {
            Carrier::Udp { .. } => self.udp.withdraw(self.now, &loan.peer, key),
            Carrier::Session { link, .. } => {
                let session = self.calls.get_mut(&link).and_then(|call| call.session.as_mut());
                session.into_iter().for_each(|session| session.withdraw(key));
            }
        }
    }

    pub(super) fn on_verdict(&mut self, key: MailKey, verdict: &Verdict) {
        let Some(loan) = self.loans.0.remove(&key) else { return };
        match verdict {
            Verdict::Acknowledged | Verdict::AlreadyHad | Verdict::SentUnconfirmed => {
                self.router.succeeded(self.now, &loan.peer);
                self.router.count_forwarded(&loan.peer, loan.message.len);
                if let Carrier::Udp { .. } = loan.carrier {
                    self.router.set_same_software(&loan.peer, *verdict == Verdict::Acknowledged);
                }
            }
            Verdict::Deferred(cause) if loan.transmitted => {
                self.router.failed(self.now, &loan.peer, cause.clone(), Duration::ZERO)
            }
            _ => {}
        }
        let next =
            NextHop { peer: &loan.peer, is_ours: self.router.is_ours(&loan.peer), leg: loan.leg };
        let redirected = self.with_mailbox(|mailbox, cx| mailbox.settle(cx, key, &next, verdict));
        if let (Some(heading), Verdict::Refused(reason)) = (redirected, verdict)
            && self.router.next_hop(self.now, &heading).is_none()
        {
            self.with_mailbox(|mailbox, cx| mailbox.give_up(cx, key, &loan.peer, reason));
        }
        if loan.transmitted {
            self.audit_loan(loan, verdict);
        }
    }

    fn audit_loan(
        &mut self,
        Loan { message, lane, peer, leg, carrier, since, .. }: Loan,
        verdict: &Verdict,
    ) {
        let (bearer, channel) = match carrier {
            Carrier::Session { port, .. } => (self.radios.kind(port), port.to_string()),
            Carrier::Udp { .. } => ("udp", self.udp_channel(&peer)),
        };
        let error = match verdict {
            Verdict::Acknowledged
            | Verdict::AlreadyHad
            | Verdict::SentUnconfirmed
            | Verdict::SentOnce => None,
            Verdict::Refused(reason) | Verdict::Deferred(reason) => Some(reason.clone()),
            Verdict::Returned => Some("not acknowledged".into()),
        };
        let reason = match &lane.travel {
            _ if lane.is_search() => format!("searching for {}", lane.station),
            _ if leg == Leg::Flood => format!("flooding mail for {}", message.destination),
            Travel::Answer(sought) if *sought == self.config.callsign => {
                format!("answering a search from {}", lane.station)
            }
            Travel::Answer(sought) => format!("answering {}'s search for {sought}", lane.station),
            _ if lane.from.is_none() => format!("sending mail for {}", message.destination),
            _ => format!("relaying mail for {}", message.destination),
        };
        self.record(AuditEntry {
            kind: if leg == Leg::Flood { "forward-flood" } else { "forward" },
            bearer,
            channel,
            target: Some(peer),
            message: Some(message.id),
            bytes: message.len.into(),
            took: self.now.since(since),
            reason,
            error,
        });
    }
}

/// A datagram has fields of its own for a flood's hop count and for a source route.
fn route_fields(lane: &Heading, hop: &Callsign, envelope: &Envelope) -> RouteFields {
    let mut fields = RouteFields { flood_hops: envelope.flood_hops(), ..RouteFields::default() };
    if let Travel::SourceRoute(relays) = &lane.travel {
        let rest = relays.split_first().filter(|(next, _)| next.base() == hop.base());
        fields.source_route = rest.map(|(_, rest)| rest.iter().map(Callsign::to_string).collect());
    }
    fields
}
