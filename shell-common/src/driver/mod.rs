//! The task that owns the core: it feeds it events and carries out its commands.

mod apps;
mod handle;
mod multicast;
mod packet_node;
mod udp;

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration;

use async_channel::{Receiver, Sender};
use dapps_core::{
    Command, ConnectionId, Event, Level, Node, Notice, Refusal, Reply, RequestId, Target,
};

use self::apps::AppConnection;
pub(crate) use self::apps::{AppWriter, serve_app, serve_tcp_app};
use self::handle::{Input, Watcher};
pub(crate) use self::handle::{Inputs, NodeHandle};
use self::multicast::Groups;
use self::packet_node::PacketNode;
pub(crate) use self::packet_node::dial;
pub(crate) use self::udp::Udp;
pub(crate) use crate::clock::{Clock, wall_time};
use crate::kill_switch::KillSwitch;
use crate::storage::StoreWorker;
use crate::tasks::{Tasks, unless};

/// How long a connection that the core has closed may take over its last bytes.
const LINGER: Duration = Duration::from_secs(2);

/// The core's surroundings.
pub(crate) struct Surroundings {
    pub clock: Clock,
    pub tasks: Tasks,
    pub handle: NodeHandle,
    pub store: StoreWorker,
    pub udp: Option<Udp>,
    pub kill_switch: KillSwitch,
}

pub(crate) struct Driver {
    node: Node,
    around: Surroundings,
    packet_node: PacketNode,
    groups: Groups,
    apps: BTreeMap<ConnectionId, AppConnection>,
    requests: BTreeMap<RequestId, Sender<Result<Reply, Refusal>>>,
    next_request: u64,
    watchers: Vec<Watcher>,
    awaiting_change: Vec<Sender<Infallible>>,
    stopped: bool,
}

impl Driver {
    pub fn new(node: Node, around: Surroundings) -> Self {
        Self {
            node,
            around,
            packet_node: PacketNode::default(),
            groups: Groups::default(),
            apps: BTreeMap::new(),
            requests: BTreeMap::new(),
            next_request: 0,
            watchers: Vec::new(),
            awaiting_change: Vec::new(),
            stopped: false,
        }
    }

    /// Runs until the core has stopped, and gives the store back to be closed.
    pub async fn run(mut self, inputs: Inputs) -> StoreWorker {
        loop {
            self.take_waiting(&inputs.0);
            while let Some(command) = self.node.poll_command(self.around.clock.now()) {
                self.carry_out(command);
            }
            if self.stopped {
                return self.around.store;
            }
            // Lets the sockets' tasks run even while inputs or deadlines never let up.
            futures_lite::future::yield_now().await;
            let alarm = self.around.tasks.sleep(self.time_to_deadline());
            match unless(alarm, inputs.0.recv()).await {
                Some(Ok(input)) => self.take(input),
                Some(Err(_)) => return self.around.store,
                None => {}
            }
        }
    }

    /// Everything that is waiting goes in before any command comes out, so writes share a commit.
    fn take_waiting(&mut self, inputs: &Receiver<Input>) {
        for _ in 0..inputs.len() {
            if let Ok(input) = inputs.try_recv() {
                self.take(input);
            }
        }
        if self.time_to_deadline().is_zero() {
            self.handle(Event::Tick);
        }
    }

    fn time_to_deadline(&self) -> Duration {
        let now = self.around.clock.now().monotonic;
        self.node.poll_timeout().map_or(Duration::MAX, |deadline| deadline.saturating_sub(now))
    }

    fn handle(&mut self, event: Event) {
        self.node.handle(self.around.clock.now(), event);
        self.awaiting_change.clear();
    }

    fn take(&mut self, input: Input) {
        match input {
            Input::Event(event) => self.handle(event),
            Input::PacketNode(attempt, event) => {
                if self.packet_node.is_current(attempt) {
                    self.handle(event);
                }
            }
            Input::AppConnected { connection, address, needs_token, ends } => {
                self.apps.insert(connection, ends);
                self.handle(Event::AppConnected { connection, address, needs_token });
            }
            Input::App(connection, event) => {
                let known = match event {
                    Event::AppClosed(_) => self.apps.remove(&connection).is_some(),
                    _ => self.apps.contains_key(&connection),
                };
                if known {
                    self.handle(event);
                }
            }
            Input::Request(request, reply) => {
                self.next_request += 1;
                let id = RequestId(self.next_request);
                self.requests.insert(id, reply);
                self.handle(Event::Request(id, request));
            }
            Input::View(look) => look(&self.node, self.around.clock.now()),
            Input::Watch(watcher) => {
                self.watchers.retain(Watcher::is_wanted);
                if watcher.monitors {
                    self.handle(Event::Monitor(true));
                }
                self.watchers.push(watcher);
            }
            Input::AwaitChange(waiter) => {
                self.awaiting_change.retain(|waiter| !waiter.is_closed());
                self.awaiting_change.push(waiter);
            }
            Input::ReplaceUdp(socket) => {
                self.around.udp = socket;
                // Our beacons name the socket's port.
                self.groups
                    .joined()
                    .into_iter()
                    .for_each(|group| self.carry_out(Command::JoinGroup(group)));
            }
        }
    }

