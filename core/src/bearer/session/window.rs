//! Our messages that the peer has not yet answered.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use bytes::Bytes;

use super::SessionEvent;
use crate::model::{Instant, MailKey, MessageId, Outgoing, Verdict};
use crate::wire::deflate;
use crate::wire::session::{Answer, Format, Header};

const MAX_MESSAGES: usize = 8;
/// Long messages stop joining at this many bytes, which keeps places free for short ones.
const MAX_LONG_BYTES: u64 = 8192;
pub(super) const SHORT_BYTES: u32 = 1024;
/// This many messages refused twice in a row mean that the trouble is the peer's, not theirs.
pub(super) const MAX_DEFERRALS: u8 = 3;

type Events = VecDeque<SessionEvent>;

/// How this peer takes mail.
#[derive(Clone, Copy)]
pub(super) struct Style {
    /// The largest payload to send without an offer; `None` always offers.
    pub inline: Option<u32>,
    pub max: Option<u32>,
    pub compress: bool,
    /// An invited payload that is longer waits, and so do those behind it.
    pub longest_payload: usize,
}

#[derive(PartialEq, Eq)]
enum Stage {
    Unsent,
    /// With the payload in the format that the offer named.
    Offered(Bytes),
    Invited(Bytes),
    Sent,
}

struct Slot {
    mail: Outgoing,
    stage: Stage,
    deflated: bool,
    refused_once: bool,
}

#[derive(Default)]
pub(super) struct Window {
    slots: Vec<Slot>,
    /// The peer refused a compressed payload.
    plain_only: bool,
    deferrals: u8,
}

impl Window {
    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn has_room(&self, len: u32, promised: usize, promised_bytes: u64) -> bool {
        let held: u64 = self.slots.iter().map(|slot| slot.mail.message.payload.len() as u64).sum();
        self.slots.len() + promised < MAX_MESSAGES
            && (len <= SHORT_BYTES || held + promised_bytes < MAX_LONG_BYTES)
            && !self.has_given_up()
    }

    pub fn has_given_up(&self) -> bool {
        self.deferrals >= MAX_DEFERRALS
    }

    pub fn has_unsent(&self) -> bool {
        self.slots.iter().any(|slot| matches!(slot.stage, Stage::Unsent | Stage::Invited(_)))
    }

    pub fn push(&mut self, mail: Outgoing) {
        self.slots.push(Slot { mail, stage: Stage::Unsent, deflated: false, refused_once: false });
    }

    /// Says whether it was here and not yet offered.
    pub fn withdraw(&mut self, key: MailKey) -> bool {
        let is_it = |slot: &mut Slot| slot.mail.key == key && slot.stage == Stage::Unsent;
        self.slots.extract_if(.., is_it).count() > 0
    }

    /// The next line to send, and the bytes that follow it. Headers go before waiting payloads.
    pub fn next_item(
        &mut self,
        now: Instant,
        style: Style,
        events: &mut Events,
    ) -> Option<(String, Bytes)> {
        while let Some(index) = self.next_unsent() {
            match self.introduce(index, now, style, events)? {
                Ok(item) => return Some(item),
                Err(verdict) => self.finish(index, verdict, events),
            }
        }
        let slot = self.slots.iter_mut().find(|slot| matches!(slot.stage, Stage::Invited(_)))?;
        let Stage::Invited(payload) = &slot.stage else { return None };
        let item = (format!("data {}\n", slot.mail.message.id), payload.clone());
        (payload.len() <= style.longest_payload).then(|| {
            slot.stage = Stage::Sent;
            item
        })
    }

    /// Answers name only an id, so two messages that share one take turns.
    fn next_unsent(&self) -> Option<usize> {
        let free = |slot: &Slot| self.in_flight(slot.mail.message.id).is_none();
        self.slots.iter().position(|slot| slot.stage == Stage::Unsent && free(slot))
    }

    fn in_flight(&self, id: MessageId) -> Option<usize> {
        self.slots.iter().position(|slot| slot.stage != Stage::Unsent && slot.mail.message.id == id)
    }

