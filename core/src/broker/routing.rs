//! From a message to the queues of the sessions that subscribe to it.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::sync::Arc;

use bytes::Bytes;
use serde::Serialize;

use super::Broker;
use super::message::{Message, Parcel};
use super::session::SessionId;
use super::subscriptions::Match;
use crate::api::Level;
use crate::wire::mqtt::{MessageProperties, Publish, Qos};

/// A member of a shared subscription. The least is chosen: one that is connected, and of those
/// the one that has waited longest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Member {
    is_offline: bool,
    last_turn: u64,
    session: SessionId,
    subscription: usize,
}

impl Broker {
    pub(super) fn publish_json(&mut self, topic: String, qos: Qos, value: &impl Serialize) {
        if !self.index.candidates(&topic).is_empty()
            && let Ok(json) = serde_json::to_vec(value)
        {
            self.publish_own(topic, qos, json.into(), false);
        }
    }

    pub(super) fn publish_own(&mut self, topic: String, qos: Qos, payload: Bytes, retain: bool) {
        let properties = MessageProperties::default();
        let publish = Publish {
            topic,
            alias: None,
            qos,
            id: 0,
            duplicate: false,
            retain,
            properties,
            payload,
        };
        let message = Message::new(publish, self.now, &self.budgets.messages);
        if retain {
            self.retained.keep(&message);
        }
        self.route(&message, None);
    }

    pub(super) fn route(&mut self, message: &Arc<Message>, from: Option<SessionId>) {
        let topic = &message.publish.topic;
        let mut groups = BTreeMap::new();
        for id in self.index.candidates(topic) {
            self.nominate(id, topic, &mut groups);
            if let Some(matched) =
                self.sessions.get(id).and_then(|it| it.wants(topic, from == Some(id)))
            {
                self.forward(id, message, matched);
            }
        }
        for member in groups.into_values() {
            if let Some(matched) = self.take_turn(member, topic) {
                self.forward(member.session, message, matched);
            }
        }
    }

    /// Puts a session forward in each group through which `topic` reaches it.
    fn nominate(&self, id: SessionId, topic: &str, groups: &mut BTreeMap<String, Member>) {
        let Some(session) = self.sessions.get(id) else { return };
        for (index, subscription) in session.subscriptions.iter().enumerate() {
            if subscription.is_shared() && subscription.reach(topic, session.owner()).is_some() {
                let member = Member {
                    is_offline: session.connection().is_none(),
                    last_turn: subscription.last_turn,
                    session: id,
                    subscription: index,
                };
                let chosen = groups.entry(subscription.filter.text.clone()).or_insert(member);
                *chosen = member.min(*chosen);
            }
        }
    }

    fn take_turn(&mut self, member: Member, topic: &str) -> Option<Match> {
        let session = self.sessions.get_mut(member.session)?;
        let subscription = session.subscriptions.get_mut(member.subscription)?;
        self.turn += 1;
        subscription.last_turn = self.turn;
        subscription.reach(topic, session.name.owner.as_ref())
    }

    fn forward(&mut self, id: SessionId, message: &Arc<Message>, matched: Match) {
        let retain = message.publish.retain && matched.retain_as_published;
        self.enqueue(id, Parcel::new(message, matched, retain, &self.budgets.messages));
    }

    pub(super) fn enqueue(&mut self, id: SessionId, parcel: Parcel) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        if session.enqueue(parcel, &self.budgets.messages, self.now) {
            self.to_serve.insert(id);
        } else {
            self.report_overflow(id);
        }
    }

    pub(super) fn report_overflow(&mut self, id: SessionId) {
        let Some(session) = self.sessions.get_mut(id).filter(|it| !it.has_overflowed) else {
            return;
        };
        session.has_overflowed = true;
        let text = format!(
            "MQTT client {:?} is too far behind and misses messages; mail stays in its inbox",
            session.name.client_id
        );
        self.outputs.note(Level::Warn, text);
    }
}
