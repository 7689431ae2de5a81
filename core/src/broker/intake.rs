//! Reading from clients, and holding back those that send faster than we can store.

use alloc::format;

use bytes::Bytes;

use super::connection::{Flow, Stage};
use super::limits::{ALLOWANCE, MAX_CONNECT_BYTES};
use super::rules::Denial;
use super::session::SessionId;
use super::{Broker, Output};
use crate::api::ConnectionId;
use crate::wire::mqtt::{
    self, Error, Handshake, Inbound, MAX_PACKET_BYTES, Outbound, Publish, Reason,
};

enum Next {
    Packet(Bytes),
    /// The start of a PUBLISH that is over the limit, and its whole length.
    Oversized(Publish, usize),
    /// More bytes are needed, of a packet this long if that is known yet.
    Incomplete(Option<usize>),
    /// Something else has to happen first.
    Wait,
}

/// Whether back-pressure applies.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    Measured,
    /// The connection is ending, and what arrived whole still counts.
    Final,
}

impl Broker {
    pub(super) fn take_in(&mut self, id: ConnectionId, bytes: &[u8]) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        if self.stopping {
            return;
        }
        if connection.flow == Flow::Reading {
            connection.flow = Flow::Held;
        }
        connection.last_heard = self.now;
        connection.reader.push(bytes);
        self.read_on(id);
    }

    /// Handles the packets that there is room for, and asks for more if that was all of them.
    pub(super) fn read_on(&mut self, id: ConnectionId) {
        let is_held = self.connections.get(&id).is_some_and(|it| it.flow == Flow::Held);
        if is_held
            && !self.stopping
            && let Next::Incomplete(length) = self.handle_packets(id, Pace::Measured)
        {
            self.ask_for_more(id, length);
        }
    }

    pub(super) fn read_to_end(&mut self, id: ConnectionId) {
        self.handle_packets(id, Pace::Final);
    }

    fn handle_packets(&mut self, id: ConnectionId, pace: Pace) -> Next {
        loop {
            let handled = match self.next_packet(id, pace) {
                Ok(Next::Packet(frame)) => self.handle_packet(id, &frame),
                Ok(Next::Oversized(head, length)) => self.handle_oversized(id, &head, length),
                Ok(next) => return next,
                Err(denial) => Err(denial),
            };
            if let Err(denial) = handled {
                self.expel_once_answered(id, denial);
            }
        }
    }

    fn next_packet(&mut self, id: ConnectionId, pace: Pace) -> Result<Next, Denial> {
        let connection = self.connections.get_mut(&id).filter(|it| it.closing.is_none());
        let Some(connection) = connection else { return Ok(Next::Wait) };
        let unread = connection.reader.unread();
        let length = match connection.stage {
            Stage::Authenticating(_) => return Ok(Next::Wait),
            Stage::Greeting { .. } if !unread.is_empty() && !mqtt::starts_connect(unread) => {
                return Err(Error::NotMqtt.into());
            }
            Stage::Greeting { .. } => mqtt::frame_length(unread, MAX_CONNECT_BYTES)?,
            Stage::Open(_) => mqtt::frame_length(unread, MAX_PACKET_BYTES)?,
        };
        let has_room = connection.may_ask()
            && (!mqtt::starts_publish(unread)
                || connection.reader.has_claim()
                || connection.may_publish(&self.budgets.inbound));
        if pace == Pace::Measured && !has_room {
            return Ok(Next::Wait);
        }
        let is_over = |length: &usize| *length > self.limits.packet_bytes;
        if let Some(length) = length.filter(is_over).filter(|_| connection.session().is_some()) {
            let may_follow = mqtt::starts_resent_publish(unread) && unread.len() < ALLOWANCE;
            return match mqtt::peek_publish(unread) {
                Some(head) => Ok(Next::Oversized(head, length)),
                None if may_follow => Ok(Next::Incomplete(None)),
                None => Err(self.over_the_limit(length)),
            };
        }
        let frame = length.and_then(|length| connection.reader.take(length));
        Ok(frame.map_or(Next::Incomplete(length), Next::Packet))
    }

    /// A large packet is read only once memory is set aside for all of it, so that half-read
    /// packets can never hold all the memory between them.
    fn ask_for_more(&mut self, id: ConnectionId, length: Option<usize>) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.reader.compact();
        let is_open = connection.session().is_some();
        match length {
            Some(length) if length > ALLOWANCE && is_open && !connection.reader.has_claim() => {
                connection.flow = Flow::InLine;
                self.waiting_to_read.push_back((id, length));
            }
            _ => {
                connection.flow = Flow::Reading;
                connection.last_heard = self.now;
                self.outputs.push(Output::Read(id));
            }
        }
    }

    pub(super) fn wake_readers(&mut self) {
        while let Some(&(id, length)) = self.waiting_to_read.front()
            && self.budgets.inbound.has_room_for(length)
        {
            self.waiting_to_read.pop_front();
            if let Some(connection) = self.connections.get_mut(&id) {
                connection.reader.set_claim(self.budgets.inbound.charge(length));
                connection.flow = Flow::Held;
                self.read_on(id);
            }
        }
    }

    fn handle_packet(&mut self, id: ConnectionId, frame: &Bytes) -> Result<(), Denial> {
        let Some(connection) = self.connections.get_mut(&id) else { return Ok(()) };
        if connection.session().is_none() {
            connection.writer.version = mqtt::connect_version(frame)?;
        }
        match (mqtt::decode(frame, connection.writer.version)?, connection.session()) {
            (Inbound::Connect(connect), None) => self.greet(id, connect),
            (_, None) => Err(Error::NotMqtt.into()),
            (packet, Some(session)) => self.handle_request(id, session, packet),
        }
    }

    fn handle_oversized(
        &mut self,
        id: ConnectionId,
        head: &Publish,
        length: usize,
    ) -> Result<(), Denial> {
        let denial = self.over_the_limit(length);
        match self.connections.get(&id).and_then(|connection| connection.session()) {
            Some(session) => self.refuse_oversized(id, session, head, length, denial),
            None => Err(denial),
        }
    }

    fn over_the_limit(&self, length: usize) -> Denial {
        let error = Error::TooLarge { length, limit: self.limits.packet_bytes };
        Denial::new(error.reason(), format!("{error} (max_message_bytes)"))
    }

    fn handle_request(
        &mut self,
        connection: ConnectionId,
        session: SessionId,
        packet: Inbound,
    ) -> Result<(), Denial> {
        match packet {
            Inbound::Connect(_) => return Err(Error::Protocol("a second CONNECT").into()),
            Inbound::Publish(publish) => return self.accept_publish(connection, session, publish),
            Inbound::Handshake { step: Handshake::Release, id, .. } => {
                self.release(connection, session, id);
            }
            Inbound::Disconnect { reason, session_expiry } => {
                return self.part(connection, session, reason == Reason::SUCCESS, session_expiry);
            }
            Inbound::Handshake { step, id, reason } => self.acknowledged(session, step, id, reason),
            Inbound::Subscribe { id, subscription_id, filters } => {
                self.subscribe(connection, session, id, subscription_id, filters);
            }
            Inbound::Unsubscribe { id, filters } => {
                self.unsubscribe(connection, session, id, &filters);
            }
            Inbound::Ping => self.answer(connection, Outbound::Pong, None),
        }
        Ok(())
    }

    pub(super) fn answer(&mut self, id: ConnectionId, packet: Outbound<'_>, problem: Option<&str>) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.writer.answer(&mut self.outputs, packet, problem);
        }
    }
}
