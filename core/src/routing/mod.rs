//! Chooses the neighbour that takes each message next.
//!
//! `choice` ranks the ways to a station, and `learning` and `gossip` fill the `table` of learned
//! routes. Mail with no way that works has two remedies: a `search` asks our own nodes for a
//! route, and a `flood` offers the mail itself to legacy nodes, which cannot be asked. `course`
//! decides among these for each lane.

mod changes;
mod choice;
mod course;
mod flood;
mod gossip;
mod health;
mod learning;
mod neighbours;
mod own_names;
mod search;
mod table;

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

pub(crate) use self::changes::Changed;
use self::changes::Changes;
pub(crate) use self::course::Course;
use self::flood::Floods;
pub(crate) use self::health::Health;
pub(crate) use self::learning::Arrival;
pub(crate) use self::neighbours::Hop;
use self::neighbours::Neighbours;
pub(crate) use self::search::Search;
use self::search::Searches;
use self::table::Table;
use crate::api::{Config, Link};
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

/// For each station, its link and what that costs.
type Links = BTreeMap<Callsign, (Link, u8)>;

pub(crate) struct Router {
    own: Callsign,
    /// Callsigns that this station has had.
    former: Vec<Callsign>,
    last_former_salt: i64,
    hops: Neighbours,
    configured: Links,
    heard: Links,
    /// The neighbours that static routes name for each destination; `None` is `*`.
    hints: BTreeMap<Option<Callsign>, Vec<Callsign>>,
    gossip_interval: Option<Duration>,
    /// Stations that have a session open with us.
    connected: BTreeSet<Callsign>,
    table: Table,
    searches: Searches,
    floods: Floods,
    changes: Changes,
    rng: Rng,
}

