//! Subscriptions, and finding those that a topic reaches.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;
use core::iter;

use super::budget::Charge;
use super::rules::Slot;
use super::session::SessionId;
use crate::model::AppName;
use crate::wire::mqtt::{Filter, Qos, topic};

/// How many leading levels the index tells apart.
const INDEXED_LEVELS: usize = 6;

pub(super) struct Subscription {
    pub filter: Filter,
    pub id: Option<u32>,
    /// When it was last chosen, if it is shared.
    pub last_turn: u64,
    pub _memory: Charge,
}

/// What a session's matching subscriptions ask for, taken together.
pub(super) struct Match {
    pub qos: Qos,
    pub retain_as_published: bool,
    pub ids: Vec<u32>,
    /// The topic to send, where the subscriber has a say in its spelling.
    pub spelling: Option<String>,
}

impl Subscription {
    pub fn is_shared(&self) -> bool {
        topic::is_shared(&self.filter.text)
    }

    /// Everything that a client is sent passes this test, which keeps a token to its own app.
    pub fn reach(&self, name: &str, owner: Option<&AppName>) -> Option<Match> {
        let Filter { text, qos, retain_as_published, .. } = &self.filter;
        let spelling = match Slot::of(name) {
            Some(slot) if slot.is_open_to(owner) => Some(slot.seen_through(text)?),
            None if topic::matches(topic::pattern(text), name) => None,
            _ => return None,
        };
        let ids = self.id.into_iter().collect();
        Some(Match { qos: *qos, retain_as_published: *retain_as_published, ids, spelling })
    }
}

impl Match {
    pub fn merge(mut self, other: Self) -> Self {
        self.qos = self.qos.max(other.qos);
        self.retain_as_published |= other.retain_as_published;
        self.ids.extend(other.ids);
        self
    }
}

/// Narrows a topic down to the sessions that may want it, by the levels with which their filters
/// begin. It ignores case, as app names do.
#[derive(Default)]
pub(super) struct Index(BTreeMap<String, BTreeMap<SessionId, usize>>);

impl Index {
    pub fn add(&mut self, filter: &str, session: SessionId) {
        *self.0.entry(key(filter)).or_default().entry(session).or_default() += 1;
    }

    pub fn remove(&mut self, filter: &str, session: SessionId) {
        let key = key(filter);
        let Some(sessions) = self.0.get_mut(&key) else { return };
        match sessions.get_mut(&session) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(sessions.remove(&session)),
        }
        if sessions.is_empty() {
            self.0.remove(&key);
        }
    }

    pub fn candidates(&self, name: &str) -> BTreeSet<SessionId> {
        let name = name.to_ascii_lowercase();
        let stems = iter::once("").chain(prefixes(&name));
        stems.filter_map(|stem| self.0.get(stem)).flat_map(BTreeMap::keys).copied().collect()
    }
}

fn key(filter: &str) -> String {
    let stem = topic::stem(topic::pattern(filter));
    prefixes(stem).last().unwrap_or_default().to_ascii_lowercase()
}

/// The first level of `name`, the first two, and so on.
fn prefixes(name: &str) -> impl Iterator<Item = &str> {
    let ends = name.match_indices('/').map(|(end, _)| end).chain([name.len()]);
    ends.take(INDEXED_LEVELS).filter_map(|end| name.get(..end))
}
