//! The `passive-flood` algorithm: neighbours, hints, learned routes, and floods.

use std::collections::BTreeMap;
use std::time::Duration;

use dapps_core::{Config, Link};

use super::callsign::{base, is_inverse, same_base, same_station};
use super::queue::Held;
use super::{Context, Dialect};

const FLOOD_HOPS: u8 = 6;
const FAILURES_TO_FORGET: u8 = 3;

#[derive(Debug, PartialEq, Eq)]
pub enum Way<'a> {
    Neighbour(&'a str),
    Flood {
        to: Vec<&'a str>,
        hops_left: u8,
    },
    /// It goes only if its destination opens a session.
    Hold,
}

struct Learned {
    via: String,
    at: Duration,
    from_gossip: bool,
    has_carried_mail: bool,
    failures: u8,
}

pub struct Routing {
    dialect: Dialect,
    learned: BTreeMap<String, Learned>,
    /// When each neighbour was last asked for its routes.
    asked_at: BTreeMap<String, Duration>,
}

fn neighbours(config: &Config) -> impl Iterator<Item = &str> {
    config.neighbours.iter().map(|neighbour| neighbour.callsign.as_str())
}

impl Routing {
    pub fn new(dialect: Dialect) -> Self {
        Self { dialect, learned: BTreeMap::new(), asked_at: BTreeMap::new() }
    }

    /// That station if it is a neighbour, or else another SSID that stands in for it.
    fn neighbour<'a>(&self, config: &'a Config, station: &str) -> Option<&'a str> {
        let may_stand_in =
            self.dialect == Dialect::Classic || !same_base(station, config.callsign.as_str());
        neighbours(config)
            .find(|call| same_station(call, station))
            .or_else(|| neighbours(config).find(|call| may_stand_in && same_base(call, station)))
    }

    fn hint<'a>(&self, config: &'a Config, station: &str) -> Option<&'a str> {
        let written = |is_wanted: &dyn Fn(Option<&str>) -> bool| {
            let mut hints = config.routes.iter();
            hints.find(|hint| is_wanted(hint.destination.as_ref().map(|call| call.as_str())))
        };
        let hint = written(&|call| call.is_some_and(|call| self.dialect.takes_for(call, station)))
            .or_else(|| written(&|call| call == Some(base(station))))
            .or_else(|| written(&|call| call.is_none()))?;
        neighbours(config).find(|call| self.dialect.takes_for(call, hint.via.as_str()))
    }

    /// The neighbour that a link source names, perhaps with its SSID inverted.
    fn sender<'a>(&self, config: &'a Config, source: &str) -> Option<&'a str> {
        neighbours(config)
            .find(|call| same_station(call, source))
            .or_else(|| neighbours(config).find(|call| is_inverse(call, source)))
    }

    pub fn choose<'a>(&self, config: &'a Config, held: &Held) -> Way<'a> {
        let is_classic = self.dialect == Dialect::Classic;
        let sender = held.from.as_ref().and_then(|source| self.sender(config, source));
        let flood = |to: Vec<&'a str>, hops_left| match hops_left {
            Some(hops_left) if !to.is_empty() => Way::Flood { to, hops_left },
            _ => Way::Hold,
        };
        if let Some(hops) = held.hops_left {
            let origin = held.mail.origin.as_deref().filter(|_| !is_classic);
            let is_onward = |call: &&str| {
                Some(*call) != sender && origin.is_none_or(|origin| !same_station(call, origin))
            };
            return flood(neighbours(config).filter(is_onward).collect(), hops.checked_sub(1));
        }
        let station = held.mail.station();
        let learned = self.learned.get(&self.dialect.name_for(station));
        let learned = learned.and_then(|route| neighbours(config).find(|call| *call == route.via));
        let ways = [self.neighbour(config, station), self.hint(config, station), learned];
        match ways.into_iter().flatten().find(|&call| is_classic || Some(call) != sender) {
            Some(call) => Way::Neighbour(call),
            None if is_classic || held.from.is_none() => {
                flood(neighbours(config).collect(), Some(FLOOD_HOPS))
            }
            None => Way::Hold,
        }
    }

    /// Mail from `origin` has been handed over by `source`. The newest lesson wins.
    pub fn learn(&mut self, cx: &Context, origin: &str, source: &str) {
        let Some(via) = self.neighbour(cx.config, source) else { return };
        let is_near = [cx.config.callsign.as_str(), source, via]
            .iter()
            .any(|call| self.dialect.takes_for(call, origin));
        if !is_near && !is_inverse(origin, source) {
            self.record(cx.now, origin, via, false);
        }
    }

    /// Takes a line of `advertiser`'s answer to `routes`.
    pub fn import(&mut self, cx: &Context, advertiser: &str, line: &str) {
        let Some(station) = line.strip_prefix("route ").and_then(|rest| rest.split(' ').next())
        else {
            return;
        };
        let known = self.learned.get(&self.dialect.name_for(station));
        if !self.dialect.takes_for(station, advertiser) && known.is_none_or(|it| it.from_gossip) {
            self.record(cx.now, station, advertiser, true);
        }
    }

    fn record(&mut self, at: Duration, station: &str, via: &str, from_gossip: bool) {
        let name = self.dialect.name_for(station);
        let same_way = self.learned.get(&name).filter(|route| route.via == via);
        let (has_carried_mail, failures) =
            same_way.map_or((false, 0), |route| (route.has_carried_mail, route.failures));
        let route = Learned { via: via.into(), at, from_gossip, has_carried_mail, failures };
        self.learned.insert(name, route);
    }

    /// Mail for `station` has gone to `via`, or has failed to.
    pub fn note_attempt(&mut self, station: &str, via: &str, succeeded: bool) {
        let name = self.dialect.name_for(station);
        let Some(route) = self.learned.get_mut(&name).filter(|route| route.via == via) else {
            return;
        };
        route.has_carried_mail |= succeeded;
        route.failures = if succeeded { 0 } else { route.failures + 1 };
        if route.failures == FAILURES_TO_FORGET {
            self.learned.remove(&name);
        }
    }

    /// Says whether to ask `neighbour` for its routes, and takes it that they are asked for.
    pub fn take_turn_to_ask(&mut self, cx: &Context, neighbour: &str) -> bool {
        let is_due = cx.config.route_gossip_interval.is_some_and(|interval| {
            self.asked_at.get(neighbour).is_none_or(|&at| cx.now >= at + interval)
        });
        if is_due {
            self.asked_at.insert(neighbour.into(), cx.now);
        }
        is_due
    }

    /// The answer to `routes`.
    pub fn export(&self, cx: &Context) -> String {
        let mut near: Vec<_> = neighbours(cx.config).map(|it| self.dialect.name_for(it)).collect();
        near.dedup();
        let mut lines: String = near.iter().map(|call| format!("route {call} hops=1\n")).collect();
        for (station, route) in self.learned.iter().filter(|(station, _)| !near.contains(station)) {
            if route.has_carried_mail && route.failures == 0 && !route.from_gossip {
                let age = (cx.now - route.at).as_secs();
                lines += &format!("route {station} hops=2 ageSeconds={age}\n");
            }
        }
        lines + "end"
    }
}

/// The answer to `peers`.
pub fn peers(config: &Config) -> String {
    let by_radio = config.neighbours.iter().filter(|it| !matches!(it.link, Link::Udp { .. }));
    by_radio.map(|it| format!("peer {} source=n\n", it.callsign)).collect::<String>() + "end"
}
