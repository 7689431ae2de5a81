//! Requests from apps and the operator, whether by MQTT or through the shell.

use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;

use super::storage::{Load, Waiter};
use super::{Life, Node};
use crate::access::Door;
use crate::api::{
    Command, ConnectionId, Delivery, DropRecord, Refusal, Reply, Request, RequestId, Submission,
};
use crate::broker::{Discard, Grant, Output, Rate, Ticket};
use crate::mailbox::Pickup;
use crate::model::{AppName, MessageId};

pub(super) struct InboxQuery {
    asker: Asker,
    app: AppName,
    after: u64,
    max_messages: usize,
    max_bytes: usize,
}

#[derive(Clone, Copy)]
enum Asker {
    Request(RequestId),
    Mqtt(Ticket),
}

impl Node {
    pub(super) fn on_request(&mut self, id: RequestId, request: Request) {
        let done = |result: Result<(), Refusal>| result.map(|()| Reply::Done);
        let result = match request {
            // A shutdown can be slow, and the node transmits during it.
            Request::SetTxEnabled(false) if self.life != Life::Stopped => {
                self.set_tx_enabled(false);
                Ok(Reply::Done)
            }
            _ if self.life != Life::Running => Err(Refusal::ShuttingDown),
            Request::Inbox { app, after, max_messages, max_bytes } => {
                return self.read_inbox(InboxQuery {
                    asker: Asker::Request(id),
                    app,
                    after,
                    max_messages,
                    max_bytes,
                });
            }
            Request::Act(action) => return self.act(id, action),
            Request::CheckToken { secret, address } => {
                let owner = self.access.check(
                    self.now,
                    (Door::Rest, address),
                    None,
                    secret.expose().as_bytes(),
                );
                return self
                    .commands
                    .push_back(Command::Reply(id, owner.map(|(_, app)| Reply::TokenOwner(app))));
            }
            Request::Submit(submission) => self.submit(None, submission).map(Reply::Submitted),
            Request::Ack { app, id } => {
                done(self.with_mailbox(|mailbox, cx| mailbox.ack(cx, &app, id)))
            }
            Request::Cancel { app, id } => {
                done(self.with_mailbox(|mailbox, cx| mailbox.cancel(cx, app.as_ref(), id)))
            }
            Request::SetTxEnabled(enabled) => {
                self.set_tx_enabled(enabled);
                Ok(Reply::Done)
            }
            Request::Configure(config) => done(self.configure(*config)),
            Request::Solicit { channel } => done(self.discovery.solicit(channel)),
            Request::Sweep(round) => done(self.discovery.sweep_now(round)),
            Request::Visit(round, station) => match self.discovery.visit_now(round, &station, id) {
                Ok(()) => return,
                Err(refusal) => Err(refusal),
            },
            Request::OptOut { round, station, opt_out } => {
                done(self.discovery.opt_out(round, &station, opt_out, &mut self.journal))
            }
            Request::Forget(round, station) => {
                done(self.discovery.forget(round, &station, &mut self.journal))
            }
            Request::ForgetHeard(station) => {
                done(self.discovery.forget_heard(&station, &mut self.journal))
            }
            Request::AddToken { app, secret, label, replace } => {
                if replace {
                    self.revoke_tokens(&app, None);
                }
                done(self.access.add(
                    &mut self.journal,
                    self.clock.wall(self.now),
                    app,
                    secret.expose(),
                    &label,
                ))
            }
            Request::RevokeTokens { app, id } => {
                self.revoke_tokens(&app, id).then_some(Reply::Done).ok_or(Refusal::NotFound)
            }
        };
        match result {
            Ok(reply) => self.acknowledge(Waiter::Request(id, reply), Ok(())),
            Err(refusal) => self.commands.push_back(Command::Reply(id, Err(refusal))),
        }
    }

