//! `status`.

use dapps_core::Callsign;
use serde_json::Value;

use super::client::{Client, segment};
use super::output::{Output, field, is, items, labelled, number, optional, part};
use super::tx;
use crate::failure::Failure;
use crate::text::span;

pub(super) fn run(
    client: &Client,
    route: Option<&Callsign>,
    output: Output,
) -> Result<(), Failure> {
    match route {
        None => output.show(&client.get("/Status")?, describe),
        Some(to) => output.show(&client.get(&format!("/Routes/{}", segment(to)))?, describe_route),
    }
}

fn describe(status: &Value) -> Vec<String> {
    let list = |key| items(part(status, key)).iter();
    let get = |key| field(status, key);
    let health = if list("problems").len() == 0 { "healthy" } else { "degraded" };
    let uptime = span(number(status, "uptimeSeconds"));
    let mut lines =
        vec![format!("{} is {health} (version {}, up {uptime})", get("callsign"), get("version"))];
    lines.extend(list("problems").filter_map(Value::as_str).map(|text| labelled("Problem", text)));
    lines.extend(list("warnings").filter_map(Value::as_str).map(|text| labelled("Warning", text)));
    lines.extend(tx::describe(part(status, "tx")));
    lines.extend(list("radios").flat_map(radio));
    if optional(status, "packetNode").is_none() {
        lines.push(labelled("Packet node", "none"));
    }
    lines.extend(list("airtime").map(|port| labelled("Airtime", airtime(port))));
    let (out, local) = (get("pendingOutboundCount"), get("undeliveredLocalCount"));
    let (held, bytes) = (get("heldCount"), get("storedBytes"));
    let mail = format!("{out} to send, {local} for apps, {held} held ({bytes} bytes)");
    lines.push(labelled("Mail", mail));
    lines.push(labelled("Apps", format!("{} connected", get("appConnections"))));
    lines.extend(list("neighbours").flat_map(neighbour));
    lines.extend(list("waiting").map(|row| labelled("Waiting", waiting(row))));
    lines.extend(list("recentlyDropped").map(|row| labelled("Dropped", dropped(row))));
    lines
}

fn describe_route(route: &Value) -> Vec<String> {
    let title = format!("Mail for {}: {}", field(route, "destination"), field(route, "summary"));
    let candidate = |way: &Value| {
        let hops = optional(way, "hops").map(|hops| format!(", hops: {hops}")).unwrap_or_default();
        let age = way.get("ageSeconds").and_then(Value::as_u64);
        let age = age.map(|age| format!(", confirmed {} ago", span(age))).unwrap_or_default();
        let failing = if is(way, "working") { "" } else { " (failing)" };
        labelled(&format!("  {}", field(way, "via")), field(way, "why") + &hops + &age + failing)
    };
    std::iter::once(title).chain(items(part(route, "candidates")).iter().map(candidate)).collect()
}

fn radio(radio: &Value) -> Vec<String> {
    let [name, kind, address] = ["name", "kind", "address"].map(|key| field(radio, key));
    let state = if is(radio, "registered") { "connected" } else { "not connected" };
    let mut lines = vec![match name.is_empty() {
        true => labelled("Packet node", format!("{address}, {state}")),
        false => labelled("Radio", format!("{name}: {kind} at {address}, {state}")),
    }];
    let port = |it: &Value| labelled(&format!("  port {} ", field(it, "port")), field(it, "label"));
    lines.extend(items(part(radio, "ports")).iter().map(port));
    lines
}

fn airtime(row: &Value) -> String {
    let [port, used, limit, baud] =
        ["radioPort", "usedSeconds", "limitSeconds", "baud"].map(|key| field(row, key));
    format!("port {port}: about {used} s of {limit} s in the last hour, at {baud} baud")
}

fn neighbour(row: &Value) -> Vec<String> {
    let [call, link, taken, failures] =
        ["callsign", "link", "successCount", "failureCount"].map(|key| field(row, key));
    let session = if is(row, "connected") { ", in session" } else { "" };
    let error = optional(row, "lastError").map(|why| format!(" (last: {why})")).unwrap_or_default();
    let line = format!("{call} on {link}{session}: {taken} forwarded, {failures} failed{error}");
    let others =
        items(part(row, "paths")).iter().filter_map(Value::as_str).filter(|it| *it != link);
    [labelled("Neighbour", line)]
        .into_iter()
        .chain(others.map(|it| labelled("  or on", it)))
        .collect()
}

fn waiting(row: &Value) -> String {
    let [count, destination, reason] =
        ["count", "destination", "reason"].map(|key| field(row, key));
    let via = optional(row, "nextHop").filter(|hop| *hop != destination);
    let via = via.map(|hop| format!(" via {hop}")).unwrap_or_default();
    format!("{count} for {destination}{via}: {reason}")
}

fn dropped(row: &Value) -> String {
    let [id, to, at, why] = ["id", "destination", "droppedAt", "reason"].map(|key| field(row, key));
    format!("{id} for {to} at {at}: {why}")
}
