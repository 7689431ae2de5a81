//! Sending to a client as it has room, and hearing its acknowledgements.

use super::limits::{ALLOWANCE, MAX_FETCHES};
use super::message::Parcel;
use super::output::Outputs;
use super::rules::InboxTopic;
use super::session::{Session, SessionId};
use super::window::Cargo;
use super::writer::Writer;
use super::{Broker, Output};
use crate::model::Instant;
use crate::wire::mqtt::{Handshake, Outbound, Qos, Reason};

/// A session cannot go on until the broker as a whole has room.
pub(super) struct Shortage;

/// A connected session, with the means to send to it.
pub(super) struct Line<'a> {
    pub session: &'a mut Session,
    pub writer: &'a mut Writer,
    pub out: &'a mut Outputs,
    pub now: Instant,
    memory_is_short: bool,
}

impl Broker {
    pub(super) fn line(&mut self, id: SessionId) -> Option<Line<'_>> {
        let session = self.sessions.get_mut(id)?;
        let writer = &mut self.connections.get_mut(&session.connection()?)?.writer;
        let memory_is_short = self.budgets.outbound.is_spent();
        Some(Line { session, writer, out: &mut self.outputs, now: self.now, memory_is_short })
    }

    /// Sends what was interrupted, then asks for mail, then sends what is queued.
    pub(super) fn serve(&mut self, id: SessionId) {
        let is_short = match self.line(id).map(|mut line| line.resend()) {
            None | Some(Ok(false)) => false,
            Some(Err(Shortage)) => true,
            Some(Ok(true)) => {
                let fetched = self.fetch(id);
                let sent = self.line(id).map_or(Ok(()), |mut line| line.send_queued());
                fetched.and(sent).is_err()
            }
        };
        if let Some(session) = self.sessions.get_mut(id).filter(|it| is_short && !it.in_line) {
            session.in_line = true;
            self.waiting_to_send.push_back(id);
        }
    }

    pub(super) fn has_room_to_fetch(&self) -> bool {
        self.fetching.len() < MAX_FETCHES && !self.budgets.outbound.is_spent()
    }

    pub(super) fn wake_senders(&mut self) {
        while self.has_room_to_fetch()
            && let Some(id) = self.waiting_to_send.pop_front()
        {
            if let Some(session) = self.sessions.get_mut(id) {
                session.in_line = false;
            }
            self.serve(id);
        }
    }

    /// PUBACK, PUBREC or PUBCOMP. One that answers nothing is a late repeat, and does no harm.
    pub(super) fn acknowledged(
        &mut self,
        session_id: SessionId,
        step: Handshake,
        id: u16,
        reason: Reason,
    ) {
        self.to_serve.insert(session_id);
        let Some(Line { session, writer, out, .. }) = self.line(session_id) else { return };
        match session.window.answer(id, step) {
            Some(Cargo::Parcel(parcel)) => {
                session.release(&parcel);
                if step == Handshake::Received && !reason.is_failure() {
                    session.window.push(id, Cargo::Released);
                }
            }
            Some(Cargo::Mail(mail)) if reason.is_failure() => session.feeds.leave(&mail),
            Some(Cargo::Mail(mail)) if mail.kind == InboxTopic::Take => {
                out.push(Output::Taken { app: mail.app, position: mail.position });
            }
            Some(Cargo::Mail(_) | Cargo::Released) | None => {}
        }
        if step == Handshake::Received && !reason.is_failure() {
            let known = session.window.is_released(id);
            let reason = if known { Reason::SUCCESS } else { Reason::PACKET_ID_NOT_FOUND };
            writer.answer(out, Outbound::Handshake { step: Handshake::Release, id, reason }, None);
        }
    }
}

impl Line<'_> {
    /// Places in the client's window that are neither used nor kept for mail.
    pub fn free_places(&self) -> usize {
        self.writer.window.saturating_sub(self.session.window.len() + self.session.feeds.reserved())
    }

    /// Repeats what an earlier connection left unanswered; `true` once that is done.
    fn resend(&mut self) -> Result<bool, Shortage> {
        loop {
            let sent = self.session.window.sent_count();
            let Some(flight) = self.session.window.first_unsent() else { return Ok(true) };
            if sent >= self.writer.window || !self.writer.has_room() {
                return Ok(false);
            }
            let id = flight.id;
            if let Cargo::Parcel(parcel) = &flight.cargo {
                afford(parcel, self.memory_is_short)?;
                flight.sent = self.writer.publish(self.out, parcel.packet(id, true, self.now));
            } else {
                let (step, reason) = (Handshake::Release, Reason::SUCCESS);
                self.writer.answer(self.out, Outbound::Handshake { step, id, reason }, None);
                flight.sent = true;
            }
            if !flight.sent
                && let Some(Cargo::Parcel(too_large)) = self.session.window.remove(id)
            {
                self.session.release(&too_large);
            }
        }
    }

    fn send_queued(&mut self) -> Result<(), Shortage> {
        while let Some(next) = self.session.next_parcel()
            && self.writer.has_room()
            && (next.qos() == Qos::AtMostOnce || self.free_places() > 0)
        {
            afford(next, self.memory_is_short)?;
            let Some(parcel) = self.session.dequeue() else { break };
            let needs_answer = parcel.qos() != Qos::AtMostOnce;
            let id = if needs_answer { self.session.window.next_id() } else { 0 };
            let sent = !parcel.message.has_expired(self.now)
                && self.writer.publish(self.out, parcel.packet(id, false, self.now));
            if sent && needs_answer {
                self.session.window.push(id, Cargo::Parcel(parcel));
            } else {
                self.session.release(&parcel);
            }
        }
        Ok(())
    }
}

fn afford(parcel: &Parcel, memory_is_short: bool) -> Result<(), Shortage> {
    if memory_is_short && parcel.message.bytes() > ALLOWANCE { Err(Shortage) } else { Ok(()) }
}
