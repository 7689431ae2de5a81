//! What a batch holds. Payloads come after all the records, where deflate finds longer repeats.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use bytes::{Buf, Bytes};

use super::BatchError;
use super::fields::{id, number, put_id, put_len, put_number, put_text, take, text};
use super::header::{HEADER_BIT, Last};
use crate::model::{Envelope, MessageId};
use crate::wire::session::Header;

const GOSSIP: u8 = 0x00;
const NO: u8 = 0x01;
const ERROR: u8 = 0x02;
const SKIP: u8 = 0x03;
const BEGIN: u8 = 0x04;
const OFFER: u8 = 0x05;
const PIECE: u8 = 0x06;
/// Plus one less than the count.
const ACK: u8 = 0x40;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Record {
    /// A short message.
    Whole(Envelope, Bytes),
    /// A long message, whose pieces follow; if the sender `waits`, only after a `Skip`.
    Begin { id: MessageId, len: u32, envelope: Envelope, waits: bool },
    /// Part of the payload of the last `Begin`.
    Piece { offset: u32, bytes: Bytes },
    /// Of the peer's long message with this number, from 1, only what follows `offset` is needed.
    Skip { transfer: u32, offset: u32 },
    /// The next few of the peer's messages are stored: 1 to [`Record::MAX_ACKED`].
    Ack(u8),
    /// The peer's next message is not taken, for good or for now.
    Refuse { for_good: bool, reason: String },
    /// One line that asks for routes or lists them.
    Gossip(String),
}

impl Record {
    pub const MAX_ACKED: u8 = 64;

    pub fn payload(&self) -> Option<&Bytes> {
        match self {
            Self::Whole(_, bytes) | Self::Piece { bytes, .. } => Some(bytes),
            _ => None,
        }
    }

    pub(super) fn put(&self, last: &mut Last, out: &mut Vec<u8>, payloads: &mut Vec<u8>) {
        let mut put_payload = |out: &mut Vec<u8>, bytes: &[u8]| {
            put_len(out, bytes.len());
            payloads.extend_from_slice(bytes);
        };
        match self {
            Self::Whole(envelope, payload) => {
                last.put(out, envelope);
                put_payload(out, payload);
            }
            Self::Begin { id, len, envelope, waits } => {
                out.push(if *waits { OFFER } else { BEGIN });
                last.put(out, envelope);
                put_number(out, *len);
                put_id(out, *id);
            }
            Self::Piece { offset, bytes } => {
                out.push(PIECE);
                put_number(out, *offset);
                put_payload(out, bytes);
            }
            Self::Skip { transfer, offset } => {
                out.push(SKIP);
                put_number(out, *transfer);
                put_number(out, *offset);
            }
            Self::Ack(count) => out.push(ACK + count.clamp(&1, &Self::MAX_ACKED) - 1),
            Self::Refuse { for_good, reason } => {
                out.push(if *for_good { NO } else { ERROR });
                put_text(out, reason);
            }
            Self::Gossip(line) => {
                out.push(GOSSIP);
                put_text(out, line);
            }
        }
    }
}

/// For people, in the words of the text protocol where it has them.
impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(envelope, payload) => {
                let id = MessageId::of(envelope.salt, payload);
                write!(f, "msg {}", Header::plain(id, payload.len() as u32, envelope.clone()))
            }
            Self::Begin { id, len, envelope, waits } => {
                let verb = if *waits { "offer" } else { "begin" };
                write!(f, "{verb} {}", Header::plain(*id, *len, envelope.clone()))
            }
            Self::Piece { offset, bytes } => write!(f, "piece offset={offset} len={}", bytes.len()),
            Self::Skip { transfer, offset } => {
                write!(f, "skip transfer={transfer} offset={offset}")
            }
            Self::Ack(count) => write!(f, "ack count={count}"),
            Self::Refuse { for_good: true, reason } => write!(f, "no {reason}"),
            Self::Refuse { reason, .. } => write!(f, "error {reason}"),
            Self::Gossip(line) => f.write_str(line),
        }
    }
}

/// A batch's records, read one at a time: a few bytes can stand for a large envelope.
pub(crate) struct Records {
    records: Bytes,
    payloads: Bytes,
}

impl Records {
    pub(super) fn new(mut plain: Bytes) -> Option<Self> {
        let len = number(&mut plain)?;
        Some(Self { records: take(&mut plain, len)?, payloads: plain })
    }

    pub(super) fn next(&mut self, last: &mut Last) -> Result<Option<Record>, BatchError> {
        if self.records.is_empty() && self.payloads.is_empty() {
            return Ok(None);
        }
        self.read(last).map(Some).ok_or(BatchError::Record)
    }

    fn read(&mut self, last: &mut Last) -> Option<Record> {
        let input = &mut self.records;
        let mut payload = |input: &mut Bytes| take(&mut self.payloads, number(input)?);
        Some(match input.try_get_u8().ok()? {
            flags @ HEADER_BIT.. => Record::Whole(last.read(flags, input)?, payload(input)?),
            kind @ (BEGIN | OFFER) => {
                let flags = input.try_get_u8().ok().filter(|&flags| flags >= HEADER_BIT)?;
                let envelope = last.read(flags, input)?;
                Record::Begin {
                    envelope,
                    len: number(input)?,
                    id: id(input)?,
                    waits: kind == OFFER,
                }
            }
            PIECE => Record::Piece { offset: number(input)?, bytes: payload(input)? },
            SKIP => Record::Skip { transfer: number(input)?, offset: number(input)? },
            kind @ ACK..HEADER_BIT => Record::Ack(kind - ACK + 1),
            kind @ (NO | ERROR) => Record::Refuse { for_good: kind == NO, reason: text(input)? },
            GOSSIP => Record::Gossip(text(input)?),
            _ => return None,
        })
    }
}
