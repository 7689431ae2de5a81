//! The stations, the links between them, and the loop that moves time on.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{
    Batch, Callsign, Command, Config, Event, Link, Neighbour, Node, Now, PacketNode, Route, Target,
};

use crate::air::{Air, Usage};
use crate::station::{Publisher, Station};
use crate::terminal::Terminal;
use crate::timeline::Timeline;
use crate::{hours, seconds};

const COMMIT_TIME: Duration = Duration::from_millis(10);
const LOCAL_DELAY: Duration = Duration::from_millis(1);
const UDP_DELAY: Duration = Duration::from_millis(20);
/// More steps than this without time moving on mean that something is spinning.
const MOST_STEPS_AT_ONCE: u32 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StationId(pub(crate) usize);

enum Happening {
    Event(Event),
    Commit(Batch),
    Wake,
}

pub struct Network {
    time: Duration,
    stations: Vec<Station>,
    pub(crate) air: Air,
    pub(crate) terminals: BTreeMap<StationId, Terminal>,
    /// The share of datagrams that are lost.
    pub udp_loss: f64,
    cut: BTreeSet<(usize, usize)>,
    radio_links: BTreeSet<(usize, usize)>,
    /// Each for one life of one station.
    happenings: Timeline<(StationId, u64, Happening)>,
    pub(crate) rng: fastrand::Rng,
    steps_at_once: u32,
    /// Set `DAPPS_SIM_TRACE` to see what happens.
    trace: bool,
}

impl Network {
    pub fn with_seed(seed: u64) -> Self {
        Self {
            time: Duration::ZERO,
            stations: Vec::new(),
            air: Air::new(seed),
            terminals: BTreeMap::new(),
            udp_loss: 0.0,
            cut: BTreeSet::new(),
            radio_links: BTreeSet::new(),
            happenings: Timeline::default(),
            rng: fastrand::Rng::with_seed(!seed),
            steps_at_once: 0,
            trace: std::env::var_os("DAPPS_SIM_TRACE").is_some(),
        }
    }

    /// A station with no neighbours. It boots when time first moves, so set it up before that.
    pub fn station(&mut self, callsign: &str) -> StationId {
        let id = StationId(self.stations.len());
        let address =
            SocketAddr::from(([127, 1, (id.0 / 200) as u8, (id.0 % 200) as u8 + 1], 1880));
        self.stations
            .push(Station::new(Config::new(callsign.parse().expect("a valid callsign")), address));
        self.air.add_modem(callsign);
        self.happenings.add(self.time, (id, 0, Happening::Wake));
        id
    }

    /// Radio stations in a line, each with static routes to all the others.
    pub fn radio_chain<const N: usize>(&mut self, callsigns: [&str; N]) -> [StationId; N] {
        self.chain(callsigns, Self::join_by_radio)
    }

    pub fn udp_chain<const N: usize>(&mut self, callsigns: [&str; N]) -> [StationId; N] {
        self.chain(callsigns, Self::join_by_udp)
    }

    fn chain<const N: usize>(
        &mut self,
        callsigns: [&str; N],
        join: fn(&mut Self, StationId, StationId),
    ) -> [StationId; N] {
        let ids = callsigns.map(|callsign| self.station(callsign));
        for near in 1..N {
            join(self, ids[near - 1], ids[near]);
            (near + 1..N).for_each(|far| self.route(ids[near - 1], ids[far], ids[near]));
            (0..near - 1).for_each(|far| self.route(ids[near], ids[far], ids[near - 1]));
        }
        ids
    }

    /// Gives both a packet node and puts them in range, without making them neighbours.
    pub fn put_in_range(&mut self, a: StationId, b: StationId) {
        for (here, there) in [(a, b), (b, a)] {
            self[here].config.packet_node =
                Some(PacketNode::Agw { host: "localhost".into(), port: 8000 });
            self.radio_links.insert((here.0, there.0));
            self.air.in_range.insert((here.0, there.0));
        }
    }

    pub fn join_by_radio(&mut self, a: StationId, b: StationId) {
        self.put_in_range(a, b);
        for (here, there) in [(a, b), (b, a)] {
            let neighbour = Neighbour::new(self.callsign(there), Link::Radio { port: 1 });
            self[here].config.neighbours.push(neighbour);
        }
    }

