//! Packets with a count of 0, which legacy nodes ignore. docs/bearers.md specifies them.

use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;

use bytes::{BufMut, Bytes};
use nom::Parser;
use nom::bytes::complete::tag as literal;
use nom::combinator::rest;
use nom::multi::length_data;
use nom::number::complete::{le_u16, le_u64, u8 as byte};

use super::packet::frame;
use super::record::MAGIC;
use super::{Packet, Parsed, Tag};
use crate::model::{Callsign, MessageId};

const TAG_BYTES: usize = 8;
const MAX_REASON_BYTES: usize = 160;
const MAX_BITMAP_BYTES: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    Ping,
    Pong,
    /// What has become of this record of `count` pieces?
    Query {
        id: MessageId,
        tag: Tag,
        round: u8,
        count: u16,
    },
    Answer {
        id: MessageId,
        tag: Tag,
        answer: Answer,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    Stored,
    Refused(String),
    Later(String),
    /// It is all here, but not yet on disk.
    Storing,
    Missing {
        round: u8,
        gaps: Gaps,
    },
}

/// What two neighbours know each other by when one's address changes. It follows the details of
/// the signals that have a fixed length, where a node that does not know it does not look.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tokens {
    pub senders: u64,
    /// As the sender last heard it.
    pub receivers: u64,
    /// The signal is addressed to somewhere other than the receiver's configured address.
    pub elsewhere: bool,
}

/// The first pieces that a record lacks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Gaps {
    first: u16,
    bitmap: Vec<u8>,
}

impl Gaps {
    /// As many of `missing`, which must ascend, as one signal can name.
    pub fn new(missing: impl Iterator<Item = u16>) -> Self {
        let mut missing = missing.peekable();
        let first = missing.peek().copied().unwrap_or(0);
        let offsets = missing.map(|index| usize::from(index.saturating_sub(first)));
        let mut bitmap = vec![];
        for offset in offsets.take_while(|offset| offset / 8 < MAX_BITMAP_BYTES) {
            bitmap.resize(offset / 8 + 1, 0);
            if let Some(bits) = bitmap.last_mut() {
                *bits |= 1 << (offset % 8);
            }
        }
        Self { first, bitmap }
    }

    pub fn iter(&self) -> impl Iterator<Item = u16> {
        let bits = self.bitmap.iter().flat_map(|bits| (0..8).map(move |bit| bits >> bit & 1 == 1));
        (self.first..=u16::MAX).zip(bits).filter_map(|(index, set)| set.then_some(index))
    }
}

impl Signal {
    pub fn encode(&self, from: &Callsign, tokens: Option<Tokens>) -> Bytes {
        let mut body = Vec::new();
        let (id, kind) = match self {
            Self::Ping => (MessageId::ZERO, b'P'),
            Self::Pong => (MessageId::ZERO, b'H'),
            Self::Query { id, tag, round, count } => {
                body.put_u64_le(tag.0);
                body.push(*round);
                body.put_u16_le(*count);
                (*id, b'Q')
            }
            Self::Answer { id, tag, answer } => {
                body.put_u64_le(tag.0);
                (*id, answer.encode(&mut body))
            }
        };
        if let Some(tokens) = tokens.filter(|_| self.tokens_offset().is_some()) {
            body.put_u64_le(tokens.senders);
            body.put_u64_le(tokens.receivers);
            body.push(tokens.elsewhere.into());
        }
        let from = from.as_str().as_bytes();
        frame(id, 0, 0, &[MAGIC, &[kind, from.len() as u8], from, &body].concat())
    }

    pub(super) fn decode(id: MessageId, chunk: &[u8]) -> Option<Packet<'static>> {
        let call =
            length_data(byte::<_, ()>).map_opt(|text| str::from_utf8(text).ok()?.parse().ok());
        let (body, (_, kind, from)) = (literal(MAGIC), byte, call).parse(chunk).ok()?;
        let signal = match kind {
            b'P' => Self::Ping,
            b'H' => Self::Pong,
            b'Q' => {
                let (_, (tag, round, count)) = (tag, byte, le_u16).parse(body).ok()?;
                Self::Query { id, tag, round, count }
            }
            _ => {
                let (body, tag) = tag(body).ok()?;
                Self::Answer { id, tag, answer: Answer::decode(kind, body)? }
            }
        };
        let tokens = signal.tokens_offset().and_then(|at| tokens(body.get(at..)?));
        Some(Packet::Signal { from, signal, tokens })
    }

    /// The length of the details, if tokens can follow them.
    fn tokens_offset(&self) -> Option<usize> {
        match self {
            Self::Ping | Self::Pong => Some(0),
            Self::Query { .. } => Some(TAG_BYTES + 3),
            Self::Answer { answer: Answer::Stored, .. } => Some(TAG_BYTES),
            Self::Answer { .. } => None,
        }
    }
}

impl Answer {
    /// Whether it puts off only mail that would wait at the far end for other parts or for a gap
    /// in its stream. The wire has no code for that, but the reason names the setting.
    pub fn concerns_held_mail(&self) -> bool {
        matches!(self, Self::Later(reason) if reason.contains("max_held_bytes_per_peer"))
    }

    /// Appends the details and gives the kind.
    fn encode(&self, body: &mut Vec<u8>) -> u8 {
        match self {
            Self::Stored | Self::Storing => {}
            Self::Refused(reason) | Self::Later(reason) => {
                body.extend(reason.bytes().take(reason.floor_char_boundary(MAX_REASON_BYTES)));
            }
            Self::Missing { round, gaps } => {
                body.push(*round);
                body.put_u16_le(gaps.first);
                body.extend(&gaps.bitmap);
            }
        }
        match self {
            Self::Stored => b'A',
            Self::Refused(_) => b'R',
            Self::Later(_) => b'L',
            Self::Storing => b'W',
            Self::Missing { .. } => b'M',
        }
    }

    fn decode(kind: u8, body: &[u8]) -> Option<Self> {
        let reason =
            || String::from_utf8_lossy(body.get(..MAX_REASON_BYTES).unwrap_or(body)).into();
        match kind {
            b'A' => Some(Self::Stored),
            b'R' => Some(Self::Refused(reason())),
            b'L' => Some(Self::Later(reason())),
            b'W' => Some(Self::Storing),
            b'M' => {
                let (_, (round, first, bitmap)) = (byte::<_, ()>, le_u16, rest).parse(body).ok()?;
                let bitmap = bitmap.iter().take(MAX_BITMAP_BYTES).copied().collect();
                Some(Self::Missing { round, gaps: Gaps { first, bitmap } })
            }
            _ => None,
        }
    }
}

fn tokens(input: &[u8]) -> Option<Tokens> {
    let (_, (senders, receivers, flags)) = (le_u64::<_, ()>, le_u64, byte).parse(input).ok()?;
    Some(Tokens { senders, receivers, elsewhere: flags & 1 == 1 })
}

fn tag(input: &[u8]) -> Parsed<'_, Tag> {
    le_u64.map(Tag).parse(input)
}
