//! `/metrics`, in Prometheus's text format.

use std::fmt::{Display, Write};

use axum::http::header;
use axum::response::IntoResponse;
use dapps_core::{NeighbourStatus, PacketNodeStatus, RadioName, UnixTime};

use super::monitoring::Readings;
use crate::clock::wall_time;
use crate::http::server::reply::Answer;
use crate::http::server::site::State;

const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

type Labels<'a> = Vec<(&'static str, &'a str)>;

#[derive(Default)]
struct Exposition(String);

impl Exposition {
    /// A name that ends in `_total` is a counter's.
    fn family<'a, V: Display>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (Labels<'a>, V)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(self.0, "# HELP dapps_{name} {help}\n# TYPE dapps_{name} {kind}");
        for (labels, value) in samples {
            let labels: Vec<_> =
                labels.iter().map(|(key, text)| format!("{key}=\"{}\"", escape(text))).collect();
            let labels =
                if labels.is_empty() { "".into() } else { format!("{{{}}}", labels.join(",")) };
            _ = writeln!(self.0, "dapps_{name}{labels} {value}");
        }
    }

    fn number(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help, [(vec![], value)]);
    }

    fn flag(&mut self, name: &str, help: &str, value: bool) {
        self.number(name, help, u8::from(value));
    }

    fn time(&mut self, name: &str, help: &str, at: Option<UnixTime>) {
        self.family(&format!("{name}_timestamp_seconds"), help, at.map(|at| (vec![], seconds(at))));
    }
}

fn escape(text: &str) -> String {
    text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
}

fn seconds(at: UnixTime) -> u64 {
    at.as_millis() / 1000
}

pub(crate) async fn metrics(site: State) -> Answer {
    let readings = Readings::take(&site).await?;
    let bearer = readings.overview.node.radios.first().map_or("none", |radio| radio.kind);
    let mut out = Exposition::default();
    station(&mut out, &readings, bearer);
    gate(&mut out, &readings);
    airtime(&mut out, &readings);
    radios(&mut out, &readings);
    mail(&mut out, &readings);
    events(&mut out, &readings);
    discovery(&mut out, &readings);
    neighbours(&mut out, &readings);
    Ok(([(header::CONTENT_TYPE, CONTENT_TYPE)], out.0).into_response())
}

fn station(out: &mut Exposition, Readings { overview, .. }: &Readings, bearer: &str) {
    let callsign = overview.node.callsign.as_str();
    let labels = vec![("version", overview.version), ("callsign", callsign), ("bearer", bearer)];
    out.family("build_info", "Names this node.", [(labels, 1)]);
    let started = seconds(wall_time()).saturating_sub(overview.uptime_seconds);
    out.number("process_start_time_seconds", "When the node started.", started);
    out.number("uptime_seconds", "Time since then.", overview.uptime_seconds);
    out.flag("healthy", "Whether /Health answers 200.", overview.problems.is_empty());
    for name in ["callsign_configured", "callsign_valid", "mqtt_broker_up"] {
        out.flag(name, "Always 1, since the node does not start otherwise.", true);
    }
    out.flag("store_ok", "Whether the last write worked.", overview.node.store_error.is_none());
    out.number("app_connections", "Open MQTT connections.", overview.node.app_connections);
}

fn gate(out: &mut Exposition, Readings { overview, .. }: &Readings) {
    let (tx, polling) = (&overview.tx.status, &overview.tx.status.kill_switch);
    out.flag("tx_allowed", "Whether both switches allow transmission.", tx.tx_allowed);
    out.flag("tx_local_allowed", "Whether the operator's switch does.", tx.local_allowed);
    out.flag("tx_remote_allowed", "Whether the kill-switch does.", tx.remote_allowed);
    let (has_publisher, failed) = (!overview.tx.is_placeholder, polling.last_error.is_some());
    out.flag("kill_switch_has_publisher", "Whether this build has one.", has_publisher);
    out.flag("kill_switch_poll_failing", "Whether the last poll failed.", failed);
    out.time("kill_switch_last_success", "When it was last read.", polling.last_success_at);
    out.time("kill_switch_block_stale", "When its block lapses.", polling.block_stale_at);
}

