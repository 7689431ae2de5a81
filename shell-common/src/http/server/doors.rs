//! Who is let in.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use dapps_core::{AppName, Reply};

use super::headers::{accepts, is_json, text};
use super::reply::{Answer, Problem};
use super::site::Site;
use super::visitor::Visitor;
use crate::runtime::BoxFuture;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Door {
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
    /// The same, for a GET that does more than read, and so is guarded as a write is.
    GuardedGet,
}

impl Door {
    pub fn name(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::OwnCheck => "own check",
            Self::App => "app",
            Self::Admin | Self::GuardedGet => "admin",
            Self::Page => "admin page",
        }
    }
}

/// How the caller has shown that it is the admin.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Credential {
    Token,
    Cookie,
}

/// The one app that a caller may act as, or `None` for any.
#[derive(Clone)]
pub(crate) struct Scope(pub Option<AppName>);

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

/// Draws the login form in place of the page at a path.
pub(crate) type LoginPage = fn(Arc<Site>, Visitor, String) -> BoxFuture<'static, Answer>;

pub(crate) async fn guard(
    State((site, door, login_page)): State<(Arc<Site>, Door, LoginPage)>,
    Extension(visitor): Extension<Visitor>,
    mut request: Request,
    next: Next,
) -> Answer {
    let headers = request.headers();
    let has_token = has_admin_token(&site, headers);
    let has_cookie = !has_token && visitor.has_login;
    let only_reads = request.method().is_safe() && door != Door::GuardedGet;
    let is_ours = has_token || is_from_our_page(&visitor, only_reads, headers);
    match door {
        Door::Open if !(has_token || has_cookie) => check_host(&visitor)?,
        Door::App => {
            let scope = app_scope(&site, &visitor, headers).await?;
            request.extensions_mut().insert(scope);
        }
        Door::Admin | Door::Page | Door::GuardedGet if !(has_token || has_cookie) => {
            return ask_for_login(site, visitor, request, login_page).await;
        }
        Door::Page if is_navigation(headers) => {}
        Door::Admin | Door::Page | Door::GuardedGet if !is_ours => return Err(another_site()),
        Door::Open | Door::OwnCheck | Door::Admin | Door::Page | Door::GuardedGet => {}
    }
    if is_ours && (has_token || has_cookie) {
        let credential = if has_token { Credential::Token } else { Credential::Cookie };
        request.extensions_mut().insert(credential);
    }
    Ok(next.run(request).await)
}

/// For a request with no credential. Any website can point a name of its own at this machine.
pub(crate) fn check_host(visitor: &Visitor) -> Result<(), Problem> {
    let advice = "use this node's address, or add the name to the setting allowed_hosts";
    visitor.host_is_ours.then_some(()).ok_or_else(|| Problem::new(StatusCode::FORBIDDEN, advice))
}

pub(crate) fn another_site() -> Problem {
    Problem::new(StatusCode::FORBIDDEN, "another site may not ask for this")
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = text(headers, "authorization")?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn has_admin_token(site: &Site, headers: &HeaderMap) -> bool {
    bearer(headers).is_some_and(|token| site.admin.is_token(token))
}

pub(crate) async fn app_scope(
    site: &Site,
    visitor: &Visitor,
    headers: &HeaderMap,
) -> Result<Scope, Problem> {
    let Some(reason) = visitor.needs_token.filter(|_| !has_admin_token(site, headers)) else {
        return Ok(Scope(None));
    };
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

async fn ask_for_login(
    site: Arc<Site>,
    visitor: Visitor,
    request: Request,
    login_page: LoginPage,
) -> Answer {
    if !visitor.wants_html {
        let advice = "send the content of admin-token, in the data directory, as a bearer token";
        return Err(unauthorised(advice.into()));
    }
    let wanted = request.uri().path_and_query().filter(|_| request.method() == Method::GET);
    let next = wanted.map_or("/", |page| page.as_str()).to_owned();
    drop(request);
    login_page(site, visitor, next).await
}

/// A browser says where a request comes from, and no page can make it lie. Over plain HTTP to
/// another machine it says less, and only `Origin` or `Referer` tell.
pub(crate) fn is_from_elsewhere(visitor: &Visitor, headers: &HeaderMap) -> bool {
    match text(headers, "sec-fetch-site") {
        Some(site) => !matches!(site, "same-origin" | "none"),
        None if headers.contains_key(header::ORIGIN) => !visitor.origin_is_ours,
        None => visitor.referer_is_foreign,
    }
}

/// With no word of where it comes from, only a JSON body shows that a write is not a form's.
fn is_from_our_page(visitor: &Visitor, only_reads: bool, headers: &HeaderMap) -> bool {
    let says_where = headers.contains_key("sec-fetch-site") || headers.contains_key(header::ORIGIN);

    !is_from_elsewhere(visitor, headers) && (says_where || only_reads || is_json(headers))
}

/// Somebody is following a link, and the page that it was on cannot read the answer.
fn is_navigation(headers: &HeaderMap) -> bool {
    match text(headers, "sec-fetch-dest") {
        Some(destination) => destination == "document",
        None => !headers.contains_key(header::ORIGIN) && accepts(headers, "text/html"),
    }
}
