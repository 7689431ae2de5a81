//! A broker with a pretend node and shell around it.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::mem;
use core::net::Ipv4Addr;
use core::time::Duration;

use bytes::Bytes;
use mqtt_proto::v5::{self, Packet};

use super::packets::{connect, encoded, gist, subscribe};
use crate::api::{Config, ConnectionId, Delivery, Refusal, Submission};
use crate::broker::{Broker, Grant, Output, Ticket};
use crate::model::{AppName, Instant, MessageId, Rng};

pub const NOTHING: [&str; 0] = [];
pub const MIB: usize = 1024 * 1024;

#[derive(Default)]
pub struct Socket {
    pub heard: Vec<u8>,
    /// Written by the client, and not yet read by the broker.
    pub unread: Vec<u8>,
    pub is_held: bool,
    /// The client has stopped reading, so nothing is flushed.
    pub is_deaf: bool,
    pub unflushed: usize,
    pub is_closed: bool,
}

pub struct Rig {
    pub broker: Broker,
    pub now: Instant,
    pub sockets: BTreeMap<ConnectionId, Socket>,
    pub inbox: Vec<(AppName, Delivery)>,
    pub submitted: Vec<Submission>,
    /// Each as its client id, topic and reason.
    pub discarded: Vec<String>,
    /// Submits, acks and records of discards that wait for `commit`.
    pub unsettled: Vec<(Ticket, Result<(), Refusal>)>,
    /// Answers to fetches, as the inbox stood when each was asked.
    pub fetches: Vec<(Ticket, Vec<Delivery>)>,
    pub disk_is_slow: bool,
    /// Each with the app that its user name claims.
    pub logins: Vec<(Ticket, Option<String>)>,
    pub log: Vec<String>,
    last_position: u64,
}

impl Rig {
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(change: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::new("N0AAA-7".parse().unwrap());
        change(&mut config);
        Self {
            broker: Broker::new(&config, Rng::new(7)),
            now: Instant::ZERO,
            sockets: BTreeMap::new(),
            inbox: Vec::new(),
            submitted: Vec::new(),
            discarded: Vec::new(),
            unsettled: Vec::new(),
            fetches: Vec::new(),
            disk_is_slow: false,
            logins: Vec::new(),
            log: Vec::new(),
            last_position: 0,
        }
    }

    pub fn dial(&mut self, needs_token: bool) -> ConnectionId {
        let id = ConnectionId(self.sockets.len() as u64);
        self.sockets.insert(id, Socket::default());
        self.broker.connected(self.now, id, Ipv4Addr::LOCALHOST.into(), needs_token);
        self.run();
        id
    }

    /// Sends CONNECT, and leaves the answer to be heard.
    pub fn greet(&mut self, connect: v5::Connect) -> ConnectionId {
        let id = self.dial(false);
        self.send(id, connect);
        id
    }

    pub fn join(&mut self, connect: v5::Connect) -> ConnectionId {
        let id = self.greet(connect);
        assert_eq!(self.heard(id), ["CONNACK 0x00"]);
        id
    }

    pub fn join_v3(&mut self, level: u8) -> ConnectionId {
        let id = self.dial(false);
        self.write(id, &[b"\x10\x0C\0\x04MQTT".as_slice(), &[level], b"\x02\0\0\0\0"].concat());
        assert_eq!(self.bytes(id), b"\x20\x02\0\0");
        id
    }

    /// Connects with `app`'s token, whose number is the length of the name.
    pub fn greet_as(&mut self, app: &str, connect: v5::Connect) -> ConnectionId {
        let id = self.dial(true);
        self.send(id, v5::Connect { username: Some(app.into()), ..connect });
        self.check_logins();
        id
    }

    pub fn check_logins(&mut self) {
        for (ticket, app) in mem::take(&mut self.logins) {
            let grant = app.map(|app| Grant { app: app.parse().unwrap(), token: app.len() as u64 });
            self.broker.authenticated(self.now, ticket, grant.ok_or(Refusal::BadToken));
        }
        self.run();
    }

    /// A new client, with whatever followed its SUBACK still to be heard.
    pub fn subscriber(&mut self, filter: &str, qos: usize) -> ConnectionId {
        let id = self.join(connect(""));
        self.subscribe(id, filter, qos);
        id
    }

    pub fn subscribe(&mut self, id: ConnectionId, filter: &str, qos: usize) {
        self.bytes(id);
        self.send(id, subscribe(filter, qos));
        let suback: Vec<_> = self.socket(id).heard.drain(..6).collect();
        assert_eq!(suback, [0x90, 4, 0, 1, 0, qos as u8]);
    }

    pub fn socket(&mut self, id: ConnectionId) -> &mut Socket {
        self.sockets.get_mut(&id).unwrap()
    }

    pub fn send(&mut self, id: ConnectionId, packet: impl Into<Packet>) {
        self.write(id, &encoded(packet));
    }

    /// Sends `packet`, and gives all that the client has then heard.
    pub fn ask(&mut self, id: ConnectionId, packet: impl Into<Packet>) -> Vec<String> {
        self.send(id, packet);
        self.heard(id)
    }

    pub fn write(&mut self, id: ConnectionId, bytes: &[u8]) {
        self.socket(id).unread.extend(bytes);
        self.read_socket(id);
        self.run();
    }

    pub fn hang_up(&mut self, id: ConnectionId) {
        self.socket(id).is_closed = true;
        self.broker.closed(self.now, id);
        self.run();
    }

    pub fn set_deaf(&mut self, id: ConnectionId, is_deaf: bool) {
        self.socket(id).is_deaf = is_deaf;
        self.flush_socket(id);
        self.run();
    }

    pub fn bytes(&mut self, id: ConnectionId) -> Vec<u8> {
        mem::take(&mut self.socket(id).heard)
    }

