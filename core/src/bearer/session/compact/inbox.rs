//! The peer's messages: the long one that is arriving, and the answers that we owe.

use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;

use super::{MAX_UNANSWERED, WINDOW_BYTES};
use crate::api::Refusal;
use crate::bearer::session::Ticket;
use crate::bearer::session::memory::Unfinished;
use crate::model::{Envelope, Instant, MessageId};
use crate::wire::compact::{Draft, Record};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    AwaitsStore(Ticket),
    Stored,
    Refused { for_good: bool, reason: String },
}

impl Answer {
    pub fn refusal(refusal: &Refusal) -> Self {
        Self::Refused { for_good: refusal.is_final(), reason: refusal.words_for_peer() }
    }
}

pub(super) struct Arriving {
    pub id: MessageId,
    pub len: u32,
    pub envelope: Envelope,
    pub began: Instant,
    /// The payload so far; or the answer, if that does not depend on the payload.
    pub progress: Result<Vec<u8>, Answer>,
}

impl Arriving {
    /// Takes a piece and says whether it was the last; `None` if it does not fit on. Memory is
    /// taken as the bytes arrive, not on the word of a header.
    pub fn extend(&mut self, offset: u32, bytes: &[u8]) -> Option<bool> {
        let end =
            offset.checked_add(bytes.len().try_into().ok()?).filter(|&end| end <= self.len)?;
        if let Ok(payload) = &mut self.progress {
            let overlap = payload.len().checked_sub(offset as usize)?;
            payload.extend_from_slice(bytes.get(overlap..).unwrap_or_default());
        }
        Some(end == self.len)
    }

    pub fn into_unfinished(self) -> Option<Unfinished> {
        let start = self.progress.ok().filter(|payload| !payload.is_empty())?;
        Some(Unfinished {
            name: (self.id, self.envelope.salt, self.len),
            start: Bytes::from(start),
        })
    }
}

/// What we have to tell the peer about its mail.
#[derive(Clone, Default)]
pub(super) struct Answers {
    /// In the order in which the messages were finished.
    owed: VecDeque<Answer>,
    owed_bytes: usize,
    skip: Option<Record>,
}

impl Answers {
    pub fn is_empty(&self) -> bool {
        self.owed.is_empty() && self.skip.is_none()
    }

    /// The peer may send no more.
    pub fn is_full(&self) -> bool {
        self.owed.len() >= MAX_UNANSWERED
    }

    pub fn await_store(&self) -> bool {
        self.owed.iter().any(|answer| matches!(answer, Answer::AwaitsStore(_)))
    }

    /// Whether the peer is held up without them, or soon will be, or is sending in vain.
    pub fn are_urgent(&self) -> bool {
        self.skip.is_some()
            || self.owed.len() >= MAX_UNANSWERED / 2
            || self.owed_bytes >= WINDOW_BYTES * 3 / 4
            || self.owed.iter().any(|answer| matches!(answer, Answer::Refused { .. }))
    }

    pub fn owe(&mut self, answer: Answer, len: usize) {
        self.owed.push_back(answer);
        self.owed_bytes = self.owed_bytes.saturating_add(len);
    }

    pub fn skip(&mut self, transfer: u32, offset: u32) {
        self.skip = Some(Record::Skip { transfer, offset });
    }

    pub fn settle(&mut self, ticket: Ticket, result: &Result<(), Refusal>) {
        if let Some(answer) = self.owed.iter_mut().find(|it| **it == Answer::AwaitsStore(ticket)) {
            *answer = result.as_ref().map_or_else(Answer::refusal, |()| Answer::Stored);
        }
    }

    /// Adds answers to a batch until it reaches `budget` bytes, or one waits for the store.
    pub fn fill(&mut self, draft: &mut Draft, budget: usize) {
        while draft.len() < budget {
            let most = self.owed.iter().take(Record::MAX_ACKED.into());
            let stored = most.take_while(|answer| **answer == Answer::Stored).count();
            let record = match self.owed.front() {
                Some(Answer::Stored) => Record::Ack(stored as u8),
                Some(Answer::Refused { for_good, reason }) => {
                    Record::Refuse { for_good: *for_good, reason: reason.clone() }
                }
                Some(Answer::AwaitsStore(_)) | None => break,
            };
            draft.push(&record);
            self.owed.drain(..stored.max(1));
        }
        if self.owed.is_empty() {
            self.owed_bytes = 0;
        }
        self.skip.take().into_iter().for_each(|skip| draft.push(&skip));
    }
}
