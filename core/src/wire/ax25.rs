//! AX.25 UI frames, without their check sequence.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use nom::bytes::complete::take;
use nom::combinator::verify;
use nom::multi::many_m_n;
use nom::number::complete::u8 as byte;
use nom::{IResult, Parser};

use crate::model::Callsign;

const UI: u8 = 0x03;
const POLL_BIT: u8 = 0x10;
const NO_LAYER_3: u8 = 0xf0;
const LAST_ADDRESS: u8 = 0x01;
const COMMAND_BIT: u8 = 0x80;

/// AX.25 has room for six characters and an SSID.
pub(crate) fn can_carry(callsign: &Callsign) -> bool {
    callsign.base().len() <= 6
}

pub(crate) fn encode_ui(from: &Callsign, to: &str, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    for (base, last_byte) in [(to, COMMAND_BIT), (from.base(), from.ssid() << 1 | LAST_ADDRESS)] {
        frame.extend(base.bytes().chain(core::iter::repeat(b' ')).take(6).map(|byte| byte << 1));
        frame.push(0x60 | last_byte);
    }
    frame.extend([UI, NO_LAYER_3]);
    frame.extend(payload);
    frame
}

/// The sender and payload, if it is a UI frame.
pub(crate) fn decode_ui(frame: &[u8]) -> Option<(Callsign, &[u8])> {
    let control = verify(byte, |control| control & !POLL_BIT == UI);
    let mut header = (many_m_n(1, 9, address(false)), address(true), control, byte);
    let (payload, (earlier, last, ..)) = header.parse(frame).ok()?;
    let (base, flags) = earlier.get(1).copied().unwrap_or(last);
    let base: String = base.iter().map(|byte| char::from(byte >> 1)).collect();
    Some((format!("{}-{}", base.trim_end(), flags >> 1 & 0x0f).parse().ok()?, payload))
}

fn address<'a>(last: bool) -> impl Fn(&'a [u8]) -> IResult<&'a [u8], (&'a [u8], u8)> {
    move |input| {
        (take(6usize), verify(byte, |flags| (flags & LAST_ADDRESS != 0) == last)).parse(input)
    }
}
