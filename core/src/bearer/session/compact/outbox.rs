//! Our messages, from when they are lent until the peer answers them.
//!
//! A short message goes whole. Long ones go one at a time, in pieces that short ones pass between.
//! Answers name no message: they come in the order in which the messages were finished.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::{MAX_UNANSWERED, WINDOW_BYTES};
use crate::bearer::session::SessionEvent;
use crate::bearer::session::window::{MAX_DEFERRALS, SHORT_BYTES};
use crate::model::{Envelope, Instant, MailKey, MessageId, Outgoing, Verdict};
use crate::wire::compact::{Draft, MAX_PLAIN_BYTES, Record};

/// Enough of each kind to fill the next batch, however well it deflates.
const MAX_UNSENT_BYTES: u64 = 8192;
/// A batch that is nearly full must still hold one more header, with its extra fields.
const MAX_TEXT_BYTES: usize = MAX_PLAIN_BYTES / 2;
const MAX_DOUBTFUL: usize = 32;

type Events = VecDeque<SessionEvent>;

#[derive(Clone)]
struct Transfer {
    mail: Outgoing,
    sent: usize,
    /// For the peer to say how much it has.
    waits: bool,
}

/// Its payload is not kept: if it must go again, it is read again.
#[derive(Clone)]
struct Sent {
    key: MailKey,
    id: MessageId,
    len: usize,
}

#[derive(Clone, Default)]
pub(super) struct Outbox {
    unsent: VecDeque<Outgoing>,
    transfer: Option<Transfer>,
    transfers_begun: u32,
    unanswered: VecDeque<Sent>,
    /// Long messages that an earlier session began, so that the peer may have some or all.
    doubtful: Vec<MessageId>,
    /// The last batch held short messages, so the next is for the long one, if there is one.
    long_leads: bool,
    deferrals: u8,
    peer_max: Option<u32>,
}

fn is_long(len: usize) -> bool {
    len > SHORT_BYTES as usize
}

