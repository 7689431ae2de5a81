//! The system's clocks.

use std::time::{Duration, SystemTime};

use dapps_core::{Now, UnixTime};

/// Measures time from its start, suspend included. Setting the date does not move it.
#[derive(Clone, Copy)]
pub(crate) struct Clock(Duration);

impl Clock {
    pub fn start() -> Self {
        Self(uptime())
    }

    pub fn elapsed(self) -> Duration {
        uptime().saturating_sub(self.0)
    }

    pub fn now(self) -> Now {
        Now { monotonic: self.elapsed(), wall: wall_time() }
    }
}

/// `Instant` stands still while the machine is suspended.
#[cfg(target_os = "linux")]
fn uptime() -> Duration {
    nix::time::ClockId::CLOCK_BOOTTIME.now().map_or_else(|_| time_awake(), Duration::from)
}

#[cfg(not(target_os = "linux"))]
use time_awake as uptime;

fn time_awake() -> Duration {
    static FIRST: std::sync::OnceLock<std::time::Instant> = std::sync::OnceLock::new();
    FIRST.get_or_init(std::time::Instant::now).elapsed()
}

pub(crate) fn wall_time() -> UnixTime {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    UnixTime::from_millis(u64::try_from(elapsed.as_millis()).unwrap_or(u64::MAX))
}
