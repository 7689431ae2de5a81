//! Who is let in.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use dapps_core::{AppName, Reply};

use super::reply::Problem;
use super::visitor::{Visitor, text};
use super::{Site, input, pages};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Door {
    /// Anyone who names this node properly.
    Open,
    /// The credential is inside the exchange: a login code, or MQTT's CONNECT.
    OwnCheck,
    /// An app, with a token if it needs one. The handler gets a [`Scope`].
    App,
    /// The operator.
    Admin,
}

/// The one app that a caller may act as, or `None` for any.
#[derive(Clone)]
pub(super) struct Scope(pub Option<AppName>);

impl Scope {
    pub fn check(&self, app: &AppName) -> Result<(), Problem> {
        match &self.0 {
            Some(own) if own != app => Err(Problem::new(
                StatusCode::FORBIDDEN,
                format!("the token is for {own}, not {app}"),
            )),
            _ => Ok(()),
        }
    }
}

pub(super) async fn guard(
    State((site, door)): State<(Arc<Site>, Door)>,
    Extension(visitor): Extension<Visitor>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let headers = request.headers();
    let has_token = bearer(headers).is_some_and(|token| site.admin.is_token(token));
    let is_admin = || has_token || site.admin.is_logged_in(headers);
    let reads = matches!(*request.method(), Method::GET | Method::HEAD);
    match door {
        Door::Open if !visitor.host_is_ours && !is_admin() => {
            let advice = "use this node's address, or add the name to the setting allowed_hosts";
            return Err(Problem::new(StatusCode::FORBIDDEN, advice));
        }
        Door::App => {
            let scope = match visitor.needs_token.filter(|_| !has_token) {
                Some(reason) => token_scope(&site, &visitor, headers, reason).await?,
                None => Scope(None),
            };
            request.extensions_mut().insert(scope);
        }
        Door::Admin if !is_admin() => return Ok(ask_for_login(&site, &visitor, headers)),
        Door::Admin if !(has_token || reads || is_from_our_page(&visitor, headers)) => {
            return Err(Problem::new(StatusCode::FORBIDDEN, "another site may not ask for this"));
        }
        Door::Open | Door::OwnCheck | Door::Admin => {}
    }
    Ok(next.run(request).await)
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = text(headers, "authorization")?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

async fn token_scope(
    site: &Site,
    visitor: &Visitor,
    headers: &HeaderMap,
    reason: &str,
) -> Result<Scope, Problem> {
    let Some(secret) = bearer(headers) else {
        return Err(unauthorised(format!("{reason}, so send a token from `dapps token add APP`")));
    };
    let check = dapps_core::Request::CheckToken { secret: secret.into(), address: visitor.address };
    match site.node.request(check).await? {
        Reply::TokenOwner(app) => Ok(Scope(Some(app))),
        _ => Err(Problem::unexpected_reply()),
    }
}

fn unauthorised(message: String) -> Problem {
    Problem::new(StatusCode::UNAUTHORIZED, message).with(header::WWW_AUTHENTICATE, "Bearer")
}

fn ask_for_login(site: &Site, visitor: &Visitor, headers: &HeaderMap) -> Response {
    if input::accepts(headers, "text/html") {
        return pages::not_logged_in(site, visitor, "You are not logged in.");
    }
    unauthorised("send the content of admin-token, in the data directory, as a bearer token".into())
        .into_response()
}

/// A browser says where a request comes from, and no page can make it lie. Without either header
/// it is a script, or a browser so old that only a JSON body shows the request is not a form's.
fn is_from_our_page(visitor: &Visitor, headers: &HeaderMap) -> bool {
    match text(headers, "sec-fetch-site") {
        Some(site) => site == "same-origin",
        None if headers.contains_key(header::ORIGIN) => visitor.origin_is_ours,
        None => input::is_json(headers),
    }
}
