//! The lines that answer `peers` and `routes`.

use core::fmt;

use super::tokens::{fields, first_word, number};
use crate::model::Callsign;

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
}

impl RouteLine {
    pub(super) fn parse(tokens: &str) -> Option<Self> {
        let (station, tokens) = first_word(tokens);
        let mut route = Self { station: station.parse().ok()?, hops: 1, age_seconds: None };
        for (key, value) in fields(tokens) {
            match key {
                "hops" => route.hops = number(value).unwrap_or(1),
                "ageSeconds" => route.age_seconds = number(value),
                _ => {}
            }
        }
        Some(route)
    }
}

impl fmt::Display for RouteLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "route {} hops={}", self.station, self.hops)?;
        self.age_seconds.map_or(Ok(()), |age| write!(f, " ageSeconds={age}"))
    }
}
