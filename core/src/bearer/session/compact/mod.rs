//! A session in the compact encoding, from when both `exchange` lines have offered it.
//!
//! Mail, answers and gossip then travel in batches. The few lines that open, test and end a
//! session stay text, between the batches.

mod inbox;
mod outbox;
mod receive;
#[cfg(test)]
mod tests;
mod turn;

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::Display;
use core::mem;

use bytes::Bytes;

use self::inbox::{Answers, Arriving};
use self::outbox::Outbox;
use self::turn::Turn;
use super::{Phase, Session, SessionEvent, Ticket};
use crate::api::Refusal;
use crate::model::{Instant, MailKey, Outgoing};
use crate::wire::compact::{Draft, Flow, Record};

/// The most messages that either end may have unanswered.
const MAX_UNANSWERED: usize = 128;
/// Unanswered payload, of short and of long messages each, at which a sender pauses.
const WINDOW_BYTES: usize = 32 * 1024;
/// About four frames. A batch is the most that a broken link wastes, or that a short message
/// waits for, so the size doubles only once a link has carried a full one.
const FIRST_BATCH_BYTES: usize = 1000;
/// After a session that was cut off, in case the link never lasts for more.
const LEAST_BATCH_BYTES: usize = 250;
const MOST_BATCH_BYTES: usize = 2000;
/// Before deflating.
const MAX_DRAFT_BYTES: usize = 8 * 1024;
const MAX_GOSSIP_LINES: usize = 2048;

pub(super) struct Compact {
    ours: Flow,
    theirs: Flow,
    unsaid: Unsaid,
    arriving: Option<Arriving>,
    transfers_heard: u32,
    batch_bytes: usize,
    turn: Turn,
}

/// Everything that can go in a batch. A copy is filled from, to find how much of it fits.
#[derive(Clone, Default)]
struct Unsaid {
    answers: Answers,
    gossip: VecDeque<String>,
    outbox: Outbox,
}

impl Unsaid {
    fn fill(&mut self, now: Instant, draft: &mut Draft, budget: usize) -> VecDeque<SessionEvent> {
        let mut events = VecDeque::new();
        self.answers.fill(draft, budget);
        while let Some(line) = self.gossip.pop_front_if(|_| draft.len() < budget) {
            draft.push(&Record::Gossip(line));
        }
        self.outbox.fill(now, draft, budget, &mut events);
        events
    }

    fn has_riders(&self) -> bool {
        !self.answers.is_empty() || !self.gossip.is_empty()
    }

    fn has_anything(&self) -> bool {
        self.has_riders() || self.outbox.can_send()
    }
}

impl Compact {
    pub fn has_room(&self, len: u32, promised: (usize, u64)) -> bool {
        self.unsaid.outbox.has_room(len, promised)
    }

    pub fn send(&mut self, now: Instant, mail: Outgoing) {
        self.unsaid.outbox.push(mail);
        self.turn.mail_came(now);
        self.turn.is_due |= self.unsaid.outbox.unsent_bytes() >= MAX_DRAFT_BYTES / 2;
    }

    pub fn settle(&mut self, ticket: Ticket, result: &Result<(), Refusal>) {
        self.unsaid.answers.settle(ticket, result);
    }

    pub fn gossip(&mut self, now: Instant, line: impl Display) {
        if self.unsaid.gossip.len() < MAX_GOSSIP_LINES {
            self.unsaid.gossip.push_back(line.to_string());
            self.turn.rider_came(now);
        }
    }

    /// The peer has listed its routes, so a question that has not gone need not.
    pub fn withdraw_question(&mut self) {
        self.unsaid.gossip.retain(|line| line != "routes");
    }

    pub fn withdraw(&mut self, key: MailKey) -> bool {
        self.unsaid.outbox.withdraw(key)
    }

    pub fn has_mail_out(&self) -> bool {
        !self.unsaid.outbox.is_empty()
    }

    pub fn has_given_up(&self) -> bool {
        self.unsaid.outbox.has_given_up()
    }

    pub fn is_receiving(&self) -> bool {
        self.arriving.is_some()
    }

    pub fn awaits_store(&self) -> bool {
        self.unsaid.answers.await_store()
    }

    pub fn has_riders(&self) -> bool {
        self.unsaid.has_riders()
    }

    /// Whatever is waiting goes at the next chance.
    pub fn hurry(&mut self) {
        self.turn.is_due |= self.unsaid.has_anything();
    }

    pub fn deadline(&self, heard: Instant) -> Option<Instant> {
        self.turn.deadline(heard).filter(|_| self.unsaid.has_anything())
    }

