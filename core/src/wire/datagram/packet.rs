//! One datagram: a piece of a record, or with a count of 0, a control packet.

use alloc::vec::Vec;

use bytes::{BufMut, Bytes};
use nom::bytes::complete::take;
use nom::combinator::map_opt;
use nom::multi::length_data;
use nom::number::complete::le_u16;
use nom::{IResult, Parser};

use crate::model::MessageId;

const MTU: usize = 200;
const HEADER_BYTES: usize = 13;
pub(crate) const CHUNK_BYTES: usize = MTU - HEADER_BYTES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packet<'a> {
    pub id: MessageId,
    /// From 0.
    pub index: u16,
    pub count: u16,
    pub chunk: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn parse(datagram: &'a [u8]) -> Option<Self> {
        let (_, (id, index, count, chunk)) =
            (id, le_u16, le_u16, length_data(le_u16)).parse(datagram).ok()?;
        Some(Self { id, index, count, chunk })
    }

    pub fn encode(&self) -> Bytes {
        let mut datagram = Vec::with_capacity(HEADER_BYTES + self.chunk.len());
        put_id(&mut datagram, self.id);
        for number in [self.index, self.count, u16::try_from(self.chunk.len()).unwrap_or(u16::MAX)]
        {
            datagram.put_u16_le(number);
        }
        datagram.put_slice(self.chunk);
        datagram.into()
    }
}

pub(super) fn id(input: &[u8]) -> IResult<&[u8], MessageId> {
    map_opt(take(7usize), |text| str::from_utf8(text).ok()?.parse().ok()).parse(input)
}

pub(super) fn put_id(out: &mut Vec<u8>, id: MessageId) {
    out.put_slice(alloc::format!("{id}").as_bytes());
}
