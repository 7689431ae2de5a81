//! Writes and reads, and who waits for them. Every acknowledgement passes through
//! [`Node::acknowledge`], which is why none can come before its write.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;

use super::Node;
use super::apps::InboxQuery;
use crate::api::{Command, Level, LoadId, Refusal, Reply, RequestId};
use crate::bearer::{self, BearerId};
use crate::broker;
use crate::mailbox::Pickup;
use crate::model::{Instant, MailKey};
use crate::store::Key;

/// How much lifetime held mail can regain through a power cut and a clock that is then wrong.
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(3600);

/// Someone who is owed an answer.
pub(super) enum Waiter {
    Request(RequestId, Reply),
    Mqtt(broker::Ticket),
    Bearer(BearerId, bearer::Ticket),
}

/// What bodies are being read for.
pub(super) enum Load {
    Send(MailKey),
    Join(Vec<MailKey>),
    Inbox(InboxQuery, Pickup),
    Preview(RequestId),
}

#[derive(Default)]
pub(super) struct Loads {
    /// Each with its number of bodies.
    pending: BTreeMap<LoadId, (Load, usize)>,
    last_id: u64,
}

impl Node {
    /// Refuses at once, or accepts once everything written so far is durable.
    pub(super) fn acknowledge(&mut self, waiter: Waiter, result: Result<(), Refusal>) {
        match result.is_ok().then(|| self.journal.barrier()).flatten() {
            Some(commit) => self.waiters.push(commit, waiter),
            None => self.answer(waiter, result),
        }
    }

    fn answer(&mut self, waiter: Waiter, result: Result<(), Refusal>) {
        match waiter {
            Waiter::Request(id, reply) => {
                self.commands.push_back(Command::Reply(id, result.map(|()| reply)))
            }
            Waiter::Mqtt(ticket) => self.broker.settle(self.now, ticket, result),
            Waiter::Bearer(bearer, ticket) => {
                if let Some(bearer) = self.bearers.get_mut(bearer) {
                    bearer.settle(ticket, result);
                }
            }
        }
    }

    pub(super) fn poll_persist(&mut self) -> Option<Command> {
        self.journal.is_due(self.now).then(|| {
            self.mailbox.before_commit(&mut self.journal);
            self.clock.save(&mut self.journal);
            Command::Persist(self.journal.take_batch())
        })
    }

    pub(super) fn on_persisted(&mut self, result: Result<(), String>) {
        if !self.journal.is_committing() {
            return;
        }
        let was_failing = self.journal.error().is_some();
        match result {
            Ok(()) => {
                let durable = self.journal.succeeded();
                self.gate.committed(durable);
                self.with_mailbox(|mailbox, cx| mailbox.committed(cx, durable));
                while let Some(waiter) = self.waiters.pop_ready(durable) {
                    self.answer(waiter, Ok(()));
                }
                if was_failing {
                    self.log(Level::Info, "the store is taking writes again".into());
                }
            }
            Err(cause) => {
                self.journal.failed(self.now, cause.clone(), |journal| {
                    self.gate.commit_failed(journal);
                    self.mailbox.commit_failed(journal);
                });
                for waiter in self.waiters.take_all() {
                    self.answer(waiter, Err(Refusal::Storage(cause.clone())));
                }
                if !was_failing {
                    self.log(
                        Level::Warn,
                        format!("the store failed, so new mail is refused: {cause}"),
                    );
                }
            }
        }
    }

    pub(super) fn load(&mut self, bodies: &[MailKey], purpose: Load) {
        self.loads.last_id += 1;
        let id = LoadId(self.loads.last_id);
        self.loads.pending.insert(id, (purpose, bodies.len()));
        self.commands
            .push_back(Command::Load(id, bodies.iter().map(|&key| Key::body(key).bytes).collect()));
    }

    pub(super) fn load_parts(&mut self, keys: Vec<MailKey>) {
        self.load(&keys.clone(), Load::Join(keys));
    }

    pub(super) fn on_loaded(&mut self, id: LoadId, bodies: Result<Vec<Option<Bytes>>, String>) {
        let Some((purpose, count)) = self.loads.pending.remove(&id) else { return };
        let complete = |bodies: Vec<_>| {
            if bodies.len() == count { Ok(bodies) } else { Err("a read was cut short".into()) }
        };
        let bodies = bodies.and_then(complete);
        if let Err(cause) = &bodies {
            self.log(Level::Warn, format!("could not read from the store: {cause}"));
        }
        match purpose {
            Load::Send(key) => self.forward(|it, cx| it.loaded(cx, key, bodies)),
            Load::Join(keys) => {
                self.with_mailbox(|mailbox, cx| mailbox.join(cx, keys, bodies.as_deref().ok()))
            }
            Load::Inbox(query, pickup) => self.answer_inbox(query, &pickup, bodies),
            Load::Preview(id) => self.answer_preview(id, bodies),
        }
    }

    pub(super) fn checkpoint_due(&self) -> Option<Instant> {
        self.mailbox.holds_expiring_mail().then(|| self.clock.saved_at() + CHECKPOINT_INTERVAL)
    }

    pub(super) fn checkpoint(&mut self) {
        if self.checkpoint_due().is_some_and(|due| due <= self.now) {
            self.clock.save(&mut self.journal);
        }
    }
}
