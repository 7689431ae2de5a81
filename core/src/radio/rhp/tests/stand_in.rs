//! An RHPv2 server with XRouter's habits or pdn's, and the bearer joined to it in simulated time.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;
use serde_json::{Value, json};

use crate::api::{Command, Config, PacketNode, Secret};
use crate::model::Instant;
use crate::radio::active::ActiveRadio;
use crate::radio::{Dial, LinkId, RadioNews, RadioOutput};

pub fn dial(port: &str, peer: &str) -> Dial {
    let (port, from, to) =
        (port.parse().unwrap(), "N0AAA-7".parse().unwrap(), peer.parse().unwrap());
    Dial { port, from, to, digipeaters: Vec::new() }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Make {
    #[default]
    XRouter,
    Pdn,
}

#[derive(Default)]
pub struct StandIn {
    pub make: Make,
    pub password: Option<&'static str>,
    /// The next request of this type gets this error.
    pub refuse: BTreeMap<&'static str, i64>,
    /// Requests of these types get no answer.
    pub ignore: Vec<&'static str>,
    pub busy: bool,
    /// Every request so far.
    pub requests: Vec<Value>,
    pub connections: u32,
    /// Each open socket, and the callsign that it is bound to.
    pub sockets: BTreeMap<i64, String>,
    /// The id and handle of the latest call.
    pub call: (Value, i64),
    logged_in: bool,
    login_failed: bool,
    calling: bool,
    last_handle: i64,
    to_client: VecDeque<String>,
}

impl StandIn {
    pub fn notify(&mut self, message: Value) {
        self.to_client.push_back(message.to_string());
    }

    pub fn bound_to(&self, callsign: &str) -> Option<i64> {
        self.sockets.iter().rfind(|(_, local)| *local == callsign).map(|(handle, _)| *handle)
    }

    pub fn requests_of(&self, kind: &str) -> Vec<&Value> {
        self.requests.iter().filter(|it| it["type"] == kind).collect()
    }

    pub fn data_sent(&self) -> Vec<u8> {
        let texts = self.requests_of("send").into_iter().map(|it| it["data"].as_str().unwrap());
        texts.flat_map(str::chars).map(|c| u8::try_from(c).unwrap()).collect()
    }

    /// The station that we called answers, or does not. pdn's news comes ahead of its reply.
    pub fn resolve_call(&mut self, answered: bool) {
        let (id, handle) = self.call.clone();
        self.calling = false;
        if answered || self.make == Make::XRouter {
            self.notify(
                json!({"type": "status", "handle": handle, "flags": u8::from(answered) * 2}),
            );
        }
        match (self.make, answered) {
            (Make::XRouter, true) => {}
            (Make::XRouter, false) => self.notify(json!({"type": "close", "handle": handle})),
            (Make::Pdn, true) => {
                self.notify(json!({"type": "openReply", "id": id, "handle": handle, "errCode": 0}))
            }
            (Make::Pdn, false) => {
                self.sockets.remove(&handle);
                self.notify(json!({"type": "openReply", "id": id, "errCode": 15}));
            }
        }
    }

    /// Gives the new link's handle.
    pub fn call_from(&mut self, remote: &str) -> i64 {
        let (handle, child) = (self.bound_to("N0AAA-7"), self.new_socket());
        self.notify(json!({"type": "accept", "handle": handle, "child": child, "remote": remote, "port": "2"}));
        self.notify(json!({"type": "status", "handle": child, "flags": 2}));
        child
    }

    /// Takes a handle from a recording as one of its own.
    pub fn adopt(&mut self, handle: &Value) {
        self.sockets.extend(handle.as_i64().map(|handle| (handle, String::new())));
    }

    fn new_socket(&mut self) -> i64 {
        self.last_handle += 1;
        self.sockets.insert(self.last_handle, String::new());
        self.last_handle
    }

    fn take(&mut self, frame: &[u8], on_air: bool) {
        assert_eq!(usize::from(u16::from_be_bytes([frame[0], frame[1]])), frame.len() - 2);
        let request: Value = serde_json::from_slice(&frame[2..]).unwrap();
        let (kind, id) = (request["type"].as_str().unwrap(), &request["id"]);
        assert_eq!(on_air, ["open", "send", "sendto"].contains(&kind), "{request}");
        self.requests.push(request.clone());
        let mut reply = json!({"type": format!("{kind}Reply"), "id": id, "errCode": 0});
        let handle = request["handle"].as_i64().unwrap_or_default();
        match kind {
            _ if self.ignore.contains(&kind) => return,
            _ if self.refuse.contains_key(kind) => {
                reply["errCode"] = self.refuse.remove(kind).into()
            }
            "auth" if request["pass"].as_str() == self.password && !self.login_failed => {
                self.logged_in = true
            }
            _ if self.password.is_some() && !self.logged_in => {
                self.login_failed = self.make == Make::XRouter;
                reply = json!({"type": "authReply", "id": id, "errCode": 14});
            }
            "socket" => reply["handle"] = self.new_socket().into(),
            "open" => {
                (self.call, self.calling) = ((id.clone(), self.new_socket()), true);
                if self.make == Make::Pdn {
                    return;
                }
                reply["handle"] = self.call.1.into();
            }
            "keepalive" => reply["errCode"] = 2.into(),
            _ if !self.sockets.contains_key(&handle) => reply["errCode"] = 3.into(),
            "bind"
                if self.make == Make::XRouter
                    && self.bound_to(request["local"].as_str().unwrap()).is_some()
                    && request["local"] == "DAPPS" =>
            {
                reply["errCode"] = 9.into()
            }
            "bind" => {
                self.sockets.insert(handle, request["local"].as_str().unwrap().into());
                if self.make == Make::XRouter {
                    let broken = format!(r#"{{"type": "bind", "id": {id}, "errCode": 0, Ok}}"#);
                    return self.to_client.push_back(broken);
                }
            }
            "status" => {
                let flags = if self.calling { 0 } else { self.flags() };
                reply = json!({"type": "status", "handle": handle, "flags": flags});
            }
            "send" => reply["status"] = self.flags().into(),
            "close" => _ = self.sockets.remove(&handle),
            _ => {}
        }
        self.notify(reply);
    }

    fn flags(&self) -> u8 {
        if self.busy { 6 } else { 2 }
    }
}

pub struct Bench {
    pub rhp: ActiveRadio,
    pub server: StandIn,
    pub now: Instant,
    /// What the node has been told, in `Debug` form.
    told: Vec<String>,
    pub latest_link: LinkId,
    /// The data of every link.
    pub received: Vec<u8>,
    pub on_air: Duration,
    /// All news but data, in a few words each.
    outline: Vec<String>,
}

impl Bench {
    pub fn new(server: StandIn, password: Option<&str>) -> Self {
        let config = Config::new("N0AAA-7".parse().unwrap());
        let (user, password) = (password.map(|_| "n0aaa".into()), password.unwrap_or_default());
        let (host, password) = ("localhost".into(), Secret::new(password.into()));
        let mut rhp =
            ActiveRadio::for_test(&config, PacketNode::Rhp { host, port: 9000, user, password });
        rhp.set_gate(Instant::ZERO, true);
        Self {
            rhp,
            server,
            now: Instant::ZERO,
            told: Vec::new(),
            latest_link: LinkId::first_of(0),
            received: Vec::new(),
            on_air: Duration::ZERO,
            outline: Vec::new(),
        }
    }

    pub fn listening(make: Make) -> Self {
        let mut bench = Self::new(StandIn { make, ..StandIn::default() }, None);
        bench.run_for(1);
        assert!(bench.rhp.status().registered);
        bench.told();
        bench
    }

    pub fn dial(&mut self) -> LinkId {
        let link = self.rhp.dial(&dial("1", "N0BBB-7")).unwrap();
        self.run_for(0);
        link
    }

    pub fn dial_when_free(&mut self, dial: &Dial) -> LinkId {
        let link = (0..5).find_map(|_| {
            let link = self.rhp.dial(dial).ok();
            self.run_for(link.is_none().into());
            link
        });
        link.unwrap()
    }

    /// Leaves out what only repeats the news before it.
    pub fn outline(&self) -> String {
        let mut outline = self.outline.clone();
        outline.dedup();
        outline.join(", ")
    }

    pub fn linked(make: Make) -> (Self, LinkId) {
        let mut bench = Self::listening(make);
        let link = bench.dial();
        bench.server.resolve_call(true);
        assert!(bench.told().contains("dialled: true"));
        (bench, link)
    }

    /// What the node has been told since this was last asked.
    pub fn told(&mut self) -> String {
        self.run_for(0);
        core::mem::take(&mut self.told).join("\n")
    }

    pub fn run_for(&mut self, seconds: u64) {
        self.run_until(self.now + Duration::from_secs(seconds));
    }

    pub fn run_until(&mut self, end: Instant) {
        let end = end.max(self.now);
        self.settle();
        while let Some(at) = self.rhp.poll_timeout().filter(|at| *at <= end) {
            self.now = self.now.max(at);
            self.rhp.tick(self.now);
            self.settle();
            assert!(self.rhp.poll_timeout().is_none_or(|next| next > self.now), "it spins");
        }
        self.now = end;
    }

    fn settle(&mut self) {
        loop {
            if let Some(output) = self.rhp.poll_output() {
                self.obey(output);
            } else if let Some(frame) = self.rhp.poll_transmit(self.now) {
                self.server.take(&frame.bytes, true);
            } else if let Some(text) = self.server.to_client.pop_front() {
                let frame = [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat();
                frame
                    .chunks(7)
                    .for_each(|it| self.rhp.received(self.now, Bytes::copy_from_slice(it)));
            } else {
                return;
            }
        }
    }

    fn outline_news(&mut self, news: &RadioNews) {
        self.outline.push(match news {
            RadioNews::LinkUp { peer, port, dialled, .. } => {
                format!("{} {peer} on {port}", if *dialled { "reached" } else { "called by" })
            }
            RadioNews::LinkDown(_, why) => why.to_string(),
            RadioNews::Ui { port, from, .. } => format!("ui {from} on {port}"),
            RadioNews::LinkData(_, bytes) => return self.received.extend(bytes),
            _ => return,
        });
    }

    fn obey(&mut self, output: RadioOutput) {
        if let RadioOutput::News(news) = &output {
            self.outline_news(news);
        }
        match &output {
            RadioOutput::Command(Command::ConnectPacketNode { .. }) => {
                let server = &mut self.server;
                (server.sockets, server.to_client, server.logged_in, server.login_failed) =
                    Default::default();
                server.connections += 1;
                return self.rhp.connected(self.now);
            }
            RadioOutput::Command(Command::ControlPacketNode(frame)) => {
                return self.server.take(frame, false);
            }
            RadioOutput::Command(Command::LogInToPacketNode(frame)) => {
                self.server.take(frame.expose(), false)
            }
            RadioOutput::News(RadioNews::LinkUp { link, .. }) => self.latest_link = *link,
            RadioOutput::OnAir { time, .. } => return self.on_air += *time,
            RadioOutput::News(RadioNews::Registered { .. }) => return,
            _ => {}
        }
        self.told.push(match output {
            RadioOutput::News(news) => format!("{news:?}"),
            other => format!("{other:?}"),
        });
    }
}
