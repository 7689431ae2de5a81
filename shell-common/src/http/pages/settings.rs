//! Settings, the password, and backing up.

use axum::Extension;
use maud::{Markup, html};
use serde_json::Value;

use super::frame::{Frame, page};
use super::manual::{Section, prose, sections};
use super::parts::{Tone, badge, locked, pinned, sentence};
use crate::http::server::reply::Answer;
use crate::http::server::site::State;
use crate::http::server::visitor::Visitor;
use crate::settings::{Shown, Timing, as_text, camel_case};

pub(crate) async fn settings(site: State, visitor: Extension<Visitor>) -> Answer {
    let (settings, prefix) = (site.settings(), &visitor.prefix);
    let shown: Vec<_> = settings.show().filter(|it| it.timing != Timing::List).collect();
    let is_shown = |(name, _): &(&str, &str)| shown.iter().any(|it| it.name == *name);
    let sections: Vec<_> = sections().filter(|it| it.settings.iter().any(is_shown)).collect();
    let waiting = site.live.awaiting_restart();
    let warnings = site.inspector.findings().await.warnings;
    let content = html! {
        .heading {
            h1 { "Settings" }
            .buttons {
                a.button.plain href={ (prefix) "/Backup" } download { "Back up" }
                form method="post" action={ (prefix) "/Logout" } { button.plain { "Log out" } }
            }
        }
        p.lead { "A change applies at once unless it says otherwise, and never moves the TX switch. Empty a box to go back to its default." }
        nav.tabs.sections aria-label="Sections" {
            @for section in &sections { a href={ "#" (anchor(section.title)) } { (section.title) } }
            a href="#password" { "Password" }
        }
        #notices data-live {
            @for warning in &warnings { p.notice { (sentence(warning)) } }
            @if !waiting.is_empty() { p.notice { "Restart the node to apply: " (waiting.join(", ")) } }
        }
        form #settings data-live data-request="POST /Config" data-changes data-done="The settings are saved." {
            @for section in &sections { (group(section, &shown)) }
            .save { output {} button { "Save settings" } }
        }
        (password(!site.admin.password.hash().is_empty()))
        p.quiet { "For scripts: the " a href={ (prefix) "/scalar" } { "HTTP routes" } " and "
            a href={ (prefix) "/metrics" } { "metrics" } "." }
    };
    page(&site, &visitor, Frame::Tab("Settings"), &content).await
}

fn anchor(title: &str) -> String {
    title.to_lowercase().replace(' ', "-")
}

fn group(section: &Section, shown: &[Shown]) -> Markup {
    let find = |(name, meaning): &(&str, &'static str)| {
        Some((shown.iter().find(|it| it.name == *name)?, *meaning))
    };
    html! {
        section.card id=(anchor(section.title)) {
            h2 { (section.title) }
            @for (setting, meaning) in section.settings.iter().filter_map(find) { (row(setting, meaning)) }
        }
    }
}

fn row(setting: &Shown, meaning: &str) -> Markup {
    let name = setting.name;
    html! {
        .setting {
            div {
                label.call for=(name) { (name) }
                @if setting.timing == Timing::Restart && !setting.is_pinned { " " (badge(Tone::Idle, "Needs a restart")) }
                p id={ (name) "-help" } { (prose(meaning)) }
            }
            div {
                (control(setting))
                @match (&setting.source, setting.timing) {
                    (Some(source), _) if setting.is_pinned => (pinned(source)),
                    (_, Timing::Fixed) => (locked(&html! { "Only a flag, a variable or the file can set this" })),
                    _ => {}
                }
            }
        }
    }
}

fn control(setting: &Shown) -> Markup {
    let (name, text) = (setting.name, as_text(&setting.value, ", "));
    let is_locked = setting.is_pinned || setting.timing == Timing::Fixed;
    let choices: &[&str] = match (name, &setting.value) {
        ("log_level", _) => &["error", "warn", "info", "debug", "trace", "off"],
        ("node_bearer", _) => &["none", "agw", "rhpv2"],
        ("probe_strategy", _) => &["FixedInterval", "Overnight", "WhenQuiet"],
        ("auth_required", _) => &["", "true", "false"],
        (_, Value::Bool(_)) => &["true", "false"],
        _ => &[],
    };
    let help = format!("{name}-help");
    html! {
        @if choices.is_empty() || is_locked {
            input id=(name) name=(camel_case(name)) value=(text) readonly[is_locked]
                type=(if setting.is_secret { "password" } else { "text" })
                autocomplete=(if setting.is_secret { "new-password" } else { "off" })
                placeholder="unset" autocapitalize="off" spellcheck="false" aria-describedby=(help)
                data-always[setting.is_faulty];
        } @else {
            select id=(name) name=(camel_case(name)) aria-describedby=(help) data-always[setting.is_faulty] {
                @for &choice in choices {
                    option value=(choice) selected[choice == text] { @if choice.is_empty() { "unset" } @else { (choice) } }
                }
            }
        }
    }
}

fn password(is_set: bool) -> Markup {
    html! {
        section.card #password data-live {
            h2 { "Password" }
            form.setting data-request="POST /Config/admin-password" data-clear
                data-done="The password is set, and other browsers are logged out." {
                p {
                    @if is_set { "Changing it logs every other browser out." }
                    @else { "There is none, so logging in takes a link from " code { "dapps dashboard" } "." }
                }
                div {
                    input hidden autocomplete="username" value="admin";
                    @if is_set {
                        label #current { "Current password"
                            input type="password" name="currentPassword" autocomplete="current-password" required; }
                    }
                    label #new { "New password"
                        input type="password" name="password" autocomplete="new-password" minlength="8" required; }
                    output {}
                    .buttons { button { "Set password" } }
                }
            }
        }
    }
}
