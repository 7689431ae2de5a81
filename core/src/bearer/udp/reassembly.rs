//! Records that have arrived in part.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};
use core::time::Duration;

use crate::model::{Instant, MessageId};
use crate::wire::datagram::{CHUNK_BYTES, Gaps, Piece};

/// Counted from a record's latest piece.
const LIFETIME: Duration = Duration::from_secs(120);
const MAX_RECORDS_PER_HOST: usize = 128;
const MAX_RECORDS: usize = 512;
/// Roughly what holding a piece costs beyond its bytes.
const PIECE_OVERHEAD: usize = 48;

type Key = (SocketAddr, MessageId);

struct Partial {
    count: u16,
    pieces: BTreeMap<u16, Box<[u8]>>,
    bytes: usize,
    oversized: bool,
    touched_at: Instant,
}

impl Partial {
    fn new(now: Instant, count: u16) -> Self {
        Self { count, pieces: BTreeMap::new(), bytes: 0, oversized: false, touched_at: now }
    }

    /// A piece that contradicts what is held belongs to another record with the same id.
    fn fits(&self, piece: &Piece<'_>) -> bool {
        self.count == piece.count
            && self.pieces.get(&piece.index).is_none_or(|held| **held == *piece.chunk)
    }

    fn cost(&self) -> usize {
        self.bytes + self.pieces.len() * PIECE_OVERHEAD
    }
}

pub(crate) enum Progress {
    Incomplete,
    Complete(Vec<u8>),
    /// Given once for each record.
    Oversized,
}

pub(crate) struct Reassembly {
    partials: BTreeMap<Key, Partial>,
    max_record_bytes: usize,
    sweep_at: Option<Instant>,
}

impl Reassembly {
    pub fn new(max_record_bytes: usize) -> Self {
        Self { partials: BTreeMap::new(), max_record_bytes, sweep_at: None }
    }

    pub fn add(&mut self, now: Instant, from: SocketAddr, piece: &Piece<'_>) -> Progress {
        if piece.count == 1 {
            return Progress::Complete(piece.chunk.into());
        }
        let key = (from, piece.id);
        let held = self.partials.remove(&key).filter(|partial| partial.fits(piece));
        let mut partial = held.unwrap_or_else(|| Partial::new(now, piece.count));
        partial.touched_at = now;
        let mut progress = Progress::Incomplete;
        if !partial.oversized {
            if partial.pieces.insert(piece.index, piece.chunk.into()).is_none() {
                partial.bytes += piece.chunk.len();
            }
            // No chunk is longer than the full ones, so any of them gives a least size.
            let least = piece.chunk.len().saturating_mul(usize::from(piece.count) - 1);
            if least.max(partial.bytes) > self.max_record_bytes {
                partial = Partial { oversized: true, ..Partial::new(now, piece.count) };
                progress = Progress::Oversized;
            } else if partial.pieces.len() == usize::from(piece.count) {
                return Progress::Complete(partial.pieces.into_values().flatten().collect());
            }
        }
        self.partials.insert(key, partial);
        self.sweep_at.get_or_insert(now + LIFETIME);
        // Room for the largest record, and for a window of small ones when that limit is low.
        let overhead = self.max_record_bytes / CHUNK_BYTES * PIECE_OVERHEAD;
        let budget = self.max_record_bytes.saturating_add(overhead + (1 << 20));
        self.trim(Some(from.ip()), MAX_RECORDS_PER_HOST, budget);
        self.trim(None, MAX_RECORDS, budget.saturating_mul(2));
        progress
    }

    /// What a record still lacks; `None` if it is too large to take.
    pub fn gaps(&self, from: SocketAddr, id: MessageId, count: u16) -> Option<Gaps> {
        match self.partials.get(&(from, id)).filter(|partial| partial.count == count) {
            Some(partial) if partial.oversized => None,
            Some(partial) => {
                Some(Gaps::new((0..count).filter(|index| !partial.pieces.contains_key(index))))
            }
            None => Some(Gaps::new(0..count)),
        }
    }

    pub fn tick(&mut self, now: Instant) {
        if self.sweep_at.is_some_and(|at| at <= now) {
            self.partials.retain(|_, partial| now.since(partial.touched_at) < LIFETIME);
            self.sweep_at =
                self.partials.values().map(|partial| partial.touched_at + LIFETIME).min();
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.sweep_at
    }

    /// Drops the stalest records of `host`, or of anyone, until the rest are within bounds.
    fn trim(&mut self, host: Option<IpAddr>, max_records: usize, max_cost: usize) {
        loop {
            let held = || {
                self.partials.iter().filter(|((from, _), _)| host.is_none_or(|ip| from.ip() == ip))
            };
            let (records, cost) =
                held().fold((0, 0), |(n, cost), (_, partial)| (n + 1, cost + partial.cost()));
            if records <= max_records && cost <= max_cost {
                return;
            }
            let Some((&stalest, _)) = held().min_by_key(|(_, partial)| partial.touched_at) else {
                return;
            };
            self.partials.remove(&stalest);
        }
    }
}
