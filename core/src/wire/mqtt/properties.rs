//! MQTT 5 properties: which packet may hold which, and their values.

use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;
use nom::Parser;
use nom::multi::length_data;
use nom::number::complete::{be_u8, be_u16, be_u32};

use super::fields::{Parsed, binary, require, text, varint};
use super::{Error, Version, topic};

/// An empty one is 5 bytes on the wire and ten times that in memory.
const MAX_USER_PROPERTIES: usize = 1024;

pub(super) const PAYLOAD_FORMAT: u8 = 0x01;
pub(super) const MESSAGE_EXPIRY: u8 = 0x02;
pub(super) const CONTENT_TYPE: u8 = 0x03;
pub(super) const RESPONSE_TOPIC: u8 = 0x08;
pub(super) const CORRELATION_DATA: u8 = 0x09;
pub(super) const SUBSCRIPTION_ID: u8 = 0x0B;
const SESSION_EXPIRY: u8 = 0x11;
pub(super) const ASSIGNED_CLIENT_ID: u8 = 0x12;
pub(super) const SERVER_KEEP_ALIVE: u8 = 0x13;
const AUTHENTICATION_METHOD: u8 = 0x15;
const AUTHENTICATION_DATA: u8 = 0x16;
const REQUEST_PROBLEM_INFORMATION: u8 = 0x17;
const WILL_DELAY: u8 = 0x18;
const REQUEST_RESPONSE_INFORMATION: u8 = 0x19;
const SERVER_REFERENCE: u8 = 0x1C;
pub(super) const REASON_STRING: u8 = 0x1F;
pub(super) const RECEIVE_MAXIMUM: u8 = 0x21;
pub(super) const TOPIC_ALIAS_MAXIMUM: u8 = 0x22;
pub(super) const TOPIC_ALIAS: u8 = 0x23;
pub(super) const USER_PROPERTY: u8 = 0x26;
pub(super) const MAXIMUM_PACKET_SIZE: u8 = 0x27;

// User properties are allowed everywhere, and so are in none of these lists.
pub(super) const IN_CONNECT: &[u8] = &[
    SESSION_EXPIRY,
    AUTHENTICATION_METHOD,
    AUTHENTICATION_DATA,
    REQUEST_PROBLEM_INFORMATION,
    REQUEST_RESPONSE_INFORMATION,
    RECEIVE_MAXIMUM,
    TOPIC_ALIAS_MAXIMUM,
    MAXIMUM_PACKET_SIZE,
];
pub(super) const IN_WILL: &[u8] =
    &[PAYLOAD_FORMAT, MESSAGE_EXPIRY, CONTENT_TYPE, RESPONSE_TOPIC, CORRELATION_DATA, WILL_DELAY];
pub(super) const IN_PUBLISH: &[u8] =
    &[PAYLOAD_FORMAT, MESSAGE_EXPIRY, CONTENT_TYPE, RESPONSE_TOPIC, CORRELATION_DATA, TOPIC_ALIAS];
pub(super) const IN_HANDSHAKE: &[u8] = &[REASON_STRING];
pub(super) const IN_SUBSCRIBE: &[u8] = &[SUBSCRIPTION_ID];
pub(super) const IN_UNSUBSCRIBE: &[u8] = &[];
pub(super) const IN_DISCONNECT: &[u8] = &[SESSION_EXPIRY, REASON_STRING, SERVER_REFERENCE];

/// The properties that travel with a message from publisher to subscriber.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct MessageProperties {
    pub payload_is_text: Option<bool>,
    /// Seconds.
    pub lifetime: Option<u32>,
    pub content_type: Option<String>,
    pub response_topic: Option<String>,
    pub correlation_data: Option<Bytes>,
    pub user: Vec<(String, String)>,
}

/// Every property that a client may send and a server has a use for.
#[derive(Debug, Default)]
pub(super) struct Properties {
    pub message: MessageProperties,
    pub subscription_id: Option<u32>,
    pub session_expiry: Option<u32>,
    pub authentication_method: Option<String>,
    pub authentication_data: Option<Bytes>,
    pub wants_problem_text: Option<bool>,
    pub will_delay: Option<u32>,
    pub receive_maximum: Option<u16>,
    pub topic_alias_maximum: Option<u16>,
    pub topic_alias: Option<u16>,
    pub max_packet_size: Option<u32>,
}

