//! Finds other stations: by beacons and solicits, which are heard, and by probes and polls, which
//! are calls. It decides what to send and whom to call; the node does both, through the gate.

mod announcements;
mod beacons;
mod budget;
mod calls;
mod heard;
mod records;
mod rounds;
mod schedule;
mod views;
mod visits;

use alloc::collections::{BTreeMap, VecDeque};
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;
use core::net::{IpAddr, SocketAddr, SocketAddrV4};
use core::time::Duration;

use self::announcements::Pending;
use self::beacons::Beaconer;
use self::budget::Ledger;
pub(crate) use self::calls::Caller;
use self::heard::{Sighting, Sightings};
use self::rounds::Rounds;
use self::rounds::{Stage, Visit};
use crate::api::{
    Channel, Config, DiscoveryConfig, DiscoveryCounters, Level, Link, Medium, Notice, RadioName,
    RadioPort, Refusal, RequestId, Round,
};
use crate::gate::AuditEntry;
use crate::model::{Callsign, Instant, Rng, UnixTime, earliest};
use crate::store::{Journal, Kind, RestoreError, Row};
use crate::wire::beacon::{Beacon, Frame};
use bytes::Bytes;

#[derive(Debug)]
pub(crate) enum Output {
    /// A beacon or a solicit, for the radio.
    Frame(RadioPort, Bytes),
    /// One has gone.
    Sent(AuditEntry),
    Join(SocketAddrV4),
    Leave(SocketAddrV4),
    /// [`Discovery::reachable`] has changed.
    ReachChanged,
    HeardFrom(Callsign, Option<RadioPort>),
    Reply(RequestId, Result<(), Refusal>),
    Notice(Notice),
    /// For the recent events: a kind and a summary.
    Event(&'static str, String),
}

pub(crate) struct Discovery {
    cx: Common,
    channels: BTreeMap<Medium, Beaconer>,
    heard: Sightings,
    /// With their radio ports.
    radio_neighbours: Vec<(Callsign, RadioPort)>,
    probes: Rounds,
    polls: Rounds,
}

/// What the parts share.
struct Common {
    now: Instant,
    own: Callsign,
    config: DiscoveryConfig,
    gate_open: bool,
    ready_radios: Vec<RadioName>,
    mail_moved_at: Option<Instant>,
    ledger: Ledger,
    counters: DiscoveryCounters,
    rng: Rng,
    pending: Pending,
    outputs: VecDeque<Output>,
}

impl Discovery {
    /// Does nothing until it is configured.
    pub fn new(own: Callsign, rng: Rng) -> Self {
        let (now, config, mail_moved_at, ledger, counters, outputs) = Default::default();
        let (gate_open, ready_radios) = (false, Vec::new());
        Self {
            cx: Common {
                now,
                own,
                config,
                gate_open,
                ready_radios,
                mail_moved_at,
                ledger,
                counters,
                rng,
                pending: Pending::default(),
                outputs,
            },
            channels: BTreeMap::new(),
            heard: Sightings::default(),
            radio_neighbours: Vec::new(),
            probes: Rounds::new(Round::Probe),
            polls: Rounds::new(Round::Poll),
        }
    }

    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        match row.kind()? {
            Kind::Probe => self.probes.records.restore(row),
            Kind::Poll => self.polls.records.restore(row),
            _ => self.heard.restore(row),
        }
    }

    /// Call before anything else, whenever time has moved.
    pub fn set_time(&mut self, now: Instant) {
        self.cx.now = now;
    }