    fn carry_out(&mut self, command: Command) {
        let Surroundings { tasks, handle, store, udp, kill_switch, .. } = &self.around;
        match command {
            Command::Transmit(transmission) => match (transmission.into_parts(), udp) {
                ((Target::PacketNode, bytes), _) => self.packet_node.write(bytes),
                ((Target::Udp(to), bytes), Some(udp)) => udp.send(to, bytes, Event::DatagramSent),
                ((Target::Group(to), bytes), Some(udp)) => {
                    udp.send(to.into(), bytes, Event::GroupSent)
                }
                ((Target::Udp(_), _), None) => {
                    self.handle(Event::DatagramSent(Err(udp::OFF.into())))
                }
                ((target, _), _) => log::error!("this shell cannot transmit to {target:?}"),
            },
            Command::ConnectPacketNode { host, port } => {
                self.packet_node.connect(tasks, handle, host, port);
            }
            Command::ControlPacketNode(bytes) => self.packet_node.write(bytes),
            Command::LogInToPacketNode(bytes) => self.packet_node.write(bytes.expose().clone()),
            Command::DisconnectPacketNode => self.packet_node.disconnect(),
            Command::Resolve(host) => self.report_later(udp::resolve(udp.as_ref(), host)),
            Command::JoinGroup(group) => {
                let udp_port = self.groups.join(&self.around, group);
                self.handle(Event::GroupJoined { group, udp_port });
            }
            Command::LeaveGroup(group) => self.groups.leave(group),
            Command::SendToApp(connection, bytes) => {
                if let Some(app) = self.apps.get(&connection) {
                    app.write(bytes);
                }
            }
            Command::ReadApp(connection) => {
                if let Some(app) = self.apps.get(&connection) {
                    app.allow_read();
                }
            }
            Command::CloseApp(connection) => _ = self.apps.remove(&connection),
            Command::Reply(id, reply) => {
                if let Some(asker) = self.requests.remove(&id) {
                    _ = asker.try_send(reply);
                }
            }
            Command::Persist(batch) => store.persist(batch),
            Command::Load(id, keys) => store.load(id, keys),
            Command::FetchKillSwitch => {
                let fetch = kill_switch.clone().fetch();
                self.report_later(async { Event::KillSwitch(fetch.await) });
            }
            Command::Report(notice) => {
                // A stop is reported before its batch, and so is marked before it is confirmed.
                if let Notice::Gate(status) = &notice {
                    store.mark_stopped(!status.local_allowed);
                }
                self.publish(&notice);
            }
            Command::Stopped => self.stopped = true,
            _ => log::error!("the core gave a command that this shell does not know"),
        }
    }

    fn report_later(&self, outcome: impl Future<Output = Event> + Send + 'static) {
        let handle = self.around.handle.clone();
        self.around.tasks.spawn(async move {
            if let Some(event) = unless(handle.stopped(), outcome).await {
                handle.report(event).await;
            }
        });
    }

    fn publish(&mut self, notice: &Notice) {
        let is_monitoring = |watcher: &Watcher| watcher.monitors && watcher.is_wanted();
        if matches!(notice, Notice::Traffic(_)) && !self.watchers.iter().any(is_monitoring) {
            return self.handle(Event::Monitor(false));
        }
        let level = match notice.level() {
            Level::Debug => log::Level::Debug,
            Level::Info => log::Level::Info,
            _ => log::Level::Warn,
        };
        // A connect script may type a password, so what is said stays out of the log.
        if !matches!(notice, Notice::Traffic(_)) {
            log::log!(level, "{notice}");
        }
        self.watchers.iter().for_each(|watcher| watcher.offer(notice));
    }
}