    pub fn join_by_udp(&mut self, a: StationId, b: StationId) {
        for (here, there) in [(a, b), (b, a)] {
            let address = self[there].address;
            let link =
                Link::Udp { host: address.ip().to_string(), port: address.port(), no_ack: false };
            let neighbour = Neighbour::new(self.callsign(there), link);
            self[here].config.neighbours.push(neighbour);
        }
    }

    pub fn route(&mut self, at: StationId, destination: StationId, via: StationId) {
        let route = Route::new(Some(self.callsign(destination)), self.callsign(via));
        self[at].config.routes.push(route);
    }

    /// Nothing passes between the two, by any bearer, until [`Network::mend`].
    pub fn cut(&mut self, a: StationId, b: StationId) {
        for pair in [(a.0, b.0), (b.0, a.0)] {
            self.cut.insert(pair);
            self.air.in_range.remove(&pair);
        }
    }

    pub fn mend(&mut self, a: StationId, b: StationId) {
        for pair in [(a.0, b.0), (b.0, a.0)] {
            self.cut.remove(&pair);
            self.air.in_range.extend(self.radio_links.get(&pair));
        }
    }

    /// The share of radio transmissions that are lost.
    pub fn set_radio_loss(&mut self, loss: f64) {
        self.air.loss = loss;
    }

    /// Pulls the plug: writes that were not confirmed are lost.
    pub fn power_off(&mut self, id: StationId) {
        let station = &mut self[id];
        (station.node, station.wake_at) = (None, None);
        station.life += 1;
        self.air.client_gone(id.0);
    }

    pub fn power_on(&mut self, id: StationId) {
        let (time, seed) = (self.time, self.rng.u64(..));
        self[id].boot(time, seed);
        self.drain(id);
    }

    pub fn reboot(&mut self, id: StationId) {
        self.power_off(id);
        self.power_on(id);
    }

    pub fn shut_down(&mut self, id: StationId) {
        self.handle(id, Event::Shutdown);
        self.run_until("the node stops", |net| net[id].node.is_none());
    }

    pub fn callsign(&self, id: StationId) -> Callsign {
        self[id].config.callsign.clone()
    }

    pub fn time(&self) -> Duration {
        self.time
    }

    pub fn usage(&self, id: StationId) -> Usage {
        self.air.usage(id.0)
    }

    /// Asks a running node one of its read-only questions.
    pub fn view<'a, T>(&'a self, id: StationId, ask: impl FnOnce(&'a Node, Now) -> T) -> T {
        ask(self[id].node.as_ref().expect("the station is running"), self[id].clocks(self.time))
    }

    pub fn run_for(&mut self, span: Duration) {
        let end = self.time + span;
        while self.step(end) {}
    }

    /// Panics if `done` does not come true within a simulated day.
    #[track_caller]
    pub fn run_until(&mut self, what: &str, mut done: impl FnMut(&Self) -> bool) {
        let end = self.time + hours(24);
        while self.has_unbooted() || !done(self) {
            assert!(self.step(end), "a day passed waiting until {what}");
        }
    }

    fn has_unbooted(&self) -> bool {
        self.time.is_zero() && self.happenings.next_at() == Some(Duration::ZERO)
    }

    /// Does the next thing, unless it is due after `end`.
    fn step(&mut self, end: Duration) -> bool {
        self.steps_at_once += 1;
        assert!(self.steps_at_once < MOST_STEPS_AT_ONCE, "time has stood still at {:?}", self.time);
        if let Some((station, frame)) = self.air.to_clients.pop_front() {
            match self.terminals.get_mut(&StationId(station)) {
                Some(terminal) => terminal.take(&frame),
                None => self.handle(StationId(station), Event::PacketNodeData(frame)),
            }
        } else if let Some((id, life, happening)) = self.happenings.pop_due(self.time) {
            if self[id].life == life {
                self.happen(id, happening);
            }
        } else if !self.air.step(self.time) {
            let next = [self.happenings.next_at(), self.air.next_at()]
                .into_iter()
                .flatten()
                .min()
                .filter(|at| *at <= end);
            self.time = next.unwrap_or(end);
            self.steps_at_once = 0;
            return next.is_some();
        }
        true
    }

    fn happen(&mut self, id: StationId, happening: Happening) {
        match happening {
            Happening::Event(event) => self.handle(id, event),
            Happening::Commit(batch) => {
                let result = self[id].disk.commit(batch);
                self.handle(id, Event::Persisted(result));
            }
            Happening::Wake if self[id].node.is_none() && !self.terminals.contains_key(&id) => {
                self.power_on(id)
            }
            Happening::Wake => {
                let time = self.time;
                if self[id].wake_at.take_if(|at| *at <= time).is_some() {
                    self.handle(id, Event::Tick);
                }
            }
        }
    }

