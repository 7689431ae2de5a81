//! The pages' styles and scripts, which are built into the binary.

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;

use crate::http::server::reply::{Answer, Problem};

pub(crate) async fn asset(Path(name): Path<String>) -> Answer {
    const SCRIPT: &str = "text/javascript; charset=utf-8";
    let (kind, content) = match name.as_str() {
        "site.css" => (
            "text/css; charset=utf-8",
            concat!(
                include_str!("assets/frame.css"),
                include_str!("assets/parts.css"),
                include_str!("assets/pages.css")
            ),
        ),
        "live.js" => (SCRIPT, include_str!("assets/live.js")),
        "actions.js" => (SCRIPT, include_str!("assets/actions.js")),
        "banner.js" => (SCRIPT, include_str!("assets/banner.js")),
        "pair.js" => (SCRIPT, include_str!("assets/pair.js")),
        "icon.svg" => ("image/svg+xml", include_str!("assets/icon.svg")),
        _ => return Err(Problem::new(StatusCode::NOT_FOUND, "there is no such file")),
    };
    Ok(([(header::CONTENT_TYPE, kind)], content).into_response())
}
