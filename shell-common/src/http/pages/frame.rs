//! What surrounds every page: the header with the TX-stop button, and the banner.

use axum::http::header;
use axum::response::{AppendHeaders, Html, IntoResponse};
use dapps_core::TxStatus;
use maud::{DOCTYPE, Markup, html};

use super::parts::{icon, when};
use crate::http::server::reply::Answer;
use crate::http::server::site::Site;
use crate::http::server::visitor::Visitor;

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

/// Each with its path and the outline of its icon.
const TABS: [(&str, &str, &str); 6] = [
    (
        "Station",
        "/",
        "M12 11v10M8 21h8M8.5 12.5a5 5 0 0 1 0-7M15.5 5.5a5 5 0 0 1 0 7M5.6 15.4a9 9 0 0 1 0-12.8M18.4 2.6a9 9 0 0 1 0 12.8M12 9v.1",
    ),
    ("Messages", "/Messages", "M3 6h18v13H3zM3 7l9 7 9-7"),
    ("Topology", "/Topology", "M2 10h5v5H2zM17 3h5v5h-5zM17 16h5v5h-5zM7 12l10-6M7 13l10 5"),
    ("Diagnostics", "/Diagnostics", "M2 13h5l3-8 4 15 3-7h5"),
    ("Tokens", "/Tokens", "M11 12a4 4 0 1 0-8 0 4 4 0 0 0 8 0h10v4M17 12v3"),
    ("Settings", "/Settings", "M3 6h18M3 12h18M3 18h18M8 3.5v5M16 9.5v5M10 15.5v5"),
];

/// Each with the page's title.
#[derive(Clone, Copy)]
pub(super) enum Frame {
    /// A page of the dashboard.
    Tab(&'static str),
    /// A question for the operator, in a small window.
    Question(&'static str),
    /// For someone who may not be logged in.
    Public(&'static str),
}

pub(super) async fn page(site: &Site, visitor: &Visitor, frame: Frame, content: &Markup) -> Answer {
    let (Frame::Tab(title) | Frame::Question(title) | Frame::Public(title)) = frame;
    let (is_tab, is_admin) = (matches!(frame, Frame::Tab(_)), !matches!(frame, Frame::Public(_)));
    let tx = site.node.view(|node, now| node.tx_status(now)).await?;
    let (callsign, prefix) = (&site.settings().node.callsign, &visitor.prefix);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { @if !tx.tx_allowed { "TX stopped · " } (title) " · " (callsign) }
                link rel="icon" href={ (prefix) "/assets/icon.svg" };
                link rel="stylesheet" href={ (prefix) "/assets/site.css" };
                @if is_admin {
                    script defer src={ (prefix) "/assets/live.js" } {}
                    script defer src={ (prefix) "/assets/actions.js" } {}
                } @else {
                    script defer src={ (prefix) "/assets/banner.js" } {}
                }
            }
            body.narrow[!is_tab] data-prefix=(prefix) {
                @if is_tab { a.skip href="#main" { "Skip to the page" } }
                .top {
                    header {
                        a.brand href={ (prefix) "/" } { strong { (callsign) } span { "DAPPS" } }
                        @if is_tab { (tabs(title, prefix)) }
                        @if is_admin { (stop_button(&tx, prefix)) }
                    }
                    #banner data-live role="alert" data-reason=(tx.block_reason.as_deref().unwrap_or("")) {
                        (banner(&tx, is_admin.then_some(prefix)))
                    }
                    @if is_admin {
                        p #lost role="alert" hidden {
                            "No contact with the node. What you see may be out of date."
                        }
                    }
                }
                main #main { (content) }
                @if is_admin { (confirmation()) p #toast role="status" {} }
            }
        }
    };
    // A visit renews a login. A redraw must not, or a late one would undo a change of login.
    let is_browser = is_tab && visitor.has_login && visitor.wants_html;
    let cookie = is_browser.then(|| (header::SET_COOKIE, site.admin.cookie(visitor)));
    let policy = [(header::CONTENT_SECURITY_POLICY, POLICY)];
    Ok((policy, AppendHeaders(cookie), Html(page.into_string())).into_response())
}

fn tabs(current: &str, prefix: &str) -> Markup {
    html! {
        nav aria-label="Pages" {
            @for (name, path, outline) in TABS {
                a href={ (prefix) (path) } aria-current=[(name == current).then_some("page")] {
                    (icon(outline)) span { (name) }
                }
            }
        }
    }
}

/// It never turns into Resume, so a second tap cannot undo the first. It works without scripts.
fn stop_button(tx: &TxStatus, prefix: &str) -> Markup {
    html! {
        form #stop data-live method="post" action={ (prefix) "/TxControl/stop" }
            data-request="POST /TxControl/stop" {
            button.stop disabled[!tx.local_allowed] {
                @if tx.local_allowed { "Stop TX" } @else { "TX stopped" }
            }
        }
    }
}

/// With a `prefix` it has the button that resumes.
fn banner(tx: &TxStatus, prefix: Option<&String>) -> Markup {
    let Some(reason) = &tx.block_reason else { return html! {} };
    let (by, button) = match (tx.local_allowed, tx.remote_allowed) {
        (false, true) => ("your switch", "Resume"),
        (false, false) => ("your switch and the remote kill-switch", "Lift my stop only"),
        (true, _) => ("the remote kill-switch", ""),
    };
    html! {
        .banner {
            div {
                strong { "Transmission is stopped by " (by) }
                p {
                    span.reason { (reason) "." }
                    @if !tx.remote_allowed { " Resuming cannot lift the kill-switch." }
                    @if let Some(at) = tx.kill_switch.block_stale_at {
                        " Unless it is renewed, it lapses " (when(at)) "."
                    }
                    @if tx.modem_may_be_calling { " The modem may still be repeating a call." }
                    @for words in &tx.after_a_stop { " " (words) }
                }
            }
            @if let Some(prefix) = prefix.filter(|_| !tx.local_allowed) {
                form method="post" action={ (prefix) "/TxControl/resume" }
                    data-request="POST /TxControl/resume" { button { (button) } }
            }
        }
    }
}

fn confirmation() -> Markup {
    html! {
        dialog #confirm aria-labelledby="question" {
            form method="dialog" {
                p #question {}
                .buttons { button.plain value="" { "Cancel" } button.danger #agree value="yes" {} }
            }
        }
    }
}
