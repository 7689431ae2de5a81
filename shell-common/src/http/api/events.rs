//! Server-sent events. A stream costs nothing while the node is idle but its keep-alive.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_channel::Receiver;
use axum::body::Body;
use axum::http::{HeaderName, Uri, header};
use axum::response::IntoResponse;
use dapps_core::Notice;
use futures_lite::future::{or, pending};
use futures_lite::stream;
use serde_json::{Value, json};

use crate::clock::wall_time;
use crate::http::server::input::Fields;
use crate::http::server::reply::Answer;
use crate::http::server::site::{Site, State};
use crate::tasks::unless;

const KEEP_ALIVE: Duration = Duration::from_secs(20);
/// However busy the node is, a page is not drawn again sooner.
const CHANGE_GAP: Duration = Duration::from_secs(1);

struct Listener {
    site: Arc<Site>,
    notices: Option<Receiver<Notice>>,
    /// What closes at the next change, and the earliest that this may be told.
    change: Option<(Receiver<Infallible>, Instant)>,
}

pub(crate) async fn inbound(site: State) -> Answer {
    let notices = site.node.feed(|notice| matches!(notice, Notice::Received { .. }), false).await;
    respond(": open\n\n".into(), Listener { site: site.0, notices: Some(notices), change: None })
}

/// `change` whenever a page may be out of date, and with `?monitor=true`, `traffic`.
pub(crate) async fn live(site: State, uri: Uri) -> Answer {
    let notices = match Fields::from_query(&uri).switch("monitor")? {
        Some(true) => Some(site.node.feed(|it| matches!(it, Notice::Traffic(_)), true).await),
        _ => None,
    };
    let change = Some((site.node.next_change().await, Instant::now()));
    // Something may have happened since the page was drawn.
    let first = format!("retry: 2000\n{}", event("change", &json!({})));
    respond(first, Listener { site: site.0, notices, change })
}

fn respond(first: String, listener: Listener) -> Answer {
    let password = listener.site.admin.password.hash();
    let rest = stream::unfold((listener, password), async |(mut listener, password)| {
        let site = listener.site.clone();
        let text = unless(site.node.stopped(), listener.next()).await?;
        // A new password ends logins, and so what they were listening to.
        (site.admin.password.hash() == password).then_some((text, (listener, password)))
    });
    let all = stream::StreamExt::chain(stream::once(first), rest);
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        // Otherwise nginx holds events back.
        (HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    let body = Body::from_stream(stream::StreamExt::map(all, Ok::<_, Infallible>));
    Ok((headers, body).into_response())
}

enum Woken {
    Change,
    Notice(Box<Notice>),
}

impl Listener {
    async fn next(&mut self) -> String {
        match self.site.tasks.timeout(KEEP_ALIVE, or(self.changed(), self.noticed())).await {
            Some(Woken::Change) => {
                let next = self.site.node.next_change().await;
                self.change = Some((next, Instant::now() + CHANGE_GAP));
                event("change", &json!({}))
            }
            Some(Woken::Notice(notice)) => describe(&notice),
            // A page cannot see a comment, and needs to know that the node is still there.
            None if self.change.is_some() => event("alive", &json!({})),
            None => ": keep-alive\n\n".into(),
        }
    }

    async fn changed(&self) -> Woken {
        let Some((change, not_before)) = &self.change else { return pending().await };
        _ = change.recv().await;
        self.site.tasks.runtime.sleep_until(*not_before).await;
        match self.site.node.is_stopped() {
            true => pending().await,
            false => Woken::Change,
        }
    }

    async fn noticed(&self) -> Woken {
        match &self.notices {
            Some(notices) if let Ok(notice) = notices.recv().await => Woken::Notice(notice.into()),
            _ => pending().await,
        }
    }
}

fn describe(notice: &Notice) -> String {
    match notice {
        Notice::Traffic(traffic) => event("traffic", &json!(traffic)),
        Notice::Received { id, destination, from, bytes, ttl, source, .. } => {
            let inbound = json!({
                "receivedAt": wall_time(),
                "id": id,
                "sourceCallsign": source,
                "viaCallsign": from,
                "destination": destination,
                "payloadLength": bytes,
                "ttl": ttl,
            });
            event("inbound", &inbound)
        }
        _ => String::new(),
    }
}

/// JSON has no raw line breaks, so the data cannot end the event.
fn event(name: &str, data: &Value) -> String {
    format!("event: {name}\ndata: {data}\n\n")
}
