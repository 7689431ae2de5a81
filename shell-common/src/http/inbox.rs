//! `GET /AppApi/inbound/{app}`: the whole inbox, a page of it, or a wait for mail.

use std::io;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::Path;
use axum::http::{Uri, header};
use axum::response::IntoResponse;
use base64::prelude::{BASE64_STANDARD, Engine};
use dapps_core::{AppName, Callsign, Delivery, MessageId, Notice, Refusal, Reply, Request};
use futures_lite::{StreamExt, stream};
use serde::Serialize;

use super::State;
use super::doors::Scope;
use super::input::Fields;
use super::reply::{Answer, JSON_TYPE, Problem};
use crate::driver::NodeHandle;
use crate::tasks::Tasks;

const PAGE_MESSAGES: usize = 1000;
const PAGE_BYTES: usize = 1024 * 1024;
const LONGEST_WAIT_SECONDS: u64 = 300;

/// The reply's header that gives `after` for the next page.
const CURSOR: &str = "dapps-after";

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row<'a> {
    id: MessageId,
    source_callsign: &'a str,
    payload: String,
    ttl: Option<u32>,
    originator_callsign: Option<&'a str>,
    via_callsign: &'a Callsign,
}

/// A place in one app's inbox.
struct Reader {
    node: NodeHandle,
    app: AppName,
    after: u64,
    limit: usize,
}

pub(super) async fn list(
    site: State,
    scope: Extension<Scope>,
    Path(app): Path<String>,
    uri: Uri,
) -> Answer {
    let (app, query) = (app.parse()?, Fields::from_query(&uri));
    let after = query.number("after", 0..=u64::MAX)?.unwrap_or(0);
    let limit = query.number("limit", 1..=u32::MAX as usize)?;
    let wait = query.number("wait", 0..=u64::MAX)?.unwrap_or(0).min(LONGEST_WAIT_SECONDS);
    scope.check(&app)?;

    let page_limit = limit.unwrap_or(PAGE_MESSAGES).min(PAGE_MESSAGES);
    let mut reader = Reader { node: site.node.clone(), app, after, limit: page_limit };
    let mut page = reader.wait_for_page(&site.tasks, Duration::from_secs(wait)).await?;
    let mut body = b"[".to_vec();
    write_rows(&mut body, &page, "").map_err(Problem::internal)?;
    let json = [(header::CONTENT_TYPE, JSON_TYPE)];
    if limit.is_none() && !page.is_empty() {
        page = reader.next_page().await?;
        if !page.is_empty() {
            write_rows(&mut body, &page, ",").map_err(Problem::internal)?;
            return Ok((json, reader.stream_after(body)).into_response());
        }
    }
    body.push(b']');
    Ok((json, [(CURSOR, reader.after.to_string())], body).into_response())
}

impl Reader {
    async fn next_page(&mut self) -> Result<Vec<Delivery>, Refusal> {
        let (app, after) = (self.app.clone(), self.after);
        let request =
            Request::Inbox { app, after, max_messages: self.limit, max_bytes: PAGE_BYTES };
        let Reply::Inbox(page) = self.node.request(request).await? else { return Ok(Vec::new()) };
        self.after = page.last().map_or(after, |last| last.position);
        Ok(page)
    }

    async fn wait_for_page(
        &mut self,
        tasks: &Tasks,
        wait: Duration,
    ) -> Result<Vec<Delivery>, Refusal> {
        if wait.is_zero() {
            return self.next_page().await;
        }
        // Watching begins before the first look, so that no arrival falls between the two.
        let ours = self.app.clone();
        let is_ours =
            move |notice: &Notice| matches!(notice, Notice::Arrived { app, .. } if *app == ours);
        let arrivals = self.node.watch(is_ours).await;
        let mut deadline = tasks.sleep(wait);
        loop {
            let page = self.next_page().await?;
            if !page.is_empty() {
                return Ok(page);
            }
            let Some(Ok(_)) = crate::tasks::unless(&mut deadline, arrivals.recv()).await else {
                return Ok(page);
            };
        }
    }

    /// An inbox may hold a gigabyte, so the rest is read only as fast as the client takes it.
    fn stream_after(self, start: Vec<u8>) -> Body {
        let rest = stream::try_unfold(Some(self), async |reader| -> io::Result<_> {
            let Some(mut reader) = reader else { return Ok(None) };
            let page = reader.next_page().await.map_err(io::Error::other)?;
            if page.is_empty() {
                return Ok(Some((b"]".to_vec(), None)));
            }
            let mut chunk = Vec::new();
            write_rows(&mut chunk, &page, ",")?;
            Ok(Some((chunk, Some(reader))))
        });
        Body::from_stream(stream::once(Ok(start)).chain(rest))
    }
}

fn write_rows(out: &mut Vec<u8>, page: &[Delivery], mut separator: &str) -> serde_json::Result<()> {
    for delivery in page {
        out.extend_from_slice(std::mem::replace(&mut separator, ",").as_bytes());
        let row = Row {
            id: delivery.id,
            source_callsign: delivery.source(),
            payload: BASE64_STANDARD.encode(&delivery.payload),
            ttl: delivery.ttl,
            originator_callsign: delivery.origin.as_deref(),
            via_callsign: &delivery.via,
        };
        serde_json::to_writer(&mut *out, &row)?;
    }
    Ok(())
}
