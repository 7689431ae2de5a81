//! The ways to reach another station: links through a packet node, and datagrams.

mod agw;
mod radio;
mod udp;

pub(crate) use agw::Agw;
pub(crate) use radio::{DialError, LinkEnd, LinkId, RadioOutput};
pub(crate) use udp::{Appetite, OnAirDatagram, Purpose, Udp, UdpOutput, UdpTicket};
