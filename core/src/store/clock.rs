//! The node's own timeline, on which deadlines are stored.
//!
//! While the node runs, the timeline follows the monotonic clock, so a suspend ages mail and a
//! wall-clock jump does not. Only the time spent stopped is read from the wall clock, and only
//! when that clock is believable at both ends: when in doubt, mail lives longer.

use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Journal, Key, Kind, RestoreError, Row, TimeLayout};
use crate::model::{Instant, Now, UnixTime};

/// The start of 2026. A clock that reads earlier has not been set.
const EARLIEST_BELIEVABLE: UnixTime = UnixTime::from_millis(1_767_225_600_000);
/// The start of 2200. A clock that reads later is broken, and would run the timeline to its end.
const LATEST_BELIEVABLE: UnixTime = UnixTime::from_millis(7_258_118_400_000);
const JUMP: Duration = Duration::from_secs(30);

/// One moment on both the timeline and the wall clock.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Anchor {
    instant: Instant,
    #[serde(with = "TimeLayout")]
    wall: UnixTime,
}

impl Anchor {
    fn wall_at(self, instant: Instant) -> UnixTime {
        let later = instant.as_millis().saturating_sub(self.instant.as_millis());
        let earlier = self.instant.as_millis().saturating_sub(instant.as_millis());
        UnixTime::from_millis(self.wall.as_millis().saturating_add(later).saturating_sub(earlier))
    }
}

#[derive(Default)]
pub(crate) struct Clock {
    started: Instant,
    started_monotonic: Duration,
    /// The latest reading.
    seen: Anchor,
    /// Our best idea of the true time. It is ahead of `seen` after a boot on an old date.
    believed: Anchor,
    saved_at: Instant,
}

impl Clock {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        let anchor: Anchor = row.value()?;
        if anchor.instant.as_millis() > u64::MAX / 2 {
            return Err(row.damaged());
        }
        self.believed = anchor;
        Ok(())
    }

    pub fn start(&mut self, now: Now) {
        let last = self.believed;
        let stopped_for = match last.wall >= EARLIEST_BELIEVABLE && now.wall <= LATEST_BELIEVABLE {
            true => now.wall.as_millis().saturating_sub(last.wall.as_millis()),
            false => 0,
        };
        self.started = last.instant + Duration::from_millis(stopped_for);
        self.started_monotonic = now.monotonic;
        self.saved_at = self.started;
        self.seen = Anchor { instant: self.started, wall: now.wall };
        self.believed = Anchor { instant: self.started, wall: now.wall.max(last.wall) };
    }

    pub fn instant(&self, now: Now) -> Instant {
        (self.started + now.monotonic.saturating_sub(self.started_monotonic)).max(self.seen.instant)
    }

    /// Takes a reading. A jump is stored at once, or the next start would count it as time spent
    /// stopped.
    pub fn advance(&mut self, now: Now, journal: &mut Journal) -> Instant {
        let instant = self.instant(now);
        let drift = self.seen.wall_at(instant).as_millis().abs_diff(now.wall.as_millis());
        self.seen = Anchor { instant, wall: now.wall };
        if Duration::from_millis(drift) > JUMP {
            self.believed = self.seen;
            self.save(journal);
        }
        instant
    }

    pub fn save(&mut self, journal: &mut Journal) {
        let instant = self.seen.instant;
        let believed = self.believed.wall_at(instant);
        let ahead = believed.as_millis().saturating_sub(self.seen.wall.as_millis());
        let wall = if Duration::from_millis(ahead) > JUMP { believed } else { self.seen.wall };
        self.believed = Anchor { instant, wall };
        self.saved_at = instant;
        journal.put(Key::only(Kind::Clock), &self.believed);
    }

    pub fn saved_at(&self) -> Instant {
        self.saved_at
    }

    /// What the wall clock, as it is now set, reads at `instant`.
    pub fn wall(&self, instant: Instant) -> UnixTime {
        self.seen.wall_at(instant)
    }

    pub fn monotonic(&self, instant: Instant) -> Duration {
        self.started_monotonic.saturating_add(instant.since(self.started))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wall_clock_at_the_end_of_its_range_is_one_jump_and_not_endless_ones() {
        let (mut clock, mut journal) = (Clock::default(), Journal::default());
        clock.start(Now::default());
        let now =
            Now { monotonic: Duration::from_secs(120), wall: UnixTime::from_millis(u64::MAX) };
        let instant = clock.advance(now, &mut journal);
        assert_eq!(journal.take_batch().len(), 1);

        clock.advance(now, &mut journal);
        assert!(!journal.is_due(instant));
        assert_eq!(clock.wall(instant), now.wall);
    }
}
