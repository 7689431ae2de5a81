//! A message that the broker itself keeps, which is any but mail.

use alloc::string::String;
use alloc::sync::Arc;
use core::time::Duration;

use super::budget::{Budget, Charge};
use super::limits::OVERHEAD;
use super::subscriptions::Match;
use crate::model::Instant;
use crate::wire::mqtt::{OutboundPublish, Publish, Qos};

/// Shared by every queue that it is in, and charged once.
pub(super) struct Message {
    pub publish: Publish,
    pub expires: Option<Instant>,
    memory: Charge,
}

impl Message {
    pub fn new(publish: Publish, now: Instant, budget: &Budget) -> Arc<Self> {
        let lifetime = publish.properties.lifetime;
        let expires = lifetime.map(|seconds| now + Duration::from_secs(seconds.into()));
        let memory = budget.charge(footprint(&publish));
        Arc::new(Self { publish, expires, memory })
    }

    pub fn bytes(&self) -> usize {
        self.memory.bytes()
    }

    /// One with a lifetime of 0 still reaches those who can take it at once.
    pub fn has_expired(&self, now: Instant) -> bool {
        self.expires.is_some_and(|deadline| deadline < now)
    }
}

/// The memory that keeping `publish` takes. Its text counts twice, because its payload keeps the
/// whole packet alive.
pub(super) fn footprint(publish: &Publish) -> usize {
    let properties = &publish.properties;
    let user = properties.user.iter().map(|(name, value)| name.len() + value.len() + 48);
    let named = [&properties.content_type, &properties.response_topic];
    let text = publish.topic.len()
        + user.sum::<usize>()
        + named.into_iter().flatten().map(String::len).sum::<usize>()
        + properties.correlation_data.as_ref().map_or(0, |data| data.len());
    OVERHEAD + 2 * text + publish.payload.len()
}

/// A message on its way to one session.
pub(super) struct Parcel {
    pub message: Arc<Message>,
    matched: Match,
    retain: bool,
    _memory: Charge,
}

impl Parcel {
    pub fn new(message: &Arc<Message>, matched: Match, retain: bool, budget: &Budget) -> Self {
        let _memory = budget.charge(size_of::<Self>() + size_of_val(matched.ids.as_slice()));
        Self { message: Arc::clone(message), matched, retain, _memory }
    }

    pub fn qos(&self) -> Qos {
        self.matched.qos.min(self.message.publish.qos)
    }

    pub fn packet(&self, id: u16, duplicate: bool, now: Instant) -> OutboundPublish<'_> {
        let publish = &self.message.publish;
        let seconds_left = |deadline: Instant| {
            u32::try_from(deadline.since(now).as_millis().div_ceil(1000)).unwrap_or(u32::MAX)
        };
        OutboundPublish {
            topic: self.matched.spelling.as_deref().unwrap_or(&publish.topic),
            alias: None,
            qos: self.qos(),
            id,
            duplicate,
            retain: self.retain,
            expiry: self.message.expires.map(seconds_left),
            subscription_ids: &self.matched.ids,
            properties: &publish.properties,
            payload: &publish.payload,
        }
    }
}
