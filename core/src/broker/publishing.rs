//! What clients publish, from the packet to its acknowledgement.

use alloc::format;

use super::connection::{Answer, Outcome};
use super::discards::Discard;
use super::limits::{MAX_RETAINED_BYTES, MAX_UNRELEASED_V3, QUIET_BEFORE_CLOSING, RECEIVE_MAXIMUM};
use super::message::{Message, footprint};
use super::resends::{Fate, Fingerprint};
use super::rules::{self, Denial, Intent};
use super::session::{SessionId, Unreleased};
use super::storing::Attempt;
use super::timers::Timer;
use super::{Broker, Output};
use crate::api::ConnectionId;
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
        let (packet, version) = (answer_to(&publish), state.writer.version);
        let bytes = publish.payload.len();
        let Some(attempt) = self.describe(connection, session, &publish, bytes) else {
            return Ok(());
        };
        // At QoS 2 it is the session that remembers, until the client releases the packet id.
        let (fingerprint, outcome) = match publish.qos {
            Qos::ExactlyOnce => (None, self.attempt_once(connection, attempt, publish, version)?),
            _ => (attempt.fingerprint, self.attempt(connection, attempt, publish)),
        };
        self.owe(connection, Answer { packet, fingerprint, outcome });
        Ok(())
    }

    /// A publish whose packet is over the limit, of which only the `head` has been read. An error
    /// ends the connection, as the standard asks. A client that comes back with the same packet
    /// would do so for ever, so then the packet is passed over and answered.
    pub(super) fn refuse_oversized(
        &mut self,
        connection: ConnectionId,
        session: SessionId,
        head: &Publish,
        length: usize,
        denial: Denial,
    ) -> Result<(), Denial> {
        let Some(mut attempt) = self.describe(connection, session, head, length) else {
            return Err(denial);
        };
        let fate = attempt.fingerprint.and_then(|it| self.resends.take(it));
        let packet = answer_to(head);
        if packet.is_some() && !attempt.is_resend && fate != Some(Fate::TooLarge) {
            self.expect_oversized_again(&attempt);
            return Err(denial);
        }
        attempt.fingerprint = None;
        let outcome = self.discard(attempt, Denial::quota(denial.text.clone()), footprint(head));
        let Some(state) = self.connections.get_mut(&connection).filter(|_| packet.is_some()) else {
            return Err(denial);
        };
        state.reader.skip(length);
        self.owe(connection, Answer { packet, fingerprint: None, outcome });
        Ok(())
    }

    pub(super) fn describe(
        &self,
        connection: ConnectionId,
        session: SessionId,
        publish: &Publish,
        bytes: usize,
    ) -> Option<Attempt> {
        let sender = self.sessions.get(session)?;
        let may_come_again = publish.id != 0 && rules::is_mail(publish);
        Some(Attempt {
            session,
            packet_id: publish.id,
            fingerprint: may_come_again.then(|| Fingerprint::of(sender, publish, bytes)),
            is_resend: publish.duplicate,
            is_nameless: sender.is_nameless,
            hears_refusals: self.connections.get(&connection).is_some_and(|it| it.hears_refusals),
            label: Discard::new(&sender.name.client_id, &publish.topic, bytes),
        })
    }

    /// A resend of what we took and never answered shares the fate of the first.
    fn attempt(&mut self, from: ConnectionId, mut attempt: Attempt, publish: Publish) -> Outcome {
        let fate = attempt.fingerprint.and_then(|fingerprint| {
            let connection = self.connections.get(&from).filter(|_| attempt.is_resend);
            self.resends.take(fingerprint).or_else(|| connection?.fate_of(fingerprint))
        });
        match fate {
            Some(Fate::Stored) if attempt.is_resend => return Outcome::Settled(Ok(())),
            Some(Fate::Storing(ticket)) if attempt.is_resend => {
                if let Some(storing) = self.storing.get_mut(&ticket) {
                    storing.attempt = attempt;
                    return Outcome::Unsettled { ticket, bytes: 0 };
                }
            }
            Some(Fate::TooLarge) => attempt.is_resend = true,
            _ => {}
        }
        self.carry_out(from, attempt, publish)
    }

    /// A repeat of an unreleased publish shares the fate of the first.
    fn attempt_once(
        &mut self,
        connection: ConnectionId,
        attempt: Attempt,
        publish: Publish,
        version: Version,
    ) -> Result<Outcome, Denial> {
        let (id, session, fingerprint) = (publish.id, attempt.session, attempt.fingerprint);
        let limit = if version == Version::V5 { RECEIVE_MAXIMUM.into() } else { MAX_UNRELEASED_V3 };
        let unreleased = self.sessions.get(session).map(|session| &session.unreleased);
        match unreleased.and_then(|unreleased| unreleased.get(&id)).map(|first| first.ticket) {
            Some(Some(ticket)) => return Ok(Outcome::Unsettled { ticket, bytes: 0 }),
            Some(None) => return Ok(Outcome::Settled(Ok(()))),
            None if unreleased.is_some_and(|unreleased| unreleased.len() >= limit) => {
                let text = format!("more than {limit} QoS 2 publishes are unreleased");
                return Err(Denial::new(Reason::RECEIVE_MAXIMUM_EXCEEDED, text));
            }
            None => {}
        }
        let outcome = self.attempt(connection, attempt, publish);
        let ticket = match outcome {
            Outcome::Unsettled { ticket, .. } => Some(ticket),
            Outcome::Settled(Ok(())) => None,
            Outcome::Settled(Err(_)) => return Ok(outcome),
        };
        if let Some(session) = self.sessions.get_mut(session) {
            session.unreleased.insert(id, Unreleased { ticket, fingerprint });
        }
        Ok(outcome)
    }

    /// Does what a publish or a will asks. Both come this way, so that both obey the same rules.
    pub(super) fn carry_out(
        &mut self,
        connection: ConnectionId,
        attempt: Attempt,
        publish: Publish,
    ) -> Outcome {
        let owner = self.sessions.get(attempt.session).and_then(|sender| sender.owner());
        let (ticket, bytes) = (self.outputs.ticket(), footprint(&publish));
        let request = match rules::intent(&publish, owner) {
            Ok(Intent::Submit(submission)) => Output::Submit { ticket, connection, submission },
            Ok(Intent::Ack(app, id)) => Output::Ack { ticket, app, id },
            Ok(Intent::Nothing) => return Outcome::Settled(Ok(())),
            Ok(Intent::Relay) => return Outcome::Settled(self.relay(attempt.session, publish)),
            Err(denial) => return self.discard(attempt, denial, bytes),
        };
        self.outputs.push(request);
        self.await_store(ticket, attempt, bytes)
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
    pub(super) fn release(&mut self, connection: ConnectionId, session: SessionId, id: u16) {
        let known = self.sessions.get_mut(session).and_then(|it| it.unreleased.remove(&id));
        let unknown = || Denial::new(Reason::PACKET_ID_NOT_FOUND, "no such packet id");
        let outcome = Outcome::Settled(known.map(drop).ok_or_else(unknown));
        let packet = Some((Handshake::Complete, id));
        self.owe(connection, Answer { packet, fingerprint: None, outcome });
    }

    fn owe(&mut self, id: ConnectionId, answer: Answer) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.owe(answer);
        self.send_answers(id);
    }

    pub(super) fn send_answers(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.send_answers(&mut self.outputs, self.now);
        if connection.withheld.is_some() && !self.timers.is_set(Timer::Withheld(id)) {
            self.timers.set(Timer::Withheld(id), self.now + QUIET_BEFORE_CLOSING);
        }
        self.close_if_answered(id);
    }
}

fn answer_to(publish: &Publish) -> Option<(Handshake, u16)> {
    match publish.qos {
        Qos::AtMostOnce => None,
        Qos::AtLeastOnce => Some((Handshake::Ack, publish.id)),
        Qos::ExactlyOnce => Some((Handshake::Received, publish.id)),
    }
}
