//! Neighbours, hints and learned routes.

use std::collections::BTreeMap;

use axum::Extension;
use axum::http::Uri;
use dapps_core::{Callsign, Link, NeighbourStatus, Route, RouteInfo};
use maud::{Markup, html};
use serde_json::Value;

use super::dialogs::{self, callsign_input};
use super::frame::{Frame, page};
use super::neighbour::{dialect, health, paths};
use super::parts::{Tone, badge, count, dialog, dialog_end, empty, head, pinned, segment};
use super::parts::{offset, sentence, when};
use super::{discovery, map, radios, setup};
use crate::http::api::topology;
use crate::http::server::input::Fields;
use crate::http::server::reply::Answer;
use crate::http::server::site::State;
use crate::http::server::visitor::Visitor;
use crate::settings::{Listed, NeighbourSpec, Settings};

const MOST_ROUTES: usize = 100;

pub(crate) async fn topology(site: State, visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let (fields, settings) = (Fields::from_query(&uri), site.settings());
    let asked = fields.word("route");
    let station = asked.map(str::parse::<Callsign>);
    let looking = site.node.view(move |node, now| {
        let way = station.map(|station| station.map(|station| node.route(now, &station).summary));
        (node.status(now), node.learned_routes(now), way)
    });
    let (status, routes, way) = looking.await?;
    let discovered = site.discovery().await?;
    let content = html! {
        .heading { h1 { "Topology" } button data-open="neighbour" { "Add neighbour" } }
        #network data-live {
            section.card {
                @if status.neighbours.is_empty() {
                    (empty("No neighbours yet", "Add a station that you can reach directly, and the map begins."))
                } @else { (map::map(&status.callsign, &status.neighbours, &routes)) }
            }
            @if !status.neighbours.is_empty() { (neighbours(&status.neighbours, &settings)) }
        }
        section.card #radios {
            .heading { h2 { "Radios" } button.small data-open="radio" { "Add radio" } }
            #radio-list data-live { (radios::list(&status, &settings.list())) }
        }
        .columns.even {
            section.card #way {
                h2 { "Which way would mail go?" }
                form.filter action="#way" {
                    input.call name="route" value=[asked] placeholder="Callsign" aria-label="Destination"
                        required autocapitalize="characters" spellcheck="false";
                    button.plain { "Explain" }
                }
                #answer data-live {
                    @if let Some(way) = way {
                        p.answer { (sentence(&way.unwrap_or_else(|why| why.to_string()))) "." }
                    }
                }
                #routes data-live { (learned(&routes)) }
            }
            div {
                section.card {
                    .heading { h2 { "Route hints" } button.small data-open="hint" { "Add hint" } }
                    #hints data-live { (hints(&settings.list())) }
                }
                section.card {
                    .heading { h2 { "Discovery channels" } button.small data-open="channel" { "Add channel" } }
                    #channels data-live { (discovery::channels(&settings.list(), &discovered)) }
                }
            }
        }
        (dialogs::neighbour(&status))
        (radios::radio_dialog())
        (setup::packet_node_dialog(&settings))
        (hint_dialog())
        (discovery::channel_dialog())
    };
    page(&site, &visitor, Frame::Tab("Topology"), &content).await
}

fn neighbours(all: &[NeighbourStatus], settings: &Settings) -> Markup {
    let mut listed = BTreeMap::<_, Vec<_>>::new();
    for item in settings.list::<NeighbourSpec>() {
        listed.entry(item.record.callsign.clone()).or_default().push(item);
    }
    html! {
        section.card {
            h2 { "Neighbours" }
            table.links {
                (head(&["Station", "Link health", "Dialect", "Forwarded", ""]))
                tbody { @for neighbour in all {
                    @let listed = listed.get(&neighbour.callsign).map_or(&[][..], Vec::as_slice);
                    (neighbour_row(neighbour, listed, settings))
                    @if listed.len() > 1 { @for item in listed { (path_row(item, settings)) } }
                } }
            }
        }
    }
}

