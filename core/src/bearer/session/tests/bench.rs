//! One session, whose peer the test plays.

use core::time::Duration;
use std::prelude::rust_2024::*;
use std::{format, fs, vec};

use bytes::Bytes;
use serde_json::Value;

use crate::api::{Config, Link, Neighbour, Refusal};
use crate::bearer::session::{
    CallPurpose, Failure, LocalNode, PeerMemory, Session, SessionEvent, Setup,
};
use crate::model::{Callsign, Envelope, Instant, MailKey, Message, MessageId, Outgoing, Verdict};
use crate::wire::session::{PeerLine, RouteLine};

pub const LEGACY_RULES: &str = "exchange id=aaaaaa hold=120 inline=256 z=1 node=N0BBB-7\n";

/// Messages that the station has already.
#[derive(Default)]
pub struct Held(pub Vec<MessageId>);

impl LocalNode for Held {
    fn wants(
        &self,
        _: &Callsign,
        id: Option<MessageId>,
        _: u32,
        _: &Envelope,
    ) -> Result<bool, Refusal> {
        Ok(id.is_none_or(|id| !self.0.contains(&id)))
    }

    fn peers(&self) -> Vec<PeerLine> {
        vec![]
    }

    fn routes(&self, _: &Callsign) -> Vec<RouteLine> {
        vec![]
    }
}

pub struct Bench {
    pub session: Session,
    pub now: Instant,
    pub held: Held,
    pub inbox: Vec<Message>,
    pub verdicts: Vec<Verdict>,
    pub monitor: Vec<String>,
    pub said: Vec<(Instant, Bytes)>,
    pub ended: Option<(Instant, Option<Failure>)>,
}

impl Bench {
    /// We have called, with this script unless it is empty.
    pub fn caller(script: &str, baud: u32) -> Self {
        Self::new(script, |setup| setup.baud = baud)
    }

    pub fn callee(baud: u32) -> Self {
        Self::new("", |setup| (setup.dialled, setup.baud) = (false, baud))
    }

    pub fn new(script: &str, change: impl FnOnce(&mut Setup<'_>)) -> Self {
        let mut neighbour = Neighbour::new("N0BBB-7".parse().unwrap(), Link::Radio { port: 1 });
        neighbour.connect_script = (!script.is_empty()).then(|| script.parse().unwrap());
        neighbour.connect_via = "N0HIL".parse().ok();
        let mut setup = Setup {
            peer: neighbour.callsign.clone(),
            neighbour: Some(&neighbour),
            dialled: true,
            baud: 1200,
            purpose: CallPurpose::Mail,
            memory: PeerMemory::default(),
            ask_routes: false,
            longest_list: usize::MAX,
            tag: 1,
        };
        change(&mut setup);
        let config = Config::new("N0AAA-7".parse().unwrap());
        let mut session = Session::new(Instant::ZERO, &config, setup);
        session.set_monitored(true);
        Self {
            session,
            now: Instant::ZERO,
            held: Held::default(),
            inbox: vec![],
            verdicts: vec![],
            monitor: vec![],
            said: vec![],
            ended: None,
        }
    }

    /// Takes a frame without answering it yet.
    pub fn receive(&mut self, frame: impl AsRef<[u8]>) {
        self.session.received(self.now, Bytes::copy_from_slice(frame.as_ref()), &self.held);
        self.serve();
    }

    /// Takes a frame, and gives what we say at once.
    pub fn hear(&mut self, frame: impl AsRef<[u8]>) -> String {
        self.receive(frame);
        self.speak()
    }

    /// Takes `bytes` in frames, at 30 bytes a second.
    pub fn hear_slowly(&mut self, bytes: &[u8]) {
        for frame in bytes.chunks(120) {
            self.wait(frame.len() as f64 / 30.0);
            self.hear(frame);
        }
    }

    pub fn speak(&mut self) -> String {
        let bytes = self.session.pull(self.now, usize::MAX);
        self.said.extend((!bytes.is_empty()).then(|| (self.now, bytes.clone())));
        self.serve();
        String::from_utf8_lossy(&bytes).into()
    }

    /// Gives what we say meanwhile.
    pub fn wait(&mut self, seconds: f64) -> String {
        let end = self.now + Duration::from_secs_f64(seconds);
        let mut said = self.speak();
        while let Some(at) = self.session.poll_timeout().filter(|at| *at <= end) {
            self.now = self.now.max(at);
            self.session.tick(self.now);
            said += &self.speak();
        }
        self.now = end;
        said
    }

    pub fn wait_until(&mut self, seconds: f64) -> String {
        self.wait((seconds - self.now.as_millis() as f64 / 1000.0).max(0.0))
    }

    pub fn send(&mut self, message: Message) {
        let key = MailKey(message.envelope.salt.unwrap_or(0) as u64);
        self.session.send(self.now, Outgoing { key, message, expires: None, ask_first: false });
    }

    /// The log's line about the failure that ended it.
    #[track_caller]
    pub fn headline(&self) -> String {
        let (_, failure) = self.ended.as_ref().expect("it has not ended");
        failure.as_ref().expect("it did not fail").headline(self.session.peer())
    }

    pub fn ended_at(&self) -> Option<u64> {
        self.ended.as_ref().map(|(at, _)| at.as_millis() / 1000)
    }

    fn serve(&mut self) {
        while let Some(event) = self.session.poll_event() {
            match event {
                SessionEvent::Mail(ticket, message) => {
                    self.inbox.push(message);
                    self.session.settle(ticket, Ok(()));
                }
                SessionEvent::Verdict(_, verdict) => self.verdicts.push(verdict),
                SessionEvent::Said { text, .. } => self.monitor.push(text),
                SessionEvent::Ended { failure, .. } => self.ended = Some((self.now, failure)),
                _ => {}
            }
        }
    }
}

pub fn message(salt: i64, payload: impl Into<Bytes>) -> Message {
    let (payload, salt) = (payload.into(), Some(salt));
    let envelope = Envelope { destination: "chat@N0AAA-7".into(), salt, ..Envelope::default() };
    Message { id: MessageId::of(salt, &payload), envelope, payload }
}

pub fn noise(len: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(len as u64);
    (0..len).map(|_| rng.u8(..)).collect()
}

pub fn header(verb: &str, Message { id, envelope, payload }: &Message) -> String {
    let (len, salt) = (payload.len(), envelope.salt.unwrap());
    format!("{verb} {id} len={len} dst={} s={salt}\n", envelope.destination)
}

pub fn data(message: &Message) -> Vec<u8> {
    [format!("data {}\n", message.id).as_bytes(), &message.payload].concat()
}

/// The rows of a file under `tests/data`.
pub fn capture(name: &str) -> Vec<Value> {
    let path = format!("{}/tests/data/{name}.jsonl", env!("CARGO_MANIFEST_DIR"));
    fs::read_to_string(path).unwrap().lines().map(|row| row.parse().unwrap()).collect()
}
