//! Read-only pictures of the node. They serialise with the keys that the HTTP and MQTT
//! interfaces use.

use alloc::string::String;
use alloc::vec::Vec;

use serde::Serialize;

use super::RadioPort;
use super::{PortName, RadioName};
use crate::model::{AppName, Callsign, MessageId, UnixTime};

/// The station at a glance.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Status {
    /// This station.
    pub callsign: Callsign,
    /// The first of the radios, if there is one.
    pub packet_node: Option<PacketNodeStatus>,
    /// Each radio.
    pub radios: Vec<PacketNodeStatus>,
    /// Why the last write failed, until one succeeds.
    pub store_error: Option<String>,
    /// Messages and parts that wait for a next hop.
    pub pending_outbound_count: usize,
    /// Messages that wait for an app's ack.
    pub undelivered_local_count: usize,
    /// Parts and stream messages that wait for the rest, and spare copies of forwarded mail.
    pub held_count: usize,
    /// The size of all stored mail, as counted against `max_stored_bytes`.
    pub stored_bytes: u64,
    /// Open MQTT connections.
    pub app_connections: usize,
    /// When a neighbour last took a message.
    pub last_forward_success_at: Option<UnixTime>,
    /// Each neighbour.
    pub neighbours: Vec<NeighbourStatus>,
    /// Outbound mail by destination, for the first 100 destinations.
    pub waiting: Vec<Waiting>,
    /// Each radio port in use.
    pub airtime: Vec<Airtime>,
    /// What the operator should look into, though the station works. Each is one line.
    pub warnings: Vec<String>,
}

/// Our connection to one radio's packet node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct PacketNodeStatus {
    /// The radio's name.
    pub name: RadioName,
    /// `agw` or `rhpv2`.
    pub kind: &'static str,
    /// Its `host:port`.
    pub address: String,
    /// It has accepted our callsign, and still answers.
    pub registered: bool,
    /// What is wrong, while it has not.
    pub problem: Option<String>,
    /// Attempts to connect that have failed in a row.
    pub failed_attempts: u32,
    /// When the next is made, while we wait for it.
    pub next_attempt_at: Option<UnixTime>,
    /// The ports that it has told us of.
    pub ports: Vec<PortStatus>,
    /// Something that the operator should know, even while it is registered.
    pub warning: Option<String>,
}

/// One port of a packet node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct PortStatus {
    /// What our settings call it.
    pub port: PortName,
    /// The packet node's own words for it, if it has any.
    pub label: String,
}

/// How mail to one neighbour is going.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct NeighbourStatus {
    /// The neighbour.
    pub callsign: Callsign,
    /// How we reach it, in words. Of several paths, it is the one that mail would take now.
    pub link: String,
    /// Every path to it, in the same words, cheapest first.
    pub paths: Vec<String>,
    /// A session with it is open.
    pub connected: bool,
    /// The operator named it; otherwise we have only heard its beacon.
    pub configured: bool,
    /// Mail is not being steered round it.
    pub working: bool,
    /// `classic` or `exchange`, once a session has shown which.
    pub dialect: Option<&'static str>,
    /// Whether it runs this software, once that is known.
    pub same_software: Option<bool>,
    /// It is not called before this.
    pub next_try_at: Option<UnixTime>,
    /// When it last took a message.
    pub last_success_at: Option<UnixTime>,
    /// When an attempt last failed.
    pub last_failure_at: Option<UnixTime>,
    /// Why.
    pub last_error: Option<String>,
    /// Messages that it has taken since we started.
    pub success_count: u64,
    /// Attempts that have failed since we started.
    pub failure_count: u64,
    /// The size of the mail that it has taken.
    pub forwarded_bytes: u64,
}

/// Mail for one station that has not left yet.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Waiting {
    /// The station that it is for.
    pub destination: Callsign,
    /// Messages and parts.
    pub count: usize,
    /// The neighbour that will take it, if there is a route.
    pub next_hop: Option<Callsign>,
    /// Why it has not gone, in words.
    pub reason: String,
}

/// Which way mail for a station would go, and why.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct RouteInfo {
    /// The station.
    pub destination: Callsign,
    /// The neighbour that would take it now.
    pub next_hop: Option<Callsign>,
    /// The same, or what would happen instead, in words.
    pub summary: String,
    /// Every way that is known, best first.
    pub candidates: Vec<RouteCandidate>,
}

/// One way to a station.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct RouteCandidate {
    /// The neighbour.
    pub via: Callsign,
    /// How we know, in words.
    pub why: String,
    /// Links to the station, if that is known.
    pub hops: Option<u8>,
    /// Since a learned route was last confirmed.
    pub age_seconds: Option<u64>,
    /// The neighbour is not failing.
    pub working: bool,
}

