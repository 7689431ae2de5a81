//! The lines that answer `peers` and `routes`.

use alloc::vec::Vec;
use core::fmt;

use super::tokens::{fields, first_word, number};
use crate::model::Callsign;

const MAX_VIA: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PeerLine {
    pub station: Callsign,
    /// Heard by beacon, not configured.
    pub discovered: bool,
}

impl PeerLine {
    pub(super) fn parse(tokens: &str) -> Option<Self> {
        let (station, tokens) = first_word(tokens);
        let discovered = fields(tokens).any(|field| field == ("source", "d"));
        Some(Self { station: station.parse().ok()?, discovered })
    }
}

impl fmt::Display for PeerLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "peer {} source={}", self.station, if self.discovered { 'd' } else { 'n' })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RouteLine {
    pub station: Callsign,
    /// Links between the speaker and the station.
    pub hops: u8,
    pub age_seconds: Option<u32>,
    /// The relays on the way, nearest first, as far as they are known. Only our nodes say.
    pub via: Vec<Callsign>,
}

impl RouteLine {
    pub(super) fn parse(tokens: &str) -> Option<Self> {
        let (station, tokens) = first_word(tokens);
        let mut route =
            Self { station: station.parse().ok()?, hops: 1, age_seconds: None, via: Vec::new() };
        for (key, value) in fields(tokens) {
            match key {
                "hops" => route.hops = number(value).unwrap_or(1),
                "ageSeconds" => route.age_seconds = number(value),
                "via" => route.via = value.split(',').take(MAX_VIA).flat_map(str::parse).collect(),
                _ => {}
            }
        }
        Some(route)
    }
}

impl fmt::Display for RouteLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "route {} hops={}", self.station, self.hops)?;
        if let Some(age) = self.age_seconds {
            write!(f, " ageSeconds={age}")?;
        }
        self.via.iter().enumerate().try_for_each(|(index, relay)| {
            write!(f, "{}{relay}", if index == 0 { " via=" } else { "," })
        })
    }
}
