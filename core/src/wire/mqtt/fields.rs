//! The standard's data types, read and written.

use alloc::string::String;
use alloc::vec::Vec;

use bytes::{BufMut, Bytes};
use nom::Parser;
use nom::multi::length_data;
use nom::number::complete::be_u16;

use super::Error;

pub(super) type Parsed<'a, T> = nom::IResult<&'a [u8], T, Error>;

pub(super) fn require(holds: bool, otherwise: Error) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// A variable byte integer and its width; `None` if `input` ends inside it.
pub(super) fn partial_varint(input: &[u8]) -> Result<Option<(u32, usize)>, Error> {
    let mut value = 0;
    for (index, byte) in input.iter().take(4).enumerate() {
        value |= u32::from(byte & 0x7F) << (7 * index);
        if byte & 0x80 == 0 {
            return Ok(Some((value, index + 1)));
        }
    }
    require(input.len() < 4, Error::Malformed("a number is longer than four bytes"))?;
    Ok(None)
}

/// A variable byte integer in its shortest form, as MQTT 5 demands.
pub(super) fn varint(input: &[u8]) -> Parsed<'_, u32> {
    let (value, width) = partial_varint(input)?.ok_or(Error::Malformed("a number is cut short"))?;
    let (digits, rest) = input.split_at(width);
    require(!matches!(digits, [_, .., 0]), Error::Malformed("a number is padded"))?;
    Ok((rest, value))
}

/// A copy, so that keeping it does not keep the packet.
pub(super) fn binary(input: &[u8]) -> Parsed<'_, Bytes> {
    length_data(be_u16).map(Bytes::copy_from_slice).parse(input)
}

pub(super) fn text(input: &[u8]) -> Parsed<'_, String> {
    let (rest, bytes) = length_data(be_u16).parse(input)?;
    let text = str::from_utf8(bytes).map_err(|_| Error::Malformed("text is not UTF-8"))?;
    require(!text.contains('\0'), Error::Malformed("text holds a NUL"))?;
    Ok((rest, text.into()))
}

pub(super) fn packet_id(input: &[u8]) -> Parsed<'_, u16> {
    let (rest, id) = be_u16(input)?;
    require(id != 0, Error::Protocol("the packet id is 0"))?;
    Ok((rest, id))
}

pub(super) fn put_varint(out: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub(super) fn put_binary(out: &mut Vec<u8>, bytes: &[u8]) {
    let length = u16::try_from(bytes.len()).unwrap_or(u16::MAX);
    out.put_u16(length);
    out.extend(bytes.iter().take(length.into()));
}

/// Text that is too long for the field is cut between characters.
pub(super) fn put_text(out: &mut Vec<u8>, text: &str) {
    let (fits, _) = text.split_at(text.floor_char_boundary(u16::MAX.into()));
    put_binary(out, fits.as_bytes());
}
