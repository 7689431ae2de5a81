//! Finds the byte streams in a capture.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use crate::model::Callsign;
use crate::wire::agw::{self, Incoming, LinkNews};
use crate::wire::ax25::{self, PLAIN_TEXT};

const KISS_END: u8 = 0xc0;
const KISS_ESCAPE: u8 = 0xdb;
const SABM: u8 = 0x2f;
const SABME: u8 = 0x6f;
const POLL: u8 = 0x10;
/// The protocol id of a piece of a write that was too long for one frame.
const SEGMENT: u8 = 0x08;
const FIRST_SEGMENT: u8 = 0x80;

type Streams = BTreeMap<String, Vec<u8>>;

/// Each direction, by name.
pub(super) fn streams(captures: &[&[u8]]) -> Streams {
    let mut streams = Streams::new();
    for (number, &capture) in (1..).zip(captures) {
        match capture {
            [KISS_END, ..] => kiss(capture, &mut streams),
            [_, 0, 0, 0, kind, ..] if kind.is_ascii_alphabetic() => agw(capture, &mut streams),
            _ => _ = streams.insert(format!("capture {number}"), capture.into()),
        }
    }
    streams
}

fn stream<'a>(streams: &'a mut Streams, from: &Callsign, to: &Callsign) -> &'a mut Vec<u8> {
    streams.entry(format!("{from} to {to}")).or_default()
}

fn agw(mut capture: &[u8], streams: &mut Streams) {
    while let Ok(Some((frame, rest))) = agw::decode(capture) {
        // Whichever way a data frame goes, it names its sender first.
        if let Incoming::Link { us, peer, news: LinkNews::Data(data), .. } = frame {
            stream(streams, &peer, &us).extend(data);
        }
        capture = rest;
    }
}

/// One direction of an AX.25 link, as a listener follows it.
#[derive(Default)]
struct Link {
    /// Sequence numbers have 7 bits instead of 3.
    extended: bool,
    next: u8,
    /// Frames heard after a lost one, which alone will be sent again.
    early: BTreeMap<u8, Vec<u8>>,
}

impl Link {
    /// Takes a frame from its control field on, and passes over repeats.
    fn hear(&mut self, frame: &[u8], stream: &mut Vec<u8>) {
        let (modulus, number, data) = match (self.extended, frame) {
            (true, [control, _, rest @ ..]) => (128, control >> 1, text_in(rest)),
            (false, [control, rest @ ..]) => (8, control >> 1 & 7, text_in(rest)),
            _ => return,
        };
        let ahead = number.wrapping_sub(self.next) % modulus;
        if ahead == 0 || (self.extended && ahead < modulus / 2) {
            self.early.insert(number, data.into());
        }
        while let Some(data) = self.early.remove(&self.next) {
            stream.extend(data);
            self.next = (self.next + 1) % modulus;
        }
    }
}

/// What a frame adds to the stream, given from its protocol id on.
fn text_in(frame: &[u8]) -> &[u8] {
    match frame {
        [PLAIN_TEXT, data @ ..]
        | [SEGMENT, FIRST_SEGMENT..=u8::MAX, PLAIN_TEXT, data @ ..]
        | [SEGMENT, 0..FIRST_SEGMENT, data @ ..] => data,
        _ => &[],
    }
}

fn kiss(capture: &[u8], streams: &mut Streams) {
    let mut links: BTreeMap<(Callsign, Callsign), Link> = BTreeMap::new();
    for frame in capture.split(|&byte| byte == KISS_END).map(unescape) {
        let data = frame.split_first().filter(|(command, _)| *command & 0x0f == 0);
        let Some((from, to, rest)) = data.and_then(|(_, frame)| ax25::split_addresses(frame))
        else {
            continue;
        };
        match rest.first().map(|control| control & !POLL) {
            Some(call @ (SABM | SABME)) => {
                let fresh = || Link { extended: call == SABME, ..Link::default() };
                links.extend([((from.clone(), to.clone()), fresh()), ((to, from), fresh())]);
            }
            Some(control) if control & 1 == 0 => {
                let stream = stream(streams, &from, &to);
                links.entry((from, to)).or_default().hear(rest, stream);
            }
            _ => {}
        }
    }
}

fn unescape(frame: &[u8]) -> Vec<u8> {
    let mut bytes = frame.iter().copied();
    let next = || match bytes.next()? {
        KISS_ESCAPE => Some(if bytes.next()? == 0xdc { KISS_END } else { KISS_ESCAPE }),
        byte => Some(byte),
    };
    core::iter::from_fn(next).collect()
}
