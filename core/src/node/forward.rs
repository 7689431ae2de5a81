//! Lends waiting mail to the session or bearer that reaches its next hop, and takes the verdict.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use bytes::Bytes;

use super::storage::Load;
use super::{Life, Node};
use crate::api::Link;
use crate::bearer::{Appetite, LinkId};
use crate::gate::AuditEntry;
use crate::mailbox::Summary;
use crate::model::{Callsign, Instant, MailKey, Verdict};
use crate::session::Errand;
use crate::wire::datagram::RouteFields;

/// About what a message's header and its answer take on air.
pub(super) const HEADER_BYTES: u64 = 110;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Carrier {
    Session { link: LinkId, port: u8 },
    Udp { sent_once: bool },
}

struct Loan {
    message: Summary,
    peer: Callsign,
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

    pub fn bytes_on(&self, port: u8) -> u64 {
        let loans = self
            .0
            .values()
            .filter(|loan| matches!(loan.carrier, Carrier::Session { port: p, .. } if p == port));
        loans.map(|loan| u64::from(loan.message.len) + HEADER_BYTES).sum()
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

impl Node {
    pub(super) fn forward(&mut self) {
        self.router.set_connected(
            self.calls
                .values()
                .filter_map(|call| Some(call.session.as_ref()?.peer().clone()))
                .collect(),
        );
        if self.router.take_changed() {
            self.dispatch.clear();
            for (heading, _) in self.mailbox.lanes() {
                self.dispatch.assign(self.router.next_hop(heading), heading.clone());
            }
        }
        if self.life != Life::Running || self.gate.permit(self.now).is_none() {
            return;
        }
        for hop in self.dispatch.hops() {
            match (self.call_with(&hop), self.router.hop(&hop).map(|hop| &hop.link)) {
                (Some(link), _) => self.feed_session(&hop, link),
                (None, Some(Link::Udp { .. })) => self.feed_udp(&hop),
                (None, Some(&Link::Radio { port })) => self.dial_if_due(&hop, port),
                (None, None) => {}
            }
        }
        let waiting = self.dispatch.hops();
        for (peer, _) in self.router.hops().filter(|(_, hop)| matches!(hop.link, Link::Udp { .. }))
        {
            self.udp.set_waiting(self.now, peer, waiting.contains(peer));
        }
    }

    pub(super) fn airtime_allows(&self, port: u8, len: u32) -> bool {
        self.airtime.allows(port, self.loans.bytes_on(port), u64::from(len) + HEADER_BYTES)
    }

    fn dial_if_due(&mut self, hop: &Callsign, port: u8) {
        let resting = self.router.hop(hop).is_some_and(|hop| hop.health.retry_at.is_some());
        let next = [false, true]
            .into_iter()
            .find_map(|sent_once| self.dispatch.peek(hop, sent_once, &self.mailbox));
        if !resting && next.is_some_and(|(_, head)| self.airtime_allows(port, head.len)) {
            self.dial(hop, port, Errand::Mail);
        }
    }

    fn feed_session(&mut self, hop: &Callsign, link: LinkId) {
        for sent_once in [false, true] {
            // A long message at the head of one lane must not keep out the short ones of others.
            let mut passed_over = 0;
            while passed_over < 8
                && let Some(call) = self.calls.get(&link)
                && let Some(session) = &call.session
                && session.has_room(0, self.loans.loading_for(link))
                && let Some((lane, head)) = self.dispatch.peek(hop, sent_once, &self.mailbox)
            {
                let port = call.port;
                if session.has_room(head.len, self.loans.loading_for(link))
                    && self.airtime_allows(port, head.len)
                {
                    self.lend(head, hop, Carrier::Session { link, port });
                } else {
                    passed_over += 1;
                }
                self.dispatch.served(hop, sent_once, lane);
            }
        }
    }

    fn feed_udp(&mut self, hop: &Callsign) {
        let loading =
            self.loans.0.values().filter(|loan| loan.loading && loan.peer == *hop).count();
        let mut room = self.udp.room(hop).saturating_sub(loading);
        for sent_once in [true, false] {
            let wanted = match self.udp.appetite(hop) {
                Appetite::None => false,
                Appetite::Fresh => !sent_once,
                Appetite::Any => true,
            };
            while let Some((lane, head)) = self.dispatch.peek(hop, sent_once, &self.mailbox)
                && wanted
                && room > 0
            {
                room -= 1;
                self.dispatch.served(hop, sent_once, lane);
                self.lend(head, hop, Carrier::Udp { sent_once });
            }
        }
    }

    fn lend(&mut self, message: Summary, peer: &Callsign, carrier: Carrier) {
        let key = message.key;
        let bodies = self.mailbox.lend(key);
        self.loans.0.insert(
            key,
            Loan {
                message,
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
        let mail = self.with_mailbox(|mailbox, cx| mailbox.outgoing(cx, key, &bodies));
        let Some((mail, loan)) = mail.zip(self.loans.0.get_mut(&key)) else {
            self.loans.0.remove(&key);
            return;
        };
        loan.loading = false;
        match loan.carrier {
            Carrier::Udp { sent_once } => {
                self.udp.send(&loan.peer, mail, RouteFields::default(), sent_once)
            }
            Carrier::Session { link, .. } => {
                match self.calls.get_mut(&link).and_then(|call| call.session.as_mut()) {
                    Some(session) => session.send(self.now, mail),
                    None => self.on_verdict(key, &Verdict::Returned),
                }
            }
        }
    }

    pub(super) fn on_verdict(&mut self, key: MailKey, verdict: &Verdict) {
        let Some(loan) = self.loans.0.remove(&key) else { return };
        if matches!(verdict, Verdict::Acknowledged | Verdict::SentUnconfirmed) {
            self.router.succeeded(self.now, &loan.peer);
        }
        let redirected =
            self.with_mailbox(|mailbox, cx| mailbox.settle(cx, key, &loan.peer, verdict));
        if let (Some(heading), Verdict::Refused(reason)) = (redirected, verdict)
            && self.router.next_hop(&heading).is_none()
        {
            self.with_mailbox(|mailbox, cx| mailbox.give_up(cx, key, &loan.peer, reason));
        }
        if loan.transmitted {
            self.audit_loan(loan, verdict);
        }
    }

    fn audit_loan(&mut self, Loan { message, peer, carrier, since, .. }: Loan, verdict: &Verdict) {
        let (bearer, channel) = match carrier {
            Carrier::Session { port, .. } => ("agw", port.to_string()),
            Carrier::Udp { .. } => ("udp", self.udp_channel(&peer)),
        };
        let error = match verdict {
            Verdict::Acknowledged | Verdict::SentUnconfirmed | Verdict::SentOnce => None,
            Verdict::Refused(reason) | Verdict::Deferred(reason) => Some(reason.clone()),
            Verdict::Returned => Some("not acknowledged".into()),
        };
        let why = if message.began_here { "sending" } else { "relaying" };
        self.record(AuditEntry {
            kind: "forward",
            bearer,
            channel,
            target: Some(peer),
            message: Some(message.id),
            bytes: message.len.into(),
            took: self.now.since(since),
            reason: format!("{why} mail for {}", message.destination),
            error,
        });
    }
}
