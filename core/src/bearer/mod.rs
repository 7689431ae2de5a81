//! The ways to reach another station.

mod agw;
mod backoff;
mod enquiry;
mod links;
mod pacer;
mod packet_node;
mod radio;
mod rhp;
pub(crate) mod udp;
mod uplink;

pub use enquiry::{Enquiry, NotAPacketNode};
pub(crate) use packet_node::Radio;
pub(crate) use radio::{DialError, LinkEnd, LinkId, OnAirFrame, RadioOutput};
pub(crate) use udp::{Appetite, OnAirDatagram, Purpose, Udp, UdpOutput, UdpTicket};