    pub fn packets(&mut self, id: ConnectionId) -> Vec<Packet> {
        let bytes = self.bytes(id);
        let (mut rest, mut packets) = (bytes.as_slice(), Vec::new());
        while !rest.is_empty() {
            let body = v5::Header::decode(rest).unwrap().remaining_len as usize;
            let length = mqtt_proto::total_len(body).unwrap();
            packets.push(Packet::decode(&rest[..length]).unwrap().unwrap());
            rest = &rest[length..];
        }
        packets
    }

    pub fn messages(&mut self, id: ConnectionId) -> Vec<v5::Publish> {
        let message = |packet| if let Packet::Publish(it) = packet { Some(it) } else { None };
        self.packets(id).into_iter().filter_map(message).collect()
    }

    pub fn heard(&mut self, id: ConnectionId) -> Vec<String> {
        self.packets(id).iter().map(gist).collect()
    }

    pub fn has_logged(&self, words: &str) -> bool {
        self.log.iter().any(|line| line.contains(words))
    }

    pub fn arrive(&mut self, app: &str, payload: impl Into<Bytes>) -> MessageId {
        self.arrive_with(app, payload.into(), |_| {})
    }

    pub fn arrive_with(
        &mut self,
        app: &str,
        payload: Bytes,
        change: fn(&mut Delivery),
    ) -> MessageId {
        self.last_position += 3;
        let (app, position): (AppName, _) = (app.parse().unwrap(), self.last_position);
        let (id, via) = (MessageId::of(None, &position.to_le_bytes()), "N0BBB-7".parse().unwrap());
        let mut mail =
            Delivery { position, id, origin: None, via, ttl: None, stream: None, payload };
        change(&mut mail);
        self.inbox.push((app.clone(), mail));
        self.broker.mail_arrived(self.now, &app, position);
        self.run();
        id
    }

    /// Settles all that waits, and says how much that was.
    pub fn commit(&mut self) -> usize {
        let batch = mem::take(&mut self.unsettled);
        let count = batch.len();
        batch.into_iter().for_each(|(ticket, result)| self.broker.settle(self.now, ticket, result));
        self.run();
        count
    }

    /// Commits until nothing waits: a refusal that comes from the node takes a second commit.
    pub fn commit_all(&mut self) {
        while self.commit() > 0 {}
    }

    pub fn settle(&mut self, index: usize, result: Result<(), Refusal>) {
        let (ticket, _) = self.unsettled.remove(index);
        self.broker.settle(self.now, ticket, result);
        self.run();
    }

    pub fn wait(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while let Some(due) = self.broker.poll_timeout().filter(|&due| due <= end) {
            assert!(due > self.now, "a deadline that has passed would spin the driver");
            self.now = due;
            self.broker.tick(due);
            self.run();
        }
        self.now = end;
    }

    pub fn run(&mut self) {
        loop {
            if let Some(output) = self.broker.poll_output() {
                self.obey(output);
            } else if let Some((ticket, mail)) = self.fetches.pop_if(|_| !self.disk_is_slow) {
                self.broker.fetched(self.now, ticket, Ok(mail));
            } else {
                return;
            }
        }
    }

    fn obey(&mut self, output: Output) {
        match output {
            Output::Send(id, bytes) => {
                self.socket(id).heard.extend_from_slice(&bytes);
                self.socket(id).unflushed += bytes.len();
                self.flush_socket(id);
            }
            Output::Read(id) => {
                assert!(mem::take(&mut self.socket(id).is_held), "one Read for each chunk");
                self.read_socket(id);
            }
            Output::Close(id) => self.socket(id).is_closed = true,
            Output::Authenticate { ticket, username, .. } => self.logins.push((ticket, username)),
            Output::Submit { ticket, submission, .. } => {
                self.submitted.push(submission);
                self.unsettled.push((ticket, Ok(())));
            }
            Output::Ack { ticket, app, id } => {
                let found = self.inbox.iter().position(|(to, mail)| *to == app && mail.id == id);
                let result = found.map(|index| drop(self.inbox.remove(index)));
                self.unsettled.push((ticket, result.ok_or(Refusal::NotFound)));
            }
            Output::Discard { ticket, publish, reason, .. } => {
                self.discarded.push(format!("{} {} {reason}", publish.client_id, publish.topic));
                self.unsettled.push((ticket, Ok(())));
            }
            Output::Taken { app, position } => {
                self.inbox.retain(|(to, mail)| *to != app || mail.position != position);
            }
            Output::Fetch { ticket, app, after, max_messages, max_bytes } => {
                let pending =
                    self.inbox.iter().filter(|(to, it)| *to == app && it.position > after);
                let mut bytes = 0;
                let page =
                    pending.take(max_messages).enumerate().map_while(|(index, (_, mail))| {
                        bytes += mail.payload.len();
                        (index == 0 || bytes <= max_bytes).then(|| mail.clone())
                    });
                self.fetches.push((ticket, page.collect()));
            }
            Output::Notice(notice) => self.log.push(notice.to_string()),
        }
    }

    fn read_socket(&mut self, id: ConnectionId) {
        let socket = self.socket(id);
        if !socket.is_held && !socket.is_closed && !socket.unread.is_empty() {
            let length = socket.unread.len().min(16 * 1024);
            let chunk = Bytes::copy_from_slice(socket.unread.drain(..length).as_slice());
            socket.is_held = true;
            self.broker.received(self.now, id, chunk);
        }
    }

    fn flush_socket(&mut self, id: ConnectionId) {
        if !self.socket(id).is_deaf {
            let bytes = mem::take(&mut self.socket(id).unflushed);
            self.broker.flushed(self.now, id, bytes);
        }
    }
}
