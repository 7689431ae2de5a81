//! Logging in, by a one-time link or the password.

use std::sync::Arc;

use axum::Extension;
use axum::extract::Request;
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use maud::html;
use serde_json::json;

use super::frame::{Frame, page};
use super::parts::sentence;
use crate::http::server::doors::{another_site, check_host, is_from_elsewhere};
use crate::http::server::input::Fields;
use crate::http::server::reply::{Answer, Problem, json, redirect};
use crate::http::server::site::{Site, State};
use crate::http::server::visitor::Visitor;
use crate::runtime::BoxFuture;

pub(crate) async fn login(site: State, visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let (query, home) = (Fields::from_query(&uri), visitor.own_page(None));
    match query.text("code")? {
        Some(code) if site.admin.spend_code(code) => Ok(let_in(&site, &visitor, &home)),
        _ if visitor.has_login => Ok(redirect(&home)),
        Some(_) => {
            Ok(refused(form(&site, &visitor, &home, "That link is used or too old.").await?))
        }
        None => form(&site, &visitor, &home, "").await,
    }
}

pub(crate) async fn login_by_password(
    site: State,
    visitor: Extension<Visitor>,
    request: Request,
) -> Answer {
    // Otherwise any website could use up the operator's guesses.
    check_host(&visitor)?;
    if is_from_elsewhere(&visitor, request.headers()) {
        return Err(another_site());
    }
    let fields = Fields::from_form(&site, request).await?;
    let next = visitor.own_page(fields.text("next")?);
    let guess = fields.text("password")?.unwrap_or_default().to_owned();
    match site.check_password(guess, visitor.address).await {
        Ok(true) => Ok(let_in(&site, &visitor, &next)),
        Ok(false) => form(&site, &visitor, &next, "That is not the password.").await,
        Err(locked) => {
            let page = form(&site, &visitor, &next, &(sentence(locked.message()) + ".")).await?;
            Ok(locked.shown_as(page))
        }
    }
}

pub(crate) async fn login_link(site: State) -> Answer {
    json(&json!({ "path": site.admin.login_path().map_err(Problem::internal)? }))
}

pub(crate) async fn logout(site: State, visitor: Extension<Visitor>) -> Answer {
    let cookie = [(header::SET_COOKIE, site.admin.no_cookie(&visitor))];
    Ok((cookie, redirect(&format!("{}/Login", visitor.prefix))).into_response())
}

/// Stands in for the page at `path`, and leads there afterwards.
pub(crate) fn not_logged_in(
    site: Arc<Site>,
    visitor: Visitor,
    path: String,
) -> BoxFuture<'static, Answer> {
    let next = format!("{}{path}", visitor.prefix);
    Box::pin(async move { form(&site, &visitor, &next, "").await.map(refused) })
}

fn refused(page: Response) -> Response {
    (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, "Bearer")], page).into_response()
}

fn let_in(site: &Site, visitor: &Visitor, next: &str) -> Response {
    ([(header::SET_COOKIE, site.admin.cookie(visitor))], redirect(next)).into_response()
}

async fn form(site: &Site, visitor: &Visitor, next: &str, trouble: &str) -> Answer {
    check_host(visitor)?;
    let has_password = !site.admin.password.hash().is_empty();
    let content = html! {
        h1 { "Log in" }
        @if !trouble.is_empty() { p.notice role="alert" { (trouble) } }
        @if has_password {
            form method="post" action={ (visitor.prefix) "/Login" } {
                input type="hidden" name="next" value=(next);
                input hidden autocomplete="username" value="admin";
                label { "Password"
                    input type="password" name="password" autocomplete="current-password" required autofocus;
                }
                .buttons { button { "Log in" } }
            }
        }
        p { @if has_password { "Or, on" } @else { "You are not logged in. On" } " the station's computer, run:" }
        pre { "dapps dashboard" }
        p { "Open the link that it prints in this browser, then reload this page." }
        p.quiet {
            "A login holds for one host name. If the link's differs from the one in the address "
            "bar here, change the link to match."
        }
    };
    page(site, visitor, Frame::Public("Log in"), &content).await
}
