//! Datagrams from outside: whose they are, and what they are owed.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use bytes::Bytes;

use super::peer::Software;
use super::reassembly::Progress;
use super::receipts::Sending;
use super::{OnAirDatagram, Purpose, Ticket, Udp, UdpOutput};
use crate::api::{Level, Notice, Refusal};
use crate::model::{Callsign, Instant};
use crate::wire::datagram::{Answer, Mark, Packet, Piece, RawRecord, Record, Signal, Tokens};

const MAX_REPLIES: usize = 256;
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
/// What legacy nodes call a sender that gives no name.
const NAMELESS: &str = "UDP";

impl Udp {
    pub fn received(&mut self, now: Instant, from: SocketAddr, bytes: Bytes) {
        match Packet::decode(&bytes) {
            Some(Packet::Signal { from: name, signal, tokens }) => {
                self.signal(now, from, &name, signal, tokens);
            }
            Some(Packet::Piece(piece)) => {
                if self.accept_unknown || self.peers.on(from.ip()).next().is_some() {
                    self.piece(now, from, &piece);
                } else {
                    self.warn_of_stranger(now, from, "no neighbour has that address");
                }
            }
            None => {}
        }
    }

    /// The mailbox's word on a `Received` message. `Ok` promises that it is on disk.
    pub fn settle(&mut self, ticket: Ticket, result: Result<(), Refusal>) {
        let Some(sending) = self.receipts.close(ticket) else { return };
        let answer = match result {
            Ok(()) => Answer::Stored,
            Err(refusal) if refusal.is_final() => Answer::Refused(refusal.words_for_peer()),
            Err(refusal) => Answer::Later(refusal.words_for_peer()),
        };
        self.conclude(sending, answer);
    }

    fn signal(
        &mut self,
        now: Instant,
        from: SocketAddr,
        name: &Callsign,
        signal: Signal,
        tokens: Option<Tokens>,
    ) {
        let is_neighbour = self.recognise(now, from, name, Software::Ours, tokens);
        if !is_neighbour && !self.accept_unknown {
            return;
        }
        if is_neighbour && let Some(tokens) = tokens {
            self.change(now, name, |peer, _| peer.take_tokens(tokens, false));
        }
        match signal {
            Signal::Ping => self.reply(from, name.clone(), &Signal::Pong),
            Signal::Pong => {}
            Signal::Query { id, tag, round, count } => {
                let sending = Sending { tag, id, from, peer: name.clone() };
                let answer = self.receipts.answer(&sending).unwrap_or_else(|| {
                    match self.reassembly.gaps(from, id, count) {
                        Some(gaps) => Answer::Missing { round, gaps },
                        None => Answer::Refused(self.too_large()),
                    }
                });
                self.answer(sending, answer);
            }
            Signal::Answer { id, tag, answer } if is_neighbour => {
                self.change(now, name, |peer, station| {
                    if peer.answered(now, (id, tag), answer, station)
                        && let Some(tokens) = tokens
                    {
                        peer.take_tokens(tokens, true);
                    }
                });
            }
            Signal::Answer { .. } => {}
        }
    }

    fn piece(&mut self, now: Instant, from: SocketAddr, piece: &Piece<'_>) {
        let problem = match self.reassembly.add(now, from, piece) {
            Progress::Incomplete => return,
            Progress::Oversized => self.too_large(),
            Progress::Complete(bytes) => match RawRecord::parse(&bytes) {
                // Pieces of two sendings were mixed; the sender will ask, and send it again.
                Some(record) if record.mark == Mark::Broken => return,
                Some(record) => return self.record(now, from, &record),
                None => "it is not a whole version 7 record".into(),
            },
        };
        self.warn(now, format!("dropped {} from {from}: {problem}", piece.id));
    }

    fn record(&mut self, now: Instant, from: SocketAddr, raw: &RawRecord<'_>) {
        let Some(peer) = self.sender_of(from, raw) else { return };
        let checked = self.check(raw);
        let (software, sending) = match raw.mark {
            Mark::Valid(tag) => {
                (Software::Ours, Some(Sending { tag, id: raw.id, from, peer: peer.clone() }))
            }
            // Damage must not make a peer look like one whose mail can be sent and forgotten.
            Mark::Absent if checked.is_ok() => (Software::Legacy, None),
            Mark::Absent | Mark::Broken | Mark::Foreign => (Software::Unclear, None),
        };
        if !self.recognise(now, from, &peer, software, None) && !self.accept_unknown {
            return;
        }
        if let Some(sending) = &sending {
            let full = || self.receipts.is_full().then(|| Answer::Later("it is busy".into()));
            if let Some(answer) = self.receipts.answer(sending).or_else(full) {
                return self.answer(sending.clone(), answer);
            }
        }
        match checked {
            Ok(Record { message, route, .. }) => {
                let ticket = self.last_ticket.advance();
                if let Some(sending) = sending {
                    self.receipts.open(ticket, sending);
                }
                self.station.outputs.push_back(UdpOutput::Received {
                    ticket,
                    from: peer,
                    message,
                    route,
                });
            }
            Err(problem) => {
                self.warn(now, format!("dropped {} from {peer}: {problem}", raw.id));
                if let Some(sending) = sending {
                    self.conclude(sending, Answer::Refused(problem));
                }
            }
        }
    }

