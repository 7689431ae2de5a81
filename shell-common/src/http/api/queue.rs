//! The operator's routes for stored mail: listing, reading, sending, retrying and dropping it.

use std::fmt::Write;

use axum::extract::{Path, Request as HttpRequest};
use axum::http::{StatusCode, Uri};
use dapps_core::{Action, MailPage, MailQuery, MailRow, Queue};
use dapps_core::{Refusal, Reply, Request, Submission};
use serde_json::json;

use super::app_api;
use crate::http::server::input::{Fields, SMALL_BODY};
use crate::http::server::reply::{Answer, OrMissing, Problem, json, no_content};
use crate::http::server::site::{Site, State};

const MOST_ROWS: usize = 1000;
const LONGEST_FILTER: usize = 100;

/// Reads `q`, which is a message's id or part of an address, and `before`.
pub(crate) fn read_query(fields: &Fields, limit: usize) -> Result<MailQuery, Problem> {
    let mut query = MailQuery::default();
    let text = fields.text("q")?.unwrap_or_default().trim();
    match text.parse() {
        Ok(id) => query.id = Some(id),
        Err(_) => query.text = text.chars().take(LONGEST_FILTER).collect(),
    }
    query.before = fields.number("before", 0..=u64::MAX)?;
    query.limit = fields.number("limit", 1..=MOST_ROWS)?.unwrap_or(limit);
    Ok(query)
}

impl Site {
    /// A full page. The node gets on with its work between the steps of a long search.
    pub(crate) async fn mail(
        &self,
        queue: Option<Queue>,
        query: &MailQuery,
    ) -> Result<MailPage, Refusal> {
        let mut page = MailPage::default();
        page.next = query.before;
        loop {
            let mut step = query.clone();
            (step.queue, step.before) = (queue, page.next);
            step.limit -= page.rows.len();
            let found = self.node.view(move |node, now| node.mail(now, &step)).await?;
            page.rows.extend(found.rows);
            page.next = found.next;
            if page.next.is_none() || page.rows.len() == query.limit {
                return Ok(page);
            }
        }
    }

    pub(crate) async fn act(&self, action: Action) -> Result<Reply, Refusal> {
        self.node.request(Request::Act(action)).await
    }

    /// The message with this id, or its parts. Ids can collide, and then `?key=` must choose.
    async fn find(&self, id: &str, uri: &Uri) -> Result<Vec<MailRow>, Problem> {
        let key = Fields::from_query(uri).number("key", 0..=u64::MAX - 1)?;
        let missing = || not_queued(id);
        let mut query = MailQuery::default();
        query.id = Some(app_api::message_id(id)?);
        (query.before, query.limit) = key.map_or((None, usize::MAX), |key| (Some(key + 1), 1));
        let mut rows = self.mail(None, &query).await?.rows;
        rows.retain(|row| key.is_none_or(|key| key == row.key));
        rows.sort_by_key(|row| row.part);
        let first = rows.first().ok_or_else(missing)?;
        let is_sibling = |row: &MailRow| row.part.is_some() && row.destination == first.destination;
        if rows.len() > 1 && !rows.iter().all(is_sibling) {
            let each = rows.iter().take(10).map(|row| format!("{} ({})", row.key, row.destination));
            let keys = each.collect::<Vec<_>>().join(", ");
            let advice = format!("several messages have that id; choose one by its key: {keys}");
            return Err(Problem::new(StatusCode::CONFLICT, advice));
        }
        Ok(rows)
    }
}

fn not_queued(id: &str) -> Problem {
    Problem::not_found(format!("message {id} is not in a queue"))
}

pub(crate) async fn list(site: State, uri: Uri) -> Answer {
    let query = read_query(&Fields::from_query(&uri), 50)?;
    let status = site.node.view(|node, now| node.status(now)).await?;
    let (outbound, local) = (status.pending_outbound_count, status.undelivered_local_count);
    json(&json!({
        "totalMessages": outbound + local + status.held_count,
        "pendingOutbound": outbound,
        "undeliveredLocal": local,
        "heldCount": status.held_count,
        "outbound": site.mail(Some(Queue::Outbound), &query).await?.rows,
        "localInbox": site.mail(Some(Queue::Inbox), &query).await?.rows,
        "held": site.mail(Some(Queue::Held), &query).await?.rows,
    }))
}