/// One radio port's estimated time on air over the trailing hour.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Airtime {
    /// The port's number on its radio, from 1; 0 for a port that goes by a name.
    pub port: u8,
    /// The radio and the port.
    pub radio_port: RadioPort,
    /// Its speed.
    pub baud: u32,
    /// Seconds used.
    pub used_seconds: u64,
    /// Seconds allowed.
    pub limit_seconds: u64,
}

/// The TX gate and its two switches.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct TxStatus {
    /// Both switches allow.
    pub tx_allowed: bool,
    /// The operator's switch allows.
    pub local_allowed: bool,
    /// The kill-switch allows.
    pub remote_allowed: bool,
    /// Why the gate is closed.
    pub block_reason: Option<String>,
    /// Why the kill-switch blocks.
    pub remote_block_reason: Option<String>,
    /// A call that began before the gate closed may still be repeated by the modem.
    pub modem_may_be_calling: bool,
    /// For each radio, a sentence on what its packet node may still send once the gate has closed.
    pub after_a_stop: Vec<String>,
    /// How polling is going.
    pub kill_switch: KillSwitchStatus,
}

/// How polling the kill-switch is going.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct KillSwitchStatus {
    /// When the last poll ended.
    pub last_attempt_at: Option<UnixTime>,
    /// When a poll last gave a readable document.
    pub last_success_at: Option<UnixTime>,
    /// Why the last poll failed, if it did.
    pub last_error: Option<String>,
    /// When the present block lapses unless a poll renews it.
    pub block_stale_at: Option<UnixTime>,
}

/// One row of the account of what was transmitted, and of changes to the gate.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AuditRow {
    /// Counts up from 1.
    pub id: u64,
    /// When.
    pub at: UnixTime,
    /// Such as `forward`, `call`, `session`, `ack`, `probe`, `probe-nodeprompt`, `poll`, `beacon`,
    /// `solicit`, `solicit-reply` or `tx-control`.
    pub kind: String,
    /// `agw`, `rhpv2` or `udp`; for `tx-control`, `ui` or `remote`.
    pub bearer: String,
    /// The radio port or UDP address.
    pub channel_key: String,
    /// The other station.
    pub target_callsign: Option<Callsign>,
    /// The message concerned.
    pub message_id: Option<MessageId>,
    /// How much was sent.
    pub bytes: u64,
    /// How long it took.
    pub duration_ms: u64,
    /// Whether it worked.
    pub success: bool,
    /// Why it was sent.
    pub reason: String,
    /// Why it did not work.
    pub error_tag: Option<String>,
    /// It has begun and not ended, so its bytes, duration and success are not final.
    #[serde(skip_serializing_if = "core::ops::Not::not")]
    pub under_way: bool,
}

/// How far a message that was submitted here has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum MailState {
    /// Stored here.
    Queued,
    /// The next hop has it.
    Forwarded,
    /// The destination's receipt has come.
    Delivered,
    /// Its TTL ran out here.
    Expired,
    /// It was cancelled or refused.
    Dropped,
}

/// The latest news of a message that was submitted here: the payload of `dapps/status/<app>`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct MailStatus {
    /// The app that submitted it.
    #[serde(skip)]
    pub app: AppName,
    /// The id that its recipient sees.
    pub id: MessageId,
    /// The station that it is for.
    pub dest_callsign: Callsign,
    /// How far it has got.
    pub state: MailState,
    /// Why it waits or was dropped, or what is unusual about its leaving.
    pub reason: Option<String>,
    /// When it reached this state.
    pub at: UnixTime,
    /// Bytes that the next hop has taken.
    pub forwarded_bytes: u64,
    /// Bytes in all.
    pub total_bytes: u64,
}

/// How much of a split message has arrived: the payload of `dapps/progress/<app>`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Progress {
    /// The app that it is for.
    #[serde(skip)]
    pub app: AppName,
    /// The id that the whole message will have.
    pub id: MessageId,
    /// The station that sent it.
    pub source: String,
    /// Parts here.
    pub received: u32,
    /// Parts in all.
    pub total: u32,
}

/// A message that left this node other than by being acknowledged.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct DropRecord {
    /// Its id.
    pub id: MessageId,
    /// `app@CALLSIGN`.
    pub destination: String,
    /// The neighbour that handed it over, or this station.
    pub via_callsign: Callsign,
    /// Its size.
    pub bytes: u64,
    /// When it came here.
    pub created_at: UnixTime,
    /// When it left.
    pub dropped_at: UnixTime,
    /// Why.
    pub reason: String,
    /// The station where it began.
    pub source_callsign: Option<String>,
    /// The seconds that it had to live when it came here.
    pub ttl: Option<u64>,
}

/// An app token, without its secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct TokenInfo {
    /// Names it for revoking.
    pub id: u64,
    /// Whose it is, in lower case.
    pub app_name: AppName,
    /// The operator's note.
    pub label: String,
    /// When it was made.
    pub created_at: UnixTime,
}
