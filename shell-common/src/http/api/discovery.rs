//! `/DiscoveryChannels`, `/DiscoveredPeers`, `/Probes` and `/Polls`.

use std::fmt::Display;

use axum::extract::{Path, Request as HttpRequest};
use axum::http::Uri;
use dapps_core::{Callsign, Channel, DiscoveryStatus, Refusal, Request, Round};
use serde_json::{Value, json};

use super::topology;
use crate::http::server::input::Fields;
use crate::http::server::reply::{Answer, OrMissing, Problem, json, no_content};
use crate::http::server::site::{Site, State};
use crate::settings::Listed;

impl Site {
    pub(crate) async fn discovery(&self) -> Result<DiscoveryStatus, Refusal> {
        self.node.view(|node, now| node.discovery(now)).await
    }

    async fn carry_out(&self, request: Request, missing: Problem) -> Answer {
        self.node.request(request).await.or_missing(missing)?;
        no_content()
    }
}

/// With the figures in force, where a channel leaves them to its class.
pub(crate) async fn channels(site: State) -> Answer {
    let problems = site.discovery().await?.channel_problems;
    let row = |Listed { record, pinned_by }: Listed<Channel>| {
        let problem = problems.iter().find(|(id, _)| *id == record.medium.id()).map(|(_, why)| why);
        let mut row = json!(record);
        if let Value::Object(fields) = &mut row {
            fields.insert("pinnedBy".into(), json!(pinned_by));
            fields.insert("problem".into(), json!(problem));
        }
        row
    };
    json(&site.settings().list().into_iter().map(row).collect::<Value>())
}

pub(crate) async fn remove_channel(site: State, Path(id): Path<String>) -> Answer {
    let (missing, id) = (no_channel(&id), channel_id(&id)?);
    topology::remove(&site, missing, move |draft| draft.remove(|it: &Channel| it.medium.id() == id))
        .await
}

pub(crate) async fn solicit(site: State, Path(id): Path<String>) -> Answer {
    site.carry_out(Request::Solicit { channel: channel_id(&id)? }, no_channel(&id)).await
}

fn channel_id(text: &str) -> Result<u64, Problem> {
    text.parse().map_err(|_| no_channel(text))
}

fn no_channel(id: &str) -> Problem {
    Problem::not_found(format!(
        "no discovery channel has the id {id}; /DiscoveryChannels lists them"
    ))
}

fn no_record(station: impl Display) -> Problem {
    Problem::not_found(format!("there is no such record of {station}"))
}

pub(crate) async fn heard(site: State) -> Answer {
    json(&site.discovery().await?.discovered_peers)
}

pub(crate) async fn forget_heard(site: State, Path(station): Path<String>) -> Answer {
    site.carry_out(Request::ForgetHeard(station.parse()?), no_record(&station)).await
}

/// `/Probes` and `/Polls` share the handlers below.
fn round_of(uri: &Uri) -> Round {
    if uri.path().starts_with("/Probes") { Round::Probe } else { Round::Poll }
}

async fn rows(site: &Site, round: Round, only: Option<&Callsign>) -> Result<Vec<Value>, Refusal> {
    let DiscoveryStatus { probed_nodes, polled_nodes, .. } = site.discovery().await?;
    let is_wanted = |station| only.is_none_or(|only| only == station);
    Ok(match round {
        Round::Probe => {
            probed_nodes.iter().filter(|it| is_wanted(&it.callsign)).map(|it| json!(it)).collect()
        }
        _ => polled_nodes.iter().filter(|it| is_wanted(&it.callsign)).map(|it| json!(it)).collect(),
    })
}

pub(crate) async fn list(site: State, uri: Uri) -> Answer {
    json(&rows(&site, round_of(&uri), None).await?)
}

pub(crate) async fn sweep(site: State, uri: Uri) -> Answer {
    site.node.request(Request::Sweep(round_of(&uri))).await?;
    no_content()
}

/// Answers when the call has ended.
pub(crate) async fn visit(site: State, Path(station): Path<String>, uri: Uri) -> Answer {
    let (round, station): (_, Callsign) = (round_of(&uri), station.parse()?);
    site.node
        .request(Request::Visit(round, station.clone()))
        .await
        .or_missing(no_record(&station))?;
    json(rows(&site, round, Some(&station)).await?.first().ok_or_else(|| no_record(&station))?)
}

pub(crate) async fn opt_out(
    site: State,
    Path(station): Path<String>,
    request: HttpRequest,
) -> Answer {
    let round = round_of(request.uri());
    let opt_out = Fields::from_small_json(&site, request).await?.switch("optOut")?;
    let opt_out = opt_out.ok_or_else(|| Problem::bad_request("optOut is missing"))?;
    site.carry_out(
        Request::OptOut { round, station: station.parse()?, opt_out },
        no_record(&station),
    )
    .await
}

pub(crate) async fn forget(site: State, Path(station): Path<String>, uri: Uri) -> Answer {
    site.carry_out(Request::Forget(round_of(&uri), station.parse()?), no_record(&station)).await
}
