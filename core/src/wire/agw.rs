//! Frames of the AGW TCP interface. Radio ports count from 0 here, as they do on the wire.

use alloc::vec::Vec;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use nom::bytes::complete::take;
use nom::number::complete::{le_u32, u8 as byte};
use nom::{IResult, Parser};

use crate::model::Callsign;

const HEADER_LEN: usize = 36;
/// Far more than any server sends. A greater length means that this is not AGW.
const MAX_DATA_LEN: u32 = 64 * 1024;
const NO_LAYER_3: u8 = 0xf0;

/// A session's address: the radio port, our callsign and the peer's.
pub(crate) type Pair<'a> = (u8, &'a Callsign, &'a Callsign);

/// Frames that put nothing of ours on the air, and so need no permit.
pub(crate) enum Control<'a> {
    Register(&'a Callsign),
    ListPorts,
    ToggleRawMonitor,
    CountUnacknowledged(Pair<'a>),
    HangUp(Pair<'a>),
}

/// Frames that key the transmitter.
pub(crate) enum OnAir<'a> {
    Call(Pair<'a>),
    Data(Pair<'a>, &'a [u8]),
    /// A whole AX.25 frame, for a port.
    Raw(u8, &'a [u8]),
}

impl Control<'_> {
    pub fn encode(&self) -> Bytes {
        match *self {
            Self::Register(us) => frame(0, b'X', us.as_str(), "", &[]),
            Self::ListPorts => frame(0, b'G', "", "", &[]),
            Self::ToggleRawMonitor => frame(0, b'k', "", "", &[]),
            Self::CountUnacknowledged((port, us, peer)) => {
                frame(port, b'Y', us.as_str(), peer.as_str(), &[])
            }
            Self::HangUp((port, us, peer)) => frame(port, b'd', us.as_str(), peer.as_str(), &[]),
        }
    }
}

impl OnAir<'_> {
    pub fn encode(&self) -> Bytes {
        match *self {
            Self::Call((port, us, peer)) => frame(port, b'C', us.as_str(), peer.as_str(), &[]),
            Self::Data((port, us, peer), data) => {
                frame(port, b'D', us.as_str(), peer.as_str(), data)
            }
            Self::Raw(port, ax25) => frame(port, b'K', "", "", &[&[0], ax25].concat()),
        }
    }
}

fn frame(port: u8, kind: u8, from: &str, to: &str, data: &[u8]) -> Bytes {
    let mut frame = Vec::with_capacity(HEADER_LEN + data.len());
    frame.put_slice(&[port, 0, 0, 0, kind, 0, if kind == b'D' { NO_LAYER_3 } else { 0 }, 0]);
    for call in [from, to] {
        frame.extend(call.bytes().chain(core::iter::repeat(0)).take(10));
    }
    frame.put_u32_le(u32::try_from(data.len()).unwrap_or(u32::MAX));
    frame.put_u32_le(0);
    frame.put_slice(data);
    frame.into()
}

/// A frame from the server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Report {
    Registered {
        accepted: bool,
    },
    /// The number of radio ports, if it can be read.
    Ports(Option<u8>),
    Session {
        port: u8,
        us: Callsign,
        peer: Callsign,
        news: News,
    },
    /// An AX.25 frame that was heard.
    Raw {
        port: u8,
        frame: Bytes,
    },
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum News {
    Called,
    Answered,
    Data(Bytes),
    Unacknowledged(u32),
    Disconnected { retried_out: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("it sent a frame of {0} bytes, so it is probably not an AGW server")]
pub(crate) struct NotAgw(u32);

struct Header {
    port: u8,
    kind: u8,
    from: Option<Callsign>,
    to: Option<Callsign>,
    len: u32,
}

fn header(input: &[u8]) -> IResult<&[u8], Header> {
    let call = || {
        take(10usize).map(|field: &[u8]| {
            str::from_utf8(field.split(|&byte| byte == 0).next()?).ok()?.trim().parse().ok()
        })
    };
    (byte, take(3usize), byte, take(3usize), call(), call(), le_u32, take(4usize))
        .map(|(port, _, kind, _, from, to, len, _)| Header { port, kind, from, to, len })
        .parse(input)
}

impl Report {
    /// Takes the first frame from `buffer`, if all of it is there.
    pub fn take(buffer: &mut BytesMut) -> Result<Option<Self>, NotAgw> {
        let Ok((rest, header)) = header(buffer) else { return Ok(None) };
        if header.len > MAX_DATA_LEN {
            return Err(NotAgw(header.len));
        }
        if rest.len() < header.len as usize {
            return Ok(None);
        }
        buffer.advance(HEADER_LEN);
        let data = buffer.split_to(header.len as usize).freeze();
        Ok(Some(Self::read(header, data).unwrap_or(Self::Other)))
    }

    fn read(Header { port, kind, from, to, .. }: Header, mut data: Bytes) -> Option<Self> {
        let says = |words: &[u8]| {
            data.windows(words.len()).any(|window| window.eq_ignore_ascii_case(words))
        };
        let news = match kind {
            b'X' => return Some(Self::Registered { accepted: data.first() == Some(&1) }),
            b'G' => {
                let count = data
                    .split(|&byte| byte == b';')
                    .next()
                    .and_then(|count| str::from_utf8(count).ok());
                return Some(Self::Ports(count.and_then(|count| count.trim().parse().ok())));
            }
            b'K' => return data.try_get_u8().ok().map(|_| Self::Raw { port, frame: data }),
            // The only session frame that keeps our order of the two callsigns.
            b'Y' => {
                let news = News::Unacknowledged(data.try_get_u32_le().ok()?);
                return Some(Self::Session { port, us: from?, peer: to?, news });
            }
            b'C' if says(b"CONNECTED To") => News::Called,
            b'C' => News::Answered,
            b'd' => News::Disconnected { retried_out: says(b"RETRYOUT") },
            b'D' => News::Data(data),
            _ => return None,
        };
        Some(Self::Session { port, us: to?, peer: from?, news })
    }
}