pub(crate) async fn payload(site: State, Path(id): Path<String>, uri: Uri) -> Answer {
    let rows = site.find(&id, &uri).await?;
    let row = rows.first().ok_or_else(|| not_queued(&id))?;
    let Reply::Payload(start) =
        site.act(Action::Preview(row.key)).await.or_missing(not_queued(&id))?
    else {
        return Err(Problem::unexpected_reply());
    };
    let length: u64 = rows.iter().map(|row| u64::from(row.bytes)).sum();
    let truncated = (start.len() as u64) < length || row.part.is_some();
    let text = match str::from_utf8(&start) {
        // The cut may fall inside a character.
        Err(error) if truncated && error.error_len().is_none() => {
            start.utf8_chunks().next().map(|chunk| chunk.valid())
        }
        text => text.ok(),
    };
    let hex = start.iter().fold(String::new(), |mut hex, byte| {
        _ = write!(hex, "{byte:02X}");
        hex
    });
    json(&json!({
        "id": row.id,
        "destination": row.destination,
        "sourceCallsign": row.source_callsign,
        "viaCallsign": row.via_callsign,
        "byteLength": length,
        "truncated": truncated,
        "textValid": text.is_some(),
        "text": text,
        "hex": hex,
    }))
}

pub(crate) async fn send(site: State, request: HttpRequest) -> Answer {
    let limit = site.settings().node.max_message_bytes;
    let room = (limit as usize).saturating_mul(2).saturating_add(SMALL_BODY);
    let (body, lease) =
        Fields::from_json(&site, request, room, Refusal::TooLarge { limit }).await?;
    let address = body.text("destination")?.and_then(|text| text.trim().rsplit_once('@'));
    let (app, station) = address.ok_or_else(|| {
        Problem::bad_request("the destination must be app@CALLSIGN, such as chat@N0BBB-7")
    })?;
    let text = body.text("textPayload")?.filter(|text| !text.is_empty());
    let text = text.ok_or_else(|| Problem::bad_request("textPayload is missing or empty"))?;
    let mut submission = Submission::new(app.parse()?, station.parse()?, text.to_owned().into());
    app_api::read_options(&body, &mut submission)?;
    drop(body);
    app_api::store(&site, submission, lease).await
}

pub(crate) async fn retry_all(site: State) -> Answer {
    site.act(Action::Retry(None)).await?;
    json(&json!({}))
}

pub(crate) async fn retry(site: State, Path(id): Path<String>, uri: Uri) -> Answer {
    for row in site.find(&id, &uri).await? {
        site.act(Action::Retry(Some(row.key))).await.or_missing(not_queued(&id))?;
    }
    no_content()
}

pub(crate) async fn discard(site: State, Path(id): Path<String>, uri: Uri) -> Answer {
    for (index, row) in site.find(&id, &uri).await?.iter().enumerate() {
        match site.act(Action::Drop(row.key)).await {
            // Our own message's other parts go with the first.
            Err(Refusal::NotFound) if index > 0 => {}
            outcome => _ = outcome.or_missing(not_queued(&id))?,
        }
    }
    no_content()
}

pub(crate) async fn stalled_streams(site: State) -> Answer {
    json(&site.node.view(|node, _| node.stalled_streams()).await?)
}

pub(crate) async fn skip_gap(site: State, request: HttpRequest) -> Answer {
    let body = Fields::from_small_json(&site, request).await?;
    let (source, stream): (String, String) = (body.required("source")?, body.required("stream")?);
    let missing = Problem::not_found(format!("stream {stream} from {source} waits behind no gap"));
    site.act(Action::SkipGap { source, stream }).await.or_missing(missing)?;
    no_content()
}
