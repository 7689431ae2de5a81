//! The fields of `ihave` and `msg`.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};
use core::fmt;

use super::tokens::{field, fields, first_word, number, printable};
use crate::model::{Envelope, MessageId, Part, StreamPosition};
use crate::wire::mid::{MID_TEXT, master_of, spelling};

const CHECKSUM: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_IBM_3740);
const LARGEST: u32 = i32::MAX as u32;
const DEFINED_KEYS: [&str; 12] =
    ["len", "fmt", "clen", "dst", "s", "ttl", "src", "mid", "frag", "sid", "sn", "gt"];
/// Room for headers that we pass on, well within the line that legacy nodes read.
const MAX_EXTRA_BYTES: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    /// As the peer wrote it. A wrong one shows only when the payload is hashed.
    pub id: String,
    pub len: u32,
    pub format: Format,
    pub envelope: Envelope,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Plain,
    Deflate { wire_len: u32 },
}

/// What can still be read from an invalid header: enough to answer it and step over its payload.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct BadHeader {
    pub id: Option<String>,
    pub wire_len: Option<u32>,
    pub cause: HeaderError,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum HeaderError {
    #[error("the id is missing or not printable")]
    Id,
    #[error("the line is not plain UTF-8 text")]
    Text,
    #[error("a token is not key=value")]
    Token,
    #[error("{0} is missing")]
    Missing(&'static str),
    #[error("{0} is not valid")]
    Invalid(&'static str),
    #[error("clen is given for a plain payload")]
    PlainWithClen,
    #[error("fmt must be p or d")]
    Format,
    #[error("chk is wrong or not last")]
    Checksum,
}

impl Header {
    pub fn plain(id: MessageId, len: u32, envelope: Envelope) -> Self {
        Self { id: id.to_string(), len, format: Format::Plain, envelope }
    }

    /// Parses a whole line, verb included, since the checksum covers that too.
    pub fn parse(line: &str) -> Result<Self, BadHeader> {
        Self::parse_fields(line).map_err(|cause| BadHeader::new(line, cause))
    }

    fn parse_fields(line: &str) -> Result<Self, HeaderError> {
        let (id, tokens) = first_word(first_word(without_checksum(line)?).1);
        let id = printable(id).ok_or(HeaderError::Id)?.to_string();
        let mut fields = Fields::parse(tokens)?;
        let len = fields.required("len", size)?;
        let format = match (fields.0.remove("fmt").unwrap_or("p"), fields.optional("clen", size)?) {
            ("p", None) => Format::Plain,
            ("p", Some(_)) => return Err(HeaderError::PlainWithClen),
            ("d", Some(wire_len)) => Format::Deflate { wire_len },
            ("d", None) => return Err(HeaderError::Missing("clen")),
            _ => return Err(HeaderError::Format),
        };
        let envelope = Envelope {
            destination: fields.required("dst", text)?,
            salt: fields.optional("s", |value| value.parse().ok())?,
            ttl: fields.optional("ttl", |value| size(value).filter(|&ttl| ttl > 0))?,
            origin: fields.optional("src", text)?,
            part: fields.part()?,
            stream: fields.stream()?,
            headers: fields.0.into_iter().map(|(key, value)| (key.into(), value.into())).collect(),
        };
        Ok(Self { id, len, format, envelope })
    }

    pub fn wire_len(&self) -> u32 {
        match self.format {
            Format::Plain => self.len,
            Format::Deflate { wire_len } => wire_len,
        }
    }
}

impl BadHeader {
    pub(super) fn new(line: &str, cause: HeaderError) -> Self {
        let (id, tokens) = first_word(first_word(line).1);
        let last = |wanted| fields(tokens).filter(|(key, _)| *key == wanted).last();
        let plain = last("fmt").is_none_or(|(_, format)| format == "p");
        let wire_len = last(if plain { "len" } else { "clen" }).and_then(|(_, value)| size(value));
        Self { id: printable(id).map(String::from), wire_len, cause }
    }
}

/// Everything after the verb, in the order that legacy nodes use.
impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let envelope = &self.envelope;
        write!(f, "{} len={}", self.id, self.len)?;
        match self.format {
            Format::Plain => f.write_str(" fmt=p")?,
            Format::Deflate { wire_len } => write!(f, " fmt=d clen={wire_len}")?,
        }
        write!(f, " dst={}", envelope.destination)?;
        if let Some(salt) = envelope.salt {
            write!(f, " s={salt}")?;
        }
        if let Some(ttl) = envelope.ttl {
            write!(f, " ttl={ttl}")?;
        }
        if let Some(origin) = &envelope.origin {
            write!(f, " src={origin}")?;
        }
        let mid = spelling(envelope);
        if let Some(Part { master, index, total }) = envelope.part {
            write!(f, " mid={} frag={index}/{total}", mid.unwrap_or(&master.to_string()))?;
        }
        if let Some(StreamPosition { id, number, gap_timeout }) = &envelope.stream {
            write!(f, " sid={id} sn={number} gt={gap_timeout}")?;
        }
        let is_written =
            |token: &str| mid.is_some() && field(token).is_some_and(|it| it.0 == MID_TEXT);
        extra_tokens(envelope)
            .filter(|it| !is_written(it))
            .try_for_each(|token| write!(f, " {token}"))
    }
}

