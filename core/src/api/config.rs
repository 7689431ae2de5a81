//! How a node is set up.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::time::Duration;

use super::radio::write_address;
use super::{
    ConnectScript, DiscoveryConfig, PortSettings, Radio, RadioName, RadioPort, ScriptStep, Secret,
};
use crate::model::Callsign;

const MIB: u64 = 1024 * 1024;

/// A node's settings. Start from [`Config::new`] and change what differs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// This station.
    pub callsign: Callsign,
    /// The packet node of the unnamed radio, which is the first.
    pub packet_node: Option<PacketNode>,
    /// Further radios. An entry with no name gives the unnamed radio's speeds and limits.
    pub radios: Vec<Radio>,
    /// The stations that we reach directly, each listed once for every way that leads to it.
    pub neighbours: Vec<Neighbour>,
    /// Which neighbour leads to each other station.
    pub routes: Vec<Route>,
    /// Take UDP mail from addresses that are no neighbour's.
    pub udp_accept_unknown: bool,
    /// The least time between asking a neighbour for its routes; `None` never asks.
    pub route_gossip_interval: Option<Duration>,
    /// Beacons, probes and polls.
    pub discovery: DiscoveryConfig,

    /// The radio ports' speed, from which airtime is estimated.
    pub baud: u32,
    /// The greatest share of a radio port's trailing hour that we may cause it to be on air.
    pub airtime_limit_percent: u8,
    /// How long an idle session is kept, at most.
    pub session_tail: Duration,
    /// Deflate payloads when that is shorter.
    pub compression: bool,
    /// Offer the compact encoding to other nodes of ours.
    pub compact: bool,

    /// Larger messages are split into parts of this size; 0 never splits.
    pub fragment_threshold_bytes: u32,
    /// How long the parts of an unfinished message are kept.
    pub fragment_reassembly_timeout: Duration,
    /// The longest that a received message is remembered, to recognise repeats.
    pub received_memory: Duration,

    /// One message, before and after decompression or joining.
    pub max_message_bytes: u32,
    /// All stored mail.
    pub max_stored_bytes: u64,
    /// Held for one peer's unfinished parts and stream gaps.
    pub max_held_bytes_per_peer: u64,
    /// One session line, or the header fields of one datagram record.
    pub max_header_bytes: u32,
    /// MQTT connections.
    pub max_app_connections: u32,

    /// The most rows that the transmission audit keeps.
    pub transmission_audit_rows: u32,
    /// The longest that it keeps one; `None` keeps it until newer rows push it out.
    pub transmission_audit_retention: Option<Duration>,
    /// Publish each new row on `dapps/audit/tx`.
    pub transmission_audit_publish: bool,
}

impl Config {
    /// The defaults: no packet node and no neighbours.
    pub fn new(callsign: Callsign) -> Self {
        const DAY: u64 = 24 * 3600;
        Self {
            callsign,
            packet_node: None,
            radios: Vec::new(),
            neighbours: Vec::new(),
            routes: Vec::new(),
            udp_accept_unknown: false,
            route_gossip_interval: Some(Duration::from_secs(6 * 3600)),
            discovery: DiscoveryConfig::default(),
            baud: 1200,
            airtime_limit_percent: 50,
            session_tail: Duration::from_secs(120),
            compression: true,
            compact: true,
            fragment_threshold_bytes: 4096,
            fragment_reassembly_timeout: Duration::from_secs(7 * DAY),
            received_memory: Duration::from_secs(30 * DAY),
            max_message_bytes: 16 * MIB as u32,
            max_stored_bytes: 1024 * MIB,
            max_held_bytes_per_peer: 64 * MIB,
            max_header_bytes: 8192,
            max_app_connections: 1024,
            transmission_audit_rows: 5000,
            transmission_audit_retention: Some(Duration::from_secs(90 * DAY)),
            transmission_audit_publish: false,
        }
    }

    pub(crate) fn neighbour(&self, callsign: &Callsign) -> Option<&Neighbour> {
        self.neighbours.iter().find(|neighbour| neighbour.callsign == *callsign)
    }

    /// Every radio, from the first.
    pub(crate) fn packet_nodes(&self) -> impl Iterator<Item = (RadioName, &PacketNode)> {
        let unnamed = self.packet_node.iter().map(|it| (RadioName::default(), it));
        unnamed.chain(self.radios.iter().map(|radio| (radio.name, &radio.packet_node)))
    }

    pub(crate) fn radio(&self, name: RadioName) -> Option<&Radio> {
        self.radios.iter().find(|radio| radio.name == name)
    }

    /// `None` if the link is not by radio.
    pub(crate) fn port_of(&self, link: &Link) -> Option<RadioPort> {
        match *link {
            Link::Radio { port } => Some(self.resolve(port.into())),
            Link::Port(port) => Some(self.resolve(port)),
            Link::Udp { .. } => None,
        }
    }

