//! What a new station does next, and the dialog that names its packet node.

use dapps_core::{PacketNode, Status};
use maud::{Markup, html};

use super::parts::{dialog, pinned};
use crate::settings::Settings;

/// Nothing, once mail has gone to a neighbour.
pub(super) fn steps(node: &Status, has_sent: bool) -> Markup {
    let has_neighbour = !node.neighbours.is_empty();
    if has_neighbour && has_sent {
        return html! {};
    }
    let is_udp_only = has_neighbour && node.airtime.is_empty();
    let has_link =
        node.radios.iter().any(|radio| radio.registered) || is_udp_only && node.radios.is_empty();
    let steps = [
        (
            has_link,
            "Connect a packet node",
            "packet-node",
            "Connect",
            "Dire Wolf, BPQ or XRouter works the radio. Skip this if your neighbours are all on UDP.",
        ),
        (
            has_neighbour,
            "Add a neighbour",
            "neighbour",
            "Add neighbour",
            "Another DAPPS station that you can reach directly.",
        ),
        (
            has_sent,
            "Send a first message",
            "compose",
            "Compose",
            "It is kept here until the neighbour has taken it.",
        ),
    ];
    let next = steps.iter().position(|(is_done, ..)| !is_done);
    html! {
        section.card #setup {
            h2 { "Get on the air" }
            ol.steps {
                @for (index, (is_done, title, dialog, verb, advice)) in steps.into_iter().enumerate() {
                    li.done[is_done] {
                        strong { (title) @if is_done { span.unseen { " (done)" } } }
                        p { (advice) }
                        @if !is_done { button.plain[Some(index) != next] data-open=(dialog) { (verb) } }
                    }
                }
            }
        }
    }
}

pub(super) fn packet_node_dialog(settings: &Settings) -> Markup {
    let is_rhp = matches!(settings.node.packet_node, Some(PacketNode::Rhp { .. }));
    let pin = |name| settings.show().find(|it| it.name == name && it.is_pinned)?.source;
    let pins = ["node_bearer", "node_host", "agw_port", "rhp_port"].map(pin);
    let [bearer, host, agw, rhp] = pins.each_ref().map(Option::is_some);
    let form = html! {
        form data-request="POST /Config" data-done="The packet node is saved." {
            @if let Some(source) = pins.iter().flatten().next() { p { (pinned(source)) } }
            label { "Protocol"
                select name="nodeBearer" disabled[bearer] {
                    option value="agw" { "AGW (Dire Wolf, BPQ)" }
                    option value="rhpv2" selected[is_rhp] { "RHPv2 (XRouter, pdn)" }
                }
            }
            .pair {
                label { "Host" input name="nodeHost" value=(settings.node_host) readonly[host] required
                    autocapitalize="off" spellcheck="false"; }
                fieldset data-when="nodeBearer=agw" {
                    label { "AGW port" input name="agwPort" value=(settings.agw_port) readonly[agw]
                        inputmode="numeric" required; }
                }
                fieldset data-when="nodeBearer=rhpv2" {
                    label { "RHPv2 port" input name="rhpPort" value=(settings.rhp_port) readonly[rhp]
                        inputmode="numeric" required; }
                }
            }
            p.quiet { "The test only asks what is there. It transmits nothing." }
            output {}
            .buttons {
                button.plain type="button" data-close { "Cancel" }
                button.plain type="button" data-test { "Test" }
                button { "Save" }
            }
        }
    };
    dialog("packet-node", "Packet node", &form)
}
