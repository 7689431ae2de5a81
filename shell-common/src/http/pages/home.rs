//! The station at a glance.

use axum::Extension;
use dapps_core::{PacketNodeStatus, RecentEvent, Status};
use maud::{Markup, html};

use super::frame::{Frame, page};
use super::parts::{self, Tone, badge, count, empty, sentence, size, when};
use super::{chart, dialogs, neighbour, radios, setup};
use crate::http::api::operator::{Gate, Overview};
use crate::http::server::reply::Answer;
use crate::http::server::site::State;
use crate::http::server::visitor::Visitor;

const MOST_EVENTS: usize = 8;
const MOST_ROWS: usize = 6;

pub(crate) async fn home(site: State, visitor: Extension<Visitor>) -> Answer {
    let (overview, settings, prefix) = (site.overview().await?, site.settings(), &visitor.prefix);
    let node = &overview.node;
    let ports: Vec<_> = node.airtime.iter().map(|it| it.radio_port).collect();
    let looking = site.node.view(move |node, now| {
        let recent: Vec<RecentEvent> =
            node.activity().recent.iter().take(MOST_EVENTS).cloned().collect();
        let histories: Vec<_> =
            ports.iter().map(|&port| node.port_airtime_history(now, port)).collect();
        (recent, histories, node.transmissions().any(|row| row.kind.starts_with("forward")))
    });
    let (recent, histories, has_sent) = looking.await?;
    let content = html! {
        h1.unseen { "Station" }
        #glance data-live {
            .tiles { (health(&overview)) (gate(&overview.tx)) (mail(node, prefix)) }
            @for warning in &node.warnings { p.notice { (sentence(warning)) } }
            (setup::steps(node, has_sent))
        }
        .columns {
            #left data-live {
                (waiting(node, prefix))
                section.card {
                    h2 { "Airtime" }
                    @for (port, history) in node.airtime.iter().zip(&histories) {
                        (chart::airtime(port, history, overview.uptime_seconds))
                    }
                    @if node.airtime.is_empty() {
                        (empty("No radio port is in use", "Time on air is drawn here, against its limit."))
                    }
                }
                section.card {
                    h2 { "Recent events" }
                    (parts::events(recent.iter()))
                    @if recent.is_empty() { (empty("All quiet", "Nothing has happened since the start.")) }
                }
            }
            div {
                #right data-live { (links(node, prefix)) }
                section.card { h2 { "Quick send" } (dialogs::quick_send(node)) }
                #about data-live { (about(&overview, settings.apps_dir.is_some(), prefix)) }
            }
        }
        (setup::packet_node_dialog(&settings))
        (dialogs::neighbour(node))
        (dialogs::compose())
    };
    page(&site, &visitor, Frame::Tab("Station"), &content).await
}

fn tile(tone: Tone, subject: &str, verdict: &str, detail: &Markup) -> Markup {
    html! {
        section class={ "tile " (tone.class()) } {
            h2 { (subject) }
            strong { (verdict) }
            p { (detail) }
        }
    }
}

fn health(overview: &Overview) -> Markup {
    let detail = html! {
        @for problem in &overview.problems { span { (sentence(problem)) } }
        @if overview.problems.is_empty() {
            "Started " (parts::offset(-(overview.uptime_seconds.max(1) as i64)))
        }
    };
    match overview.problems.is_empty() {
        true => tile(Tone::Good, "Station", "Healthy", &detail),
        false => tile(Tone::Bad, "Station", "Needs attention", &detail),
    }
}

fn gate(Gate { status, .. }: &Gate) -> Markup {
    let (tone, verdict, detail) = match status.tx_allowed {
        true => (Tone::Good, "Allowed", "Both switches allow it"),
        false => (Tone::Bad, "Stopped", "Mail is kept, and receiving goes on"),
    };
    tile(tone, "Transmission", verdict, &html! { (detail) })
}

