//! One message on its way to a neighbour.

use alloc::collections::VecDeque;
use alloc::string::{String, ToString};
use core::time::Duration;

use bytes::Bytes;

use crate::model::{Instant, MailKey, MessageId, Rng};
use crate::wire::datagram::{CHUNK_BYTES, Gaps, Piece, Record, Signal, Tag, piece_count};

/// The most pieces sent to a peer that acknowledges before asking what it lacks.
const ROUND_PIECES: usize = 64;
const LONGEST_WAIT: Duration = Duration::from_secs(3);
const MAX_FRUITLESS_QUERIES: u32 = 30;
const LEAST_CHUNK_BYTES: usize = 32;

/// A record's id and its count of pieces: all that a legacy node tells records apart by.
pub(super) type Cut = (MessageId, u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Queued,
    Sending,
    Waiting { ask_at: Instant },
    Asking,
}

pub(super) struct Transfer {
    pub key: MailKey,
    pub id: MessageId,
    pub tag: Tag,
    pub stage: Stage,
    pub expires: Option<Instant>,
    /// Datagrams that the system has not yet said that it took.
    pub unreported: u32,
    /// Pieces sent in this round.
    pub in_flight: usize,
    /// Also tells this transfer from others of the same message.
    pub nonce: u32,
    /// Kept until the first piece goes, so that time spent queueing comes off the TTL.
    record: Option<Record>,
    bytes: Bytes,
    chunk_bytes: usize,
    count: u16,
    to_send: VecDeque<u16>,
    round: u8,
    last_sent_at: Instant,
    queries_this_round: u32,
    fruitless_queries: u32,
    last_gaps: Option<Gaps>,
}

impl Transfer {
    /// Fails, with the reason, if the format cannot carry the message.
    pub fn new(
        key: MailKey,
        mut record: Record,
        expires: Option<Instant>,
        nonce: u32,
    ) -> Result<Self, String> {
        // The true figure takes this one's place when the first piece goes.
        record.message.envelope.ttl = expires.map(|_| 0);
        let (bytes, tag) = record.encode_marked(nonce).map_err(|error| error.to_string())?;
        let count = piece_count(&bytes, CHUNK_BYTES).ok_or_else(|| {
            alloc::format!(
                "a datagram record holds at most {} bytes",
                CHUNK_BYTES * usize::from(u16::MAX)
            )
        })?;
        Ok(Self {
            key,
            id: record.message.id,
            tag,
            stage: Stage::Queued,
            expires,
            unreported: 0,
            in_flight: 0,
            nonce,
            record: Some(record),
            bytes,
            chunk_bytes: CHUNK_BYTES,
            count,
            to_send: (0..count).collect(),
            round: 0,
            last_sent_at: Instant::ZERO,
            queries_this_round: 0,
            fruitless_queries: 0,
            last_gaps: None,
        })
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// `None` for a record of one piece, which cannot be mixed with another.
    pub fn cut(&self) -> Option<Cut> {
        (self.count > 1).then_some((self.id, self.count))
    }

    /// A legacy node that missed a piece of an earlier copy would fill the gap from this one,
    /// whose header may be of another length, and deliver damaged mail. It begins afresh only if
    /// the count differs. Call this before the first piece goes.
    pub fn cut_unlike(&mut self, earlier: &VecDeque<Cut>) {
        if self.cut().is_none_or(|cut| !earlier.contains(&cut)) {
            return;
        }
        let fresh = (LEAST_CHUNK_BYTES..CHUNK_BYTES).rev().find_map(|chunk_bytes| {
            let count = piece_count(&self.bytes, chunk_bytes)?;
            (!earlier.contains(&(self.id, count))).then_some((chunk_bytes, count))
        });
        if let Some((chunk_bytes, count)) = fresh {
            (self.chunk_bytes, self.count, self.to_send) =
                (chunk_bytes, count, (0..count).collect());
        }
    }

    /// Whether every piece has gone at least once.
    pub fn is_out(&self) -> bool {
        matches!(self.stage, Stage::Waiting { .. } | Stage::Asking)
    }

    pub fn is_hopeless(&self) -> bool {
        self.fruitless_queries > MAX_FRUITLESS_QUERIES
    }

    /// How long an answer arriving now took, unless it could be to any of several packets.
    pub fn round_trip(&self, now: Instant) -> Option<Duration> {
        (self.is_out() && self.queries_this_round <= 1).then(|| now.since(self.last_sent_at))
    }

    /// `patience` is how long to wait for an answer, and `in_rounds` whether one can be expected.
    pub fn next_piece(
        &mut self,
        now: Instant,
        patience: Duration,
        in_rounds: bool,
    ) -> Option<Bytes> {
        self.refresh_ttl(now);
        let index = self.to_send.pop_front()?;
        let piece = Piece::of(self.id, &self.bytes, self.chunk_bytes, index)?.encode();
        self.in_flight += 1;
        self.unreported += 1;
        self.last_sent_at = now;
        self.stage = if self.to_send.is_empty() {
            Stage::Waiting { ask_at: now + patience }
        } else if in_rounds && self.in_flight >= ROUND_PIECES {
            Stage::Asking
        } else {
            Stage::Sending
        };
        Some(piece)
    }

    pub fn query(&mut self, now: Instant, patience: Duration, rng: &mut Rng) -> Signal {
        let wait = patience.saturating_mul(2_u32.saturating_pow(self.queries_this_round));
        let wait = rng.stretch(wait.min(LONGEST_WAIT.max(patience)));
        self.stage = Stage::Waiting { ask_at: now + wait };
        self.last_sent_at = now;
        self.queries_this_round += 1;
        self.fruitless_queries += 1;
        Signal::Query { id: self.id, tag: self.tag, round: self.round, count: self.count }
    }

    /// Starts the next round. A repeated or late report starts none.
    pub fn resend(&mut self, round: u8, gaps: Gaps) {
        let missing: VecDeque<u16> = gaps.iter().filter(|index| *index < self.count).collect();
        if round != self.round || !self.is_out() || missing.is_empty() {
            return;
        }
        let rank = |gaps: &Gaps| (gaps.iter().next(), core::cmp::Reverse(gaps.iter().count()));
        if self.last_gaps.as_ref().is_none_or(|best| rank(&gaps) > rank(best)) {
            self.fruitless_queries = 0;
            self.last_gaps = Some(gaps);
        }
        self.round = round.wrapping_add(1);
        (self.stage, self.to_send) = (Stage::Sending, missing);
        (self.in_flight, self.queries_this_round) = (0, 0);
    }

    fn refresh_ttl(&mut self, now: Instant) {
        let Some(mut record) = self.record.take() else { return };
        let ttl = self.expires.map(|at| at.seconds_left(now).unwrap_or(1));
        if core::mem::replace(&mut record.message.envelope.ttl, ttl) != ttl
            && let Ok(fresh) = record.encode_marked(self.nonce)
        {
            (self.bytes, self.tag) = fresh;
        }
    }
}
