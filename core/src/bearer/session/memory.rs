//! What one session with a peer leaves for the next.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;

use bytes::Bytes;

use crate::model::{Callsign, Instant, MessageId};

const MAX_PEERS: usize = 256;
const MAX_DAMAGED: usize = 256;
/// For all peers together: two hours of a 1200 baud link.
const MAX_UNFINISHED_BYTES: usize = 1024 * 1024;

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
    /// Batches came damaged in two sessions running, so the next one keeps to text.
    pub(super) avoid_compact: bool,
    /// It kept refusing mail, so it gets one message at a time until it takes one.
    pub(super) is_full: bool,
    /// The last session ended with mail of ours unanswered.
    pub(super) was_cut_off: bool,
    /// Our long messages that it may have some or all of.
    pub(super) doubtful: Vec<MessageId>,
    pub(super) unfinished: Option<Unfinished>,
}

/// A long message of the peer's that was cut off.
#[derive(Clone, Debug)]
pub(super) struct Unfinished {
    /// Its id, salt and length.
    pub name: (MessageId, Option<i64>, u32),
    pub start: Bytes,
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
        self.trim_unfinished();
    }

    /// The latest are kept, and one that does not fit keeps as much of its start as does.
    fn trim_unfinished(&mut self) {
        let mut holders: Vec<_> =
            self.0.values_mut().filter(|(_, memory)| memory.unfinished.is_some()).collect();
        holders.sort_by_key(|(kept, _)| core::cmp::Reverse(*kept));
        let mut room = MAX_UNFINISHED_BYTES;
        for (_, PeerMemory { unfinished, .. }) in holders {
            *unfinished = unfinished.take().filter(|_| room > 0).map(|mut it| {
                if let Some(fits) = it.start.get(..room) {
                    it.start = Bytes::copy_from_slice(fits);
                }
                room -= it.start.len();
                it
            });
        }
    }
}
