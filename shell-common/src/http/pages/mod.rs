//! The pages, and the frame that they share. maud escapes everything put into them.

mod home;
mod login;
mod pair;

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, html};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

pub(super) use self::home::home;
pub(super) use self::login::{login, login_link, not_logged_in};
pub(super) use self::pair::{ask_to_pair, pair};
use super::Site;
use super::reply::{Answer, Problem};
use super::visitor::Visitor;

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src data:; \
    form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

fn page(site: &Site, visitor: &Visitor, title: &str, content: &Markup) -> Response {
    let (callsign, prefix) = (&site.settings.node.callsign, &visitor.prefix);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · " (callsign) }
                link rel="icon" href="data:,";
                link rel="stylesheet" href={ (prefix) "/assets/site.css" };
            }
            body {
                header { a href={ (prefix) "/" } { (callsign) } span { "DAPPS" } }
                main { (content) }
            }
        }
    };
    ([(header::CONTENT_SECURITY_POLICY, POLICY)], Html(page.into_string())).into_response()
}

pub(super) async fn asset(Path(name): Path<String>) -> Answer {
    let (kind, content) = match name.as_str() {
        "site.css" => ("text/css; charset=utf-8", include_str!("site.css")),
        "pair.js" => ("text/javascript; charset=utf-8", include_str!("pair.js")),
        _ => return Err(Problem::new(StatusCode::NOT_FOUND, "there is no such file")),
    };
    Ok(([(header::CONTENT_TYPE, kind)], content).into_response())
}

pub(super) fn apps(site: &Site, visitor: &Visitor, names: &[String]) -> Response {
    let content = html! {
        h1 { "Apps" }
        @if names.is_empty() { p { "No folder in apps_dir has an index.html." } }
        ul {
            @for name in names {
                li { a href={ (utf8_percent_encode(name, NON_ALPHANUMERIC)) "/" } { (name) } }
            }
        }
    };
    page(site, visitor, "Apps", &content)
}
