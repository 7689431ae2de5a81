//! `neighbour`.

use std::path::Path;

use serde_json::{Value, json};
use ureq::http::Method;

use super::args::{NeighbourArgs, NeighbourCommand};
use super::client::{Client, segment};
use super::output::{Output, columns, field, is, items, number, optional, part};
use crate::failure::Failure;
use crate::settings::Record;

pub(super) fn run(
    client: &Client,
    command: &NeighbourCommand,
    output: Output,
) -> Result<(), Failure> {
    match command {
        NeighbourCommand::Add(args) => {
            let callsign = &args.neighbour.callsign;
            client.post("/Neighbours", &body(args)?)?;
            output.show(&json!({ "callsign": callsign }), |_| {
                vec![format!("{callsign} is a neighbour.")]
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
            output
                .show(&json!({ "callsign": callsign }), |_| vec![format!("{callsign} is removed.")])
        }
    }
}

fn body(args: &NeighbourArgs) -> Result<Value, Failure> {
    let script = match &args.script {
        Some(file) => read_script(file)?,
        None => args.step.join("\n"),
    };
    let mut body = args.neighbour.to_table();
    for (key, value) in [
        ("connect_via", json!(args.via)),
        ("connect_script", json!(script)),
        ("compression_enabled", json!(args.compression)),
        ("compact", json!(args.compact)),
        ("session_tail_seconds", json!(args.tail)),
    ] {
        body.as_object_mut().map(|fields| fields.insert(key.into(), value));
    }
    Ok(body)
}

fn read_script(file: &Path) -> Result<String, Failure> {
    crate::text::read_file(file)
        .map_err(|why| Failure::new(format!("cannot read {}: {why}", file.display())))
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
    let heading = ["CALLSIGN", "LINK", "SET BY", "STATE"].map(String::from);
    columns(&[vec![heading], items(list).iter().map(row).collect()].concat())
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
