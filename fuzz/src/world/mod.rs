//! Two nodes that are neighbours by radio or UDP, and everything around them.

mod action;
mod air;
mod app;
mod station;
mod used;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use dapps_core::{ConnectionId, Event, MailQuery, MessageId, Now, Request, Round, UnixTime};

pub use self::action::{Action, Setup};
use self::action::{Mail, pick, span};
use self::app::{App, FILTERS};
pub use self::station::Disk;
use self::station::{Purpose, Station, marks_in};

/// The two nodes, a stranger who may call them, and a station that is never heard.
const CALLS: [&str; 4] = ["N0AAA-7", "N0BBB-7", "N0CCC-7", "N0DDD-7"];
const STRANGER: &str = CALLS[2];

/// 1 January 2027.
const START: UnixTime = UnixTime::from_millis(1_798_761_600_000);
/// Keeps one input quick.
const MOST_STEPS: usize = 1500;

fn udp_address(side: usize) -> SocketAddr {
    ([127, 0, 0, 1], 7000 + side as u16).into()
}

pub struct World {
    now: Now,
    stations: [Station; 2],
    steps: std::ops::Range<usize>,
    /// For marks and connections.
    last_number: u64,
    stranger_connected: [bool; 2],
    /// The mark of each message that was put straight into a session.
    spoken: BTreeMap<MessageId, String>,
    /// Mail for a node's own inbox that nothing but an ack may remove.
    lasting: BTreeSet<String>,
    /// An answer may have been forged, so custody can no longer be followed from node to node.
    forged: bool,
}

impl World {
    pub fn new(setup: &Setup) -> Self {
        Self::from_disk(setup, Disk::new(), false)
    }

    fn from_disk(setup: &Setup, disk: Disk, damaged: bool) -> Self {
        let now = Now { monotonic: Duration::ZERO, wall: START };
        let mut world = Self {
            now,
            stations: [
                Station::new(setup.config(0), disk, damaged, now),
                Station::new(setup.config(1), Disk::new(), false, now),
            ],
            steps: 0..MOST_STEPS,
            last_number: 0,
            stranger_connected: [false; 2],
            spoken: BTreeMap::new(),
            lasting: BTreeSet::new(),
            forged: damaged,
        };
        for station in &mut world.stations {
            station.run(now);
            station.answer_kill_switch(now, Some(true));
        }
        world.run_for(Duration::ZERO);
        world
    }

    pub fn act(&mut self, side: usize, action: Action) {
        let (now, station) = (self.now, &mut self.stations[side]);
        match action {
            Action::Run(exponent) => self.run_for(span(exponent, 23)),
            Action::Stall(exponent) => self.jump(span(exponent, 34)),
            Action::SetWallClock(millis) => self.now.wall = UnixTime::from_millis(millis),
            Action::Deliver => self.deliver(side),
            Action::Lose => drop(station.outgoing.pop_front()),
            Action::Repeat => station.outgoing.extend(station.outgoing.front().cloned()),
            Action::Garble { at, with } => self.garble(side, at.into(), with),

            Action::Submit(mail) => {
                let mark = self.mark(side, &mail);
                let request = Request::Submit(mail.submission(&mark));
                self.stations[side].ask(now, request, Purpose::Submit(mark));
            }
            Action::ReadInbox { and_ack } => {
                let app = "chat".parse().unwrap();
                let request = Request::Inbox { app, after: 0, max_messages: 4, max_bytes: 2000 };
                station.ask(now, request, Purpose::ReadInbox { and_ack });
            }
            Action::Cancel(choice) => {
                let Some(id) = pick(&self.ids(side), choice) else { return };
                self.lasting.remove(&self.stations[side].submitted[&id]);
                self.stations[side].ask(now, Request::Cancel { app: None, id }, Purpose::Other);
            }
            Action::Token { add } => {
                let (app, secret) = ("chat".parse().unwrap(), "0123456789abcdef".into());
                let request = match add {
                    true => Request::AddToken { app, secret, label: "a".into(), replace: false },
                    false => Request::RevokeTokens { app, id: None },
                };
                station.ask(now, request, Purpose::Other);
            }
            Action::Configure(setup) => {
                station.config = setup.config(side);
                station.ask(now, Request::Configure(setup.config(side).into()), Purpose::Other);
            }
            Action::Sweep { poll } => {
                let round = if poll { Round::Poll } else { Round::Probe };
                station.ask(now, Request::Sweep(round), Purpose::Other);
            }
            Action::Solicit => station.ask(now, Request::Solicit { channel: 1 }, Purpose::Other),
            Action::SetTx(enabled) => {
                station.ask(now, Request::SetTxEnabled(enabled), Purpose::Other)
            }
            Action::KillSwitch(allowed) => station.answer_kill_switch(now, allowed),

            Action::AppConnect { app, v5, clean } => self.connect_app(side, app, v5, clean),
            Action::AppPublish(app, mail) => {
                let mark = self.mark(side, &mail);
                let payload = mail.payload(&mark);
                self.app_writes(side, app, |app| app.publish(mail.destination(), &payload, mark));
            }
            Action::AppSubscribe(app, choice) => {
                self.app_writes(side, app, |app| app.subscribe(pick(&FILTERS, choice).unwrap()));
            }
            Action::AppHandshake { app, kind, id } => {
                // On `dapps/take/`, this is an ack.
                station.accepted.clear();
                self.app_writes(side, app, |_| App::handshake(kind, id));
            }
            Action::AppBytes(app, bytes) => {
                station.accepted.clear();
                station.apps[usize::from(app)].iter_mut().for_each(|app| app.babbled = true);
                self.app_writes(side, app, |_| bytes);
            }
            Action::AppClose(app) => self.close_app(side, app),

            Action::Stranger(speech) => self.speak(side, STRANGER, &speech),
            Action::Forge(speech) => self.speak(side, CALLS[1 - side], &speech),
            Action::PacketNodeBytes(bytes) => {
                self.forged = true;
                self.hear(side, bytes.into());
            }
            Action::PacketNodeRestart => {
                self.stranger_connected[side] = false;
                if std::mem::take(&mut station.packet_node_open) {
                    station.handle(now, Event::PacketNodeClosed("it restarted".into()));
                }
            }
            Action::Datagram(bytes) => {
                self.forged = true;
                let from = udp_address(1 - side);
                station.handle(now, Event::Datagram { from, bytes: bytes.into() });
            }

            Action::SlowDisk(slow) => station.slow_disk = slow,
            Action::Commit => station.finish_commit(now, true, true),
            Action::FailCommit { reaches_disk } => station.finish_commit(now, reaches_disk, false),
            Action::FailLoads(fail) => station.loads_fail = fail,
            Action::Crash { keeps_last_batch } => station.crash(now, keeps_last_batch),
            Action::Shutdown => station.handle(now, Event::Shutdown),
        }
        self.check_custody();
    }

