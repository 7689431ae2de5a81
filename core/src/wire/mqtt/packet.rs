//! Packets as values. What MQTT 3 cannot say takes the default that MQTT 5 gives it.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;

use super::MessageProperties;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Version {
    V31,
    V311,
    V5,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(clippy::enum_variant_names, reason = "these are the standard's names")]
pub(crate) enum Qos {
    AtMostOnce = 0,
    AtLeastOnce = 1,
    ExactlyOnce = 2,
}

/// An MQTT 5 reason code. The encoder finds the nearest thing for MQTT 3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reason(pub u8);

impl Reason {
    pub const SUCCESS: Self = Self(0x00);
    pub const NO_SUBSCRIPTION_EXISTED: Self = Self(0x11);
    pub const MALFORMED_PACKET: Self = Self(0x81);
    pub const PROTOCOL_ERROR: Self = Self(0x82);
    pub const IMPLEMENTATION_SPECIFIC: Self = Self(0x83);
    pub const UNSUPPORTED_VERSION: Self = Self(0x84);
    pub const CLIENT_ID_INVALID: Self = Self(0x85);
    pub const BAD_CREDENTIALS: Self = Self(0x86);
    pub const NOT_AUTHORIZED: Self = Self(0x87);
    pub const SERVER_UNAVAILABLE: Self = Self(0x88);
    pub const SERVER_BUSY: Self = Self(0x89);
    pub const SHUTTING_DOWN: Self = Self(0x8B);
    pub const BAD_AUTHENTICATION_METHOD: Self = Self(0x8C);
    pub const KEEP_ALIVE_TIMEOUT: Self = Self(0x8D);
    pub const SESSION_TAKEN_OVER: Self = Self(0x8E);
    pub const TOPIC_FILTER_INVALID: Self = Self(0x8F);
    pub const TOPIC_NAME_INVALID: Self = Self(0x90);
    pub const PACKET_ID_NOT_FOUND: Self = Self(0x92);
    pub const RECEIVE_MAXIMUM_EXCEEDED: Self = Self(0x93);
    pub const TOPIC_ALIAS_INVALID: Self = Self(0x94);
    pub const PACKET_TOO_LARGE: Self = Self(0x95);
    pub const QUOTA_EXCEEDED: Self = Self(0x97);
    pub const SHARED_NOT_SUPPORTED: Self = Self(0x9E);

    pub fn granted(qos: Qos) -> Self {
        Self(qos as u8)
    }

    pub fn is_failure(self) -> bool {
        self.0 >= 0x80
    }
}

/// The four packets that carry a QoS 1 or 2 exchange on, by packet type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Handshake {
    Ack = 4,
    Received = 5,
    Release = 6,
    Complete = 7,
}

/// What a client sends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Inbound {
    Connect(Box<Connect>),
    Publish(Publish),
    Handshake { step: Handshake, id: u16, reason: Reason },
    Subscribe { id: u16, subscription_id: Option<u32>, filters: Vec<Filter> },
    Unsubscribe { id: u16, filters: Vec<String> },
    Ping,
    Disconnect { reason: Reason, session_expiry: Option<u32> },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Connect {
    pub version: Version,
    /// Mosquitto's mark on an MQTT 3 bridge, which must not be sent its own messages.
    pub bridge: bool,
    pub client_id: String,
    pub clean_start: bool,
    /// Seconds; 0 is off.
    pub keep_alive: u16,
    /// Seconds; `u32::MAX` is for ever.
    pub session_expiry: u32,
    pub receive_maximum: u16,
    pub max_packet_size: Option<u32>,
    pub topic_alias_maximum: u16,
    pub wants_problem_text: bool,
    pub authentication_method: Option<String>,
    pub will: Option<Will>,
    pub username: Option<String>,
    pub password: Option<Bytes>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Will {
    /// Seconds.
    pub delay: u32,
    pub publish: Publish,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Publish {
    /// Empty only with an alias.
    pub topic: String,
    pub alias: Option<u16>,
    pub qos: Qos,
    /// 0 at QoS 0 and in a will.
    pub id: u16,
    /// The client says that it has sent this before.
    pub duplicate: bool,
    pub retain: bool,
    pub properties: MessageProperties,
    pub payload: Bytes,
}

/// One entry of a SUBSCRIBE.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Filter {
    pub text: String,
    pub qos: Qos,
    pub no_local: bool,
    pub retain_as_published: bool,
    pub retain_handling: RetainHandling,
}

/// When subscribing brings the retained messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RetainHandling {
    Always,
    IfNew,
    Never,
}

/// What a server sends, apart from [`OutboundPublish`].
#[derive(Clone, Copy, Debug)]
pub(crate) enum Outbound<'a> {
    Accepted(Accepted<'a>),
    Refused(Reason),
    Handshake { step: Handshake, id: u16, reason: Reason },
    Subscribed { id: u16, reasons: &'a [Reason] },
    Unsubscribed { id: u16, reasons: &'a [Reason] },
    Pong,
    Disconnect(Reason),
}

/// A successful CONNACK.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accepted<'a> {
    pub session_present: bool,
    pub assigned_id: Option<&'a str>,
    pub keep_alive: Option<u16>,
    pub receive_maximum: u16,
    pub max_packet_size: u32,
    pub topic_alias_maximum: u16,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct OutboundPublish<'a> {
    pub topic: &'a str,
    pub alias: Option<u16>,
    pub qos: Qos,
    /// Not sent at QoS 0.
    pub id: u16,
    pub duplicate: bool,
    pub retain: bool,
    /// Seconds left, sent in place of the lifetime in `properties`.
    pub expiry: Option<u32>,
    pub subscription_ids: &'a [u32],
    pub properties: &'a MessageProperties,
    pub payload: &'a Bytes,
}