fn neighbour_row(
    neighbour: &NeighbourStatus,
    listed: &[Listed<NeighbourSpec>],
    settings: &Settings,
) -> Markup {
    let (call, (tone, state)) = (&neighbour.callsign, health(neighbour));
    html! {
        tr id={ "neighbour-" (call) } {
            th scope="row" {
                span.call { (call) }
                @match listed {
                    [] => @for path in paths(neighbour) { p { (path) } },
                    [only] => p { (neighbour.link) (manner(&only.record)) },
                    _ => p { "Mail takes " (neighbour.link) },
                }
            }
            td.why {
                (badge(tone, state))
                @if let Some(error) = neighbour.last_error.as_ref().filter(|_| tone != Tone::Good) {
                    p { (sentence(error)) @if let Some(at) = neighbour.next_try_at { ". Next try " (when(at)) } }
                } @else if let Some(at) = neighbour.last_success_at { p { "Took mail " (when(at)) } }
            }
            td.fact data-label="Dialect" { (dialect(neighbour).unwrap_or("–")) }
            td.fact data-label="Forwarded" {
                (count(neighbour.success_count as usize))
                @if neighbour.failure_count > 0 { p { (count(neighbour.failure_count as usize)) " failed" } }
            }
            td.actions {
                @match listed {
                    [Listed { pinned_by: Some(source), .. }] => (pinned(source)),
                    [_, ..] if listed.iter().all(|it| it.pinned_by.is_none()) => {
                        @if let [only] = listed { (edit_button(only, settings)) }
                        button.small.danger data-request={ "DELETE /Neighbours/" (segment(call.as_str())) }
                            data-confirm={ "Remove " (call) " and the hints through it? Its mail stays queued." }
                            { "Remove" }
                    }
                    _ => {}
                }
            }
        }
    }
}

/// One of several paths to a neighbour.
fn path_row(item: &Listed<NeighbourSpec>, settings: &Settings) -> Markup {
    let (call, path) = (&item.record.callsign, settings.path_of(&item.record));
    let words = match &item.record.link {
        Some(link @ Link::Udp { .. }) => link.to_string(),
        _ => format!("radio port {path}"),
    };
    html! {
        tr.path {
            td colspan="4" { p { (words) (manner(&item.record)) } }
            td.actions {
                @if let Some(source) = &item.pinned_by { (pinned(source)) } @else {
                    (edit_button(item, settings))
                    button.small.danger
                        data-request={ "DELETE /Neighbours/" (segment(call.as_str())) "?path=" (segment(&path)) }
                        data-confirm={ "Stop reaching " (call) " by " (words) "?" } { "Remove" }
                }
            }
        }
    }
}

fn manner(spec: &NeighbourSpec) -> Markup {
    html! {
        @if let Some(ssid) = spec.source_ssid { ", from SSID " (ssid) }
        @if spec.connect_script.is_some() { ", by script" }
    }
}

fn edit_button(item: &Listed<NeighbourSpec>, settings: &Settings) -> Markup {
    let is_udp = matches!(item.record.link, Some(Link::Udp { .. }));
    let mut fields = topology::neighbour_row(settings, item);
    fields.insert("link".into(), if is_udp { "udp" } else { "radio" }.into());
    fields.insert("replaces".into(), settings.path_of(&item.record).into());
    html! { button.small data-open="neighbour" data-fill=(Value::from(fields)) { "Edit" } }
}

fn learned(routes: &[RouteInfo]) -> Markup {
    html! {
        h3 { "Learned routes" }
        @if routes.is_empty() { p.quiet { "None yet. They come from passing mail, and from neighbours." } }
        ul.rows {
            @for route in routes.iter().take(MOST_ROUTES) {
                @let best = route.candidates.iter().find(|it| Some(&it.via) == route.next_hop.as_ref());
                li {
                    div { span.call { (route.destination) } p { (sentence(&route.summary)) } }
                    @if let Some(age) = best.and_then(|it| it.age_seconds) { (offset(-(age as i64))) }
                }
            }
            @if routes.len() > MOST_ROUTES { li.quiet { "and " (routes.len() - MOST_ROUTES) " more" } }
        }
    }
}

fn hints(hints: &[Listed<Route>]) -> Markup {
    html! {
        @if hints.is_empty() { p.quiet { "None. A hint says which neighbour leads to a distant station." } }
        ul.rows {
            @for Listed { record: Route { destination, via, .. }, pinned_by } in hints {
                @let destination = destination.as_ref().map_or("*", Callsign::as_str);
                li {
                    div {
                        @if destination == "*" { "Everything else" } @else { span.call { (destination) } }
                        " through " span.call { (via) }
                    }
                    @if let Some(source) = pinned_by { (pinned(source)) } @else {
                        button.small.danger data-request={
                            "DELETE /RouteHints/" (segment(destination)) "?nextHop=" (segment(via.as_str()))
                        } { "Remove" }
                    }
                }
            }
        }
    }
}

fn hint_dialog() -> Markup {
    let form = html! {
        form data-request="POST /RouteHints" data-done="The hint is saved." {
            .pair {
                label { "Mail for" (callsign_input("destination", "N0CCC-7")) }
                label { "Goes through" (callsign_input("nextHop", "N0BBB-7")) }
            }
            p.quiet { "A callsign without an SSID covers all of its SSIDs, and * covers every station." }
            (dialog_end("Save"))
        }
    };
    dialog("hint", "Route hint", &form)
}
