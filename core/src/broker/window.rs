//! The messages that a client has been sent and has not finished acknowledging.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use super::message::Parcel;
use super::rules::InboxTopic;
use crate::model::AppName;
use crate::wire::mqtt::{Handshake, Qos};

pub(super) struct Window {
    /// Oldest first.
    flights: VecDeque<Flight>,
    last_id: u16,
}

pub(super) struct Flight {
    pub id: u16,
    pub cargo: Cargo,
    /// It has been sent on the present connection.
    pub sent: bool,
}

pub(super) enum Cargo {
    Parcel(Parcel),
    /// A QoS 2 message that the client has, and that we have released.
    Released,
    Mail(MailRef),
}

/// Where to find a piece of mail again. Its payload stays on disk.
pub(super) struct MailRef {
    pub kind: InboxTopic,
    pub app: AppName,
    pub position: u64,
}

impl Cargo {
    fn awaits(&self) -> Handshake {
        match self {
            Self::Parcel(parcel) if parcel.qos() == Qos::ExactlyOnce => Handshake::Received,
            Self::Parcel(_) | Self::Mail(_) => Handshake::Ack,
            Self::Released => Handshake::Complete,
        }
    }
}

impl Window {
    /// Ids start at random, so that a late PUBACK meant for an earlier session is unlikely to
    /// clear mail that the client has not seen.
    pub fn new(random: u16) -> Self {
        Self { flights: VecDeque::new(), last_id: random }
    }

    pub fn len(&self) -> usize {
        self.flights.len()
    }

    pub fn sent_count(&self) -> usize {
        self.flights.iter().filter(|flight| flight.sent).count()
    }

    pub fn next_id(&mut self) -> u16 {
        loop {
            self.last_id = self.last_id.checked_add(1).unwrap_or(1);
            if self.flights.iter().all(|flight| flight.id != self.last_id) {
                return self.last_id;
            }
        }
    }

    pub fn push(&mut self, id: u16, cargo: Cargo) {
        self.flights.push_back(Flight { id, cargo, sent: true });
    }

    pub fn first_unsent(&mut self) -> Option<&mut Flight> {
        self.flights.iter_mut().find(|flight| !flight.sent)
    }

    pub fn is_released(&self, id: u16) -> bool {
        self.flights.iter().any(|flight| flight.id == id && matches!(flight.cargo, Cargo::Released))
    }

    /// Ends flight `id`, if `step` is the answer that it awaits.
    pub fn answer(&mut self, id: u16, step: Handshake) -> Option<Cargo> {
        self.flights.iter().find(|flight| flight.id == id && flight.cargo.awaits() == step)?;
        self.remove(id)
    }

    pub fn remove(&mut self, id: u16) -> Option<Cargo> {
        let flight =
            self.flights.remove(self.flights.iter().position(|flight| flight.id == id)?)?;
        if self.flights.is_empty() {
            self.flights = VecDeque::new();
        }
        Some(flight.cargo)
    }

    /// The connection has ended. Gives back the mail, which is read again from the inbox if it is
    /// still there; the rest will be sent again as it is.
    pub fn interrupt(&mut self) -> Vec<MailRef> {
        let mut mail = Vec::new();
        for flight in core::mem::take(&mut self.flights) {
            match flight.cargo {
                Cargo::Mail(piece) => mail.push(piece),
                _ => self.flights.push_back(Flight { sent: false, ..flight }),
            }
        }
        mail
    }
}
