//! The wiring: hands each event to the machine that it concerns, and each machine's output to the
//! next. No protocol rule lives here.

mod activity;
mod apps;
mod bearers;
mod configure;
mod discovery;
mod forwarding;
mod gating;
mod operator;
mod restore;
mod storage;
mod views;

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::string::String;
use core::time::Duration;

pub use self::restore::Restore;
use self::storage::{Loads, Waiter};
use crate::access::Access;
use crate::api::{Activity, Command, Config, Event, Level, Medium, Notice};
use crate::bearer::session::Sessions;
use crate::bearer::udp::Datagrams;
use crate::bearer::{Bearer, Bearers, Input};
use crate::broker::Broker;
use crate::discovery::Discovery;
use crate::forward::Forwarder;
use crate::gate::{AirtimeMeter, Audit, Gate, KillSwitch};
use crate::mailbox::{Context, MailEvent, Mailbox};
use crate::model::{Instant, Now, Rng, earliest};
use crate::radio::Radios;
use crate::routing::Router;
use crate::store::{AfterCommit, Clock, Journal};

/// A DAPPS station. See the [crate documentation](crate) for how to run one.
pub struct Node {
    config: Config,
    now: Instant,
    clock: Clock,
    rng: Rng,
    life: Life,
    commands: VecDeque<Command>,
    /// Something has happened since the machines last ran.
    has_work: bool,

    journal: Journal,
    waiters: AfterCommit<Waiter>,
    loads: Loads,

    mailbox: Mailbox,
    router: Router,
    forwarder: Forwarder,

    broker: Broker,
    access: Access,

    radios: Radios,
    bearers: Bearers,
    discovery: Discovery,

    gate: Gate,
    announced: gating::Announced,
    airtime: AirtimeMeter,
    audit: Audit,
    activity: Activity,
}

/// Embedders move and share a node between threads.
const _: fn(&Node) -> &(dyn Send + Sync) = |node| node;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Life {
    Running,
    /// Taking nothing new, and storing what was taken, so that it can be acknowledged.
    Finishing,
    /// Connections are closed, and the last records are being stored.
    Closing,
    Stopped,
}

impl Node {
    /// A node with an empty store. The same `seed` and events always give the same commands.
    pub fn new(config: Config, seed: u64, now: Now) -> Self {
        Self::restore(config, seed).finish(now)
    }

    /// Begins a node that carries on from a store.
    pub fn restore(config: Config, seed: u64) -> Restore {
        let mut rng = Rng::new(seed);
        let radios = Radios::new(&config, rng.fork());
        let bearers: [Box<dyn Bearer>; 2] =
            [Box::new(Sessions::new(rng.fork())), Box::new(Datagrams::new(&config, rng.fork()))];
        Restore::new(Self {
            now: Instant::ZERO,
            clock: Clock::default(),
            life: Life::Running,
            commands: VecDeque::new(),
            has_work: true,
            journal: Journal::default(),
            waiters: AfterCommit::default(),
            loads: Loads::default(),
            mailbox: Mailbox::default(),
            router: Router::new(&config, rng.fork()),
            forwarder: Forwarder::default(),
            broker: Broker::new(&config, rng.fork()),
            access: Access::default(),
            radios,
            gate: Gate::new(KillSwitch::new(config.callsign.clone()), rng.fork()),
            announced: gating::Announced::default(),
            airtime: AirtimeMeter::default(),
            audit: Audit::new(),
            discovery: Discovery::new(config.callsign.clone(), rng.fork()),
            activity: Activity::default(),
            bearers: Bearers::new(bearers),
            rng,
            config,
        })
    }