    /// Gives a station's node an event, and carries out its commands.
    pub fn handle(&mut self, id: StationId, event: Event) {
        let now = self[id].clocks(self.time);
        if let Some(node) = &mut self[id].node {
            node.handle(now, event);
            self.drain(id);
        }
    }

    fn drain(&mut self, id: StationId) {
        let now = self[id].clocks(self.time);
        while let Some(command) = self[id].node.as_mut().and_then(|node| node.poll_command(now)) {
            self.obey(id, command);
        }
        let Some(deadline) = self[id].node.as_ref().and_then(Node::poll_timeout) else { return };
        let at = self.time.max(self[id].booted_at.saturating_add(deadline));
        if self[id].wake_at.is_none_or(|planned| at < planned) {
            self[id].wake_at = Some(at);
            self.happenings.add(at, (id, self[id].life, Happening::Wake));
        }
    }

    fn later(&mut self, id: StationId, delay: Duration, event: Event) {
        self.happenings.add(self.time + delay, (id, self[id].life, Happening::Event(event)));
    }

    fn obey(&mut self, id: StationId, command: Command) {
        let time = self.time;
        match command {
            Command::Transmit(transmission) => {
                let (target, bytes) = transmission.into_parts();
                self[id].transmitted.push((time, target, bytes.clone()));
                match target {
                    Target::Udp(to) => self.send_datagram(id, to, bytes),
                    _ => {
                        self.note(id, || {
                            format!("{} {}", bytes[4] as char, bytes[36..].escape_ascii())
                        });
                        self.air.client_wrote(time, id.0, &bytes);
                    }
                }
            }
            Command::ConnectPacketNode { .. } => {
                self.later(id, LOCAL_DELAY, Event::PacketNodeConnected)
            }
            Command::ControlPacketNode(bytes) => self.air.client_wrote(time, id.0, &bytes),
            Command::DisconnectPacketNode => self.air.client_gone(id.0),
            Command::Resolve(host) => {
                let addresses =
                    host.parse().map(|address| vec![address]).map_err(|_| "no such host".into());
                self.later(id, LOCAL_DELAY, Event::Resolved { host, addresses });
            }
            Command::Persist(batch) => self
                .happenings
                .add(time + COMMIT_TIME, (id, self[id].life, Happening::Commit(batch))),
            Command::Load(load, keys) => {
                self.later(id, LOCAL_DELAY, Event::Loaded(load, Ok(self[id].disk.load(keys))))
            }
            Command::Reply(request, reply) => _ = self[id].replies.insert(request, reply),
            Command::FetchKillSwitch => {
                self[id].kill_switch_polls.push(time);
                let (delay, reply) = match self[id].publisher.clone() {
                    Publisher::Unreachable => (Duration::ZERO, Err("unreachable".into())),
                    Publisher::Hanging => (seconds(10), Err("timed out".into())),
                    Publisher::Serving(document) => (seconds(1), Ok(document.into())),
                };
                self.later(id, delay, Event::KillSwitch(reply));
            }
            Command::Report(notice) => {
                self.note(id, || notice.to_string());
                self[id].notices.push((time, notice));
            }
            Command::Stopped => self.power_off(id),
            other => panic!("the simulator cannot {other:?}"),
        }
    }

    fn send_datagram(&mut self, from: StationId, to: SocketAddr, bytes: Bytes) {
        self.later(from, Duration::ZERO, Event::DatagramSent(Ok(())));
        let Some(to) = self.stations.iter().position(|station| station.address == to) else {
            return;
        };
        if !self.cut.contains(&(from.0, to))
            && self.rng.f64() >= self.udp_loss
            && self.stations[to].node.is_some()
        {
            self.later(
                StationId(to),
                UDP_DELAY,
                Event::Datagram { from: self[from].address, bytes },
            );
        }
    }

    fn note(&self, id: StationId, text: impl FnOnce() -> String) {
        if self.trace {
            println!("{:10.3} {:9} {}", self.time.as_secs_f64(), self.callsign(id), text());
        }
    }
}

impl Index<StationId> for Network {
    type Output = Station;

    fn index(&self, id: StationId) -> &Station {
        &self.stations[id.0]
    }
}

impl IndexMut<StationId> for Network {
    fn index_mut(&mut self, id: StationId) -> &mut Station {
        &mut self.stations[id.0]
    }
}
