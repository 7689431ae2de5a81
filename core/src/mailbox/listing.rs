//! The operator's view of stored mail, and the operator's hand on it.

use alloc::vec::Vec;

use super::entries::{Entry, Place};
use super::{Context, Mailbox};
use crate::api::{Config, MailPage, MailQuery, MailRow, MailState, Queue, Refusal};
use crate::model::{Heading, Instant, MailKey, is_node_app};

/// Entries looked at for one page, so that a filter that matches nothing does not stall the node.
const MOST_SCANNED: usize = 5000;

/// What outbound mail is waiting for, as far as the mailbox knows.
pub(crate) enum Wait {
    InLane,
    Lent,
    Resting(Instant),
}

impl Mailbox {
    /// `explain` fills in the next hop, reason and next try of each outbound row.
    pub fn list(
        &self,
        (now, config): (Instant, &Config),
        query: &MailQuery,
        explain: impl Fn(&mut MailRow, &Heading, Wait),
    ) -> MailPage {
        let totals = self.entries.totals();
        let in_queue = match query.queue {
            Some(Queue::Outbound) => totals.outbound,
            Some(Queue::Inbox) => totals.in_inboxes,
            Some(Queue::Held) => totals.held,
            None => totals.messages,
        };
        let mut page = MailPage::default();
        let mut met = 0;
        let before = MailKey(query.before.unwrap_or(u64::MAX));
        for (scanned, (key, entry)) in self.entries.newest_first(before, query.id).enumerate() {
            if met == in_queue {
                break;
            }
            let queue = entry.queue().filter(|it| query.queue.is_none_or(|wanted| wanted == *it));
            let is_wanted = queue.is_some() && mentions(entry, &query.text);
            if scanned == MOST_SCANNED || is_wanted && page.rows.len() == query.limit {
                page.next = Some(key.0 + 1);
                break;
            }
            met += usize::from(queue.is_some());
            if is_wanted {
                let mut row = row(now, config, key, entry);
                if let Some(wait) = wait_of(entry) {
                    explain(&mut row, &entry.label.heading, wait);
                }
                page.rows.push(row);
            }
        }
        page
    }

    /// Ends an outbound message's rest, and gives its heading.
    pub fn hurry(&mut self, key: MailKey) -> Option<Heading> {
        let entry = self.entries.get(key).filter(|entry| wait_of(entry).is_some())?;
        let heading = entry.label.heading.clone();
        if let Place::Resting(_) = entry.place {
            self.lanes.remove(key, entry);
            self.enqueue(key);
        }
        Some(heading)
    }

    pub fn hurry_all(&mut self, now: Instant) {
        let end_of_time = now + core::time::Duration::MAX;
        while let Some(key) = self.lanes.next_rested(end_of_time) {
            self.enqueue(key);
        }
    }

    pub fn drop_for_operator(&mut self, cx: &mut Context, key: MailKey) -> Result<(), Refusal> {
        self.entries.get(key).and_then(Entry::queue).ok_or(Refusal::NotFound)?;
        self.discard(cx, key, MailState::Dropped, "the operator dropped it".into());
        Ok(())
    }

    pub fn bodies_of(&self, key: MailKey) -> Option<Vec<MailKey>> {
        let entry = self.entries.get(key).filter(|entry| entry.queue().is_some())?;
        Some(entry.bodies(key).collect())
    }
}

fn wait_of(entry: &Entry) -> Option<Wait> {
    match entry.place {
        Place::Queued => Some(Wait::InLane),
        Place::Lent => Some(Wait::Lent),
        Place::Resting(until) => Some(Wait::Resting(until)),
        _ => None,
    }
}

fn mentions(entry: &Entry, text: &str) -> bool {
    let has = |field: &str| {
        field.as_bytes().windows(text.len()).any(|it| it.eq_ignore_ascii_case(text.as_bytes()))
    };
    let label = &entry.label;
    text.is_empty()
        || has(&label.destination)
        || has(label.source())
        || label.heading.from.as_ref().is_some_and(|from| has(from.as_str()))
}

fn row(now: Instant, config: &Config, key: MailKey, entry: &Entry) -> MailRow {
    let label = &entry.label;
    let app = label.destination.rsplit_once('@').map_or("", |(app, _)| app);
    let reason = match entry.place {
        Place::HeldPart => "waiting for its other parts",
        Place::HeldInStream => "waiting for earlier messages of its stream",
        Place::Inbox { handed_over: false } if !is_node_app(app) => "no app has read it yet",
        Place::Inbox { .. } => "its app has not acknowledged it",
        _ => "",
    };
    MailRow {
        key: key.0,
        id: entry.shown_id,
        destination: label.destination.as_ref().into(),
        source_callsign: label.writer(config).into(),
        via_callsign: label.via(config).clone(),
        app: app.into(),
        bytes: entry.len,
        ttl: entry.lifetime_seconds(),
        ttl_remaining: entry.expires.map(|at| at.since(now).as_secs()),
        age_seconds: now.since(entry.created).as_secs(),
        part: entry.part().map(|piece| (piece.part.index, piece.part.total)),
        stream: entry.stream().map(|stream| (stream.id.clone(), stream.number)),
        next_hop: None,
        reason: reason.into(),
        next_try_at: None,
    }
}