impl Router {
    pub fn new(config: &Config, rng: Rng) -> Self {
        let mut router = Self {
            own: config.callsign.clone(),
            former: Vec::new(),
            last_former_salt: 0,
            hops: Neighbours::default(),
            configured: Links::new(),
            heard: Links::new(),
            hints: BTreeMap::new(),
            gossip_interval: None,
            connected: BTreeSet::new(),
            table: Table::default(),
            searches: Searches::default(),
            floods: Floods::default(),
            changes: Changes::default(),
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
        let mut configured = Links::new();
        for neighbour in &config.neighbours {
            let link = neighbour.link.clone();
            let cost = if matches!(link, Link::Udp { .. }) { UDP_COST } else { RADIO_COST };
            configured.entry(neighbour.callsign.clone()).or_insert((link, cost));
        }
        self.hints.clear();
        for route in &config.routes {
            self.hints.entry(route.destination.clone()).or_default().push(route.via.clone());
        }
        self.gossip_interval = config.route_gossip_interval;
        let stations = differences(&self.configured, &configured);
        self.configured = configured;
        self.relink(stations);
        self.changes.everything();
    }

    pub fn set_heard(&mut self, mut all: Vec<Heard>) {
        all.sort_by_key(|heard| heard.cost);
        let mut heard = Links::new();
        for Heard { station, link, cost } in all {
            heard.entry(station).or_insert((link, cost));
        }
        let stations = differences(&self.heard, &heard);
        self.heard = heard;
        self.relink(stations);
    }

    /// Keeps what is known of each station whose link is unchanged.
    fn relink(&mut self, stations: BTreeSet<Callsign>) {
        let mut any_is_new = false;
        for station in stations.into_iter().filter(|station| *station != self.own) {
            let old = self.hops.remove(&station);
            self.changes.new_prospect(&station);
            self.changes.every_ssid_of(&station);
            let configured = self.configured.get(&station);
            if let Some((link, cost)) = configured.or(self.heard.get(&station)) {
                let (cost, configured) = (*cost, configured.is_some());
                let kept = old.filter(|hop| hop.link == *link);
                any_is_new |= kept.is_none();
                let hop = kept.unwrap_or_else(|| Hop::new(link.clone(), cost, configured));
                self.hops.insert(station, Hop { cost, configured, ..hop });
            }
        }
        if any_is_new {
            self.searches.bring_forward(&mut self.changes);
            self.reconsider_legacy_beyond();
        }
    }

    /// The neighbour that a link's callsign stands for. A call that came through a node's prompt
    /// has 15 minus the real SSID.
    pub fn identify(&self, call: &Callsign) -> Option<&Callsign> {
        let with_ssid = |ssid| self.hops.with_base_of(call).find(|known| known.ssid() == ssid);
        with_ssid(call.ssid()).or_else(|| with_ssid(15 - call.ssid()))
    }

    pub fn set_connected(&mut self, connected: BTreeSet<Callsign>) {
        for caller in connected.symmetric_difference(&self.connected) {
            if !self.hops.contains(caller) {
                self.changes.every_ssid_of(caller);
                self.changes.behind(caller);
            }
        }
        self.connected = connected;
    }

    /// A neighbour has shown what software it runs. For a legacy node in a session, that is the
    /// only sign of life when we have no mail for it.
    pub fn greeted(&mut self, now: Instant, neighbour: &Callsign, same_software: bool) {
        if self.hops.get(neighbour).is_some_and(|hop| hop.same_software != Some(same_software)) {
            self.hops.update(neighbour, |hop| hop.same_software = Some(same_software));
            self.changes.new_prospect(neighbour);
            self.reconsider_legacy_beyond();
        }
        if !same_software && self.hops.get(neighbour).is_some_and(|hop| !hop.kind().by_udp) {
            self.heard_from(now, neighbour);
        }
    }

    /// Whether a neighbour is known to be a node of ours.
    pub fn is_ours(&self, neighbour: &Callsign) -> bool {
        self.hops.get(neighbour).is_some_and(|hop| hop.same_software == Some(true))
    }

    pub fn take_changed(&mut self) -> Changed {
        let changed = self.changes.take();
        if matches!(changed, Changed::All) {
            self.searches.want_none();
            self.floods.forget_waits();
        }
        changed
    }

    pub fn hop(&self, neighbour: &Callsign) -> Option<&Hop> {
        self.hops.get(neighbour)
    }

    pub fn hops(&self) -> impl Iterator<Item = (&Callsign, &Hop)> {
        self.hops.iter()
    }

    pub fn succeeded(&mut self, now: Instant, neighbour: &Callsign) {
        if self.is_failing(neighbour) {
            self.changes.new_prospect(neighbour);
        }
        self.hops.update(neighbour, |hop| hop.health.succeeded(now));
    }

    pub fn failed(
        &mut self,
        now: Instant,
        neighbour: &Callsign,
        cause: String,
        least_wait: Duration,
    ) {
        self.hops.update(neighbour, |hop| hop.health.failed(now, cause, least_wait, &mut self.rng));
        self.changes.behind(neighbour);
    }

    /// The attempt that has just failed did reach it.
    pub fn was_running(&mut self, now: Instant, neighbour: &Callsign) {
        self.hops.update(neighbour, |hop| hop.health.last_seen_running = now);
    }

    /// The operator wants it tried now.
    pub fn hurry(&mut self, neighbour: &Callsign) {
        self.hops.update(neighbour, |hop| hop.health.retry_at = None);
    }

    pub fn count_forwarded(&mut self, neighbour: &Callsign, bytes: u32) {
        self.hops.update(neighbour, |hop| hop.health.forwarded_bytes += u64::from(bytes));
    }

    /// A station to which a new way has been learned, and the neighbour that it leads through.
    pub fn poll_learned(&mut self) -> Option<(Callsign, Callsign)> {
        self.table.news.pop_front()
    }

    /// A sign of life cuts its back-off short.
    pub fn heard_from(&mut self, now: Instant, neighbour: &Callsign) {
        if self.is_failing(neighbour) {
            self.hops.update(neighbour, |hop| hop.health.heard(now, &mut self.rng));
            self.changes.new_prospect(neighbour);
        }
    }

    fn is_failing(&self, neighbour: &Callsign) -> bool {
        self.hops.get(neighbour).is_some_and(|hop| hop.health.has_failed(1))
    }

    pub fn tick(&mut self, now: Instant) {
        while self.hops.end_back_off(now).is_some() {}
        self.searches.tick(now);
        self.tick_floods(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.hops.next_retry(), self.searches.poll_timeout(), self.floods.poll_timeout()])
    }
}

fn differences(old: &Links, new: &Links) -> BTreeSet<Callsign> {
    let stations = old.keys().chain(new.keys());
    stations.filter(|station| old.get(station) != new.get(station)).cloned().collect()
}
