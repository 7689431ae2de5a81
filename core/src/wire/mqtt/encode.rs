//! From packets to a server's bytes.

use alloc::vec;
use alloc::vec::Vec;

use bytes::BufMut;

use super::fields::{put_binary, put_text, put_varint};
use super::properties::{
    ASSIGNED_CLIENT_ID, CONTENT_TYPE, CORRELATION_DATA, MAXIMUM_PACKET_SIZE, MESSAGE_EXPIRY,
    PAYLOAD_FORMAT, REASON_STRING, RECEIVE_MAXIMUM, RESPONSE_TOPIC, SERVER_KEEP_ALIVE,
    SUBSCRIPTION_ID, TOPIC_ALIAS, TOPIC_ALIAS_MAXIMUM, USER_PROPERTY,
};
use super::{Accepted, Handshake, Outbound, OutboundPublish, Qos, Reason, Version};

impl Outbound<'_> {
    /// The packet, with `problem` as its reason string where it can hold one. It is empty if
    /// `version` has no way to say this.
    pub fn encode(&self, version: Version, problem: Option<&str>) -> Vec<u8> {
        match version {
            Version::V5 => self.encode_v5(problem),
            Version::V31 | Version::V311 => self.encode_v3(version),
        }
    }

    fn encode_v5(&self, problem: Option<&str>) -> Vec<u8> {
        let mut properties = PropertyBlock::default();
        properties.put(REASON_STRING, problem, put_text);
        let mut body = Vec::new();
        match *self {
            Self::Accepted(accepted) => {
                body.extend([accepted.session_present.into(), Reason::SUCCESS.0]);
                accepted.properties().append_to(&mut body);
            }
            Self::Refused(reason) => {
                body.extend([0, reason.0]);
                properties.append_to(&mut body);
            }
            Self::Handshake { id, reason, .. } => {
                body.put_u16(id);
                if reason != Reason::SUCCESS {
                    body.push(reason.0);
                    properties.append_to(&mut body);
                }
            }
            Self::Subscribed { id, reasons } | Self::Unsubscribed { id, reasons } => {
                body.put_u16(id);
                properties.append_to(&mut body);
                body.extend(reasons.iter().map(|reason| reason.0));
            }
            Self::Pong => {}
            Self::Disconnect(reason) => {
                body.push(reason.0);
                properties.append_to(&mut body);
            }
        }
        frame(self.first_byte(), &body, 0)
    }

    fn encode_v3(&self, version: Version) -> Vec<u8> {
        let body = match *self {
            Self::Accepted(accepted) => {
                vec![u8::from(accepted.session_present && version == Version::V311), 0]
            }
            Self::Refused(reason) => match v3_return_code(reason) {
                Some(code) => vec![0, code],
                None => return Vec::new(),
            },
            Self::Handshake { id, .. } | Self::Unsubscribed { id, .. } => id.to_be_bytes().into(),
            Self::Subscribed { id, reasons } => {
                let codes = reasons.iter().map(|reason| reason.0.min(0x80));
                id.to_be_bytes().into_iter().chain(codes).collect()
            }
            Self::Pong => Vec::new(),
            Self::Disconnect(_) => return Vec::new(),
        };
        frame(self.first_byte(), &body, 0)
    }

    fn first_byte(&self) -> u8 {
        match *self {
            Self::Accepted(_) | Self::Refused(_) => 0x20,
            Self::Handshake { step: Handshake::Release, .. } => 0x62,
            Self::Handshake { step, .. } => (step as u8) << 4,
            Self::Subscribed { .. } => 0x90,
            Self::Unsubscribed { .. } => 0xB0,
            Self::Pong => 0xD0,
            Self::Disconnect(_) => 0xE0,
        }
    }
}

