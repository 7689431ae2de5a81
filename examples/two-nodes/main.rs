//! Two nodes with no runtime, thread, socket, file or clock. The disk is a map, the network is a
//! function call, and time jumps to whenever a node next wants waking.

use std::collections::BTreeMap;
use std::error::Error;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use dapps_core::{
    Bytes, Command, Config, Event, Link, Neighbour, Node, Now, Reply, Request, RequestId,
    Submission, Table, UnixTime,
};

type Outcome<T> = Result<T, Box<dyn Error>>;

/// What each node takes for the other's address. Nothing listens there.
const PEER: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 1880);
const LINK_COMES_UP: Duration = Duration::from_secs(60);
const GIVE_UP: Duration = Duration::from_secs(3600);

/// A node, and all the shell that it needs.
struct Station {
    callsign: &'static str,
    node: Node,
    disk: BTreeMap<(Table, Bytes), Bytes>,
    /// What the app has been handed.
    mail: Vec<Bytes>,
}

impl Station {
    fn new(callsign: &'static str, peer: &str, seed: u64, now: Now) -> Outcome<Self> {
        let link = Link::Udp { host: PEER.ip().to_string(), port: PEER.port(), no_ack: false };
        let mut config = Config::new(callsign.parse()?);
        config.neighbours.push(Neighbour::new(peer.parse()?, link));
        let node = Node::new(config, seed, now);
        Ok(Self { callsign, node, disk: BTreeMap::new(), mail: Vec::new() })
    }

    /// Does all that the node asks, and returns the datagrams that it sent.
    fn run(&mut self, now: Now) -> Outcome<Vec<Bytes>> {
        let mut datagrams = Vec::new();
        self.node.handle(now, Event::Tick);
        while let Some(command) = self.node.poll_command(now) {
            if let Some(event) = self.obey(now, command, &mut datagrams)? {
                self.node.handle(now, event);
            }
        }
        Ok(datagrams)
    }

    fn obey(
        &mut self,
        now: Now,
        command: Command,
        sent: &mut Vec<Bytes>,
    ) -> Outcome<Option<Event>> {
        Ok(match command {
            Command::Transmit(transmission) => {
                sent.push(transmission.into_parts().1);
                Some(Event::DatagramSent(Ok(())))
            }
            Command::Persist(batch) => {
                for write in batch {
                    match write.value {
                        Some(value) => self.disk.insert((write.table, write.key), value),
                        None => self.disk.remove(&(write.table, write.key)),
                    };
                }
                Some(Event::Persisted(Ok(())))
            }
            Command::Load(id, keys) => {
                let read = |key| self.disk.get(&(Table::Bodies, key)).cloned();
                Some(Event::Loaded(id, Ok(keys.into_iter().map(read).collect())))
            }
            Command::Resolve(host) => {
                Some(Event::Resolved { host, addresses: Ok(vec![PEER.ip()]) })
            }
            Command::FetchKillSwitch => Some(Event::KillSwitch(Err("there is no network".into()))),
            Command::Reply(_, reply) => {
                if let Reply::Inbox(deliveries) = reply? {
                    self.mail.extend(deliveries.into_iter().map(|delivery| delivery.payload));
                }
                None
            }
            Command::Report(notice) => {
                println!("{:>4} s  {}  {notice}", now.monotonic.as_secs(), self.callsign);
                None
            }
            _ => None,
        })
    }

    fn ask(&mut self, now: Now, request: Request) {
        self.node.handle(now, Event::Request(RequestId(0), request));
    }

    /// Runs the node, and passes what it sends to `other` if the link is up.
    fn talk_to(&mut self, other: &mut Self, now: Now) -> Outcome<bool> {
        let datagrams = self.run(now)?;
        let heard = now.monotonic >= LINK_COMES_UP && !datagrams.is_empty();
        for bytes in datagrams.into_iter().filter(|_| heard) {
            other.node.handle(now, Event::Datagram { from: PEER, bytes });
        }
        Ok(heard)
    }
}

fn at(monotonic: Duration) -> Now {
    Now { monotonic, wall: UnixTime::from_millis(1_800_000_000_000 + monotonic.as_millis() as u64) }
}

/// Sends `text` over a link that is down at first. Returns what arrived, and when.
fn carry(text: &'static str) -> Outcome<(Bytes, Duration)> {
    let mut now = at(Duration::ZERO);
    let mut ridge = Station::new("N0AAA-7", "N0BBB-7", 1, now)?;
    let mut valley = Station::new("N0BBB-7", "N0AAA-7", 2, now)?;
    let note = Submission::new("chat".parse()?, "N0BBB-7".parse()?, text.into());
    ridge.ask(now, Request::Submit(note));

    while now.monotonic < GIVE_UP {
        while ridge.talk_to(&mut valley, now)? | valley.talk_to(&mut ridge, now)? {}

        let app = "chat".parse()?;
        valley.ask(now, Request::Inbox { app, after: 0, max_messages: 1, max_bytes: 4096 });
        valley.talk_to(&mut ridge, now)?;
        if let Some(payload) = valley.mail.pop() {
            return Ok((payload, now.monotonic));
        }
        let wake_ups = [ridge.node.poll_timeout(), valley.node.poll_timeout()];
        now = at(wake_ups.into_iter().flatten().min().unwrap_or(GIVE_UP));
    }
    Err("nothing arrived".into())
}

fn main() -> Outcome<()> {
    let (payload, when) = carry("Road open")?;
    println!("{:>4} s  the app reads {:?}", when.as_secs(), String::from_utf8_lossy(&payload));
    Ok(())
}

#[test]
fn the_note_waits_for_the_link_and_then_arrives() -> Outcome<()> {
    let (payload, when) = carry("Road open")?;
    assert_eq!(payload, "Road open");
    assert!(when >= LINK_COMES_UP);
    Ok(())
}
