//! The shell around each real node: it carries out commands, and holds the node to its contract.

use std::time::Duration;

use dapps_core::{Command, Event, Node, Request, Target};

use super::network::Happening;
use super::{Network, Publisher, Seen, StationId};
use crate::seconds;

pub(super) const LOCAL_DELAY: Duration = Duration::from_millis(1);
/// A node that gives more commands than this without an event is running away.
const MOST_COMMANDS_AT_ONCE: usize = 1_000_000;

impl Network {
    /// Gives a station's node an event, and carries out its commands.
    pub fn handle(&mut self, id: StationId, event: Event) {
        self.feed(id, event);
        self.drain(id);
    }

    /// Gives an event whose commands wait for the next [`Network::drain`], as in a busy shell.
    pub(crate) fn feed(&mut self, id: StationId, event: Event) {
        if self[id].node.is_none() {
            return;
        }
        if self[id].put_off.is_some() {
            return self.happen(id, Happening::Event(event));
        }
        match &event {
            Event::Request(request, Request::SetTxEnabled(on)) => {
                self.observe(id, Seen::Switched(*request, *on))
            }
            Event::KillSwitch(reply) => self.observe(id, Seen::KillSwitchAnswered(reply.clone())),
            _ => {}
        }
        let now = self[id].clocks(self.time());
        self[id].node.as_mut().expect("checked above").handle(now, event);
    }

    pub(crate) fn drain(&mut self, id: StationId) {
        if self[id].put_off.is_some() {
            return;
        }
        let now = self[id].clocks(self.time());
        let mut commands = 0;
        while let Some(command) = self[id].node.as_mut().and_then(|node| node.poll_command(now)) {
            commands += 1;
            assert!(commands < MOST_COMMANDS_AT_ONCE, "{} never rests", self.callsign(id));
            self.obey(id, command);
        }
        if let Some(deadline) = self[id].node.as_ref().and_then(Node::poll_timeout) {
            self.wake_at(id, self[id].booted_at.saturating_add(deadline));
        }
    }

    pub(super) fn wake_at(&mut self, id: StationId, at: Duration) {
        if self[id].wake_at.is_none_or(|planned| at < planned) {
            self[id].wake_at = Some(at);
            self.later(id, at.saturating_sub(self.time()), Happening::Wake);
        }
    }

    pub(super) fn wake(&mut self, id: StationId) {
        match self[id].legacy.is_some() {
            true => self.with_legacy_node(id, |_, _| {}),
            false => self.handle(id, Event::Tick),
        }
    }

    pub(super) fn finish_commit(&mut self, id: StationId) -> Result<(), String> {
        let (change, result) = self[id].disk.finish();
        change.into_iter().for_each(|change| self.observe(id, Seen::Committed(change)));
        if result.is_err() {
            self.observe(id, Seen::CommitFailed);
        }
        result
    }

    fn obey(&mut self, id: StationId, command: Command) {
        match command {
            Command::Transmit(transmission) => {
                let (target, bytes) = transmission.into_parts();
                self.observe(id, Seen::Transmitted(target, bytes.clone()));
                match target {
                    Target::Udp(to) => {
                        let result = self.send_datagram(id, to, bytes);
                        self.answer(id, Duration::ZERO, Event::DatagramSent(result));
                    }
                    Target::Group(group) => self.send_to_group(id, group, bytes),
                    _ => self.write_to_packet_node(id, bytes),
                }
            }
            Command::ConnectPacketNode { .. } => {
                self.later(id, LOCAL_DELAY, Happening::PacketNodeAccepts)
            }
            Command::ControlPacketNode(bytes) => {
                if self.on_air(id, &bytes).is_some() {
                    self.observe(id, Seen::Transmitted(Target::PacketNode, bytes.clone()));
                }
                self.write_to_packet_node(id, bytes);
            }
            Command::DisconnectPacketNode => self.close_socket(id),
            Command::JoinGroup(group) => self.join_group(id, group),
            Command::LeaveGroup(_) => {}
            Command::Resolve(host) => {
                let addresses =
                    host.parse().map(|address| vec![address]).map_err(|_| "no such host".into());
                self.answer(id, LOCAL_DELAY, Event::Resolved { host, addresses });
            }
            Command::Persist(batch) => {
                assert!(self[id].disk.writing.replace(batch).is_none(), "two batches are out");
                self.later(id, self[id].disk.commit_time, Happening::Commit);
            }
            Command::Load(load, keys) => {
                let bodies = self[id].disk.load(keys);
                self.observe(
                    id,
                    Seen::Loaded(bodies.iter().flatten().flatten().cloned().collect()),
                );
                self.answer(id, LOCAL_DELAY, Event::Loaded(load, bodies));
            }
            Command::Reply(request, reply) => self.observe(id, Seen::Replied(request, reply)),
            Command::SendToApp(connection, bytes) => {
                self.observe(id, Seen::ToApp(connection, bytes))
            }
            Command::ReadApp(connection) => self.observe(id, Seen::AppMayWrite(connection)),
            Command::CloseApp(connection) => self.observe(id, Seen::AppClosed(connection)),
            Command::FetchKillSwitch => {
                self.observe(id, Seen::KillSwitchPolled);
                let (delay, reply) = match self[id].publisher.clone() {
                    Publisher::Unreachable => (Duration::ZERO, Err("unreachable".into())),
                    Publisher::Hanging => (seconds(10), Err("timed out".into())),
                    Publisher::Serving(document) => (seconds(1), Ok(document.into())),
                };
                self.answer(id, delay, Event::KillSwitch(reply));
            }
            Command::Report(notice) => self.observe(id, Seen::Notice(notice)),
            Command::Stopped => self.power_off(id),
            other => panic!("the simulator cannot {other:?}"),
        }
    }

    pub(super) fn answer(&mut self, id: StationId, delay: Duration, event: Event) {
        self.later(id, delay, Happening::Event(event));
    }
}
