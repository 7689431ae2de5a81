//! The small pieces that pages are made of.

use dapps_core::{RecentEvent, UnixTime};
use maud::{Markup, html};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::clock::wall_time;
use crate::text::span;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tone {
    Good,
    Warn,
    Bad,
    Idle,
}

impl Tone {
    pub fn class(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Warn => "warn",
            Self::Bad => "bad",
            Self::Idle => "idle",
        }
    }
}

pub(super) fn badge(tone: Tone, text: &str) -> Markup {
    html! { span class={ "badge " (tone.class()) } { (text) } }
}

pub(super) fn icon(outline: &str) -> Markup {
    html! { svg.icon viewBox="0 0 24 24" aria-hidden="true" { path d=(outline) {} } }
}

/// A blank name is a column of buttons.
pub(super) fn head(names: &[&str]) -> Markup {
    html! {
        thead { tr { @for name in names {
            th scope="col" { @if name.is_empty() { span.unseen { "Actions" } } @else { (name) } }
        } } }
    }
}

pub(super) fn empty(title: &str, advice: &str) -> Markup {
    html! { .empty { strong { (title) } p { (advice) } } }
}

/// "3 min ago" or "in 20 s". The script keeps it current, counting from the node's clock.
pub(super) fn when(at: UnixTime) -> Markup {
    let millis = i128::from(at.as_millis()) - i128::from(wall_time().as_millis());
    let seconds = i64::try_from(millis / 1000).unwrap_or(0);
    html! { time datetime=(at) title=(at) data-offset=(seconds) { (relative(seconds)) } }
}

/// The same, for a time that is given as seconds from now.
pub(super) fn offset(seconds: i64) -> Markup {
    html! { span.time data-offset=(seconds) { (relative(seconds)) } }
}

fn relative(seconds: i64) -> String {
    match seconds {
        0 => "now".into(),
        ..0 => format!("{} ago", span(seconds.unsigned_abs())),
        _ => format!("in {}", span(seconds.unsigned_abs())),
    }
}

/// The time of day, in UTC as a log is kept, with the date unless that is today's.
pub(super) fn clock(at: UnixTime) -> Markup {
    let (text, today) = (at.to_string(), wall_time().to_string());
    let day = text.get(..10).filter(|day| !today.starts_with(day));
    html! {
        time datetime=(at) {
            @if let Some(day) = day { (day) " " }
            (text.get(11..19).unwrap_or_default())
        }
    }
}

pub(super) fn size(bytes: u64) -> String {
    match bytes {
        ..1024 => format!("{bytes} B"),
        1024..0x10_0000 => format!("{:.1} KiB", bytes as f64 / 1024.0),
        _ => format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20)),
    }
}

/// With commas between the thousands.
pub(super) fn count(number: usize) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

/// The node's words, as a sentence of their own.
pub(super) fn sentence(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

pub(super) fn segment(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// A query string without its blank values.
pub(super) fn query<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let given = pairs.into_iter().filter(|(_, value)| !value.is_empty());
    format!("?{}", form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish())
}

/// Links to the newest page, unless this is it, and to the one before `older`.
pub(super) fn pager(filter: &[(&str, &str)], is_newest: bool, older: Option<u64>) -> Markup {
    let link = |before: &str| query(filter.iter().copied().chain([("before", before)]));
    html! {
        @if !is_newest || older.is_some() {
            nav.pager aria-label="More rows" {
                @if !is_newest { a.button.plain href=(link("")) { "Newest" } }
                @if let Some(key) = older {
                    a.button.plain href=(link(&key.to_string())) { "Older" }
                }
            }
        }
    }
}

pub(super) fn events<'a>(events: impl Iterator<Item = &'a RecentEvent>) -> Markup {
    html! {
        ol.events {
            @for RecentEvent { at, kind, summary, .. } in events {
                li class=(tone_of(kind).class()) { span { (summary) } (when(*at)) }
            }
        }
    }
}

fn tone_of(kind: &str) -> Tone {
    match kind {
        "tx.stopped" | "agw.lost" | "mail.dropped" | "ttl.expired" => Tone::Bad,
        "route.none" | "hash.mismatch" | "budget.refused" => Tone::Warn,
        "tx.allowed" | "agw.reconnect" | "mail.delivered" | "inbound.message" => Tone::Good,
        _ if kind.ends_with(".fail") => Tone::Warn,
        _ if kind.ends_with(".ok") => Tone::Good,
        _ => Tone::Idle,
    }
}

/// A dialog that is one form. It closes when its request succeeds.
pub(super) fn dialog(id: &str, title: &str, form: &Markup) -> Markup {
    html! {
        dialog id=(id) aria-labelledby={ (id) "-title" } { h2 id={ (id) "-title" } { (title) } (form) }
    }
}

/// The end of a dialog's form: its answer, and its buttons.
pub(super) fn dialog_end(verb: &str) -> Markup {
    html! {
        output {}
        .buttons { button.plain type="button" data-close { "Cancel" } button { (verb) } }
    }
}

/// Stands in for the buttons of something that the dashboard cannot change.
pub(super) fn pinned(source: &str) -> Markup {
    locked(&html! { "Set by " code { (source) } })
}

pub(super) fn locked(why: &Markup) -> Markup {
    html! { span.pinned { (icon("M6 11h12v9H6zM9 11V7a3 3 0 0 1 6 0v4")) span { (why) } } }
}
