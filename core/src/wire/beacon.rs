//! Beacons and solicits: one line of ASCII, in a UI frame or a multicast datagram.

use alloc::string::String;
use core::fmt;

use crate::model::Callsign;

/// The AX.25 address that they are sent to.
pub(crate) const DESTINATION: &str = "DAPPS";

const PREFIX: &str = "DAPPS v1 ";
/// Stray digits after an unmarked last field must not keep a peer for ever.
const LONGEST_UNMARKED_TTL: u32 = 86_400;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Frame {
    Beacon(Beacon),
    /// This station asks for beacons.
    Solicit(Callsign),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Beacon {
    pub callsign: Callsign,
    pub hops: u32,
    /// Seconds for which the sender counts as heard.
    pub ttl: u32,
    /// Where it takes datagrams.
    pub udp_port: Option<u16>,
}

impl Frame {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let line = String::from_utf8_lossy(bytes.strip_prefix(PREFIX.as_bytes())?);
        let line = line.trim_end_matches(['\r', '\n']);
        if let Some(tokens) = line.strip_prefix("solicit ") {
            return Fields::new(tokens)?.callsign().map(Self::Solicit);
        }
        let fields = Fields::new(line)?;
        let ttl = fields.number("ttl").filter(|ttl| *ttl > 0)?;
        let ceiling = if fields.is_ragged("ttl") { LONGEST_UNMARKED_TTL } else { u32::MAX };
        let udp_port = fields.number("udpport").and_then(|port| port.try_into().ok());
        Some(Self::Beacon(Beacon {
            callsign: fields.callsign()?,
            hops: fields.number("hops")?,
            ttl: ttl.min(ceiling),
            udp_port: udp_port.filter(|port| *port > 0),
        }))
    }

    pub fn sender(&self) -> &Callsign {
        match self {
            Self::Beacon(Beacon { callsign, .. }) | Self::Solicit(callsign) => callsign,
        }
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Solicit(callsign) => write!(f, "{PREFIX}solicit callsign={callsign}")?,
            Self::Beacon(Beacon { callsign, hops, ttl, udp_port }) => {
                write!(f, "{PREFIX}callsign={callsign} hops={hops} ttl={ttl}")?;
                udp_port.iter().try_for_each(|port| write!(f, " udpport={port}"))?;
            }
        }
        f.write_str(" end=1")
    }
}

/// 64-bit LinBPQ adds four stray bytes to a frame. `end=` fences them off, but old nodes do not
/// send it, and then the last field is read only as far as it makes sense.
struct Fields<'a> {
    tokens: &'a str,
    ragged_key: Option<&'a str>,
}

impl<'a> Fields<'a> {
    fn new(line: &'a str) -> Option<Self> {
        let fields = match line.split_once(" end=") {
            Some((tokens, _)) => Self { tokens, ragged_key: None },
            None => {
                let last = line.split(' ').rfind(|token| !token.is_empty())?;
                Self { tokens: line, ragged_key: Some(last.split_once('=')?.0) }
            }
        };
        let whole = |(key, value): (&str, &str)| !key.is_empty() && !value.is_empty();
        fields.pairs().all(|pair| pair.is_some_and(whole)).then_some(fields)
    }

    fn pairs(&self) -> impl Iterator<Item = Option<(&'a str, &'a str)>> + use<'a> {
        self.tokens.split(' ').filter(|token| !token.is_empty()).map(|token| token.split_once('='))
    }

    fn is_ragged(&self, key: &str) -> bool {
        self.ragged_key == Some(key)
    }

    fn get(&self, key: &str, belongs: fn(char) -> bool) -> Option<&'a str> {
        let (_, value) = self.pairs().flatten().filter(|(name, _)| *name == key).last()?;
        let start = value.split(|c| !belongs(c)).next()?;
        (start == value || self.is_ragged(key)).then_some(start)
    }

    fn number(&self, key: &str) -> Option<u32> {
        let digits = self.get(key, |c| c.is_ascii_digit()).filter(|digits| !digits.is_empty())?;
        Some(digits.parse().unwrap_or(u32::MAX))
    }

    fn callsign(&self) -> Option<Callsign> {
        self.get("callsign", |c| c.is_ascii_alphanumeric() || c == '-')?.parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use alloc::string::ToString;

    use super::*;

    fn tidied(bytes: &[u8]) -> Option<String> {
        Frame::parse(bytes).map(|frame| frame.to_string())
    }

    #[test]
    fn each_kind_of_frame_reads_back_as_it_was_written() {
        for line in [
            "DAPPS v1 callsign=N0AAA-7 hops=0 ttl=5400 end=1",
            "DAPPS v1 callsign=N0AAA-7 hops=0 ttl=180 udpport=1880 end=1",
            "DAPPS v1 solicit callsign=N0AAA-7 end=1",
        ] {
            assert_eq!(tidied(line.as_bytes()).unwrap(), line);
        }
    }

    #[test]
    fn order_unknown_keys_and_stray_bytes_do_not_matter() {
        for (bytes, ttl) in [
            (&b"DAPPS v1 ttl=90000 new=x hops=0 callsign=n0aaa-7 end=1\xff \0="[..], 90000),
            (b"DAPPS v1 callsign=N0AAA-7 hops=0 ttl=5400\r\n", 5400),
            (b"DAPPS v1 callsign=N0AAA-7 hops=0 ttl=5400\xff\0\x017", 5400),
            (b"DAPPS v1 callsign=N0AAA-7 hops=0 ttl=540012\0\0", 86400),
            (b"DAPPS v1 hops=0 ttl=5400 callsign=N0AAA-7\0abc", 5400),
        ] {
            let expected = alloc::format!("DAPPS v1 callsign=N0AAA-7 hops=0 ttl={ttl} end=1");
            assert_eq!(tidied(bytes), Some(expected), "{}", bytes.escape_ascii());
        }
    }

    #[test]
    fn a_flawed_frame_is_ignored() {
        for line in [
            "dapps v1 callsign=N0AAA hops=0 ttl=1",
            "DAPPS v2 callsign=N0AAA hops=0 ttl=1",
            "DAPPS v1 callsign=N0AAA ttl=1 end=1 hops=0",
            "DAPPS v1 callsign=N0AAA hops=0 ttl=0",
            "DAPPS v1 callsign=N0AAA hops=-1 ttl=1",
            "DAPPS v1 callsign=N0AAA hops=0 ttl=1x end=1",
            "DAPPS v1 callsign=N0AAA word hops=0 ttl=1",
            "DAPPS v1 callsign=N0AAA =x hops=0 ttl=1",
            "DAPPS v1 callsign=N0AAA x= hops=0 ttl=1",
            "DAPPS v1 solicit end=1",
            "DAPPS v1 ",
        ] {
            assert_eq!(tidied(line.as_bytes()), None, "{line}");
        }
    }
}