/// The unnamed radio has no `radio` label.
fn on_radio<'a>(radio: &'a RadioName, label: (&'static str, &'a str)) -> Labels<'a> {
    let name = Some(("radio", radio.as_str())).filter(|_| !radio.is_unnamed());
    name.into_iter().chain([label]).collect()
}

fn airtime(out: &mut Exposition, Readings { overview, .. }: &Readings) {
    let ports: Vec<_> =
        overview.node.airtime.iter().map(|it| (it.radio_port.port.to_string(), it)).collect();
    let each =
        || ports.iter().map(|(port, it)| (on_radio(&it.radio_port.radio, ("port", port)), it));
    let used = each().map(|(labels, it)| (labels, it.used_seconds));
    out.family("airtime_used_seconds", "Estimated time on air in the last hour.", used);
    let limit = each().map(|(labels, it)| (labels, it.limit_seconds));
    out.family("airtime_limit_seconds", "Mail's limit for an hour.", limit);
    out.family("port_baud", "A radio port's speed.", each().map(|(labels, it)| (labels, it.baud)));
}

fn radios(out: &mut Exposition, readings: &Readings) {
    let all = &readings.overview.node.radios;
    let mut each = |name: &str, help, value: fn(&PacketNodeStatus) -> Option<u64>| {
        let samples =
            all.iter().filter_map(|it| Some((on_radio(&it.name, ("bearer", it.kind)), value(it)?)));
        out.family(name, help, samples);
    };
    for name in ["node_reachable", "node_link_up"] {
        each(name, "Whether the packet node has us registered.", |it| Some(it.registered.into()));
    }
    each("node_link_warning", "Whether status has a warning about it.", |it| {
        Some(it.warning.is_some().into())
    });
    each("node_link_reconnect_failures", "Attempts that failed in a row.", |it| {
        Some(it.failed_attempts.into())
    });
    each("node_link_next_retry_timestamp_seconds", "The next attempt.", |it| {
        it.next_attempt_at.map(seconds)
    });

    let mut together = |name: &str, help, value: Option<u64>| {
        let sample =
            all.first().zip(value).map(|(first, value)| (vec![("bearer", first.kind)], value));
        out.family(name, help, sample);
    };
    let connects = readings.total("agw.reconnect");
    let connected_at = connects.last_at.map(seconds);
    let all_up_at = connected_at.filter(|_| all.iter().all(|it| it.registered));
    let up_for = all_up_at.map_or(0, |at| seconds(wall_time()).saturating_sub(at));
    together("node_link_uptime_seconds", "For how long every packet node has.", Some(up_for));
    together("node_link_connects_total", "Registrations, with any.", Some(connects.count));
    together("node_link_last_connect_timestamp_seconds", "The last registration.", connected_at);
}

fn mail(out: &mut Exposition, Readings { overview, .. }: &Readings) {
    let node = &overview.node;
    out.number("messages_pending_outbound", "Waiting for a next hop.", node.pending_outbound_count);
    out.number("messages_undelivered_local", "Waiting for an app.", node.undelivered_local_count);
    out.number("messages_held", "Waiting for other parts or a stream's gap.", node.held_count);
    out.number("messages_stored", "All of those.", overview.total_messages());
    out.number("stored_bytes", "Their size, as counted for max_stored_bytes.", node.stored_bytes);
    out.time("last_forward_success", "When mail was last taken.", node.last_forward_success_at);
}

