//! The task that owns the core: it feeds it events and carries out its commands.

mod apps;
mod handle;
mod marker_watch;
mod multicast;
mod packet_node;
mod queues;
mod udp;

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration;

use async_channel::{Receiver, Sender};
use dapps_core::{
    Command, ConnectionId, Endpoint, Event, Level, Node, Notice, RadioName, Refusal, Reply,
    Request, RequestId, Target,
};

pub(crate) use self::apps::{AppWriter, serve_app, serve_tcp_app};
use self::handle::{Input, Watcher};
pub(crate) use self::handle::{Inputs, NodeHandle};
use self::marker_watch::MarkerWatch;
use self::multicast::Groups;
use self::packet_node::PacketNodes;
pub(crate) use self::packet_node::dial;
use self::queues::AppConnection;
pub(crate) use self::queues::Udp;
use crate::clock::Clock;
use crate::kill_switch::KillSwitch;
use crate::storage::{StopMarker, StoreWorker};
use crate::tasks::{Tasks, unless};

/// The core's surroundings.
pub(crate) struct Surroundings {
    pub clock: Clock,
    pub tasks: Tasks,
    pub handle: NodeHandle,
    pub store: StoreWorker,
    pub stop_marker: StopMarker,
    pub udp: Option<Udp>,
    pub kill_switch: KillSwitch,
}

pub(crate) struct Driver {
    node: Node,
    around: Surroundings,
    packet_nodes: PacketNodes,
    groups: Groups,
    apps: BTreeMap<ConnectionId, AppConnection>,
    marker_watch: MarkerWatch,
    /// Whether the operator's switch is on.
    is_allowed: bool,
    requests: BTreeMap<RequestId, Asker>,
    next_request: u64,
    watchers: Vec<Watcher>,
    awaiting_change: Vec<Sender<Infallible>>,
    stopped: bool,
}

struct Asker {
    reply: Sender<Result<Reply, Refusal>>,
    is_resuming: bool,
}

impl Driver {
    pub fn new(node: Node, around: Surroundings) -> Self {
        Self {
            marker_watch: MarkerWatch::new(around.stop_marker.clone()),
            is_allowed: node.tx_status(around.clock.now()).local_allowed,
            node,
            around,
            packet_nodes: PacketNodes::default(),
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
        if !self.is_allowed {
            self.around.store.mark_stopped(true);
        }
        let mut first = None;
        loop {
            self.obey_marker().await;
            self.take_waiting(first.take(), &inputs.0);
            while let Some(command) = self.node.poll_command(self.around.clock.now()) {
                self.carry_out(command);
                self.obey_marker().await;
            }
            if self.stopped {
                return self.around.store;
            }
            // Lets the sockets' tasks run even while inputs or deadlines never let up.
            futures_lite::future::yield_now().await;
            let alarm = self.around.tasks.sleep(self.time_to_deadline());
            match unless(alarm, inputs.0.recv()).await {
                Some(Ok(input)) => first = Some(input),
                Some(Err(_)) => return self.around.store,
                None => {}
            }
        }
    }

    async fn obey_marker(&mut self) {
        if self.is_allowed && self.marker_watch.finds_stop(&self.around.tasks).await {
            self.is_allowed = false;
            self.ask(Request::SetTxEnabled(false), async_channel::bounded(1).0);
        }
    }

    /// Everything that is waiting goes in before any command comes out, so writes share a commit.
    fn take_waiting(&mut self, first: Option<Input>, inputs: &Receiver<Input>) {
        // First, so that nobody is shown how things stood before a suspend.
        if self.time_to_deadline().is_zero() {
            self.handle(Event::Tick);
        }
        let rest = (0..inputs.len()).filter_map(|_| inputs.try_recv().ok());
        first.into_iter().chain(rest).for_each(|input| self.take(input));
    }

    /// The marker changes before the batch is written: a stop is marked before it is confirmed, and
    /// a marker that is there once a resume has taken effect is a new stop.
    fn ask(&mut self, request: Request, reply: Sender<Result<Reply, Refusal>>) {
        if let Request::SetTxEnabled(enabled) = request {
            self.around.store.mark_stopped(!enabled);
        }
        self.next_request += 1;
        let (id, is_resuming) =
            (RequestId(self.next_request), matches!(request, Request::SetTxEnabled(true)));
        self.requests.insert(id, Asker { reply, is_resuming });
        self.handle(Event::Request(id, request));
    }

    fn answer(&self, asker: Asker, reply: Result<Reply, Refusal>) {
        if asker.is_resuming && reply.is_err() && !self.is_allowed {
            self.around.store.mark_stopped(true);
            self.around.store.afterwards(move || _ = asker.reply.try_send(reply));
        } else {
            _ = asker.reply.try_send(reply);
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
            Input::PacketNode(radio, attempt, event) => {
                if self.packet_nodes.is_current(radio, attempt) {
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
            Input::Request(request, reply) => self.ask(request, reply),
            Input::Recheck => self.groups.renew(),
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
        let unnamed = RadioName::default();
        match command {
            Command::Transmit(transmission) => match (transmission.into_parts(), udp) {
                ((Target::PacketNode, bytes), _) => self.packet_nodes.write(unnamed, bytes),
                ((Target::Radio(radio), bytes), _) => self.packet_nodes.write(radio, bytes),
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
                self.packet_nodes.connect(tasks, handle, unnamed, host, port);
            }
            Command::ConnectRadio(radio, Endpoint::Tcp { host, port }) => {
                self.packet_nodes.connect(tasks, handle, radio, host, port);
            }
            Command::ControlPacketNode(bytes) => self.packet_nodes.write(unnamed, bytes),
            Command::ControlRadio(radio, bytes) => self.packet_nodes.write(radio, bytes),
            Command::LogInToPacketNode(bytes) => {
                self.packet_nodes.write(unnamed, bytes.expose().clone())
            }
            Command::LogInToRadio(radio, bytes) => {
                self.packet_nodes.write(radio, bytes.expose().clone())
            }
            Command::DisconnectPacketNode => self.packet_nodes.disconnect(unnamed),
            Command::DisconnectRadio(radio) => self.packet_nodes.disconnect(radio),
            Command::Resolve(host) => self.report_later(udp::resolve(udp.as_ref(), host)),
            Command::JoinGroup(group) => {
                let udp_port = self.groups.join(tasks, handle, udp.as_ref(), group);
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
                    self.answer(asker, reply);
                }
            }
            Command::Persist(batch) => store.persist(batch),
            Command::Load(id, keys) => store.load(id, keys),
            Command::FetchKillSwitch => {
                let fetch = kill_switch.clone().fetch();
                self.report_later(async { Event::KillSwitch(fetch.await) });
            }
            Command::Report(notice) => {
                if let Notice::Gate(status) = &notice {
                    self.is_allowed = status.local_allowed;
                    self.marker_watch.forget();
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
