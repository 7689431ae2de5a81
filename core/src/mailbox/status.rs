//! Following a message that began here: its state, its receipt, and cancelling it.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::entries::{Entries, Entry, addressee};
use super::history::Outcome;
use super::{Context, MailEvent, Mailbox};
use crate::api::{MailState, MailStatus, Queue, Refusal};
use crate::model::{
    AppName, Callsign, Envelope, Heading, Instant, MailKey, Message, MessageId, RECEIPT_APP,
    is_node_app,
};
use crate::store::Clock;

/// Asks the destination for a receipt, with the value `1`.
pub(super) const RECEIPT_HEADER: &str = "rcpt";
const RECEIPT_TTL_SECONDS: u32 = 7 * 24 * 3600;

impl Mailbox {
    /// The latest news, and the message's heading while it is still queued.
    pub fn status(
        &self,
        clock: &Clock,
        app: Option<&AppName>,
        id: MessageId,
    ) -> Option<(MailStatus, Option<&Heading>)> {
        if let Some((key, entry)) = self.unsent(app, id).next() {
            return Some((self.queued_status(clock, key, entry)?, Some(&entry.label.heading)));
        }
        let (at, outcome) = self
            .history
            .outcomes(id)
            .find(|(_, outcome)| app.is_none_or(|app| *app == outcome.app))?;
        Some((outcome.status(clock, id, at), None))
    }

    /// Withdraws every copy that is still here. One that is already on its way may yet arrive.
    pub fn cancel(
        &mut self,
        cx: &mut Context,
        app: Option<&AppName>,
        id: MessageId,
    ) -> Result<(), Refusal> {
        let keys: Vec<MailKey> = self.unsent(app, id).map(|(key, _)| key).collect();
        if keys.is_empty() {
            return Err(if self.status(cx.clock, app, id).is_some() {
                Refusal::TooLate
            } else {
                Refusal::NotFound
            });
        }
        keys.into_iter()
            .for_each(|key| self.discard(cx, key, MailState::Dropped, "cancelled".into()));
        Ok(())
    }

    fn unsent<'a>(
        &'a self,
        app: Option<&AppName>,
        id: MessageId,
    ) -> impl Iterator<Item = (MailKey, &'a Entry)> {
        self.entries.with_id(id).filter(move |(_, entry)| {
            entry.queue() == Some(Queue::Outbound)
                && submitter(entry).is_some_and(|submitter| app.is_none_or(|app| *app == submitter))
        })
    }

    fn queued_status(&self, clock: &Clock, key: MailKey, entry: &Entry) -> Option<MailStatus> {
        let outcome = Outcome::of(entry, MailState::Queued, None)?;
        let mut status = outcome.status(clock, entry.shown_id, entry.created);
        if entry.part().is_some() {
            let left: u64 =
                self.entries.own_parts(key, entry).map(|(_, part)| u64::from(part.len)).sum();
            status.forwarded_bytes = status.total_bytes.saturating_sub(left);
        }
        Some(status)
    }

    pub(super) fn announce_submission(&mut self, cx: &mut Context, key: MailKey) {
        let is_first = |entry: &&Entry| entry.part().is_none_or(|piece| piece.part.index == 1);
        let Some(entry) = self.entries.get(key).filter(is_first) else { return };
        self.events.extend(self.queued_status(cx.clock, key, entry).map(MailEvent::Status));
        if entry.position.is_some() {
            self.conclude(cx, &entry.clone(), MailState::Delivered, None);
        }
    }

    /// Records how a message ended, if an app here submitted it.
    pub(super) fn conclude(
        &mut self,
        cx: &mut Context,
        entry: &Entry,
        state: MailState,
        reason: Option<String>,
    ) {
        if let Some(outcome) = Outcome::of(entry, state, reason) {
            self.record_outcome(cx, entry.shown_id, outcome);
        }
    }

    fn record_outcome(&mut self, cx: &mut Context, id: MessageId, outcome: Outcome) {
        self.events.push_back(MailEvent::Status(outcome.status(cx.clock, id, cx.now)));
        self.history.add_outcome(cx, id, outcome);
    }

    /// Writes the receipt, if one is wanted, together with a message's place in an inbox.
    pub(super) fn write_receipt(&mut self, cx: &mut Context, key: MailKey) -> Option<MailKey> {
        let entry = self.entries.get(key).filter(|entry| {
            entry.wants_receipt && entry.position.is_some() && !entry.began_here()
        })?;
        let origin: Callsign =
            entry.label.source().parse().ok().filter(|it| *it != cx.config.callsign)?;
        let payload = entry.shown_id.to_string();
        // The sender knows us by the name that it wrote to, which may not be our callsign.
        let signed = addressee(&entry.label.destination)?;
        self.check_room(cx.config, 1, Entries::cost(0)).ok()?;
        let (salt, id) = self.fresh_salt(cx, payload.as_bytes(), 1);
        let envelope = Envelope {
            destination: format!("{RECEIPT_APP}@{origin}"),
            salt: Some(salt),
            ttl: Some(RECEIPT_TTL_SECONDS),
            origin: Some(signed.to_string()),
            ..Envelope::default()
        };
        let receipt = Message { id, envelope, payload: payload.into() };
        Some(self.write(cx, Heading::new(origin, None), receipt, 0))
    }

    /// A receipt's payload is the id that arrived.
    pub(super) fn on_receipt(&mut self, cx: &mut Context, receipt: &Message) {
        let id = str::from_utf8(&receipt.payload).ok().and_then(|text| text.parse().ok());
        let station =
            receipt.envelope.origin.as_ref().and_then(|origin| origin.parse::<Callsign>().ok());
        let Some((id, station)) = id.zip(station) else { return };

        // The receipt can beat the next hop's ack, or that ack may have been lost.
        let for_station = |(key, entry): (MailKey, &Entry)| {
            (entry.label.heading.station == station).then_some(key)
        };
        let still_here: Vec<MailKey> = self.unsent(None, id).filter_map(for_station).collect();
        let removed = still_here.into_iter().filter_map(|key| self.remove(cx, key)).last();
        let earlier = || {
            self.history
                .outcomes(id)
                .map(|(_, outcome)| outcome)
                .find(|outcome| outcome.station == station)
                .cloned()
        };
        let outcome =
            removed.and_then(|entry| Outcome::of(&entry, MailState::Queued, None)).or_else(earlier);
        if let Some(outcome) = outcome.filter(|outcome| outcome.state != MailState::Delivered) {
            self.record_outcome(
                cx,
                id,
                Outcome { state: MailState::Delivered, reason: None, ..outcome },
            );
        }
    }
}

fn submitter(entry: &Entry) -> Option<AppName> {
    entry.began_here().then(|| entry.label.app()).flatten().filter(|app| !is_node_app(app.as_str()))
}

impl Outcome {
    fn of(entry: &Entry, state: MailState, reason: Option<String>) -> Option<Self> {
        let bytes = entry.part().map_or(entry.len, |piece| piece.whole_len);
        Some(Self {
            app: submitter(entry)?,
            station: entry.label.heading.station.clone(),
            state,
            reason,
            bytes,
        })
    }

    fn status(&self, clock: &Clock, id: MessageId, at: Instant) -> MailStatus {
        let has_left = matches!(self.state, MailState::Forwarded | MailState::Delivered);
        MailStatus {
            app: self.app.clone(),
            id,
            dest_callsign: self.station.clone(),
            state: self.state,
            reason: self.reason.clone(),
            at: clock.wall(at),
            forwarded_bytes: if has_left { self.bytes.into() } else { 0 },
            total_bytes: self.bytes.into(),
        }
    }
}