    pub fn configure(&mut self, config: &Config, journal: &mut Journal) {
        let cx = &mut self.cx;
        cx.config = config.discovery.clone();
        let mut old = core::mem::take(&mut self.channels);
        for channel in config.discovery.channels.iter().take(Channel::MOST) {
            let port = channel.medium.radio_port().map(|port| config.resolve(port));
            if port.is_some() && self.channels.values().any(|other| other.port == port) {
                continue;
            }
            self.channels.entry(channel.medium).or_insert_with(|| {
                match old.remove(&channel.medium) {
                    Some(mut beaconer) => {
                        beaconer.port = port;
                        beaconer.configure(channel.clone(), cx);
                        beaconer
                    }
                    None => Beaconer::new(channel.clone(), port, cx),
                }
            });
        }
        for mut removed in old.into_values() {
            removed.configure(Channel { enabled: false, ..removed.channel.clone() }, cx);
        }
        let is_open = |medium| self.channels.get(&medium).is_some_and(|it| it.channel.enabled);
        self.heard.remove(journal, |(_, medium), _| !is_open(*medium));
        cx.outputs.push_back(Output::ReachChanged);

        let by_radio = (config.neighbours.iter())
            .filter_map(|it| Some((it.callsign.clone(), config.port_of(&it.link)?)));
        self.radio_neighbours = by_radio.collect();
        self.probes.configure(cx);
        self.polls.configure(cx);
        self.trim_sweeps();
    }

    pub fn wants_ui_frames(&self) -> bool {
        let mut enabled = self.channels.values().filter(|it| it.channel.enabled);
        enabled.any(|it| it.port.is_some())
    }

    /// `radios` are those that can be used now.
    pub fn set_ready(&mut self, gate_open: bool, radios: impl Iterator<Item = RadioName> + Clone) {
        let cx = &mut self.cx;
        if cx.gate_open == gate_open && radios.clone().eq(cx.ready_radios.iter().copied()) {
            return;
        }
        (cx.gate_open, cx.ready_radios) = (gate_open, radios.collect());
        self.channels.values_mut().for_each(|beaconer| beaconer.review(cx));
        if let Err(why) = cx.check_radio() {
            self.probes.interrupt(&why, cx);
            self.polls.interrupt(&why, cx);
        }
    }

    pub fn joined(&mut self, group: SocketAddrV4, udp_port: Result<u16, String>) {
        if let Some(beaconer) = self.channels.get_mut(&Medium::Multicast(group)) {
            beaconer.joined(udp_port, &mut self.cx);
        }
    }

    pub fn mail_moved(&mut self) {
        self.cx.mail_moved_at = Some(self.cx.now);
    }

    /// Takes any UI frame that came on `port`.
    pub fn received_on_port(&mut self, port: RadioPort, bytes: &[u8], journal: &mut Journal) {
        if let Some(beaconer) = self.channels.values().find(|it| it.port == Some(port)) {
            self.received(beaconer.channel.medium, None, bytes, journal);
        }
    }

    /// Takes any frame that came on `medium`; one from a group comes with its source.
    pub fn received(
        &mut self,
        medium: Medium,
        source: Option<IpAddr>,
        bytes: &[u8],
        journal: &mut Journal,
    ) {
        let cx = &mut self.cx;
        let beaconer = self.channels.get_mut(&medium).filter(|it| it.channel.enabled);
        let frame = Frame::parse(bytes).filter(|frame| *frame.sender() != cx.own);
        let Some((beaconer, frame)) = beaconer.zip(frame) else { return };
        cx.outputs.push_back(Output::HeardFrom(frame.sender().clone(), beaconer.port));
        let Beacon { callsign, hops, ttl, udp_port } = match frame {
            Frame::Solicit(asker) => return beaconer.solicited(asker, cx),
            Frame::Beacon(beacon) => beacon,
        };
        let address = source.zip(udp_port).map(SocketAddr::from);
        let sighting = Sighting { at: cx.now, stored_at: cx.now, ttl, hops, address };
        if source.is_some() == address.is_some()
            && self.heard.note((callsign.clone(), medium), sighting, journal)
        {
            let place = if source.is_some() { "group" } else { "port" };
            cx.note(Level::Info, format_args!("heard {callsign} on {place} {medium}"));
            cx.outputs.push_back(Output::ReachChanged);
        }
    }

    /// Each heard station once, with the cheapest way to it and that way's cost.
    pub fn reachable(&self) -> Vec<(Callsign, Link, u8)> {
        let ways = self.heard.iter().filter_map(|((station, medium), seen)| {
            let link = match (self.channels.get(medium)?.port, seen.address) {
                (Some(port), _) => Link::Port(port),
                (_, to) => {
                    Link::Udp { host: to?.ip().to_string(), port: to?.port(), no_ack: false }
                }
            };
            Some(((station, self.channels.get(medium)?.channel.cost_in_force(), seen.hops), link))
        });
        let mut ways: Vec<_> = ways.collect();
        ways.sort_by_key(|(rank, _)| *rank);
        ways.dedup_by_key(|((station, ..), _)| *station);
        ways.into_iter().map(|((station, cost, _), link)| (station.clone(), link, cost)).collect()
    }

