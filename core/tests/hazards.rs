//! Field hazards that show only in a whole node's dealings with its shell.

#![cfg(test)]

use std::time::Duration;

use dapps_core::{
    Command, Config, ConnectionId, Event, Link, Neighbour, Node, Now, PacketNode, Request,
    RequestId, Submission, UnixTime,
};

const SECOND: Duration = Duration::from_secs(1);
const YEAR_MILLIS: u64 = 365 * 24 * 3600 * 1000;

/// A shell with a sound disk, and an AGW server whose calls are never answered.
struct Shell {
    node: Node,
    now: Now,
    /// When each AGW frame was written, and its kind.
    frames: Vec<(Duration, u8)>,
    connections: usize,
    apps_closed: usize,
}

impl Shell {
    fn new(seed: u64) -> Self {
        let mut config = Config::new("N0AAA-7".parse().unwrap());
        config.packet_node = Some(PacketNode::Agw { host: "127.0.0.1".into(), port: 8000 });
        config.neighbours.push(Neighbour::new("N0BBB-7".parse().unwrap(), Link::Radio { port: 1 }));
        let now = Now { monotonic: Duration::ZERO, wall: UnixTime::from_millis(57 * YEAR_MILLIS) };
        let node = Node::new(config, seed, now);
        let mut shell = Self { node, now, frames: Vec::new(), connections: 0, apps_closed: 0 };
        shell.handle(Event::Tick);
        shell
    }

    fn handle(&mut self, event: Event) {
        self.node.handle(self.now, event);
        while let Some(command) = self.node.poll_command(self.now) {
            if let Some(outcome) = self.carry_out(command) {
                self.node.handle(self.now, outcome);
            }
        }
    }

    fn carry_out(&mut self, command: Command) -> Option<Event> {
        match command {
            Command::ConnectPacketNode { .. } => {
                self.connections += 1;
                Some(Event::PacketNodeConnected)
            }
            Command::ControlPacketNode(frame) => self.serve(&frame),
            Command::Transmit(frame) => self.serve(&frame.into_parts().1),
            Command::Persist(_) => Some(Event::Persisted(Ok(()))),
            Command::FetchKillSwitch => Some(Event::KillSwitch(Ok("{}".into()))),
            Command::CloseApp(_) => {
                self.apps_closed += 1;
                None
            }
            _ => None,
        }
    }

    fn serve(&mut self, frame: &[u8]) -> Option<Event> {
        self.frames.push((self.now.monotonic, frame[4]));
        let (kind, data): (u8, &[u8]) = match frame[4] {
            b'R' => (b'R', &[0; 8]),
            b'G' => (b'G', b"1;Port1;"),
            b'X' => (b'X', &[1]),
            b'C' => (b'd', b"*** DISCONNECTED RETRYOUT"),
            _ => return None,
        };
        let (head, length) = ([0, 0, 0, 0, kind, 0, 0, 0], (data.len() as u64).to_le_bytes());
        let answer = [&head, &frame[18..28], &frame[8..18], &length, data].concat();
        Some(Event::PacketNodeData(answer.into()))
    }

    fn wait(&mut self, span: Duration) {
        let end = self.now.monotonic + span;
        while self.now.monotonic < end {
            let next = self.node.poll_timeout().unwrap_or(end).clamp(self.now.monotonic, end);
            let wall = self.now.wall.as_millis() + (next - self.now.monotonic).as_millis() as u64;
            self.now = Now { monotonic: next, wall: UnixTime::from_millis(wall) };
            self.handle(Event::Tick);
        }
    }

    /// When it calls its dead neighbour, in an hour with mail waiting.
    fn calls(&mut self) -> Vec<Duration> {
        let mail = Submission::new("chat".parse().unwrap(), "N0BBB-7".parse().unwrap(), "a".into());
        self.handle(Event::Request(RequestId(1), Request::Submit(mail)));
        self.wait(3600 * SECOND);
        self.frames.iter().filter(|(_, kind)| *kind == b'C').map(|(at, _)| *at).collect()
    }
}

#[test]
fn a_clock_jump_either_way_drops_no_app_and_stops_no_timer() {
    for years in [0, 60] {
        let (mut shell, connection) = (Shell::new(1), ConnectionId(1));
        let address = [127, 0, 0, 1].into();
        shell.handle(Event::AppConnected { connection, address, needs_token: false });
        let keep_alive_60_s = b"\x10\x0d\0\x04MQTT\x05\x02\0\x3c\0\0\0";
        shell.handle(Event::AppData(connection, keep_alive_60_s[..].into()));

        shell.now.wall = UnixTime::from_millis(years * YEAR_MILLIS);
        shell.wait(89 * SECOND);
        assert_eq!((shell.apps_closed, shell.connections), (0, 1));
        shell.wait(2 * SECOND);
        assert_eq!(shell.apps_closed, 1);
    }
}

#[test]
fn an_idle_agw_server_hears_a_harmless_query_well_within_every_20_seconds() {
    let mut shell = Shell::new(1);
    shell.wait(600 * SECOND);

    assert!(shell.frames.iter().all(|(_, kind)| b"RGXk".contains(kind)));
    let times: Vec<_> = shell.frames.iter().map(|(at, _)| *at).chain([600 * SECOND]).collect();
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] <= 15 * SECOND));
}

#[test]
fn calls_go_out_on_the_connection_that_registered_the_callsign() {
    let mut shell = Shell::new(1);
    assert!(shell.calls().len() > 3);

    assert_eq!(shell.connections, 1);
    let first = |wanted| shell.frames.iter().position(|(_, kind)| *kind == wanted).unwrap();
    assert!(first(b'X') < first(b'C'));
}

#[test]
fn two_nodes_that_fail_together_do_not_retry_in_step() {
    let [ours, theirs] = [1, 2].map(|seed| {
        let calls = Shell::new(seed).calls();
        calls.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>()
    });
    assert!(ours.len() > 3 && theirs.len() > 3);
    assert!(ours.iter().zip(&theirs).all(|(ours, theirs)| ours != theirs), "{ours:?} {theirs:?}");
}
