//! How a node is set up.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::{ConnectScript, DiscoveryConfig, ScriptStep, Secret};
use crate::model::Callsign;

const MIB: u64 = 1024 * 1024;

/// A node's settings. Start from [`Config::new`] and change what differs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// This station.
    pub callsign: Callsign,
    /// The packet node that carries our radio sessions.
    pub packet_node: Option<PacketNode>,
    /// The stations that we reach directly.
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
    /// Mail's greatest share of a radio port's trailing hour.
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
    /// A session through the packet node.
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
