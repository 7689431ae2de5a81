//! Chooses the neighbour that takes each message next.

mod health;

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

pub(crate) use self::health::Health;
use crate::api::{Config, Link, Route};
use crate::model::{Callsign, Heading, Instant, Rng};
use crate::wire::session::{PeerLine, RouteLine};

pub(crate) struct Hop {
    pub link: Link,
    pub health: Health,
}

pub(crate) struct Router {
    own: Callsign,
    neighbours: BTreeMap<Callsign, Hop>,
    routes: Vec<Route>,
    /// Stations that have a session open with us.
    connected: BTreeSet<Callsign>,
    /// Some heading may now have another next hop.
    changed: bool,
    rng: Rng,
}

impl Router {
    pub fn new(config: &Config, rng: Rng) -> Self {
        let others =
            config.neighbours.iter().filter(|neighbour| neighbour.callsign != config.callsign);
        Self {
            own: config.callsign.clone(),
            neighbours: others
                .map(|n| {
                    (n.callsign.clone(), Hop { link: n.link.clone(), health: Health::default() })
                })
                .collect(),
            routes: config.routes.clone(),
            connected: BTreeSet::new(),
            changed: false,
            rng,
        }
    }

    pub fn configure(&mut self, config: &Config) {
        let mut new = Self::new(config, self.rng.fork());
        for (callsign, hop) in &mut new.neighbours {
            if let Some(old) = self.neighbours.remove(callsign).filter(|old| old.link == hop.link) {
                *hop = old;
            }
        }
        *self = Self { changed: true, ..new };
    }

    pub fn next_hop(&self, heading: &Heading) -> Option<Callsign> {
        let station = &heading.station;
        let came_from = heading.from.as_ref().map(|from| self.identify(from).unwrap_or(from));
        let direct = (self.neighbours.contains_key(station) || self.connected.contains(station))
            .then_some(station);
        // Another SSID of our own call is another machine of ours, and no nearer than we are.
        let stand_ins = self
            .neighbours
            .keys()
            .filter(|call| call.base() == station.base() && call.base() != self.own.base());
        let routes = |covers: fn(Option<&Callsign>, &Callsign) -> bool| {
            let matching =
                self.routes.iter().filter(move |route| covers(route.destination.as_ref(), station));
            matching.map(|route| &route.via).filter(|via| self.neighbours.contains_key(via))
        };
        direct
            .into_iter()
            .chain(stand_ins)
            .chain(routes(|named, station| named == Some(station)))
            .chain(routes(|named, station| {
                named.is_some_and(|named| named.as_str() == station.base())
            }))
            .chain(routes(|named, _| named.is_none()))
            .find(|hop| {
                (came_from != Some(hop) || *hop == station) && !heading.refused_by.contains(hop)
            })
            .cloned()
    }

    /// The neighbour that a link's callsign stands for. A call that came through a node's prompt
    /// has 15 minus the real SSID.
    pub fn identify(&self, call: &Callsign) -> Option<&Callsign> {
        let inverted = || {
            self.neighbours
                .keys()
                .find(|known| known.base() == call.base() && known.ssid() + call.ssid() == 15)
        };
        self.neighbours.get_key_value(call).map(|(known, _)| known).or_else(inverted)
    }

    pub fn set_connected(&mut self, connected: BTreeSet<Callsign>) {
        self.changed |= connected != self.connected;
        self.connected = connected;
    }

    pub fn take_changed(&mut self) -> bool {
        core::mem::take(&mut self.changed)
    }

    pub fn hop(&self, neighbour: &Callsign) -> Option<&Hop> {
        self.neighbours.get(neighbour)
    }

    pub fn hops(&self) -> impl Iterator<Item = (&Callsign, &Hop)> {
        self.neighbours.iter()
    }

    pub fn succeeded(&mut self, now: Instant, neighbour: &Callsign) {
        if let Some(hop) = self.neighbours.get_mut(neighbour) {
            hop.health.succeeded(now);
        }
    }

    pub fn failed(
        &mut self,
        now: Instant,
        neighbour: &Callsign,
        cause: String,
        least_wait: Duration,
    ) {
        if let Some(hop) = self.neighbours.get_mut(neighbour) {
            hop.health.failed(now, cause, least_wait, &mut self.rng);
        }
    }

    pub fn tick(&mut self, now: Instant) {
        self.neighbours.values_mut().for_each(|hop| hop.health.tick(now));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.neighbours.values().filter_map(|hop| hop.health.retry_at).min()
    }

    /// Our answer to `peers`.
    pub fn peers(&self) -> Vec<PeerLine> {
        let by_radio =
            self.neighbours.iter().filter(|(_, hop)| matches!(hop.link, Link::Radio { .. }));
        by_radio
            .map(|(station, _)| PeerLine { station: station.clone(), discovered: false })
            .collect()
    }

    /// Our answer to `routes`.
    pub fn routes_for(&self, asker: &Callsign) -> Vec<RouteLine> {
        let others = self.neighbours.keys().filter(|station| *station != asker);
        others
            .map(|station| RouteLine {
                station: station.clone(),
                hops: 1,
                age_seconds: None,
                via: Vec::new(),
            })
            .collect()
    }
}
