//! The ways to carry a message to a neighbour.

pub(crate) mod session;
pub(crate) mod udp;

pub(crate) use udp::{Accepts, OnAirDatagram, Purpose, Udp, UdpOutput, UdpTicket};
