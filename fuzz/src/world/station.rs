//! One node with its shell, and the checks on everything that it does.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{
    Batch, Command, Config, ConnectionId, Event, MailState, MessageId, Node, Notice, Now, Refusal,
    Reply, Request, RequestId, Table, Target,
};

use super::app::App;

pub type Disk = BTreeMap<(Table, Bytes), Bytes>;

const BLOCK_LASTS: Duration = Duration::from_secs(1800);
const MOST_COMMANDS_AT_ONCE: usize = 20_000;
/// A long queue expires over several ticks.
const MOST_TICKS_AT_ONCE: usize = 20;

/// What a request was for.
pub enum Purpose {
    Submit(String),
    ReadInbox { and_ack: bool },
    Other,
}

pub struct Station {
    pub config: Config,
    pub node: Node,
    pub disk: Disk,
    pub damaged: bool,
    pub slow_disk: bool,
    pub loads_fail: bool,
    pub apps: [Option<App>; 2],
    pub packet_node_open: bool,
    /// Frames and datagrams on their way out.
    pub outgoing: VecDeque<(Target, Bytes)>,
    /// The mark of each message submitted by request.
    pub submitted: BTreeMap<MessageId, String>,
    /// Marks that the next hop is said to have stored.
    pub forwarded: Vec<String>,
    /// Every mark that a successful commit has held.
    pub ever_stored: BTreeSet<String>,
    /// Marks that an app has been told are stored.
    pub accepted: BTreeSet<String>,
    batch: Option<Batch>,
    requests: BTreeMap<RequestId, Purpose>,
    last_request: u64,
    gate: Gate,
}

/// When the node must be silent, worked out from what it was told and nothing else.
#[derive(Default)]
struct Gate {
    stopped: bool,
    /// The latest switching, until it is answered.
    asked: Option<(RequestId, bool)>,
    /// No resume has been asked for since, so the stop must outlast a crash.
    stop_confirmed: bool,
    blocked_until: Option<Duration>,
    fetching: bool,
}

pub fn marks_in(body: &[u8]) -> impl Iterator<Item = String> {
    let is_mark = |window: &&[u8]| window.starts_with(b"<mark") && window.ends_with(b">");
    body.windows(10).filter(is_mark).map(|mark| String::from_utf8_lossy(mark).into())
}

fn boot(config: &Config, disk: &Disk, damaged: bool, now: Now) -> Node {
    let mut restore = Node::restore(config.clone(), config.callsign.as_str().as_bytes()[2].into());
    for ((_, key), value) in disk.iter().filter(|((table, _), _)| *table == Table::Index) {
        let read = restore.record(key, value);
        assert!(damaged || read.is_ok(), "the node cannot read its own record: {read:?}");
    }
    restore.finish(now)
}

impl Station {
    pub fn new(config: Config, disk: Disk, damaged: bool, now: Now) -> Self {
        Self {
            node: boot(&config, &disk, damaged, now),
            config,
            disk,
            damaged,
            slow_disk: false,
            loads_fail: false,
            apps: [None, None],
            packet_node_open: false,
            outgoing: VecDeque::new(),
            submitted: BTreeMap::new(),
            forwarded: Vec::new(),
            ever_stored: BTreeSet::new(),
            accepted: BTreeSet::new(),
            batch: None,
            requests: BTreeMap::new(),
            last_request: 0,
            gate: Gate::default(),
        }
    }

    pub fn crash(&mut self, now: Now, keeps_last_batch: bool) {
        if let Some(batch) = self.batch.take().filter(|_| keeps_last_batch) {
            self.write(batch);
        }
        self.reboot(now);
        self.run(now);
    }

    fn reboot(&mut self, now: Now) {
        self.node = boot(&self.config, &self.disk, self.damaged, now);
        (self.apps, self.packet_node_open, self.requests) = Default::default();
        let stopped = self.gate.stop_confirmed;
        self.gate = Gate { stopped, stop_confirmed: stopped, ..Gate::default() };
    }

    pub fn handle(&mut self, now: Now, event: Event) {
        self.node.handle(now, event);
        self.run(now);
    }

    pub fn ask(&mut self, now: Now, request: Request, purpose: Purpose) {
        self.begin_request(now, request, purpose);
        self.run(now);
    }

    fn begin_request(&mut self, now: Now, request: Request, purpose: Purpose) {
        self.last_request += 1;
        let id = RequestId(self.last_request);
        if let Request::SetTxEnabled(enabled) = request {
            self.gate.asked = Some((id, enabled));
            self.gate.stopped |= !enabled;
            self.gate.stop_confirmed &= !enabled;
        }
        self.requests.insert(id, purpose);
        self.node.handle(now, Event::Request(id, request));
    }