impl Properties {
    pub fn parse<'a>(input: &'a [u8], version: Version, allowed: &[u8]) -> Parsed<'a, Self> {
        let mut properties = Self::default();
        if version != Version::V5 {
            return Ok((input, properties));
        }
        let (rest, mut block) = length_data(varint).parse(input)?;
        let mut seen = 0_u64;
        while let Some((&id, value)) = block.split_first() {
            if id != USER_PROPERTY {
                require(allowed.contains(&id), Error::Malformed("a property is out of place"))?;
                require(seen & (1 << id) == 0, Error::Protocol("a property is repeated"))?;
                seen |= 1 << id;
            }
            (block, ()) = properties.read(id, value)?;
        }
        properties.check()?;
        Ok((rest, properties))
    }

    fn read<'a>(&mut self, id: u8, input: &'a [u8]) -> Parsed<'a, ()> {
        let message = &mut self.message;
        match id {
            PAYLOAD_FORMAT => set(&mut message.payload_is_text, flag(input)),
            MESSAGE_EXPIRY => set(&mut message.lifetime, be_u32(input)),
            CONTENT_TYPE => set(&mut message.content_type, text(input)),
            RESPONSE_TOPIC => set(&mut message.response_topic, text(input)),
            CORRELATION_DATA => set(&mut message.correlation_data, binary(input)),
            SUBSCRIPTION_ID => set(&mut self.subscription_id, varint(input)),
            SESSION_EXPIRY => set(&mut self.session_expiry, be_u32(input)),
            AUTHENTICATION_METHOD => set(&mut self.authentication_method, text(input)),
            AUTHENTICATION_DATA => set(&mut self.authentication_data, binary(input)),
            REQUEST_PROBLEM_INFORMATION => set(&mut self.wants_problem_text, flag(input)),
            WILL_DELAY => set(&mut self.will_delay, be_u32(input)),
            RECEIVE_MAXIMUM => set(&mut self.receive_maximum, be_u16(input)),
            TOPIC_ALIAS_MAXIMUM => set(&mut self.topic_alias_maximum, be_u16(input)),
            TOPIC_ALIAS => set(&mut self.topic_alias, be_u16(input)),
            MAXIMUM_PACKET_SIZE => set(&mut self.max_packet_size, be_u32(input)),
            REQUEST_RESPONSE_INFORMATION => flag.map(drop).parse(input),
            REASON_STRING | SERVER_REFERENCE => text.map(drop).parse(input),
            USER_PROPERTY => {
                let limit = MAX_USER_PROPERTIES;
                let too_many = Error::TooMany { what: "user properties", limit };
                require(message.user.len() < limit, too_many)?;
                (text, text).map(|pair| message.user.push(pair)).parse(input)
            }
            _ => Err(Error::Malformed("a property is unknown").into()),
        }
    }

    fn check(&self) -> Result<(), Error> {
        require(self.subscription_id != Some(0), Error::Protocol("the subscription id is 0"))?;
        require(self.receive_maximum != Some(0), Error::Protocol("Receive Maximum is 0"))?;
        require(self.max_packet_size != Some(0), Error::Protocol("Maximum Packet Size is 0"))?;
        require(
            self.authentication_data.is_none() || self.authentication_method.is_some(),
            Error::Protocol("there is authentication data but no method"),
        )?;
        require(
            self.message.response_topic.as_deref().is_none_or(topic::is_name),
            Error::Protocol("the response topic is not a topic name"),
        )
    }
}

fn set<'a, T>(field: &mut Option<T>, parsed: Parsed<'a, T>) -> Parsed<'a, ()> {
    let (rest, value) = parsed?;
    *field = Some(value);
    Ok((rest, ()))
}

fn flag(input: &[u8]) -> Parsed<'_, bool> {
    let (rest, byte) = be_u8(input)?;
    require(byte <= 1, Error::Protocol("a yes-or-no property is neither 0 nor 1"))?;
    Ok((rest, byte == 1))
}
