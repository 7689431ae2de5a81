//! Sending to one UDP neighbour, in the way that suits what it has shown itself to be.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};
use core::time::Duration;

use bytes::Bytes;

use super::{Appetite, OnAirDatagram, Purpose, Shared, UdpOutput};
use crate::api::Link;
use crate::model::{Callsign, Instant, MailKey, Message, Outgoing, Verdict, earliest};
use crate::wire::datagram::{
    CHUNK_BYTES, Control, Fingerprint, Packet, Record, RouteFields, Signal,
};

const MAX_FLIGHTS: usize = 32;
const MAX_FLIGHT_BYTES: usize = 64 * 1024;
/// Bursts are spaced so that the far end's socket buffer does not overflow.
const BURST_SPACING: Duration = Duration::from_millis(10);
const BURST_PACKETS: u32 = 32;
/// Smaller when nothing lost would be sent again.
const UNANSWERED_BURST_PACKETS: u32 = 8;
const ANSWER_WAIT: Duration = Duration::from_secs(1);
const MAX_QUERIES: u32 = 6;
const MAX_FRUITLESS_RESENDS: u32 = 12;
const RESOLVE_INTERVAL: Duration = Duration::from_secs(600);
const RESOLVE_RETRY: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Unknown,
    Acknowledges,
    /// It does acknowledge, but has stopped answering.
    Absent,
    NeverAcknowledges,
}

/// One message on its way.
struct Flight {
    mail: Outgoing,
    route: RouteFields,
    about: Fingerprint,
    /// Empty until its first packet is due, so that its TTL is fresh.
    record: Bytes,
    unsent: VecDeque<u16>,
    unreported: u32,
    /// The system has taken every packet at least once.
    sent: bool,
    answer_due: Option<Instant>,
    queries: u32,
    query_wanted: bool,
    /// The first packet that the peer last lacked, and how many it lacked.
    last_missing: Option<(u16, usize)>,
    fruitless_resends: u32,
}

impl Flight {
    fn packet_count(&self) -> u16 {
        u16::try_from(self.record.len().div_ceil(CHUNK_BYTES)).unwrap_or(u16::MAX)
    }

    fn encode(&mut self, now: Instant, sender: &Callsign) -> Result<(), Verdict> {
        let envelope = self.mail.envelope_at(now).ok_or(Verdict::Returned)?;
        let message = Message { envelope, ..self.mail.message.clone() };
        let record = Record {
            message,
            link_source: Some(sender.to_string()),
            route: self.route.clone(),
            sender_acknowledges: true,
        };
        let fits = |bytes: &Bytes| bytes.len() <= CHUNK_BYTES * usize::from(u16::MAX);
        self.record = record
            .encode()
            .filter(fits)
            .ok_or_else(|| Verdict::Refused("it is too large for UDP".into()))?;
        Ok(())
    }
}

pub(super) struct Peer {
    pub callsign: Callsign,
    pub link: Link,
    addresses: Vec<IpAddr>,
    resolve_at: Option<Instant>,
    /// A fault at our end, and when to try again.
    local_fault: Option<(String, Instant)>,
    kind: Kind,
    flights: Vec<Flight>,
    burst_left: u32,
    next_burst: Option<Instant>,
    probe_at: Option<Instant>,
    probe_wanted: bool,
    unanswered_probes: u32,
}

impl Peer {
    pub fn new(callsign: Callsign, link: Link) -> Self {
        let (literal, no_ack) = match &link {
            Link::Udp { host, no_ack, .. } => (host.parse::<IpAddr>().ok(), *no_ack),
            _ => (None, false),
        };
        Self {
            callsign,
            link,
            addresses: literal.into_iter().collect(),
            resolve_at: literal.is_none().then_some(Instant::ZERO),
            local_fault: None,
            kind: if no_ack { Kind::NeverAcknowledges } else { Kind::Unknown },
            flights: Vec::new(),
            burst_left: 0,
            next_burst: None,
            probe_at: None,
            probe_wanted: false,
            unanswered_probes: 0,
        }
    }

    fn endpoint(&self) -> (&str, u16) {
        match &self.link {
            Link::Udp { host, port, .. } => (host, *port),
            _ => ("", 0),
        }
    }

