//! Seeded randomness, for jitter and session tags. Never for secrets.

use core::time::Duration;

#[derive(Debug)]
pub(crate) struct Rng(fastrand::Rng);

impl Rng {
    pub fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    /// An independent generator, so that one machine's draws do not shift another's.
    pub fn fork(&mut self) -> Self {
        Self(self.0.fork())
    }

    pub fn next_u64(&mut self) -> u64 {
        self.0.u64(..)
    }

    /// A span from zero to `most`.
    pub fn up_to(&mut self, most: Duration) -> Duration {
        Duration::from_millis(self.0.u64(..=u64::try_from(most.as_millis()).unwrap_or(u64::MAX)))
    }

    /// `delay` and up to half as much again. Stations that collided time out together; this
    /// keeps their retries apart.
    pub fn stretch(&mut self, delay: Duration) -> Duration {
        delay.saturating_add(self.up_to(delay / 2))
    }
}
