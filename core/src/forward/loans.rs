//! Mail that the mailbox has lent to a bearer, from reading it to the verdict.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;

use super::paths::Outlet;
use super::{Context, Forwarder, Output};
use crate::api::RadioPort;
use crate::bearer::{BearerId, Parcel};
use crate::gate::{Account, AuditEntry, AuditKind, Subject};
use crate::mailbox::Summary;
use crate::model::{Callsign, Envelope, Heading, Instant, Leg, MailKey, NextHop, Travel, Verdict};
use crate::wire::datagram::RouteFields;

struct Loan {
    message: Summary,
    lane: Heading,
    peer: Callsign,
    leg: Leg,
    outlet: Outlet,
    sent_once: bool,
    /// What it is expected to take on air.
    airtime: Duration,
    since: Instant,
    stage: Stage,
}

enum Stage {
    Loading,
    /// The session that had room for it ended while it was being read.
    Recalled,
    HandedOver,
    /// By this bearer and channel.
    Transmitted(&'static str, String),
}

#[derive(Default)]
pub(super) struct Loans {
    all: BTreeMap<MailKey, Loan>,
    /// The size of each message that is being read, by peer.
    loading: BTreeMap<(Callsign, MailKey), u32>,
    /// The airtime of each, by port.
    on_air: BTreeMap<(RadioPort, MailKey), Duration>,
}

const ANY_KEY: (MailKey, MailKey) = (MailKey(0), MailKey(u64::MAX));

impl Loans {
    /// The messages and bytes that are being read from the store for `peer`.
    pub fn loading_for(&self, peer: &Callsign) -> (usize, u64) {
        self.being_read(peer)
            .fold((0, 0), |(count, bytes), (_, len)| (count + 1, bytes + u64::from(len)))
    }

    pub fn airtimes_on(&self, port: RadioPort) -> impl Iterator<Item = Duration> {
        self.on_air.range((port, ANY_KEY.0)..=(port, ANY_KEY.1)).map(|(_, airtime)| *airtime)
    }

    pub fn peer_of(&self, key: MailKey) -> Option<&Callsign> {
        self.all.get(&key).map(|loan| &loan.peer)
    }

    pub fn recall_loading(&mut self, peer: &Callsign, bearer: BearerId) {
        for (key, _) in self.being_read(peer).collect::<Vec<_>>() {
            if let Some(loan) = self.all.get_mut(&key).filter(|loan| loan.outlet.bearer == bearer) {
                loan.stage = Stage::Recalled;
                self.loading.remove(&(peer.clone(), key));
            }
        }
    }

    fn being_read(&self, peer: &Callsign) -> impl Iterator<Item = (MailKey, u32)> {
        let range = self.loading.range((peer.clone(), ANY_KEY.0)..=(peer.clone(), ANY_KEY.1));
        range.map(|((_, key), len)| (*key, *len))
    }

    fn insert(&mut self, loan: Loan) {
        let key = loan.message.key;
        self.loading.insert((loan.peer.clone(), key), loan.message.len);
        self.on_air.extend(loan.outlet.port.map(|port| ((port, key), loan.airtime)));
        self.all.insert(key, loan);
    }
}

impl Forwarder {
    pub fn is_loading_for(&self, peer: &Callsign) -> bool {
        self.loans.being_read(peer).next().is_some()
    }

    pub(super) fn lend(
        &mut self,
        cx: &mut Context,
        (peer, outlet): (&Callsign, Outlet),
        (lane, message): (Heading, Summary),
        sent_once: bool,
    ) {
        self.outputs.push_back(Output::Load(message.key, cx.mailbox.lend(message.key)));
        let (peer, airtime) = (peer.clone(), outlet.airtime(cx.config, message.bulk));
        let (since, stage, leg) = (cx.now, Stage::Loading, cx.router.leg(cx.now, &lane, &peer));
        self.loans.insert(Loan {
            message,
            lane,
            peer,
            leg,
            outlet,
            sent_once,
            airtime,
            since,
            stage,
        });
    }

    /// Gives a lent message, now read from the store, to its bearer.
    pub fn loaded(
        &mut self,
        cx: &mut Context,
        key: MailKey,
        bodies: Result<Vec<Option<Bytes>>, String>,
    ) {
        let bodies = match bodies {
            Ok(bodies) => bodies,
            Err(cause) => return self.settle(cx, key, &Verdict::Deferred(cause)),
        };
        let Some(loan) = self.loans.all.get_mut(&key) else { return };
        let next = loan.next_hop(cx);
        let is_legacy = cx.router.hop(&loan.peer).is_some_and(|it| it.same_software == Some(false));
        let mail = cx.with_mailbox(|mailbox, cx| {
            let mut mail = mailbox.outgoing(cx, key, &bodies, &next)?;
            mailbox.mark_settled_gap(cx, &mut mail, (&loan.peer, is_legacy));
            Some(mail)
        });
        let Some(mail) = mail else {
            self.end_loan(key);
            return;
        };
        let bearer = cx.bearers.get_mut(loan.outlet.bearer);
        let Some(bearer) = bearer.filter(|_| matches!(loan.stage, Stage::Loading)) else {
            return self.settle(cx, key, &Verdict::Returned);
        };
        loan.stage = Stage::HandedOver;
        self.loans.loading.remove(&(loan.peer.clone(), key));
        cx.router.departing(&loan.lane, loan.leg, &mail.message.envelope);
        let route = route_fields(&loan.lane, &loan.peer, &mail.message.envelope);
        bearer.send(cx.now, &loan.peer, Parcel { mail, route, sent_once: loan.sent_once });
    }

