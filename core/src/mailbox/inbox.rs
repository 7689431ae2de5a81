//! Mail that waits for a local app, until the app acknowledges it.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use core::num::NonZeroU64;
use core::ops::Bound;

use bytes::Bytes;

use super::entries::{Entry, Place};
use super::numbering::stream_name;
use super::outbound::assemble;
use super::{Context, MailEvent, Mailbox, Step};
use crate::api::{Delivery, MailState, Refusal};
use crate::model::{AppName, MailKey, MessageId};

#[derive(Default)]
pub(super) struct Inboxes(BTreeMap<AppName, BTreeMap<u64, MailKey>>);

impl Inboxes {
    pub fn remove(&mut self, entry: &Entry) {
        let Some((app, position)) = entry.label.app().zip(entry.position()) else { return };
        if let Some(inbox) = self.0.get_mut(&app) {
            inbox.remove(&position);
            if inbox.is_empty() {
                self.0.remove(&app);
            }
        }
    }
}

/// Messages picked for an app, and the bodies to load for them.
#[derive(Default)]
pub(crate) struct Pickup {
    /// Each with its number of bodies.
    messages: Vec<(MailKey, usize)>,
    pub bodies: Vec<MailKey>,
}

impl Mailbox {
    pub fn pick_up(
        &self,
        app: &AppName,
        after: u64,
        max_messages: usize,
        max_bytes: usize,
    ) -> Pickup {
        let mut pickup = Pickup::default();
        let mut bytes = 0usize;
        let inbox = self.inboxes.0.get(app).into_iter();
        for (_, &key) in
            inbox.flat_map(|inbox| inbox.range((Bound::Excluded(after), Bound::Unbounded)))
        {
            let Some(entry) = self.entries.get(key) else { continue };
            bytes = bytes.saturating_add(entry.len as usize);
            if !pickup.messages.is_empty()
                && (pickup.messages.len() >= max_messages || bytes > max_bytes)
            {
                break;
            }
            pickup.messages.push((key, entry.bodies(key).count()));
            pickup.bodies.extend(entry.bodies(key));
        }
        pickup
    }

    /// The picked messages that are still in the inbox, and intact.
    pub fn deliveries(
        &mut self,
        cx: &mut Context,
        pickup: &Pickup,
        mut bodies: &[Option<Bytes>],
    ) -> Vec<Delivery> {
        let mut deliveries = Vec::new();
        for &(key, count) in &pickup.messages {
            let Some(own) = bodies.split_off(..count) else { break };
            let handed_over = |entry: &mut Entry| {
                entry.place = Place::Inbox { handed_over: true };
                if core::mem::take(&mut entry.is_unread_twin) {
                    entry.save(cx.journal, key);
                }
            };
            let Some(entry) = self.entries.update(key, handed_over) else { continue };
            let Some(message) = assemble(entry.id, own) else {
                self.discard(cx, key, MailState::Dropped, "its stored copy is damaged".into());
                continue;
            };
            deliveries.push(Delivery {
                position: entry.position().unwrap_or(key.0),
                id: entry.shown_id,
                origin: entry.label.origin.as_deref().map(String::from),
                via: entry.label.via(cx.config).clone(),
                ttl: entry.expires.map(|at| at.seconds_left(cx.now).unwrap_or(0)),
                stream: entry.stream().map(|it| (stream_name(&it.id).into(), it.number)),
                payload: message.payload,
            });
        }
        deliveries
    }

    /// Clears the oldest match that an app has seen. Ids collide, so a repeated ack must not
    /// clear a message that it has not.
    pub fn ack(&mut self, cx: &mut Context, app: &AppName, id: MessageId) -> Result<(), Refusal> {
        let oldest = |handed_over| {
            let matching = |entry: &Entry| {
                entry.place == Place::Inbox { handed_over }
                    && entry.label.app().as_ref() == Some(app)
            };
            let matches = self.entries.with_id(id).filter(|(_, entry)| matching(entry));
            matches.min_by_key(|(_, entry)| entry.position).map(|(key, _)| key)
        };
        match oldest(true) {
            Some(key) => self.clear(cx, app, key),
            None if self.history.was_acked(app, id) => {}
            None => self.clear(cx, app, oldest(false).ok_or(Refusal::NotFound)?),
        }
        Ok(())
    }

    pub fn ack_position(&mut self, cx: &mut Context, app: &AppName, position: u64) {
        if let Some(&key) = self.inboxes.0.get(app).and_then(|inbox| inbox.get(&position)) {
            self.clear(cx, app, key);
        }
    }

    fn clear(&mut self, cx: &mut Context, app: &AppName, key: MailKey) {
        if let Some(entry) = self.remove(cx, key) {
            self.history.add_ack(cx, app.clone(), entry.shown_id);
        }
    }

    /// Whether an app may ack this id, meaning some message other than `key`.
    pub(super) fn is_in_use(&self, id: MessageId, key: MailKey) -> bool {
        self.history.knows(id)
            || self.entries.with_id(id).any(|(other, it)| other != key && it.position.is_some())
    }

    /// Gives a message that was held its place in an inbox.
    pub(super) fn release(&mut self, cx: &mut Context, key: MailKey) {
        let position = self.next_number();
        let is_twin = self.entries.get(key).is_some_and(|it| self.is_in_use(it.shown_id, key));
        let released = self.entries.update(key, |entry| {
            entry.is_unread_twin = is_twin;
            entry.position = NonZeroU64::new(position);
            entry.place = Place::Uncommitted;
        });
        if let Some(entry) = released {
            entry.save(cx.journal, key);
            let receipt = self.write_receipt(cx, key);
            for key in [key].into_iter().chain(receipt) {
                self.steps.push(cx.journal.next_commit(), Step::Reveal(key));
            }
        }
    }

    pub(super) fn show(&mut self, key: MailKey) {
        let shown = self.entries.update(key, |entry| {
            if !matches!(entry.place, Place::Inbox { .. }) {
                entry.place = Place::Inbox { handed_over: false };
            }
        });
        if let Some(entry) = shown
            && let Some((app, position)) = entry.label.app().zip(entry.position())
        {
            self.inboxes.0.entry(app.clone()).or_default().insert(position, key);
            self.events.push_back(MailEvent::Arrived { app, id: entry.shown_id, position });
        }
    }
}
