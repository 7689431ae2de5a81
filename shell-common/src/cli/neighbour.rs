//! `neighbour`.

use dapps_core::{Callsign, Link};
use serde_json::{Value, json};
use ureq::http::Method;

use super::args::{NeighbourArgs, NeighbourCommand};
use super::cannot_read;
use super::client::{Client, segment};
use super::output::{Output, field, is, items, number, optional, part, table};
use crate::failure::Failure;
use crate::settings::{NeighbourSpec, Record};
use crate::text::read_file;

pub(super) fn run(
    client: &Client,
    command: &NeighbourCommand,
    output: Output,
) -> Result<(), Failure> {
    match command {
        NeighbourCommand::Add(args) => add(client, args, output),
        NeighbourCommand::List => {
            let status = client.get("/Status")?;
            output.show(&client.get("/Neighbours")?, |list| describe(list, &status))
        }
        NeighbourCommand::Remove { neighbour } => remove(client, &neighbour.join(" "), output),
    }
}

fn add(client: &Client, args: &NeighbourArgs, output: Output) -> Result<(), Failure> {
    let mut spec = NeighbourSpec::parse(&args.neighbour.join(" ")).map_err(Failure::usage)?;
    spec.source_ssid = args.source_ssid.or(spec.source_ssid);
    client.post("/Neighbours", &body(&spec, args)?)?;
    let (callsign, list) = (&spec.callsign, client.get("/Neighbours")?);
    let rows = items(&list).iter().filter(|row| field(row, "callsign") == callsign.as_str());
    let paths: Vec<_> = rows.map(link).collect();
    let added = match paths.len() {
        ..=1 => format!("{callsign} is a neighbour."),
        count => format!("{callsign} is a neighbour by {count} paths: {}.", paths.join("; ")),
    };
    output.show(&json!({ "callsign": callsign }), |_| {
        [added.clone()].into_iter().chain(noack_hint(&spec).map(String::from)).collect()
    })
}

fn remove(client: &Client, text: &str, output: Output) -> Result<(), Failure> {
    let (callsign, path) = text
        .trim()
        .split_once(['@', ' '])
        .map_or((text, None), |(call, path)| (call, Some(path.trim())));
    let callsign: Callsign = callsign.parse().map_err(Failure::usage)?;
    let (query, named) = match path {
        Some("") => return Err(Failure::usage("a path must follow the @, as in N0BBB-7@hf")),
        Some(path) => (format!("?path={}", segment(path)), format!("{callsign} on {path}")),
        None => (String::new(), callsign.to_string()),
    };
    let route = format!("/Neighbours/{}{query}", segment(callsign.as_str()));
    client.call(Method::DELETE, &route, None)?.ok_or_else(|| {
        Failure::new(format!("{named} is not a neighbour; `dapps neighbour list` shows them"))
    })?;
    output.line(&json!({ "callsign": callsign }), format_args!("{named} is removed."))
}

fn noack_hint(spec: &NeighbourSpec) -> Option<&'static str> {
    matches!(spec.link, Some(Link::Udp { no_ack: false, .. })).then_some(
        "If it is a legacy node, add it again with ,noack after its address. Those never \
         acknowledge, so mail that has arrived would stay in the queue until it expires.",
    )
}

fn body(spec: &NeighbourSpec, args: &NeighbourArgs) -> Result<Value, Failure> {
    let script = match &args.script {
        Some(file) => read_file(file).map_err(|why| cannot_read(file, why))?,
        None => args.step.join("\n"),
    };
    if let Some(file) = args.script.as_ref().filter(|_| !has_steps(&script)) {
        return Err(Failure::new(format!(
            "{} holds no step; write one SEND|EXPECT a line, or leave out --script",
            file.display()
        )));
    }
    let mut body = spec.to_table();
    if let Value::Object(fields) = &mut body {
        let options = [
            ("keep_other_paths", json!(args.also)),
            ("connect_via", json!(args.via)),
            ("connect_script", json!(script)),
            ("compression_enabled", json!(args.compression)),
            ("compact", json!(args.compact)),
            ("session_tail_seconds", json!(args.tail)),
        ];
        fields.extend(options.map(|(key, value)| (key.into(), value)));
    }
    Ok(body)
}

fn has_steps(script: &str) -> bool {
    script.lines().map(str::trim).any(|line| !line.is_empty() && !line.starts_with('#'))
}

fn describe(list: &Value, status: &Value) -> Vec<String> {
    if items(list).is_empty() {
        return vec!["There are no neighbours. `dapps neighbour add CALL` adds one.".into()];
    }
    let row = |neighbour: &Value| {
        let callsign = field(neighbour, "callsign");
        let mut links = items(part(status, "neighbours")).iter();
        let status = links.find(|it| field(it, "callsign") == callsign).unwrap_or(&Value::Null);
        let source = optional(neighbour, "pinnedBy").unwrap_or_else(|| "saved".into());
        [callsign, link(neighbour), source, state(status)]
    };
    table(["CALLSIGN", "LINK", "SET BY", "STATE"], items(list).iter().map(row))
}

/// A row of `/Neighbours`, in words.
fn link(row: &Value) -> String {
    let mut words = match optional(row, "udpEndpoint") {
        Some(address) => format!("udp:{address}{}", if is(row, "noAck") { ",noack" } else { "" }),
        None => format!("radio port {}", field(row, "path")),
    };
    words.extend(optional(row, "sourceSsid").map(|ssid| format!(", from SSID {ssid}")));
    let steps = number(row, "connectScriptStepCount");
    words.extend((steps > 0).then(|| format!(", by a script of {steps} steps")));
    words
}

fn state(link: &Value) -> String {
    let [success, failure] = ["lastSuccessAt", "lastFailureAt"].map(|key| optional(link, key));
    match &success {
        _ if is(link, "connected") => "in session".into(),
        _ if failure > success => format!("failing: {}", field(link, "lastError")),
        Some(at) => format!("took mail at {at}"),
        None => "not tried".into(),
    }
}
