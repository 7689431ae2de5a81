//! Cuts one client's bytes into packets.

use alloc::vec::Vec;
use core::mem;

use bytes::Bytes;

use super::budget::Charge;
use super::limits::ALLOWANCE;

#[derive(Default)]
pub(super) struct Reader {
    buffer: Vec<u8>,
    /// How much of `buffer` has been taken.
    start: usize,
    /// Memory set aside for the large packet that is arriving.
    claim: Option<Charge>,
    /// Bytes that must arrive before the stall timer runs out.
    owed: usize,
    /// What is yet to come of a packet that is passed over.
    to_skip: usize,
}

impl Reader {
    pub fn push(&mut self, bytes: &[u8]) {
        let (skipped, bytes) = bytes.split_at(self.to_skip.min(bytes.len()));
        self.to_skip -= skipped.len();
        if self.claim.is_some() {
            self.buffer.reserve_exact(bytes.len());
        }
        self.buffer.extend_from_slice(bytes);
        self.owed = self.owed.saturating_sub(bytes.len());
    }

    pub fn unread(&self) -> &[u8] {
        self.buffer.get(self.start..).unwrap_or_default()
    }

    /// The next `length` bytes, if they are here. They get memory of their own, so that keeping a
    /// short payload does not keep all that was read with it.
    pub fn take(&mut self, length: usize) -> Option<Bytes> {
        let frame = self.unread().get(..length)?;
        let frame = if self.claim.is_some() && self.start == 0 {
            let rest = self.buffer.split_off(length);
            mem::replace(&mut self.buffer, rest).into_boxed_slice().into()
        } else {
            let copy = Bytes::copy_from_slice(frame);
            self.start += length;
            copy
        };
        self.claim = None;
        self.owed = 0;
        Some(frame)
    }

    /// Passes over the next `length` bytes, keeping none of them.
    pub fn skip(&mut self, length: usize) {
        let here = self.unread().len().min(length);
        self.start += here;
        self.to_skip = length - here;
    }

    /// Frees what has been taken. An idle connection is left with no buffer at all.
    pub fn compact(&mut self) {
        if self.start > 0 || self.buffer.is_empty() {
            self.buffer = self.unread().into();
            self.start = 0;
        }
    }

    pub fn has_claim(&self) -> bool {
        self.claim.is_some()
    }

    pub fn set_claim(&mut self, claim: Charge) {
        self.compact();
        self.buffer.reserve_exact(claim.bytes().saturating_sub(self.buffer.len()));
        self.claim = Some(claim);
    }

    pub fn expect_progress(&mut self) {
        self.owed = if self.has_claim() { ALLOWANCE } else { 0 };
    }

    pub fn is_stalled(&self) -> bool {
        self.owed > 0
    }
}
