//! Chooses the neighbour that takes each message next.
//!
//! `choice` ranks the ways to a station, `learning` and `gossip` fill the `table` of learned
//! routes, and `search` finds a route when there is none that works.

mod choice;
mod gossip;
mod health;
mod learning;
mod search;
mod table;

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

pub(crate) use self::health::Health;
pub(crate) use self::learning::Arrival;
pub(crate) use self::search::Search;
use self::search::Searches;
use self::table::Table;
use crate::api::{Config, Link, Route};
use crate::model::{Callsign, Instant, Rng, earliest};
use crate::store::{Journal, RestoreError, Row};

/// The costs of the usual link classes: amateurs prefer the radio to the internet.
const RADIO_COST: u8 = 1;
const UDP_COST: u8 = 10;

/// A station that discovery has heard directly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Heard {
    pub station: Callsign,
    pub link: Link,
    pub cost: u8,
}

/// A station that we can reach directly.
pub(crate) struct Hop {
    pub link: Link,
    pub health: Health,
    /// The operator named it; otherwise we have only heard it.
    pub configured: bool,
    /// Whether it is a node of ours, once that is known.
    pub same_software: Option<bool>,
    cost: u8,
    gossiped_at: Option<Instant>,
}

impl Hop {
    fn new(link: Link, cost: u8, configured: bool) -> Self {
        let same_software = matches!(link, Link::Udp { no_ack: true, .. }).then_some(false);
        Self { link, health: Health::default(), configured, same_software, cost, gossiped_at: None }
    }
}

pub(crate) struct Router {
    own: Callsign,
    hops: BTreeMap<Callsign, Hop>,
    configured: Vec<Heard>,
    heard: Vec<Heard>,
    hints: Vec<Route>,
    gossip_interval: Option<Duration>,
    /// Stations that have a session open with us.
    connected: BTreeSet<Callsign>,
    table: Table,
    searches: Searches,
    /// Some heading may now have another next hop.
    changed: bool,
    rng: Rng,
}

impl Router {
    pub fn new(config: &Config, rng: Rng) -> Self {
        let mut router = Self {
            own: config.callsign.clone(),
            hops: BTreeMap::new(),
            configured: Vec::new(),
            heard: Vec::new(),
            hints: Vec::new(),
            gossip_interval: None,
            connected: BTreeSet::new(),
            table: Table::default(),
            searches: Searches::default(),
            changed: false,
            rng,
        };
        router.configure(config);
        router
    }

    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.table.restore(row)
    }

    pub fn save(&mut self, now: Instant, journal: &mut Journal) {
        self.table.save(now, journal);
    }

    pub fn configure(&mut self, config: &Config) {
        let cost =
            |link: &Link| if matches!(link, Link::Udp { .. }) { UDP_COST } else { RADIO_COST };
        let neighbours = config.neighbours.iter();
        self.configured = neighbours
            .map(|it| Heard {
                station: it.callsign.clone(),
                link: it.link.clone(),
                cost: cost(&it.link),
            })
            .collect();
        self.hints.clone_from(&config.routes);
        self.gossip_interval = config.route_gossip_interval;
        self.rebuild_hops();
    }

    pub fn set_heard(&mut self, mut heard: Vec<Heard>) {
        heard.sort_by_key(|heard| heard.cost);
        self.heard = heard;
        self.rebuild_hops();
    }

    /// Keeps what is known of each station whose link is unchanged.
    fn rebuild_hops(&mut self) {
        let mut old = core::mem::take(&mut self.hops);
        let all = self
            .configured
            .iter()
            .map(|it| (it, true))
            .chain(self.heard.iter().map(|it| (it, false)));
        for (Heard { station, link, cost }, configured) in
            all.filter(|(it, _)| it.station != self.own)
        {
            self.hops.entry(station.clone()).or_insert_with(|| {
                let kept = old.remove(station).filter(|hop| hop.link == *link);
                if kept.is_none() {
                    self.searches.forgive();
                }
                Hop {
                    cost: *cost,
                    configured,
                    ..kept.unwrap_or_else(|| Hop::new(link.clone(), *cost, configured))
                }
            });
        }
        self.changed = true;
    }

    /// The neighbour that a link's callsign stands for. A call that came through a node's prompt
    /// has 15 minus the real SSID.
    pub fn identify(&self, call: &Callsign) -> Option<&Callsign> {
        let inverted = || {
            self.hops
                .keys()
                .find(|known| known.base() == call.base() && known.ssid() + call.ssid() == 15)
        };
        self.hops.get_key_value(call).map(|(known, _)| known).or_else(inverted)
    }

    pub fn set_connected(&mut self, connected: BTreeSet<Callsign>) {
        self.changed |= connected
            .symmetric_difference(&self.connected)
            .any(|station| !self.hops.contains_key(station));
        self.connected = connected;
    }

    pub fn set_same_software(&mut self, neighbour: &Callsign, same_software: bool) {
        if let Some(hop) = self.hops.get_mut(neighbour) {
            self.changed |=
                hop.same_software.replace(same_software) != Some(same_software) && !same_software;
        }
    }

    /// If this is true, every lane must be given to [`Router::steer`] again.
    pub fn take_changed(&mut self) -> bool {
        if self.changed {
            self.searches.want_none();
        }
        core::mem::take(&mut self.changed)
    }

    pub fn hop(&self, neighbour: &Callsign) -> Option<&Hop> {
        self.hops.get(neighbour)
    }

    pub fn hops(&self) -> impl Iterator<Item = (&Callsign, &Hop)> {
        self.hops.iter()
    }

    pub fn succeeded(&mut self, now: Instant, neighbour: &Callsign) {
        if let Some(hop) = self.hops.get_mut(neighbour) {
            self.changed |= hop.health.has_failed(1);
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
        if let Some(hop) = self.hops.get_mut(neighbour) {
            hop.health.failed(now, cause, least_wait, &mut self.rng);
            self.changed = true;
        }
    }

    /// The operator wants it tried now.
    pub fn hurry(&mut self, neighbour: &Callsign) {
        if let Some(hop) = self.hops.get_mut(neighbour) {
            hop.health.retry_at = None;
        }
    }

    pub fn count_forwarded(&mut self, neighbour: &Callsign, bytes: u32) {
        if let Some(hop) = self.hops.get_mut(neighbour) {
            hop.health.forwarded_bytes += u64::from(bytes);
        }
    }

    /// A station to which a new way has been learned, and the neighbour that it leads through.
    pub fn poll_learned(&mut self) -> Option<(Callsign, Callsign)> {
        self.table.news.pop_front()
    }

    /// A sign of life cuts its back-off short.
    pub fn heard_from(&mut self, now: Instant, neighbour: &Callsign) {
        if let Some(hop) = self.hops.get_mut(neighbour).filter(|hop| hop.health.has_failed(1)) {
            hop.health.heard(now, &mut self.rng);
            self.changed = true;
        }
    }

    pub fn tick(&mut self, now: Instant) {
        self.hops.values_mut().for_each(|hop| hop.health.tick(now));
        self.searches.tick(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest(
            self.hops.values().map(|hop| hop.health.retry_at).chain([self.searches.poll_timeout()]),
        )
    }
}
