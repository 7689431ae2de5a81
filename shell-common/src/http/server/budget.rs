//! The memory that large request and reply bodies share.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use async_lock::{Mutex, Semaphore, SemaphoreGuard};
use axum::http::{StatusCode, header};
use event_listener::Event;

use super::reply::Problem;
use crate::tasks::Tasks;

/// What a connection may hold whatever the others do, so that small mail always moves.
pub(crate) const ALLOWANCE: usize = 64 * 1024;

/// Room for two messages of the default greatest size, in base64. A larger body goes alone.
const TOTAL: usize = 48 * 1024 * 1024;

/// Longer than a client that has stalled can keep what it holds.
const LONGEST_WAIT: Duration = Duration::from_secs(45);

/// The size of an inbox's page is not known until it has been read, so few are read at once.
const MOST_READS: usize = 2;

pub(crate) struct Budget {
    pool: Arc<Pool>,
    /// Waiters stand in line, so that smaller bodies do not keep a large one out.
    line: Mutex<()>,
    reads: Semaphore,
}

#[derive(Default)]
struct Pool {
    used: AtomicUsize,
    freed: Event,
}

/// Memory that is given back when this is dropped.
pub(crate) struct Lease {
    pool: Arc<Pool>,
    bytes: usize,
}

impl Budget {
    pub fn new() -> Self {
        Self { pool: Arc::default(), line: Mutex::new(()), reads: Semaphore::new(MOST_READS) }
    }

    /// A lease of the allowance alone.
    pub(crate) fn allowance(&self) -> Lease {
        Lease { pool: self.pool.clone(), bytes: 0 }
    }

    /// Waits for room. The caller must hold no other lease, or two could wait for each other.
    pub(crate) async fn lease(&self, tasks: &Tasks, bytes: usize) -> Result<Lease, Problem> {
        let busy = || {
            let why = "other large messages have taken all the memory for HTTP; try again";
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, why).with(header::RETRY_AFTER, 5)
        };
        tasks.timeout(LONGEST_WAIT, self.wait_for(bytes)).await.ok_or_else(busy)
    }

    async fn wait_for(&self, bytes: usize) -> Lease {
        let (_first_in_line, mut lease) = (self.line.lock().await, self.allowance());
        loop {
            let freed = self.pool.freed.listen();
            if lease.stretch_to(bytes) {
                return lease;
            }
            freed.await;
        }
    }

    pub(crate) async fn turn_to_read(&self) -> SemaphoreGuard<'_> {
        self.reads.acquire().await
    }
}

impl Lease {
    pub fn covers(&self, bytes: usize) -> bool {
        bytes.min(TOTAL) <= self.bytes.max(ALLOWANCE)
    }

    /// Says whether it now covers `bytes`.
    pub fn stretch_to(&mut self, bytes: usize) -> bool {
        if self.covers(bytes) {
            return true;
        }
        let more = bytes.min(TOTAL) - self.bytes;
        let take = |used| Some(used + more).filter(|used| *used <= TOTAL);
        let has_room = self.pool.used.try_update(SeqCst, SeqCst, take).is_ok();
        self.bytes += if has_room { more } else { 0 };
        has_room
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.bytes > 0 {
            self.pool.used.fetch_sub(self.bytes, SeqCst);
            self.pool.freed.notify(usize::MAX);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_lite::future::{block_on, poll_once};

    use super::*;

    #[test]
    fn a_large_body_waits_for_room_and_a_small_one_never_does() {
        let budget = Budget::new();
        let oversized = block_on(budget.wait_for(10 * TOTAL));
        assert!(oversized.covers(10 * TOTAL));
        assert!(budget.allowance().stretch_to(ALLOWANCE));
        assert!(!budget.allowance().stretch_to(ALLOWANCE + 1));

        let mut next = pin!(budget.wait_for(TOTAL / 2));
        assert!(block_on(poll_once(&mut next)).is_none());
        drop(oversized);
        let _half = block_on(poll_once(&mut next)).unwrap();
        assert!(budget.allowance().stretch_to(TOTAL / 2));
        assert!(!budget.allowance().stretch_to(TOTAL / 2 + 1));
    }
}
