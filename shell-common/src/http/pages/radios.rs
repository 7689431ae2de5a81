//! The station's radios with their ports, and the dialog that adds or changes one.

use std::collections::BTreeSet;

use dapps_core::{PacketNodeStatus, PortName, Radio, RadioPort, Status};
use maud::{Markup, html};
use serde_json::Value;

use super::parts::{Tone, badge, dialog, dialog_end, pinned, segment, sentence, when};
use crate::http::api::topology::row;
use crate::settings::{KINDS, Listed, as_text};

pub(super) fn connection(radio: &PacketNodeStatus) -> Markup {
    match radio.registered {
        true => badge(Tone::Good, "Connected"),
        false => badge(Tone::Bad, "Not connected"),
    }
}

pub(super) fn next_try(radio: &PacketNodeStatus) -> Markup {
    html! {
        @if !radio.registered {
            p {
                @if let Some(at) = radio.next_attempt_at { "Next try " (when(at)) " · " }
                button.link data-request="POST /Operational/retry-now" { "Try now" }
            }
        }
    }
}

pub(super) fn list(node: &Status, listed: &[Listed<Radio>]) -> Markup {
    html! {
        @if node.radios.is_empty() { p.quiet { "None. A radio is reached through its packet node, such as Dire Wolf." } }
        ul.rows {
            @for radio in &node.radios {
                li id={ "radio-" (radio.name) } {
                    div {
                        strong { @if radio.name.is_unnamed() { "Packet node" } @else { (radio.name) } }
                        " " (connection(radio))
                        p {
                            (radio.kind) " at " (radio.address)
                            @if let Some(problem) = &radio.problem { ": " (problem) }
                        }
                        (ports(node, radio))
                        @if let Some(warning) = &radio.warning {
                            p { (badge(Tone::Warn, "Warning")) " " (sentence(warning)) }
                        }
                        (next_try(radio))
                    }
                    .buttons { (buttons(listed.iter().find(|it| it.record.name == radio.name))) }
                }
            }
        }
    }
}

/// Those that the packet node has told of, and those that we use.
fn ports(node: &Status, radio: &PacketNodeStatus) -> Markup {
    let used = node.airtime.iter().map(|it| it.radio_port).filter(|it| it.radio == radio.name);
    let all: BTreeSet<PortName> =
        radio.ports.iter().map(|it| it.port).chain(used.map(|it| it.port)).collect();
    html! {
        @for port in all {
            @let radio_port = RadioPort { radio: radio.name, port };
            p {
                "Port " (port)
                @if let Some(told) = radio.ports.iter().find(|it| it.port == port && !it.label.is_empty()) {
                    " · " (told.label)
                }
                @if let Some(airtime) = node.airtime.iter().find(|it| it.radio_port == radio_port) {
                    " · " (airtime.baud) " baud · " (airtime.used_seconds) " s of " (airtime.limit_seconds)
                    " s in the last hour"
                }
            }
        }
    }
}

fn buttons(listed: Option<&Listed<Radio>>) -> Markup {
    html! {
        @match listed {
            Some(Listed { pinned_by: Some(source), .. }) => (pinned(source)),
            Some(item) => {
                @let name = item.record.name;
                button.small data-open="radio" data-fill=(fields_of(item)) { "Edit" }
                button.small.danger data-request={ "DELETE /Radios/" (segment(name.as_str())) }
                    data-confirm={ "Remove radio " (name) "?" } { "Remove" }
            }
            None => button.small data-open="packet-node" { "Edit" },
        }
    }
}

fn fields_of(item: &Listed<Radio>) -> Value {
    let mut fields = row(item);
    fields.entry("ports").and_modify(|ports| *ports = as_text(ports, ", ").into());
    fields.insert("replace".into(), true.into());
    fields.into()
}

pub(super) fn radio_dialog() -> Markup {
    let text = |label: &str, name: &str, blank: &str, is_required: bool| {
        html! {
            label { (label)
                input name=(name) placeholder=(blank) required[is_required] autocomplete="off"
                    autocapitalize="off" spellcheck="false";
            }
        }
    };
    let form = html! {
        form data-request="POST /Radios" data-done="The radio is saved." {
            input hidden name="replace" value="false";
            .pair {
                (text("Name", "name", "vhf", true))
                label { "Protocol"
                    select name="kind" { @for kind in KINDS { option value=(kind.name) { (kind.title) } } }
                }
            }
            (text("Address", "address", "localhost:8000", true))
            fieldset.pair data-when="kind=rhp" {
                (text("User", "user", "None", false))
                label { "Password" input type="password" name="password" autocomplete="new-password"; }
            }
            .pair {
                (text("Speed in baud", "baud", "Default", false))
                (text("Airtime limit, %", "airtimeLimitPercent", "Default", false))
            }
            (text("Ports that differ", "ports", "None", false))
            p.quiet { "As in " code { "baud.2=9600, airtime_limit_percent.2=20" } }
            (dialog_end("Save"))
        }
    };
    dialog("radio", "Radio", &form)
}
