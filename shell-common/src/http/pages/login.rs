//! Logging in by a one-time link.

use axum::Extension;
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use maud::html;
use serde_json::json;

use super::page;
use crate::http::input::Fields;
use crate::http::reply::{Answer, Problem, json, redirect};
use crate::http::visitor::Visitor;
use crate::http::{Site, State};

pub(in crate::http) async fn login(
    site: State,
    visitor: Extension<Visitor>,
    uri: Uri,
    headers: HeaderMap,
) -> Answer {
    let query = Fields::from_query(&uri);
    let code = query.text("code")?;
    let home = redirect(&format!("{}/", visitor.prefix));
    Ok(match code.and_then(|code| site.admin.log_in(code, &visitor)) {
        Some(cookie) => ([(header::SET_COOKIE, cookie)], home).into_response(),
        None if site.admin.is_logged_in(&headers) => home,
        None if code.is_some() => not_logged_in(&site, &visitor, "That link is used or too old."),
        None => not_logged_in(&site, &visitor, "You are not logged in."),
    })
}

pub(in crate::http) async fn login_link(site: State) -> Answer {
    json(&json!({ "path": site.admin.login_path().map_err(Problem::internal)? }))
}

pub(in crate::http) fn not_logged_in(site: &Site, visitor: &Visitor, why: &str) -> Response {
    let content = html! {
        h1 { "Log in" }
        p { (why) " On the station's computer, run:" }
        pre { "dapps dashboard" }
        p { "Open the link that it prints in this browser, then reload this page." }
        p.quiet {
            "A login holds for one host name. If the link's differs from the one in the address "
            "bar here, change the link to match."
        }
    };
    let challenge = [(header::WWW_AUTHENTICATE, "Bearer")];
    (StatusCode::UNAUTHORIZED, challenge, page(site, visitor, "Log in", &content)).into_response()
}
