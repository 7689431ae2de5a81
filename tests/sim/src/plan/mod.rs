//! Everything that a run will do, as plain data. A seed or a scenario file makes one.

mod fault;
mod random;
mod recognise;
mod routes;
mod scenario;
mod twins;

use std::fmt;
use std::time::Duration;

use dapps_core::{Callsign, Config};

pub use self::fault::{Fault, Trouble};
pub use self::twins::salt_offset;
use crate::letter::Letter;
use crate::{Dialect, FrameCount, Make, Network, StationId};

/// The apps that run at every station.
pub const APPS: [&str; 2] = ["chat", "files"];

pub struct Plan {
    pub(crate) seed: u64,
    pub(crate) baud: u32,
    pub(crate) stations: Vec<StationPlan>,
    pub(crate) links: Vec<LinkPlan>,
    /// Stations that hear each other without being neighbours.
    pub(crate) overhearing: Vec<(StationId, StationId)>,
    pub(crate) routes: Routes,
    pub(crate) letters: Vec<Letter>,
    pub(crate) faults: Vec<Fault>,
}

/// A station with no static routes knows only its neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Routes {
    Static,
    StaticAtLegacyNodes,
    Learned,
}

pub(crate) struct StationPlan {
    /// Without its packet node, neighbours and routes.
    pub config: Config,
    /// What [`Trouble::NewCallsign`] makes it.
    pub later_callsign: Option<Callsign>,
    /// `None` runs our node.
    pub dialect: Option<Dialect>,
    pub make: Make,
    pub frame_count: FrameCount,
    pub split_reads: bool,
    /// One for each of [`APPS`].
    pub doors: [Door; 2],
}

impl StationPlan {
    pub fn callsigns(&self) -> impl Iterator<Item = &Callsign> {
        self.later_callsign.iter().chain([&self.config.callsign])
    }
}

/// How an app talks to its node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Door {
    Rest,
    /// It reads `dapps/in`, and acks by id.
    Mqtt5,
    /// It reads `dapps/take`, and can set no properties.
    Mqtt3,
}

pub(crate) struct LinkPlan {
    pub ends: [StationId; 2],
    pub bearer: Bearer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Bearer {
    Radio,
    /// Calls arrive with their SSID changed.
    RadioThroughANode,
    Udp,
    /// The operator has said that the far end never acknowledges.
    UdpNoAck,
}

impl Plan {
    /// When the last fault ends.
    pub(crate) fn healed_at(&self) -> Duration {
        self.faults.iter().map(|fault| fault.at + fault.lasts).max().unwrap_or_default()
    }

    pub(crate) fn station(&self, id: StationId) -> &StationPlan {
        &self.stations[id.0]
    }

    pub(crate) fn is_legacy(&self, id: StationId) -> bool {
        self.station(id).dialect.is_some()
    }

    /// A callsign that came through a node has another SSID.
    pub(crate) fn station_called(&self, callsign: &str) -> Option<StationId> {
        let find = |matches: &dyn Fn(&Callsign) -> bool| {
            self.stations.iter().position(|station| station.callsigns().any(matches))
        };
        let same_base = || find(&|call| Some(call.base()) == callsign.split('-').next());
        find(&|call| call.as_str() == callsign).or_else(same_base).map(StationId)
    }

    /// The ends of each UDP link to a legacy node, which we were not told never acknowledges.
    pub(crate) fn silent_links(&self) -> impl Iterator<Item = [StationId; 2]> {
        let udp = self.links.iter().filter(|link| link.bearer == Bearer::Udp);
        udp.map(|link| link.ends).filter(|ends| ends.iter().any(|&end| self.is_legacy(end)))
    }

    pub(crate) fn has_silent_neighbour(&self, station: StationId) -> bool {
        self.silent_links().any(|ends| ends.contains(&station))
    }

    pub(crate) fn build(&self) -> Network {
        let mut net = Network::with_seed(self.seed);
        net.air.channel.baud = self.baud;
        net.air.channel.collisions = true;
        for plan in &self.stations {
            let callsign = plan.config.callsign.as_str();
            let id = match plan.dialect {
                Some(dialect) => net.legacy_station(callsign, dialect),
                None => net.station(callsign),
            };
            if plan.dialect.is_none() {
                net.set_make(id, plan.make);
            }
            let station = &mut net[id];
            station.config = plan.config.clone();
            station.config.baud = self.baud;
            station.frame_count = plan.frame_count;
            station.drops_quiet_clients = plan.make == Make::LinBpq;
            station.split_reads = plan.split_reads;
        }
        self.overhearing.iter().for_each(|&(a, b)| net.put_in_range(a, b));
        for &LinkPlan { ends: [a, b], bearer } in &self.links {
            match bearer {
                Bearer::Radio => net.join_by_radio(a, b),
                Bearer::RadioThroughANode => {
                    net.join_by_radio(a, b);
                    net.call_through_a_node(a, b);
                }
                Bearer::Udp => net.join_by_udp(a, b),
                Bearer::UdpNoAck => net.join_by_udp_without_acks(a, b),
            }
        }
        for (at, destination, via) in routes::shortest(self) {
            net.route(at, destination, via);
        }
        net
    }
}

/// The stations and links, one to a line.
impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for StationPlan { config, dialect, make, frame_count, doors, .. } in &self.stations {
            match dialect {
                Some(dialect) => writeln!(f, "station {}: legacy, {dialect:?}", config.callsign)?,
                None => writeln!(
                    f,
                    "station {}: ours, {make:?} with frame count {frame_count:?}, apps by {doors:?}, \
                     airtime {}%, largest message {}, {} beacon channels",
                    config.callsign,
                    config.airtime_limit_percent,
                    config.max_message_bytes,
                    config.discovery.channels.len()
                )?,
            }
        }
        for LinkPlan { ends, bearer } in &self.links {
            let [a, b] = ends.map(|end| &self.station(end).config.callsign);
            writeln!(f, "link {a} {b}: {bearer:?}")?;
        }
        let routes = self.routes;
        writeln!(
            f,
            "{} baud; routes {routes:?}; the faults end at {} s",
            self.baud,
            self.healed_at().as_secs()
        )
    }
}
