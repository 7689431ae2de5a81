//! Telling neighbours whom we can reach, and hearing the same from them.

use alloc::vec::Vec;

use super::Router;
use super::choice::Basis;
use super::table::{Candidate, LIFETIME, Source};
use crate::api::Link;
use crate::model::{Callsign, Heading, Instant};
use crate::wire::session::{PeerLine, RouteLine};

/// Each line is about a third of a second at 1200 baud. Searches find the stations left out.
const MAX_LINES: usize = 32;
const MAX_HOPS: u8 = 12;

impl Router {
    /// Our answer to `peers`.
    pub fn peers(&self) -> Vec<PeerLine> {
        let by_radio = self.hops.iter().filter(|(_, hop)| !matches!(hop.link, Link::Udp { .. }));
        by_radio
            .map(|(station, hop)| PeerLine {
                station: station.clone(),
                discovered: !hop.configured,
            })
            .collect()
    }

    /// Our answer to `routes`, nearest first: only what works, and does not lead through the asker.
    pub fn routes_for(&self, now: Instant, asker: &Callsign) -> Vec<RouteLine> {
        let far = self.table.stations().filter(|station| !self.hops.contains(station));
        let mut lines: Vec<RouteLine> = self
            .hops
            .iter()
            .map(|(station, _)| station)
            .chain(far)
            .filter_map(|station| self.route_line(now, station))
            .collect();
        lines.retain(|line| {
            line.station != *asker && !line.via.contains(asker) && line.hops < MAX_HOPS
        });
        lines.sort_by_key(|line| line.hops);
        lines.truncate(MAX_LINES);
        lines
    }

    fn route_line(&self, now: Instant, station: &Callsign) -> Option<RouteLine> {
        let heading = Heading::new(station.clone(), None);
        let mut working = self
            .ways(now, &heading)
            .into_iter()
            .filter(|way| self.hops.contains(way.via) && self.is_working(way.via));
        working.find_map(|way| match way.basis {
            Basis::Direct => Some(RouteLine {
                station: station.clone(),
                hops: 1,
                age_seconds: None,
                via: Vec::new(),
            }),
            // The age travels with the route, so that passing it round cannot keep it alive.
            Basis::Learned(route) => Some(RouteLine {
                station: station.clone(),
                hops: route.hops,
                age_seconds: u32::try_from(now.since(route.learned_at).as_secs()).ok(),
                via: [&route.via].into_iter().chain(&route.beyond).cloned().collect(),
            }),
            _ => None,
        })
    }

    pub fn gossip_is_due(&self, now: Instant, neighbour: &Callsign) -> bool {
        let known = self.gossip_interval.zip(self.hops.get(neighbour));
        known.is_some_and(|(interval, hop)| {
            hop.gossiped_at.is_none_or(|at| now.since(at) >= interval)
        })
    }

    /// Takes a neighbour's answer to `routes`, which withdraws whatever it no longer lists.
    pub fn learn_routes(&mut self, now: Instant, via: &Callsign, lines: Vec<RouteLine>) {
        if self.gossip_interval.is_none() || !self.hops.contains(via) {
            return;
        }
        self.hops.update(via, |hop| hop.gossiped_at = Some(now));
        let usable = |line: &RouteLine| {
            let fresh = u64::from(line.age_seconds.unwrap_or(0)) < LIFETIME.as_secs();
            fresh
                && line.hops < MAX_HOPS
                && ![&self.own, via].contains(&&line.station)
                && !line.via.contains(&self.own)
        };
        let lines: Vec<RouteLine> = lines.into_iter().filter(usable).collect();
        let unlisted: Vec<Callsign> = self
            .table
            .stations()
            .filter(|station| lines.iter().all(|line| line.station != **station))
            .cloned()
            .collect();
        for station in unlisted {
            self.forget(&station, |route| route.source == Source::Gossip && route.via == *via);
        }
        for RouteLine { station, hops, age_seconds, via: beyond } in lines {
            let learned_at = Instant::from_millis(
                now.as_millis().saturating_sub(u64::from(age_seconds.unwrap_or(0)) * 1000),
            );
            let mut candidate =
                Candidate::new(learned_at, via.clone(), hops.max(1) + 1, Source::Gossip);
            candidate.beyond = beyond;
            self.learn(now, &station, candidate, false);
        }
    }

    /// Takes a neighbour's answer to `peers`.
    pub fn learn_peers(&mut self, now: Instant, via: &Callsign, peers: &[PeerLine]) {
        if !self.hops.contains(via) {
            return;
        }
        let own = self.own.clone();
        for peer in peers.iter().filter(|peer| ![&own, via].contains(&&peer.station)) {
            self.learn(
                now,
                &peer.station,
                Candidate::new(now, via.clone(), 2, Source::Probe),
                false,
            );
        }
    }
}
