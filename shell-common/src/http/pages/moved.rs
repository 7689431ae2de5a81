//! The legacy daemon's pages that are part of another page here.

use axum::Extension;
use axum::http::Uri;

use crate::http::server::reply::{Answer, redirect};
use crate::http::server::visitor::Visitor;

pub(crate) async fn moved(visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let page = match uri.path() {
        "/Compose" => "/Messages#compose",
        "/Inbound" => "/Messages?tab=live",
        "/Streams" => "/Messages?tab=held",
        _ => "/",
    };
    Ok(redirect(&format!("{}{page}", visitor.prefix)))
}
