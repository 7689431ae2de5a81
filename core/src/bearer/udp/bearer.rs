//! UDP as the forwarder sees it, with the account of its datagrams.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;

use super::{Accepts, OnAirDatagram, Purpose, Udp, UdpOutput};
use crate::api::{Command, Config, Link, Neighbour, Refusal, Target};
use crate::bearer::{Bearer, Context, Delay, Failure, Input, Offer, Output, Parcel, Ticket};
use crate::gate::{Account, AuditEntry, AuditKind};
use crate::model::{Callsign, Instant, MailKey, Message, Rng, Verdict};

/// Answers to one peer share an audit row for this long.
const ACK_TALLY_SPAN: Duration = Duration::from_secs(10);
/// A dead neighbour is pinged for days. A row for each ping would wear the SD card, and push
/// everything else out of the audit.
const PING_TALLY_SPAN: Duration = Duration::from_secs(900);
const MAX_WARNINGS: usize = 5;

pub(crate) struct Datagrams {
    udp: Udp,
    /// Whom each message that awaits a verdict is for.
    lent: BTreeMap<MailKey, Callsign>,
    monitored: bool,
    outputs: VecDeque<Output>,
}

impl Datagrams {
    pub fn new(config: &Config, rng: Rng) -> Self {
        let (lent, monitored, outputs) = Default::default();
        Self { udp: Udp::new(config, rng), lent, monitored, outputs }
    }

    fn translate(&mut self, output: UdpOutput) {
        let output = match output {
            UdpOutput::Resolve(host) => Output::Command(Command::Resolve(host)),
            UdpOutput::Received { ticket, from, message, route } => {
                self.say(&from, false, || describe(&message));
                Output::Received { ticket, from, message, route }
            }
            UdpOutput::Verdict(key, verdict) => {
                if let Some(peer) = self.lent.remove(&key) {
                    self.note_verdict(peer, &verdict);
                }
                Output::Verdict(key, verdict)
            }
            UdpOutput::Ready(peer) => Output::Ready(peer),
            UdpOutput::PeerFailed { peer, cause } => {
                Output::Failed(peer, None, Failure::new(cause))
            }
            UdpOutput::PeerHeard(peer) => {
                let software = self.udp.acknowledges(&peer);
                self.outputs
                    .extend(software.map(|is_ours| Output::Software(peer.clone(), is_ours)));
                Output::Heard(peer, None)
            }
            UdpOutput::Notice(notice) => Output::Notice(notice),
        };
        self.outputs.push_back(output);
    }

    /// Only our own nodes acknowledge.
    fn note_verdict(&mut self, peer: Callsign, verdict: &Verdict) {
        match verdict {
            Verdict::Acknowledged | Verdict::AlreadyHad => {
                self.say(&peer, false, || "[UDP answer: stored]".into());
                self.outputs.push_back(Output::Software(peer, true));
            }
            Verdict::SentUnconfirmed => self.outputs.push_back(Output::Software(peer, false)),
            Verdict::Refused(answer) | Verdict::Deferred(answer) => {
                self.say(&peer, false, || format!("[UDP answer: {answer}]"));
            }
            Verdict::SentOnce | Verdict::Returned => {}
        }
    }

    fn account_for(&mut self, OnAirDatagram { to, bytes, peer, purpose, mail }: &OnAirDatagram) {
        let (kind, reason, span) = match purpose {
            Purpose::Mail => return self.outputs.extend(mail.map(Output::Transmitted)),
            Purpose::Ack => (AuditKind::Ack, "answering its datagrams", ACK_TALLY_SPAN),
            Purpose::Ping => (AuditKind::Ping, "asking whether it is there", PING_TALLY_SPAN),
        };
        self.say(peer, true, || format!("[UDP: {reason}]"));
        let entry = AuditEntry {
            kind,
            bearer: "udp",
            channel: to.to_string(),
            target: Some(peer.clone()),
            bytes: bytes.len() as u64,
            reason: reason.into(),
            ..AuditEntry::default()
        };
        self.outputs.push_back(Output::Account(Account::Tally(entry, span)));
    }

