//! The station's health, its TX gate, and the account of what it transmitted.

use axum::Extension;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::IntoResponse;
use dapps_core::{
    AuditRow, Callsign, DropRecord, MailQuery, PacketNodeStatus, Refusal, Request, Status, TxStatus,
};
use serde::Serialize;
use serde_json::{Value, json};

use super::dropped;
use crate::VERSION;
use crate::http::server::headers::{accepts, text};
use crate::http::server::input::Fields;
use crate::http::server::reply::{Answer, Problem, json, redirect};
use crate::http::server::site::{Site, State};
use crate::http::server::visitor::Visitor;
use crate::storage::leave_stop;

const RECENT_DROPS: usize = 5;

/// The body of `/Status`, and what the home page shows.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Overview {
    #[serde(flatten)]
    pub node: Status,
    pub version: &'static str,
    pub uptime_seconds: u64,
    /// Empty when the station is healthy.
    pub problems: Vec<String>,
    pub tx: Gate,
    pub recently_dropped: Vec<DropRecord>,
}

/// The core's view of the gate, with the address that only the shell knows.
pub(crate) struct Gate {
    pub status: TxStatus,
    pub url: String,
    pub is_placeholder: bool,
}

impl Serialize for Gate {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut gate = json!(self.status);
        if let Some(Value::Object(polling)) = gate.get_mut("killSwitch") {
            polling.insert("url".into(), json!(self.url));
            polling.insert("isPlaceholder".into(), json!(self.is_placeholder));
        }
        gate.serialize(serializer)
    }
}

impl Site {
    fn gate(&self, status: TxStatus) -> Gate {
        let source = &self.kill_switch;
        Gate { status, url: source.url().into(), is_placeholder: source.is_placeholder() }
    }

    pub(crate) async fn overview(&self) -> Result<Overview, Refusal> {
        let findings = self.inspector.findings().await;
        let looking = self.node.view(|node, now| {
            let dropped = dropped::newest(node, &MailQuery::default(), RECENT_DROPS);
            (node.status(now), node.tx_status(now), dropped, now.monotonic.as_secs())
        });
        let (mut node, tx, recently_dropped, uptime_seconds) = looking.await?;
        let (mut problems, tx) = (problems(&node), self.gate(tx));
        // A write that was refused for one of the findings would only say it again.
        problems.retain(|it| !findings.problems.iter().any(|found| it.ends_with(found)));
        problems.extend(findings.problems);
        node.warnings.extend(findings.warnings);
        node.warnings.extend(
            node.radios.iter().filter_map(|radio| Some(about(radio, radio.warning.as_ref()?))),
        );
        Ok(Overview { node, version: VERSION, uptime_seconds, problems, tx, recently_dropped })
    }
}

fn about(radio: &PacketNodeStatus, text: &str) -> String {
    match radio.name.is_unnamed() {
        true => format!("packet node {}: {text}", radio.address),
        false => format!("radio {} at {}: {text}", radio.name, radio.address),
    }
}

fn problems(status: &Status) -> Vec<String> {
    let lost = status.radios.iter().filter(|radio| !radio.registered);
    let links = lost.map(|radio| about(radio, radio.problem.as_deref().unwrap_or("no answer yet")));
    links
        .chain(status.store_error.iter().map(|cause| format!("the store failed: {cause}")))
        .collect()
}

impl Overview {
    pub fn total_messages(&self) -> usize {
        self.node.pending_outbound_count + self.node.undelivered_local_count + self.node.held_count
    }

    /// The body of `/Health`. A node does not start without a valid callsign and its broker's port.
    pub fn health(&self) -> Value {
        let Self { node, version, uptime_seconds, problems, tx, .. } = self;
        json!({
            "status": if problems.is_empty() { "healthy" } else { "degraded" },
            "problems": problems,
            "callsign": node.callsign,
            "version": version,
            "uptimeSeconds": uptime_seconds,
            "callsignConfigured": true,
            "callsignProblem": null,
            "mqttBrokerUp": true,
            "nodeConfigured": node.packet_node.is_some(),
            "nodeReachable": node.packet_node.is_some() && node.radios.iter().all(|it| it.registered),
            "lastForwardSuccessAt": node.last_forward_success_at,
            "pendingOutboundCount": node.pending_outbound_count,
            "txAllowed": tx.status.tx_allowed,
            "blockReason": tx.status.block_reason,
            "tx": tx,
        })
    }
}

