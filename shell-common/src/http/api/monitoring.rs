//! `/Operational` and its relatives, and the heartbeat that carries the same JSON.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::http::Uri;
use dapps_core::{Action, Activity, DiscoveryStatus, OpenSession, Queue, Refusal, Total};
use serde_json::{Map, Value, json};

use super::operator::Overview;
use super::{dropped, queue, topology};
use crate::clock::wall_time;
use crate::http::server::doors::Credential;
use crate::http::server::input::Fields;
use crate::http::server::reply::{Answer, json};
use crate::http::server::site::{Site, State};
use crate::tasks::unless;

const FIRST_BEAT: Duration = Duration::from_secs(15);

/// Each counter's key, and the kinds of event that it adds up.
const COUNTERS: [(&str, &[&str]); 9] = [
    ("forwardAttempts", &["forward.ok", "forward.fail"]),
    ("forwardSuccess", &["forward.ok"]),
    ("forwardFailure", &["forward.fail"]),
    ("ttlExpiredDrops", &["ttl.expired"]),
    ("noRouteSkips", &["route.none"]),
    ("agwReconnects", &["agw.reconnect"]),
    ("inboundConnects", &["inbound.connect"]),
    ("hashMismatches", &["hash.mismatch"]),
    ("routesLearned", &["route.learned"]),
];

/// Everything that monitoring reports.
pub(crate) struct Readings {
    pub overview: Overview,
    pub activity: Activity,
    pub sessions: Vec<OpenSession>,
    pub discovery: DiscoveryStatus,
}

impl Readings {
    pub async fn take(site: &Site) -> Result<Self, Refusal> {
        let looking = site.node.view(|node, now| (node.activity().clone(), node.sessions(now)));
        let (mut activity, sessions) = looking.await?;
        let mut overview = site.overview().await?;
        let errors = overview.node.neighbours.iter_mut().filter_map(|it| it.last_error.as_mut());
        errors.chain(activity.recent.iter_mut().map(|it| &mut it.summary)).for_each(hide_script);
        Ok(Self { overview, activity, sessions, discovery: site.discovery().await? })
    }

    pub fn total(&self, kind: &str) -> Total {
        self.activity.totals.get(kind).copied().unwrap_or_default()
    }

    fn counters(&self) -> Value {
        let sum = |kinds: &[&str]| kinds.iter().map(|kind| self.total(kind).count).sum::<u64>();
        let mut counters: Map<_, _> =
            COUNTERS.iter().map(|(key, kinds)| ((*key).into(), sum(kinds).into())).collect();
        counters.insert("agwLastReconnectAt".into(), json!(self.total("agw.reconnect").last_at));
        joined([counters.into(), json!(self.discovery.counters)])
    }

    fn operational(&self) -> Value {
        let node = &self.overview.node;
        let link = node.radios.iter().find(|radio| !radio.registered);
        let own = json!({
            "generatedAt": wall_time(),
            "nodeReconnectAttempt": link.map_or(0, |link| link.failed_attempts),
            "nodeReconnectAt": link.and_then(|link| link.next_attempt_at),
            "undeliveredLocalCount": node.undelivered_local_count,
            "totalMessagesCount": self.overview.total_messages(),
            "neighbourCount": node.neighbours.iter().filter(|it| it.configured).count(),
            "discoveredPeerCount": self.discovery.discovered_peers.len(),
            "discoveryChannelCount": self.discovery.discovery_channels.len(),
            "airtimeConsumedSecondsLastHour": self.discovery.airtime_consumed_seconds_last_hour,
            "airtimeBudgetSecondsPerHour": self.discovery.airtime_budget_seconds_per_hour,
            "radios": node.radios,
            "airtime": node.airtime,
            "recentEvents": self.activity.recent.iter().take(20).collect::<Vec<_>>(),
            "neighbourLinks": node.neighbours,
            "tables": null,
        });
        joined([self.overview.health(), self.counters(), own])
    }
}

/// Anyone may read these, and the way into another node is its operator's business.
fn hide_script(text: &mut String) {
    if let Some(start) = text.find("connect script") {
        text.replace_range(start.., "connect script failed");
    }
}

fn joined<const N: usize>(objects: [Value; N]) -> Value {
    let fields = |value| if let Value::Object(fields) = value { fields } else { Map::new() };
    objects.into_iter().flat_map(fields).collect()
}

/// Only the admin is given the tables.
pub(crate) async fn operational(
    site: State,
    credential: Option<Extension<Credential>>,
    uri: Uri,
) -> Answer {
    let query = Fields::from_query(&uri);
    let readings = Readings::take(&site).await?;
    let (operational, discovery) = (readings.operational(), &readings.discovery);
    if credential.is_none() || query.switch("full")? != Some(true) {
        return json(&operational);
    }
    let query = queue::read_query(&query, 50)?;
    let mut neighbours = topology::neighbour_rows(&site.settings());
    // People paste this into reports, and a script may hold a password.
    neighbours.iter_mut().for_each(|row| _ = row.remove("connectScript"));
    let tables = json!({
        "outbound": site.mail(Some(Queue::Outbound), &query).await?.rows,
        "localInbox": site.mail(Some(Queue::Inbox), &query).await?.rows,
        "dropped": site.node.view(move |node, _| dropped::newest(node, &query, query.limit)).await?,
        "neighbours": neighbours,
        "discoveredPeers": discovery.discovered_peers,
        "discoveryChannels": discovery.discovery_channels,
        "probedNodes": discovery.probed_nodes,
        "polledNodes": discovery.polled_nodes,
        "update": null,
        "portNotice": null,
    });
    json(&joined([operational, json!({ "tables": tables })]))
}

pub(crate) async fn recent(site: State) -> Answer {
    json(&Readings::take(&site).await?.activity.recent)
}

pub(crate) async fn counters(site: State) -> Answer {
    let readings = Readings::take(&site).await?;
    let rest = json!({
        "neighbours": readings.overview.node.neighbours,
        "recentEvents": readings.activity.recent,
    });
    json(&joined([readings.counters(), rest]))
}

pub(crate) async fn retry_now(site: State) -> Answer {
    match site.act(Action::Reconnect).await {
        Ok(_) => json(&json!({ "triggered": true })),
        Err(Refusal::NotFound) => json(&json!({ "triggered": false })),
        Err(refusal) => Err(refusal.into()),
    }
}

/// Publishes the heartbeat until the node stops.
pub(crate) async fn beat(site: Arc<Site>) {
    unless(site.node.stopped(), keep_beating(&site)).await;
}

async fn keep_beating(site: &Site) -> Result<(), Refusal> {
    let mut wait = FIRST_BEAT.min(site.settings().heartbeat_interval);
    loop {
        let changed = site.live.next_change();
        if !site.settings().heartbeat_enabled {
            // An empty message clears the retained one, which would only go stale.
            site.act(Action::Heartbeat(bytes::Bytes::new())).await?;
            changed.await;
        } else if unless(changed, site.tasks.sleep(wait)).await.is_some() {
            let payload = Readings::take(site).await?.operational().to_string();
            site.act(Action::Heartbeat(payload.into())).await?;
            wait = site.settings().heartbeat_interval;
        } else {
            wait = FIRST_BEAT.min(site.settings().heartbeat_interval);
        }
    }
}
