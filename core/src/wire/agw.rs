//! AGW frames, as a client writes and reads them. Radio ports count from 0 here.

use alloc::string::String;
use alloc::vec::Vec;

use bytes::{BufMut, Bytes};
use nom::bytes::streaming::take;
use nom::number::streaming::{le_u32, u8 as byte};
use nom::{IResult, Parser};

use super::ax25;
use crate::model::Callsign;

/// AX.25 allows eight, but Dire Wolf takes no more than this.
pub(crate) const MAX_DIGIPEATERS: usize = 7;

/// Far more than any server sends, so a longer frame means that the stream is not AGW.
const MAX_INCOMING_BYTES: u32 = 64 * 1024;
const HEADER_BYTES: usize = 36;
const CALL_BYTES: usize = 10;

/// The two ends of a frame that we send.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Path<'a> {
    pub port: u8,
    pub us: &'a Callsign,
    pub peer: &'a Callsign,
}

/// A frame that puts nothing of ours on air, and so may be written while the gate is closed.
#[derive(Debug)]
pub(crate) enum Control<'a> {
    AskVersion,
    AskPorts,
    /// On one port.
    Register(u8, &'a Callsign),
    ToggleTextMonitor,
    ToggleRawMonitor,
    AskOutstanding(Path<'a>),
    HangUp(Path<'a>),
}

impl Control<'_> {
    pub fn encode(&self) -> Bytes {
        match self {
            Self::AskVersion => frame(0, b'R', 0, ["", ""], &[]),
            Self::AskPorts => frame(0, b'G', 0, ["", ""], &[]),
            Self::ToggleTextMonitor => frame(0, b'm', 0, ["", ""], &[]),
            Self::Register(port, us) => frame(*port, b'X', 0, [us.as_str(), ""], &[]),
            Self::ToggleRawMonitor => frame(0, b'k', 0, ["", ""], &[]),
            Self::AskOutstanding(path) => path.frame(b'Y', 0, &[]),
            Self::HangUp(path) => path.frame(b'd', 0, &[]),
        }
    }
}

/// A frame that keys the transmitter.
#[derive(Debug)]
pub(crate) enum OnAir<'a> {
    /// Through these digipeaters, nearest first.
    Call(Path<'a>, &'a [Callsign]),
    Data(Path<'a>, &'a [u8]),
    /// Sent raw, since Dire Wolf rewrites the payload of an `M` frame.
    Ui(Path<'a>, &'a [u8]),
    /// A raw DM frame, through these digipeaters.
    NotConnected(Path<'a>, &'a [Callsign]),
}

impl OnAir<'_> {
    pub fn encode(&self) -> Bytes {
        match self {
            Self::Call(path, []) => path.frame(b'C', 0, &[]),
            Self::Call(path, digipeaters) => {
                let calls = digipeaters.iter().flat_map(|call| call_field(call.as_str()));
                let data: Vec<u8> = [digipeaters.len() as u8].into_iter().chain(calls).collect();
                path.frame(b'v', 0, &data)
            }
            Self::Data(path, data) => path.frame(b'D', ax25::PLAIN_TEXT, data),
            Self::Ui(path, payload) => path.raw(&ax25::encode_ui(path.us, path.peer, payload)),
            Self::NotConnected(path, digipeaters) => {
                path.raw(&ax25::encode_dm(path.us, path.peer, digipeaters))
            }
        }
    }
}

impl Path<'_> {
    fn frame(&self, kind: u8, pid: u8, data: &[u8]) -> Bytes {
        frame(self.port, kind, pid, [self.us.as_str(), self.peer.as_str()], data)
    }

    fn raw(&self, ax25_frame: &[u8]) -> Bytes {
        self.frame(b'K', 0, &[&[0], ax25_frame].concat())
    }
}

fn frame(port: u8, kind: u8, pid: u8, calls: [&str; 2], data: &[u8]) -> Bytes {
    let mut out = Vec::with_capacity(HEADER_BYTES + data.len());
    out.extend([port, 0, 0, 0, kind, 0, pid, 0]);
    out.extend(calls.into_iter().flat_map(call_field));
    out.put_u32_le(data.len() as u32);
    out.put_u32_le(0);
    out.extend(data);
    out.into()
}

fn call_field(call: &str) -> impl Iterator<Item = u8> {
    call.bytes().chain(core::iter::repeat(0)).take(CALL_BYTES)
}

/// A frame from the server.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Incoming<'a> {
    Version(u32, u32),
    Ports(PortList<'a>),
    Registration {
        call: Option<Callsign>,
        accepted: bool,
    },
    Link {
        port: u8,
        us: Callsign,
        peer: Callsign,
        news: LinkNews<'a>,
    },
    Ui {
        port: u8,
        from: Callsign,
        payload: &'a [u8],
    },
    /// From the raw monitor: any frame but a UI frame.
    Raw {
        port: u8,
        from: Callsign,
        to: Callsign,
        is_poll: bool,
    },
    /// From the text monitor: a frame that the server is transmitting, for any client.
    Sent(Monitored),
    /// From the text monitor: a frame that it has received.
    Heard(Monitored),
    /// Of a kind that we do not use, or with content that we cannot read.
    Other,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct PortList<'a> {
    pub count: u8,
    /// Each name, after a semicolon.
    list: &'a [u8],
}