    pub fn address(&self) -> Option<SocketAddr> {
        Some(SocketAddr::new(*self.addresses.first()?, self.endpoint().1))
    }

    pub fn has_ip(&self, source: SocketAddr) -> bool {
        self.addresses
            .iter()
            .any(|ip| *ip == source.ip() || (ip.is_loopback() && source.ip().is_loopback()))
    }

    pub fn resolved(
        &mut self,
        now: Instant,
        host: &str,
        addresses: &Result<Vec<IpAddr>, String>,
        shared: &mut Shared,
    ) {
        if host != self.endpoint().0 {
            return;
        }
        match addresses {
            Ok(addresses) if !addresses.is_empty() => {
                self.addresses.clone_from(addresses);
                self.resolve_at = Some(now + RESOLVE_INTERVAL);
            }
            // The last known address is better than none.
            _ => {
                self.resolve_at = Some(now + RESOLVE_RETRY);
                if self.addresses.is_empty() {
                    self.report_failure(
                        format!(
                            "{host} has no address: {}",
                            addresses.as_ref().err().map_or("none found", String::as_str)
                        ),
                        shared,
                    );
                }
            }
        }
    }

    pub fn appetite(&self) -> Appetite {
        match self.kind {
            _ if self.addresses.is_empty() || self.local_fault.is_some() => Appetite::None,
            Kind::Absent => Appetite::None,
            Kind::Unknown => Appetite::Fresh,
            Kind::Acknowledges | Kind::NeverAcknowledges => Appetite::Any,
        }
    }

    pub fn room(&self) -> usize {
        let bytes: usize =
            self.flights.iter().map(|flight| flight.mail.message.payload.len()).sum();
        if bytes < MAX_FLIGHT_BYTES { MAX_FLIGHTS.saturating_sub(self.flights.len()) } else { 0 }
    }

    pub fn why_waiting(&self) -> Option<String> {
        let peer = &self.callsign;
        match (&self.local_fault, self.kind) {
            _ if self.addresses.is_empty() => {
                Some(format!("{} has no address yet", self.endpoint().0))
            }
            (Some((cause, _)), _) => Some(format!("cannot send to {peer}: {cause}")),
            (_, Kind::Absent) => Some(format!("{peer} has stopped answering")),
            (_, Kind::Unknown) => Some(format!(
                "sent once to {peer}, which has not acknowledged; if it never does, give it ,noack"
            )),
            _ => None,
        }
    }

    pub fn set_waiting(&mut self, now: Instant, waiting: bool, shared: &mut Shared) {
        if !waiting
            || !matches!(self.kind, Kind::Unknown | Kind::Absent)
            || !self.flights.is_empty()
        {
            return self.probe_at = self.probe_at.filter(|_| waiting);
        }
        let wait = Duration::from_secs(match self.unanswered_probes {
            count @ 0..3 => 1 << count,
            3..6 => 5,
            6..9 => 10,
            9..12 => 30,
            12..15 => 60,
            _ => 300,
        });
        self.probe_at.get_or_insert_with(|| now + shared.rng.stretch(wait));
    }

    pub fn send(
        &mut self,
        mail: Outgoing,
        route: RouteFields,
        sent_once: bool,
        shared: &mut Shared,
    ) {
        let verdict = match self.kind {
            Kind::NeverAcknowledges if sent_once => Verdict::SentUnconfirmed,
            Kind::Unknown if sent_once => Verdict::Returned,
            Kind::Absent => Verdict::Returned,
            _ => {
                return self.flights.push(Flight {
                    about: Fingerprint::of(&mail.message),
                    mail,
                    route,
                    record: Bytes::new(),
                    unsent: VecDeque::new(),
                    unreported: 0,
                    sent: false,
                    answer_due: None,
                    queries: 0,
                    query_wanted: false,
                    last_missing: None,
                    fruitless_resends: 0,
                });
            }
        };
        shared.outputs.push_back(UdpOutput::Verdict(mail.key, verdict));
    }

    pub fn heard(&mut self, now: Instant, acknowledges: bool, shared: &mut Shared) {
        shared.outputs.push_back(UdpOutput::PeerHeard(self.callsign.clone()));
        if !matches!(self.link, Link::Udp { no_ack: true, .. }) {
            self.kind = if acknowledges { Kind::Acknowledges } else { Kind::NeverAcknowledges };
        }
        (self.probe_at, self.probe_wanted, self.unanswered_probes) = (None, false, 0);
        self.tick(now, shared);
    }