fn v3_return_code(reason: Reason) -> Option<u8> {
    match reason {
        Reason::UNSUPPORTED_VERSION => Some(1),
        Reason::CLIENT_ID_INVALID => Some(2),
        Reason::SERVER_UNAVAILABLE | Reason::SERVER_BUSY | Reason::QUOTA_EXCEEDED => Some(3),
        Reason::BAD_CREDENTIALS => Some(4),
        Reason::NOT_AUTHORIZED => Some(5),
        _ => None,
    }
}

impl Accepted<'_> {
    /// A feature that is not mentioned is one that the server has in full.
    fn properties(&self) -> PropertyBlock {
        let mut block = PropertyBlock::default();
        block.put(RECEIVE_MAXIMUM, Some(self.receive_maximum), Vec::put_u16);
        block.put(MAXIMUM_PACKET_SIZE, Some(self.max_packet_size), Vec::put_u32);
        block.put(TOPIC_ALIAS_MAXIMUM, Some(self.topic_alias_maximum), Vec::put_u16);
        block.put(SERVER_KEEP_ALIVE, self.keep_alive, Vec::put_u16);
        block.put(ASSIGNED_CLIENT_ID, self.assigned_id, put_text);
        block
    }
}

impl OutboundPublish<'_> {
    /// Everything before the payload, so that a large one need not be copied.
    pub fn encode_head(&self, version: Version) -> Vec<u8> {
        let mut body = Vec::new();
        put_text(&mut body, self.topic);
        if self.qos != Qos::AtMostOnce {
            body.put_u16(self.id);
        }
        if version == Version::V5 {
            self.property_block().append_to(&mut body);
        }
        let flags = u8::from(self.duplicate) << 3 | (self.qos as u8) << 1 | u8::from(self.retain);
        frame(0x30 | flags, &body, self.payload.len())
    }

    fn property_block(&self) -> PropertyBlock {
        let message = self.properties;
        let mut block = PropertyBlock::default();
        block.put(PAYLOAD_FORMAT, message.payload_is_text.map(u8::from), Vec::put_u8);
        block.put(MESSAGE_EXPIRY, self.expiry, Vec::put_u32);
        block.put(TOPIC_ALIAS, self.alias, Vec::put_u16);
        block.put(RESPONSE_TOPIC, message.response_topic.as_deref(), put_text);
        block.put(CORRELATION_DATA, message.correlation_data.as_deref(), put_binary);
        block.put(CONTENT_TYPE, message.content_type.as_deref(), put_text);
        block.put(SUBSCRIPTION_ID, self.subscription_ids.iter().map(|&id| id as usize), put_varint);
        block.put(USER_PROPERTY, &message.user, |out, (name, value)| {
            put_text(out, name);
            put_text(out, value);
        });
        block
    }
}

#[cfg(any(test, feature = "fuzzing"))]
impl super::Publish {
    /// The whole packet, to be read back.
    pub fn written(&self, subscription_ids: &[u32], version: Version) -> Vec<u8> {
        let Self { topic, alias, qos, id, duplicate, retain, properties, payload } = self;
        let packet = OutboundPublish {
            topic,
            alias: *alias,
            qos: *qos,
            id: *id,
            duplicate: *duplicate,
            retain: *retain,
            expiry: properties.lifetime,
            subscription_ids,
            properties,
            payload,
        };
        [packet.encode_head(version).as_slice(), payload].concat()
    }
}

fn frame(first: u8, body: &[u8], bytes_to_follow: usize) -> Vec<u8> {
    let mut out = Vec::with_capacity(5 + body.len());
    out.push(first);
    put_varint(&mut out, body.len().saturating_add(bytes_to_follow));
    out.extend_from_slice(body);
    out
}

#[derive(Default)]
struct PropertyBlock(Vec<u8>);

impl PropertyBlock {
    fn put<T>(&mut self, id: u8, values: impl IntoIterator<Item = T>, put: fn(&mut Vec<u8>, T)) {
        for value in values {
            self.0.push(id);
            put(&mut self.0, value);
        }
    }

    fn append_to(&self, out: &mut Vec<u8>) {
        put_varint(out, self.0.len());
        out.extend_from_slice(&self.0);
    }
}
