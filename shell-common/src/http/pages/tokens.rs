//! App tokens.

use axum::Extension;
use dapps_core::TokenInfo;
use maud::{Markup, html};

use super::frame::{Frame, page};
use super::parts::{empty, head, segment, when};
use crate::http::server::reply::Answer;
use crate::http::server::site::State;
use crate::http::server::visitor::Visitor;

pub(crate) async fn tokens(site: State, visitor: Extension<Visitor>) -> Answer {
    let (tokens, settings) = (site.node.view(|node, _| node.tokens()).await?, site.settings());
    let rule = match (settings.needs_token(true), settings.needs_token(false)) {
        (true, _) => "Every app needs a token.",
        (false, true) => "An app on this machine needs no token. One anywhere else does.",
        (false, false) => {
            "auth_required is false, so only a page from another website needs a token."
        }
    };
    let content = html! {
        .heading { h1 { "Tokens" } }
        p.lead { (rule) " A token lets one app read its own mail and transmit as this station." }
        .columns {
            section.card #tokens data-live {
                @if tokens.is_empty() { (empty("No tokens", "Make one for an app on another machine.")) } @else {
                    table {
                        (head(&["App", "Made", ""]))
                        tbody { @for token in &tokens { (row(token)) } }
                    }
                }
            }
            section.card {
                h2 { "New token" }
                form data-request="POST /AppTokens" data-body=r#"{"replace":false}"# data-clear data-secret="token" {
                    label { "App" input.call name="app" placeholder="chat" required autocapitalize="off" spellcheck="false"; }
                    label { "Note" input name="label" placeholder="Shack laptop" maxlength="100"; }
                    output {}
                    .buttons { button { "Make token" } }
                }
                #secret hidden {
                    p { "Copy it now: it is not shown again. Over MQTT it is the password, and the app is the user name." }
                    pre tabindex="0" {}
                }
            }
        }
    };
    page(&site, &visitor, Frame::Tab("Tokens"), &content).await
}

fn row(TokenInfo { id, app_name, label, created_at, .. }: &TokenInfo) -> Markup {
    html! {
        tr id={ "token-" (id) } {
            th scope="row" { span.call { (app_name) } @if !label.is_empty() { p { (label) } } }
            td.fact data-label="Made" { (when(*created_at)) }
            td.actions {
                button.small.danger data-request={ "DELETE /AppTokens/" (segment(app_name.as_str())) "?id=" (id) }
                    data-confirm={ "Revoke this token of " (app_name) "? Whatever uses it is disconnected." }
                    { "Revoke" }
            }
        }
    }
}