    pub fn answered(&mut self, now: Instant, signal: Signal, shared: &mut Shared) {
        let (about, verdict) = match signal {
            Signal::Stored(about) => (about, Verdict::Acknowledged),
            Signal::Refused(about, reason) => {
                (about, Verdict::Refused(format!("it answered {reason:?}")))
            }
            Signal::Later(about, reason) => {
                (about, Verdict::Deferred(format!("it answered {reason:?}")))
            }
            Signal::Missing(about, missing) => {
                let Some(flight) = self
                    .flights
                    .iter_mut()
                    .find(|flight| flight.about == about && flight.answer_due.is_some())
                else {
                    return;
                };
                let count = flight.packet_count();
                let unsent: VecDeque<u16> =
                    missing.indexes().filter(|&index| index < count).collect();
                let Some(&first) = unsent.front() else { return };
                let stalled = flight.last_missing.replace((first, unsent.len()))
                    == Some((first, unsent.len()));
                flight.fruitless_resends = if stalled { flight.fruitless_resends + 1 } else { 0 };
                (flight.unsent, flight.answer_due, flight.queries, flight.query_wanted) =
                    (unsent, None, 0, false);
                match flight.encode(now, &shared.callsign) {
                    Err(verdict) => (about, verdict),
                    Ok(()) if flight.fruitless_resends > MAX_FRUITLESS_RESENDS => {
                        (about, Verdict::Deferred("it never gets all of it".into()))
                    }
                    Ok(()) => return,
                }
            }
            Signal::Probe | Signal::Here | Signal::Query(..) => return,
        };
        self.finish(shared, |flight| {
            (flight.about == about && !flight.record.is_empty()).then(|| verdict.clone())
        });
    }

    pub fn sent(
        &mut self,
        now: Instant,
        key: MailKey,
        result: Result<(), String>,
        shared: &mut Shared,
    ) {
        let Some(flight) =
            self.flights.iter_mut().find(|flight| flight.mail.key == key && flight.unreported > 0)
        else {
            return;
        };
        flight.unreported -= 1;
        if let Err(cause) = result {
            self.local_fault = Some((cause.clone(), now + shared.rng.stretch(RESOLVE_RETRY)));
            self.return_all(shared);
            return self.report_failure(cause, shared);
        }
        if flight.unsent.is_empty() && flight.unreported == 0 {
            // A peer that has ignored a probe is not worth waiting for.
            let patient = self.kind == Kind::Acknowledges || self.unanswered_probes == 0;
            flight.sent = true;
            flight.answer_due = Some(if patient { now + ANSWER_WAIT } else { now });
            self.tick(now, shared);
        }
    }

    /// The gate has closed.
    pub fn pause(&mut self, shared: &mut Shared) {
        (self.probe_at, self.probe_wanted, self.unanswered_probes) = (None, false, 0);
        self.return_all(shared);
    }

    pub fn return_all(&mut self, shared: &mut Shared) {
        let unknown = self.kind == Kind::Unknown;
        self.finish(shared, |flight| {
            Some(if unknown && flight.sent { Verdict::SentOnce } else { Verdict::Returned })
        });
    }