    /// Writes a message's header, or gives the verdict that ends it unsent.
    fn introduce(
        &mut self,
        index: usize,
        now: Instant,
        style: Style,
        events: &mut Events,
    ) -> Option<Result<(String, Bytes), Verdict>> {
        let (earlier, [slot, ..]) = self.slots.split_at_mut_checked(index)? else { return None };
        let message = &slot.mail.message;
        let len = u32::try_from(message.payload.len()).unwrap_or(u32::MAX);
        if let Some(max) = style.max.filter(|&max| len > max) {
            return Some(Err(Verdict::Refused(format!("it takes at most {max} bytes"))));
        }
        let Some(envelope) = slot.mail.envelope_at(now) else {
            return Some(Err(Verdict::Returned));
        };
        let compress = style.compress && !self.plain_only && !slot.refused_once;
        let (format, wire) = encode(&message.payload, compress);
        let header = Header { id: message.id.to_string(), len, format, envelope };

        // Going inline would pass an earlier message of a stream that still waits for `send`.
        let in_stream = |slot: &Slot| slot.mail.message.envelope.stream.is_some();
        let would_pass = in_stream(slot)
            && earlier.iter().any(|slot| in_stream(slot) && slot.stage != Stage::Sent);
        slot.deflated = format != Format::Plain;
        events.push_back(SessionEvent::Transmitted(slot.mail.key));
        let must_offer = would_pass || slot.mail.ask_first;
        Some(Ok(if !must_offer && style.inline.is_some_and(|inline| header.wire_len() <= inline) {
            slot.stage = Stage::Sent;
            (format!("msg {header}\n"), wire)
        } else {
            slot.stage = Stage::Offered(wire);
            (format!("ihave {header}\n"), Bytes::new())
        }))
    }

    /// Takes an answer, and says whether it was about a message in flight. Without
    /// `refusals_bind`, any refusal only puts the message off.
    pub fn answered(
        &mut self,
        (answer, id, reason): (Answer, MessageId, &str),
        refusals_bind: bool,
        events: &mut Events,
    ) -> bool {
        let Some((index, slot)) =
            self.in_flight(id).and_then(|i| Some((i, self.slots.get_mut(i)?)))
        else {
            return false;
        };
        let words =
            || format!("it answered {:?}", format!("{} {reason}", answer.verb()).trim_end());
        match answer {
            Answer::Send => {
                if let Stage::Offered(payload) = &slot.stage {
                    slot.stage = Stage::Invited(payload.clone());
                }
            }
            Answer::Ack => {
                self.deferrals = 0;
                let had_it = slot.mail.ask_first && matches!(slot.stage, Stage::Offered(_));
                let verdict = if had_it { Verdict::AlreadyHad } else { Verdict::Acknowledged };
                self.finish(index, verdict, events);
            }
            Answer::No if refusals_bind => self.finish(index, Verdict::Refused(words()), events),
            // A whole window refused at once is one failure of the neighbour, not eight.
            Answer::Error if self.deferrals >= MAX_DEFERRALS => {
                self.finish(index, Verdict::Returned, events)
            }
            Answer::Error | Answer::Bad if refusals_bind && !slot.refused_once => {
                self.plain_only |= slot.deflated;
                slot.refused_once = true;
                slot.stage = Stage::Unsent;
            }
            Answer::No | Answer::Error | Answer::Bad => {
                self.deferrals = self.deferrals.saturating_add(1);
                self.finish(index, Verdict::Deferred(words()), events);
            }
        }
        true
    }

    /// Puts off everything in the window.
    pub fn defer_all(&mut self, reason: &str, events: &mut Events) {
        while !self.is_empty() {
            self.deferrals = self.deferrals.saturating_add(1);
            self.finish(0, Verdict::Deferred(reason.into()), events);
        }
    }

    /// The peer has forgotten what we sent.
    pub fn restart(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.stage = Stage::Unsent);
    }

    pub fn return_all(&mut self, events: &mut Events) {
        events.extend(self.slots.drain(..).map(|slot| {
            // If it says next time that it has had this, it will have had it from us.
            let was_new_to_it = slot.mail.ask_first && slot.stage == Stage::Sent;
            let verdict = if was_new_to_it { Verdict::SentOnce } else { Verdict::Returned };
            SessionEvent::Verdict(slot.mail.key, verdict)
        }));
    }

    fn finish(&mut self, index: usize, verdict: Verdict, events: &mut Events) {
        events.push_back(SessionEvent::Verdict(self.slots.remove(index).mail.key, verdict));
    }
}

/// Deflates only when that is shorter with its `clen` token counted.
fn encode(payload: &Bytes, compress: bool) -> (Format, Bytes) {
    let deflated = || {
        let packed = deflate::compress(payload, payload.len().checked_sub(" clen=0".len() + 1)?)?;
        let wire_len = u32::try_from(packed.len()).ok()?;
        let cost = packed.len() + format!(" clen={wire_len}").len();
        (cost < payload.len()).then(|| (Format::Deflate { wire_len }, packed.into()))
    };
    compress.then(deflated).flatten().unwrap_or_else(|| (Format::Plain, payload.clone()))
}
