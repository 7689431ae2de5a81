//! A message as one binary record.

use alloc::string::{String, ToString};
use alloc::vec::Vec;

use bytes::{BufMut, Bytes};
use crc::{CRC_32_ISO_HDLC, Crc};
use nom::Parser;
use nom::bytes::complete::{tag as literal, take};
use nom::combinator::{all_consuming, cond};
use nom::multi::{length_count, length_data};
use nom::number::complete::{le_i32, le_i64, le_u16, le_u32, u8 as byte};

use super::{ID_BYTES, Parsed, message_id};
use crate::model::{Envelope, Message, MessageId, Part, StreamPosition};
use crate::wire::mid::{MID_TEXT, master_of, spelling};

const VERSION: u8 = 7;
/// Begins our mark and our signals. The second byte is their version.
pub(super) const MAGIC: &[u8] = b"\xDA\x01";
static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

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

/// The routing fields that only datagrams carry. An empty list differs from an absent one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct RouteFields {
    /// Hops left; present on a flood copy.
    pub flood_hops: Option<u8>,
    /// Relays still to visit.
    pub source_route: Option<Vec<String>>,
    /// Relays already visited.
    pub traversed: Option<Vec<String>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    pub message: Message,
    /// The station sending this hop.
    pub link_source: Option<String>,
    pub route: RouteFields,
}

/// Names one sending of one record: a serial number with a random start, then a checksum of the record and it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tag(pub(super) u64);

impl Tag {
    fn new(nonce: u32, checksum: u32) -> Self {
        Self(u64::from(checksum) << 32 | u64::from(nonce))
    }
}

