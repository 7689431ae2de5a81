//! Every setting, defined once: its name, its written form and the field that it fills.

use serde_json::Value;

use super::Settings;
use super::discovery::{Hours, HoursOrNever, PromptWord, Strategy};
use super::forms::*;
use super::records::Records;

pub(super) struct Setting {
    pub name: &'static str,
    pub set: fn(&mut Settings, &str) -> Result<(), String>,
    pub show: fn(&Settings) -> Value,
}

/// How the dashboard can change a setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Timing {
    Live,
    /// It is stored, and is in full effect from the next start.
    Restart,
    /// It cannot: a mistake would lock the operator out, or hand out this machine's files.
    Fixed,
    /// Item by item, through routes of its own.
    List,
}

impl Setting {
    pub fn is_secret(&self) -> bool {
        self.name == "rhp_pass"
    }

    pub fn timing(&self) -> Timing {
        match self.name {
            "callsign" | "data_dir" | "http_host" | "http_port" => Timing::Fixed,
            "apps_dir" | "apps_port" => Timing::Fixed,
            "radios" | "neighbours" | "routes" | "discovery_channels" => Timing::List,
            "mqtt_host" | "mqtt_port" | "max_app_connections" => Timing::Restart,
            "max_message_bytes" | "max_header_bytes" | "udp_accept_unknown" => Timing::Restart,
            "fragment_reassembly_timeout_seconds" => Timing::Restart,
            _ => Timing::Live,
        }
    }
}

macro_rules! settings {
    ($($name:ident: $form:expr => $($field:ident).+;)*) => {
        &[$(Setting {
            name: stringify!($name),
            set: |settings, text| $form.parse(text).map(|value| settings.$($field).+ = value),
            show: |settings| $form.show(&settings.$($field).+),
        }),*]
    };
}

const KIB: u64 = 1024;
const MIB: u64 = 1024 * KIB;
const TEN_YEARS: u64 = 3650 * 24 * 3600;

pub(super) const SETTINGS: &[Setting] = settings! {
    callsign: Call => node.callsign;
    data_dir: Folder => data_dir;
    log_level: LogLevel => log_level;

    http_host: ListenHost => http_host;
    http_port: Number(0..=65535) => http_port;
    mqtt_host: ListenHost => mqtt_host;
    mqtt_port: Number(0..=65535) => mqtt_port;
    auth_required: Optional(Switch) => auth_required;
    allowed_origins: List(Origin) => allowed_origins;
    allowed_hosts: List(Host) => allowed_hosts;
    apps_dir: Optional(Folder) => apps_dir;
    apps_port: Optional(Number(0..=65535)) => apps_port;
    apps_url: Optional(Origin) => apps_url;

    node_bearer: Optional(BearerName) => node_bearer;
    node_host: Host => node_host;
    agw_port: Number(1..=65535) => agw_port;
    rhp_port: Number(1..=65535) => rhp_port;
    rhp_user: Optional(Login) => rhp_user;
    rhp_pass: Optional(Password) => rhp_pass;
    radios: Records => node.radios;
    default_port: Number(1..=255) => default_port;
    baud: BAUD => node.baud;
    airtime_limit_percent: Percent => node.airtime_limit_percent;
    session_tail_seconds: Seconds(0..=600) => node.session_tail;
    compression_enabled: Switch => node.compression;
    compact: Switch => node.compact;

    udp_listen_host: Optional(ListenHost) => udp_listen_host;
    udp_listen_port: Number(0..=65535) => udp_listen_port;
    udp_accept_unknown: Switch => node.udp_accept_unknown;

    neighbours: Records => neighbours;
    routes: Records => node.routes;
    route_gossip_staleness_hours: HoursOrNever => node.route_gossip_interval;

    discovery_channels: Records => node.discovery.channels;
    discovery_airtime_budget_seconds_per_hour: Seconds(0..=3600) => node.discovery.airtime_budget;
    probing_enabled: Switch => node.discovery.probing_enabled;
    probe_interval_hours: Hours => node.discovery.probe_interval;
    probe_strategy: Strategy => node.discovery.probe_strategy;
    probe_overnight_start_hour: Number(0..=23) => node.discovery.overnight_start_hour;
    probe_overnight_end_hour: Number(0..=23) => node.discovery.overnight_end_hour;
    probe_quiet_window_seconds: Seconds(0..=86_400) => node.discovery.quiet_window;
    auto_discover_via_node_call: Switch => node.discovery.probe_node_prompts;
    node_prompt_application_command: PromptWord => node.discovery.node_prompt_command;
    scheduled_poll_enabled: Switch => node.discovery.polling_enabled;
    poll_interval_hours: Hours => node.discovery.poll_interval;

    fragment_threshold_bytes: ZeroIs(0, Size(64..=16 * MIB)) => node.fragment_threshold_bytes;
    fragment_reassembly_timeout_seconds: Seconds(1..=TEN_YEARS) => node.fragment_reassembly_timeout;
    received_memory_seconds: Seconds(1..=TEN_YEARS) => node.received_memory;

    max_message_bytes: ZeroIs(16 << 20, Size(1..=255 * MIB)) => node.max_message_bytes;
    max_stored_bytes: Size(1..=u64::MAX) => node.max_stored_bytes;
    max_held_bytes_per_peer: Size(1..=u64::MAX) => node.max_held_bytes_per_peer;
    max_header_bytes: Size(256..=MIB) => node.max_header_bytes;
    max_app_connections: Number(1..=1_000_000) => node.max_app_connections;

    transmission_audit_rows: Number(1..=1_000_000) => node.transmission_audit_rows;
    transmission_audit_retention_days: DaysOrForever => node.transmission_audit_retention;
    transmission_audit_mqtt_publish: Switch => node.transmission_audit_publish;
    heartbeat_enabled: Switch => heartbeat_enabled;
    heartbeat_interval_seconds: Seconds(10..=24 * 3600) => heartbeat_interval;
};
