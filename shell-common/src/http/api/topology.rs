//! `/Neighbours`, `/RouteHints` and `/Routes`.

use axum::extract::{Path, Request};
use axum::http::Uri;
use dapps_core::{Callsign, Route};
use serde_json::{Map, Value, json};

use crate::http::server::input::{self, Fields};
use crate::http::server::reply::{Answer, Problem, json, no_content};
use crate::http::server::site::{Site, State};
use crate::settings::{Draft, Listed, NeighbourSpec, Record, Replacing, Settings, Table};
use crate::settings::{camel_case, parse_destination};

/// An item's fields, and `pinnedBy`.
pub(crate) fn row<R: Record>(Listed { record, pinned_by }: &Listed<R>) -> Map<String, Value> {
    let mut row = Map::from_iter([("pinnedBy".into(), json!(pinned_by))]);
    if let Value::Object(fields) = record.without_secrets().to_table() {
        row.extend(fields.into_iter().map(|(name, value)| (camel_case(&name), value)));
    }
    row
}

pub(crate) fn neighbour_row(
    settings: &Settings,
    item: &Listed<NeighbourSpec>,
) -> Map<String, Value> {
    let mut item = item.clone();
    item.record.link = settings.named_link(&item.record).or(item.record.link);
    let steps = item.record.connect_script.as_ref().map_or(0, |script| script.step_count());
    let mut row = row(&item);
    row.insert("path".into(), settings.path_of(&item.record).into());
    row.insert("connectScriptStepCount".into(), steps.into());
    row.insert("portPending".into(), false.into());
    row
}

pub(crate) fn neighbour_rows(settings: &Settings) -> Vec<Map<String, Value>> {
    settings.list().iter().map(|item| neighbour_row(settings, item)).collect()
}

pub(crate) async fn neighbours(site: State) -> Answer {
    json(&neighbour_rows(&site.settings()))
}

pub(crate) async fn hints(site: State) -> Answer {
    json(&site.settings().list::<Route>().iter().map(row).collect::<Vec<_>>())
}

/// Adds an item to its list, or replaces the one with the same key.
pub(crate) async fn put<R: Record + Send + 'static>(site: State, request: Request) -> Answer {
    let record =
        R::from_json(&input::object(&site, request).await?).map_err(Problem::bad_request)?;
    site.live.change(move |draft| draft.put(&record)).await?;
    no_content()
}

pub(crate) async fn put_neighbour(site: State, request: Request) -> Answer {
    let body = input::object(&site, request).await?;
    let read = |table: Table| {
        let replacing = match (table.text("replaces")?, table.is_on("keepOtherPaths")?) {
            (None, false) => Replacing::Alike,
            (path, _) => Replacing::Only(path),
        };
        Ok::<_, String>((NeighbourSpec::from_table(&table)?, replacing))
    };
    let (spec, replacing) = read(Table(&body)).map_err(Problem::bad_request)?;
    site.live.change(move |draft| draft.put_neighbour(spec, &replacing)).await?;
    no_content()
}

/// Its mail stays queued.
pub(crate) async fn remove_neighbour(
    site: State,
    Path(callsign): Path<String>,
    uri: Uri,
) -> Answer {
    let callsign: Callsign = callsign.parse()?;
    let path = Fields::from_query(&uri).word("path").map(String::from);
    let missing = Problem::not_found(match &path {
        Some(path) => format!("{callsign} has no path {path}"),
        None => format!("{callsign} is not a neighbour"),
    });
    remove(&site, missing, move |draft| draft.remove_neighbour(&callsign, path.as_deref())).await
}

pub(crate) async fn remove_hint(site: State, Path(destination): Path<String>, uri: Uri) -> Answer {
    let missing = Problem::not_found(format!("there is no such route hint for {destination}"));
    let destination = parse_destination(&destination).map_err(Problem::bad_request)?;
    let only: Option<Callsign> = Fields::from_query(&uri).name("nextHop")?;
    remove(&site, missing, move |draft| {
        draft.remove(|hint: &Route| {
            hint.destination == destination && only.as_ref().is_none_or(|via| *via == hint.via)
        })
    })
    .await
}

pub(crate) async fn remove(
    site: &Site,
    missing: Problem,
    edit: impl FnOnce(&mut Draft) -> Result<bool, String> + Send + 'static,
) -> Answer {
    match site.live.change(edit).await? {
        true => no_content(),
        false => Err(missing),
    }
}

pub(crate) async fn learned_routes(site: State) -> Answer {
    json(&site.node.view(|node, now| node.learned_routes(now)).await?)
}

pub(crate) async fn route(site: State, Path(callsign): Path<String>) -> Answer {
    let callsign: Callsign = callsign.parse()?;
    json(&site.node.view(move |node, now| node.route(now, &callsign)).await?)
}
