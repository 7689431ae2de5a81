//! What discovery has found and spent.

use alloc::string::String;
use alloc::vec::Vec;
use core::net::SocketAddr;

use serde::Serialize;

use super::{Channel, LinkClass};
use crate::model::{Callsign, UnixTime};

/// Every table of discovery, under the names that `/Operational` gives them.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct DiscoveryStatus {
    /// Each channel, enabled or not: the body of `GET /DiscoveryChannels`.
    pub discovery_channels: Vec<Channel>,
    /// Why a channel is not working, by its [`Medium::id`](super::Medium::id).
    pub channel_problems: Vec<(u64, String)>,
    /// Stations whose beacons are still fresh, once for each channel.
    pub discovered_peers: Vec<HeardPeer>,
    /// The body of `GET /Probes`.
    pub probed_nodes: Vec<ProbedNode>,
    /// The body of `GET /Polls`.
    pub polled_nodes: Vec<PolledNode>,
    /// What counts against the budget.
    pub airtime_consumed_seconds_last_hour: f64,
    /// The budget; 0 is none.
    pub airtime_budget_seconds_per_hour: u64,
    /// Totals since the node started.
    #[serde(flatten)]
    pub counters: DiscoveryCounters,
}

/// Totals since the node started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct DiscoveryCounters {
    /// Probes that have ended.
    pub probe_attempts: u64,
    /// Those that were answered.
    pub probe_success: u64,
    /// Those that were not.
    pub probe_failure: u64,
    /// Polls that have ended.
    pub poll_attempts: u64,
    /// Those that were answered.
    pub poll_success: u64,
    /// Those that were not.
    pub poll_failure: u64,
    /// Heard stations whose beacons went stale.
    pub peers_aged_out: u64,
    /// Transmissions that a budget put off or prevented.
    pub budget_refusals: u64,
}

/// A station whose beacon we have heard.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct HeardPeer {
    /// The station.
    pub callsign: Callsign,
    /// The channel's bearer, `agw` or `udp`.
    pub bearer: &'static str,
    /// The channel's key.
    pub channel_key: String,
    /// The channel's class.
    pub link_class: LinkClass,
    /// The channel's cost.
    pub cost_hint: u8,
    /// As the beacon said.
    pub hops: u32,
    /// How long the beacon stays fresh.
    pub ttl_seconds: u32,
    /// Where it takes datagrams, if it was heard by multicast.
    pub udp_endpoint: Option<SocketAddr>,
    /// When its last beacon came.
    pub last_seen: UnixTime,
}

/// How probing one station has gone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ProbedNode {
    /// The station.
    pub callsign: Callsign,
    /// The number of the radio port on which it is called, if that has one.
    pub last_port: Option<u8>,
    /// That port in full.
    pub last_radio_port: Option<crate::api::RadioPort>,
    /// When the last probe ended.
    pub last_probed_at: Option<UnixTime>,
    /// When one was last answered.
    pub last_success_at: Option<UnixTime>,
    /// Why the last one failed, if it did.
    pub last_error: Option<String>,
    /// Failures since the last success.
    pub consecutive_failures: u32,
    /// Probes that were answered.
    pub success_count: u64,
    /// Sweeps leave it out.
    pub opt_out: bool,
    /// How we know of it: `neighbour`, `beacon`, `via:CALL`, `node-prompt:CALL` or `operator`.
    pub source: String,
}

/// How polling one neighbour has gone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct PolledNode {
    /// The neighbour.
    pub callsign: Callsign,
    /// When the last poll ended.
    pub last_polled_at: Option<UnixTime>,
    /// When one was last answered.
    pub last_success_at: Option<UnixTime>,
    /// Why the last one failed, if it did.
    pub last_error: Option<String>,
    /// Failures since the last success.
    pub consecutive_failures: u32,
    /// Messages collected by all polls.
    pub messages_drained: u64,
    /// Sweeps leave it out.
    pub opt_out: bool,
}