    fn say(&mut self, peer: &Callsign, sent: bool, text: impl FnOnce() -> String) {
        if self.monitored {
            self.outputs.push_back(Output::Said { peer: peer.clone(), sent, text: text() });
        }
    }
}

impl Bearer for Datagrams {
    fn cost(&self, _: &Config, path: &Neighbour) -> Option<u32> {
        matches!(path.link, Link::Udp { .. }).then_some(0)
    }

    fn set_paths(&mut self, _: &Config, paths: &[Neighbour]) {
        self.udp.set_neighbours(paths);
    }

    fn set_gate(&mut self, _: Instant, open: bool) {
        self.udp.set_gate(open);
    }

    fn set_monitored(&mut self, monitored: bool) {
        self.monitored = monitored;
    }

    fn handle(&mut self, cx: &mut Context, input: &Input) {
        match input {
            Input::Datagram(from, bytes) => self.udp.received(cx.now, *from, bytes.clone()),
            Input::DatagramSent(result) => self.udp.sent(cx.now, result.clone()),
            Input::Resolved(host, addresses) => self.udp.resolved(cx.now, host, addresses.clone()),
            _ => {}
        }
    }

    fn settle(&mut self, ticket: Ticket, result: Result<(), Refusal>) {
        self.udp.settle(ticket, result);
    }

    fn has_room(&self, peer: &Callsign, offer: Offer) -> bool {
        let is_accepted = match self.udp.accepts(peer) {
            Accepts::None => false,
            Accepts::Fresh => !offer.sent_once,
            Accepts::Any => true,
        };
        is_accepted && self.udp.room(peer) > offer.loading.0
    }

    fn send(&mut self, _: Instant, peer: &Callsign, Parcel { mut mail, route, sent_once }: Parcel) {
        // A datagram has a field of its own for this.
        mail.message.envelope.set_flood_hops(None);
        self.say(peer, true, || describe(&mail.message));
        self.lent.insert(mail.key, peer.clone());
        self.udp.send(peer, mail, route, sent_once);
    }

    fn withdraw(&mut self, now: Instant, peer: &Callsign, key: MailKey) {
        self.udp.withdraw(now, peer, key);
    }

    fn set_waiting(&mut self, now: Instant, peer: &Callsign, waiting: bool) {
        self.udp.set_waiting(now, peer, waiting);
    }

    fn delay(&self, peer: &Callsign) -> Delay {
        Delay { cause: self.udp.why_waiting(peer), next_try: self.udp.next_try(peer) }
    }

    fn hurry(&mut self, now: Instant, peer: &Callsign) {
        self.udp.hurry(now, peer);
    }

    fn warnings(&self, config: &Config) -> Vec<String> {
        let mut advice = config
            .neighbours
            .iter()
            .filter(|it| matches!(it.link, Link::Udp { .. }))
            .filter_map(|it| self.udp.advice(&it.callsign));
        let mut shown: Vec<String> = advice.by_ref().take(MAX_WARNINGS).collect();
        if let others @ 1.. = advice.count() {
            shown.push(format!(
                "The same goes for {others} more UDP neighbours; the log names them."
            ));
        }
        shown
    }

    fn audit_names(&self, peer: &Callsign) -> (&'static str, String) {
        ("udp", self.udp.address_of(peer).unwrap_or_default())
    }

    fn tick(&mut self, now: Instant) {
        self.udp.tick(now);
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.udp.poll_timeout()
    }

    fn poll_output(&mut self) -> Option<Output> {
        if self.outputs.is_empty() {
            let output = self.udp.poll_output()?;
            self.translate(output);
        }
        self.outputs.pop_front()
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<(Target, Bytes)> {
        let datagram = self.udp.poll_transmit(now)?;
        self.account_for(&datagram);
        Some((Target::Udp(datagram.to), datagram.bytes))
    }
}

fn describe(Message { id, envelope, payload }: &Message) -> String {
    format!("[UDP message {id} for {}, {} bytes]", envelope.destination, payload.len())
}
