//! The ways to reach another station.

mod agw;
mod backoff;
mod radio;
mod udp;

pub(crate) use agw::Agw;
pub(crate) use radio::{DialError, LinkEnd, LinkId, OnAirFrame, RadioOutput};
pub(crate) use udp::{Appetite, OnAirDatagram, Purpose, Udp, UdpOutput, UdpTicket};
