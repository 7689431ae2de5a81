//! `tx`.

use std::path::Path;

use dapps_core::{Callsign, KillSwitchDocument};
use serde_json::{Value, json};

use super::args::{Cli, TxCommand};
use super::cannot_read;
use super::home::Home;
use super::output::{Output, field, is, items, labelled, optional, part, table};
use super::stop::stop;
use crate::failure::Failure;
use crate::kill_switch::read_document;

pub(super) fn run(cli: &Cli, command: &TxCommand, output: Output) -> Result<(), Failure> {
    let client = || Home::of(cli)?.client();
    match command {
        TxCommand::Stop => output.show(&stop(&Home::to_stop(cli)?)?, describe),
        TxCommand::Resume => {
            output.show(&client()?.post("/TxControl/resume", &json!({}))?, describe)
        }
        TxCommand::Status => output.show(&client()?.get("/TxControl/status")?, describe_fully),
        TxCommand::Log { limit } => {
            output.show(&client()?.get(&format!("/Transmissions?limit={limit}"))?, describe_log)
        }
        TxCommand::Check { file, callsign } => check(file, callsign, output),
    }
}

/// `describe` tells what follows a stop only during one.
fn describe_fully(gate: &Value) -> Vec<String> {
    let mut lines = describe(gate);
    let advice = after_a_stop(gate).filter(|_| is(gate, "txAllowed"));
    lines.splice(1..1, advice);
    lines
}

fn after_a_stop(gate: &Value) -> impl Iterator<Item = String> {
    items(part(gate, "afterAStop")).iter().filter_map(Value::as_str).map(|text| labelled("", text))
}

pub(super) fn describe(gate: &Value) -> Vec<String> {
    let state =
        optional(gate, "blockReason").map_or("allowed".into(), |why| format!("stopped: {why}"));
    let mut lines = vec![labelled("Transmission", state)];
    if is(gate, "modemMayBeCalling") {
        lines.push(labelled("", "the modem may still be repeating a call that began earlier"));
    }
    lines.extend(after_a_stop(gate).filter(|_| !is(gate, "txAllowed")));
    if !is(gate, "remoteAllowed") {
        lines.push(labelled("", "`dapps tx resume` cannot lift the kill-switch"));
    }
    let polling = part(gate, "killSwitch");
    if is(polling, "isPlaceholder") {
        let url = field(polling, "url");
        lines.push(labelled("Kill-switch", format!("this build has no publisher ({url})")));
        return lines;
    }
    for (label, key) in [
        ("Kill-switch", "url"),
        ("  last poll", "lastAttemptAt"),
        ("  last read", "lastSuccessAt"),
        ("  last error", "lastError"),
        ("  stale at", "blockStaleAt"),
    ] {
        lines.extend(optional(polling, key).map(|text| labelled(label, text)));
    }
    lines
}

fn describe_log(rows: &Value) -> Vec<String> {
    if items(rows).is_empty() {
        return vec!["Nothing has been transmitted.".into()];
    }
    let heading = ["TIME", "KIND", "BEARER", "PORT", "TO", "MESSAGE", "BYTES", "WHY"];
    table(heading, items(rows).iter().rev().map(log_row))
}

fn log_row(row: &Value) -> [String; 8] {
    let keys =
        ["at", "kind", "bearer", "channelKey", "targetCallsign", "messageId", "bytes", "reason"];
    let mut cells = keys.map(|key| field(row, key));
    let [.., why] = &mut cells;
    if is(row, "underWay") {
        why.push_str(" (under way)");
    } else if !is(row, "success") {
        *why = format!("{why} (failed: {})", field(row, "errorTag"));
    }
    cells
}

fn check(file: &Path, callsign: &Callsign, output: Output) -> Result<(), Failure> {
    let shown = file.display();
    let source = std::fs::File::open(file).map_err(|why| cannot_read(file, why))?;
    let document = read_document(source)
        .and_then(|bytes| KillSwitchDocument::parse(&bytes).map_err(|why| why.to_string()))
        .map_err(|why| Failure::new(format!("{shown} would count as unreachable: {why}")))?;
    let reason = document.block_reason(callsign);
    let warnings = document.warnings();
    let verdict = json!({
        "callsign": callsign,
        "txAllowed": reason.is_none(),
        "blockReason": reason,
        "warnings": warnings,
    });
    let outcome = match &reason {
        Some(reason) => format!("{callsign} would be blocked: {reason}"),
        None => format!("{callsign} would be allowed to transmit"),
    };
    let warnings = || warnings.iter().map(|warning| format!("warning: {warning}"));
    output.show(&verdict, |_| warnings().chain([outcome.clone()]).collect())
}