    /// A port that names no radio is on the first. A radio's name alone means its port 1.
    pub fn resolve(&self, named: RadioPort) -> RadioPort {
        let mut radios = self.packet_nodes().map(|(name, _)| name).peekable();
        let first = radios.peek().copied().unwrap_or_default();
        match radios.find(|radio| named.port.spells(*radio)) {
            _ if !named.radio.is_unnamed() => named,
            Some(radio) => RadioPort { radio, port: 1.into() },
            None => RadioPort { radio: first, port: named.port },
        }
    }

    pub(crate) fn baud_of(&self, port: RadioPort) -> u32 {
        let own = self.port_settings(port).and_then(|port| port.baud);
        own.or_else(|| self.radio(port.radio)?.baud).unwrap_or(self.baud)
    }

    pub(crate) fn airtime_percent_of(&self, port: RadioPort) -> u8 {
        let own = self.port_settings(port).and_then(|port| port.airtime_limit_percent);
        let radios = || self.radio(port.radio)?.airtime_limit_percent;
        own.or_else(radios).unwrap_or(self.airtime_limit_percent)
    }

    fn port_settings(&self, RadioPort { radio, port }: RadioPort) -> Option<&PortSettings> {
        self.radio(radio)?.ports.iter().find(|settings| settings.port == port)
    }
}

/// The program that owns the radio.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PacketNode {
    /// An AGW server, such as Dire Wolf or BPQ.
    Agw {
        /// A name or an address.
        host: String,
        /// The TCP port.
        port: u16,
    },
    /// An RHPv2 server: XRouter or pdn.
    Rhp {
        /// A name or an address.
        host: String,
        /// The TCP port.
        port: u16,
        /// With none, no login is sent.
        user: Option<String>,
        /// The user's password. It crosses the TCP connection in the clear.
        password: Secret<String>,
    },
}

/// A station that we reach directly.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Neighbour {
    /// Its callsign.
    pub callsign: Callsign,
    /// How we reach it.
    pub link: Link,
    /// The stations that repeat our calls to it, nearest first. AX.25 allows eight.
    pub digipeaters: Vec<Callsign>,
    /// The SSID to call it from, in place of our own. Two callsigns can have only one link, so
    /// neighbours behind one packet node take turns unless each has its own.
    pub source_ssid: Option<u8>,
    /// The station to dial, if that is not the neighbour itself. It needs a script.
    pub connect_via: Option<Callsign>,
    /// What to type once the call is answered.
    pub connect_script: Option<ConnectScript>,
    /// In place of [`Config::compression`].
    pub compression: Option<bool>,
    /// In place of [`Config::compact`].
    pub compact: Option<bool>,
    /// In place of [`Config::session_tail`].
    pub session_tail: Option<Duration>,
}

impl Neighbour {
    /// `callsign`, reached over `link`.
    pub fn new(callsign: Callsign, link: Link) -> Self {
        Self {
            callsign,
            link,
            digipeaters: Vec::new(),
            source_ssid: None,
            connect_via: None,
            connect_script: None,
            compression: None,
            compact: None,
            session_tail: None,
        }
    }

    /// The station to dial, and the steps that lead from there to this neighbour.
    pub(crate) fn way_in(&self) -> (Callsign, &[ScriptStep]) {
        match (&self.connect_script, &self.connect_via) {
            (None, _) => (self.callsign.clone(), &[]),
            (Some(script), via) => match (script.split_first_hop(), via) {
                ((Some(named), rest), via) if via.as_ref().is_none_or(|via| *via == named) => {
                    (named, rest)
                }
                (_, via) => (via.as_ref().unwrap_or(&self.callsign).clone(), script.steps()),
            },
        }
    }
}

/// The way to a neighbour.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Link {
    /// A session through the first radio.
    Radio {
        /// The radio port, from 1.
        port: u8,
    },
    /// Datagrams.
    Udp {
        /// A name or an address.
        host: String,
        /// The UDP port.
        port: u16,
        /// The operator knows that it never acknowledges, so mail is sent and forgotten.
        no_ack: bool,
    },
    /// A session through a port of any radio.
    Port(RadioPort),
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Radio { port } => write!(f, "radio port {port}"),
            Self::Port(port) => write!(f, "radio port {port}"),
            Self::Udp { host, port, no_ack } => {
                f.write_str("udp:")?;
                write_address(f, host, *port)?;
                f.write_str(if *no_ack { ",noack" } else { "" })
            }
        }
    }
}

/// A static route.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// `None` is every station. A callsign with no SSID covers all of its SSIDs.
    pub destination: Option<Callsign>,
    /// The neighbour that takes the mail.
    pub via: Callsign,
}

impl Route {
    /// Mail for `destination` goes to `via`.
    pub fn new(destination: Option<Callsign>, via: Callsign) -> Self {
        Self { destination, via }
    }
}