    /// Once the disks work, every request is answered; and a last crash loses nothing.
    pub fn finish(mut self) {
        for station in &mut self.stations {
            (station.slow_disk, station.loads_fail) = (false, false);
            station.finish_commit(self.now, true, true);
            assert!(!station.has_unanswered_requests());
            let (node, now) = (&station.node, self.now);
            _ = (node.status(now), node.tx_status(now), node.sessions(now), node.discovery(now));
            let mut query = MailQuery::default();
            query.limit = 50;
            _ = (node.mail(now, &query), node.learned_routes(now));
            _ = (node.stalled_streams(), node.airtime_history(now, 1));
            station.crash(self.now, false);
            let on_disk: BTreeSet<_> = station.disk.values().flat_map(|it| marks_in(it)).collect();
            for mark in station.accepted.intersection(&self.lasting) {
                assert!(on_disk.contains(mark), "{mark} was acknowledged, and is lost");
            }
        }
    }

    fn check_custody(&mut self) {
        for side in 0..2 {
            for mark in std::mem::take(&mut self.stations[side].forwarded) {
                let stored = self.stations[1 - side].ever_stored.contains(&mark);
                assert!(stored || self.forged, "{mark} was handed over before it was stored");
            }
        }
    }

    fn new_mark(&mut self) -> String {
        self.last_number += 1;
        format!("<mark{:04}>", self.last_number)
    }

    fn mark(&mut self, side: usize, mail: &Mail) -> String {
        let mark = self.new_mark();
        if mail.destination() == CALLS[side] && mail.ttl.is_none() {
            self.lasting.insert(mark.clone());
        }
        mark
    }

    fn ids(&self, side: usize) -> Vec<MessageId> {
        self.stations[side].submitted.keys().copied().collect()
    }

    fn jump(&mut self, span: Duration) {
        let wall = self.now.wall.as_millis().saturating_add(span.as_millis() as u64);
        self.now = Now { monotonic: self.now.monotonic + span, wall: UnixTime::from_millis(wall) };
        self.stations.iter_mut().for_each(|station| station.run(self.now));
    }

    fn run_for(&mut self, span: Duration) {
        let end = self.now.monotonic + span;
        while self.steps.next().is_some() {
            if self.stations.iter().any(|station| !station.outgoing.is_empty()) {
                (0..2).for_each(|side| self.deliver(side));
                continue;
            }
            if self.now.monotonic == end {
                return;
            }
            let deadlines = self.stations.iter().filter_map(|station| station.node.poll_timeout());
            self.jump(deadlines.fold(end, Duration::min).saturating_sub(self.now.monotonic));
        }
    }

    fn connect_app(&mut self, side: usize, slot: bool, v5: bool, clean: bool) {
        self.close_app(side, slot);
        self.last_number += 1;
        let (connection, address) = (ConnectionId(self.last_number), udp_address(0).ip());
        let station = &mut self.stations[side];
        station.apps[usize::from(slot)] = Some(App::new(connection, v5));
        station.handle(self.now, Event::AppConnected { connection, address, needs_token: false });
        self.app_writes(side, slot, |app| app.connect(if v5 { "five" } else { "three" }, clean));
    }

    fn close_app(&mut self, side: usize, slot: bool) {
        let station = &mut self.stations[side];
        if let Some(app) = station.apps[usize::from(slot)].take() {
            station.handle(self.now, Event::AppClosed(app.connection));
        }
    }

    fn app_writes(&mut self, side: usize, slot: bool, bytes: impl FnOnce(&mut App) -> Vec<u8>) {
        let station = &mut self.stations[side];
        if let Some(app) = station.apps[usize::from(slot)].as_mut().filter(|app| app.may_write) {
            app.may_write = false;
            let event = Event::AppData(app.connection, bytes(app).into());
            station.handle(self.now, event);
        }
    }
}
