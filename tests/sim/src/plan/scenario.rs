//! A plan from a TOML file. docs/simulator.md describes the format.

use std::collections::BTreeMap;
use std::time::Duration;

use dapps_core::{Callsign, Config};
use fastrand::Rng;
use serde::Deserialize;

use super::{Bearer, Door, Fault, LinkPlan, Plan, Routes, StationPlan, Trouble, routes};
use crate::letter::{Filling, Letter};
use crate::{Dialect, FrameCount, Make, StationId, minutes};

const MAX_STATIONS: usize = 5000;
const MAX_MESSAGES: usize = 1_000_000;
const MAX_TRAFFIC_BYTES: usize = 1 << 30;
const MAX_MINUTES: u32 = 30 * 24 * 60;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Scenario {
    #[serde(default)]
    seed: u64,
    minutes: u32,
    baud: Option<u32>,
    #[serde(default)]
    learn_routes: bool,
    #[serde(default)]
    radio_loss: f64,
    #[serde(default)]
    udp_loss: f64,
    #[serde(default)]
    station: Vec<Station>,
    #[serde(default)]
    link: Vec<Link>,
    #[serde(default)]
    traffic: Vec<Traffic>,
    #[serde(default)]
    outage: Vec<Outage>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Station {
    callsign: String,
    #[serde(default)]
    software: Software,
    #[serde(default)]
    packet_node: Make,
    airtime_limit_percent: Option<u8>,
    /// Stations that reach the network by radio through this one, and share its channel.
    #[serde(default)]
    users: usize,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Software {
    #[default]
    Dapps,
    Classic,
    Exchange,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Link {
    /// Each is joined to the next.
    chain: Vec<String>,
    #[serde(default)]
    udp: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Traffic {
    /// Any station, if it is not given.
    from: Option<String>,
    to: Option<String>,
    messages: usize,
    bytes: usize,
    #[serde(default)]
    text: bool,
    ttl: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Outage {
    station: String,
    /// Only the link to this station is down.
    link_to: Option<String>,
    at_minute: u32,
    minutes: u32,
}

struct Reader {
    plan: Plan,
    names: BTreeMap<Callsign, StationId>,
    rng: Rng,
}

fn require(holds: bool, rule: impl Into<String>) -> Result<(), String> {
    if holds { Ok(()) } else { Err(rule.into()) }
}

impl Plan {
    /// An error says what is wrong with the text.
    pub fn from_scenario(text: &str) -> Result<Self, String> {
        let scenario: Scenario = toml::from_str(text).map_err(|error| error.to_string())?;
        scenario.check_sizes()?;
        let plan = Self {
            seed: scenario.seed,
            baud: scenario.baud.unwrap_or(1200),
            stations: Vec::new(),
            links: Vec::new(),
            overhearing: Vec::new(),
            routes: if scenario.learn_routes { Routes::Learned } else { Routes::Static },
            letters: Vec::new(),
            faults: Vec::new(),
        };
        let mut reader =
            Reader { plan, names: BTreeMap::new(), rng: Rng::with_seed(scenario.seed) };
        let span = minutes(scenario.minutes.into());
        scenario.station.iter().try_for_each(|station| reader.add_station(station).map(drop))?;
        scenario.station.iter().try_for_each(|station| reader.add_users(station))?;
        scenario.link.iter().try_for_each(|link| reader.add_link(link))?;
        scenario.traffic.iter().try_for_each(|traffic| reader.add_traffic(traffic, span))?;
        scenario.outage.iter().try_for_each(|outage| reader.add_outage(outage))?;

        let mut plan = reader.plan;
        let losses = [
            (scenario.radio_loss, Trouble::RadioLoss as fn(_) -> _),
            (scenario.udp_loss, Trouble::UdpLoss),
        ];
        for (share, trouble) in losses.into_iter().filter(|(share, _)| *share > 0.0) {
            plan.faults.push(Fault {
                at: Duration::ZERO,
                lasts: span,
                station: StationId(0),
                trouble: trouble(share),
            });
        }
        match routes::stranded(&plan) {
            Some(id) => {
                let [first, stranded] =
                    [StationId(0), id].map(|id| &plan.station(id).config.callsign);
                Err(format!("no chain of links joins {stranded} to {first}"))
            }
            None => Ok(plan),
        }
    }
}

impl Scenario {
    fn check_sizes(&self) -> Result<(), String> {
        let total = |sizes: &mut dyn Iterator<Item = usize>| sizes.fold(0, usize::saturating_add);
        let stations = total(&mut self.station.iter().map(|it| it.users.saturating_add(1)));
        require(
            (2..=MAX_STATIONS).contains(&stations),
            format!("there must be 2 to {MAX_STATIONS} stations, users included"),
        )?;
        let messages = total(&mut self.traffic.iter().map(|it| it.messages));
        let bytes = total(&mut self.traffic.iter().map(|it| it.messages.saturating_mul(it.bytes)));
        require(
            messages <= MAX_MESSAGES && bytes <= MAX_TRAFFIC_BYTES,
            format!("the traffic must be at most {MAX_MESSAGES} messages and 1 GiB"),
        )?;
        let mut times =
            self.outage.iter().flat_map(|it| [it.at_minute, it.minutes]).chain([self.minutes]);
        require(
            times.all(|time| time <= MAX_MINUTES),
            format!("minutes and at_minute must be at most {MAX_MINUTES}"),
        )?;
        require(self.baud.is_none_or(|baud| baud >= 300), "baud must be at least 300")?;
        let is_share = |share| (0.0..=1.0).contains(&share);
        require(
            is_share(self.radio_loss) && is_share(self.udp_loss),
            "radio_loss and udp_loss must be from 0 to 1",
        )
    }
}

impl Reader {
    fn find(&self, callsign: &str) -> Result<StationId, String> {
        let known = callsign.parse().ok().and_then(|callsign: Callsign| self.names.get(&callsign));
        known.copied().ok_or_else(|| format!("there is no station {callsign:?}"))
    }

    fn add_station(&mut self, station: &Station) -> Result<StationId, String> {
        let callsign = station.callsign.parse::<Callsign>().map_err(|error| error.to_string())?;
        require(callsign.base().len() <= 6, format!("{callsign} is too long for AX.25"))?;
        let id = StationId(self.plan.stations.len());
        require(
            self.names.insert(callsign.clone(), id).is_none(),
            format!("there are two stations called {callsign}"),
        )?;
        let mut config = Config::new(callsign);
        config.airtime_limit_percent =
            station.airtime_limit_percent.unwrap_or(config.airtime_limit_percent);
        require(
            (1..=100).contains(&config.airtime_limit_percent),
            "airtime_limit_percent must be from 1 to 100",
        )?;
        self.plan.stations.push(StationPlan {
            config,
            later_callsign: None,
            dialect: match station.software {
                Software::Dapps => None,
                Software::Classic => Some(Dialect::Classic),
                Software::Exchange => Some(Dialect::Exchange),
            },
            make: station.packet_node,
            frame_count: FrameCount::True,
            split_reads: false,
            doors: [Door::Rest; 2],
        });
        Ok(id)
    }

    fn add_users(&mut self, hub: &Station) -> Result<(), String> {
        let (hub_id, first) = (self.find(&hub.callsign)?, self.plan.stations.len());
        for number in first..first + hub.users {
            let [a, b, c] = [number / 676, number / 26 % 26, number % 26]
                .map(|digit| (b'A' + digit as u8) as char);
            let user =
                self.add_station(&Station { callsign: format!("N9{a}{b}{c}"), ..hub.clone() })?;
            self.plan.links.push(LinkPlan { ends: [hub_id, user], bearer: Bearer::Radio });
            self.plan.overhearing.extend((first..number).map(|other| (StationId(other), user)));
        }
        Ok(())
    }

    fn add_link(&mut self, link: &Link) -> Result<(), String> {
        for pair in link.chain.windows(2) {
            let ends @ [a, b] = [self.find(&pair[0])?, self.find(&pair[1])?];
            let name = format!("the link from {} to {}", pair[0], pair[1]);
            let is_new =
                self.plan.links.iter().all(|known| known.ends != ends && known.ends != [b, a]);
            require(a != b && is_new, format!("{name} is a repeat, or joins a station to itself"))?;
            let bearer = match (link.udp, ends.map(|end| self.plan.station(end).dialect)) {
                (true, [None, None]) => Bearer::Udp,
                (true, _) => Bearer::UdpNoAck,
                (false, [Some(a), Some(b)]) if a != b => {
                    return Err(format!(
                        "{name} joins a classic node to an exchange node, and they cannot pass mail"
                    ));
                }
                (false, _) => Bearer::Radio,
            };
            self.plan.links.push(LinkPlan { ends, bearer });
        }
        Ok(())
    }

    fn add_traffic(&mut self, traffic: &Traffic, span: Duration) -> Result<(), String> {
        require(traffic.bytes <= 16_000_000, "bytes must be at most 16000000")?;
        require(
            traffic.ttl.is_none_or(|ttl| (1..=i32::MAX as u32).contains(&ttl)),
            "ttl must be from 1 to 2147483647",
        )?;
        let [from, to] = [&traffic.from, &traffic.to]
            .map(|name| name.as_deref().map(|name| self.find(name)).transpose());
        let (from, to) = (from?, to?);
        require(from.is_none() || from != to, "traffic must go from one station to another")?;
        let filling = if traffic.text { Filling::Words } else { Filling::Noise };
        for _ in 0..traffic.messages {
            let sender = from.unwrap_or_else(|| self.any_but(to));
            let recipient = to.unwrap_or_else(|| self.any_but(Some(sender)));
            let piece_len = self.plan.station(sender).config.fragment_threshold_bytes as usize;
            let letter = Letter::new(
                self.plan.letters.len(),
                sender,
                recipient,
                (traffic.bytes, piece_len),
                filling,
            );
            let at = Duration::from_millis(self.rng.u64(..=span.as_millis() as u64));
            self.plan.letters.push(Letter { at, ttl: traffic.ttl, ..letter });
        }
        Ok(())
    }

    fn any_but(&mut self, other: Option<StationId>) -> StationId {
        let id = StationId(self.rng.usize(..self.plan.stations.len()));
        if Some(id) == other { self.any_but(other) } else { id }
    }

    fn add_outage(&mut self, outage: &Outage) -> Result<(), String> {
        let trouble = match &outage.link_to {
            Some(name) => Trouble::Cut { from: self.find(name)?, both_ways: true },
            None => Trouble::PowerCut,
        };
        let [at, lasts] = [outage.at_minute, outage.minutes].map(|count| minutes(count.into()));
        self.plan.faults.push(Fault { at, lasts, station: self.find(&outage.station)?, trouble });
        Ok(())
    }
}
