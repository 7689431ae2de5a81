//! A publish under `dapps/`, from when the node is asked to store it until its outcome is known.
//!
//! A publish is never acknowledged without a trace on disk: either the mail, or a record that it
//! was discarded. One that may work later is left with its client.

use alloc::format;

use super::budget::Charge;
use super::connection::Outcome;
use super::discards::Discard;
use super::resends::{Fate, Fingerprint};
use super::rules::Denial;
use super::session::{Session, SessionId};
use super::{Broker, Output, Ticket};
use crate::api::{Level, Refusal};

/// What must be known of a publish after its payload has been passed on.
pub(super) struct Attempt {
    pub session: SessionId,
    /// 0 at QoS 0 and for a will, which no client sends again.
    pub packet_id: u16,
    /// Only mail with a packet id has one.
    pub fingerprint: Option<Fingerprint>,
    pub is_resend: bool,
    pub is_nameless: bool,
    /// The client would take an error code as leave to keep the message.
    pub hears_refusals: bool,
    pub label: Discard,
}

/// An attempt that the node has not settled.
pub(super) struct Storing {
    pub attempt: Attempt,
    /// It has been refused, and what is being stored is the record of that.
    denial: Option<Denial>,
    _memory: Charge,
}

impl Broker {
    /// Notes that the node has been asked something under `ticket`.
    pub(super) fn await_store(
        &mut self,
        ticket: Ticket,
        attempt: Attempt,
        bytes: usize,
    ) -> Outcome {
        let _memory = self.budgets.inbound.charge(bytes);
        self.storing.insert(ticket, Storing { attempt, denial: None, _memory });
        Outcome::Unsettled { ticket, bytes }
    }

    /// Refuses a publish for good.
    pub(super) fn discard(&mut self, attempt: Attempt, denial: Denial, bytes: usize) -> Outcome {
        let ticket = self.outputs.ticket();
        let outcome = self.await_store(ticket, attempt, bytes);
        self.record_discard(ticket, denial);
        outcome
    }

    fn record_discard(&mut self, ticket: Ticket, denial: Denial) {
        let Some(storing) = self.storing.get_mut(&ticket) else { return };
        self.outputs.push(Output::Discard {
            ticket,
            publish: storing.attempt.label.clone(),
            reason: denial.text.clone(),
            is_answered: storing.attempt.packet_id != 0,
        });
        storing.denial = Some(denial);
    }

    /// Hanging up is the only way to tell some clients that a message is too large, so that is
    /// done once. Those that send it again are then let past it.
    pub(super) fn expect_oversized_again(&mut self, attempt: &Attempt) {
        // One with no id may be a person who runs the same command again.
        if let Some(fingerprint) = attempt.fingerprint.filter(|_| !attempt.is_nameless) {
            self.resends.expect(fingerprint, Fate::TooLarge);
        }
    }

    pub(super) fn finish_storing(&mut self, ticket: Ticket, result: Result<(), Refusal>) {
        let Some(Storing { attempt, denial, .. }) = self.storing.get_mut(&ticket) else { return };
        let is_oversized =
            matches!(result, Err(Refusal::TooLarge { .. } | Refusal::LargerThanStore { .. }));
        let result = match (denial.take(), result) {
            (None, Ok(())) => Ok(()),
            (None, Err(refusal)) => {
                let denial = Denial::from(refusal);
                let is_final = match is_oversized {
                    true => attempt.is_resend || attempt.hears_refusals,
                    false => !denial.must_be_heard,
                };
                if is_final || attempt.packet_id == 0 {
                    return self.record_discard(ticket, denial);
                }
                Err(denial)
            }
            (Some(denial), recorded) => Err(Denial { must_be_heard: recorded.is_err(), ..denial }),
        };
        let Some(Storing { attempt, .. }) = self.storing.remove(&ticket) else { return };
        if is_oversized {
            self.expect_oversized_again(&attempt);
        }
        if let Some(fingerprint) = attempt.fingerprint {
            self.resends.settled(fingerprint, ticket, result.is_ok());
        }
        self.conclude(ticket, &attempt, &result);
    }

    fn conclude(&mut self, ticket: Ticket, attempt: &Attempt, result: &Result<(), Denial>) {
        if let Some(session) = self.sessions.get_mut(attempt.session) {
            session.settle_unreleased(attempt.packet_id, ticket, result.is_ok());
        }
        let id = self.sessions.get(attempt.session).and_then(Session::connection);
        match (id.and_then(|id| Some((id, self.connections.get_mut(&id)?))), result) {
            (Some((id, connection)), _) => {
                connection.settle(ticket, result);
                self.send_answers(id);
                self.read_on(id);
            }
            (None, Err(denial)) => self.report_unheard(attempt.session, denial),
            (None, Ok(())) => {}
        }
    }

    /// A client that publishes and leaves at once is gone before the refusal comes. Only the first
    /// of a run is logged.
    fn report_unheard(&mut self, session: SessionId, denial: &Denial) {
        if self.last_unheard.replace(session) != Some(session) {
            let why = &denial.text;
            let text = format!("an MQTT client that has left was refused a publish: {why}");
            self.outputs.note(Level::Warn, text);
        }
    }
}
