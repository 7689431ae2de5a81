//! What became of the marked records that we received, for senders that ask again.

use alloc::collections::{BTreeMap, VecDeque};
use core::net::SocketAddr;

use super::Ticket;
use crate::model::{Callsign, MessageId};
use crate::wire::datagram::{Answer, Tag};

const MAX_UNSETTLED: usize = 1024;
/// Forgetting one costs only a resend, which the mailbox recognises.
const MAX_SETTLED: usize = 1024;

/// One sending of one record, and where its answer goes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sending {
    pub tag: Tag,
    pub id: MessageId,
    pub from: SocketAddr,
    pub peer: Callsign,
}

#[derive(Default)]
pub(super) struct Receipts {
    answers: BTreeMap<Sending, Answer>,
    unsettled: BTreeMap<Ticket, Sending>,
    /// Oldest first.
    settled: VecDeque<Sending>,
}

impl Receipts {
    pub fn answer(&self, sending: &Sending) -> Option<Answer> {
        self.answers.get(sending).cloned()
    }

    pub fn is_full(&self) -> bool {
        self.unsettled.len() >= MAX_UNSETTLED
    }

    pub fn open(&mut self, ticket: Ticket, sending: Sending) {
        self.answers.insert(sending.clone(), Answer::Storing);
        self.unsettled.insert(ticket, sending);
    }

    pub fn close(&mut self, ticket: Ticket) -> Option<Sending> {
        self.unsettled.remove(&ticket)
    }

    pub fn remember(&mut self, sending: Sending, answer: Answer) {
        self.answers.insert(sending.clone(), answer);
        self.settled.push_back(sending);
        if self.settled.len() > MAX_SETTLED
            && let Some(oldest) = self.settled.pop_front()
        {
            self.answers.remove(&oldest);
        }
    }
}