fn mail(node: &Status, prefix: &str) -> Markup {
    let (tone, verdict) = match node.pending_outbound_count {
        0 => (Tone::Good, "Nothing waiting".into()),
        waiting => (Tone::Warn, format!("{} waiting", count(waiting))),
    };
    let detail = html! {
        a href={ (prefix) "/Messages" } { (count(node.pending_outbound_count)) " outbound" } " · "
        a href={ (prefix) "/Messages?tab=inbox" } { (count(node.undelivered_local_count)) " for apps" }
        @if node.held_count > 0 {
            " · " a href={ (prefix) "/Messages?tab=held" } { (count(node.held_count)) " held" }
        }
    };
    tile(tone, "Mail", &verdict, &detail)
}

fn waiting(node: &Status, prefix: &str) -> Markup {
    let mut lanes: Vec<_> = node.waiting.iter().collect();
    lanes.sort_by_key(|lane| std::cmp::Reverse(lane.count));
    html! {
        @if !lanes.is_empty() {
            section.card #waiting {
                .heading { h2 { "Why mail waits" } a href={ (prefix) "/Messages" } { "All messages" } }
                ul.rows {
                    @for lane in lanes.iter().take(MOST_ROWS) {
                        li {
                            div {
                                a.call href={ (prefix) "/Messages?q=@" (lane.destination) } { (lane.destination) }
                                p { (sentence(&lane.reason)) }
                            }
                            span.number { (count(lane.count)) }
                        }
                    }
                }
            }
        }
    }
}

fn links(node: &Status, prefix: &str) -> Markup {
    html! {
        section.card {
            .heading { h2 { "Links" } a href={ (prefix) "/Topology" } { "Map" } }
            ul.rows {
                @for link in &node.radios { (radio(link, prefix)) }
                @if node.radios.is_empty() {
                    li { button.link data-open="packet-node" { "Packet node" } (badge(Tone::Idle, "None")) }
                }
                @for neighbour in node.neighbours.iter().take(MOST_ROWS) {
                    @let (tone, state) = neighbour::health(neighbour);
                    li {
                        div { span.call { (neighbour.callsign) } @for path in neighbour::paths(neighbour) { p { (path) } } }
                        (badge(tone, state))
                    }
                }
                @if node.neighbours.len() > MOST_ROWS {
                    li.quiet { "and " (node.neighbours.len() - MOST_ROWS) " more" }
                }
            }
        }
    }
}

fn radio(radio: &PacketNodeStatus, prefix: &str) -> Markup {
    html! {
        li {
            div {
                @if radio.name.is_unnamed() { button.link data-open="packet-node" { "Packet node" } }
                @else { a href={ (prefix) "/Topology#radios" } { "Radio " (radio.name) } }
                p { (radio.address) }
                (radios::next_try(radio))
            }
            (radios::connection(radio))
        }
    }
}

fn about(overview: &Overview, serves_apps: bool, prefix: &str) -> Markup {
    html! {
        section.card {
            h2 { "This node" }
            dl {
                dt { "Kill-switch" } dd { (kill_switch(&overview.tx)) }
                dt { "Apps" }
                dd {
                    (overview.node.app_connections) " connected"
                    @if serves_apps { " · " a href={ (prefix) "/apps/" } { "Open one" } }
                }
                dt { "Stored mail" } dd { (size(overview.node.stored_bytes)) }
                dt { "Version" } dd { (overview.version) }
            }
        }
    }
}

fn kill_switch(gate: &Gate) -> Markup {
    let polling = &gate.status.kill_switch;
    html! {
        @if gate.is_placeholder {
            "This build has no publisher, so nobody can stop it remotely."
        } @else {
            @if gate.status.remote_allowed { (badge(Tone::Good, "Allows")) } @else { (badge(Tone::Bad, "Blocks")) }
            p.quiet { (gate.url) }
            @match polling.last_success_at {
                Some(at) => p { "Last read " (when(at)) },
                None => p { "Not read yet" },
            }
            @if let Some(error) = &polling.last_error { p { "The last poll failed: " (error) } }
        }
    }
}
