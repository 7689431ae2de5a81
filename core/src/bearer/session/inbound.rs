//! The peer's messages: offers, payloads, and what to do when the stream has been damaged.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::String;

use bytes::Bytes;

use super::{
    Cause, Failure, INLINE_BYTES, LocalNode, PROTOCOL_MAX_BYTES, Phase, Session, SessionEvent,
};
use crate::api::Refusal;
use crate::model::{Instant, Message, MessageId};
use crate::wire::deflate;
use crate::wire::session::{BadHeader, Format, Header};

/// Eight times the protocol's window, which peers are trusted to keep but not made to.
const MAX_ACCEPTED_OFFERS: usize = 64;

/// Names a received message until the store has dealt with it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ticket(u64);

#[derive(Default)]
pub(super) struct Inbound {
    accepted: VecDeque<Header>,
    /// What the payload now arriving is for.
    arriving: Option<Arriving>,
    last_ticket: Ticket,
}

enum Arriving {
    Wanted(Header),
    /// It is read past, and then gets this answer.
    Refused(String),
}

impl Inbound {
    pub fn is_idle(&self) -> bool {
        self.accepted.is_empty() && self.arriving.is_none()
    }

    /// Whether a payload is due or arriving that takes more than a frame or two.
    pub fn expects_long(&self) -> bool {
        !self.accepted.is_empty()
            || matches!(&self.arriving, Some(Arriving::Wanted(it)) if it.wire_len() > INLINE_BYTES)
    }

    pub fn forget_offers(&mut self) {
        self.accepted.clear();
    }

    pub fn forget_arriving(&mut self) {
        self.arriving = None;
    }

    fn take_offer(&mut self, id: &str) -> Option<Header> {
        self.accepted.remove(self.accepted.iter().position(|header| header.id == id)?)
    }
}

/// `no` makes the sender give the message up, so a refusal that may pass is an `error`, after
/// which it keeps the message and tries later. Classic peers accept nothing after the id.
pub(super) fn answer_line(id: &str, refusal: Option<&Refusal>, terse: bool) -> String {
    let Some(refusal) = refusal else { return format!("ack {id}") };
    refusal_line(id, refusal, refusal.is_final(), terse)
}

fn refusal_line(id: &str, refusal: &Refusal, for_good: bool, terse: bool) -> String {
    let verb = if for_good { "no" } else { "error" };
    if terse { format!("{verb} {id}") } else { format!("{verb} {id} {}", refusal.words_for_peer()) }
}

impl Session {
    pub(super) fn on_offer(
        &mut self,
        now: Instant,
        header: Result<Header, BadHeader>,
        local: &dyn LocalNode,
    ) {
        if self.phase == Phase::Quitting {
            return;
        }
        let header = match header {
            Ok(header) => header,
            Err(bad) => {
                return self.reject(now, &bad).into_iter().for_each(|line| self.output.line(line));
            }
        };
        match self.consider(&header, local) {
            Err(answer) => self.output.line(answer),
            // A classic peer takes an early `ack` for a failure, and would offer again for ever.
            Ok(false) if self.phase == Phase::Established => {
                self.output.line(format_args!("ack {}", header.id))
            }
            Ok(_) => {
                self.output.line(format_args!("send {}", header.id));
                self.inbound.take_offer(&header.id);
                if self.inbound.accepted.len() == MAX_ACCEPTED_OFFERS {
                    self.inbound.accepted.pop_front();
                }
                self.inbound.accepted.push_back(header);
            }
        }
    }

    pub(super) fn on_inline(
        &mut self,
        now: Instant,
        header: Result<Header, BadHeader>,
        local: &dyn LocalNode,
    ) {
        let wire_len =
            header.as_ref().map_or_else(|bad| bad.wire_len, |header| Some(header.wire_len()));
        let ceiling = self.max_message_bytes.max(PROTOCOL_MAX_BYTES);
        let Some(wire_len) = wire_len.filter(|&len| len <= ceiling) else {
            return self.lose_step(now, "a msg line has no usable size");
        };
        let arriving = match header {
            Ok(header) => match self.consider(&header, local) {
                Ok(_) => Arriving::Wanted(header),
                Err(answer) => Arriving::Refused(answer),
            },
            Err(bad) => match self.reject(now, &bad) {
                Some(answer) => Arriving::Refused(answer),
                None => return,
            },
        };
        self.reader.expect_payload(wire_len, matches!(arriving, Arriving::Wanted(_)));
        self.inbound.arriving = Some(arriving);
    }

    pub(super) fn on_data(&mut self, now: Instant, id: Option<String>) {
        let Some(header) = id.and_then(|id| self.inbound.take_offer(&id)) else {
            return self.lose_step(now, "data came for no accepted offer");
        };
        self.reader.expect_payload(header.wire_len(), true);
        self.inbound.arriving = Some(Arriving::Wanted(header));
    }

