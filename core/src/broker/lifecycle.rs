//! The ways in which connections and sessions end.

use alloc::format;
use alloc::vec::Vec;
use core::mem;
use core::time::Duration;

use super::connection::{Flow, Outcome, Stage};
use super::limits::{LONGEST_BEFORE_CLOSING, QUIET_BEFORE_CLOSING, STALL_TIMEOUT};
use super::resends::Fate;
use super::rules::{self, Denial};
use super::session::{LastWill, SessionId};
use super::timers::Timer;
use super::{Broker, Output};
use crate::api::{ConnectionId, Level};
use crate::wire::mqtt::{Error, Outbound, Reason};

impl Broker {
    /// The client has sent DISCONNECT.
    pub(super) fn part(
        &mut self,
        connection: ConnectionId,
        id: SessionId,
        withdraws_will: bool,
        expiry: Option<u32>,
    ) -> Result<(), Denial> {
        let Some(session) = self.sessions.get_mut(id) else { return Ok(()) };
        if session.expiry == 0 && expiry.is_some_and(|seconds| seconds > 0) {
            return Err(Error::Protocol("DISCONNECT gives an expiry that CONNECT did not").into());
        }
        session.expiry = expiry.unwrap_or(session.expiry);
        if withdraws_will {
            session.will = None;
        }
        self.close(connection);
        Ok(())
    }

    /// The socket has closed.
    pub(super) fn lose(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.gone = true;
        if !matches!(connection.stage, Stage::Authenticating(_)) {
            self.read_to_end(id);
            self.close(id);
        }
    }

