//! `/Radios`.

use axum::extract::{Path, Request};
use dapps_core::{Radio, RadioName};

use super::topology::{remove, row};
use crate::http::server::input;
use crate::http::server::reply::{Answer, Problem, json, no_content};
use crate::http::server::site::State;
use crate::settings::{Record, Table};

pub(crate) async fn list(site: State) -> Answer {
    json(&site.settings().list::<Radio>().iter().map(row).collect::<Vec<_>>())
}

pub(crate) async fn put(site: State, request: Request) -> Answer {
    let body = input::object(&site, request).await?;
    let radio = Radio::from_json(&body).map_err(Problem::bad_request)?;
    let may_replace = Table(&body).is_on("replace").map_err(Problem::bad_request)?;
    site.live.change(move |draft| draft.put_radio(radio, may_replace)).await?;
    no_content()
}

pub(crate) async fn remove_radio(site: State, Path(name): Path<String>) -> Answer {
    let name: RadioName = name.parse()?;
    let missing = Problem::not_found(format!("there is no radio named {name}"));
    remove(&site, missing, move |draft| draft.remove_radio(name)).await
}
