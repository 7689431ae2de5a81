//! One datagram: a piece of a record, or a signal.

use alloc::string::ToString;
use alloc::vec::Vec;

use bytes::{BufMut, Bytes};
use nom::Parser;
use nom::multi::length_data;
use nom::number::complete::le_u16;

use super::{Signal, Tokens, message_id};
use crate::model::{Callsign, MessageId};

const HEADER_BYTES: usize = 13;
const MTU: usize = 200;
pub(crate) const CHUNK_BYTES: usize = MTU - HEADER_BYTES;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Packet<'a> {
    Piece(Piece<'a>),
    Signal { from: Callsign, signal: Signal, tokens: Option<Tokens> },
}

impl<'a> Packet<'a> {
    /// `None` for anything else, which includes beacons and signals of a later version.
    pub fn decode(datagram: &'a [u8]) -> Option<Self> {
        let (_, (id, index, count, chunk)) =
            (message_id, le_u16, le_u16, length_data(le_u16)).parse(datagram).ok()?;
        if count == 0 {
            return Signal::decode(id, chunk);
        }
        (index < count).then_some(Self::Piece(Piece { id, index, count, chunk }))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Piece<'a> {
    pub id: MessageId,
    pub index: u16,
    pub count: u16,
    pub chunk: &'a [u8],
}

impl<'a> Piece<'a> {
    pub fn of(id: MessageId, record: &'a [u8], chunk_bytes: usize, index: u16) -> Option<Self> {
        let chunk = record.chunks(chunk_bytes).nth(index.into())?;
        Some(Self { id, index, count: piece_count(record, chunk_bytes)?, chunk })
    }

    pub fn encode(&self) -> Bytes {
        frame(self.id, self.index, self.count, self.chunk)
    }
}

/// `None` if the format cannot count that many.
pub(crate) fn piece_count(record: &[u8], chunk_bytes: usize) -> Option<u16> {
    record.len().div_ceil(chunk_bytes).try_into().ok()
}

pub(super) fn frame(id: MessageId, index: u16, count: u16, chunk: &[u8]) -> Bytes {
    let mut out = Vec::with_capacity(HEADER_BYTES + chunk.len());
    out.extend(id.to_string().bytes());
    out.put_u16_le(index);
    out.put_u16_le(count);
    out.put_u16_le(chunk.len() as u16);
    out.extend(chunk);
    out.into()
}