/// What follows a record's payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mark {
    /// Nothing, as from a node that does not acknowledge.
    Absent,
    Valid(Tag),
    /// Ours, but the record is not the one that it was made for.
    Broken,
    /// Bytes that tell us nothing.
    Foreign,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    #[error("the {0} does not fit in a datagram record")]
    TooLong(&'static str),
    #[error("the {0} is empty, is not UTF-8, or holds a space or control character")]
    NotAWord(&'static str),
    #[error("the part number or master id is not valid")]
    BadPart,
    #[error("the id does not match the payload")]
    WrongId,
}

impl Record {
    /// The record followed by the mark that asks for an acknowledgement.
    pub fn encode_marked(&self, nonce: u32) -> Result<(Bytes, Tag), Error> {
        let mut out = self.encode()?;
        out.extend(MAGIC);
        out.put_u32_le(nonce);
        let checksum = CRC.checksum(&out);
        out.put_u32_le(checksum);
        Ok((out.into(), Tag::new(nonce, checksum)))
    }

    pub fn encode(&self) -> Result<Vec<u8>, Error> {
        let Message { id, envelope, payload } = &self.message;
        let mut out = Vec::with_capacity(payload.len() + 128);
        out.push(VERSION);
        out.put_u16_le(self.flags());
        out.extend(id.to_string().bytes());
        out.extend(envelope.salt.iter().flat_map(|salt| salt.to_le_bytes()));
        out.extend(envelope.ttl.iter().flat_map(|ttl| (*ttl).min(i32::MAX as u32).to_le_bytes()));
        put_str16(&mut out, "destination", &envelope.destination)?;
        for station in envelope.origin.iter().chain(&self.link_source) {
            put_str16(&mut out, "station name", station)?;
        }
        out.extend(self.route.flood_hops);
        for list in self.route.source_route.iter().chain(&self.route.traversed) {
            out.push(fit("route", list.len())?);
            list.iter().try_for_each(|relay| put_str8(&mut out, "relay name", relay))?;
        }
        put_assembly_fields(&mut out, envelope)?;
        out.put_u32_le(fit("payload", payload.len())?);
        out.extend(payload);
        Ok(out)
    }

    fn flags(&self) -> u16 {
        let envelope = &self.message.envelope;
        let fields = [
            (SALT, envelope.salt.is_some()),
            (TTL, envelope.ttl.is_some()),
            (HEADERS, !envelope.headers.is_empty()),
            (ORIGIN, envelope.origin.is_some()),
            (LINK_SOURCE, self.link_source.is_some()),
            (FLOOD, self.route.flood_hops.is_some()),
            (SOURCE_ROUTE, self.route.source_route.is_some()),
            (TRAVERSED, self.route.traversed.is_some()),
            (PART, envelope.part.is_some()),
            (STREAM, envelope.stream.is_some()),
        ];
        fields.into_iter().filter_map(|(flag, present)| present.then_some(flag)).sum()
    }
}

/// The part, stream and header fields.
fn put_assembly_fields(out: &mut Vec<u8>, envelope: &Envelope) -> Result<(), Error> {
    if let Some(part) = envelope.part {
        let spelt = spelling(envelope).filter(|it| it.is_ascii() && it.len() == ID_BYTES);
        out.extend(spelt.unwrap_or(&part.master.to_string()).bytes());
        out.put_u16_le(fit("part number", part.index)?);
        out.put_u16_le(fit("number of parts", part.total)?);
    }
    if let Some(stream) = &envelope.stream {
        put_str8(out, "stream id", &stream.id)?;
        out.put_u32_le(stream.number);
        out.put_u32_le(stream.gap_timeout);
    }
    if !envelope.headers.is_empty() {
        out.put_u16_le(fit("number of headers", envelope.headers.len())?);
    }
    let mut texts = envelope.headers.iter().flat_map(|(key, value)| [key, value]);
    texts.try_for_each(|text| put_str16(out, "header", text))
}

fn fit<T>(what: &'static str, number: impl TryInto<T>) -> Result<T, Error> {
    number.try_into().map_err(|_| Error::TooLong(what))
}

fn put_str8(out: &mut Vec<u8>, what: &'static str, text: &str) -> Result<(), Error> {
    out.push(fit(what, text.len())?);
    out.extend(text.bytes());
    Ok(())
}

fn put_str16(out: &mut Vec<u8>, what: &'static str, text: &str) -> Result<(), Error> {
    out.put_u16_le(fit(what, text.len())?);
    out.extend(text.bytes());
    Ok(())
}

/// A record that is whole but not yet checked: enough to know who should hear a refusal.
pub(crate) struct RawRecord<'a> {
    pub id: MessageId,
    pub mark: Mark,
    pub payload: &'a [u8],
    /// The size of the fields before the payload.
    pub header_bytes: usize,
    pub salt: Option<i64>,
    ttl: Option<i32>,
    destination: &'a [u8],
    origin: Option<&'a [u8]>,
    link_source: Option<&'a [u8]>,
    flood_hops: Option<u8>,
    source_route: Option<Vec<&'a [u8]>>,
    traversed: Option<Vec<&'a [u8]>>,
    part: Option<(&'a [u8], u16, u16)>,
    stream: Option<(&'a [u8], u32, u32)>,
    headers: Vec<(&'a [u8], &'a [u8])>,
}

impl<'a> RawRecord<'a> {
    /// `None` if it is of another version or is cut short.
    pub fn parse(record: &'a [u8]) -> Option<Self> {
        let (input, (_, flags, id)) =
            (literal(&[VERSION][..]), le_u16, message_id).parse(record).ok()?;
        let has = |flag| flags & flag != 0;
        let (str8, str16) = (|| length_data(byte::<_, ()>), || length_data(le_u16));
        let (input, (salt, ttl, destination, origin, link_source)) = (
            cond(has(SALT), le_i64::<_, ()>),
            cond(has(TTL), le_i32),
            str16(),
            cond(has(ORIGIN), str16()),
            cond(has(LINK_SOURCE), str16()),
        )
            .parse(input)
            .ok()?;
        let (input, (flood_hops, source_route, traversed, part, stream, headers)) = (
            cond(has(FLOOD), byte),
            cond(has(SOURCE_ROUTE), length_count(byte, str8())),
            cond(has(TRAVERSED), length_count(byte, str8())),
            cond(has(PART), (take(ID_BYTES), le_u16, le_u16)),
            cond(has(STREAM), (str8(), le_u32, le_u32)),
            cond(has(HEADERS), length_count(le_u16, (str16(), str16()))),
        )
            .parse(input)
            .ok()?;
        let (trailer, payload) = length_data(le_u32::<_, ()>).parse(input).ok()?;
        Some(Self {
            id,
            mark: read_mark(record, trailer),
            payload,
            header_bytes: record.len() - input.len(),
            salt,
            ttl,
            destination,
            origin: origin.filter(|text| !text.is_empty()),
            link_source: link_source.filter(|text| !text.is_empty()),
            flood_hops,
            source_route,
            traversed,
            part,
            stream,
            headers: headers.unwrap_or_default(),
        })
    }

    pub fn link_source(&self) -> Option<String> {
        word("link source", self.link_source?).ok()
    }

    /// Checks the id and the text. A header that would not be safe in a session line is left
    /// out, as every header is by a legacy relay.
    pub fn check(&self) -> Result<Record, Error> {
        if MessageId::of(self.salt, self.payload) != self.id {
            return Err(Error::WrongId);
        }
        let header = |(key, value): &(&[u8], &[u8])| {
            let key = word("header", key).ok().filter(|key| !key.contains('='))?;
            Some((key, word("header", value).ok()?))
        };
        let stream = |(id, number, gap_timeout)| {
            Ok(StreamPosition { id: word("stream id", id)?, number, gap_timeout })
        };
        let mut envelope = Envelope {
            destination: word("destination", self.destination)?,
            salt: self.salt,
            ttl: self.ttl.map(|ttl| ttl.max(0).unsigned_abs()),
            origin: self.origin.map(|origin| word("originator", origin)).transpose()?,
            // A session takes no message in one part.
            part: self.part.map(check_part).transpose()?.filter(|part| part.total > 1),
            stream: self.stream.map(stream).transpose()?,
            headers: self.headers.iter().filter_map(header).collect(),
        };
        if let Some(((mid, ..), part)) = self.part.zip(envelope.part) {
            let mid = word("master id", mid)?;
            if mid != part.master.to_string() {
                envelope.headers.retain(|(key, _)| key != MID_TEXT);
                envelope.headers.push((MID_TEXT.into(), mid));
            }
        }
        let relays =
            |list: &Vec<&[u8]>| list.iter().map(|relay| word("relay name", relay)).collect();
        let route = RouteFields {
            flood_hops: self.flood_hops,
            source_route: self.source_route.as_ref().map(relays).transpose()?,
            traversed: self.traversed.as_ref().map(relays).transpose()?,
        };
        let message =
            Message { id: self.id, envelope, payload: Bytes::copy_from_slice(self.payload) };
        Ok(Record { message, link_source: self.link_source(), route })
    }
}

fn read_mark(record: &[u8], trailer: &[u8]) -> Mark {
    let parsed: Parsed<'_, _> = all_consuming((literal(MAGIC), le_u32, le_u32)).parse(trailer);
    match (parsed, record.split_last_chunk::<4>()) {
        (Ok((_, (_, nonce, checksum))), Some((covered, _)))
            if CRC.checksum(covered) == checksum =>
        {
            Mark::Valid(Tag::new(nonce, checksum))
        }
        (Ok(_), _) => Mark::Broken,
        _ if trailer.is_empty() => Mark::Absent,
        _ => Mark::Foreign,
    }
}

fn check_part((master, index, total): (&[u8], u16, u16)) -> Result<Part, Error> {
    match str::from_utf8(master).ok().and_then(master_of) {
        Some(master) if (1..=total).contains(&index) => {
            Ok(Part { master, index: index.into(), total: total.into() })
        }
        _ => Err(Error::BadPart),
    }
}

fn word(what: &'static str, bytes: &[u8]) -> Result<String, Error> {
    let text = str::from_utf8(bytes).ok().filter(|text| Envelope::is_word(text));
    text.map(String::from).ok_or(Error::NotAWord(what))
}
