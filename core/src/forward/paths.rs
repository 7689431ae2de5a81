//! The ways to each neighbour, and which of them have failed lately.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::time::Duration;

use crate::api::{Config, Neighbour, RadioPort};
use crate::bearer::{BearerId, Bearers};
use crate::model::{Callsign, Instant};

/// A path that has failed gives way to dearer ones for this long.
const PASSED_OVER_FOR: Duration = Duration::from_secs(15 * 60);
/// Hearing a station does not show that it hears us. If a path has been tried on that ground and
/// failed again, the others get this long before hearing counts for it again.
const PASSED_OVER_ONCE_HEARD: Duration = Duration::from_secs(60);

/// The bearer and the port by which mail leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Outlet {
    pub bearer: BearerId,
    /// `None` for a bearer that uses no radio.
    pub port: Option<RadioPort>,
    pub digipeaters: usize,
}

#[derive(Clone)]
pub(super) struct Path {
    pub settings: Neighbour,
    pub outlet: Outlet,
    cost: u32,
    /// When it last failed, and for how long that counts against it.
    failure: Option<(Instant, Duration)>,
    /// Since it last carried mail, it has been given another try because the station was heard.
    was_retried: bool,
}

impl Path {
    fn is(&self, outlet: Outlet, settings: &Neighbour) -> bool {
        self.outlet == outlet && self.settings == *settings
    }

    /// When it failed, if it is still being passed over for that.
    pub fn failed_at(&self, now: Instant) -> Option<Instant> {
        self.failure.filter(|(at, span)| now < *at + *span).map(|(at, _)| at)
    }
}

#[derive(Default)]
struct Choice {
    /// The cheapest is first.
    paths: Vec<Path>,
    in_use: usize,
}

#[derive(Default)]
pub(super) struct Paths(BTreeMap<Callsign, Choice>);

impl Paths {
    /// Keeps what is known of each path that has not changed.
    pub fn set(&mut self, config: &Config, all: &[Neighbour], bearers: &Bearers) {
        let old = core::mem::take(&mut self.0);
        for settings in all.iter().filter(|it| it.callsign != config.callsign) {
            for (bearer, cost) in
                bearers.iter().filter_map(|(id, it)| Some((id, it.cost(config, settings)?)))
            {
                let (port, digipeaters) =
                    (config.port_of(&settings.link), settings.digipeaters.len());
                let outlet = Outlet { bearer, port, digipeaters };
                let mut known = old.get(&settings.callsign).into_iter().flat_map(|it| &it.paths);
                let known = known.find(|it| it.is(outlet, settings));
                let path = Path {
                    settings: settings.clone(),
                    outlet,
                    cost,
                    failure: known.and_then(|it| it.failure),
                    was_retried: known.is_some_and(|it| it.was_retried),
                };
                let paths = &mut self.0.entry(settings.callsign.clone()).or_default().paths;
                paths.reserve_exact(1);
                paths.insert(paths.partition_point(|cheaper| cheaper.cost <= cost), path);
            }
        }
        for (peer, Choice { paths, in_use }) in &mut self.0 {
            let before = old.get(peer).and_then(|it| it.paths.get(it.in_use));
            *in_use = paths
                .iter()
                .position(|it| before.is_some_and(|old| old.is(it.outlet, &it.settings)))
                .unwrap_or(0);
        }
    }

    pub fn to(&self, peer: &Callsign) -> &[Path] {
        self.0.get(peer).map_or(&[], |choice| &choice.paths)
    }

    pub fn ports(&self) -> impl Iterator<Item = RadioPort> {
        self.0.values().flat_map(|choice| &choice.paths).filter_map(|path| path.outlet.port)
    }

    /// The cheapest that is `usable` and has not failed lately. If all have, they take turns.
    pub fn best(
        &self,
        now: Instant,
        peer: &Callsign,
        usable: impl Fn(&Path) -> bool,
    ) -> Option<(usize, &Path)> {
        match self.to(peer) {
            [only] => Some((0, only)),
            paths => {
                paths.iter().enumerate().min_by_key(|(_, it)| (!usable(it), it.failed_at(now)))
            }
        }
    }

    pub fn set_in_use(&mut self, peer: &Callsign, index: usize) {
        self.0.get_mut(peer).into_iter().for_each(|choice| choice.in_use = index);
    }

    /// Says whether that is the path in use. If not, its failure is no news about the neighbour.
    pub fn failed(
        &mut self,
        now: Instant,
        peer: &Callsign,
        way: (BearerId, Option<RadioPort>),
    ) -> bool {
        let Some(choice) = self.0.get_mut(peer) else { return true };
        let in_use = choice.in_use;
        let Some((index, path)) = choice.through(way) else { return true };
        path.failure = Some((now, PASSED_OVER_FOR));
        index == in_use
    }

    pub fn succeeded(&mut self, peer: &Callsign, Outlet { bearer, port, .. }: Outlet) {
        if let Some((_, path)) = self.0.get_mut(peer).and_then(|it| it.through((bearer, port))) {
            (path.failure, path.was_retried) = (None, false);
        }
    }

    pub fn heard(&mut self, peer: &Callsign, port: Option<RadioPort>) {
        let paths = self.0.get_mut(peer).into_iter().flat_map(|choice| &mut choice.paths);
        for path in paths.filter(|path| path.outlet.port == port) {
            if let Some((at, _)) = path.failure {
                let was_retried = core::mem::replace(&mut path.was_retried, true);
                path.failure = was_retried.then_some((at, PASSED_OVER_ONCE_HEARD));
            }
        }
    }

    /// The operator wants it tried afresh.
    pub fn forgive(&mut self, peer: &Callsign) {
        self.0
            .get_mut(peer)
            .into_iter()
            .flat_map(|it| &mut it.paths)
            .for_each(|it| it.failure = None);
    }
}

impl Choice {
    /// Two paths can share a port, one direct and one by a digipeater; then it is the one in use.
    fn through(&mut self, way: (BearerId, Option<RadioPort>)) -> Option<(usize, &mut Path)> {
        let paths = self.paths.iter_mut().enumerate();
        let matching = paths.filter(|(_, path)| (path.outlet.bearer, path.outlet.port) == way);
        matching.min_by_key(|(index, _)| *index != self.in_use)
    }
}
