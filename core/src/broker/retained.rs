//! The last retained message of each topic.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::sync::Arc;
use core::ops::Bound;

use super::limits::MAX_RETAINED_BYTES;
use super::message::Message;
use crate::model::Instant;
use crate::wire::mqtt::topic;

#[derive(Default)]
pub(super) struct Retained {
    by_topic: BTreeMap<String, Arc<Message>>,
    by_expiry: BTreeSet<(Instant, String)>,
    bytes: usize,
}

impl Retained {
    /// Clearing a topic, or putting something no larger in its place, always fits.
    pub fn has_room_for(&mut self, message: &Message, now: Instant) -> bool {
        while let Some((_, topic)) = self.by_expiry.first().filter(|(at, _)| *at < now).cloned() {
            self.remove(&topic);
        }
        let freed = self.by_topic.get(&message.publish.topic).map_or(0, |old| old.bytes());
        message.publish.payload.is_empty()
            || message.bytes() <= freed
            || self.bytes - freed + message.bytes() <= MAX_RETAINED_BYTES
    }

    /// An empty payload clears the topic.
    pub fn keep(&mut self, message: &Arc<Message>) {
        let topic = &message.publish.topic;
        self.remove(topic);
        if !message.publish.payload.is_empty() {
            self.bytes += message.bytes();
            self.by_expiry.extend(message.expires.map(|at| (at, topic.clone())));
            self.by_topic.insert(topic.clone(), Arc::clone(message));
        }
    }

    fn remove(&mut self, topic: &str) {
        let Some((topic, old)) = self.by_topic.remove_entry(topic) else { return };
        self.bytes -= old.bytes();
        if let Some(at) = old.expires {
            self.by_expiry.remove(&(at, topic));
        }
    }

    /// The messages that `filter` could match.
    pub fn near(&self, filter: &str) -> impl Iterator<Item = &Arc<Message>> {
        let stem = topic::stem(filter);
        let from_stem = self.by_topic.range::<str, _>((Bound::Included(stem), Bound::Unbounded));
        from_stem.take_while(move |(topic, _)| topic.starts_with(stem)).map(|(_, message)| message)
    }
}
