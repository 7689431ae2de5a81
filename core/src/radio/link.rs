//! What every driver keeps of one call or link, from the dial to the end of its cool-down.

use alloc::vec::Vec;

use bytes::{Bytes, BytesMut};

use super::estimate::Estimate;
use super::pacer::Pacer;
use super::uplink::Uplink;
use super::{Dial, LinkEnd, LinkId, OnAirFrame, RadioNews};
use crate::api::PortName;
use crate::model::{Callsign, Instant, earliest};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// Dialled, but the call has not been written.
    Queued,
    Calling {
        until: Instant,
    },
    Up,
    /// Hung up by the node, with its last bytes still to go.
    Draining {
        until: Instant,
    },
    /// A call that we gave up, and that the modem may still be repeating.
    Abandoned {
        until: Instant,
    },
    /// The packet node has yet to confirm our hang-up.
    HangingUp {
        until: Instant,
    },
    /// Over, but late news of it could be taken for a new call's.
    Cooling {
        until: Instant,
    },
    Gone,
}

impl Phase {
    pub fn is_dialling(self) -> bool {
        matches!(self, Self::Queued | Self::Calling { .. })
    }

    pub fn is_connected(self) -> bool {
        matches!(self, Self::Up | Self::Draining { .. })
    }

    pub fn is_abandoned(self) -> bool {
        matches!(self, Self::Abandoned { .. })
    }

    /// The node has neither hung up nor been told of an end.
    pub fn is_known_to_node(self) -> bool {
        self.is_dialling() || self == Self::Up
    }
}

/// The stations that a link joins, and the way between them.
#[derive(Clone, Debug)]
pub(super) struct Ends {
    pub port: PortName,
    pub us: Callsign,
    pub peer: Callsign,
    /// Nearest first. For a call to us, only as far as the packet node shows them.
    pub digipeaters: Vec<Callsign>,
}

impl Ends {
    /// How many times each frame is transmitted on its way.
    pub fn hops(&self) -> u32 {
        self.digipeaters.len() as u32 + 1
    }
}

impl From<&Dial> for Ends {
    fn from(dial: &Dial) -> Self {
        let Dial { port, from, to, digipeaters } = dial.clone();
        Self { port: port.port, us: from, peer: to, digipeaters }
    }
}

/// `Own` is what only one driver needs.
pub(super) struct Link<Own> {
    pub id: LinkId,
    pub ends: Ends,
    pub phase: Phase,
    pub pacer: Pacer,
    pub unsent: BytesMut,
    /// The longest write.
    pub frame_bytes: usize,
    pub estimate: Estimate,
    pub own: Own,
}

impl<Own> Link<Own> {
    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn joins(&self, us: &Callsign, peer: &Callsign) -> bool {
        self.ends.peer == *peer && self.ends.us == *us
    }

    pub fn report_up(&mut self, now: Instant, dialled: bool, uplink: &mut Uplink) {
        self.phase = Phase::Up;
        let (link, peer, port) = (self.id, self.ends.peer.clone(), uplink.port(self.ends.port));
        uplink.tell(RadioNews::LinkUp { link, peer, port, dialled });
        self.count_connection(now, dialled, uplink);
    }

    /// Tells the node, unless it has hung up or been told.
    pub fn report_down(&self, why: LinkEnd, uplink: &mut Uplink) {
        if self.phase.is_known_to_node() {
            uplink.tell(RadioNews::LinkDown(self.id, why));
        }
    }

    pub fn report_data(&mut self, now: Instant, data: Bytes, uplink: &mut Uplink) {
        self.count_arrival(now, data.len(), uplink);
        if self.phase == Phase::Up && !data.is_empty() {
            uplink.tell(RadioNews::LinkData(self.id, data));
        }
    }

    /// `bytes` tell the packet node to call, if `payload_len` is 0, or else to send data.
    pub fn on_air(
        &mut self,
        now: Instant,
        bytes: Bytes,
        payload_len: usize,
        uplink: &mut Uplink,
    ) -> OnAirFrame {
        match payload_len {
            0 => self.count_call(now),
            _ => self.count_write(now, payload_len, uplink),
        }
        uplink.on_air(self.ends.port, Some(self.id), bytes, payload_len)
    }

    pub fn phase_ends(&self) -> Option<Instant> {
        match self.phase {
            Phase::Queued | Phase::Up | Phase::Gone => None,
            Phase::Draining { until } => {
                earliest([Some(until), self.pacer.drained_at().filter(|_| !self.has_unsent())])
            }
            Phase::Calling { until }
            | Phase::Abandoned { until }
            | Phase::HangingUp { until }
            | Phase::Cooling { until } => Some(until),
        }
    }
}