    pub fn tick(&mut self, now: Instant, shared: &mut Shared) {
        if self.resolve_at.take_if(|at| *at <= now).is_some() {
            shared.outputs.push_back(UdpOutput::Resolve(self.endpoint().0.into()));
        }
        self.local_fault.take_if(|(_, retry_at)| *retry_at <= now);
        self.next_burst.take_if(|at| *at <= now);
        if self.probe_at.take_if(|at| *at <= now).is_some() {
            if self.unanswered_probes >= 3 {
                self.report_failure("it does not answer our probes".into(), shared);
            }
            self.probe_wanted = true;
            self.unanswered_probes = self.unanswered_probes.saturating_add(1);
        }

        let overdue = |flight: &Flight| flight.answer_due.is_some_and(|due| due <= now);
        match self.kind {
            Kind::NeverAcknowledges => {
                self.finish(shared, |flight| flight.sent.then_some(Verdict::SentUnconfirmed))
            }
            Kind::Unknown => {
                self.finish(shared, |flight| overdue(flight).then_some(Verdict::SentOnce))
            }
            _ if self
                .flights
                .iter()
                .any(|flight| overdue(flight) && flight.queries >= MAX_QUERIES) =>
            {
                self.kind = Kind::Absent;
                self.return_all(shared);
                self.report_failure("it has stopped acknowledging".into(), shared);
            }
            _ => {
                for flight in self.flights.iter_mut().filter(|flight| overdue(flight)) {
                    flight.query_wanted = true;
                    flight.answer_due =
                        Some(now + shared.rng.stretch(ANSWER_WAIT * (1 << (flight.queries / 2))));
                    flight.queries += 1;
                }
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let own = [
            self.resolve_at,
            self.local_fault.as_ref().map(|(_, at)| *at),
            self.next_burst,
            self.probe_at,
        ];
        earliest(own.into_iter().chain(self.flights.iter().map(|flight| flight.answer_due)))
    }

    /// A datagram, and the message that it is a piece of.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        shared: &mut Shared,
    ) -> Option<(OnAirDatagram, Option<MailKey>)> {
        let (to, peer) = (self.address()?, self.callsign.clone());
        if let Some(signal) = self.next_question() {
            let bytes = Control { sender: shared.callsign.clone(), signal }.encode();
            return Some((OnAirDatagram { to, bytes, peer, purpose: Purpose::Probe }, None));
        }
        if self.burst_left == 0 && self.next_burst.is_some() {
            return None;
        }
        let (key, bytes) = self.next_packet(now, shared)?;
        if self.next_burst.is_none() {
            self.burst_left = if self.kind == Kind::Acknowledges {
                BURST_PACKETS
            } else {
                UNANSWERED_BURST_PACKETS
            };
            self.next_burst = Some(now + BURST_SPACING);
        }
        self.burst_left -= 1;
        Some((OnAirDatagram { to, bytes, peer, purpose: Purpose::Mail }, Some(key)))
    }

    fn next_question(&mut self) -> Option<Signal> {
        if core::mem::take(&mut self.probe_wanted) {
            return Some(Signal::Probe);
        }
        let flight = self.flights.iter_mut().find(|flight| flight.query_wanted)?;
        flight.query_wanted = false;
        Some(Signal::Query(flight.about, flight.packet_count()))
    }

    fn next_packet(&mut self, now: Instant, shared: &mut Shared) -> Option<(MailKey, Bytes)> {
        loop {
            // Packets name only an id, so two messages that share one take turns.
            let started = |id| {
                self.flights.iter().any(|flight| flight.about.id == id && !flight.record.is_empty())
            };
            let ready = |flight: &Flight| {
                !flight.unsent.is_empty() || (flight.record.is_empty() && !started(flight.about.id))
            };
            let index = self.flights.iter().position(ready)?;
            let flight = self.flights.get_mut(index)?;
            if flight.record.is_empty() {
                if let Err(verdict) = flight.encode(now, &shared.callsign) {
                    shared.outputs.push_back(UdpOutput::Verdict(
                        self.flights.remove(index).mail.key,
                        verdict,
                    ));
                    continue;
                }
                flight.unsent = (0..flight.packet_count()).collect();
            }
            let index = flight.unsent.pop_front()?;
            flight.unreported += 1;
            let chunk = flight.record.chunks(CHUNK_BYTES).nth(index.into())?;
            return Some((
                flight.mail.key,
                Packet { id: flight.about.id, index, count: flight.packet_count(), chunk }.encode(),
            ));
        }
    }

    fn finish(&mut self, shared: &mut Shared, verdict: impl Fn(&Flight) -> Option<Verdict>) {
        self.flights.retain(|flight| {
            let verdict =
                verdict(flight).map(|verdict| UdpOutput::Verdict(flight.mail.key, verdict));
            let stays = verdict.is_none();
            shared.outputs.extend(verdict);
            stays
        });
    }

    fn report_failure(&self, cause: String, shared: &mut Shared) {
        shared.outputs.push_back(UdpOutput::PeerFailed { peer: self.callsign.clone(), cause });
    }
}
