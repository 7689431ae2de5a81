//! A place where beacons are sent and heard.

use alloc::format;
use alloc::string::{String, ToString};
use core::fmt;
use core::net::SocketAddrV4;
use core::str::FromStr;
use core::time::Duration;

use serde::Serialize;

use crate::api::RadioPort;
use crate::model::NameError;

/// What a channel's frames travel on. `Display` gives its key: the port, or `group:port`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Medium {
    /// UI frames on this port of the first radio, from 1.
    Radio(u8),
    /// Datagrams to this multicast group.
    Multicast(SocketAddrV4),
    /// UI frames on this port of any radio.
    Port(RadioPort),
}

impl Medium {
    /// Names the channel in requests. It is the same at every start, and exact in JavaScript.
    pub fn id(self) -> u64 {
        match self {
            Self::Radio(port) => port.into(),
            Self::Multicast(group) => {
                u64::from(group.ip().to_bits()) << 16 | u64::from(group.port())
            }
            Self::Port(RadioPort { radio, port }) => match port.number() {
                Some(number) if radio.is_unnamed() => number.into(),
                // FNV-1a, above every group's id.
                _ => {
                    let mix = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
                    1 << 48 | u64::from(self.to_string().bytes().fold(0x811c_9dc5, mix))
                }
            },
        }
    }

    /// `agw` for a radio port, whichever way the packet node is reached, or else `udp`.
    pub fn bearer(self) -> &'static str {
        if self.radio_port().is_some() { "agw" } else { "udp" }
    }

    /// The port as it was written; `None` for a group.
    pub fn radio_port(self) -> Option<RadioPort> {
        match self {
            Self::Radio(port) => Some(port.into()),
            Self::Port(port) => Some(port),
            Self::Multicast(_) => None,
        }
    }

    /// Reads a bearer's name and a key.
    pub fn parse(bearer: &str, key: &str) -> Result<Self, NameError> {
        let error = |rule| NameError::new("channel", key, rule);
        match bearer.trim().to_ascii_lowercase().as_str() {
            "agw" | "rhpv2" => (key.trim().parse().ok().filter(|port| *port > 0))
                .map(Self::Radio)
                .or_else(|| key.trim().parse().ok().map(Self::Port))
                .ok_or_else(|| {
                    error("must be a radio port from 1 to 255, or be named, as in vhf:1")
                }),
            "udp" => (key.trim().parse::<SocketAddrV4>().ok())
                .filter(|group| group.ip().is_multicast() && group.port() > 0)
                .map(Self::Multicast)
                .ok_or_else(|| {
                    error("must be an IPv4 multicast group and port, as in 239.1.2.3:1881")
                }),
            _ => Err(NameError::new("bearer", bearer, "must be agw or udp")),
        }
    }
}

impl fmt::Display for Medium {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Radio(port) => port.fmt(f),
            Self::Port(port) => port.fmt(f),
            Self::Multicast(group) => group.fmt(f),
        }
    }
}

/// The kind of link, which supplies a channel's defaults.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum LinkClass {
    /// The dearest, so that any other is preferred.
    Unknown,
    /// VHF or UHF FM.
    VhfUhfFm,
    /// A MeshCore network.
    MeshCore,
    /// HF.
    Hf,
    /// A local network.
    LanMulticast,
    /// The internet.
    InternetIp,
}

pub(crate) struct ClassFigures {
    cost: u8,
    beacon_seconds: u64,
    ttl_seconds: u64,
    pub beacon_airtime: Duration,
    pub solicit_airtime: Duration,
}

impl LinkClass {
    const ALL: [Self; 6] = [
        Self::Unknown,
        Self::VhfUhfFm,
        Self::MeshCore,
        Self::Hf,
        Self::LanMulticast,
        Self::InternetIp,
    ];

    pub(crate) fn figures(self) -> ClassFigures {
        let (cost, beacon_seconds, ttl_seconds, airtime_millis) = match self {
            Self::VhfUhfFm => (1, 1800, 5400, [2000, 400]),
            Self::MeshCore => (3, 3600, 10_800, [500, 100]),
            Self::Hf => (5, 7200, 86_400, [8000, 1500]),
            Self::LanMulticast => (8, 60, 180, [1, 1]),
            Self::InternetIp => (10, 300, 900, [10, 5]),
            Self::Unknown => (100, 1800, 5400, [1000, 200]),
        };
        let [beacon_airtime, solicit_airtime] = airtime_millis.map(Duration::from_millis);
        ClassFigures { cost, beacon_seconds, ttl_seconds, beacon_airtime, solicit_airtime }
    }
}

/// Reads a variant's name, in any case.
impl FromStr for LinkClass {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let named = |class: &Self| format!("{class:?}").eq_ignore_ascii_case(text.trim());
        let rule = "must be VhfUhfFm, MeshCore, Hf, LanMulticast, InternetIp or Unknown";
        Self::ALL.into_iter().find(named).ok_or_else(|| NameError::new("link class", text, rule))
    }
}

