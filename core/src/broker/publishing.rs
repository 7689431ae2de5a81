//! What clients publish, from the packet to its acknowledgement.

use alloc::format;

use super::connection::{Answer, Outcome};
use super::limits::{MAX_RETAINED_BYTES, MAX_UNRELEASED_V3, RECEIVE_MAXIMUM};
use super::message::{Message, footprint};
use super::rules::{self, Denial, Intent};
use super::session::{Session, SessionId};
use super::{Broker, Output, Storing, Ticket};
use crate::api::{ConnectionId, Level, Refusal};
use crate::wire::mqtt::{Handshake, Publish, Qos, Reason, Version};

impl Broker {
    /// An error ends the connection; a mere refusal goes in the answer.
    pub(super) fn accept_publish(
        &mut self,
        connection: ConnectionId,
        session: SessionId,
        mut publish: Publish,
    ) -> Result<(), Denial> {
        let Some(state) = self.connections.get_mut(&connection) else { return Ok(()) };
        state.resolve_alias(&mut publish)?;
        let (id, version) = (publish.id, state.writer.version);
        let (packet, outcome) = match publish.qos {
            Qos::AtMostOnce => (None, self.attempt(connection, session, publish)),
            Qos::AtLeastOnce => {
                (Some((Handshake::Ack, id)), self.attempt(connection, session, publish))
            }
            Qos::ExactlyOnce => {
                let outcome = self.attempt_once(connection, session, publish, version)?;
                (Some((Handshake::Received, id)), outcome)
            }
        };
        self.owe(connection, Answer { packet, outcome })
    }

    fn attempt(&mut self, from: ConnectionId, session: SessionId, publish: Publish) -> Outcome {
        self.carry_out(from, session, publish).unwrap_or_else(|no| Outcome::Settled(Err(no)))
    }

    /// A repeat of an unreleased publish shares the fate of the first.
    fn attempt_once(
        &mut self,
        connection: ConnectionId,
        session: SessionId,
        publish: Publish,
        version: Version,
    ) -> Result<Outcome, Denial> {
        let id = publish.id;
        let limit = if version == Version::V5 { RECEIVE_MAXIMUM.into() } else { MAX_UNRELEASED_V3 };
        let unreleased = self.sessions.get(session).map(|session| &session.unreleased);
        match unreleased.and_then(|unreleased| unreleased.get(&id)) {
            Some(&Some(ticket)) => return Ok(Outcome::Unsettled { ticket, bytes: 0 }),
            Some(None) => return Ok(Outcome::Settled(Ok(()))),
            None if unreleased.is_some_and(|unreleased| unreleased.len() >= limit) => {
                let text = format!("more than {limit} QoS 2 publishes are unreleased");
                return Err(Denial::new(Reason::RECEIVE_MAXIMUM_EXCEEDED, text));
            }
            None => {}
        }
        let outcome = self.attempt(connection, session, publish);
        let ticket = match outcome {
            Outcome::Unsettled { ticket, .. } => Some(ticket),
            Outcome::Settled(Ok(())) => None,
            Outcome::Settled(Err(_)) => return Ok(outcome),
        };
        if let Some(session) = self.sessions.get_mut(session) {
            session.unreleased.insert(id, ticket);
        }
        Ok(outcome)
    }

    /// Does what a publish or a will asks. Both come this way, so that both obey the same rules.
    pub(super) fn carry_out(
        &mut self,
        connection: ConnectionId,
        session: SessionId,
        publish: Publish,
    ) -> Result<Outcome, Denial> {
        let sender = self.sessions.get(session).ok_or(Refusal::ShuttingDown)?;
        let intent = rules::intent(&publish, sender.owner())?;
        let ticket = self.outputs.ticket();
        let request = match intent {
            Intent::Submit(submission) => Output::Submit { ticket, connection, submission },
            Intent::Ack(app, id) => Output::Ack { ticket, app, id },
            Intent::Nothing => return Ok(Outcome::Settled(Ok(()))),
            Intent::Relay => return self.relay(session, publish).map(Ok).map(Outcome::Settled),
        };
        self.outputs.push(request);
        let bytes = footprint(&publish);
        let exactly_once = (publish.qos == Qos::ExactlyOnce).then_some(publish.id);
        let _memory = self.budgets.inbound.charge(bytes);
        self.storing.insert(ticket, Storing { session, exactly_once, _memory });
        Ok(Outcome::Unsettled { ticket, bytes })
    }

    fn relay(&mut self, from: SessionId, publish: Publish) -> Result<(), Denial> {
        let message = Message::new(publish, self.now, &self.budgets.messages);
        if message.publish.retain {
            if !self.retained.has_room_for(&message, self.now) {
                let text = format!("retained messages may take {MAX_RETAINED_BYTES} bytes in all");
                return Err(Denial::quota(text));
            }
            self.retained.keep(&message);
        }
        self.route(&message, Some(from));
        Ok(())
    }

    /// PUBREL. One for an id that is already finished is completed all the same.
    pub(super) fn release(
        &mut self,
        connection: ConnectionId,
        session: SessionId,
        id: u16,
    ) -> Result<(), Denial> {
        let known = self.sessions.get_mut(session).and_then(|it| it.unreleased.remove(&id));
        let unknown = || Denial::new(Reason::PACKET_ID_NOT_FOUND, "no such packet id");
        let outcome = Outcome::Settled(known.map(drop).ok_or_else(unknown));
        self.owe(connection, Answer { packet: Some((Handshake::Complete, id)), outcome })
    }

    fn owe(&mut self, id: ConnectionId, answer: Answer) -> Result<(), Denial> {
        let Some(connection) = self.connections.get_mut(&id) else { return Ok(()) };
        connection.owe(answer);
        connection.send_answers(&mut self.outputs)
    }

    pub(super) fn finish_storing(&mut self, ticket: Ticket, result: Result<(), Refusal>) {
        let Some(Storing { session, exactly_once, .. }) = self.storing.remove(&ticket) else {
            return;
        };
        if let Err(refusal) = &result {
            self.report_unheard(session, refusal);
        }
        let Some(session) = self.sessions.get_mut(session) else { return };
        if let Some(id) =
            exactly_once.filter(|id| session.unreleased.get(id) == Some(&Some(ticket)))
        {
            match result {
                Ok(()) => session.unreleased.insert(id, None),
                Err(_) => session.unreleased.remove(&id),
            };
        }
        let Some(id) = session.connection() else { return };
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.settle(ticket, &result.map_err(Denial::from));
        match connection.send_answers(&mut self.outputs) {
            Ok(()) => self.read_on(id),
            Err(denial) => self.expel(id, &denial),
        }
        self.close_if_stopping(id);
    }

    /// A client that publishes and leaves at once is gone before the refusal comes. Only the first
    /// of a run is logged.
    fn report_unheard(&mut self, session: SessionId, refusal: &Refusal) {
        let is_gone = self.sessions.get(session).and_then(Session::connection).is_none();
        if is_gone && self.last_unheard.replace(session) != Some(session) {
            let why = Denial::from(refusal.clone()).text;
            let text = format!("an MQTT client that has left was refused a publish: {why}");
            self.outputs.note(Level::Warn, text);
        }
    }
}
