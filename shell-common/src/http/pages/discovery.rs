//! The Topology page's channels and heard stations, and the Diagnostics page's probes and polls.

use dapps_core::{Callsign, Channel, DiscoveryStatus, HeardPeer, UnixTime};
use maud::{Markup, html};
use serde_json::{Value, json};

use super::parts::{Tone, badge, dialog, dialog_end, pinned, segment, sentence, when};
use crate::http::api::topology::row;
use crate::settings::Listed;
use crate::text::span;

const CLASSES: [&str; 6] = ["VhfUhfFm", "Hf", "LanMulticast", "InternetIp", "MeshCore", "Unknown"];

pub(super) fn channels(channels: &[Listed<Channel>], status: &DiscoveryStatus) -> Markup {
    html! {
        @if channels.is_empty() {
            p.quiet { "None, so this station sends no beacons and listens for none." }
        }
        ul.rows { @for channel in channels { (channel_row(channel, status)) } }
        @if !status.discovered_peers.is_empty() {
            h3 { "Heard stations" }
            ul.rows { @for peer in &status.discovered_peers { (heard_row(peer)) } }
        }
    }
}

fn channel_row(listed: &Listed<Channel>, status: &DiscoveryStatus) -> Markup {
    let (channel, id) = (&listed.record, listed.record.medium.id());
    let problem = status.channel_problems.iter().find(|(other, _)| *other == id);
    let every = json!(channel).get("beaconIntervalSeconds").and_then(Value::as_u64).unwrap_or(0);
    html! {
        li id={ "channel-" (id) } {
            div {
                strong {
                    @if channel.medium.radio_port().is_some() { "Radio port " } @else { "Group " }
                    (channel.medium)
                }
                @if !channel.enabled { " " (badge(Tone::Idle, "Off")) }
                p {
                    @match problem {
                        Some((_, why)) => (sentence(why)),
                        None => { "A beacon every " (span(every)) }
                    }
                    @if !channel.notes.is_empty() { " · " (channel.notes) }
                }
            }
            .buttons {
                @if channel.enabled {
                    button.small data-request={ "POST /DiscoveryChannels/" (id) "/solicit" }
                        data-done="Stations are being asked for their beacons." { "Solicit" }
                }
                @if let Some(source) = &listed.pinned_by { (pinned(source)) } @else {
                    button.small data-open="channel" data-fill=(Value::from(row(listed))) { "Edit" }
                    button.small.danger data-request={ "DELETE /DiscoveryChannels/" (id) } { "Remove" }
                }
            }
        }
    }
}

fn heard_row(peer: &HeardPeer) -> Markup {
    html! {
        li {
            div {
                span.call { (peer.callsign) }
                p {
                    @if peer.udp_endpoint.is_some() { "In group " } @else { "On radio port " }
                    (peer.channel_key) ", " (when(peer.last_seen))
                }
            }
            button.small data-request={ "DELETE /DiscoveredPeers/" (segment(peer.callsign.as_str())) } { "Forget" }
        }
    }
}

pub(super) fn channel_dialog() -> Markup {
    let optional = |label: &str, name: &str, blank: &str| {
        html! { label { (label) input name=(name) placeholder=(blank) autocapitalize="off"; } }
    };
    let form = html! {
        form data-request="POST /DiscoveryChannels" data-done="The channel is saved." {
            .pair {
                label { "Kind"
                    select name="bearer" { option value="agw" { "Radio" } option value="udp" { "UDP multicast" } }
                }
                fieldset data-when="bearer=agw" {
                    label { "Radio port" input name="channelKey" value="1" required autocapitalize="off"
                        title="A port, or a radio and its port, as in vhf:1"; }
                }
                fieldset data-when="bearer=udp" {
                    label { "Group" input name="channelKey" placeholder="239.1.2.3:1881" required; }
                }
            }
            label.check { input type="checkbox" name="enabled" checked; "Send beacons here, and listen for them" }
            details {
                summary { "Timing, cost and budget" }
                .pair {
                    label { "Class"
                        select name="linkClass" { option value="" { "Default" } @for class in CLASSES { option { (class) } } }
                    }
                    (optional("Cost", "costHint", "Default"))
                    (optional("Beacon every", "beaconIntervalSeconds", "Default"))
                    (optional("Remember us for", "advertisedTtlSeconds", "Default"))
                    (optional("Solicit every", "solicitIntervalSeconds", "Never"))
                    (optional("Seconds an hour", "airtimeBudgetSecondsPerHour", "No limit"))
                }
                (optional("Note", "notes", ""))
            }
            (dialog_end("Save"))
        }
    };
    dialog("channel", "Discovery channel", &form)
}

/// What a probe's and a poll's records have in common.
struct Visited<'a> {
    station: &'a Callsign,
    at: Option<UnixTime>,
    error: Option<&'a str>,
    opt_out: bool,
}

pub(super) fn rounds(status: &DiscoveryStatus) -> Markup {
    let probed = status.probed_nodes.iter().map(|it| Visited {
        station: &it.callsign,
        at: it.last_probed_at,
        error: it.last_error.as_deref().filter(|_| it.consecutive_failures > 0),
        opt_out: it.opt_out,
    });
    let polled = status.polled_nodes.iter().map(|it| Visited {
        station: &it.callsign,
        at: it.last_polled_at,
        error: it.last_error.as_deref().filter(|_| it.consecutive_failures > 0),
        opt_out: it.opt_out,
    });
    html! {
        (round("Probe", "A probe calls a station to see whether it answers, and whom it knows.", probed))
        (round("Poll", "A poll calls a neighbour to collect what it holds for us.", polled))
    }
}

fn round<'a>(verb: &str, purpose: &str, rows: impl Iterator<Item = Visited<'a>>) -> Markup {
    html! {
        section.card {
            .heading {
                h2 { (verb) "s" }
                button.small data-request={ "POST /" (verb) "s/run" } data-done="The sweep has begun." { (verb) " all" }
            }
            p.quiet { (purpose) }
            ul.rows { @for Visited { station, at, error, opt_out } in rows {
                @let name = segment(station.as_str());
                li id={ (verb) "-" (station) } {
                    div {
                        span.call { (station) } " "
                        @if opt_out { (badge(Tone::Idle, "Left out")) }
                        @else if error.is_some() { (badge(Tone::Bad, "Failed")) }
                        @else if at.is_some() { (badge(Tone::Good, "Answered")) }
                        p {
                            @if let Some(error) = error { (sentence(error)) ", " }
                            @match at { Some(at) => (when(at)), None => "Not called yet" }
                        }
                    }
                    .buttons {
                        button.small data-request={ "POST /" (verb) "s/run/" (name) } { (verb) }
                        button.small data-request={ "POST /" (verb) "s/" (name) "/optout" }
                            data-body=(json!({ "optOut": !opt_out })) { @if opt_out { "Include" } @else { "Leave out" } }
                    }
                }
            } }
        }
    }
}
