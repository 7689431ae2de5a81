//! `neighbour`.

use dapps_core::Link;
use serde_json::{Value, json};
use ureq::http::Method;

use super::args::{NeighbourArgs, NeighbourCommand};
use super::cannot_read;
use super::client::{Client, segment};
use super::output::{Output, field, is, items, number, optional, part, table};
use crate::failure::Failure;
use crate::settings::Record;
use crate::text::read_file;

pub(super) fn run(
    client: &Client,
    command: &NeighbourCommand,
    output: Output,
) -> Result<(), Failure> {
    match command {
        NeighbourCommand::Add(args) => {
            let callsign = &args.neighbour.callsign;
            client.post("/Neighbours", &body(args)?)?;
            let added = format!("{callsign} is a neighbour.");
            output.show(&json!({ "callsign": callsign }), |_| {
                [added.clone()].into_iter().chain(noack_hint(args).map(String::from)).collect()
            })
        }
        NeighbourCommand::List => {
            let status = client.get("/Status")?;
            output.show(&client.get("/Neighbours")?, |list| describe(list, &status))
        }
        NeighbourCommand::Remove { callsign } => {
            let path = format!("/Neighbours/{}", segment(callsign.as_str()));
            client.call(Method::DELETE, &path, None)?.ok_or_else(|| {
                Failure::new(format!(
                    "{callsign} is not a neighbour; `dapps neighbour list` shows them"
                ))
            })?;
            output.line(&json!({ "callsign": callsign }), format_args!("{callsign} is removed."))
        }
    }
}

fn noack_hint(args: &NeighbourArgs) -> Option<&'static str> {
    matches!(args.neighbour.link, Some(Link::Udp { no_ack: false, .. })).then_some(
        "If it is a legacy node, add it again with ,noack after its address. Those never \
         acknowledge, so mail that has arrived would stay in the queue until it expires.",
    )
}

fn body(args: &NeighbourArgs) -> Result<Value, Failure> {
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
    let mut body = args.neighbour.to_table();
    if let Value::Object(fields) = &mut body {
        let options = [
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
        let link = links.find(|it| field(it, "callsign") == callsign).unwrap_or(&Value::Null);
        let script = match number(neighbour, "connectScriptStepCount") {
            0 => String::new(),
            steps => format!(", by a script of {steps} steps"),
        };
        let source = optional(neighbour, "pinnedBy").unwrap_or_else(|| "saved".into());
        [callsign, field(link, "link") + &script, source, state(link)]
    };
    table(["CALLSIGN", "LINK", "SET BY", "STATE"], items(list).iter().map(row))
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
