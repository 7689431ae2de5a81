//! Pairing: the operator gives a token to the page that opened this window.

use axum::Extension;
use axum::http::Uri;
use dapps_core::AppName;
use maud::html;

use super::frame::{Frame, page};
use crate::http::api::tokens;
use crate::http::server::input::Fields;
use crate::http::server::reply::{Answer, Problem};
use crate::http::server::site::State;
use crate::http::server::visitor::Visitor;

struct Asker {
    app: AppName,
    /// The only origin that may receive the token. A page opened from disk has none to name.
    origin: Option<String>,
}

impl Asker {
    fn from_query(uri: &Uri) -> Result<Self, Problem> {
        let query = Fields::from_query(uri);
        let named = query.text("origin")?.filter(|origin| !matches!(*origin, "null" | "file://"));
        if named.is_some_and(|origin| !is_web_origin(origin)) {
            return Err(Problem::bad_request("origin must be the page's location.origin"));
        }
        Ok(Self { app: query.required("app")?, origin: named.map(str::to_owned) })
    }
}

/// Nothing but a scheme, a host and a port, so that what the operator reads is where it goes.
fn is_web_origin(origin: &str) -> bool {
    let host = origin.strip_prefix("https://").or_else(|| origin.strip_prefix("http://"));
    let in_host = |c: char| c.is_ascii_alphanumeric() || "-._:[]".contains(c);
    host.is_some_and(|host| !host.is_empty() && host.chars().all(in_host))
}

pub(crate) async fn ask_to_pair(site: State, visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let Asker { app, origin } = Asker::from_query(&uri)?;
    let content = html! {
        h1 { "Let this page use " code { (app) } "?" }
        p {
            @match &origin {
                Some(origin) => { "A page at " strong { (origin) } }
                None => "The page that opened this window",
            }
            " will be able to read the mail of " code { (app) } ", and to send mail on air as "
            strong { (site.settings().node.callsign) } "."
        }
        @if origin.is_none() {
            p.notice {
                "It says that it was opened from disk, which cannot be checked. "
                "Allow it only if you have just asked it to pair."
            }
        }
        form method="post" { .buttons { button { "Allow" } } }
        p.quiet { "To refuse, close this window." }
    };
    page(&site, &visitor, Frame::Question("Pair"), &content).await
}

pub(crate) async fn pair(site: State, visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let Asker { app, origin } = Asker::from_query(&uri)?;
    let label = format!("paired: {}", origin.as_deref().unwrap_or("a page from disk"));
    let token = tokens::mint(&site, &app, &label, false).await?;
    let content = html! {
        h1 { "Paired" }
        p { "If " code { (app) } " has not connected by itself, paste this token into it:" }
        pre #token data-app=(app) data-origin=(origin.as_deref().unwrap_or("*"))
            data-callsign=(site.settings().node.callsign) { (token) }
        p.quiet { "It is not shown again. " code { "dapps token revoke" } " withdraws it." }
        script src={ (visitor.prefix) "/assets/pair.js" } {}
    };
    page(&site, &visitor, Frame::Question("Paired"), &content).await
}
