//! The numbers and texts that records are made of.

use alloc::string::String;
use alloc::vec::Vec;

use bytes::{Buf, Bytes};

use crate::model::MessageId;

/// Enough for a 64-bit difference with its sign, and one more.
const MAX_NUMBER_BYTES: usize = 10;

/// Seven bits a byte, lowest first. The top bit says that more follows.
pub(super) fn put_number(out: &mut Vec<u8>, number: impl Into<u128>) {
    let mut rest = number.into();
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

pub(super) fn number<T: TryFrom<u128>>(input: &mut impl Buf) -> Option<T> {
    let mut value = 0;
    for place in 0..MAX_NUMBER_BYTES {
        let byte = input.try_get_u8().ok()?;
        value |= u128::from(byte & 0x7f) << (7 * place);
        if byte < 0x80 {
            return value.try_into().ok();
        }
    }
    None
}

/// A value that may be absent, as its distance from `base`.
pub(super) fn put_step(out: &mut Vec<u8>, base: i64, value: Option<i64>) {
    let folded = |step: i64| u128::from(((step << 1) ^ (step >> 63)).cast_unsigned());
    put_number(out, value.map_or(0, |value| folded(value.wrapping_sub(base)) + 1));
}

pub(super) fn step(input: &mut Bytes, base: i64) -> Option<Option<i64>> {
    let Some(folded) = number::<u128>(input)?.checked_sub(1) else { return Some(None) };
    let folded = u64::try_from(folded).ok()?;
    Some(Some(base.wrapping_add((folded >> 1).cast_signed() ^ -(folded & 1).cast_signed())))
}

pub(super) fn put_len(out: &mut Vec<u8>, len: usize) {
    put_number(out, len as u64);
}

pub(super) fn take(input: &mut Bytes, len: usize) -> Option<Bytes> {
    (len <= input.len()).then(|| input.split_to(len))
}

pub(super) fn put_text(out: &mut Vec<u8>, text: &str) {
    put_len(out, text.len());
    out.extend_from_slice(text.as_bytes());
}

pub(super) fn text(input: &mut Bytes) -> Option<String> {
    let len = number(input)?;
    str::from_utf8(&take(input, len)?).ok().map(String::from)
}

pub(super) fn put_id(out: &mut Vec<u8>, id: MessageId) {
    put_number(out, id.bits());
}

pub(super) fn id(input: &mut Bytes) -> Option<MessageId> {
    MessageId::from_bits(number(input)?)
}
