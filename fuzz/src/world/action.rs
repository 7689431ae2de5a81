//! What the fuzzer can make happen, and its bytes. Most actions are well formed, so that they get
//! past the parsers, which have targets of their own.

use std::num::NonZeroU32;
use std::time::Duration;

use arbitrary::Arbitrary;
use bytes::Bytes;
use dapps_core::{
    Channel, Config, Link, Medium, MessageId, Neighbour, PacketNode, Route, Submission,
};

use super::{CALLS, udp_address};

#[derive(Arbitrary, Debug, Default)]
pub struct Setup {
    pub by_udp: bool,
    pub small_limits: bool,
    pub default_route: bool,
    pub discovery: bool,
}

impl Setup {
    pub fn config(&self, side: usize) -> Config {
        let mut config = Config::new(CALLS[side].parse().unwrap());
        let (other, port) = (CALLS[1 - side].parse().unwrap(), udp_address(1 - side).port());
        let link = match self.by_udp {
            true => Link::Udp { host: "127.0.0.1".into(), port, no_ack: false },
            false => Link::Radio { port: 1 },
        };
        config.neighbours.push(Neighbour::new(other, link));
        if self.default_route {
            config.routes.push(Route::new(None, config.neighbours[0].callsign.clone()));
        }
        config.packet_node = Some(PacketNode::Agw { host: "127.0.0.1".into(), port: 8000 });
        config.fragment_threshold_bytes = 512;
        if self.discovery {
            config.discovery.channels.push(Channel::new(Medium::Radio(1)));
            (config.discovery.probing_enabled, config.discovery.polling_enabled) = (true, true);
        }
        if self.small_limits {
            config.max_message_bytes = 700;
            config.max_stored_bytes = 4000;
            config.max_held_bytes_per_peer = 1000;
            config.max_app_connections = 1;
            config.airtime_limit_percent = 1;
            config.transmission_audit_rows = 2;
        }
        config
    }
}

#[derive(Arbitrary, Debug)]
pub enum Action {
    /// Lets `2^(n % 23)` ms pass, with every deadline met and everything delivered.
    Run(u8),
    /// Lets `2^(n % 34)` ms pass at once, as on a machine that was suspended.
    Stall(u8),
    SetWallClock(u64),
    Deliver,
    Lose,
    Repeat,
    Garble {
        at: u8,
        with: u8,
    },

    Submit(Mail),
    ReadInbox {
        and_ack: bool,
    },
    Cancel(u8),
    Token {
        add: bool,
    },
    Configure(Setup),
    Sweep {
        poll: bool,
    },
    Solicit,
    SetTx(bool),
    KillSwitch(Option<bool>),

    AppConnect {
        app: bool,
        v5: bool,
        clean: bool,
    },
    AppPublish(bool, Mail),
    AppSubscribe(bool, u8),
    AppHandshake {
        app: bool,
        kind: u8,
        id: u8,
    },
    AppBytes(bool, Vec<u8>),
    AppClose(bool),

    /// A station that is no neighbour calls, if it has not, and says this.
    Stranger(Speech),
    /// This appears in the link with the neighbour.
    Forge(Speech),
    PacketNodeBytes(Vec<u8>),
    PacketNodeRestart,
    Datagram(Vec<u8>),

    /// The disk answers only when told, or at once again.
    SlowDisk(bool),
    Commit,
    FailCommit {
        reaches_disk: bool,
    },
    FailLoads(bool),
    Crash {
        keeps_last_batch: bool,
    },
    Shutdown,
}

#[derive(Arbitrary, Debug, Default)]
pub struct Mail {
    /// An index into [`CALLS`].
    pub to: u8,
    pub padding: u8,
    pub ttl: Option<u16>,
    pub stream: Option<u8>,
    pub receipt: bool,
}

impl Mail {
    pub fn destination(&self) -> &'static str {
        CALLS[usize::from(self.to) % CALLS.len()]
    }

    /// It begins with `mark`, by which it is found on a disk.
    pub fn payload(&self, mark: &str) -> Bytes {
        format!("{mark}{}", "pad ".repeat(self.padding.into())).into()
    }

    pub fn submission(&self, mark: &str) -> Submission {
        let (app, to) = ("chat".parse().unwrap(), self.destination().parse().unwrap());
        let mut submission = Submission::new(app, to, self.payload(mark));
        submission.ttl = self.ttl.and_then(|ttl| NonZeroU32::new(ttl.into()));
        submission.stream = self.stream.map(|_| "s".parse().unwrap());
        submission.gap_timeout = self.stream.unwrap_or(0).into();
        submission.receipt = self.receipt;
        submission
    }
}

#[derive(Arbitrary, Debug)]
pub enum Speech {
    Line(u8),
    Message {
        inline: bool,
        mail: Mail,
        number: u8,
        part: Option<(u8, u8)>,
    },
    /// About a message that was submitted.
    Answer {
        verb: u8,
        about: u8,
    },
    Bytes(Vec<u8>),
}

const LINES: [&str; 12] = [
    "DAPPSv1>",
    "exchange id=a hold=60 inline=4096",
    "exchange id=b hold=0 inline=0 max=100 node=N0CCC-7 rs=1",
    "ping 1",
    "pong",
    "rev",
    "peers",
    "routes",
    "route N0DDD-7 hops=2 ageSeconds=5 via=N0BBB-7",
    "end",
    "help",
    "quit",
];

impl Speech {
    /// The bytes, and the id of the message among them, which has `mark`.
    pub fn bytes(&self, mark: &str, ids: &[MessageId]) -> (Vec<u8>, Option<MessageId>) {
        match self {
            Self::Line(choice) => (format!("{}\n", pick(&LINES, *choice).unwrap()).into(), None),
            Self::Message { inline, mail, number, part } => {
                let payload = mail.payload(mark);
                let id = MessageId::of(Some(1), &payload);
                let (len, to) = (payload.len(), mail.destination());
                let mut fields = format!("{id} len={len} dst=chat@{to} s=1 src=N0CCC-7");
                fields.extend(mail.ttl.map(|ttl| format!(" ttl={ttl}")));
                fields.extend(mail.stream.map(|gap| format!(" sid=s sn={number} gt={gap}")));
                fields.extend(
                    part.map(|(at, of)| format!(" mid=abcdef0 frag={}/{}", at % 4, of % 4)),
                );
                let head = match inline {
                    true => format!("msg {fields}\n"),
                    false => format!("ihave {fields}\ndata {id}\n"),
                };
                ([head.as_bytes(), &payload].concat(), Some(id))
            }
            Self::Answer { verb, about } => {
                let verb = pick(&["send", "ack", "no", "error", "bad"], *verb).unwrap();
                let line = pick(ids, *about).map(|id| format!("{verb} {id}\n"));
                (line.unwrap_or_default().into(), None)
            }
            Self::Bytes(bytes) => (bytes.clone(), None),
        }
    }
}

pub fn pick<T: Copy>(items: &[T], choice: u8) -> Option<T> {
    items.get(usize::from(choice) % items.len().max(1)).copied()
}

pub fn span(exponent: u8, choices: u8) -> Duration {
    Duration::from_millis(1 << (exponent % choices))
}
