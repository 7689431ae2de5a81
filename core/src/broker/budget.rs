//! Memory that all clients share. A charge is given back when it is dropped, so no way of ending a
//! connection or a session can leak one.

use alloc::sync::Arc;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use super::limits::{Limits, MAX_REGISTERED_BYTES};

pub(super) struct Budgets {
    /// Large packets on their way in, and submits on their way to the disk.
    pub inbound: Budget,
    /// Bytes that the shell has yet to write.
    pub outbound: Budget,
    /// Ordinary messages that are retained, queued or in flight.
    pub messages: Budget,
    /// Subscriptions and wills.
    pub registered: Budget,
}

impl Budgets {
    pub fn new(limits: &Limits) -> Self {
        Self {
            inbound: Budget::new(limits.buffer_bytes),
            outbound: Budget::new(limits.buffer_bytes),
            messages: Budget::new(limits.buffer_bytes),
            registered: Budget::new(MAX_REGISTERED_BYTES),
        }
    }
}

pub(super) struct Budget {
    // Atomic only so that a node may move between threads.
    used: Arc<AtomicUsize>,
    limit: usize,
}

impl Budget {
    fn new(limit: usize) -> Self {
        Self { used: Arc::default(), limit }
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn has_room_for(&self, bytes: usize) -> bool {
        self.used().saturating_add(bytes) <= self.limit
    }

    pub fn is_spent(&self) -> bool {
        self.used() >= self.limit
    }

    /// Always succeeds: the caller decides what may go over the limit.
    pub fn charge(&self, bytes: usize) -> Charge {
        let mut charge = Charge { used: Arc::clone(&self.used), bytes: 0 };
        charge.grow(bytes);
        charge
    }
}

pub(super) struct Charge {
    used: Arc<AtomicUsize>,
    bytes: usize,
}

impl Charge {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn grow(&mut self, bytes: usize) {
        self.bytes += bytes;
        self.used.fetch_add(bytes, Relaxed);
    }

    pub fn shrink(&mut self, bytes: usize) {
        let bytes = bytes.min(self.bytes);
        self.bytes -= bytes;
        self.used.fetch_sub(bytes, Relaxed);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.shrink(self.bytes);
    }
}
