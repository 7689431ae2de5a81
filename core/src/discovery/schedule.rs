//! When a sweep of probes or polls may run.

use core::time::Duration;

use super::Common;
use crate::api::{DiscoveryConfig, ProbeStrategy, Round};
use crate::model::{Instant, UnixTime};

const HOUR_SECONDS: i64 = 3600;
const DAY_SECONDS: i64 = 24 * HOUR_SECONDS;
const LEAST_INTERVAL: Duration = Duration::from_secs(60);
/// The wall clock may jump, so it is read again at least this often.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
/// Every station in a region has the same night.
const NIGHT_SPREAD: Duration = Duration::from_secs(600);

/// The time between sweeps; `None` if there are none.
pub(super) fn interval(round: Round, config: &DiscoveryConfig) -> Option<Duration> {
    let (enabled, interval) = match (round, config.probe_strategy) {
        (Round::Poll, _) => (config.polling_enabled, config.poll_interval),
        // By then this night is over, and the sweep waits for the next.
        (Round::Probe, ProbeStrategy::Overnight) => (config.probing_enabled, night_length(config)),
        (Round::Probe, _) => (config.probing_enabled, config.probe_interval),
    };
    enabled.then_some(interval.max(LEAST_INTERVAL))
}

/// When to ask again, if a scheduled call may not be made now.
pub(super) fn put_off_until(round: Round, wall: UnixTime, cx: &mut Common) -> Option<Instant> {
    match (round, cx.config.probe_strategy) {
        (Round::Probe, ProbeStrategy::Overnight) => {
            let wait = until_night(wall, &cx.config)?.min(LONGEST_WAIT);
            Some(cx.now + wait + cx.rng.up_to(NIGHT_SPREAD))
        }
        (Round::Probe, ProbeStrategy::WhenQuiet) => {
            let quiet_at = cx.mail_moved_at? + cx.config.quiet_window;
            (quiet_at > cx.now).then(|| quiet_at + cx.rng.up_to(LEAST_INTERVAL))
        }
        _ => None,
    }
}

/// Equal hours make the whole day night.
fn night_length(config: &DiscoveryConfig) -> Duration {
    let hours = i64::from(config.overnight_end_hour) - i64::from(config.overnight_start_hour);
    Duration::from_secs((((hours - 1).rem_euclid(24) + 1) * HOUR_SECONDS).unsigned_abs())
}

fn until_night(wall: UnixTime, config: &DiscoveryConfig) -> Option<Duration> {
    let utc = i64::try_from(wall.as_millis() / 1000).unwrap_or_default();
    let start = i64::from(config.overnight_start_hour) * HOUR_SECONDS;
    let since_start = (utc + i64::from(config.utc_offset_seconds) - start).rem_euclid(DAY_SECONDS);
    (since_start.unsigned_abs() >= night_length(config).as_secs())
        .then(|| Duration::from_secs((DAY_SECONDS - since_start).unsigned_abs()))
}
