//! `/AppTokens`.

use axum::extract::{Path, Request as HttpRequest};
use axum::http::Uri;
use dapps_core::{AppName, Request};
use serde_json::json;

use crate::http::server::input::Fields;
use crate::http::server::reply::{Answer, OrMissing, Problem, json, no_content};
use crate::http::server::site::{Site, State};
use crate::secret;

const LONGEST_LABEL: usize = 100;

pub(crate) async fn list(site: State) -> Answer {
    json(&site.node.view(|node, _| node.tokens()).await?)
}

pub(crate) async fn add(site: State, request: HttpRequest) -> Answer {
    let body = Fields::from_small_json(&site, request).await?;
    let app: AppName = body.required("app")?;
    let label = body.text("label")?.unwrap_or_default();
    if label.chars().count() > LONGEST_LABEL {
        return Err(Problem::bad_request(format!(
            "label is longer than {LONGEST_LABEL} characters"
        )));
    }
    // Scripts written for the legacy daemon post again to retire a leaked token.
    let replace = body.switch("replace")?.unwrap_or(true);
    let token = mint(&site, &app, label, replace).await?;
    json(&json!({ "app": app.as_str().to_lowercase(), "token": token }))
}

pub(crate) async fn mint(
    site: &Site,
    app: &AppName,
    label: &str,
    replace: bool,
) -> Result<String, Problem> {
    let token = secret::generate().map_err(Problem::internal)?;
    let label = label.chars().take(LONGEST_LABEL).collect();
    site.node
        .request(Request::AddToken {
            app: app.clone(),
            secret: token.as_str().into(),
            label,
            replace,
        })
        .await?;
    Ok(token)
}

pub(crate) async fn revoke(site: State, Path(app): Path<String>, uri: Uri) -> Answer {
    let id = Fields::from_query(&uri).number("id", 0..=u64::MAX)?;
    let which = id.map(|id| format!(" with the id {id}")).unwrap_or_default();
    let missing = Problem::not_found(format!("{app} has no token{which}"));
    site.node.request(Request::RevokeTokens { app: app.parse()?, id }).await.or_missing(missing)?;
    no_content()
}
