//! Packet nodes, and the channel between them.

mod agw;
mod air;
mod channel;
mod ports;
mod rhp;
mod turns;

use std::time::Duration;

use bytes::Bytes;

use self::agw::AgwServer;
pub use self::agw::FrameCount;
pub(crate) use self::air::{Air, Heard};
pub use self::channel::Usage;
pub use self::ports::{Addressed, RadioPort};
use self::rhp::RhpServer;

/// The time, the air, and the station whose packet node is spoken to.
type At<'a> = (Duration, &'a mut Air, usize);
pub(crate) use self::turns::{Airtime, Purpose};

/// Whose habits a packet node has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Make {
    /// An AGW server with as few surprises as there can be.
    #[default]
    Plain,
    DireWolf,
    LinBpq,
    XRouter,
    /// Release 0.47, whose ports go by their ids.
    Pdn,
    /// From 0.65: ports go by their place in the list, and a live link cannot be opened again.
    LaterPdn,
}

impl Make {
    pub(crate) fn speaks_rhp(self) -> bool {
        matches!(self, Self::XRouter | Self::Pdn | Self::LaterPdn)
    }

    /// Whom a client's frame is for, and its data, if it puts anything of the client's on air.
    pub(crate) fn on_air(self, frame: &Bytes) -> Option<(String, Bytes)> {
        if self.speaks_rhp() { rhp::on_air(frame) } else { agw::on_air(frame) }
    }
}

/// A packet node's end of one client's connection.
pub(crate) enum Server {
    Agw(AgwServer),
    Rhp(RhpServer),
}

impl Server {
    pub fn new(make: Make) -> Self {
        if make.speaks_rhp() {
            Self::Rhp(RhpServer::default())
        } else {
            Self::Agw(AgwServer::default())
        }
    }

    pub fn take(&mut self, at: At, count: FrameCount, frame: &Bytes) -> Vec<Bytes> {
        match self {
            Self::Agw(server) => server.take(at, count, frame),
            Self::Rhp(server) => server.take(at, frame),
        }
    }

    /// The frame that tells the client what its modem is sending, if it is told.
    pub fn show(&self, air: &Air, station: usize, peer: &str, sent: Airtime) -> Option<Bytes> {
        match self {
            Self::Agw(server) => server.show(air, station, peer, sent),
            Self::Rhp(_) => None,
        }
    }

    pub fn report(&mut self, air: &Air, station: usize, peer: &str, heard: Heard) -> Vec<Bytes> {
        match self {
            Self::Agw(server) => server.report(air, station, peer, heard).into_iter().collect(),
            Self::Rhp(server) => server.report(air, station, peer, heard),
        }
    }
}
