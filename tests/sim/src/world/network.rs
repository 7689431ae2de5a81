//! The stations, and the loop that moves time on.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Callsign, Config, Event, Node, Now};

use super::internet::Internet;
use super::terminal::Terminal;
use super::{Observation, Seen, Station};
use crate::hours;
use crate::letter::Stamp;
use crate::radio::{Air, Usage};
use crate::timeline::Timeline;

/// More steps than this without time moving on mean that something is spinning.
const MOST_STEPS_AT_ONCE: u32 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StationId(pub(crate) usize);

pub(super) enum Happening {
    Boot,
    Wake,
    Event(Event),
    Commit,
    PacketNodeAccepts,
    PacketNodeReads,
    /// It finds whatever is running when it arrives, even after a reboot.
    Datagram(SocketAddr, Bytes),
}

pub struct Network {
    time: Duration,
    stations: Vec<Station>,
    pub(crate) air: Air,
    pub(crate) internet: Internet,
    pub(super) terminals: BTreeMap<StationId, Terminal>,
    /// The share of datagrams that are lost.
    pub udp_loss: f64,
    pub(super) radio_links: BTreeSet<(StationId, StationId)>,
    /// Each for one life of one station.
    happenings: Timeline<(StationId, u64, Happening)>,
    pub(crate) rng: fastrand::Rng,
    steps_at_once: u32,
    /// For whoever is checking the run. A story has none, and reads each [`Station`] instead.
    pub(crate) observations: Option<VecDeque<Observation>>,
    /// Set `DAPPS_SIM_TRACE` to see what happens in a story.
    trace: bool,
}

impl Network {
    pub fn with_seed(seed: u64) -> Self {
        Self {
            time: Duration::ZERO,
            stations: Vec::new(),
            air: Air::new(seed),
            internet: Internet::new(seed),
            terminals: BTreeMap::new(),
            udp_loss: 0.0,
            radio_links: BTreeSet::new(),
            happenings: Timeline::default(),
            rng: fastrand::Rng::with_seed(!seed),
            steps_at_once: 0,
            observations: None,
            trace: std::env::var_os("DAPPS_SIM_TRACE").is_some(),
        }
    }

    /// A station with no neighbours. It boots when time first moves, so set it up before that.
    pub fn station(&mut self, callsign: &str) -> StationId {
        let id = StationId(self.stations.len());
        let config = Config::new(callsign.parse().expect("a valid callsign"));
        self.stations.push(Station::new(config, self.internet.attach(id)));
        self.air.add_modem(callsign);
        self.later(id, Duration::ZERO, Happening::Boot);
        id
    }

    /// Pulls the plug: writes that were not confirmed are lost.
    pub fn power_off(&mut self, id: StationId) {
        self.close_socket(id);
        let station = &mut self[id];
        (station.node, station.wake_at, station.disk.writing) = (None, None, None);
        station.legacy.iter_mut().for_each(|legacy| legacy.stop());
        station.life += 1;
        (station.is_stopping, station.put_off) = (false, None);
        self.observe(id, Seen::Stopped);
    }

    /// Pulls the plug just after a write has reached the disk, before the node has heard so.
    pub fn power_off_after_the_write(&mut self, id: StationId) {
        if self[id].disk.writing.is_some() {
            _ = self.finish_commit(id);
        }
        self.power_off(id);
    }

    pub fn power_on(&mut self, id: StationId) {
        self.observe(id, Seen::Booted { clock_error_millis: self[id].clock_error_millis });
        if self[id].legacy.is_some() {
            return self.start_legacy_node(id);
        }
        let (time, seed) = (self.time, self.rng.u64(..));
        self[id].boot(time, seed);
        self.drain(id);
    }

    pub fn reboot(&mut self, id: StationId) {
        self.power_off(id);
        self.power_on(id);
    }

    pub fn shut_down(&mut self, id: StationId) {
        self.begin_shutdown(id);
        self.run_until("the node stops", |net| net[id].node.is_none());
    }

    pub(crate) fn begin_shutdown(&mut self, id: StationId) {
        self[id].is_stopping = self[id].node.is_some();
        self.handle(id, Event::Shutdown);
    }

    pub fn callsign(&self, id: StationId) -> Callsign {
        self[id].config.callsign.clone()
    }

    pub fn time(&self) -> Duration {
        self.time
    }

    pub fn usage(&self, id: StationId) -> Usage {
        self.air.channel.radios[id.0].usage
    }

    pub fn stations(&self) -> impl Iterator<Item = StationId> + use<> {
        (0..self.stations.len()).map(StationId)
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
    pub(crate) fn step(&mut self, end: Duration) -> bool {
        self.steps_at_once += 1;
        assert!(self.steps_at_once < MOST_STEPS_AT_ONCE, "time has stood still at {:?}", self.time);
        if let Some((station, peer, heard)) = self.air.heard.pop_front() {
            self.on_heard(StationId(station), peer, heard);
        } else if let Some(((station, peer), airtime)) = self.air.spent.pop_front() {
            self.on_frame_sent(StationId(station), peer, airtime);
        } else if let Some((id, life, happening)) = self.happenings.pop_due(self.time) {
            if self[id].life == life || matches!(happening, Happening::Datagram(..)) {
                self.happen(id, happening);
            }
        } else if !self.air.step(self.time) {
            let next = [self.happenings.next_at(), self.air.next_at()].into_iter().flatten().min();
            let next = next.filter(|at| *at <= end);
            self.time = next.unwrap_or(end);
            self.steps_at_once = 0;
            return next.is_some();
        }
        true
    }

    pub(super) fn happen(&mut self, id: StationId, happening: Happening) {
        if let Some(put_off) = &mut self[id].put_off {
            let is_lost = matches!(
                happening,
                Happening::Datagram(..) | Happening::Event(Event::GroupDatagram { .. })
            );
            return put_off.extend((!is_lost).then_some(happening));
        }
        match happening {
            Happening::Boot if self.terminals.contains_key(&id) || self[id].is_running() => {}
            Happening::Boot => self.power_on(id),
            Happening::Wake => {
                let time = self.time;
                if self[id].wake_at.take_if(|at| *at <= time).is_some() {
                    self.wake(id);
                }
            }
            Happening::Event(event) => self.handle(id, event),
            Happening::Commit => {
                let result = self.finish_commit(id);
                self.handle(id, Event::Persisted(result));
            }
            Happening::PacketNodeAccepts => self.open_socket(id),
            Happening::PacketNodeReads => self.packet_node_reads(id),
            Happening::Datagram(from, bytes) => self.receive_datagram(id, from, bytes),
        }
    }

    pub(super) fn later(&mut self, id: StationId, delay: Duration, happening: Happening) {
        self.happenings.add(self.time + delay, (id, self[id].life, happening));
    }

    pub(crate) fn observe(&mut self, station: StationId, seen: Seen) {
        let observation = Observation { at: self.time, station, seen };
        if let Some(observations) = &mut self.observations {
            return observations.push_back(observation);
        }
        if let Some(line) = self.trace.then(|| observation.describe(self, Stamp::ending)).flatten()
        {
            println!("{line}");
        }
        let Observation { at, seen, .. } = observation;
        let station = &mut self[station];
        match seen {
            Seen::Transmitted(target, bytes) => station.transmitted.push((at, target, bytes)),
            Seen::Notice(notice) => station.notices.push((at, notice)),
            Seen::Replied(request, reply) => _ = station.replies.insert(request, reply),
            Seen::KillSwitchPolled => station.kill_switch_polls.push(at),
            _ => {}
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