    pub(super) fn on_payload(&mut self, now: Instant, wire: Bytes) {
        self.clocks.worked = now;
        match self.inbound.arriving.take() {
            _ if self.phase == Phase::Quitting => self.dismiss_interruption(),
            Some(Arriving::Wanted(header)) => self.deliver(now, header, wire),
            Some(Arriving::Refused(answer)) => {
                self.dismiss_interruption();
                self.output.line(answer);
            }
            None => {}
        }
    }

    /// The rest of the line cannot be told from what follows it, so the session ends.
    pub(super) fn on_overlong_line(&mut self, now: Instant, id: Option<String>) {
        let cause = "a line is longer than max_header_bytes";
        if let Some(id) = id {
            self.output.line(format_args!("error {id} {cause}"));
        }
        self.lose_step(now, cause);
    }

    fn deliver(&mut self, now: Instant, header: Header, wire: Bytes) {
        let payload = match header.format {
            Format::Plain => Some(wire),
            Format::Deflate { .. } => {
                deflate::decompress(&wire, header.len as usize).map(Bytes::from)
            }
        };
        let hashed =
            payload.map(|payload| (MessageId::of(header.envelope.salt, &payload), payload));
        let Some((id, payload)) = hashed.filter(|(id, _)| header.id.parse() == Ok(*id)) else {
            // The interruption, once it is believed, explains the damage.
            if !self.interruption.is_suspected() {
                self.on_damaged(now, &header.id);
            }
            return;
        };
        let ticket = self.pass_to_store(Message { id, envelope: header.envelope, payload });
        self.output.reserve(ticket, header.id);
    }

    pub(super) fn pass_to_store(&mut self, message: Message) -> Ticket {
        self.dismiss_interruption();
        self.progress.moved_mail = true;
        self.inbound.last_ticket.0 += 1;
        self.events.push_back(SessionEvent::Mail(self.inbound.last_ticket, message));
        self.inbound.last_ticket
    }

    /// The first time, the link is to blame. The second time, it is the message.
    fn on_damaged(&mut self, now: Instant, id: &str) {
        let cause = format!("the payload of {id} does not match its id");
        self.events.push_back(SessionEvent::Damaged(cause.clone()));
        if self.memory.damaged_again(id) || self.phase != Phase::Established {
            self.events.push_back(SessionEvent::Complaint(cause));
            self.output.line(format_args!("bad {id}"));
        } else {
            self.lose_step(now, &cause);
        }
    }

    /// Whether the message is new, or else the line that refuses it.
    fn consider(&mut self, header: &Header, local: &dyn LocalNode) -> Result<bool, String> {
        let terse = self.phase != Phase::Established;
        self.judge(header, local).map_err(|refusal| {
            // Nothing checks a header, and a stale frame can finish one with the wrong words. So an
            // address that can never work is believed only when it comes a second time.
            let doubted = matches!(refusal, Refusal::Invalid(_))
                && !self.memory.damaged_again(&format!("{} {refusal}", header.id));
            refusal_line(&header.id, &refusal, refusal.is_final() && !doubted, terse)
        })
    }

    pub(super) fn judge(
        &mut self,
        header: &Header,
        local: &dyn LocalNode,
    ) -> Result<bool, Refusal> {
        let judged = match header.len.max(header.wire_len()) > self.max_message_bytes {
            true => Err(Refusal::TooLarge { limit: self.max_message_bytes }),
            false => local.wants(&self.peer, header.id.parse().ok(), header.len, &header.envelope),
        };
        self.progress.refused_mail |= judged.is_err();
        judged.inspect_err(|refusal| {
            if matches!(refusal, Refusal::TooLarge { .. }) && header.envelope.part.is_some() {
                self.events.push_back(SessionEvent::PartTooLarge(header.envelope.clone()));
            }
            self.events
                .push_back(SessionEvent::Complaint(format!("refused {}: {refusal}", header.id)));
        })
    }

    /// The answer to an invalid header, unless it shows that the stream is lost.
    fn reject(&mut self, now: Instant, bad: &BadHeader) -> Option<String> {
        if bad.id.is_none() && self.phase == Phase::Established {
            self.lose_step(now, "a header has no readable id");
            return None;
        }
        let id = bad.id.as_deref().unwrap_or("??");
        self.events
            .push_back(SessionEvent::Complaint(format!("bad header for {id}: {}", bad.cause)));
        Some(format!("error {id}"))
    }

    /// A weak link can hand over stale bytes. A new link usually cures that, so only a repeat
    /// counts against the neighbour.
    pub(super) fn lose_step(&mut self, now: Instant, cause: &str) {
        if self.phase == Phase::Quitting {
            return self.end(true, None);
        }
        self.progress.lost_step = true;
        self.events.push_back(SessionEvent::Complaint(format!("out of step: {cause}")));
        if self.memory.lost_step_last_time {
            self.memory.avoid_compact = true;
            return self.abort(Failure::new(Cause::OutOfStepAgain(cause.into())));
        }
        // A batch is short, and the answers that follow it can only be read if it is whole.
        if self.compact.is_none() {
            self.output.drop_item();
        }
        self.close(now, "quit", None);
    }
}
