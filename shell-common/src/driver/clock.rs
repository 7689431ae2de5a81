//! The clocks that the core is given.

use std::time::{Instant, SystemTime};

use dapps_core::{Now, UnixTime};

/// Its monotonic time counts from the station's start.
#[derive(Clone, Copy)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn now(self) -> Now {
        Now { monotonic: self.0.elapsed(), wall: wall_time() }
    }
}

pub(crate) fn wall_time() -> UnixTime {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    UnixTime::from_millis(u64::try_from(elapsed.as_millis()).unwrap_or(u64::MAX))
}
