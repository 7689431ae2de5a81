//! The model at a story's terminal, one session at a time.

use std::time::Duration;

use dapps_core::{Config, Link, Neighbour, Route};

use super::stream::{PROMPT, split};
use super::{Act, Context, Dialect, LegacyNode, Mail, News, id_of};
use crate::radio::Heard;
use crate::{Network, StationId, seconds};

const STEP: Duration = Duration::from_millis(100);

/// A message for the app `chat`, with a fixed salt.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LegacyLetter {
    pub destination: String,
    pub origin: Option<String>,
    pub salt: Option<i64>,
    pub payload: Vec<u8>,
}

impl LegacyLetter {
    pub fn new(from: &str, to: &str, payload: impl AsRef<[u8]>) -> Self {
        let (destination, origin) = (format!("chat@{to}"), Some(from.into()));
        Self {
            destination,
            origin,
            salt: Some(1_797_000_000_000),
            payload: payload.as_ref().into(),
        }
    }
}

impl From<LegacyLetter> for Mail {
    fn from(LegacyLetter { destination, origin, salt, payload }: LegacyLetter) -> Self {
        let id = id_of(salt, &payload);
        Self { id, destination, origin, salt, payload: payload.into(), ..Self::default() }
    }
}

impl From<Mail> for LegacyLetter {
    fn from(Mail { destination, origin, salt, payload, .. }: Mail) -> Self {
        Self { destination, origin, salt, payload: payload.into() }
    }
}

/// A legacy node that calls and answers only when it is told to. Each session gives an `Err` with
/// the first thing that the model objected to, even if the real program would have let it pass.
pub struct LegacyPeer {
    station: StationId,
    dialect: Dialect,
    /// All of it is routed to the far end of the link.
    pub outbox: Vec<LegacyLetter>,
    /// All that it has been handed, for any station.
    pub inbox: Vec<LegacyLetter>,
    /// The answer to its `routes` in the last session, if it asked.
    pub routes: Option<Vec<String>>,
    /// The verb of each line that it has read, other than answers.
    pub commands: Vec<String>,
    sessions: u64,
}

impl LegacyPeer {
    pub fn classic(terminal: StationId) -> Self {
        Self::new(terminal, Dialect::Classic)
    }

    pub fn exchange(terminal: StationId) -> Self {
        Self::new(terminal, Dialect::Exchange)
    }

    fn new(station: StationId, dialect: Dialect) -> Self {
        let (outbox, inbox, commands) = Default::default();
        Self { station, dialect, outbox, inbox, routes: None, commands, sessions: 0 }
    }

    pub fn payloads(&self) -> Vec<&[u8]> {
        self.inbox.iter().map(|letter| &letter.payload[..]).collect()
    }

    pub fn call(&mut self, net: &mut Network, node: StationId) -> Result<(), String> {
        net.call(self.station, node);
        self.lead(net)
    }

    /// As a caller whose connect script swallows everything up to the prompt.
    pub fn call_by_script(&mut self, net: &mut Network, node: StationId) -> Result<(), String> {
        net.call(self.station, node);
        while net.read_line(self.station) != PROMPT {}
        self.session(net, true, format!("{PROMPT}\n").into())
    }

    /// As the caller of a link that is up.
    pub fn lead(&mut self, net: &mut Network) -> Result<(), String> {
        self.session(net, true, Vec::new())
    }

    pub fn answer(&mut self, net: &mut Network) -> Result<(), String> {
        net.await_link(self.station);
        self.session(net, false, Vec::new())
    }

    fn session(
        &mut self,
        net: &mut Network,
        dialled: bool,
        mut heard: Vec<u8>,
    ) -> Result<(), String> {
        let peer = net.air.peers_of(self.station.0).pop().ok_or("the link is down")?;
        let mut config = Config::new(net.callsign(self.station));
        let far_end = || peer.parse().expect("a callsign");
        config.neighbours.push(Neighbour::new(far_end(), Link::Radio { port: 1 }));
        config.routes.push(Route::new(None, far_end()));
        (self.sessions, self.routes) = (self.sessions + 1, None);

        let mut node = LegacyNode::new(self.dialect, self.sessions);
        let cx = &mut Context::without_radio(net.time(), &config);
        self.outbox.iter().for_each(|letter| node.hold(cx, letter.clone().into()));
        cx.acts.clear();
        node.on_heard(cx, &peer, Heard::Up { dialled });

        let (mut objections, mut routes) = (Vec::new(), Vec::new());
        loop {
            heard.extend(std::iter::from_fn(|| net.read_byte(self.station, Duration::ZERO)));
            cx.now = net.time();
            if !heard.is_empty() {
                node.on_heard(cx, &peer, Heard::Data(std::mem::take(&mut heard).into()));
            }
            node.run(cx);
            for act in cx.acts.drain(..) {
                match act {
                    Act::Say(_, bytes) if net.is_linked(self.station) => {
                        net.say(self.station, bytes)
                    }
                    Act::Read(line) => self.read(line, &mut routes),
                    Act::Tell(News::Objection { what, .. }) => objections.push(what),
                    Act::Tell(news) => self.take_in(news),
                    _ => {}
                }
            }
            if node.sessions.is_empty() {
                break;
            } else if !net.is_linked(self.station) {
                objections.push("the far end hung up".into());
                break;
            }
            net.run_for(STEP);
        }
        self.close(net);
        objections.into_iter().next().map_or(Ok(()), Err)
    }

    fn read(&mut self, line: String, routes: &mut Vec<String>) {
        match split(&line).0 {
            "route" => routes.push(line),
            "end" => self.routes = Some(std::mem::take(routes)),
            "send" | "ack" => {}
            verb => self.commands.push(verb.into()),
        }
    }

    fn take_in(&mut self, news: News) {
        match news {
            News::Stored(mail) | News::Discarded { mail, .. } => self.inbox.push(mail.into()),
            News::Passed { mail, .. } => {
                let passed = mail.into();
                let place = self.outbox.iter().position(|letter| *letter == passed);
                place.into_iter().for_each(|place| _ = self.outbox.remove(place));
            }
            _ => {}
        }
    }

    /// Lets its last words out, ends the link and forgets what it has not read.
    fn close(&self, net: &mut Network) {
        net.run_for(seconds(3));
        if net.is_linked(self.station) {
            net.hang_up(self.station);
        }
        while net.read_byte(self.station, Duration::ZERO).is_some() {}
    }
}
