//! Reads a request's headers.

use axum::http::HeaderMap;

/// A header's value. One that is not ASCII reads as empty, so it matches nothing but is there.
pub(crate) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default().trim())
}

pub(crate) fn is_json(headers: &HeaderMap) -> bool {
    let kind = text(headers, "content-type").and_then(|value| value.split(';').next());
    kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case("application/json"))
}

pub(crate) fn accepts(headers: &HeaderMap, kind: &str) -> bool {
    text(headers, "accept").is_some_and(|accepted| accepted.contains(kind))
}
