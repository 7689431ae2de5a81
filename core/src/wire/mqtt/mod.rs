//! MQTT 5, 3.1.1 and 3.1, as a server reads and writes them.

mod decode;
mod encode;
mod error;
mod fields;
mod packet;
mod properties;
#[cfg(test)]
mod tests;
pub(crate) mod topic;

pub(crate) use decode::{
    connect_version, decode, frame_length, peek_publish, starts_connect, starts_publish,
    starts_resent_publish,
};
pub(crate) use error::Error;
pub(crate) use packet::{
    Accepted, Connect, Filter, Handshake, Inbound, Outbound, OutboundPublish, Publish, Qos, Reason,
    RetainHandling, Version, Will,
};
pub(crate) use properties::MessageProperties;

/// The longest packet that the protocol can frame.
pub(crate) const MAX_PACKET_BYTES: usize = 5 + 0x0FFF_FFFF;
