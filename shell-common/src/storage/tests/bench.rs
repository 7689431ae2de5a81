//! A real node on a real store, in simulated time and with no sockets.

use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{
    Command, Config, Delivery, Event, Link, MessageId, Neighbour, Node, Notice, Now, Refusal,
    Reply, Request, RequestId, Submission, Target, UnixTime,
};

use super::disk::Disk;
use crate::storage::store::{Store, StoreError};

pub const HERE: &str = "N0AAA-7";
pub const PEER: &str = "N0BBB-7";
/// No route leads there, so its mail waits.
pub const FAR: &str = "N0ZZZ-7";

/// 1 January 2027.
const START_MILLIS: u64 = 1_798_761_600_000;

pub struct Bench {
    pub node: Node,
    pub store: Store,
    pub disk: Disk,
    pub elapsed: Duration,
    pub commits: usize,
    /// Each with the number of changes that the disk had had by then.
    pub replies: Vec<(usize, RequestId, Result<Reply, Refusal>)>,
    pub datagrams: Vec<(usize, Bytes)>,
    pub notices: Vec<Notice>,
}

/// `HERE` and `PEER` are each other's UDP neighbours.
pub fn config(callsign: &str) -> Config {
    let other = if callsign == HERE { PEER } else { HERE };
    let link = Link::Udp { host: "127.0.0.1".into(), port: address(other).port(), no_ack: false };
    let mut config = Config::new(callsign.parse().unwrap());
    config.neighbours.push(Neighbour::new(other.parse().unwrap(), link));
    config
}

pub fn address(callsign: &str) -> SocketAddr {
    ([127, 0, 0, 1], if callsign == HERE { 7001 } else { 7002 }).into()
}

pub fn submission(destination: &str, payload: impl Into<Bytes>) -> Submission {
    Submission::new("chat".parse().unwrap(), destination.parse().unwrap(), payload.into())
}

pub fn submit(destination: &str, payload: impl Into<Bytes>) -> Request {
    Request::Submit(submission(destination, payload))
}

pub fn ack(id: MessageId) -> Request {
    Request::Ack { app: "chat".parse().unwrap(), id }
}

/// `calls` is the header's two fields of ten bytes.
pub fn from_agw(kind: u8, calls: &[u8], data: &[u8]) -> Event {
    let (head, length) = ([0, 0, 0, 0, kind, 0, 0, 0], (data.len() as u64).to_le_bytes());
    Event::PacketNodeData([&head, calls, &length, data].concat().into())
}

/// A packet node whose calls nobody answers.
fn answer_as_agw(frame: &[u8]) -> Option<Event> {
    let calls = [&frame[18..28], &frame[8..18]].concat();
    match frame[4] {
        b'R' => Some(from_agw(b'R', &calls, &[0; 8])),
        b'G' => Some(from_agw(b'G', &calls, b"1;Port1;")),
        b'X' => Some(from_agw(b'X', &calls, &[1])),
        b'C' => Some(from_agw(b'd', &calls, b"*** DISCONNECTED RETRYOUT")),
        _ => None,
    }
}

fn at(elapsed: Duration) -> Now {
    let wall = UnixTime::from_millis(START_MILLIS + elapsed.as_millis() as u64);
    Now { monotonic: elapsed, wall }
}

impl Bench {
    pub fn new(callsign: &str) -> Self {
        Self::start(config(callsign), Disk::with_empty_store(), Duration::ZERO).unwrap()
    }

    pub fn start(config: Config, disk: Disk, elapsed: Duration) -> Result<Self, StoreError> {
        let mut restore = Node::restore(config, 1);
        let store = Store::on(disk.medium()).replay(|key, value| restore.record(key, value))?;
        let node = restore.finish(at(elapsed));
        let (replies, datagrams, notices) = Default::default();
        let mut bench =
            Self { node, store, disk, elapsed, commits: 0, replies, datagrams, notices };
        bench.handle([]);
        Ok(bench)
    }

