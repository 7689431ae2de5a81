//! An envelope, written as what differs from the one before.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;

use super::fields::{id, number, put_id, put_number, put_step, put_text, step, text};
use crate::model::{Envelope, Part, StreamPosition};
use crate::wire::session::{Rules, extra_tokens};

const APP: u8 = 0x01;
const STATION: u8 = 0x02;
const ORIGIN: u8 = 0x04;
const EXTRAS: u8 = 0x08;
const TTL: u8 = 0x10;
const PART: u8 = 0x20;
const STREAM: u8 = 0x40;
/// Set in a header's first byte, beside the flags above.
pub(super) const HEADER_BIT: u8 = 0x80;

/// The last value of each field, in one direction.
#[derive(Clone, Debug, Default)]
pub(super) struct Last {
    /// With its `@`.
    app: String,
    station: String,
    origin: String,
    extras: String,
    ttl: Option<u32>,
    salt: i64,
    part: Option<Part>,
    stream: Option<StreamPosition>,
}

impl Last {
    /// Most mail goes from the one station to the other.
    pub fn new(sender: &Rules, receiver: &Rules) -> Self {
        Self {
            station: receiver.node_text().into(),
            origin: sender.node_text().into(),
            ..Self::default()
        }
    }

    pub fn put(&mut self, out: &mut Vec<u8>, envelope: &Envelope) {
        let (mut flags, mut fields) = (HEADER_BIT, Vec::new());
        let destination = envelope.destination.as_str();
        let (app, station) = destination.split_at(destination.rfind('@').map_or(0, |at| at + 1));
        let extras = extra_tokens(envelope).collect::<Vec<_>>().join(" ");
        let texts = [app, station, envelope.origin.as_deref().unwrap_or(""), &extras];
        for ((flag, last), text) in self.texts().into_iter().zip(texts) {
            if last != text {
                flags |= flag;
                put_text(&mut fields, text);
                *last = text.into();
            }
        }
        if envelope.ttl != self.ttl {
            flags |= TTL;
            put_step(&mut fields, self.ttl.unwrap_or(0).into(), envelope.ttl.map(Into::into));
            self.ttl = envelope.ttl;
        }
        if let Some(part) = envelope.part {
            flags |= PART;
            self.put_part(&mut fields, part);
        }
        if let Some(position) = &envelope.stream {
            flags |= STREAM;
            self.put_stream(&mut fields, position);
        }
        put_step(&mut fields, self.salt, envelope.salt);
        self.salt = envelope.salt.unwrap_or(self.salt);
        out.push(flags);
        out.append(&mut fields);
    }

    /// The texts are as they came, and may not be fit for a line.
    pub fn read(&mut self, flags: u8, input: &mut Bytes) -> Option<Envelope> {
        for (_, last) in self.texts().into_iter().filter(|(flag, _)| flags & flag != 0) {
            *last = text(input)?;
        }
        if flags & TTL != 0 {
            let ttl = step(input, self.ttl.unwrap_or(0).into())?;
            self.ttl = ttl.map(u32::try_from).transpose().ok()?;
        }
        let part = if flags & PART != 0 { Some(self.read_part(input)?) } else { None };
        let stream = if flags & STREAM != 0 { Some(self.read_stream(input)?) } else { None };
        let salt = step(input, self.salt)?;
        self.salt = salt.unwrap_or(self.salt);
        let pairs = self.extras.split(' ').filter_map(|token| token.split_once('='));
        Some(Envelope {
            destination: format!("{}{}", self.app, self.station),
            salt,
            ttl: self.ttl,
            origin: Some(self.origin.clone()).filter(|origin| !origin.is_empty()),
            part,
            stream,
            headers: pairs.map(|(key, value)| (key.into(), value.into())).collect(),
        })
    }

    fn texts(&mut self) -> [(u8, &mut String); 4] {
        [
            (APP, &mut self.app),
            (STATION, &mut self.station),
            (ORIGIN, &mut self.origin),
            (EXTRAS, &mut self.extras),
        ]
    }

    fn next_part(&self) -> Option<Part> {
        self.part.map(|last| Part { index: last.index.wrapping_add(1), ..last })
    }

    fn put_part(&mut self, out: &mut Vec<u8>, part: Part) {
        let follows = self.next_part() == Some(part);
        out.push((!follows).into());
        if !follows {
            put_id(out, part.master);
            put_number(out, part.index);
            put_number(out, part.total);
        }
        self.part = Some(part);
    }

    fn read_part(&mut self, input: &mut Bytes) -> Option<Part> {
        self.part = match number(input)? {
            0_u8 => self.next_part(),
            1 => Some(Part { master: id(input)?, index: number(input)?, total: number(input)? }),
            _ => None,
        };
        self.part
    }

    fn next_in_stream(&self) -> Option<StreamPosition> {
        let last = self.stream.clone()?;
        Some(StreamPosition { number: last.number.wrapping_add(1), ..last })
    }

    fn put_stream(&mut self, out: &mut Vec<u8>, position: &StreamPosition) {
        if self.next_in_stream().as_ref() == Some(position) {
            out.push(0);
        } else if self.stream.as_ref() == Some(position) {
            // The parts of one message share a number.
            out.push(2);
        } else {
            out.push(1);
            put_text(out, &position.id);
            put_number(out, position.number);
            put_number(out, position.gap_timeout);
        }
        self.stream = Some(position.clone());
    }

    fn read_stream(&mut self, input: &mut Bytes) -> Option<StreamPosition> {
        self.stream = match number(input)? {
            0_u8 => self.next_in_stream(),
            1 => Some(StreamPosition {
                id: text(input)?,
                number: number(input)?,
                gap_timeout: number(input)?,
            }),
            2 => self.stream.take(),
            _ => None,
        };
        self.stream.clone()
    }
}