    pub fn solicit(&mut self, id: u64) -> Result<(), Refusal> {
        let (&medium, beaconer) =
            self.channels.iter().find(|(medium, _)| medium.id() == id).ok_or(Refusal::NotFound)?;
        if !beaconer.channel.enabled {
            return Err(Refusal::Invalid("the channel is disabled".into()));
        }
        self.problem_of(beaconer).map_or(Ok(()), |why| Err(Refusal::Unavailable(why)))?;
        self.channels.entry(medium).and_modify(|beaconer| beaconer.solicit_now(&mut self.cx));
        Ok(())
    }

    pub fn forget_heard(
        &mut self,
        station: &Callsign,
        journal: &mut Journal,
    ) -> Result<(), Refusal> {
        if self.heard.remove(journal, |(heard, _), _| heard == station) == 0 {
            return Err(Refusal::NotFound);
        }
        self.cx.outputs.push_back(Output::ReachChanged);
        self.trim_sweeps();
        Ok(())
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let rounds = [&self.probes, &self.polls].map(Rounds::poll_timeout);
        let rounds = earliest(rounds).filter(|_| self.cx.can_call());
        let channels = self.channels.values().map(Beaconer::poll_timeout);
        earliest(channels.chain([rounds, self.heard.poll_timeout()]))
    }

    pub fn tick(&mut self, wall: UnixTime, journal: &mut Journal) {
        let cx = &mut self.cx;
        if self.heard.poll_timeout().is_some_and(|at| at <= cx.now) {
            let aged = self.heard.sweep(cx.now, journal) as u64;
            cx.counters.peers_aged_out += aged;
            let event = || Output::Event("peer.aged", format!("heard stations forgotten: {aged}"));
            cx.outputs.extend((aged > 0).then(event));
            cx.outputs.push_back(Output::ReachChanged);
        }
        self.channels.values_mut().for_each(|beaconer| beaconer.tick(cx));
        if cx.can_call() {
            self.tick_rounds(wall, journal);
        }
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.cx.outputs.pop_front()
    }
}

impl Common {
    fn can_call(&self) -> bool {
        self.gate_open && !self.ready_radios.is_empty()
    }

    fn check_radio(&self) -> Result<(), Refusal> {
        let why =
            if self.gate_open { "the packet node is not ready" } else { "transmission is stopped" };
        if self.can_call() { Ok(()) } else { Err(Refusal::Unavailable(why.into())) }
    }

    /// Charges the station's budget, if that and the channel's both have room.
    fn pay(&mut self, cost: Duration, channel_has_room: bool) -> bool {
        let paid =
            channel_has_room && self.ledger.has_room(self.now, self.config.airtime_budget, cost);
        if paid {
            self.ledger.charge(self.now, cost);
        } else {
            self.counters.budget_refusals += 1;
            let text = "the discovery airtime budget is spent";
            self.note(Level::Debug, format_args!("{text}"));
            self.outputs.push_back(Output::Event("budget.refused", text.into()));
        }
        paid
    }

    fn count(&mut self, round: Round, answered: bool) {
        let all = &mut self.counters;
        let (attempts, successes, failures) = match round {
            Round::Probe => {
                (&mut all.probe_attempts, &mut all.probe_success, &mut all.probe_failure)
            }
            Round::Poll => (&mut all.poll_attempts, &mut all.poll_success, &mut all.poll_failure),
        };
        *attempts += 1;
        *(if answered { successes } else { failures }) += 1;
    }

    fn note(&mut self, level: Level, text: fmt::Arguments) {
        self.outputs.push_back(Output::Notice(Notice::Text(level, text.to_string())));
    }
}

/// `interval`, give or take a tenth. Stations whose beacons once collided drift apart.
fn jittered(interval: Duration, rng: &mut Rng) -> Duration {
    (interval - interval / 10).saturating_add(rng.up_to(interval / 5))
}