pub(crate) async fn health(site: State) -> Answer {
    let overview = site.overview().await?;
    let is_well = overview.problems.is_empty();
    let code = if is_well { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    Ok((code, json(&overview.health())?).into_response())
}

pub(crate) async fn status(site: State) -> Answer {
    json(&site.overview().await?)
}

pub(crate) async fn tx_status(site: State) -> Answer {
    json(&site.gate(site.node.view(|node, now| node.tx_status(now)).await?))
}

pub(crate) async fn stop(site: State, visitor: Extension<Visitor>, headers: HeaderMap) -> Answer {
    match site.node.request(Request::SetTxEnabled(false)).await {
        Ok(_) => match after_switching(site.clone(), &visitor, &headers).await {
            Err(_) if site.node.is_stopped() => stop_next_run(&site).await,
            answer => answer,
        },
        Err(Refusal::ShuttingDown) => stop_next_run(&site).await,
        Err(Refusal::Storage(cause)) => Err(Problem::new(
            StatusCode::INSUFFICIENT_STORAGE,
            format!(
                "transmission is stopped, but a restart may undo that: the store failed: {cause}"
            ),
        )),
        Err(refusal) => Err(refusal.into()),
    }
}

/// For a stop that comes when the core has ended, and the process has not.
async fn stop_next_run(site: &Site) -> Answer {
    let folder = site.settings().data_dir.clone();
    let left = blocking::unblock(move || leave_stop(&folder)).await;
    left.map_err(|why| Problem::new(StatusCode::INSUFFICIENT_STORAGE, why.to_string()))?;
    json(&json!({
        "txAllowed": false,
        "localAllowed": false,
        "remoteAllowed": true,
        "blockReason": "the node has shut down, and will start with transmission stopped",
    }))
}

pub(crate) async fn resume(site: State, visitor: Extension<Visitor>, headers: HeaderMap) -> Answer {
    site.node.request(Request::SetTxEnabled(true)).await?;
    after_switching(site, &visitor, &headers).await
}

/// A script that asks for JSON gets the gate's state; a form goes back to its page.
async fn after_switching(site: State, visitor: &Visitor, headers: &HeaderMap) -> Answer {
    if accepts(headers, "application/json") {
        return tx_status(site).await;
    }
    let referer = text(headers, "referer").and_then(|referer| referer.parse::<Uri>().ok());
    let page = referer.as_ref().and_then(Uri::path_and_query).map(|page| page.as_str());
    Ok(redirect(&visitor.own_page(page)))
}

pub(crate) async fn transmissions(site: State, uri: Uri) -> Answer {
    let query = Fields::from_query(&uri);
    let limit = query.number("limit", 1..=u32::MAX as usize)?.unwrap_or(200);
    json(&audit_rows(&site, &query, limit).await?)
}

/// Newest first, filtered by `kind`, `target`, `onlyFailures` and `before`.
pub(crate) async fn audit_rows(
    site: &Site,
    query: &Fields,
    limit: usize,
) -> Result<Vec<AuditRow>, Problem> {
    let (kinds, target) = (query.texts("kind"), query.word("target").map(str::to_uppercase));
    let only_failures = query.switch("onlyFailures")?.unwrap_or(false);
    let before = query.number("before", 0..=u64::MAX)?.unwrap_or(u64::MAX);
    let wanted = move |row: &&AuditRow| {
        let to = row.target_callsign.as_ref().map(Callsign::as_str);
        row.id < before
            && (kinds.is_empty() || kinds.iter().any(|kind| kind.eq_ignore_ascii_case(&row.kind)))
            && (target.is_none() || to == target.as_deref())
            && !(only_failures && (row.success || row.under_way))
    };
    let rows = site.node.view(move |node, _| -> Vec<_> {
        node.transmissions().filter(wanted).take(limit).cloned().collect()
    });
    Ok(rows.await?)
}
