//! The queues, what was dropped, and mail as it moves.

use axum::Extension;
use axum::http::Uri;
use dapps_core::{DropRecord, MailQuery, MailRow, Queue, RecentEvent, Refusal, StalledStream};
use maud::{Markup, html};
use serde_json::json;

use super::dialogs;
use super::frame::{Frame, page};
use super::parts::{self, clock, count, empty, head, offset, pager, sentence, size, when};
use crate::http::api::dropped;
use crate::http::api::queue::read_query;
use crate::http::server::input::Fields;
use crate::http::server::reply::Answer;
use crate::http::server::site::{Site, State};
use crate::http::server::visitor::Visitor;

const PAGE_ROWS: usize = 25;
const MAIL_EVENTS: [&str; 4] = ["forward.", "inbound.message", "mail.", "ttl."];

struct Asked<'a> {
    query: MailQuery,
    /// The tab and the filter, as they go in a link.
    place: [(&'a str, &'a str); 2],
}

impl Asked<'_> {
    fn nothing(&self, title: &str, advice: &str) -> Markup {
        let [_, (_, filter)] = self.place;
        match filter.is_empty() && self.query.before.is_none() {
            true => empty(title, advice),
            false => empty("Nothing matches", "Try a callsign, an app, or a whole message id."),
        }
    }
}

pub(crate) async fn messages(site: State, visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let fields = Fields::from_query(&uri);
    let (tab, filter) = (fields.word("tab").unwrap_or("outbound"), fields.word("q").unwrap_or(""));
    let asked =
        Asked { query: read_query(&fields, PAGE_ROWS)?, place: [("tab", tab), ("q", filter)] };
    let looking = site.node.view(|node, now| (node.status(now), dropped::count(node)));
    let (status, drops) = looking.await?;
    let tabs = [
        ("outbound", "Outbound", status.pending_outbound_count),
        ("inbox", "Inbox", status.undelivered_local_count),
        ("held", "Held", status.held_count),
        ("dropped", "Dropped", drops),
        ("live", "Live", 0),
    ];
    let list = match tab {
        "inbox" => queue(&site, Queue::Inbox, &asked).await?,
        "held" => html! {
            (streams(&site.node.view(|node, _| node.stalled_streams()).await?))
            (queue(&site, Queue::Held, &asked).await?)
        },
        "dropped" => dropped(&site, &asked).await?,
        "live" => live(&site, &asked, filter).await?,
        _ => queue(&site, Queue::Outbound, &asked).await?,
    };
    let content = html! {
        .heading {
            h1 { "Messages" }
            .buttons {
                button.plain data-request="POST /Message/dorun" data-done="Waiting mail is being tried." { "Retry all" }
                button data-open="compose" { "Compose" }
            }
        }
        .toolbar {
            nav.tabs #queues data-live aria-label="Queues" {
                @for (key, name, number) in tabs {
                    a href=(parts::query([("tab", key), ("q", filter)])) aria-current=[(key == tab).then_some("true")] {
                        (name) @if number > 0 { " " span.number { (count(number)) } }
                    }
                }
            }
            form.filter role="search" {
                input type="hidden" name="tab" value=(tab);
                input type="search" name="q" value=(filter) placeholder="Callsign, app or id"
                    aria-label="Callsign, app or id" autocapitalize="off" spellcheck="false";
                button.plain { "Filter" }
            }
        }
        #list data-live { (list) }
        (dialogs::compose())
        dialog #payload.wide aria-labelledby="payload-title" {
            h2 #payload-title {}
            p.quiet {}
            pre tabindex="0" {}
            .buttons { button.plain data-close { "Close" } }
        }
    };
    page(&site, &visitor, Frame::Tab("Messages"), &content).await
}

async fn queue(site: &Site, queue: Queue, asked: &Asked<'_>) -> Result<Markup, Refusal> {
    let found = site.mail(Some(queue), &asked.query).await?;
    let (title, advice) = match queue {
        Queue::Outbound => {
            ("Nothing is waiting to go", "Mail stays here until a neighbour has taken it.")
        }
        Queue::Inbox => {
            ("No mail waits for an app", "Mail stays here until its app has acknowledged it.")
        }
        _ => (
            "Nothing is held",
            "Parts wait here for the rest, streams for their gaps, and spare copies for a better route.",
        ),
    };
    Ok(html! {
        section.card {
            @if found.rows.is_empty() { (asked.nothing(title, advice)) } @else {
                table.mail {
                    (head(&["Message", "Why it waits", "Size", "Arrived", ""]))
                    tbody { @for row in &found.rows { (mail_row(row, queue)) } }
                }
            }
        }
        (pager(&asked.place, asked.query.before.is_none(), found.next))
    })
}

