//! Joins packets into records, separately for each sender.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use bytes::Bytes;

use crate::model::{Instant, MessageId};
use crate::wire::datagram::{Missing, Packet};

const KEPT_FOR: Duration = Duration::from_secs(120);
const MAX_PARTIALS: usize = 256;
const CHUNK_OVERHEAD_BYTES: usize = 64;

type Name = (SocketAddr, MessageId);

struct Partial {
    count: u16,
    chunks: BTreeMap<u16, Vec<u8>>,
    cost: usize,
    last_packet: Instant,
}

pub(super) struct Reassembly {
    partials: BTreeMap<Name, Partial>,
    cost: usize,
    max_cost: usize,
}

impl Reassembly {
    pub fn new(max_message_bytes: u32) -> Self {
        let max_cost = (max_message_bytes as usize).saturating_mul(3) / 2 + (1 << 20);
        Self { partials: BTreeMap::new(), cost: 0, max_cost }
    }

    /// Gives the record, if this packet completes it.
    pub fn add(&mut self, now: Instant, from: SocketAddr, packet: &Packet) -> Option<Bytes> {
        if packet.index >= packet.count {
            return None;
        }
        let name = (from, packet.id);
        let fresh =
            || Partial { count: packet.count, chunks: BTreeMap::new(), cost: 0, last_packet: now };
        let mut partial =
            self.take(name).filter(|partial| partial.count == packet.count).unwrap_or_else(fresh);
        partial.last_packet = now;
        partial.chunks.entry(packet.index).or_insert_with(|| {
            partial.cost += packet.chunk.len() + CHUNK_OVERHEAD_BYTES;
            packet.chunk.into()
        });
        if partial.chunks.len() == usize::from(partial.count) {
            return Some(partial.chunks.into_values().flatten().collect());
        }
        self.cost += partial.cost;
        self.partials.insert(name, partial);
        while (self.cost > self.max_cost || self.partials.len() > MAX_PARTIALS)
            && self.drop_stalest()
        {}
        None
    }

    pub fn missing(&self, from: SocketAddr, id: MessageId, count: u16) -> Missing {
        let partial = self.partials.get(&(from, id)).filter(|partial| partial.count == count);
        Missing::new(
            (0..count)
                .filter(|index| partial.is_none_or(|partial| !partial.chunks.contains_key(index))),
        )
    }

    pub fn tick(&mut self, now: Instant) {
        while self.poll_timeout().is_some_and(|due| due <= now) && self.drop_stalest() {}
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.partials.values().map(|partial| partial.last_packet + KEPT_FOR).min()
    }

    fn take(&mut self, name: Name) -> Option<Partial> {
        self.partials.remove(&name).inspect(|partial| self.cost -= partial.cost)
    }

    fn drop_stalest(&mut self) -> bool {
        let stalest = self
            .partials
            .iter()
            .min_by_key(|(_, partial)| partial.last_packet)
            .map(|(name, _)| *name);
        stalest.and_then(|name| self.take(name)).is_some()
    }
}
