//! `/Config`.

use axum::Extension;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde_json::{Map, Value, json};

use crate::http::server::doors::Credential;
use crate::http::server::input::{self, Fields};
use crate::http::server::reply::{Answer, Problem, json, no_content};
use crate::http::server::site::State;
use crate::http::server::visitor::Visitor;
use crate::settings::{Timing, camel_case, turns_off};

pub(crate) async fn show(site: State) -> Answer {
    let settings = site.settings();
    let shown = settings.show().filter(|it| it.timing != Timing::List || it.name == "radios");
    let mut config: Map<_, _> = shown.map(|it| (camel_case(it.name), it.value)).collect();
    let tx_enabled = site.node.view(|node, now| node.tx_status(now).local_allowed).await?;
    config.insert("txEnabled".into(), tx_enabled.into());
    json(&config)
}

/// For `dapps config show`, which lays them under its own flags.
pub(crate) async fn stored(site: State) -> Answer {
    json(&site.settings().stored_without_secrets())
}

pub(crate) async fn change(site: State, request: Request) -> Answer {
    let body = input::object(&site, request).await?;
    // The switch is never moved from here, but a script that asks for a stop must learn that.
    let asks_for_stop = body.iter().any(|(key, value)| turns_off("tx_enabled", key, value));
    if asks_for_stop && site.node.view(|node, now| node.tx_status(now).local_allowed).await? {
        let advice = "txEnabled is not saved with the settings; POST /TxControl/stop";
        return Err(Problem::bad_request(advice));
    }
    let set_all = move |draft: &mut crate::settings::Draft| {
        body.iter().try_for_each(|(name, value): (_, &Value)| draft.set(name, value))
    };
    site.live.change(set_all).await?;
    let waiting: Vec<_> = site.live.awaiting_restart().into_iter().map(camel_case).collect();
    json(&json!({ "restartNeededFor": waiting }))
}

/// Ends every login but the caller's.
pub(crate) async fn set_password(
    site: State,
    visitor: Extension<Visitor>,
    Extension(credential): Extension<Credential>,
    request: Request,
) -> Answer {
    let body = Fields::from_small_json(&site, request).await?;
    let new = body.required("password")?;
    if credential == Credential::Cookie && !site.admin.password.hash().is_empty() {
        let current = body.text("currentPassword")?.unwrap_or_default();
        if !site.check_password(current.into(), visitor.address).await? {
            return Err(Problem::bad_request("the current password is wrong"));
        }
    }
    site.set_password(Some(new)).await?;
    let cookie = [(header::SET_COOKIE, site.admin.cookie(&visitor))];
    match credential {
        Credential::Cookie => Ok((StatusCode::NO_CONTENT, cookie).into_response()),
        Credential::Token => no_content(),
    }
}

pub(crate) async fn remove_password(site: State, credential: Extension<Credential>) -> Answer {
    if *credential == Credential::Cookie {
        let advice = "this needs the admin token: run `dapps reset-admin-password`";
        return Err(Problem::new(StatusCode::FORBIDDEN, advice));
    }
    site.set_password(None).await?;
    no_content()
}
