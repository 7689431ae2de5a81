//! Drivers for the packet nodes and modems that put our frames on the air.

mod agw;
mod enquiry;
mod interface;
mod links;
mod pacer;
mod packet_node;
mod rhp;
mod uplink;

pub use enquiry::{Enquiry, NotAPacketNode};
pub(crate) use interface::{DialError, LinkEnd, LinkId, OnAirFrame, RadioOutput};
pub(crate) use packet_node::Radio;