    pub fn wants_turn(&self) -> bool {
        (self.turn.is_due || self.unsaid.answers.are_urgent()) && self.unsaid.has_anything()
    }

    /// As much as makes about `batch_bytes` on the link, and the records in it.
    fn next_batch(
        &mut self,
        now: Instant,
        compress: bool,
        events: &mut VecDeque<SessionEvent>,
    ) -> Option<(Bytes, Vec<Record>)> {
        let aim = self.batch_bytes;
        let mut budget = if compress { MAX_DRAFT_BYTES } else { aim };
        loop {
            let (mut left, mut draft) = (self.unsaid.clone(), self.ours.draft());
            let mut happened = left.fill(now, &mut draft, budget);
            let batch = (draft.len() > 0).then(|| self.ours.seal(&draft, compress));
            let size = batch.as_ref().map_or(0, |batch| batch.body.len());
            if size > aim * 5 / 4 && budget > aim {
                budget = (budget.min(draft.len()) * aim / size).max(aim);
                continue;
            }
            if size > aim * 3 / 4 {
                self.batch_bytes = MOST_BATCH_BYTES.min(aim * 2);
            }
            events.append(&mut happened);
            self.unsaid = left;
            self.turn.end();
            self.hurry();
            return batch.map(|batch| (batch.encode(), self.ours.sent(draft)));
        }
    }
}

impl Session {
    /// Begins afresh with the peer's present rules, in the compact encoding if both offer it.
    pub(super) fn agree_on_encoding(&mut self) {
        self.close_compact();
        let Some(theirs) = self.theirs.as_ref().filter(|it| it.compact && self.ours.compact) else {
            return;
        };
        let outbox = Outbox::new(mem::take(&mut self.memory.doubtful), theirs.max);
        self.compact = Some(Box::new(Compact {
            ours: Flow::new(&self.ours, theirs),
            theirs: Flow::new(theirs, &self.ours),
            unsaid: Unsaid { outbox, ..Unsaid::default() },
            arriving: None,
            transfers_heard: 0,
            batch_bytes: if self.memory.was_cut_off {
                LEAST_BATCH_BYTES
            } else {
                FIRST_BATCH_BYTES
            },
            turn: Turn::new(self.baud, self.hold(), self.slack() / 4),
        }));
        self.reader.expect_batches(true);
    }

    /// Hands back unanswered mail, and keeps what lets a later session carry on.
    pub(super) fn close_compact(&mut self) {
        let Some(compact) = self.compact.take() else { return };
        self.reader.expect_batches(false);
        self.memory.was_cut_off = compact.has_mail_out();
        self.memory.doubtful = compact.unsaid.outbox.close(&mut self.events);
        if let Some(unfinished) = compact.arriving.and_then(Arriving::into_unfinished) {
            self.memory.unfinished = Some(unfinished);
        }
    }

    /// Starts a batch if one is due, or if we are `speaking` anyway.
    pub(super) fn start_batch(&mut self, now: Instant, speaking: bool) -> bool {
        let Some(compact) = &mut self.compact else { return false };
        if !(speaking || compact.wants_turn()) || !compact.unsaid.has_anything() {
            return false;
        }
        // Answers are part of the mail's progress. Gossip is not, and keeps no idle link open.
        let is_mail = !compact.unsaid.answers.is_empty() || compact.unsaid.outbox.can_send();
        let batch = compact.next_batch(now, self.compress, &mut self.events);
        self.output_batch(batch, is_mail)
    }

    /// Before `quit` or `bye`: what we owe, and no more mail.
    pub(super) fn start_last_batch(&mut self, now: Instant) -> bool {
        let leaving = matches!(self.phase, Phase::Quitting | Phase::Closing(_));
        let owes = |compact: &&mut Box<Compact>| leaving && compact.has_riders();
        let Some(compact) = self.compact.as_mut().filter(owes).filter(|_| !self.output.is_empty())
        else {
            return false;
        };
        let outbox = mem::take(&mut compact.unsaid.outbox);
        let batch = compact.next_batch(now, self.compress, &mut self.events);
        compact.unsaid.outbox = outbox;
        self.output_batch(batch, false)
    }

    fn output_batch(&mut self, batch: Option<(Bytes, Vec<Record>)>, is_mail: bool) -> bool {
        let Some((bytes, records)) = batch else { return false };
        records.iter().for_each(|record| self.monitor_record(true, record));
        self.output.start_batch(bytes, is_mail);
        true
    }
}