fn events(out: &mut Exposition, readings: &Readings) {
    for (name, kind, help) in [
        (
            "forward_success",
            "forward.ok",
            "Messages that a neighbour took, or that went by UDP unanswered.",
        ),
        ("forward_failure", "forward.fail", "Messages sent and not taken."),
        ("inbound_messages", "inbound.message", "Messages taken from neighbours."),
        ("inbound_connects", "inbound.connect", "Calls answered."),
        ("ttl_expired", "ttl.expired", "Messages that expired here."),
        ("dropped", "mail.dropped", "Messages dropped for any other reason."),
        ("no_route", "route.none", "Searches begun for want of a route."),
        ("hash_mismatches", "hash.mismatch", "Payloads that did not match their id."),
        ("routes_learned", "route.learned", "New ways to a station."),
    ] {
        out.number(&format!("{name}_total"), help, readings.total(kind).count);
    }
    let (sent, received) = (readings.total("forward.ok"), readings.total("inbound.message"));
    let attempts = sent.count + readings.total("forward.fail").count;
    out.number("forward_attempts_total", "Messages sent to a neighbour.", attempts);
    out.number("forward_bytes_total", "Payload that neighbours took.", sent.bytes);
    out.number("inbound_bytes_total", "Payload taken from neighbours.", received.bytes);
}

fn discovery(out: &mut Exposition, Readings { discovery, .. }: &Readings) {
    let (counters, used) = (&discovery.counters, discovery.airtime_consumed_seconds_last_hour);
    out.number("discovered_peers", "Stations heard by beacon.", discovery.discovered_peers.len());
    out.number("discovery_channels", "Channels.", discovery.discovery_channels.len());
    out.number("discovery_airtime_used_seconds", "Charged to discovery in the last hour.", used);
    let budget = discovery.airtime_budget_seconds_per_hour;
    out.number("discovery_airtime_budget_seconds", "Its budget; 0 is none.", budget);
    out.number("airtime_budget_refusals_total", "Times it was spent.", counters.budget_refusals);
    out.number("peers_aged_out_total", "Heard stations forgotten.", counters.peers_aged_out);
    for (name, success, failure) in [
        ("probes_total", counters.probe_success, counters.probe_failure),
        ("polls_total", counters.poll_success, counters.poll_failure),
    ] {
        let samples = [("success", success), ("failure", failure)];
        let samples = samples.map(|(result, count)| (vec![("result", result)], count));
        out.family(name, "Calls made, by how they ended.", samples);
    }
}

fn neighbours(out: &mut Exposition, Readings { overview, sessions, .. }: &Readings) {
    let all = &overview.node.neighbours;
    let configured = all.iter().filter(|it| it.configured).count();
    out.number("neighbours", "Neighbours that the operator named.", configured);
    let mut each = |name: &str, help, value: fn(&NeighbourStatus) -> Option<u64>| {
        let samples = all
            .iter()
            .filter_map(|it| Some((vec![("neighbour", it.callsign.as_str())], value(it)?)));
        out.family(&format!("neighbour_{name}"), help, samples);
    };
    each("forward_success_total", "Messages that it took.", |it| Some(it.success_count));
    each("forward_failure_total", "Attempts that failed.", |it| Some(it.failure_count));
    each("forward_bytes_total", "Payload that it took.", |it| Some(it.forwarded_bytes));
    each("paths", "Paths that lead to it.", |it| Some(it.paths.len() as u64));
    each("link_ok", "Whether its last attempt worked.", |it| {
        Some((it.last_failure_at <= it.last_success_at).into())
    });
    each("last_success_timestamp_seconds", "Its last success.", |it| {
        it.last_success_at.map(seconds)
    });
    each("last_failure_timestamp_seconds", "Its last failure.", |it| {
        it.last_failure_at.map(seconds)
    });

    let mut open = std::collections::BTreeMap::<Labels, (u64, u64)>::new();
    for session in sessions {
        let direction = if session.dialled { "outbound" } else { "inbound" };
        let labels = vec![("peer", session.peer.as_str()), ("direction", direction)];
        let (count, longest) = open.entry(labels).or_default();
        (*count, *longest) = (*count + 1, session.seconds.max(*longest));
    }
    let counts = open.iter().map(|(labels, (count, _))| (labels.clone(), count));
    out.family("peer_sessions_open", "Sessions that are open.", counts);
    let ages = open.iter().map(|(labels, (_, longest))| (labels.clone(), longest));
    out.family("peer_session_duration_seconds", "The age of the oldest.", ages);
}
