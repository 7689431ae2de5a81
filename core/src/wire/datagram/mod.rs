//! The datagram format, version 7: records, the packets they are cut into, and our own signals.

mod packet;
mod record;
mod signal;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use packet::{CHUNK_BYTES, Packet, Piece, piece_count};
pub(crate) use record::{Mark, RawRecord, Record, RouteFields, Tag};
pub(crate) use signal::{Answer, Gaps, Signal, Tokens};

use nom::Parser;
use nom::bytes::complete::take;

use crate::model::MessageId;

type Parsed<'a, T> = nom::IResult<&'a [u8], T, ()>;

const ID_BYTES: usize = 7;

fn message_id(input: &[u8]) -> Parsed<'_, MessageId> {
    take(ID_BYTES).map_opt(|text| str::from_utf8(text).ok()?.parse().ok()).parse(input)
}
