//! Drivers for the packet nodes and modems that put our frames on the air.
//!
//! [`Radios`] holds the station's radios. Each is an `ActiveRadio`, which does what is the same
//! for all, and a `Driver`, which speaks one protocol. A new kind of radio is a folder that
//! implements `Driver`, and a line in `driver_for`.

mod account;
mod active;
mod agw;
mod driver;
mod enquiry;
mod estimate;
mod interface;
mod link;
mod links;
mod pacer;
mod radios;
mod rhp;
mod timing;
mod uplink;

use alloc::boxed::Box;
use alloc::string::String;

use self::driver::{Driver, Setup};
use crate::api::PacketNode;

pub use enquiry::{Enquiry, NotAPacketNode};
pub(crate) use interface::{Dial, DialError, LinkEnd, LinkId, OnAirFrame, RadioNews, RadioOutput};
pub(crate) use radios::Radios;
pub(crate) use timing::Timing;

fn driver_for(packet_node: PacketNode, setup: Setup) -> Box<dyn Driver> {
    match packet_node {
        PacketNode::Agw { host, port } => Box::new(agw::Agw::new(setup, host, port)),
        PacketNode::Rhp { host, port, user, password } => {
            Box::new(rhp::Rhp::new(setup, host, port, user.map(|user| (user, password))))
        }
    }
}

/// A packet node's own words, as one short line.
fn printable(text: &[u8]) -> String {
    let shown = |byte: &u8| if byte.is_ascii_graphic() { char::from(*byte) } else { ' ' };
    text.iter().take(100).map(shown).collect::<String>().trim().into()
}