    /// A client that never hears the answer to what we have stored would send it again.
    pub(super) fn expel_once_answered(&mut self, id: ConnectionId, denial: Denial) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.closing.get_or_insert(denial);
        self.close_if_answered(id);
    }

    pub(super) fn close_if_answered(&mut self, id: ConnectionId) {
        let connection = self.connections.get_mut(&id).filter(|it| it.gone || !it.owes_answers());
        if let Some(denial) = connection.and_then(|it| it.closing.take()) {
            self.expel(id, &denial);
        }
    }

    /// Only a new connection makes a client send again the publish whose answer was withheld.
    pub(super) fn close_for_resend(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get(&id) else { return };
        let Some((denial, since)) = connection.withheld.clone() else { return };
        let due =
            (connection.last_heard + QUIET_BEFORE_CLOSING).min(since + LONGEST_BEFORE_CLOSING);
        if due > self.now {
            return self.timers.set(Timer::Withheld(id), due);
        }
        // The client has not failed, and a will that is mail would be sent at every reconnect.
        if let Some(session) = connection.session().and_then(|it| self.sessions.get_mut(it)) {
            session.will.take_if(|last| rules::is_mail(&last.will.publish));
        }
        self.read_to_end(id);
        self.expel_once_answered(id, denial);
    }

    /// Closes a connection, telling the client and the log why.
    pub(super) fn expel(&mut self, id: ConnectionId, denial: &Denial) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let (packet, verb) = match connection.session() {
            Some(_) => (Outbound::Disconnect(denial.reason), "disconnected"),
            None => (Outbound::Refused(denial.reason), "refused"),
        };
        let level = match denial.reason {
            Reason::SHUTTING_DOWN => Level::Debug,
            Reason::SESSION_TAKEN_OVER | Reason::KEEP_ALIVE_TIMEOUT => Level::Info,
            _ => Level::Warn,
        };
        connection.writer.answer(&mut self.outputs, packet, Some(&denial.text));
        let address = connection.address;
        self.outputs.note(level, format!("MQTT client at {address} was {verb}: {}", denial.text));
        self.close(id);
    }

    fn close(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.remove(&id) else { return };
        self.timers.clear(Timer::Silence(id));
        self.timers.clear(Timer::Withheld(id));
        for (publish, fate) in connection.unanswered() {
            self.resends.expect(publish, fate);
        }
        if connection.flow == Flow::InLine {
            self.waiting_to_read.retain(|&(waiting, _)| waiting != id);
        }
        if !connection.gone {
            self.outputs.push(Output::Close(id));
        }
        if let Some(session) = connection.session() {
            self.leave_session(session);
        }
    }

    fn leave_session(&mut self, id: SessionId) {
        let Some(session) = self.sessions.detach(id, self.now) else { return };
        if mem::take(&mut session.in_line) {
            self.waiting_to_send.retain(|&waiting| waiting != id);
        }
        let now = self.now;
        let after = |seconds: u32| now + Duration::from_secs(seconds.into());
        let will_delay = session.will.as_ref().map(|last| last.will.delay);
        match session.expiry {
            0 => return self.end_session(id),
            u32::MAX => {}
            seconds => self.timers.set(Timer::Expiry(id), after(seconds)),
        }
        match will_delay {
            None => {}
            Some(0) => self.publish_will(id),
            Some(seconds) => self.timers.set(Timer::Will(id), after(seconds)),
        }
        if let Some(surplus) = self.sessions.surplus() {
            self.end_session(surplus);
        }
    }

    pub(super) fn end_session(&mut self, id: SessionId) {
        self.publish_will(id);
        let Some(session) = self.sessions.remove(id) else { return };
        // Some clients go back to PUBLISH when their session ends before an exchange at QoS 2 does.
        for unreleased in session.unreleased.values() {
            if let Some(publish) = unreleased.fingerprint {
                self.resends.expect(publish, unreleased.ticket.map_or(Fate::Stored, Fate::Storing));
            }
        }
        for subscription in &session.subscriptions {
            self.index.remove(&subscription.filter.text, id);
        }
        for timer in [Timer::Will(id), Timer::Expiry(id), Timer::Refetch(id)] {
            self.timers.clear(timer);
        }
    }

    /// When we stop it is not the client that has failed, so no will is published.
    pub(super) fn publish_will(&mut self, id: SessionId) {
        let last = self.sessions.get_mut(id).and_then(|session| session.will.take());
        let Some(last) = last.filter(|_| !self.stopping) else { return };
        let LastWill { will, connection, .. } = *last;
        let bytes = will.publish.payload.len();
        let Some(attempt) = self.describe(connection, id, &will.publish, bytes) else { return };
        if let Outcome::Settled(Err(denial)) = self.carry_out(connection, attempt, will.publish) {
            self.outputs.note(Level::Warn, format!("an MQTT will was refused: {}", denial.text));
        }
    }

    pub(super) fn check_silence(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        if connection.session().is_none() {
            let text = format!("MQTT client at {} did not connect in time", connection.address);
            self.outputs.note(Level::Debug, text);
            return self.close(id);
        }
        // A client that we are not reading from may well be talking.
        if connection.flow != Flow::Reading && !connection.writer.is_ignored() {
            connection.last_heard = self.now;
        }
        let deadline = connection.last_heard + connection.patience;
        if deadline > self.now {
            return self.timers.set(Timer::Silence(id), deadline);
        }
        self.read_to_end(id);
        self.expel(id, &Denial::new(Reason::KEEP_ALIVE_TIMEOUT, "silent past its keep-alive"));
    }

    /// Nothing more is done in the token's name: no will, and no packet that waits to be read.
    pub(super) fn revoke(&mut self, token: u64) {
        for id in self.sessions.with_token(token) {
            let Some(session) = self.sessions.get_mut(id) else { continue };
            session.will = None;
            if let Some(connection) = session.connection() {
                self.expel(
                    connection,
                    &Denial::new(Reason::NOT_AUTHORIZED, "the token is revoked"),
                );
            }
            self.end_session(id);
        }
    }

    pub(super) fn stop(&mut self) {
        self.stopping = true;
        for id in self.connections.keys().copied().collect::<Vec<_>>() {
            self.read_to_end(id);
            if self.connections.get(&id).is_some_and(|it| it.session().is_some()) {
                let denial = Denial::new(Reason::SHUTTING_DOWN, "the node is shutting down");
                self.expel_once_answered(id, denial);
            } else {
                self.close(id);
            }
        }
    }

    /// Whether anyone waits for memory to read with, and to send with.
    fn shortages(&self) -> (bool, bool) {
        let to_send = !self.waiting_to_send.is_empty() && self.budgets.outbound.is_spent();
        (!self.waiting_to_read.is_empty(), to_send)
    }

    pub(super) fn watch_for_stalls(&mut self) {
        if self.shortages() == (false, false) {
            self.timers.clear(Timer::Stall);
        } else if !self.timers.is_set(Timer::Stall) {
            self.timers.set(Timer::Stall, self.now + STALL_TIMEOUT);
            for connection in self.connections.values_mut() {
                connection.reader.expect_progress();
                connection.writer.expect_progress();
            }
        }
    }

    pub(super) fn drop_stalled(&mut self) {
        let (to_read, to_send) = self.shortages();
        let stalled = self.connections.iter().filter(|(_, connection)| {
            (to_read && connection.reader.is_stalled())
                || (to_send && connection.writer.is_stalled())
        });
        for id in stalled.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.read_to_end(id);
            self.expel(id, &Denial::quota("stalled while holding memory that others wait for"));
        }
    }
}
