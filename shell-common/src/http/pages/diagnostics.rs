//! The live monitor and the transmission log.

use std::collections::BTreeSet;

use axum::Extension;
use axum::http::Uri;
use dapps_core::{AuditRow, OpenSession};
use maud::{Markup, html};

use super::discovery;
use super::frame::{Frame, page};
use super::parts::{Tone, badge, clock, empty, head, offset, pager, sentence, size};
use crate::http::api::operator::audit_rows;
use crate::http::server::input::Fields;
use crate::http::server::reply::Answer;
use crate::http::server::site::State;
use crate::http::server::visitor::Visitor;

const PAGE_ROWS: usize = 25;

pub(crate) async fn diagnostics(site: State, visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let fields = Fields::from_query(&uri);
    let mut rows = audit_rows(&site, &fields, PAGE_ROWS + 1).await?;
    let has_older = rows.len() > PAGE_ROWS;
    rows.truncate(PAGE_ROWS);
    let older = rows.last().filter(|_| has_older).map(|row| row.id);
    let looking = site.node.view(|node, now| {
        let kinds: BTreeSet<&str> = node.transmissions().map(|row| row.kind.as_str()).collect();
        (node.sessions(now), kinds.into_iter().map(String::from).collect::<Vec<_>>())
    });
    let (sessions, kinds) = looking.await?;
    let filter =
        ["kind", "target", "onlyFailures"].map(|key| (key, fields.word(key).unwrap_or("")));
    let [(_, kind), (_, target), (_, only_failures)] = filter;
    let content = html! {
        .heading { h1 { "Diagnostics" } }
        (monitor(&sessions))
        .columns.even #rounds data-live { (discovery::rounds(&site.discovery().await?)) }
        section.card #transmissions {
            .toolbar {
                h2 { "Transmission log" }
                form.filter role="search" action="#transmissions" {
                    select name="kind" aria-label="Kind" {
                        option value="" { "Every kind" }
                        @for known in &kinds { option selected[known == kind] { (known) } }
                    }
                    input type="search" name="target" value=(target) placeholder="Callsign"
                        aria-label="Callsign" autocapitalize="characters" spellcheck="false";
                    label.check {
                        input type="checkbox" name="onlyFailures" value="true" checked[only_failures == "true"];
                        "Failures"
                    }
                    button.plain { "Filter" }
                }
            }
            #log data-live {
                @if !rows.is_empty() {
                    table.log {
                        (head(&["When (UTC)", "What and why", "To", "Size", "Outcome"]))
                        tbody { @for row in &rows { (log_row(row)) } }
                    }
                } @else if kinds.is_empty() {
                    (empty("Nothing has been transmitted", "Every transmission is listed here, with why it was made."))
                } @else { (empty("Nothing matches", "Try a wider filter.")) }
                (pager(&filter, fields.word("before").is_none(), older))
            }
        }
    };
    page(&site, &visitor, Frame::Tab("Diagnostics"), &content).await
}

fn monitor(sessions: &[OpenSession]) -> Markup {
    html! {
        section.card {
            .heading { h2 { "Live monitor" } button.small data-empty="monitor" { "Clear" } }
            p.quiet #sessions data-live {
                @if sessions.is_empty() { "No session is open." }
                @for session in sessions {
                    span.session {
                        @if session.dialled { "We called " span.call { (session.peer) } }
                        @else { span.call { (session.peer) } " called us" }
                        " " (offset(-(session.seconds as i64))) ". "
                    }
                }
            }
            ol #monitor role="log" aria-live="off" aria-label="What is being said" tabindex="0"
                data-hint="What stations say appears here while this page is open." {}
        }
    }
}

fn log_row(row: &AuditRow) -> Markup {
    let is_switch = row.kind == "tx-control";
    html! {
        tr id={ "row-" (row.id) } {
            td.fact { (clock(row.at)) }
            td.why {
                (sentence(&row.reason))
                p { (row.kind) @if let Some(id) = row.message_id { " " code { (id) } } }
            }
            td.fact {
                @if let Some(target) = &row.target_callsign { span.call { (target) } }
                p { (row.bearer) @if !is_switch && row.bearer != "udp" { " port" } " " (row.channel_key) }
            }
            td.fact {
                @if !is_switch { (size(row.bytes)) p { (format!("{:.1} s", row.duration_ms as f64 / 1000.0)) } }
            }
            td.outcome {
                @if let Some(error) = &row.error_tag { (badge(Tone::Bad, "Failed")) p { (sentence(error)) } }
                @else if row.under_way { (badge(Tone::Warn, "Under way")) }
                @else if is_switch { (badge(Tone::Idle, "Switch")) }
                @else { (badge(Tone::Good, "Sent")) }
            }
        }
    }
}