    /// Answers the fetch that is out: allowed, blocked, or not at all.
    pub fn answer_kill_switch(&mut self, now: Now, allowed: Option<bool>) {
        if std::mem::take(&mut self.gate.fetching) {
            if let Some(allowed) = allowed {
                self.gate.blocked_until = (!allowed).then_some(now.monotonic + BLOCK_LASTS);
            }
            let body = allowed.map(|allowed| format!(r#"{{"txAllowed":{allowed}}}"#).into());
            self.handle(now, Event::KillSwitch(body.ok_or("no answer".into())));
        }
    }

    pub fn finish_commit(&mut self, now: Now, reaches_disk: bool, succeeds: bool) {
        let Some(batch) = self.batch.take() else { return };
        if reaches_disk {
            self.write(batch);
        }
        self.handle(now, Event::Persisted(succeeds.then_some(()).ok_or("disk full".into())));
    }

    fn write(&mut self, batch: Batch) {
        for write in batch {
            self.ever_stored.extend(write.value.iter().flat_map(|value| marks_in(value)));
            match write.value {
                Some(value) => self.disk.insert((write.table, write.key), value),
                None => self.disk.remove(&(write.table, write.key)),
            };
        }
    }

    pub fn has_unanswered_requests(&self) -> bool {
        !self.requests.is_empty()
    }

    /// Runs the node until it rests, which it must.
    pub fn run(&mut self, now: Now) {
        for _ in 0..MOST_TICKS_AT_ONCE {
            let mut budget = 0..MOST_COMMANDS_AT_ONCE;
            while let Some(command) = self.node.poll_command(now) {
                assert!(budget.next().is_some(), "the commands never end: {command:?}");
                if let Some(outcome) = self.carry_out(now, command) {
                    self.node.handle(now, outcome);
                }
            }
            if self.node.poll_timeout().is_none_or(|deadline| deadline > now.monotonic) {
                return;
            }
            self.node.handle(now, Event::Tick);
        }
        panic!("the deadline stays in the past, so a driver would spin");
    }

    fn carry_out(&mut self, now: Now, command: Command) -> Option<Event> {
        match command {
            Command::Transmit(transmission) => {
                let blocked = self.gate.blocked_until.is_some_and(|until| now.monotonic <= until);
                assert!(!self.gate.stopped && !blocked, "on air through a closed gate");
                let (target, bytes) = transmission.into_parts();
                self.outgoing.push_back((target, bytes));
                return (target != Target::PacketNode).then_some(Event::DatagramSent(Ok(())));
            }
            Command::ControlPacketNode(frame) => {
                assert!(b"RGXxkmYd".contains(&frame[4]), "this would key the radio: {frame:?}");
                self.outgoing.push_back((Target::PacketNode, frame));
            }
            Command::ConnectPacketNode { .. } => {
                self.packet_node_open = true;
                return Some(Event::PacketNodeConnected);
            }
            Command::DisconnectPacketNode => self.packet_node_open = false,
            Command::SendToApp(connection, bytes) => {
                let marks = self.app(connection)?.as_mut()?.read(&bytes);
                marks.into_iter().for_each(|mark| self.accept(mark));
                return Some(Event::AppFlushed(connection, bytes.len()));
            }
            Command::ReadApp(connection) => self.app(connection)?.as_mut()?.may_write = true,
            Command::CloseApp(connection) => *self.app(connection)? = None,
            Command::Reply(id, reply) => self.on_reply(now, id, reply),
            Command::Persist(batch) if self.slow_disk || self.batch.is_some() => {
                assert!(self.batch.replace(batch).is_none(), "two batches are out");
            }
            Command::Persist(batch) => {
                self.write(batch);
                return Some(Event::Persisted(Ok(())));
            }
            Command::Load(id, keys) => {
                let body = |key| self.disk.get(&(Table::Bodies, key)).cloned();
                let bodies = (!self.loads_fail).then(|| keys.into_iter().map(body).collect());
                return Some(Event::Loaded(id, bodies.ok_or("unreadable".into())));
            }
            Command::FetchKillSwitch => self.gate.fetching = true,
            Command::Report(notice) => self.on_notice(&notice),
            Command::Stopped => self.reboot(now),
            _ => {}
        }
        None
    }

    fn app(&mut self, connection: ConnectionId) -> Option<&mut Option<App>> {
        self.apps.iter_mut().find(|app| app.as_ref().is_some_and(|it| it.connection == connection))
    }

    fn accept(&mut self, mark: String) {
        assert!(self.ever_stored.contains(&mark), "{mark} is acknowledged before it is stored");
        self.accepted.insert(mark);
    }

    fn on_reply(&mut self, now: Now, id: RequestId, reply: Result<Reply, Refusal>) {
        let purpose = self.requests.remove(&id).expect("a second reply");
        if let Some((_, enabled)) = self.gate.asked.take_if(|(asked, _)| *asked == id) {
            match reply {
                Ok(_) => (self.gate.stopped, self.gate.stop_confirmed) = (!enabled, !enabled),
                Err(Refusal::ShuttingDown) => self.gate.stopped = false,
                Err(_) => {}
            }
        }
        match (purpose, reply) {
            (Purpose::Submit(mark), Ok(Reply::Submitted(id))) => {
                self.accept(mark.clone());
                self.submitted.insert(id, mark);
            }
            (Purpose::ReadInbox { and_ack: true }, Ok(Reply::Inbox(mail))) => {
                for delivery in mail {
                    marks_in(&delivery.payload).for_each(|mark| _ = self.accepted.remove(&mark));
                    let ack = Request::Ack { app: "chat".parse().unwrap(), id: delivery.id };
                    self.begin_request(now, ack, Purpose::Other);
                }
            }
            _ => {}
        }
    }

    fn on_notice(&mut self, notice: &Notice) {
        assert!(!notice.to_string().contains(char::is_control));
        if let Notice::Status(status) = notice
            && status.state == MailState::Forwarded
            && status.reason.is_none()
        {
            self.forwarded.extend(self.submitted.get(&status.id).cloned());
        }
    }
}
