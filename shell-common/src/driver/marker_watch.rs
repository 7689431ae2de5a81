//! Looks for a stop that `dapps tx stop` left on disk, before the core is asked what to send.
//!
//! The command cannot reach a node that is frozen or out of file descriptors. A node that comes
//! back from that has not looked lately, and so looks before it transmits.

use std::time::Duration;

use blocking::Task;

use crate::clock::Clock;
use crate::storage::StopMarker;
use crate::tasks::Tasks;

/// How long a look counts for.
const FRESH: Duration = Duration::from_millis(100);

/// A hung disk is waited for once, for this many times `FRESH`. They are counted singly, so that
/// a freeze uses up one and not all.
const WAITS: u32 = 20;

pub(super) struct MarkerWatch {
    marker: StopMarker,
    looked: Option<Clock>,
    /// A look that outlasted its waits.
    overdue: Option<Task<bool>>,
}

impl MarkerWatch {
    pub fn new(marker: StopMarker) -> Self {
        Self { marker, looked: None, overdue: None }
    }

    /// What was seen before a resume says nothing about the time after it.
    pub fn forget(&mut self) {
        (self.looked, self.overdue) = (None, None);
    }

    pub async fn finds_stop(&mut self, tasks: &Tasks) -> bool {
        self.overdue.take_if(|look| look.is_finished());
        // The process may be frozen during the first look, whose answer is then old.
        for _ in 0..2 {
            if self.overdue.is_some() || self.looked.is_some_and(|at| at.elapsed() < FRESH) {
                return false;
            }
            self.looked = Some(Clock::start());
            if self.look(tasks).await {
                return true;
            }
        }
        self.looked = Some(Clock::start());
        false
    }

    async fn look(&mut self, tasks: &Tasks) -> bool {
        let marker = self.marker.clone();
        let mut look = blocking::unblock(move || marker.is_seen());
        for _ in 0..WAITS {
            if let Some(is_seen) = tasks.timeout(FRESH, &mut look).await {
                return is_seen;
            }
        }
        self.overdue = Some(look);
        false
    }
}
