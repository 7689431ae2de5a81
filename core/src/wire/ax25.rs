//! The AX.25 frames that we read and write whole, without flags or checksum.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use nom::bytes::complete::take;
use nom::combinator::verify;
use nom::multi::many_m_n;
use nom::number::complete::u8 as byte;
use nom::{IResult, Parser};

use crate::model::Callsign;

/// The protocol id for "no layer 3".
pub(crate) const PLAIN_TEXT: u8 = 0xF0;

/// The usual limit on one frame's information.
pub(crate) const FULL_FRAME_BYTES: usize = 256;
/// What fits one NET/ROM frame. LinBPQ, anywhere along a path, splits a longer write, and loses
/// bytes if it has to send the first piece again.
pub(crate) const NET_ROM_BYTES: usize = 236;
pub(crate) const MOST_DIGIPEATERS: usize = 8;

const BASE_BYTES: usize = 6;
const UI: u8 = 0x03;
const SUPERVISORY: u8 = 0b01;
const DM: u8 = 0x0F;
/// In a response, it marks the answer to a poll.
const POLL: u8 = 0x10;
/// In the destination's address. In the source's, it marks a response.
const COMMAND: u8 = 0x80;
const LAST_ADDRESS: u8 = 0x01;

/// Whether an AX.25 address has room for `call`.
pub(crate) fn can_address(call: &Callsign) -> bool {
    call.base().len() <= BASE_BYTES
}

/// A UI frame with no digipeaters. Both calls must pass [`can_address`].
pub(crate) fn encode_ui(from: &Callsign, to: &Callsign, payload: &[u8]) -> Vec<u8> {
    [&encode_addresses(&[(to, COMMAND), (from, 0)]), &[UI, PLAIN_TEXT][..], payload].concat()
}

/// The answer to a poll for a link that does not exist.
pub(crate) fn encode_dm(from: &Callsign, to: &Callsign, digipeaters: &[Callsign]) -> Vec<u8> {
    let path = digipeaters.iter().map(|call| (call, 0));
    let calls: Vec<_> = [(to, 0), (from, COMMAND)].into_iter().chain(path).collect();
    [encode_addresses(&calls).as_slice(), &[DM | POLL]].concat()
}

fn encode_addresses(calls: &[(&Callsign, u8)]) -> Vec<u8> {
    let mut frame = Vec::new();
    for (call, flags) in calls {
        let padded = call.base().bytes().chain(core::iter::repeat(b' '));
        frame.extend(padded.take(BASE_BYTES).map(|letter| letter << 1));
        frame.push(0x60 | call.ssid() << 1 | flags);
    }
    frame.last_mut().into_iter().for_each(|flags| *flags |= LAST_ADDRESS);
    frame
}

/// The source and payload of a UI frame; `None` for any other frame.
pub(crate) fn decode_ui(frame: &[u8]) -> Option<(Callsign, &[u8])> {
    let (from, _, [control, _, payload @ ..]) = addresses(frame)? else { return None };
    (control & !POLL == UI).then_some((from.callsign()?, payload))
}

/// The source and destination of any frame, and the rest from its control field on.
pub(crate) fn split_addresses(frame: &[u8]) -> Option<(Callsign, Callsign, &[u8])> {
    let (from, to, rest) = addresses(frame)?;
    Some((from.callsign()?, to.callsign()?, rest))
}

/// Whether it is a supervisory command, with which a station asks what we have received.
pub(crate) fn is_poll(frame: &[u8]) -> bool {
    addresses(frame).is_some_and(|(from, to, rest)| {
        let is_command = to.flags & !from.flags & COMMAND != 0;
        is_command && rest.first().is_some_and(|control| control & 0b11 == SUPERVISORY)
    })
}

fn addresses(frame: &[u8]) -> Option<(Address<'_>, Address<'_>, &[u8])> {
    let inner = || verify(address, |address| !address.is_last());
    let last = verify(address, Address::is_last);
    let (rest, (to, middle, last)) =
        (inner(), many_m_n(0, MOST_DIGIPEATERS, inner()), last).parse(frame).ok()?;
    Some((middle.into_iter().next().unwrap_or(last), to, rest))
}

struct Address<'a> {
    shifted: &'a [u8],
    flags: u8,
}

impl Address<'_> {
    fn is_last(&self) -> bool {
        self.flags & LAST_ADDRESS != 0
    }

    fn callsign(&self) -> Option<Callsign> {
        let base: String = self.shifted.iter().map(|letter| char::from(letter >> 1)).collect();
        format!("{}-{}", base.trim_end_matches(' '), self.flags >> 1 & 0x0F).parse().ok()
    }
}

fn address(input: &[u8]) -> IResult<&[u8], Address<'_>, ()> {
    (take(BASE_BYTES), byte).map(|(shifted, flags)| Address { shifted, flags }).parse(input)
}

#[cfg(test)]
mod tests {
    use super::*;

    const BEACON: &[u8] = b"\x88\x82\xa0\xa0\xa6\x40\xe0\x9c\x60\x82\x82\x82\x40\x6f\x03\xf0hi\0";

    #[test]
    fn a_ui_frame_is_written_and_read() {
        let from = "N0AAA-7".parse().unwrap();
        assert_eq!(encode_ui(&from, &"DAPPS".parse().unwrap(), b"hi\0"), BEACON);
        assert_eq!(decode_ui(BEACON), Some((from, &b"hi\0"[..])));
    }

    #[test]
    fn other_frames_and_short_ones_are_not_ui() {
        let mut information = BEACON.to_vec();
        information[14] = 0x00;
        assert_eq!(decode_ui(&information), None);
        assert!((0..16).all(|length| decode_ui(&BEACON[..length]).is_none()));
    }
}
