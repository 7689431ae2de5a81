//! Who is let in.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use dapps_core::{AppName, Reply};

use super::reply::{Answer, Problem};
use super::visitor::{Visitor, text};
use super::{Site, input, pages};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Door {
    /// Anyone who names this node properly.
    Open,
    /// The credential is inside the exchange: a login code, a password, or MQTT's CONNECT.
    OwnCheck,
    /// An app, with a token if it needs one. The handler gets a [`Scope`].
    App,
    /// The operator. The handler gets a [`Credential`], as an open one does if there is any.
    Admin,
    /// The same, for a page that changes nothing, so a link from elsewhere may lead to it.
    Page,
}

impl Door {
    pub fn name(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::OwnCheck => "own check",
            Self::App => "app",
            Self::Admin => "admin",
            Self::Page => "admin page",
        }
    }
}

/// How the caller has shown that it is the admin.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Credential {
    Token,
    Cookie,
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
) -> Answer {
    let headers = request.headers();
    let has_token = bearer(headers).is_some_and(|token| site.admin.is_token(token));
    let has_cookie = !has_token && visitor.has_login;
    let is_ours = has_token || is_from_our_page(&visitor, request.method(), headers);
    match door {
        Door::Open if !(visitor.host_is_ours || has_token || has_cookie) => {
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
        Door::Admin | Door::Page if !(has_token || has_cookie) => {
            return ask_for_login(&site, &visitor, request).await;
        }
        Door::Page if is_navigation(headers) => {}
        Door::Admin | Door::Page if !is_ours => return Err(another_site()),
        Door::Open | Door::OwnCheck | Door::Admin | Door::Page => {}
    }
    if is_ours && (has_token || has_cookie) {
        let credential = if has_token { Credential::Token } else { Credential::Cookie };
        request.extensions_mut().insert(credential);
    }
    Ok(next.run(request).await)
}

pub(super) fn another_site() -> Problem {
    Problem::new(StatusCode::FORBIDDEN, "another site may not ask for this")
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

async fn ask_for_login(site: &Site, visitor: &Visitor, request: Request) -> Answer {
    if !visitor.wants_html {
        let advice = "send the content of admin-token, in the data directory, as a bearer token";
        return Err(unauthorised(advice.into()));
    }
    let wanted = request.uri().path_and_query().filter(|_| request.method() == Method::GET);
    let next = wanted.map_or("/", |page| page.as_str()).to_owned();
    drop(request);
    pages::not_logged_in(site, visitor, &next).await
}

/// A browser says where a request comes from, and no page can make it lie. Over plain HTTP to
/// another machine it says less, and only `Origin` or `Referer` tell.
pub(super) fn is_from_elsewhere(visitor: &Visitor, headers: &HeaderMap) -> bool {
    match text(headers, "sec-fetch-site") {
        Some(site) => !matches!(site, "same-origin" | "none"),
        None if headers.contains_key(header::ORIGIN) => !visitor.origin_is_ours,
        None => visitor.referer_is_foreign,
    }
}

/// With no word of where it comes from, only a JSON body shows that a write is not a form's.
fn is_from_our_page(visitor: &Visitor, method: &Method, headers: &HeaderMap) -> bool {
    let says_where = headers.contains_key("sec-fetch-site") || headers.contains_key(header::ORIGIN);
    let reads = matches!(*method, Method::GET | Method::HEAD);
    !is_from_elsewhere(visitor, headers) && (says_where || reads || input::is_json(headers))
}

/// Somebody is following a link, and the page that it was on cannot read the answer.
fn is_navigation(headers: &HeaderMap) -> bool {
    match text(headers, "sec-fetch-dest") {
        Some(destination) => destination == "document",
        None => !headers.contains_key(header::ORIGIN) && input::accepts(headers, "text/html"),
    }
}
