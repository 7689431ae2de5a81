//! Datagrams that arrive: whose they are, and our answers to them.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::{String, ToString};
use core::net::SocketAddr;
use core::time::Duration;

use bytes::Bytes;

use super::{OnAirDatagram, Purpose, Udp, UdpOutput, UdpTicket};
use crate::api::{Level, Notice, Refusal};
use crate::model::{Callsign, Instant};
use crate::wire::datagram::{Control, Fingerprint, Packet, Record, Signal};

const MAX_ANSWERS: usize = 256;
const MAX_REMEMBERED: usize = 512;
const REMEMBERED_FOR: Duration = Duration::from_secs(30);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);

/// A record from a node that wants an answer.
struct Arrival {
    ticket: UdpTicket,
    at: Instant,
    from: SocketAddr,
    peer: Callsign,
    about: Fingerprint,
    stored: bool,
}

/// The latest arrivals, so that a lost acknowledgement can be repeated without the payload.
#[derive(Default)]
pub(super) struct Arrivals {
    recent: VecDeque<Arrival>,
    last_ticket: UdpTicket,
    quiet_until: Instant,
}

impl Udp {
    pub fn received(&mut self, now: Instant, from: SocketAddr, bytes: Bytes) {
        let from = SocketAddr::new(from.ip().to_canonical(), from.port());
        let Some(packet) = Packet::parse(&bytes) else { return };
        if !self.accept_unknown && !self.peers.values().any(|peer| peer.has_ip(from)) {
            return self.complain(
                now,
                from,
                "it is not a neighbour's address (see udp_accept_unknown)".into(),
            );
        }
        if packet.count == 0 {
            Control::parse(&packet)
                .into_iter()
                .for_each(|control| self.on_control(now, from, control));
        } else if let Some(record) = self.reassembly.add(now, from, &packet) {
            self.on_record(now, from, &record);
        }
    }

    /// Answers a [`UdpOutput::Received`]: `Ok` once the message is durable.
    pub fn settle(&mut self, ticket: UdpTicket, result: Result<(), Refusal>) {
        let Ok(index) =
            self.arrivals.recent.binary_search_by_key(&ticket, |arrival| arrival.ticket)
        else {
            return;
        };
        let Some(arrival) = self.arrivals.recent.get_mut(index) else { return };
        let (to, peer, about) = (arrival.from, arrival.peer.clone(), arrival.about);
        arrival.stored = result.is_ok();
        if !arrival.stored {
            self.arrivals.recent.remove(index);
        }
        let signal = match result {
            Ok(()) => Signal::Stored(about),
            Err(refusal) if refusal.is_final() => Signal::Refused(about, refusal.words_for_peer()),
            Err(refusal) => Signal::Later(about, refusal.words_for_peer()),
        };
        self.answer(to, peer, signal);
    }

    /// Existing nodes send from any port, so a claimed callsign counts if the IP address fits it.
    fn sender(&self, from: SocketAddr, claimed: Option<Callsign>) -> Option<Callsign> {
        let at_that_ip = || self.peers.values().filter(move |peer| peer.has_ip(from));
        let known = match &claimed {
            Some(claimed) => at_that_ip().find(|peer| peer.callsign == *claimed),
            None => at_that_ip().next().filter(|_| at_that_ip().count() == 1),
        };
        let known = known.or_else(|| {
            at_that_ip()
                .find(|peer| peer.address().is_some_and(|address| address.port() == from.port()))
        });
        let stranger = || claimed.or_else(|| "UDP".parse().ok()).filter(|_| self.accept_unknown);
        known.map(|peer| peer.callsign.clone()).or_else(stranger)
    }

    fn on_record(&mut self, now: Instant, from: SocketAddr, bytes: &Bytes) {
        let Record { message, link_source, route, sender_acknowledges } = match Record::parse(bytes)
        {
            Ok(record) => record,
            Err(error) => return self.complain(now, from, error.to_string()),
        };
        let Some(peer) =
            self.sender(from, link_source.as_deref().and_then(|call| call.parse().ok()))
        else {
            let claim = link_source.unwrap_or_default();
            return self.complain(
                now,
                from,
                format!("{claim:.20?} is not a neighbour at that address"),
            );
        };
        self.heard(now, from, &peer, sender_acknowledges);
        self.arrivals.last_ticket.0 += 1;
        let ticket = self.arrivals.last_ticket;
        if sender_acknowledges {
            if self.arrivals.recent.len() == MAX_REMEMBERED {
                self.arrivals.recent.pop_front();
            }
            let about = Fingerprint::of(&message);
            self.arrivals.recent.push_back(Arrival {
                ticket,
                at: now,
                from,
                peer: peer.clone(),
                about,
                stored: false,
            });
        }
        if bytes.len() - message.payload.len() > self.max_header_bytes {
            let cause = "its header is longer than max_header_bytes";
            self.complain(now, from, cause.into());
            return self.settle(ticket, Err(Refusal::Invalid(cause.into())));
        }
        self.shared.outputs.push_back(UdpOutput::Received { ticket, from: peer, message, route });
    }

    fn on_control(&mut self, now: Instant, from: SocketAddr, Control { sender, signal }: Control) {
        let Some(peer) = self.sender(from, Some(sender)) else { return };
        self.heard(now, from, &peer, true);
        match signal {
            Signal::Probe => self.answer(from, peer, Signal::Here),
            Signal::Query(about, count) => {
                let arrival = self
                    .arrivals
                    .recent
                    .iter()
                    .rfind(|arrival| arrival.about == about && arrival.peer == peer);
                let signal = match arrival.filter(|arrival| now.since(arrival.at) < REMEMBERED_FOR)
                {
                    Some(arrival) if arrival.stored => Signal::Stored(about),
                    // It is being written; its acknowledgement will follow.
                    Some(_) => Signal::Here,
                    None => Signal::Missing(about, self.reassembly.missing(from, about.id, count)),
                };
                self.answer(from, peer, signal);
            }
            signal => self
                .peers
                .get_mut(&peer)
                .into_iter()
                .for_each(|peer| peer.answered(now, signal.clone(), &mut self.shared)),
        }
    }

    fn heard(&mut self, now: Instant, from: SocketAddr, callsign: &Callsign, acknowledges: bool) {
        if let Some(peer) = self.peers.get_mut(callsign).filter(|peer| peer.has_ip(from)) {
            peer.heard(now, acknowledges, &mut self.shared);
        }
    }

    fn answer(&mut self, to: SocketAddr, peer: Callsign, signal: Signal) {
        let bytes = Control { sender: self.shared.callsign.clone(), signal }.encode();
        if self.answers.iter().any(|queued| queued.to == to && queued.bytes == bytes) {
            return;
        }
        if self.answers.len() == MAX_ANSWERS {
            self.answers.pop_front();
        }
        self.answers.push_back(OnAirDatagram { to, bytes, peer, purpose: Purpose::Ack });
    }

    /// Anyone can send datagrams, so these must not be able to fill the log.
    fn complain(&mut self, now: Instant, from: SocketAddr, cause: String) {
        if now >= self.arrivals.quiet_until {
            self.arrivals.quiet_until = now + COMPLAINT_INTERVAL;
            let text = format!("ignored a datagram from {from}: {cause}");
            self.shared.outputs.push_back(UdpOutput::Notice(Notice::Text(Level::Warn, text)));
        }
    }
}