    pub(super) fn serve_broker(&mut self) -> bool {
        let mut busy = false;
        while let Some(output) = self.broker.poll_output() {
            busy = true;
            match output {
                Output::Send(connection, bytes) => {
                    self.commands.push_back(Command::SendToApp(connection, bytes))
                }
                Output::Read(connection) => self.commands.push_back(Command::ReadApp(connection)),
                Output::Close(connection) => self.commands.push_back(Command::CloseApp(connection)),
                Output::Notice(notice) => self.report(notice),
                Output::Authenticate { ticket, address, username, password } => {
                    let (name, secret) =
                        (username.unwrap_or_default(), password.unwrap_or_default());
                    let owner =
                        self.access.check(self.now, (Door::Mqtt, address), Some(&name), &secret);
                    self.broker.authenticated(
                        self.now,
                        ticket,
                        owner.map(|(token, app)| Grant { app, token }),
                    );
                }
                Output::Submit { ticket, connection, submission } => {
                    let result = self.submit(Some(connection), submission);
                    self.acknowledge(Waiter::Mqtt(ticket), result.map(drop));
                }
                Output::Ack { ticket, app, id } => {
                    let result = self.with_mailbox(|mailbox, cx| mailbox.ack(cx, &app, id));
                    self.acknowledge(Waiter::Mqtt(ticket), result);
                }
                Output::Discard { ticket, publish, reason, is_answered } => {
                    self.record_discard(ticket, publish, &reason, is_answered);
                }
                Output::Taken { app, position } => {
                    self.with_mailbox(|mailbox, cx| mailbox.ack_position(cx, &app, position))
                }
                Output::Fetch { ticket, app, after, max_messages, max_bytes } => {
                    self.read_inbox(InboxQuery {
                        asker: Asker::Mqtt(ticket),
                        app,
                        after,
                        max_messages,
                        max_bytes,
                    });
                }
            }
        }
        busy
    }

    fn record_discard(
        &mut self,
        ticket: Ticket,
        publish: Discard,
        reason: &str,
        is_answered: bool,
    ) {
        // The client is left with its message, so there is nothing to record yet.
        if let Some(cause) = self.journal.error().filter(|_| is_answered) {
            return self.broker.settle(self.now, ticket, Err(Refusal::Storage(cause.into())));
        }
        let (time, station) = ((self.now, self.clock.wall(self.now)), &self.config.callsign);
        let rate = self.broker.discards.record(&mut self.journal, time, station, publish, reason);
        if is_answered && rate == Rate::Ordinary {
            self.acknowledge(Waiter::Mqtt(ticket), Ok(()));
        } else {
            self.broker.settle(self.now, ticket, Ok(()));
        }
    }

    /// The last MQTT publishes that were refused for good, newest first. They never were mail, so
    /// [`dropped`](Self::dropped) lacks them. A record's `destination` is the topic, and its
    /// `reason` names the client.
    pub fn discarded_publishes(&self) -> impl Iterator<Item = &DropRecord> {
        self.broker.discards.newest_first()
    }

    fn submit(
        &mut self,
        connection: Option<ConnectionId>,
        submission: Submission,
    ) -> Result<MessageId, Refusal> {
        if self.life != Life::Running {
            return Err(Refusal::ShuttingDown);
        }
        self.with_mailbox(|mailbox, cx| mailbox.submit(cx, connection, submission))
    }

    /// Says whether there were any.
    fn revoke_tokens(&mut self, app: &AppName, only: Option<u64>) -> bool {
        let revoked = self.access.revoke(&mut self.journal, app, only);
        revoked.iter().for_each(|&token| self.broker.token_revoked(self.now, token));
        !revoked.is_empty()
    }

    fn read_inbox(&mut self, query: InboxQuery) {
        let pickup =
            self.mailbox.pick_up(&query.app, query.after, query.max_messages, query.max_bytes);
        if pickup.bodies.is_empty() {
            self.give_mail(query.asker, Ok(Vec::new()));
        } else {
            self.load(&pickup.bodies.clone(), Load::Inbox(query, pickup));
        }
    }

    pub(super) fn answer_inbox(
        &mut self,
        query: InboxQuery,
        pickup: &Pickup,
        bodies: Result<Vec<Option<Bytes>>, String>,
    ) {
        let deliveries = bodies
            .map(|bodies| self.with_mailbox(|mailbox, cx| mailbox.deliveries(cx, pickup, &bodies)));
        match deliveries {
            // All that we picked went meanwhile, and an empty answer would say that there is no more.
            Ok(deliveries) if deliveries.is_empty() => self.read_inbox(query),
            deliveries => self.give_mail(query.asker, deliveries.map_err(Refusal::Storage)),
        }
    }

    fn give_mail(&mut self, asker: Asker, mail: Result<Vec<Delivery>, Refusal>) {
        match asker {
            Asker::Request(id) => {
                self.commands.push_back(Command::Reply(id, mail.map(Reply::Inbox)))
            }
            Asker::Mqtt(ticket) => self.broker.fetched(self.now, ticket, mail),
        }
    }
}