    /// A node that starts from `image`.
    pub fn on_image(image: Vec<u8>) -> Result<Self, StoreError> {
        Self::start(config(HERE), Disk::holding(image), Duration::ZERO)
    }

    pub fn now(&self) -> Now {
        at(self.elapsed)
    }

    /// Hands over the events together, and does all that follows from them.
    pub fn handle(&mut self, events: impl IntoIterator<Item = Event>) {
        let now = self.now();
        events.into_iter().for_each(|event| self.node.handle(now, event));
        while let Some(command) = self.node.poll_command(now) {
            if let Some(outcome) = self.carry_out(command) {
                self.node.handle(now, outcome);
            }
        }
    }

    fn carry_out(&mut self, command: Command) -> Option<Event> {
        match command {
            Command::Persist(batch) => {
                self.commits += 1;
                return Some(Event::Persisted(self.store.commit(&batch)));
            }
            Command::Load(id, keys) => return Some(Event::Loaded(id, self.store.load(&keys))),
            Command::FetchKillSwitch => return Some(Event::KillSwitch(Ok("{}".into()))),
            Command::Transmit(frame) => match frame.into_parts() {
                (Target::PacketNode, frame) => return answer_as_agw(&frame),
                (_, bytes) => {
                    self.datagrams.push((self.disk.change_count(), bytes));
                    return Some(Event::DatagramSent(Ok(())));
                }
            },
            Command::ConnectPacketNode { .. } => return Some(Event::PacketNodeConnected),
            Command::ControlPacketNode(frame) => return answer_as_agw(&frame),
            Command::Reply(id, reply) => self.replies.push((self.disk.change_count(), id, reply)),
            Command::Report(notice) => self.notices.push(notice),
            _ => {}
        }
        None
    }

    pub fn wait(&mut self, span: Duration) {
        let end = self.elapsed + span;
        while let Some(deadline) = self.node.poll_timeout().filter(|&deadline| deadline <= end) {
            self.elapsed = self.elapsed.max(deadline);
            self.handle([Event::Tick]);
        }
        self.elapsed = end;
    }

    /// Each answer, after the number of changes that the disk had had when it was given.
    pub fn ask_together(
        &mut self,
        requests: impl IntoIterator<Item = Request>,
    ) -> Vec<(usize, Result<Reply, Refusal>)> {
        self.handle(
            (0..).zip(requests).map(|(id, request)| Event::Request(RequestId(id), request)),
        );
        self.replies.sort_by_key(|(_, id, _)| *id);
        self.replies.drain(..).map(|(changes, _, reply)| (changes, reply)).collect()
    }

    pub fn ask(&mut self, request: Request) -> Result<Reply, Refusal> {
        self.ask_together([request]).pop().unwrap().1
    }

    pub fn send(&mut self, submission: Submission) -> MessageId {
        match self.ask(Request::Submit(submission)) {
            Ok(Reply::Submitted(id)) => id,
            other => panic!("{other:?}"),
        }
    }

    pub fn inbox(&mut self) -> Vec<Delivery> {
        let (app, all) = ("chat".parse().unwrap(), usize::MAX);
        match self.ask(Request::Inbox { app, after: 0, max_messages: all, max_bytes: all }) {
            Ok(Reply::Inbox(mail)) => mail,
            other => panic!("{other:?}"),
        }
    }

    pub fn payloads(&mut self) -> Vec<Bytes> {
        self.inbox().into_iter().map(|mail| mail.payload).collect()
    }

    pub fn hear(&mut self, from: &str, datagrams: impl IntoIterator<Item = Bytes>) {
        let from = address(from);
        self.handle(datagrams.into_iter().map(|bytes| Event::Datagram { from, bytes }));
    }

    pub fn take_datagrams(&mut self) -> Vec<Bytes> {
        self.datagrams.drain(..).map(|(_, bytes)| bytes).collect()
    }

    pub fn may_transmit(&self) -> bool {
        self.node.tx_status(self.now()).local_allowed
    }
}
