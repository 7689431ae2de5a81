//! What one session with a peer leaves for the next.

use alloc::collections::{BTreeMap, VecDeque};

use crate::model::{Callsign, Instant, MessageId};

const MAX_PEERS: usize = 256;
const MAX_DAMAGED: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// One command and one answer at a time.
    Classic,
    /// Both ends send at once, after swapping `exchange` lines.
    Exchange,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct PeerMemory {
    pub dialect: Option<Dialect>,
    pub(super) lost_step_last_time: bool,
    /// Digests of the ids whose payloads arrived damaged.
    pub(super) damaged: VecDeque<MessageId>,
}

impl PeerMemory {
    /// Notes a damaged payload, and says whether that id has come damaged before.
    pub(super) fn damaged_again(&mut self, id: &str) -> bool {
        let digest = MessageId::of(None, id.as_bytes());
        if self.damaged.contains(&digest) {
            return true;
        }
        if self.damaged.len() == MAX_DAMAGED {
            self.damaged.pop_front();
        }
        self.damaged.push_back(digest);
        false
    }
}

#[derive(Default)]
pub(crate) struct PeerMemories(BTreeMap<Callsign, (Instant, PeerMemory)>);

impl PeerMemories {
    pub fn recall(&self, peer: &Callsign) -> PeerMemory {
        self.0.get(peer).map(|(_, memory)| memory.clone()).unwrap_or_default()
    }

    pub fn keep(&mut self, now: Instant, peer: Callsign, memory: PeerMemory) {
        self.0.insert(peer, (now, memory));
        if self.0.len() > MAX_PEERS
            && let Some((oldest, _)) = self.0.iter().min_by_key(|(_, (kept, _))| *kept)
        {
            self.0.remove(&oldest.clone());
        }
    }
}
