//! Stations whose beacons are still fresh.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use crate::api::Medium;
use crate::model::{Callsign, Instant};
use crate::store::{Journal, Key, Kind, RestoreError, Row, Stored};

const MAX_ENTRIES: usize = 256;

pub(super) type Name = (Callsign, Medium);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Sighting {
    pub at: Instant,
    pub ttl: u32,
    pub hops: u32,
    /// Set if it was heard by multicast.
    pub address: Option<SocketAddr>,
    /// The `at` of the copy on disk.
    pub stored_at: Instant,
}

impl Sighting {
    fn lifetime(&self) -> Duration {
        Duration::from_secs(self.ttl.into())
    }

    fn stale_at(&self) -> Instant {
        self.at + self.lifetime()
    }
}

#[derive(Default)]
pub(super) struct Sightings {
    entries: BTreeMap<Name, Sighting>,
    /// No entry goes stale before this.
    sweep_at: Option<Instant>,
}

impl Sightings {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        let (station, Stored(medium)) = row.name()?;
        self.entries.insert((station, medium), row.value()?);
        self.plan_sweep();
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, &Sighting)> {
        self.entries.iter()
    }

    /// Says whether that changes whom we can reach, or how.
    pub fn note(&mut self, name: Name, mut new: Sighting, journal: &mut Journal) -> bool {
        let old = self.entries.get(&name);
        let is_news = old.is_none_or(|old| (old.address, old.hops) != (new.address, new.hops));
        // Radio beacons are rare, so a restart should not lose them; but a write for each would
        // wear the disk. Multicast ones come again within a minute or so.
        match old.filter(|old| new.at < old.stored_at + old.lifetime() / 2) {
            Some(old) => new.stored_at = old.stored_at,
            None if new.address.is_none() => journal.put_unhurried(new.at, key(&name), &new),
            None => {}
        }
        self.entries.insert(name, new);
        self.plan_sweep();
        if self.entries.len() > MAX_ENTRIES {
            let oldest = self.entries.iter().min_by_key(|(_, it)| it.at).map(|(it, _)| it.clone());
            self.remove(journal, |name, _| Some(name) == oldest.as_ref());
        }
        is_news
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.sweep_at
    }

    /// Gives how many have gone stale.
    pub fn sweep(&mut self, now: Instant, journal: &mut Journal) -> usize {
        self.remove(journal, |_, sighting| sighting.stale_at() <= now)
    }

    /// Gives how many there were.
    pub fn remove(
        &mut self,
        journal: &mut Journal,
        unwanted: impl Fn(&Name, &Sighting) -> bool,
    ) -> usize {
        let gone: Vec<_> = self.entries.extract_if(.., |name, it| unwanted(name, it)).collect();
        let stored = gone.iter().filter(|(_, sighting)| sighting.address.is_none());
        stored.for_each(|(name, _)| journal.retract(key(name)));
        self.plan_sweep();
        gone.len()
    }

    fn plan_sweep(&mut self) {
        self.sweep_at = self.entries.values().map(Sighting::stale_at).min();
    }
}

fn key((station, medium): &Name) -> Key {
    Key::named(Kind::Heard, &(station, Stored(*medium)))
}
