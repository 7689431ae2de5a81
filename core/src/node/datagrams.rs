//! Joins the UDP bearer to the mailbox, and accounts for its control packets.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use super::Node;
use super::storage::Waiter;
use crate::api::{Command, Link};
use crate::bearer::session::Failure;
use crate::bearer::{OnAirDatagram, Purpose, UdpOutput};
use crate::gate::AuditEntry;
use crate::model::{Callsign, Instant, MailKey, Message, Verdict};

/// Control packets of one kind to one peer share an audit row for this long.
const TALLY_SPAN: Duration = Duration::from_secs(10);
/// A dead neighbour is pinged for days. A row for each ping would wear the SD card, and push
/// everything else out of the audit.
const PING_TALLY_SPAN: Duration = Duration::from_secs(900);
/// Past this many, the packets to all other peers share a row that names none.
const MAX_TALLIES: usize = 64;
const MAX_WARNINGS: usize = 5;

struct Tally {
    began: Instant,
    ends: Instant,
    entry: AuditEntry,
}

/// The one that ends soonest is first.
#[derive(Default)]
pub(super) struct Tallies(VecDeque<Tally>);

impl Tallies {
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.0.front().map(|tally| tally.ends)
    }
}

impl Node {
    pub(super) fn serve_udp(&mut self) -> bool {
        let mut busy = false;
        while let Some(output) = self.udp.poll_output() {
            busy = true;
            match output {
                UdpOutput::Resolve(host) => self.commands.push_back(Command::Resolve(host)),
                UdpOutput::Received { ticket, from, message, route } => {
                    self.monitor(&from, false, || describe(&message));
                    let result = self.take_in(&from, message, &route);
                    self.acknowledge(Waiter::Udp(ticket), result);
                }
                UdpOutput::Verdict(key, verdict) => {
                    self.monitor_verdict(key, &verdict);
                    self.on_verdict(key, &verdict);
                }
                UdpOutput::PeerFailed { peer, cause } => self.blame(&peer, Failure::new(cause)),
                UdpOutput::Ready(_peer) => {}
                UdpOutput::PeerHeard(peer) => {
                    if let Some(same_software) = self.udp.acknowledges(&peer) {
                        self.router.set_same_software(&peer, same_software);
                    }
                    self.router.heard_from(self.now, &peer);
                }
                UdpOutput::Notice(notice) => self.report(notice),
            }
        }
        busy
    }

    pub(super) fn account_for_datagram(&mut self, datagram: &OnAirDatagram) {
        let (kind, reason, span) = match datagram.purpose {
            Purpose::Mail => return self.loans.mark_transmitted_to(&datagram.peer),
            Purpose::Ack => ("ack", "answering its datagrams", TALLY_SPAN),
            Purpose::Ping => ("probe", "asking whether it is there", PING_TALLY_SPAN),
        };
        self.monitor(&datagram.peer, true, || format!("[UDP {kind}: {reason}]"));
        let bytes = datagram.bytes.len() as u64;
        let is_crowded = self.tallies.0.len() >= MAX_TALLIES;
        let covers = |entry: &AuditEntry| {
            entry.kind == kind
                && entry.target.as_ref().map_or(is_crowded, |target| *target == datagram.peer)
        };
        if let Some(Tally { began, entry, .. }) =
            self.tallies.0.iter_mut().find(|tally| covers(&tally.entry))
        {
            entry.bytes += bytes;
            entry.took = self.now.since(*began);
            return;
        }
        let (target, channel) = match is_crowded {
            true => (None, String::new()),
            false => (Some(datagram.peer.clone()), datagram.to.to_string()),
        };
        let entry = AuditEntry {
            kind,
            bearer: "udp",
            channel,
            target,
            bytes,
            reason: reason.into(),
            ..AuditEntry::default()
        };
        let (began, ends) = (self.now, self.now + span);
        let place = self.tallies.0.partition_point(|tally| tally.ends <= ends);
        self.tallies.0.insert(place, Tally { began, ends, entry });
    }

    fn monitor_verdict(&mut self, key: MailKey, verdict: &Verdict) {
        let answer = match verdict {
            Verdict::Acknowledged => "stored",
            Verdict::Refused(answer) | Verdict::Deferred(answer) => answer,
            _ => return,
        };
        if let Some(peer) = self.loans.peer_of(key).cloned() {
            self.monitor(&peer, false, || format!("[UDP answer: {answer}]"));
        }
    }

    /// Records the tallies that are complete at `now`.
    pub(super) fn audit_datagrams(&mut self, now: Instant) {
        while self.tallies.poll_timeout().is_some_and(|due| due <= now)
            && let Some(Tally { entry, .. }) = self.tallies.0.pop_front()
        {
            self.record(entry);
        }
    }

    /// What the operator should set for neighbours that may be legacy nodes.
    pub(super) fn udp_warnings(&self) -> impl Iterator<Item = String> {
        let neighbours = self.config.neighbours.iter();
        let mut advice = neighbours.filter_map(|it| self.udp.advice(&it.callsign));
        let shown: Vec<String> = advice.by_ref().take(MAX_WARNINGS).collect();
        let others = advice.count();
        let summary =
            format!("The same goes for {others} more UDP neighbours; the log names them.");
        shown.into_iter().chain((others > 0).then_some(summary))
    }

    pub(super) fn udp_channel(&self, peer: &Callsign) -> String {
        match self.router.hop(peer).map(|hop| &hop.link) {
            _ if let Some(place) = self.udp.diverted_to(peer) => place.to_string(),
            Some(Link::Udp { host, port, .. }) => format!("{host}:{port}"),
            _ => String::new(),
        }
    }
}

/// For the monitor.
pub(super) fn describe(Message { id, envelope, payload }: &Message) -> String {
    format!("[UDP message {id} for {}, {} bytes]", envelope.destination, payload.len())
}
