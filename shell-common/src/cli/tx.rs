//! `tx`.

use std::path::Path;

use dapps_core::{Callsign, KillSwitchDocument};
use serde_json::{Value, json};

use super::client::Client;
use super::output::{Output, columns, field, is, items, labelled, optional, part};
use crate::failure::Failure;
use crate::kill_switch::read_document;

pub(super) fn switch(client: &Client, action: &str, output: Output) -> Result<(), Failure> {
    output.show(&client.post(&format!("/TxControl/{action}"), &json!({}))?, describe)
}

pub(super) fn status(client: &Client, output: Output) -> Result<(), Failure> {
    output.show(&client.get("/TxControl/status")?, describe)
}

pub(super) fn describe(gate: &Value) -> Vec<String> {
    let state =
        optional(gate, "blockReason").map_or("allowed".into(), |why| format!("stopped: {why}"));
    let mut lines = vec![labelled("Transmission", state)];
    if is(gate, "modemMayBeCalling") {
        lines.push(labelled("", "the modem may still be repeating a call that began earlier"));
    }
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

pub(super) fn log(client: &Client, limit: u32, output: Output) -> Result<(), Failure> {
    output.show(&client.get(&format!("/Transmissions?limit={limit}"))?, |rows| {
        if items(rows).is_empty() {
            return vec!["Nothing has been transmitted.".into()];
        }
        let heading = ["TIME", "KIND", "BEARER", "TO", "MESSAGE", "BYTES", "WHY"].map(String::from);
        let rows = items(rows).iter().rev().map(log_row);
        columns(&std::iter::once(heading).chain(rows).collect::<Vec<_>>())
    })
}

fn log_row(row: &Value) -> [String; 7] {
    let keys = ["at", "kind", "bearer", "targetCallsign", "messageId", "bytes", "reason"];
    let mut cells = keys.map(|key| field(row, key));
    if let ([.., why], false) = (&mut cells, is(row, "success")) {
        *why = format!("{why} (failed: {})", field(row, "errorTag"));
    }
    cells
}

pub(super) fn check(file: &Path, callsign: &Callsign, output: Output) -> Result<(), Failure> {
    let shown = file.display();
    let source = std::fs::File::open(file)
        .map_err(|why| Failure::new(format!("cannot read {shown}: {why}")))?;
    let document = read_document(source)
        .and_then(|bytes| KillSwitchDocument::parse(&bytes).map_err(|why| why.to_string()))
        .map_err(|why| Failure::new(format!("{shown} would count as unreachable: {why}")))?;
    let reason = document.block_reason(callsign);
    let verdict =
        json!({ "callsign": callsign, "txAllowed": reason.is_none(), "blockReason": reason });
    output.show(&verdict, |_| match &reason {
        Some(reason) => vec![format!("{callsign} would be blocked: {reason}")],
        None => vec![format!("{callsign} would be allowed to transmit")],
    })
}
