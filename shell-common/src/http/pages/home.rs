//! The station at a glance.

use axum::Extension;
use dapps_core::Status;
use maud::{Markup, html};

use super::page;
use crate::http::State;
use crate::http::operator::Gate;
use crate::http::reply::Answer;
use crate::http::visitor::Visitor;

pub(in crate::http) async fn home(site: State, visitor: Extension<Visitor>) -> Answer {
    let overview = site.overview().await?;
    let (node, prefix) = (&overview.node, &visitor.prefix);
    let content = html! {
        (gate(&overview.tx, prefix))
        @for problem in &overview.problems { p.notice { (problem) } }
        h2 { "Station" }
        dl {
            dt { "Packet node" }
            dd {
                @match &node.packet_node {
                    Some(link) if link.registered => { (link.address) ", connected" }
                    Some(link) => { (link.address) ", not connected" }
                    None => { "None. Name one with " code { "--agw HOST:PORT" } "." }
                }
            }
            @for airtime in &node.airtime {
                dt { "Airtime, port " (airtime.port) }
                dd { (airtime.used_seconds) " s of " (airtime.limit_seconds) " s in the last hour" }
            }
            dt { "Mail" }
            dd { (node.pending_outbound_count) " to send, " (node.undelivered_local_count) " for apps" }
            dt { "Apps" }
            dd {
                (node.app_connections) " connected"
                @if site.settings.apps_dir.is_some() { " · " a href={ (prefix) "/apps/" } { "Open one" } }
            }
            dt { "Kill-switch" }
            dd { (kill_switch(&overview.tx)) }
            dt { "Version" }
            dd { (overview.version) }
        }
        (mail(node))
    };
    Ok(page(&site, &visitor, "Station", &content))
}

fn gate(Gate { status, .. }: &Gate, prefix: &str) -> Markup {
    html! {
        section.gate.closed[!status.tx_allowed] role="status" {
            div {
                h1 { "Transmission is " @if status.tx_allowed { "allowed" } @else { "stopped" } }
                @if let Some(reason) = &status.block_reason { p { (reason) } }
                @if status.modem_may_be_calling { p { "The modem may still be repeating a call." } }
                @if !status.remote_allowed { p { "Your switch cannot lift the kill-switch." } }
            }
            @if status.local_allowed {
                form method="post" action={ (prefix) "/TxControl/stop" } { button.stop { "Stop TX" } }
            } @else {
                form method="post" action={ (prefix) "/TxControl/resume" } {
                    button { @if status.remote_allowed { "Resume" } @else { "Lift my own stop" } }
                }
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
            (gate.url)
            @if let Some(at) = polling.last_success_at { br; "Last read " (at) }
            @if let Some(error) = &polling.last_error { br; "The last poll failed: " (error) }
            @if let Some(at) = polling.block_stale_at { br; "Unless renewed, the block ends " (at) }
        }
    }
}

fn mail(node: &Status) -> Markup {
    html! {
        h2 { "Neighbours" }
        @if node.neighbours.is_empty() { p { "None. Add one with " code { "--neighbour CALL" } "." } }
        dl {
            @for neighbour in &node.neighbours {
                dt { (neighbour.callsign) }
                dd {
                    (neighbour.link) ", " (neighbour.success_count) " forwarded"
                    @if let Some(error) = &neighbour.last_error { br; "Last error: " (error) }
                }
            }
        }
        @if !node.waiting.is_empty() {
            h2 { "Waiting" }
            dl {
                @for waiting in &node.waiting {
                    dt { (waiting.count) " for " (waiting.destination) }
                    dd { (waiting.reason) }
                }
            }
        }
    }
}
