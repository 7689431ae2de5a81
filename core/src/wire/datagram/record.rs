//! A whole message as one binary record.

use alloc::string::String;
use alloc::vec::Vec;

use bytes::{BufMut, Bytes};
use nom::combinator::{cond, map_opt};
use nom::multi::{length_count, length_data};
use nom::number::complete::{le_i32, le_i64, le_u16, le_u32, u8 as byte};
use nom::{IResult, Parser};

use super::packet::{id, put_id};
use crate::model::{Envelope, Message, MessageId, Part, StreamPosition};

const VERSION: u8 = 7;
/// After the payload, where existing nodes do not look: the sender acknowledges, and wants to be.
const ACKNOWLEDGES: &[u8] = b"AK1";

const SALT: u16 = 1 << 0;
const TTL: u16 = 1 << 1;
const HEADERS: u16 = 1 << 2;
const ORIGIN: u16 = 1 << 3;
const LINK_SOURCE: u16 = 1 << 4;
const FLOOD: u16 = 1 << 5;
const SOURCE_ROUTE: u16 = 1 << 6;
const TRAVERSED: u16 = 1 << 7;
const PART: u16 = 1 << 8;
const STREAM: u16 = 1 << 9;

/// The routing fields that only datagrams have. An empty list differs from none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct RouteFields {
    pub flood_hops: Option<u8>,
    pub source_route: Option<Vec<String>>,
    pub traversed: Option<Vec<String>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    pub message: Message,
    pub link_source: Option<String>,
    pub route: RouteFields,
    pub sender_acknowledges: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum RecordError {
    #[error("its version is not 7")]
    Version,
    #[error("it is cut short, or a field is not text")]
    Malformed,
    #[error("its {0} is not valid")]
    Invalid(&'static str),
    #[error("its payload does not match its id")]
    Hash,
}

impl Record {
    pub fn parse(bytes: &Bytes) -> Result<Self, RecordError> {
        let Some((&VERSION, fields)) = bytes.split_first() else {
            return Err(RecordError::Version);
        };
        let (_, record) = Self::fields(bytes, fields).map_err(|_| RecordError::Malformed)?;
        let Message { id, envelope, payload } = &record.message;
        let checks = [
            ("destination", Envelope::is_word(&envelope.destination)),
            ("originator", envelope.origin.as_deref().is_none_or(Envelope::is_word)),
            (
                "stream id",
                envelope.stream.as_ref().is_none_or(|stream| Envelope::is_word(&stream.id)),
            ),
            (
                "part number",
                envelope
                    .part
                    .is_none_or(|part| part.total >= 2 && (1..=part.total).contains(&part.index)),
            ),
            ("ttl", envelope.ttl != Some(0)),
        ];
        if let Some((field, _)) = checks.into_iter().find(|(_, valid)| !valid) {
            return Err(RecordError::Invalid(field));
        }
        if MessageId::of(envelope.salt, payload) == *id {
            Ok(record)
        } else {
            Err(RecordError::Hash)
        }
    }

    fn fields<'a>(whole: &Bytes, input: &'a [u8]) -> IResult<&'a [u8], Self> {
        let (input, flags) = le_u16(input)?;
        let has = |flag| flags & flag != 0;
        let ttl = le_i32.map(|ttl| u32::try_from(ttl).unwrap_or(0));
        let part = (id, le_u16, le_u16).map(|(master, index, total)| Part {
            master,
            index: index.into(),
            total: total.into(),
        });
        let stream = (text8, le_u32, le_u32).map(|(id, number, gap_timeout)| StreamPosition {
            id,
            number,
            gap_timeout,
        });

        let (input, (id, salt, ttl, destination)) =
            (id, cond(has(SALT), le_i64), cond(has(TTL), ttl), text16).parse(input)?;
        let (input, (origin, link_source)) =
            (cond(has(ORIGIN), text16), cond(has(LINK_SOURCE), text16)).parse(input)?;
        let (input, (flood_hops, source_route, traversed)) =
            (cond(has(FLOOD), byte), cond(has(SOURCE_ROUTE), list), cond(has(TRAVERSED), list))
                .parse(input)?;
        let (input, (part, stream)) =
            (cond(has(PART), part), cond(has(STREAM), stream)).parse(input)?;
        let (input, headers) =
            cond(has(HEADERS), length_count(le_u16, (text16, text16))).parse(input)?;
        let (trailer, payload) = length_data(le_u32).parse(input)?;

        let origin = origin.filter(|origin| !origin.is_empty());
        let envelope = Envelope {
            destination,
            salt,
            ttl,
            origin,
            part,
            stream,
            headers: headers.unwrap_or_default(),
        };
        let message = Message { id, envelope, payload: whole.slice_ref(payload) };
        let route = RouteFields { flood_hops, source_route, traversed };
        Ok((
            trailer,
            Self {
                message,
                link_source,
                route,
                sender_acknowledges: trailer.starts_with(ACKNOWLEDGES),
            },
        ))
    }

    /// `None` if a field is too large for its place.
    pub fn encode(&self) -> Option<Bytes> {
        let Self { message: Message { id, envelope, payload }, link_source, route, .. } = self;
        let flags = [
            (SALT, envelope.salt.is_some()),
            (TTL, envelope.ttl.is_some()),
            (HEADERS, !envelope.headers.is_empty()),
            (ORIGIN, envelope.origin.is_some()),
            (LINK_SOURCE, link_source.is_some()),
            (FLOOD, route.flood_hops.is_some()),
            (SOURCE_ROUTE, route.source_route.is_some()),
            (TRAVERSED, route.traversed.is_some()),
            (PART, envelope.part.is_some()),
            (STREAM, envelope.stream.is_some()),
        ];
        let mut out = Vec::with_capacity(payload.len() + 128);
        out.put_u8(VERSION);
        out.put_u16_le(flags.into_iter().filter_map(|(flag, set)| set.then_some(flag)).sum());
        put_id(&mut out, *id);
        out.extend(envelope.salt.into_iter().flat_map(i64::to_le_bytes));
        out.extend(envelope.ttl.into_iter().flat_map(u32::to_le_bytes));
        for text in [Some(&envelope.destination), envelope.origin.as_ref(), link_source.as_ref()]
            .into_iter()
            .flatten()
        {
            put_text16(&mut out, text)?;
        }
        out.extend(route.flood_hops);
        for list in [&route.source_route, &route.traversed].into_iter().flatten() {
            out.put_u8(list.len().try_into().ok()?);
            list.iter().try_for_each(|call| put_text8(&mut out, call))?;
        }
        if let Some(Part { master, index, total }) = envelope.part {
            put_id(&mut out, master);
            out.put_u16_le(index.try_into().ok()?);
            out.put_u16_le(total.try_into().ok()?);
        }
        if let Some(stream) = &envelope.stream {
            put_text8(&mut out, &stream.id)?;
            out.put_u32_le(stream.number);
            out.put_u32_le(stream.gap_timeout);
        }
        if !envelope.headers.is_empty() {
            out.put_u16_le(envelope.headers.len().try_into().ok()?);
            envelope
                .headers
                .iter()
                .flat_map(|(key, value)| [key, value])
                .try_for_each(|text| put_text16(&mut out, text))?;
        }
        out.put_u32_le(payload.len().try_into().ok()?);
        out.put_slice(payload);
        if self.sender_acknowledges {
            out.put_slice(ACKNOWLEDGES);
        }
        Some(out.into())
    }
}

fn utf8(bytes: &[u8]) -> Option<String> {
    str::from_utf8(bytes).ok().map(String::from)
}

pub(super) fn text8(input: &[u8]) -> IResult<&[u8], String> {
    map_opt(length_data(byte), utf8).parse(input)
}

fn text16(input: &[u8]) -> IResult<&[u8], String> {
    map_opt(length_data(le_u16), utf8).parse(input)
}

fn list(input: &[u8]) -> IResult<&[u8], Vec<String>> {
    length_count(byte, text8).parse(input)
}

pub(super) fn put_text8(out: &mut Vec<u8>, text: &str) -> Option<()> {
    out.put_u8(text.len().try_into().ok()?);
    out.put_slice(text.as_bytes());
    Some(())
}

fn put_text16(out: &mut Vec<u8>, text: &str) -> Option<()> {
    out.put_u16_le(text.len().try_into().ok()?);
    out.put_slice(text.as_bytes());
    Some(())
}