/// A radio port or multicast group on which we send and hear beacons. A zero in the interval, TTL
/// or cost stands for the class's figure.
///
/// In JSON it is a row of `/DiscoveryChannels`, with the figures that are in force.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "Row")]
#[non_exhaustive]
pub struct Channel {
    /// Where. No two channels share one.
    pub medium: Medium,
    /// The kind of link.
    pub link_class: LinkClass,
    /// The time between beacons; less than 5 s counts as 5 s.
    pub beacon_interval: Duration,
    /// How long others should remember our beacon.
    pub advertised_ttl: Duration,
    /// Ranks stations heard here against those heard elsewhere. The lower wins.
    pub cost: u8,
    /// A disabled channel neither sends nor hears.
    pub enabled: bool,
    /// For the operator.
    pub notes: String,
    /// This channel's own limit for a trailing hour; zero is no limit.
    pub airtime_budget: Duration,
    /// The time between solicits; zero sends none, and less than 15 s counts as 15 s.
    pub solicit_interval: Duration,
}

impl Channel {
    /// How many channels a node uses.
    pub const MOST: usize = 32;

    /// An enabled channel: VHF or UHF FM on a radio port, or else a local network.
    pub fn new(medium: Medium) -> Self {
        let is_radio = medium.radio_port().is_some();
        Self {
            medium,
            link_class: if is_radio { LinkClass::VhfUhfFm } else { LinkClass::LanMulticast },
            beacon_interval: Duration::ZERO,
            advertised_ttl: Duration::ZERO,
            cost: 0,
            enabled: true,
            notes: String::new(),
            airtime_budget: Duration::ZERO,
            solicit_interval: Duration::ZERO,
        }
    }

    pub(crate) fn beacon_every(&self) -> Duration {
        match self.beacon_interval {
            Duration::ZERO => Duration::from_secs(self.link_class.figures().beacon_seconds),
            interval => interval.max(Duration::from_secs(5)),
        }
    }

    pub(crate) fn solicit_every(&self) -> Option<Duration> {
        (!self.solicit_interval.is_zero())
            .then(|| self.solicit_interval.max(Duration::from_secs(15)))
    }

    /// By default it outlasts two lost beacons, however long the interval has been made.
    pub(crate) fn ttl_seconds(&self) -> u32 {
        let usual = self.beacon_every().as_secs().saturating_mul(3);
        let seconds = match self.advertised_ttl.as_secs() {
            0 => usual.max(self.link_class.figures().ttl_seconds),
            seconds => seconds,
        };
        i32::try_from(seconds).unwrap_or(i32::MAX).unsigned_abs()
    }

    pub(crate) fn cost_in_force(&self) -> u8 {
        if self.cost == 0 { self.link_class.figures().cost } else { self.cost }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row {
    id: u64,
    bearer: &'static str,
    channel_key: String,
    link_class: LinkClass,
    beacon_interval_seconds: u64,
    advertised_ttl_seconds: u32,
    cost_hint: u8,
    enabled: bool,
    notes: String,
    airtime_budget_seconds_per_hour: u64,
    solicit_interval_seconds: u64,
    /// For legacy clients. Our ports are never in doubt.
    port_pending: bool,
}

impl From<Channel> for Row {
    fn from(channel: Channel) -> Self {
        Self {
            id: channel.medium.id(),
            bearer: channel.medium.bearer(),
            channel_key: channel.medium.to_string(),
            link_class: channel.link_class,
            beacon_interval_seconds: channel.beacon_every().as_secs(),
            advertised_ttl_seconds: channel.ttl_seconds(),
            cost_hint: channel.cost_in_force(),
            enabled: channel.enabled,
            airtime_budget_seconds_per_hour: channel.airtime_budget.as_secs(),
            solicit_interval_seconds: channel.solicit_every().unwrap_or_default().as_secs(),
            notes: channel.notes,
            port_pending: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_row_is_written_with_the_figures_in_force() {
        let mut channel = Channel::new(Medium::parse("AGW", "2").unwrap());
        channel.link_class = "hf".parse().unwrap();
        let expected = json!({
            "id": 2, "bearer": "agw", "channelKey": "2", "linkClass": "Hf", "enabled": true,
            "beaconIntervalSeconds": 7200, "advertisedTtlSeconds": 86400, "costHint": 5, "notes": "",
            "airtimeBudgetSecondsPerHour": 0, "solicitIntervalSeconds": 0, "portPending": false,
        });
        assert_eq!(json!(channel), expected);
    }

    #[test]
    fn a_bad_medium_is_refused_with_its_cause() {
        for (bearer, key, cause) in [
            ("agw", "0", "radio port from 1"),
            ("udp", "127.0.0.1:1881", "multicast group"),
            ("meshcore", "1", "agw or udp"),
        ] {
            assert!(Medium::parse(bearer, key).unwrap_err().to_string().contains(cause), "{cause}");
        }
    }
}