    /// The mailbox no longer wants a lent message sent.
    pub fn withdraw(&mut self, cx: &mut Context, key: MailKey) {
        if let Some(loan) = self.loans.all.get(&key)
            && let Some(bearer) = cx.bearers.get_mut(loan.outlet.bearer)
        {
            bearer.withdraw(cx.now, &loan.peer, key);
        }
    }

    /// A message has begun to leave. Gives its radio port, if it is on one.
    pub fn transmitted(&mut self, cx: &Context, key: MailKey) -> Option<RadioPort> {
        let loan = self.loans.all.get_mut(&key)?;
        if let Stage::HandedOver = loan.stage {
            let (bearer, channel) = cx.bearers.get(loan.outlet.bearer)?.audit_names(&loan.peer);
            loan.stage = Stage::Transmitted(bearer, channel);
            let account = |entry| Output::Account(Account::UnderWay(Subject::Mail(key), entry));
            self.outputs.extend(loan.audit_entry(cx, None).map(account));
        }
        loan.outlet.port
    }

    pub fn settle(&mut self, cx: &mut Context, key: MailKey, verdict: &Verdict) {
        let Some(loan) = self.end_loan(key) else { return };
        let Loan { peer, message, outlet, stage, .. } = &loan;
        match verdict {
            Verdict::Acknowledged | Verdict::AlreadyHad | Verdict::SentUnconfirmed => {
                cx.router.succeeded(cx.now, peer);
                cx.router.count_forwarded(peer, message.len);
                self.paths.succeeded(peer, *outlet);
                outlet.port.into_iter().for_each(|port| self.crowding.carried_mail(port));
            }
            Verdict::Deferred(cause) if matches!(stage, Stage::Transmitted(..)) => {
                cx.router.failed(cx.now, peer, cause.clone(), Duration::ZERO)
            }
            _ => {}
        }
        let next = loan.next_hop(cx);
        let redirected = cx.with_mailbox(|mailbox, cx| mailbox.settle(cx, key, &next, verdict));
        if let (Some(heading), Verdict::Refused(reason)) = (redirected, verdict)
            && cx.router.next_hop(cx.now, &heading).is_none()
            && (loan.leg != Leg::Flood || cx.router.all_have_had(&heading))
        {
            cx.with_mailbox(|mailbox, cx| mailbox.give_up(cx, key, peer, reason));
        }
        let error = match verdict {
            Verdict::Refused(reason) | Verdict::Deferred(reason) => Some(reason.clone()),
            Verdict::Returned => Some("not acknowledged".into()),
            _ => None,
        };
        let account = |entry| Output::Account(Account::Ended(Subject::Mail(key), entry));
        self.outputs.extend(loan.audit_entry(cx, error).map(account));
    }

    fn end_loan(&mut self, key: MailKey) -> Option<Loan> {
        let loan = self.loans.all.remove(&key)?;
        self.loans.loading.remove(&(loan.peer.clone(), key));
        if let Some(port) = loan.outlet.port {
            self.loans.on_air.remove(&(port, key));
            self.port_has_room(port);
        }
        self.wake(loan.peer.clone());
        Some(loan)
    }
}

impl Loan {
    fn next_hop(&self, cx: &Context) -> NextHop<'_> {
        NextHop { peer: &self.peer, is_ours: cx.router.is_ours(&self.peer), leg: self.leg }
    }

    /// Its row in the audit, once it has begun to leave.
    fn audit_entry(&self, cx: &Context, error: Option<String>) -> Option<AuditEntry> {
        let Self { message, lane, stage: Stage::Transmitted(bearer, channel), .. } = self else {
            return None;
        };
        let reason = match &lane.travel {
            _ if lane.is_search() => format!("searching for {}", lane.station),
            _ if self.leg == Leg::Flood => format!("flooding mail for {}", message.destination),
            Travel::Answer(sought) if *sought == cx.config.callsign => {
                format!("answering a search from {}", lane.station)
            }
            Travel::Answer(sought) => format!("answering {}'s search for {sought}", lane.station),
            _ if lane.from.is_none() => format!("sending mail for {}", message.destination),
            _ => format!("relaying mail for {}", message.destination),
        };
        Some(AuditEntry {
            kind: if self.leg == Leg::Flood { AuditKind::Flood } else { AuditKind::Forward },
            bearer,
            channel: channel.clone(),
            target: Some(self.peer.clone()),
            message: Some(message.id),
            bytes: message.len.into(),
            took: cx.now.since(self.since),
            reason,
            error,
        })
    }
}

/// For a bearer that has fields of its own for a flood's hop count and for a source route.
fn route_fields(lane: &Heading, hop: &Callsign, envelope: &Envelope) -> RouteFields {
    let mut fields = RouteFields { flood_hops: envelope.flood_hops(), ..RouteFields::default() };
    if let Travel::SourceRoute(relays) = &lane.travel {
        let rest = relays.split_first().filter(|(next, _)| next.base() == hop.base());
        fields.source_route = rest.map(|(_, rest)| rest.iter().map(Callsign::to_string).collect());
    }
    fields
}