impl PortList<'_> {
    /// The entries in order, up to the last port. Dire Wolf lists the channels that it lacks too,
    /// though it does not count them; those are `None`.
    pub fn entries(&self) -> impl Iterator<Item = Option<String>> {
        let entries = self
            .list
            .split(|byte| *byte == 0)
            .take(1)
            .flat_map(|list| list.split(|byte| *byte == b';'));
        let entries = entries.skip(1).map(|entry| String::from_utf8_lossy(entry).trim().into());
        entries.filter(|entry: &String| !entry.is_empty()).scan(self.count, |left, entry| {
            let is_port = !entry.ends_with("INVALID CHANNEL");
            *left = left.checked_sub(1).map(|fewer| if is_port { fewer } else { *left })?;
            Some(is_port.then_some(entry))
        })
    }
}

/// An AX.25 frame, as the text monitor describes it:
/// ` 1:Fm N0AAA-7 To N0BBB-7 Via N0DIG <I S0 R0 pid=0xF0 Len=236 P=0 >[06:13:18]`.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Monitored {
    pub port: u8,
    pub from: Callsign,
    pub to: Callsign,
    /// In the order that the frame passes them.
    pub via: Vec<Callsign>,
    pub kind: FrameKind,
    pub payload_len: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrameKind {
    Call,
    /// A command that takes a link for granted. A poll must be answered at once.
    OnLink {
        is_poll: bool,
    },
    Other,
}

impl FrameKind {
    /// The monitor writes `P=` in a command, and `F=` in a response.
    fn of(control: &str) -> Self {
        match control.split(' ').next() {
            Some("SABM" | "SABME") => Self::Call,
            Some("I" | "RR" | "RNR" | "REJ" | "DISC") if control.contains(" P=") => {
                Self::OnLink { is_poll: control.contains(" P=1") }
            }
            _ => Self::Other,
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum LinkNews<'a> {
    CalledUs,
    Answered,
    Data(&'a [u8]),
    Ended { retried_out: bool },
    Outstanding(u32),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("it announced a frame of {0} bytes, so this is probably not an AGW port")]
pub(crate) struct Oversized(u32);

/// The first frame of `input` and what follows it; `None` until it is all there.
pub(crate) fn decode(input: &[u8]) -> Result<Option<(Incoming<'_>, &[u8])>, Oversized> {
    let Ok((body, header)) = header(input) else { return Ok(None) };
    if header.length > MAX_INCOMING_BYTES {
        return Err(Oversized(header.length));
    }
    let split = body.split_at_checked(header.length as usize);
    Ok(split.map(|(data, rest)| (header.read(data).unwrap_or(Incoming::Other), rest)))
}

struct Header<'a> {
    port: u8,
    kind: u8,
    from: &'a [u8],
    to: &'a [u8],
    length: u32,
}

fn header(input: &[u8]) -> IResult<&[u8], Header<'_>, ()> {
    let word = || (byte, take(3_usize)).map(|(first, _)| first);
    (word(), word(), take(CALL_BYTES), take(CALL_BYTES), le_u32, le_u32)
        .map(|(port, kind, from, to, length, _)| Header { port, kind, from, to, length })
        .parse(input)
}

impl Header<'_> {
    fn read<'a>(&self, data: &'a [u8]) -> Option<Incoming<'a>> {
        let says = |word: &[u8]| data.windows(word.len()).any(|window| window == word);
        let link = |us, peer, news| {
            Some(Incoming::Link { port: self.port, us: call(us)?, peer: call(peer)?, news })
        };
        match self.kind {
            b'R' => {
                let (_, (major, minor)) = (le_u32::<_, ()>, le_u32).parse(data).ok()?;
                Some(Incoming::Version(major, minor))
            }
            b'G' => {
                let (list, count) = nom::character::complete::u8::<_, ()>(data).ok()?;
                Some(Incoming::Ports(PortList { count, list }))
            }
            b'X' => Some(Incoming::Registration {
                call: call(self.from),
                accepted: *data.first()? == 1,
            }),
            b'C' if says(b"CONNECTED With") => link(self.to, self.from, LinkNews::Answered),
            b'C' => link(self.to, self.from, LinkNews::CalledUs),
            b'D' => link(self.to, self.from, LinkNews::Data(data)),
            b'd' => link(self.to, self.from, LinkNews::Ended { retried_out: says(b"RETRYOUT") }),
            b'Y' => link(self.from, self.to, LinkNews::Outstanding(le_u32::<_, ()>(data).ok()?.1)),
            b'K' => {
                let (port, raw) = (self.port, data.get(1..)?);
                let ui = ax25::decode_ui(raw).map(|(from, payload)| Incoming::Ui {
                    port,
                    from,
                    payload,
                });
                ui.or_else(|| {
                    let (from, to, _) = ax25::split_addresses(raw)?;
                    Some(Incoming::Raw { port, from, to, is_poll: ax25::is_poll(raw) })
                })
            }
            b'T' => self.monitored(data).map(Incoming::Sent),
            b'I' | b'S' | b'U' => self.monitored(data).map(Incoming::Heard),
            _ => None,
        }
    }

    fn monitored(&self, data: &[u8]) -> Option<Monitored> {
        let heading = str::from_utf8(data.split(|byte| *byte == b'>').next()?).ok()?;
        let (addresses, control) = heading.split_once('<')?;
        let via = addresses.split_once(" Via ").into_iter().flat_map(|(_, via)| via.split(','));
        let via = via.filter_map(|call| call.trim().trim_end_matches('*').parse().ok());
        let length = control.split(' ').find_map(|word| word.strip_prefix("Len=")?.parse().ok());
        Some(Monitored {
            port: self.port,
            from: call(self.from)?,
            to: call(self.to)?,
            via: via.take(ax25::MOST_DIGIPEATERS).collect(),
            kind: FrameKind::of(control),
            payload_len: length.unwrap_or(0),
        })
    }
}

fn call(field: &[u8]) -> Option<Callsign> {
    let text = field.split(|byte| *byte == 0).next()?;
    str::from_utf8(text).ok()?.trim().parse().ok()
}