    /// Tells the node what happened. Afterwards call [`poll_command`](Self::poll_command) until it
    /// gives `None`. Events that are handled before that share one write to the store.
    pub fn handle(&mut self, now: Now, event: Event) {
        self.advance(now);
        self.has_work = true;
        let now = self.now;
        let running = self.life == Life::Running;
        match event {
            Event::Tick => {}
            Event::PacketNodeConnected
            | Event::PacketNodeData(_)
            | Event::PacketNodeClosed(_)
            | Event::RadioConnected(_)
            | Event::RadioData(..)
            | Event::RadioClosed(..) => self.radios.handle(now, event),
            Event::Datagram { from, bytes } => self.tell_bearers(&Input::Datagram(from, bytes)),
            Event::DatagramSent(result) => self.tell_bearers(&Input::DatagramSent(result)),
            Event::Resolved { host, addresses } => {
                self.tell_bearers(&Input::Resolved(host, addresses))
            }
            Event::GroupJoined { group, udp_port } => self.discovery.joined(group, udp_port),
            Event::GroupDatagram { group, from, bytes } => {
                let medium = Medium::Multicast(group);
                self.discovery.received(medium, Some(from.ip()), &bytes, &mut self.journal);
            }
            Event::GroupSent(result) => self.discovery.datagram_sent(result),
            Event::AppConnected { connection, address, needs_token } if running => {
                self.broker.connected(now, connection, address, needs_token);
            }
            Event::AppConnected { connection, .. } => {
                self.commands.push_back(Command::CloseApp(connection))
            }
            Event::AppData(connection, bytes) => self.broker.received(now, connection, bytes),
            Event::AppFlushed(connection, bytes) => self.broker.flushed(now, connection, bytes),
            Event::AppClosed(connection) => self.broker.closed(now, connection),
            Event::Request(id, request) => self.on_request(id, request),
            Event::Persisted(result) => self.on_persisted(result),
            Event::Loaded(id, bodies) => self.on_loaded(id, bodies),
            Event::KillSwitch(reply) => self.on_kill_switch(reply),
            Event::Monitor(on) => self.bearers.each(|bearer| bearer.set_monitored(on)),
            Event::Shutdown if running => {
                self.life = Life::Finishing;
                self.tell_bearers(&Input::Finish);
            }
            Event::Shutdown => {}
        }
        self.sync_gate();
    }

    /// The next thing for the shell to do.
    pub fn poll_command(&mut self, now: Now) -> Option<Command> {
        if self.commands.is_empty() && self.life != Life::Stopped {
            self.advance(now);
            self.run_machines();
        }
        if self.life == Life::Stopped {
            return self.commands.pop_front();
        }
        // On-air frames are never queued: each is built now, if the gate is open now.
        if let Some(command) = self.commands.pop_front().or_else(|| self.poll_transmit()) {
            return Some(command);
        }
        // Looking for a datagram to send can end a loan instead.
        self.has_work |= self.serve_bearers();
        self.run_machines();
        self.commands.pop_front().or_else(|| self.poll_persist()).or_else(|| self.wind_down())
    }

    /// When to send [`Event::Tick`] if nothing else happens first, on [`Now::monotonic`].
    pub fn poll_timeout(&self) -> Option<Duration> {
        let deadline = earliest([self.machines_timeout(), self.journal.poll_timeout()]);
        deadline
            .filter(|_| self.life != Life::Stopped)
            .map(|deadline| self.clock.monotonic(deadline))
    }

    fn machines_timeout(&self) -> Option<Instant> {
        earliest([
            self.gate.poll_timeout(),
            self.airtime.poll_timeout(),
            self.forwarder.poll_timeout(),
            self.mailbox.poll_timeout(),
            self.router.poll_timeout(),
            self.broker.poll_timeout(),
            self.radios.poll_timeout(),
            self.bearers.iter().filter_map(|(_, bearer)| bearer.poll_timeout()).min(),
            self.audit.poll_timeout(),
            self.discovery.poll_timeout(),
            self.checkpoint_due(),
        ])
    }