impl Outbox {
    pub fn new(doubtful: Vec<MessageId>, peer_max: Option<u32>) -> Self {
        Self { doubtful, peer_max, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.count() == 0
    }

    fn count(&self) -> usize {
        self.unsent.len() + usize::from(self.transfer.is_some()) + self.unanswered.len()
    }

    /// Short and long messages each have room of their own.
    pub fn has_room(&self, len: u32, (promised, promised_bytes): (usize, u64)) -> bool {
        let long = is_long(len as usize);
        let alike = |len: &usize| is_long(*len) == long;
        let queued: usize = self.unsent.iter().map(payload_len).filter(alike).sum();
        let begun = self.transfer.iter().filter(|_| long).map(|it| payload_len(&it.mail) - it.sent);
        let unanswered: usize = self.unanswered.iter().map(|sent| sent.len).filter(alike).sum();
        self.count() + promised < MAX_UNANSWERED
            && (queued + begun.sum::<usize>()) as u64 + promised_bytes < MAX_UNSENT_BYTES
            && unanswered < WINDOW_BYTES
            && !self.has_given_up()
    }

    pub fn has_given_up(&self) -> bool {
        self.deferrals >= MAX_DEFERRALS
    }

    pub fn push(&mut self, mail: Outgoing) {
        self.unsent.push_back(mail);
    }

    /// Says whether it was here and not yet begun.
    pub fn withdraw(&mut self, key: MailKey) -> bool {
        let index = self.unsent.iter().position(|mail| mail.key == key);
        index.and_then(|index| self.unsent.remove(index)).is_some()
    }

    pub fn can_send(&self) -> bool {
        self.next(false).is_some()
            || self.transfer.as_ref().map_or_else(|| self.next(true).is_some(), |it| !it.waits)
    }

    pub fn unsent_bytes(&self) -> usize {
        self.unsent.iter().map(payload_len).sum()
    }

    /// Adds mail to a batch until it reaches `budget` bytes.
    pub fn fill(&mut self, now: Instant, draft: &mut Draft, budget: usize, events: &mut Events) {
        // A batch is delivered only once it is whole, so short messages do not share one with pieces.
        let long_first = self.long_leads;
        for long in [long_first, !long_first] {
            let before = draft.len();
            while draft.len() < budget
                && match long {
                    true => self.add_long(now, draft, budget, events),
                    false => self.add_short(now, draft, events),
                }
            {}
            if draft.len() > before {
                self.long_leads = !long;
                return;
            }
        }
    }

    /// The first unsent message of a kind that would pass no earlier one of its stream.
    fn next(&self, long: bool) -> Option<usize> {
        let is_free = |index: usize, mail: &Outgoing| {
            let mut earlier =
                self.transfer.iter().map(|it| &it.mail).chain(self.unsent.range(..index));
            stream_of(mail).is_none() || !earlier.any(|other| stream_of(other) == stream_of(mail))
        };
        let mut unsent = self.unsent.iter().enumerate();
        unsent.position(|(index, mail)| is_long(payload_len(mail)) == long && is_free(index, mail))
    }

    /// The next message of a kind and its envelope as of now, after ending any that cannot go.
    fn take(
        &mut self,
        now: Instant,
        long: bool,
        events: &mut Events,
    ) -> Option<(Outgoing, Envelope)> {
        loop {
            let mail = self.unsent.remove(self.next(long)?)?;
            let too_large = self.peer_max.filter(|&max| payload_len(&mail) > max as usize);
            let verdict = match (too_large, mail.envelope_at(now)) {
                (Some(max), _) => Verdict::Refused(format!("it takes at most {max} bytes")),
                (_, None) => Verdict::Returned,
                (_, Some(envelope)) if text_len(&envelope) > MAX_TEXT_BYTES => {
                    Verdict::Refused("its header is too long".into())
                }
                (_, Some(envelope)) => {
                    events.push_back(SessionEvent::Transmitted(mail.key));
                    return Some((mail, envelope));
                }
            };
            events.push_back(SessionEvent::Verdict(mail.key, verdict));
        }
    }

    fn add_short(&mut self, now: Instant, draft: &mut Draft, events: &mut Events) -> bool {
        let Some((mail, envelope)) = self.take(now, false, events) else { return false };
        draft.push(&Record::Whole(envelope, mail.message.payload.clone()));
        self.unanswered.push_back(Sent::of(&mail));
        true
    }

    fn add_long(
        &mut self,
        now: Instant,
        draft: &mut Draft,
        budget: usize,
        events: &mut Events,
    ) -> bool {
        let Some(transfer) = &mut self.transfer else { return self.begin(now, draft, events) };
        if transfer.waits {
            return false;
        }
        let payload = &transfer.mail.message.payload;
        let end = payload.len().min(transfer.sent + budget.saturating_sub(draft.len()));
        let bytes = payload.slice(transfer.sent..end);
        draft.push(&Record::Piece { offset: transfer.sent as u32, bytes });
        transfer.sent = end;
        if end == payload.len() {
            self.unanswered.push_back(Sent::of(&transfer.mail));
            self.transfer = None;
            // Its header tells the peer that more is coming, so that the answer waits.
            self.begin(now, draft, events);
        }
        true
    }

    fn begin(&mut self, now: Instant, draft: &mut Draft, events: &mut Events) -> bool {
        let Some((mail, envelope)) = self.take(now, true, events) else { return false };
        let (id, len) = (mail.message.id, payload_len(&mail) as u32);
        let waits = self.doubtful.contains(&id);
        self.doubtful.retain(|doubtful| *doubtful != id);
        draft.push(&Record::Begin { id, len, envelope, waits });
        self.transfers_begun = self.transfers_begun.wrapping_add(1);
        self.transfer = Some(Transfer { mail, sent: 0, waits });
        true
    }

    /// One for a transfer that has since finished is too late, and does no harm.
    pub fn skip(&mut self, number: u32, offset: u32) {
        if let Some(transfer) = self.transfer.as_mut().filter(|_| number == self.transfers_begun) {
            transfer.sent = (offset as usize).clamp(transfer.sent, payload_len(&transfer.mail));
            transfer.waits = false;
        }
    }

    /// `None`, with nothing acknowledged, if there are not that many to answer.
    pub fn acknowledged(&mut self, count: usize, events: &mut Events) -> Option<()> {
        let answered = (count <= self.unanswered.len()).then(|| self.unanswered.drain(..count))?;
        events.extend(answered.map(|sent| SessionEvent::Verdict(sent.key, Verdict::Acknowledged)));
        self.deferrals = 0;
        Some(())
    }

    pub fn refused(&mut self, for_good: bool, words: String, events: &mut Events) -> Option<()> {
        let key = self.unanswered.pop_front()?.key;
        let verdict = match for_good {
            true => Verdict::Refused(words),
            // A whole window refused at once is one failure of the neighbour, not a hundred.
            false if self.has_given_up() => Verdict::Returned,
            false => {
                self.deferrals += 1;
                Verdict::Deferred(words)
            }
        };
        events.push_back(SessionEvent::Verdict(key, verdict));
        if self.has_given_up() {
            let unsent = self.unsent.drain(..);
            events.extend(unsent.map(|mail| SessionEvent::Verdict(mail.key, Verdict::Returned)));
        }
        Some(())
    }

    /// Hands everything back, and gives the long messages that the peer may have some of.
    pub fn close(mut self, events: &mut Events) -> Vec<MessageId> {
        self.unanswered.extend(self.transfer.map(|transfer| Sent::of(&transfer.mail)));
        let keys = self.unanswered.iter().map(|sent| sent.key);
        let keys = keys.chain(self.unsent.iter().map(|mail| mail.key));
        events.extend(keys.map(|key| SessionEvent::Verdict(key, Verdict::Returned)));
        let begun = self.unanswered.iter().filter(|sent| is_long(sent.len)).map(|sent| sent.id);
        begun.chain(self.doubtful).take(MAX_DOUBTFUL).collect()
    }
}

impl Sent {
    fn of(mail: &Outgoing) -> Self {
        Self { key: mail.key, id: mail.message.id, len: payload_len(mail) }
    }
}

fn payload_len(mail: &Outgoing) -> usize {
    mail.message.payload.len()
}

fn stream_of(mail: &Outgoing) -> Option<&str> {
    mail.message.envelope.stream.as_ref().map(|position| position.id.as_str())
}

/// The fields whose length nothing else bounds.
fn text_len(envelope: &Envelope) -> usize {
    envelope.destination.len()
        + envelope.origin.as_ref().map_or(0, String::len)
        + envelope.stream.as_ref().map_or(0, |position| position.id.len())
}
