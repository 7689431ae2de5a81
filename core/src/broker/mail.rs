//! From the inboxes on disk to their subscribers.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::delivery::{Line, Shortage};
use super::limits::{FETCH_BYTES, REFETCH_DELAY};
use super::rules::InboxTopic;
use super::session::SessionId;
use super::subscriptions::Match;
use super::timers::Timer;
use super::window::{Cargo, MailRef};
use super::writer::harmless;
use super::{Broker, Output, Ticket};
use crate::api::{Delivery, Level, Refusal};
use crate::model::AppName;
use crate::wire::mqtt::{MessageProperties, OutboundPublish, Qos};

impl Broker {
    pub(super) fn announce_mail(&mut self, app: &AppName, position: u64) {
        for kind in [InboxTopic::In, InboxTopic::Take] {
            let topic = kind.topic(app);
            for id in self.index.candidates(&topic) {
                let session = self.sessions.get_mut(id);
                let Some(session) = session.filter(|it| it.wants(&topic, false).is_some()) else {
                    continue;
                };
                if session.feeds.announce(kind, app, position) {
                    self.to_serve.insert(id);
                } else {
                    self.report_overflow(id);
                }
            }
        }
    }

    /// Asks for as much mail as the client could be sent at once. Half of its window at most is
    /// kept for the answer, so that other messages need not wait for the disk.
    pub(super) fn fetch(&mut self, id: SessionId) -> Result<(), Shortage> {
        let is_paused = self.stopping || self.timers.is_set(Timer::Refetch(id));
        let has_room = self.has_room_to_fetch();
        let Some(line) = self.line(id) else { return Ok(()) };
        let max_messages = line.free_places().min(line.writer.window.div_ceil(2));
        if is_paused
            || max_messages == 0
            || !line.writer.has_room()
            || !line.session.feeds.want_fetch()
        {
            return Ok(());
        }
        if !has_room {
            return Err(Shortage);
        }
        let ticket = line.out.ticket();
        if let Some(feed) = line.session.feeds.begin_fetch(ticket, max_messages) {
            let (app, after, max_bytes) = (feed.app.clone(), feed.cursor, FETCH_BYTES);
            line.out.push(Output::Fetch { ticket, app, after, max_messages, max_bytes });
            self.fetching.insert(ticket, id);
        }
        Ok(())
    }

    pub(super) fn finish_fetching(
        &mut self,
        ticket: Ticket,
        result: Result<Vec<Delivery>, Refusal>,
    ) {
        let Some(id) = self.fetching.remove(&ticket) else { return };
        self.to_serve.insert(id);
        let Some(mut line) = self.line(id) else { return };
        let Some(feed) = line.session.feeds.end_fetch(ticket) else { return };
        match result {
            Ok(mail) if mail.is_empty() => {}
            Ok(mail) => {
                let (kind, app) = (feed.kind, feed.app.clone());
                line.send_mail(kind, &app, &mail);
            }
            Err(refusal) => {
                feed.due = true;
                let text = format!("the inbox of {} could not be read: {refusal}", feed.app);
                self.outputs.note(Level::Debug, text);
                self.timers.set(Timer::Refetch(id), self.now + REFETCH_DELAY);
            }
        }
    }
}

impl Line<'_> {
    fn send_mail(&mut self, kind: InboxTopic, app: &AppName, mail: &[Delivery]) {
        let Some(matched) = self.session.wants(&kind.topic(app), false) else { return };
        for delivery in mail.iter().take(self.free_places()) {
            let piece = MailRef { kind, app: app.clone(), position: delivery.position };
            self.session.feeds.advance(&piece);
            let id = self.session.window.next_id();
            if !self.send_delivery(id, delivery, &matched) {
                let client = &self.session.name.client_id;
                let text = format!(
                    "{} stays in the inbox of {app}: it is over the Maximum Packet Size of MQTT client {client:?}",
                    delivery.id
                );
                self.out.note(Level::Warn, text);
                self.session.feeds.leave(&piece);
            } else if matched.qos == Qos::AtMostOnce {
                self.session.feeds.leave(&piece);
            } else {
                self.session.window.push(id, Cargo::Mail(piece));
            }
        }
    }

    fn send_delivery(&mut self, id: u16, delivery: &Delivery, matched: &Match) -> bool {
        let properties =
            MessageProperties { user: user_properties(delivery), ..Default::default() };
        let publish = OutboundPublish {
            topic: matched.spelling.as_deref().unwrap_or_default(),
            alias: None,
            qos: matched.qos.min(Qos::AtLeastOnce),
            id,
            duplicate: false,
            retain: false,
            expiry: delivery.ttl.map(|seconds| seconds.max(1)),
            subscription_ids: &matched.ids,
            properties: &properties,
            payload: &delivery.payload,
        };
        self.writer.publish(self.out, publish)
    }
}

fn user_properties(delivery: &Delivery) -> Vec<(String, String)> {
    let stream = delivery.stream.as_ref();
    let properties = [
        ("dapps-id", Some(delivery.id.to_string())),
        ("dapps-source", Some(harmless(delivery.source()))),
        ("dapps-via", Some(delivery.via.to_string())),
        ("dapps-origin", delivery.origin.as_deref().map(harmless)),
        ("dapps-ttl", delivery.ttl.filter(|&seconds| seconds > 0).map(|ttl| ttl.to_string())),
        ("dapps-stream", stream.map(|(id, _)| harmless(id))),
        ("dapps-stream-seq", stream.map(|(_, number)| number.to_string())),
    ];
    properties.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect()
}