    fn advance(&mut self, now: Now) {
        let now = self.clock.advance(now, &mut self.journal);
        self.now = now;
        self.discovery.set_time(now);
        if self.machines_timeout().is_none_or(|deadline| now < deadline) {
            return;
        }
        self.has_work = true;
        self.tick_gate();
        self.with_mailbox(Mailbox::tick);
        self.router.tick(now);
        self.broker.tick(now);
        self.radios.tick(now);
        self.bearers.each(|bearer| bearer.tick(now));
        self.forwarder.tick(now);
        self.discovery.tick(self.clock.wall(now), &mut self.journal);
        self.complete_tallies(now);
        self.checkpoint();
    }

    /// Runs the machines until all are at rest. Mail is handed over before the bearers speak, so
    /// that it shares their frames and no session ends just short of it.
    fn run_machines(&mut self) {
        while core::mem::take(&mut self.has_work) {
            self.settle_machines();
            self.note_changes();
            self.forward(Forwarder::reroute);
            if self.life == Life::Running && self.gate.permit(self.now).is_some() {
                self.forward(Forwarder::start_searches);
                self.has_work |= self.serve_mailbox();
                self.forward(Forwarder::send);
            }
            self.fill_radios();
            self.has_work |= self.settle_machines();
        }
    }

    /// Passes outputs along, and says whether there were any.
    fn settle_machines(&mut self) -> bool {
        let mut busy = false;
        while self.serve_mailbox()
            | self.serve_broker()
            | self.serve_radios()
            | self.serve_bearers()
            | self.serve_forwarder()
            | self.serve_discovery()
        {
            busy = true;
        }
        busy
    }

    fn serve_mailbox(&mut self) -> bool {
        let mut busy = false;
        while let Some(event) = self.mailbox.poll_event() {
            busy = true;
            match event {
                MailEvent::LaneOpened(lane) => self.forward(|it, cx| it.steer(cx, lane)),
                MailEvent::Arrived { app, id, position } => {
                    self.broker.mail_arrived(self.now, &app, position);
                    self.report(Notice::Arrived { id, app });
                }
                MailEvent::Status(status) => {
                    self.broker.publish_status(self.now, &status);
                    self.report(Notice::Status(status));
                }
                MailEvent::Progress(progress) => self.broker.publish_progress(self.now, &progress),
                MailEvent::Join(keys) => self.load_parts(keys),
                MailEvent::Withdrawn(key) => self.forward(|it, cx| it.withdraw(cx, key)),
                MailEvent::Dropped(record, state) => self.report_drop(record, state),
                MailEvent::Notice(notice) => self.report(notice),
            }
        }
        busy
    }

    /// Moves a shutdown on, once the store has nothing more to do or cannot do it.
    fn wind_down(&mut self) -> Option<Command> {
        if self.life == Life::Running || self.journal.is_committing() {
            return None;
        }
        if self.journal.error().is_none() && self.journal.barrier().is_some() {
            return self.poll_persist();
        }
        if self.life == Life::Closing {
            self.life = Life::Stopped;
            return Some(Command::Stopped);
        }
        self.life = Life::Closing;
        self.sync_gate();
        self.broker.shut_down(self.now);
        self.radios.shut_down(self.now);
        self.has_work = true;
        self.run_machines();
        self.tell_bearers(&Input::Close);
        self.settle_machines();
        self.complete_tallies(self.now + Duration::MAX);
        self.airtime.close(self.now, &mut self.journal);
        self.clock.save(&mut self.journal);
        self.commands.pop_front().or_else(|| self.poll_persist())
    }

    fn with_mailbox<T>(&mut self, act: impl FnOnce(&mut Mailbox, &mut Context) -> T) -> T {
        let mut context = Context {
            now: self.now,
            config: &self.config,
            clock: &self.clock,
            journal: &mut self.journal,
        };
        act(&mut self.mailbox, &mut context)
    }

    fn report(&mut self, notice: Notice) {
        self.note_notice(&notice);
        self.commands.push_back(Command::Report(notice));
    }

    fn log(&mut self, level: Level, text: String) {
        self.report(Notice::Text(level, text));
    }
}
