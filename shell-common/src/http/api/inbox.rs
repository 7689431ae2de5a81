//! `GET /AppApi/inbound/{app}`: the whole inbox, a page of it, or a wait for mail.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderMap, Uri, header};
use axum::response::IntoResponse;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use dapps_core::{AppName, Callsign, Delivery, MessageId, Notice, Reply, Request};
use futures_lite::{Stream, StreamExt, stream};
use serde::Serialize;

use crate::http::server::budget::{ALLOWANCE, Lease};
use crate::http::server::doors::{Scope, app_scope};
use crate::http::server::input::Fields;
use crate::http::server::reply::{Answer, JSON_TYPE, Problem};
use crate::http::server::site::{Site, State};
use crate::http::server::visitor::Visitor;
use crate::tasks::unless;

const PAGE_MESSAGES: usize = 1000;
const PAGE_BYTES: usize = 1024 * 1024;
const LONGEST_WAIT_SECONDS: u64 = 300;

/// About what a row takes, besides its payload.
const ROW_BYTES: usize = 160;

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
    site: Arc<Site>,
    /// Its token may be revoked, or come to be needed, while it waits.
    client: (Visitor, HeaderMap),
    app: AppName,
    after: u64,
    limit: usize,
}

/// Rows in JSON, with commas between them.
struct Page {
    json: Vec<u8>,
    _lease: Lease,
}

pub(crate) async fn list(
    site: State,
    (scope, Extension(visitor), headers): (Extension<Scope>, Extension<Visitor>, HeaderMap),
    Path(app): Path<String>,
    uri: Uri,
) -> Answer {
    let (app, query) = (app.parse()?, Fields::from_query(&uri));
    let after = query.number("after", 0..=u64::MAX)?.unwrap_or(0);
    let asked = query.number("limit", 1..=usize::MAX)?;
    let wait = query.seconds("wait")?.unwrap_or(0).min(LONGEST_WAIT_SECONDS);
    scope.check(&app)?;

    let limit = asked.unwrap_or(PAGE_MESSAGES).min(PAGE_MESSAGES);
    let mut reader = Reader { site: site.0, client: (visitor, headers), app, after, limit };
    let page = reader.wait_for_page(Duration::from_secs(wait)).await?;
    let json = [(header::CONTENT_TYPE, JSON_TYPE)];
    if asked.is_none() && !page.json.is_empty() && reader.has_more().await? {
        return Ok((json, array(page.pieces().chain(reader.rest()))).into_response());
    }
    let length = [(header::CONTENT_LENGTH, page.json.len() + "[]".len())];
    Ok((json, length, [(CURSOR, reader.after)], array(page.pieces())).into_response())
}

fn array(rows: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Body {
    let bracket = |text| stream::once(Ok(Bytes::from_static(text)));
    Body::from_stream(bracket(b"[").chain(rows).chain(bracket(b"]")))
}

impl Reader {
    async fn read(&self, max_messages: usize) -> Result<Vec<Delivery>, Problem> {
        let (app, after) = (self.app.clone(), self.after);
        let request = Request::Inbox { app, after, max_messages, max_bytes: PAGE_BYTES };
        match self.site.node.request(request).await? {
            Reply::Inbox(mail) => Ok(mail),
            _ => Err(Problem::unexpected_reply()),
        }
    }

    async fn has_more(&self) -> Result<bool, Problem> {
        let _turn = self.site.budget.turn_to_read().await;
        Ok(!self.read(1).await?.is_empty())
    }

    /// Mail for which there is no room yet is let go, and read again when there is.
    async fn next_page(&mut self) -> Result<Page, Problem> {
        let Site { budget, tasks, .. } = &*self.site;
        let mut lease = budget.allowance();
        loop {
            let turn = budget.turn_to_read().await;
            let mail = self.read(self.limit).await?;
            let size = mail.iter().map(|it| it.payload.len().div_ceil(3) * 4 + ROW_BYTES).sum();
            if lease.stretch_to(size) {
                self.after = mail.last().map_or(self.after, |last| last.position);
                let json = write_rows(&mail, size).map_err(Problem::internal)?;
                return Ok(Page { json, _lease: lease });
            }
            drop((mail, turn, lease));
            lease = budget.lease(tasks, size).await?;
            self.check_door().await?;
        }
    }

    async fn check_door(&self) -> Result<(), Problem> {
        let (visitor, headers) = &self.client;
        let visitor = visitor.under(headers, &self.site.settings());
        app_scope(&self.site, &visitor, headers).await?.check(&self.app)
    }

    async fn wait_for_page(&mut self, wait: Duration) -> Result<Page, Problem> {
        if wait.is_zero() {
            return self.next_page().await;
        }
        // Watching begins before the first look, so that no arrival falls between the two.
        let ours = self.app.clone();
        let is_ours =
            move |notice: &Notice| matches!(notice, Notice::Arrived { app, .. } if *app == ours);
        let arrivals = self.site.node.watch(is_ours).await;
        let mut deadline = self.site.tasks.sleep(wait);
        loop {
            let page = self.next_page().await?;
            if !page.json.is_empty() {
                return Ok(page);
            }
            let Some(Ok(_)) = unless(&mut deadline, arrivals.recv()).await else { return Ok(page) };
            self.check_door().await?;
        }
    }

    /// An inbox may hold a gigabyte, so the rest is read only as fast as the client takes it.
    fn rest(self) -> impl Stream<Item = io::Result<Bytes>> {
        let pages = stream::try_unfold(self, async |mut reader| -> Result<_, Problem> {
            reader.check_door().await?;
            let page = reader.next_page().await?;
            Ok((!page.json.is_empty()).then_some((page, reader)))
        });
        pages.flat_map(|page| match page {
            Ok(page) => stream::once(Ok(",".into())).chain(page.pieces()).boxed(),
            Err(problem) => stream::once(Err(io::Error::other(problem.message()))).boxed(),
        })
    }
}

impl Page {
    /// hyper copies what it is given, so it is given a little at a time. The page and its lease
    /// go with the last piece.
    fn pieces(self) -> impl Stream<Item = io::Result<Bytes>> {
        let mut rest = Some(Bytes::from_owner(self));
        stream::iter(std::iter::from_fn(move || match rest.as_mut()? {
            long if long.len() > ALLOWANCE => Some(Ok(long.split_to(ALLOWANCE))),
            _ => rest.take().map(Ok),
        }))
    }
}

impl AsRef<[u8]> for Page {
    fn as_ref(&self) -> &[u8] {
        &self.json
    }
}

fn write_rows(mail: &[Delivery], size: usize) -> serde_json::Result<Vec<u8>> {
    let mut out = Vec::with_capacity(size);
    for delivery in mail {
        out.extend((!out.is_empty()).then_some(b','));
        let row = Row {
            id: delivery.id,
            source_callsign: delivery.source(),
            payload: BASE64_STANDARD.encode(&delivery.payload),
            ttl: delivery.ttl,
            originator_callsign: delivery.origin.as_deref(),
            via_callsign: &delivery.via,
        };
        serde_json::to_writer(&mut out, &row)?;
    }
    Ok(out)
}