    fn check(&self, raw: &RawRecord<'_>) -> Result<Record, String> {
        if raw.payload.len() > self.max_message_bytes as usize {
            return Err(self.too_large());
        }
        if raw.header_bytes > self.max_header_bytes as usize {
            let limit = self.max_header_bytes;
            return Err(format!("the header fields are larger than max_header_bytes ({limit})"));
        }
        raw.check().map_err(|error| error.to_string())
    }

    /// The link source; failing that, the neighbour at that address and port, or the only one
    /// at that address. Legacy nodes send from a port that they do not listen on.
    fn sender_of(&self, from: SocketAddr, raw: &RawRecord<'_>) -> Option<Callsign> {
        raw.link_source().and_then(|name| name.parse().ok()).or_else(|| {
            let mut here = self.peers.on(from.ip());
            let only = || here.next().filter(|first| here.all(|other| other == *first));
            self.peers.at(from).next().or_else(only).cloned().or_else(|| NAMELESS.parse().ok())
        })
    }

    /// Whether this is the neighbour `name`, which then counts as heard.
    fn recognise(
        &mut self,
        now: Instant,
        from: SocketAddr,
        name: &Callsign,
        software: Software,
        tokens: Option<Tokens>,
    ) -> bool {
        let Some(peer) = self.peers.get(name) else {
            let expected = self.peers.at(from).next().cloned();
            if let Some(expected) = expected {
                self.change(now, &expected, |peer, _| peer.answers_as = Some(name.clone()));
            }
            if !self.accept_unknown {
                self.warn_of_stranger(now, from, &format!("{name} is not a neighbour"));
            }
            return false;
        };
        if !peer.path.admits(from.ip(), tokens) {
            let address = &peer.path.configured;
            let text = format!(
                "a datagram from {from} claims to be from {name}, which is at {address}; if it \
                 has moved, change the neighbour's address"
            );
            self.warn(now, text);
            self.change(now, name, |peer, _| peer.path.configured.doubt());
            return false;
        }
        if software == Software::Ours && !self.peers.at(from).any(|there| there == name) {
            // A NAT that several neighbours share has given one's old port to another.
            for other in self.peers.at(from).cloned().collect::<Vec<_>>() {
                self.change(now, &other, |peer, _| peer.path.forget(|place| place == from));
            }
        }
        self.change(now, name, |peer, station| peer.heard(now, from, software, station));
        true
    }

    fn conclude(&mut self, sending: Sending, answer: Answer) {
        self.receipts.remember(sending.clone(), answer.clone());
        self.answer(sending, answer);
    }

    fn answer(&mut self, Sending { tag, id, from, peer }: Sending, answer: Answer) {
        self.reply(from, peer, &Signal::Answer { id, tag, answer });
    }

    /// Replies wait for the gate. One that is pushed out meanwhile will be asked for again.
    fn reply(&mut self, to: SocketAddr, peer: Callsign, signal: &Signal) {
        let path = self.peers.get(&peer).map(|peer| &peer.path);
        let tokens = path.filter(|path| path.admits(to.ip(), None)).map(|path| path.tokens_for(to));
        let bytes = signal.encode(&self.station.callsign, tokens);
        if self.replies.iter().any(|queued| queued.to == to && queued.bytes == bytes) {
            return;
        }
        if self.replies.len() >= MAX_REPLIES {
            self.replies.pop_front();
        }
        self.replies.push_back(OnAirDatagram {
            to,
            bytes,
            peer,
            purpose: Purpose::Ack,
            mail: None,
        });
    }

    fn too_large(&self) -> String {
        Refusal::TooLarge { limit: self.max_message_bytes }.to_string()
    }

    fn warn_of_stranger(&mut self, now: Instant, from: SocketAddr, why: &str) {
        let mend = "add it as a neighbour, or set udp_accept_unknown";
        self.warn(now, format!("ignored a datagram from {from}: {why}; {mend}"));
    }

    /// Anyone can cause these, so all but one a minute are for debugging only.
    fn warn(&mut self, now: Instant, text: String) {
        let level = if now >= self.quiet_until { Level::Warn } else { Level::Debug };
        if level == Level::Warn {
            self.quiet_until = now + WARNING_INTERVAL;
        }
        self.station.outputs.push_back(UdpOutput::Notice(Notice::Text(level, text)));
    }
}
