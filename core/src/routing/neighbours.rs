//! The stations that we reach directly, indexed so that no question has to visit them all.

use alloc::collections::{BTreeMap, BTreeSet};
use core::time::Duration;

use super::Health;
use crate::api::Link;
use crate::model::{Callsign, Instant};

/// A station that we can reach directly.
pub(crate) struct Hop {
    pub link: Link,
    pub health: Health,
    /// The operator named it; otherwise we have only heard it.
    pub configured: bool,
    /// Whether it is a node of ours, once that is known.
    pub same_software: Option<bool>,
    /// It is a node of ours, and has said that legacy nodes lie beyond it.
    pub(super) leads_to_legacy: bool,
    pub(super) cost: u8,
    pub(super) gossiped_at: Option<Instant>,
}

impl Hop {
    pub(super) fn new(link: Link, cost: u8, configured: bool) -> Self {
        Self {
            same_software: matches!(link, Link::Udp { no_ack: true, .. }).then_some(false),
            link,
            health: Health::default(),
            configured,
            leads_to_legacy: false,
            cost,
            gossiped_at: None,
        }
    }

    pub(super) fn kind(&self) -> Kind {
        let software = match self.same_software {
            Some(true) if self.leads_to_legacy => Software::OursBeforeLegacy,
            Some(true) => Software::Ours,
            Some(false) => Software::Legacy,
            None => Software::Unknown,
        };
        Kind { by_udp: matches!(self.link, Link::Udp { .. }), software }
    }

    fn failing_since_last_try(&self) -> Option<Instant> {
        self.health.last_failure.as_ref().filter(|_| self.health.has_failed(1)).map(|(at, _)| *at)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Software {
    Ours,
    /// Ours, with legacy nodes somewhere beyond it.
    OursBeforeLegacy,
    Legacy,
    Unknown,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Kind {
    pub by_udp: bool,
    pub software: Software,
}

impl Kind {
    pub fn is_ours(self) -> bool {
        matches!(self.software, Software::Ours | Software::OursBeforeLegacy)
    }

    /// Its silence is no sign that it is down: a legacy node never answers a datagram.
    pub fn may_be_mute(self) -> bool {
        self.by_udp && self.software == Software::Unknown
    }
}

/// When a neighbour last failed, if it is failing. Those that work sort first.
pub(super) type Turn = (Option<Instant>, Callsign);

#[derive(Default)]
pub(super) struct Neighbours {
    hops: BTreeMap<Callsign, Hop>,
    by_kind: BTreeMap<Kind, BTreeSet<Turn>>,
    retries: BTreeSet<(Instant, Callsign)>,
    outages: BTreeSet<(Duration, Callsign)>,
}

impl Neighbours {
    pub fn get(&self, call: &Callsign) -> Option<&Hop> {
        self.hops.get(call)
    }

    pub fn contains(&self, call: &Callsign) -> bool {
        self.hops.contains_key(call)
    }

    pub fn len(&self) -> usize {
        self.hops.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Callsign, &Hop)> {
        self.hops.iter()
    }

    /// Those that have the same base callsign as `call`, under any SSID.
    pub fn with_base_of<'a>(
        &'a self,
        call: &Callsign,
    ) -> impl Iterator<Item = &'a Callsign> + use<'a> {
        let base = call.without_ssid();
        let from_base = self.hops.range(base.clone()..).map(|(known, _)| known);
        from_base.take_while(move |known| known.base() == base.as_str())
    }

    /// Each kind that there is, with its neighbours: those that work, and then those that failed
    /// longest ago.
    pub fn by_kind(&self) -> impl Iterator<Item = (Kind, &BTreeSet<Turn>)> {
        self.by_kind.iter().filter(|(_, all)| !all.is_empty()).map(|(kind, all)| (*kind, all))
    }

    pub fn any(&self, test: impl Fn(Kind) -> bool) -> bool {
        self.by_kind().any(|(kind, _)| test(kind))
    }

    pub fn longest_usual_outage(&self) -> Option<Duration> {
        self.outages.last().map(|(outage, _)| *outage)
    }

    pub fn insert(&mut self, call: Callsign, hop: Hop) {
        let turn = (hop.failing_since_last_try(), call.clone());
        self.by_kind.entry(hop.kind()).or_default().insert(turn);
        self.retries.extend(hop.health.retry_at.map(|at| (at, call.clone())));
        self.outages.extend(hop.health.usual_outage.map(|outage| (outage, call.clone())));
        self.hops.insert(call, hop);
    }

    pub fn remove(&mut self, call: &Callsign) -> Option<Hop> {
        let hop = self.hops.remove(call)?;
        if let Some(of_its_kind) = self.by_kind.get_mut(&hop.kind()) {
            of_its_kind.remove(&(hop.failing_since_last_try(), call.clone()));
        }
        if let Some(at) = hop.health.retry_at {
            self.retries.remove(&(at, call.clone()));
        }
        if let Some(outage) = hop.health.usual_outage {
            self.outages.remove(&(outage, call.clone()));
        }
        Some(hop)
    }

    pub fn update<T>(&mut self, call: &Callsign, change: impl FnOnce(&mut Hop) -> T) -> Option<T> {
        let mut hop = self.remove(call)?;
        let result = change(&mut hop);
        self.insert(call.clone(), hop);
        Some(result)
    }

    pub fn next_retry(&self) -> Option<Instant> {
        self.retries.first().map(|(at, _)| *at)
    }

    /// Ends one back-off whose time is up, and says whose it was.
    pub fn end_back_off(&mut self, now: Instant) -> Option<Callsign> {
        let (_, call) = self.retries.first().filter(|(at, _)| *at <= now)?.clone();
        self.update(&call, |hop| hop.health.retry_at = None);
        Some(call)
    }
}
