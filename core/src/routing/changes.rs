//! Which stations' mail must be steered again, so that news of one neighbour costs only as much
//! as the mail that it concerns.

use alloc::collections::{BTreeMap, BTreeSet};
use core::mem::take;

use crate::model::Callsign;

/// Nobody says when a station's mail has gone, so notes pile up. When there are this many more
/// than twice those that were last needed, they are all made afresh.
const SPARE_NOTES: usize = 1024;

/// Whose lanes must be given to [`Router::steer`](super::Router::steer) again.
pub(crate) enum Changed {
    All,
    Stations(BTreeSet<Callsign>),
}

#[derive(Default)]
pub(super) struct Changes {
    all: bool,
    stations: BTreeSet<Callsign>,
    /// For each neighbour, the stations whose mail it may take.
    behind: BTreeMap<Callsign, BTreeSet<Callsign>>,
    /// Stations whose mail any neighbour might turn out to take.
    unrouted: BTreeSet<Callsign>,
    notes: usize,
    /// How many notes there were when they were last made afresh.
    needed: Option<usize>,
}

impl Changes {
    pub fn note_way(&mut self, station: &Callsign, via: &Callsign) {
        let behind = self.behind.entry(via.clone()).or_default();
        self.notes += usize::from(behind.insert(station.clone()));
    }

    pub fn note_unrouted(&mut self, station: &Callsign) {
        self.notes += usize::from(self.unrouted.insert(station.clone()));
    }

    /// Counts a note that is kept elsewhere, and is dropped at [`Changed::All`].
    pub fn count_note(&mut self) {
        self.notes += 1;
    }

    pub fn everything(&mut self) {
        self.all = true;
    }

    pub fn station(&mut self, station: &Callsign) {
        self.stations.insert(station.clone());
    }

    /// One SSID may stand in for another, so news of one is news of all.
    pub fn every_ssid_of(&mut self, station: &Callsign) {
        self.stations.extend(station.every_ssid());
    }

    /// A route to a base callsign may serve all its SSIDs.
    pub fn route_to(&mut self, station: &Callsign) {
        if station.ssid() == 0 { self.every_ssid_of(station) } else { self.station(station) }
    }

    pub fn behind(&mut self, neighbour: &Callsign) {
        let behind = self.behind.remove(neighbour).unwrap_or_default();
        self.notes -= behind.len();
        self.stations.extend(behind);
    }

    /// A neighbour may now take mail that it would not have been offered.
    pub fn new_prospect(&mut self, neighbour: &Callsign) {
        self.behind(neighbour);
        self.notes -= self.unrouted.len();
        self.stations.extend(take(&mut self.unrouted));
    }

    pub fn take(&mut self) -> Changed {
        let needed = *self.needed.get_or_insert(self.notes);
        if self.all || self.notes > 2 * needed + SPARE_NOTES {
            *self = Self::default();
            return Changed::All;
        }
        Changed::Stations(take(&mut self.stations))
    }
}

#[cfg(test)]
mod tests {
    use alloc::format;
    use alloc::vec::Vec;
    use core::time::Duration;

    use super::*;
    use crate::api::{Config, Link, Neighbour, Route};
    use crate::model::{Heading, Instant, Rng};
    use crate::routing::Router;

    fn call(number: usize) -> Callsign {
        format!("N{number}A-7").parse().unwrap()
    }

    /// A hub with mail for each of its 1,000 neighbours, and for one station behind the first.
    fn hub() -> Router {
        let mut config = Config::new("N0HUB".parse().unwrap());
        let neighbour = |number| Neighbour::new(call(number), Link::Radio { port: 1 });
        config.neighbours = (0..1000).map(neighbour).collect();
        config.routes.push(Route::new(Some(call(1000)), call(0)));
        let mut router = Router::new(&config, Rng::new(1));
        router.take_changed();
        (0..=1000).for_each(|n| _ = router.steer(Instant::ZERO, &Heading::new(call(n), None)));
        router
    }

    #[test]
    fn a_failure_changes_only_the_stations_behind_that_neighbour() {
        let mut router = hub();
        router.failed(Instant::ZERO, &call(0), "no answer".into(), Duration::ZERO);
        let Changed::Stations(stations) = router.take_changed() else { panic!("all changed") };
        assert_eq!(Vec::from_iter(stations), [call(0), call(1000)]);

        let retry_at = router.poll_timeout().unwrap();
        router.tick(retry_at);
        assert_eq!(router.poll_timeout(), None);
    }

    #[test]
    fn notes_about_mail_that_has_gone_do_not_pile_up() {
        let mut changes = Changes::default();
        for number in 0..10_000 {
            changes.note_way(&call(number), &call(0));
            changes.take();
            assert!(changes.notes <= SPARE_NOTES + 2);
        }
    }
}
