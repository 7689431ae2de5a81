//! The list of what was dropped: stored mail, and MQTT publishes that were refused for good.

use std::iter;

use axum::http::Uri;
use dapps_core::{DropRecord, MailQuery, Node};

use super::queue::read_query;
use crate::http::server::input::Fields;
use crate::http::server::reply::{Answer, json};
use crate::http::server::site::State;

pub(crate) async fn list(site: State, uri: Uri) -> Answer {
    let query = read_query(&Fields::from_query(&uri), 50)?;
    json(&site.node.view(move |node, _| newest(node, &query, query.limit)).await?)
}

pub(crate) fn count(node: &Node) -> usize {
    node.dropped().count() + node.discarded_publishes().count()
}

/// Up to `limit` of the records that `query` asks for, newest first. Each of the two kinds has
/// half of the places if it can fill them, so that a flood of one does not hide the other.
pub(crate) fn newest(node: &Node, query: &MailQuery, limit: usize) -> Vec<DropRecord> {
    let text = query.text.to_lowercase();
    let is_wanted = |record: &&DropRecord| {
        let fields = [&record.destination, record.via_callsign.as_str(), &record.reason];
        query.id.is_none_or(|id| id == record.id)
            && fields.iter().any(|field| field.to_lowercase().contains(&text))
    };
    let publishes: Vec<_> = node.discarded_publishes().filter(is_wanted).take(limit).collect();
    let mail = node.dropped().filter(is_wanted).take(limit - publishes.len().min(limit / 2));
    // The clock may have been stepped, so they are merged, not sorted.
    let mut records = Vec::new();
    let mail: Vec<_> = mail.collect();
    let mut publishes = publishes.into_iter().take(limit - mail.len()).peekable();
    for record in mail {
        records.extend(iter::from_fn(|| publishes.next_if(|it| it.dropped_at > record.dropped_at)));
        records.push(record);
    }
    records.into_iter().chain(publishes).cloned().collect()
}