fn mail_row(row: &MailRow, queue: Queue) -> Markup {
    let MailRow { key, id, destination, .. } = row;
    html! {
        tr id={ "mail-" (key) } {
            th scope="row" {
                span.call { (destination) }
                p {
                    code { (id) } " from " (row.source_callsign)
                    @if row.via_callsign.as_str() != row.source_callsign { " via " (row.via_callsign) }
                    @if let Some((index, total)) = row.part { " · part " (index) " of " (total) }
                    @if let Some((stream, number)) = &row.stream { " · " (stream) " #" (number) }
                }
            }
            td.why {
                (sentence(&row.reason))
                @if let Some(at) = row.next_try_at { p { "Next try " (when(at)) } }
            }
            td.fact { (size(row.bytes.into())) }
            td.fact {
                (offset(-(row.age_seconds as i64)))
                @if let Some(left) = row.ttl_remaining { p { "expires " (offset(left as i64)) } }
            }
            td.actions {
                button.small data-preview={ "/Events/payload/" (id) "?key=" (key) } { "View" }
                @if queue == Queue::Outbound {
                    button.small data-request={ "POST /Message/" (id) "/retry?key=" (key) }
                        data-done={ "Message " (id) " is tried as soon as it can be." } { "Retry" }
                }
                button.small.danger data-request={ "DELETE /Message/" (id) "?key=" (key) }
                    data-confirm={ "Drop message " (id) " for " (destination) "? It will not be delivered." }
                    data-done={ "Message " (id) " is dropped." } { "Drop" }
            }
        }
    }
}

fn streams(streams: &[StalledStream]) -> Markup {
    html! {
        @if !streams.is_empty() {
            section.card #streams {
                h2 { "Stalled streams" }
                table {
                    (head(&["Stream", "Waits for", "Held", "Gives up", ""]))
                    tbody { @for stream in streams { (stream_row(stream)) } }
                }
            }
        }
    }
}

fn stream_row(row: &StalledStream) -> Markup {
    let gap = match row.missing {
        (first, last) if first == last => format!("#{first}"),
        (first, last) => format!("#{first} to #{last}"),
    };
    html! {
        tr {
            th scope="row" { span.call { (row.stream) } p { "from " (row.source) } }
            td.fact data-label="Waits for" { (gap) }
            td.fact data-label="Held" { (count(row.held)) }
            td.fact data-label="Gives up" { @match row.gives_up_at { Some(at) => (when(at)), None => "never" } }
            td.actions {
                button.small.danger data-request="POST /Events/streams/skip"
                    data-body=(json!({ "source": row.source, "stream": row.stream }))
                    data-confirm={ "Stop waiting for " (gap) "? Whatever of that comes later is dropped." }
                    { "Skip the gap" }
            }
        }
    }
}

/// Drops have no key, so a page begins at a count from the newest.
async fn dropped(site: &Site, asked: &Asked<'_>) -> Result<Markup, Refusal> {
    let (query, skip) = (asked.query.clone(), asked.query.before.unwrap_or(0));
    let looking = site.node.view(move |node, _| -> Vec<DropRecord> {
        let all = dropped::newest(node, &query, usize::MAX).into_iter();
        all.skip(usize::try_from(skip).unwrap_or(usize::MAX)).take(PAGE_ROWS + 1).collect()
    });
    let rows = looking.await?;
    let older = (rows.len() > PAGE_ROWS).then(|| skip + PAGE_ROWS as u64);
    Ok(html! {
        section.card {
            @if rows.is_empty() {
                (asked.nothing("Nothing has been dropped", "Mail that expires or is refused is listed here, with why."))
            } @else {
                table.mail {
                    (head(&["Message", "Why it was dropped", "Size", "When (UTC)"]))
                    tbody { @for row in rows.iter().take(PAGE_ROWS) {
                        tr {
                            th scope="row" {
                                span.call { (row.destination) }
                                p { code { (row.id) } " from " (row.source_callsign.as_deref().unwrap_or(row.via_callsign.as_str())) }
                            }
                            td.why { (sentence(&row.reason)) }
                            td.fact { (size(row.bytes)) }
                            td.fact { (clock(row.dropped_at)) }
                        }
                    } }
                }
            }
        }
        (pager(&asked.place, skip == 0, older))
    })
}

async fn live(site: &Site, asked: &Asked<'_>, filter: &str) -> Result<Markup, Refusal> {
    let (mut events, filter) =
        (site.node.view(|node, _| node.activity().recent.clone()).await?, filter.to_lowercase());
    events.retain(|RecentEvent { kind, summary, .. }| {
        MAIL_EVENTS.iter().any(|it| kind.starts_with(it))
            && summary.to_lowercase().contains(&filter)
    });
    Ok(html! {
        section.card {
            (parts::events(events.iter()))
            @if events.is_empty() { (asked.nothing("No mail has moved yet", "It appears here as it comes and goes.")) }
        }
    })
}
