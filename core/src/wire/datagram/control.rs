//! Our own control packets. They have a count of 0, which existing nodes ignore.

use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;

use bytes::{BufMut, Bytes};
use nom::number::complete::{le_i64, le_u16, le_u32, u8 as byte};
use nom::{IResult, Parser};

use super::Packet;
use super::record::{put_text8, text8};
use crate::model::{Callsign, Message, MessageId};

const MAX_REASON_BYTES: usize = 120;
const MAX_BITMAP_BYTES: usize = 128;

/// Names a message better than its id can.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fingerprint {
    pub id: MessageId,
    salt: i64,
    len: u32,
}

impl Fingerprint {
    pub fn of(message: &Message) -> Self {
        let len = u32::try_from(message.payload.len()).unwrap_or(u32::MAX);
        Self { id: message.id, salt: message.envelope.salt.unwrap_or(0), len }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Control {
    pub sender: Callsign,
    pub signal: Signal,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    /// Are you there, and do you acknowledge?
    Probe,
    Here,
    /// What do you lack of this record, which has this many packets?
    Query(Fingerprint, u16),
    Missing(Fingerprint, Missing),
    Stored(Fingerprint),
    /// Never, for this reason.
    Refused(Fingerprint, String),
    /// Not now, for this reason.
    Later(Fingerprint, String),
}

/// Packet indexes: one bit for each from `first` on, lowest bit first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Missing {
    first: u16,
    bitmap: Vec<u8>,
}

impl Missing {
    /// As many of the rising `indexes` as fit in one packet.
    pub fn new(indexes: impl Iterator<Item = u16>) -> Self {
        let mut indexes = indexes.peekable();
        let mut missing = Self { first: indexes.peek().copied().unwrap_or(0), bitmap: Vec::new() };
        let first = missing.first;
        for offset in indexes
            .map(|index| usize::from(index.saturating_sub(first)))
            .take_while(|offset| offset / 8 < MAX_BITMAP_BYTES)
        {
            missing.bitmap.resize(offset / 8 + 1, 0);
            missing.bitmap.last_mut().into_iter().for_each(|byte| *byte |= 1 << (offset % 8));
        }
        missing
    }

    pub fn indexes(&self) -> impl Iterator<Item = u16> {
        let bits = self.bitmap.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1));
        (self.first..=u16::MAX).zip(bits).filter_map(|(index, set)| set.then_some(index))
    }
}

impl Control {
    pub fn parse(packet: &Packet) -> Option<Self> {
        let (body, (kind, sender)) = (byte, text8).parse(packet.chunk).ok()?;
        let about = || fingerprint(packet.id, body).ok();
        let number = |input| le_u16::<_, ()>(input).ok();
        let text = |bytes| {
            String::from_utf8_lossy(bytes)
                .chars()
                .filter(|c| !c.is_control())
                .take(MAX_REASON_BYTES)
                .collect()
        };
        let signal = match kind {
            b'P' => Signal::Probe,
            b'H' => Signal::Here,
            b'Q' => {
                about().and_then(|(rest, about)| Some(Signal::Query(about, number(rest)?.1)))?
            }
            b'M' => about().and_then(|(rest, about)| {
                let (bitmap, first) = number(rest)?;
                Some(Signal::Missing(
                    about,
                    Missing {
                        first,
                        bitmap: bitmap.iter().copied().take(MAX_BITMAP_BYTES).collect(),
                    },
                ))
            })?,
            b'A' => Signal::Stored(about()?.1),
            b'N' => about().map(|(rest, about)| Signal::Refused(about, text(rest)))?,
            b'L' => about().map(|(rest, about)| Signal::Later(about, text(rest)))?,
            _ => return None,
        };
        Some(Self { sender: sender.parse().ok()?, signal })
    }

    pub fn encode(&self) -> Bytes {
        let reason =
            |text: &str| text.bytes().filter(u8::is_ascii).take(MAX_REASON_BYTES).collect();
        let (kind, about, rest) = match &self.signal {
            Signal::Probe => (b'P', None, Vec::new()),
            Signal::Here => (b'H', None, Vec::new()),
            Signal::Query(about, count) => (b'Q', Some(about), count.to_le_bytes().into()),
            Signal::Missing(about, missing) => {
                (b'M', Some(about), [&missing.first.to_le_bytes()[..], &missing.bitmap].concat())
            }
            Signal::Stored(about) => (b'A', Some(about), Vec::new()),
            Signal::Refused(about, text) => (b'N', Some(about), reason(text)),
            Signal::Later(about, text) => (b'L', Some(about), reason(text)),
        };
        let mut chunk = vec![kind];
        put_text8(&mut chunk, self.sender.as_str());
        if let Some(about) = about {
            chunk.put_i64_le(about.salt);
            chunk.put_u32_le(about.len);
        }
        chunk.extend(rest);
        Packet {
            id: about.map_or(MessageId::ZERO, |about| about.id),
            index: 0,
            count: 0,
            chunk: &chunk,
        }
        .encode()
    }
}

fn fingerprint(id: MessageId, input: &[u8]) -> IResult<&[u8], Fingerprint> {
    (le_i64, le_u32).map(|(salt, len)| Fingerprint { id, salt, len }).parse(input)
}