/// The headers that the protocol does not define, as far as they can be passed on.
pub(crate) fn extra_tokens(envelope: &Envelope) -> impl Iterator<Item = String> {
    let mut room = MAX_EXTRA_BYTES;
    envelope.headers.iter().filter_map(move |(key, value)| {
        // A datagram's headers can have any name, and must not pose as a defined field.
        let token = format!("{key}={value}");
        let safe = Envelope::is_word(key) && Envelope::is_word(value) && !key.contains('=');
        let defined = DEFINED_KEYS.contains(&key.as_str()) || token.contains("chk=");
        room = room.checked_sub(token.len() + 1).filter(|_| safe && !defined)?;
        Some(token)
    })
}

pub(super) fn checksum(covered: &str) -> u16 {
    CHECKSUM.checksum(covered.as_bytes())
}

fn without_checksum(line: &str) -> Result<&str, HeaderError> {
    let Some((covered, given)) = line.split_once(" chk=") else {
        return Ok(line);
    };
    let right = format!("{:04x}", checksum(covered)).eq_ignore_ascii_case(given);
    if right && !covered.contains("chk=") { Ok(covered) } else { Err(HeaderError::Checksum) }
}

fn size(value: &str) -> Option<u32> {
    number(value).filter(|&size| size <= LARGEST)
}

fn text(value: &str) -> Option<String> {
    Some(value.into())
}

/// The fields not yet taken.
struct Fields<'a>(BTreeMap<&'a str, &'a str>);

impl<'a> Fields<'a> {
    fn parse(tokens: &'a str) -> Result<Self, HeaderError> {
        let mut fields = BTreeMap::new();
        for token in tokens.split(' ').filter(|_| !tokens.is_empty()) {
            let (key, value) = field(token).ok_or(HeaderError::Token)?;
            if !Envelope::is_word(token) {
                return Err(HeaderError::Text);
            }
            fields.insert(key, value);
        }
        Ok(Self(fields))
    }

    fn optional<T>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, HeaderError> {
        self.0.remove(key).map(|value| parse(value).ok_or(HeaderError::Invalid(key))).transpose()
    }

    fn required<T>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T, HeaderError> {
        self.optional(key, parse)?.ok_or(HeaderError::Missing(key))
    }

    fn has_any(&self, keys: &[&str]) -> bool {
        keys.iter().any(|key| self.0.contains_key(key))
    }

    fn part(&mut self) -> Result<Option<Part>, HeaderError> {
        if !self.has_any(&["mid", "frag"]) {
            return Ok(None);
        }
        let mid = self.0.remove("mid").ok_or(HeaderError::Missing("mid"))?;
        let master = master_of(mid).ok_or(HeaderError::Invalid("mid"))?;
        if master.to_string() != mid {
            self.0.insert(MID_TEXT, mid);
        }
        self.required("frag", |value| {
            let (index, total) = value.split_once('/')?;
            let (index, total) = (size(index)?, size(total)?);
            (total >= 2 && (1..=total).contains(&index)).then_some(Some(Part {
                master,
                index,
                total,
            }))
        })
    }

    fn stream(&mut self) -> Result<Option<StreamPosition>, HeaderError> {
        if !self.has_any(&["sid", "sn", "gt"]) {
            return Ok(None);
        }
        Ok(Some(StreamPosition {
            id: self.required("sid", text)?,
            number: self.required("sn", number)?,
            gap_timeout: self.required("gt", number)?,
        }))
    }
}
