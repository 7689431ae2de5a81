//! The pages. maud escapes everything put into them.
//!
//! A page is whole as it comes from here. `live.js` then fetches it again whenever the node says
//! that something changed, and copies over the elements marked `data-live`. Forms and buttons name
//! a route in `data-request`, and `actions.js` sends it what a client of the API would.

mod chart;
mod diagnostics;
mod dialogs;
mod discovery;
mod frame;
mod home;
mod login;
mod manual;
mod map;
mod messages;
mod pair;
mod parts;
mod settings;
mod setup;
mod tokens;
mod topology;

use axum::Extension;
use axum::extract::Path;
use axum::http::{StatusCode, Uri, header};
use axum::response::IntoResponse;
use maud::html;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

pub(super) use self::diagnostics::diagnostics;
use self::frame::{Frame, page};
pub(super) use self::home::home;
pub(super) use self::login::{login, login_by_password, login_link, logout, not_logged_in};
pub(super) use self::messages::messages;
pub(super) use self::pair::{ask_to_pair, pair};
pub(super) use self::settings::settings;
pub(super) use self::tokens::tokens;
pub(super) use self::topology::topology;
use super::reply::{Answer, Problem, redirect};
use super::visitor::Visitor;
use super::{Site, State, routes};

pub(super) async fn asset(Path(name): Path<String>) -> Answer {
    const SCRIPT: &str = "text/javascript; charset=utf-8";
    let (kind, content) = match name.as_str() {
        "site.css" => (
            "text/css; charset=utf-8",
            concat!(
                include_str!("../assets/frame.css"),
                include_str!("../assets/parts.css"),
                include_str!("../assets/pages.css")
            ),
        ),
        "live.js" => (SCRIPT, include_str!("../assets/live.js")),
        "actions.js" => (SCRIPT, include_str!("../assets/actions.js")),
        "banner.js" => (SCRIPT, include_str!("../assets/banner.js")),
        "pair.js" => (SCRIPT, include_str!("../assets/pair.js")),
        "icon.svg" => ("image/svg+xml", include_str!("../assets/icon.svg")),
        _ => return Err(Problem::new(StatusCode::NOT_FOUND, "there is no such file")),
    };
    Ok(([(header::CONTENT_TYPE, kind)], content).into_response())
}

/// The legacy daemon's pages that are part of another page here.
pub(super) async fn moved(visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let page = match uri.path() {
        "/Compose" => "/Messages#compose",
        "/Inbound" => "/Messages?tab=live",
        "/Streams" => "/Messages?tab=held",
        _ => "/",
    };
    Ok(redirect(&format!("{}{page}", visitor.prefix)))
}

pub(super) async fn apps(site: &Site, visitor: &Visitor, names: &[String]) -> Answer {
    let content = html! {
        h1 { "Apps" }
        @if names.is_empty() { p { "No folder in apps_dir has an index.html." } }
        ul {
            @for name in names {
                li { a href={ (utf8_percent_encode(name, NON_ALPHANUMERIC)) "/" } { (name) } }
            }
        }
    };
    page(site, visitor, Frame::Public("Apps"), &content).await
}

pub(super) async fn reference(site: State, visitor: Extension<Visitor>) -> Answer {
    let content = html! {
        .heading { h1 { "HTTP routes" } a href={ (visitor.prefix) "/openapi/v1.json" } { "OpenAPI" } }
        section.card {
            table {
                (parts::head(&["Route", "Does", "Who"]))
                tbody {
                    @for route in routes::table() {
                        tr {
                            th { code { (route.method) " " (route.path) } }
                            td { (route.summary) }
                            td data-label="Who" { (route.door.name()) }
                        }
                    }
                }
            }
        }
    };
    page(&site, &visitor, Frame::Tab("Routes"), &content).await
}
