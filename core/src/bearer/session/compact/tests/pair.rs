//! Two sessions joined by a wire that the test can look at and spoil.

use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;

use crate::api::{Config, Refusal};
use crate::bearer::session::{
    CallPurpose, LocalNode, PeerMemory, Session, SessionEvent, Setup, Ticket,
};
use crate::model::{
    Callsign, Envelope, Instant, MailKey, Message, MessageId, Outgoing, Verdict, earliest,
};
use crate::wire::session::{PeerLine, RouteLine};

/// About what a frame takes at 1200 baud.
pub const FRAME_TIME: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Store {
    pub mail: Vec<Message>,
    /// Given for every message that is longer than this.
    pub refusal: Option<(u32, Refusal)>,
    /// While it is, tickets wait in `unsettled`.
    pub is_slow: bool,
    pub unsettled: Vec<Ticket>,
}

impl LocalNode for Store {
    fn wants(
        &self,
        _: &Callsign,
        id: Option<MessageId>,
        len: u32,
        _: &Envelope,
    ) -> Result<bool, Refusal> {
        match &self.refusal {
            Some((limit, refusal)) if len > *limit => Err(refusal.clone()),
            _ => Ok(self.mail.iter().all(|message| Some(message.id) != id)),
        }
    }

    fn peers(&self) -> Vec<PeerLine> {
        Vec::new()
    }

    fn routes(&self, _: &Callsign) -> Vec<RouteLine> {
        Vec::new()
    }
}

/// A session, and as much of a node as it needs.
pub struct End {
    pub session: Session,
    pub store: Store,
    pub queue: VecDeque<Outgoing>,
    lent: Vec<Outgoing>,
    pub verdicts: Vec<(u64, Verdict)>,
    pub complaints: Vec<String>,
    pub has_ended: bool,
    pub frames: Vec<Bytes>,
}

pub fn session(now: Instant, dialled: bool, memory: PeerMemory) -> Session {
    let [us, peer] = if dialled { ["N0AAA-7", "N0BBB-7"] } else { ["N0BBB-7", "N0AAA-7"] };
    let setup = Setup {
        peer: peer.parse().unwrap(),
        neighbour: None,
        dialled,
        baud: 1200,
        purpose: CallPurpose::Mail,
        memory,
        ask_routes: false,
        longest_list: usize::MAX,
        tag: now.as_millis() * 2 + u64::from(dialled),
    };
    Session::new(now, &Config::new(us.parse().unwrap()), setup)
}

pub fn letter(key: u64, payload: impl Into<Bytes>) -> Outgoing {
    let (payload, salt) = (payload.into(), Some(key as i64));
    let envelope = Envelope { destination: "chat@N0BBB-7".into(), salt, ..Envelope::default() };
    let message = Message { id: MessageId::of(salt, &payload), envelope, payload };
    Outgoing { key: MailKey(key), message, expires: None, ask_first: false }
}

pub fn noise(len: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(len as u64);
    (0..len).map(|_| rng.u8(..)).collect()
}

impl End {
    fn new(dialled: bool) -> Self {
        Self {
            session: session(Instant::ZERO, dialled, PeerMemory::default()),
            store: Store::default(),
            queue: VecDeque::new(),
            lent: Vec::new(),
            verdicts: Vec::new(),
            complaints: Vec::new(),
            has_ended: false,
            frames: Vec::new(),
        }
    }

    pub fn hear(&mut self, now: Instant, frame: Bytes) {
        self.session.received(now, frame, &self.store);
        self.serve();
    }

    pub fn serve(&mut self) {
        while let Some(event) = self.session.poll_event() {
            match event {
                SessionEvent::Mail(ticket, message) => {
                    if !self.store.mail.iter().any(|held| held.id == message.id) {
                        self.store.mail.push(message);
                    }
                    match self.store.is_slow {
                        true => self.store.unsettled.push(ticket),
                        false => self.session.settle(ticket, Ok(())),
                    }
                }
                SessionEvent::Verdict(key, verdict) => {
                    let mail =
                        self.lent.remove(self.lent.iter().position(|it| it.key == key).unwrap());
                    match verdict {
                        Verdict::Returned => self.queue.push_back(mail),
                        verdict => self.verdicts.push((key.0, verdict)),
                    }
                }
                SessionEvent::Complaint(text) => self.complaints.push(text),
                SessionEvent::Ended { .. } => self.has_ended = true,
                _ => {}
            }
        }
    }

    fn speak(&mut self, now: Instant) -> Bytes {
        self.session.tick(now);
        let fits = |session: &Session, mail: &Outgoing| {
            session.has_room(mail.message.payload.len() as u32, (0, 0))
        };
        while let Some(index) = self.queue.iter().position(|mail| fits(&self.session, mail)) {
            let mail = self.queue.remove(index).unwrap();
            self.lent.push(mail.clone());
            self.session.send(now, mail);
        }
        let frame = self.session.pull(now, 256);
        self.serve();
        self.frames.extend((!frame.is_empty()).then(|| frame.clone()));
        frame
    }

    pub fn is_done(&self) -> bool {
        self.queue.is_empty() && self.lent.is_empty()
    }

    pub fn bytes_sent(&self) -> usize {
        self.frames.iter().map(Bytes::len).sum()
    }

    /// The link goes, and the next one begins.
    fn renew(&mut self, now: Instant, dialled: bool) {
        self.session.link_down("the test cut it");
        self.serve();
        (self.session, self.has_ended) = (session(now, dialled, self.session.memory()), false);
    }
}

pub struct Pair {
    pub now: Instant,
    pub caller: End,
    pub callee: End,
}

impl Pair {
    pub fn new() -> Self {
        Self { now: Instant::ZERO, caller: End::new(true), callee: End::new(false) }
    }

    pub fn established() -> Self {
        let mut pair = Self::new();
        pair.run_until(|pair| pair.callee.session.is_established());
        pair
    }

    /// A frame each way, handed over as `spoil` leaves it; or else a wait for the next timer.
    pub fn step_with(&mut self, mut spoil: impl FnMut(Bytes) -> Bytes) {
        let frames = [self.caller.speak(self.now), self.callee.speak(self.now)];
        let timers = [self.caller.session.poll_timeout(), self.callee.session.poll_timeout()];
        self.now = match earliest(timers) {
            Some(at) if frames.iter().all(Bytes::is_empty) => at.max(self.now),
            _ => self.now + FRAME_TIME,
        };
        for (end, frame) in [&mut self.callee, &mut self.caller].into_iter().zip(frames) {
            if !frame.is_empty() {
                end.hear(self.now, spoil(frame));
            }
        }
    }

    #[track_caller]
    pub fn run_until(&mut self, done: impl Fn(&Self) -> bool) {
        for _ in 0..5000 {
            if done(self) {
                return;
            }
            self.step_with(|frame| frame);
        }
        panic!("it never happened: {:?} {:?}", self.caller.complaints, self.callee.complaints);
    }

    pub fn run_until_done(&mut self) {
        self.run_until(|pair| pair.caller.is_done() && pair.callee.is_done());
    }

    pub fn redial(&mut self) {
        self.now = self.now + FRAME_TIME;
        self.caller.renew(self.now, true);
        self.callee.renew(self.now, false);
    }
}
