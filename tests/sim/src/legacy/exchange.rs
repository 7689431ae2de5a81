//! A session in the exchange dialect: both ends swap rules, then send at once.

use std::collections::BTreeMap;
use std::time::Duration;

use super::mail::Offer;
use super::stream::{Stream, split};
use super::{Bag, Context, End, Mail};
use crate::{minutes, seconds};

const PROMPT: &str = "DAPPSv1>";
const WINDOW: usize = 8;
const HOLD: u64 = 120;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    AwaitingPrompt,
    AskingRoutes,
    /// Our rules have gone.
    Open,
    Quitting,
}

struct Rules {
    hold: u64,
    inline: usize,
    max: usize,
}

struct InFlight {
    serial: u64,
    mail: Mail,
    refused_before: bool,
}

pub struct Exchange {
    pub stream: Stream,
    dialled: bool,
    ask_routes: bool,
    state: State,
    entered_at: Duration,
    /// When an answer, a message line or rules last came, or a message went.
    moved_at: Duration,
    ours: String,
    theirs: Option<Rules>,
    tags: Vec<String>,
    /// The station, which a caller's rules may name better than its link does.
    node: String,
    window: Vec<InFlight>,
    offers: BTreeMap<String, Offer>,
    arriving: Option<Offer>,
}

type Step = Result<(), End>;

impl Exchange {
    pub fn new(cx: &Context, stream: Stream, dialled: bool, ask_routes: bool, tag: u32) -> Self {
        let mut session = Self {
            node: stream.peer.clone(),
            stream,
            dialled,
            ask_routes,
            state: State::AwaitingPrompt,
            entered_at: cx.now,
            moved_at: cx.now,
            ours: format!(
                "exchange id={tag:06x} hold={HOLD} inline=256 z=1 node={}",
                cx.config.callsign
            ),
            theirs: None,
            tags: Vec::new(),
            window: Vec::new(),
            offers: BTreeMap::new(),
            arriving: None,
        };
        if !dialled {
            session.stream.say(PROMPT);
            session.open(cx.now);
        }
        session
    }

    pub fn run(&mut self, cx: &mut Context, bag: &mut Bag) -> Option<End> {
        let result = self.read(cx, bag).and_then(|()| {
            self.fill_window(cx, bag);
            self.watch_the_clock(cx.now)
        });
        if result == Err(End::OutOfStep) {
            self.stream.say("quit");
        }
        result.err()
    }

    fn is_established(&self) -> bool {
        self.state == State::Open && self.theirs.is_some()
    }

    fn open(&mut self, now: Duration) {
        if matches!(self.state, State::AwaitingPrompt | State::AskingRoutes) {
            self.stream.say(&self.ours);
            self.enter(now, State::Open);
        }
    }

    fn enter(&mut self, now: Duration, state: State) {
        (self.state, self.entered_at) = (state, now);
    }

    fn read(&mut self, cx: &mut Context, bag: &mut Bag) -> Step {
        loop {
            if let Some(offer) = &self.arriving {
                let Some(wire) = self.stream.bytes(offer.wire_len()) else { return Ok(()) };
                self.on_payload(cx, bag, wire)?;
            } else if let Some(line) = self.stream.line() {
                self.on_line(cx, bag, &line)?;
            } else {
                return Ok(());
            }
        }
    }

    fn on_payload(&mut self, cx: &mut Context, bag: &mut Bag, wire: Vec<u8>) -> Step {
        let Some(offer) = self.arriving.take().filter(|_| self.state != State::Quitting) else {
            return Ok(());
        };
        self.moved_at = cx.now;
        let id = offer.mail.id.clone();
        match offer.complete(wire) {
            Some(mail) => {
                bag.take(cx, mail);
                self.stream.say(format_args!("ack {id}"));
            }
            None if self.is_established() => return Err(End::OutOfStep),
            None => self.stream.say(format_args!("bad {id}")),
        }
        Ok(())
    }

    fn on_line(&mut self, cx: &mut Context, bag: &mut Bag, line: &str) -> Step {
        let (verb, rest) = split(line);
        if ["exchange", "msg", "ihave", "data", "send", "ack", "no", "bad", "error"].contains(&verb)
        {
            self.moved_at = cx.now;
            if self.state == State::AwaitingPrompt {
                self.open(cx.now);
            }
        }
        match (verb, self.state) {
            ("exchange", _) => self.on_rules(rest),
            ("msg", _) => self.arriving = Some(Offer::parse(rest).ok_or(End::OutOfStep)?),
            ("ihave", State::Quitting) => {}
            ("ihave", _) => self.on_offer(bag, rest),
            ("data", _) => self.arriving = Some(self.offers.remove(rest).ok_or(End::OutOfStep)?),
            ("send" | "ack" | "no" | "bad" | "error", _) => {
                return self.on_answer(cx, bag, verb, split(rest).0);
            }
            ("quit", _) => {
                self.stream.say("bye");
                return Err(End::Done);
            }
            ("bye", State::Quitting) => return Err(End::Done),
            (_, State::AwaitingPrompt) if line.ends_with(PROMPT) && self.ask_routes => {
                self.stream.say("routes");
                self.enter(cx.now, State::AskingRoutes);
            }
            (_, State::AwaitingPrompt) if line.ends_with(PROMPT) => self.open(cx.now),
            ("end" | "eh?", State::AskingRoutes) => self.open(cx.now),
            (PROMPT, _) => {}
            ("ping", _) if self.is_established() => self.stream.say(format_args!("pong {rest}")),
            _ if self.is_established() && !is_ignorable(verb, line) => return Err(End::OutOfStep),
            _ if self.is_established() || self.dialled => {}
            ("routes" | "peers", _) => self.stream.list(cx, verb, false),
            _ => {
                self.stream.say("eh?");
                return Err(End::Done);
            }
        }
        Ok(())
    }

    fn on_rules(&mut self, text: &str) {
        let fields: BTreeMap<&str, &str> =
            text.split(' ').filter_map(|token| token.split_once('=')).collect();
        let number = |key| fields.get(key).and_then(|value| value.parse::<usize>().ok());
        let same_base = |node: &&&str| node.split('-').next() == self.node.split('-').next();
        if let Some(node) = fields.get("node").filter(same_base).filter(|_| !self.dialled) {
            self.node = node.to_string();
        }
        self.theirs = Some(Rules {
            hold: number("hold").unwrap_or(0) as u64,
            inline: number("inline").unwrap_or(0),
            max: number("max").unwrap_or(usize::MAX),
        });
        let tag = fields.get("id").copied().unwrap_or_default().to_string();
        if !self.tags.contains(&tag) {
            if !self.tags.is_empty() {
                self.stream.say(&self.ours);
                self.window.clear();
                self.offers.clear();
            }
            self.tags.push(tag);
        }
    }

    fn on_offer(&mut self, bag: &Bag, text: &str) {
        let (id, _) = split(text);
        let answer = match Offer::parse(text) {
            None => "error",
            Some(offer) if bag.has_had(&offer.mail, offer.len) => "ack",
            Some(offer) => {
                self.offers.insert(id.into(), offer);
                "send"
            }
        };
        self.stream.say(format_args!("{answer} {id}"));
    }

    fn on_answer(&mut self, cx: &mut Context, bag: &mut Bag, verb: &str, id: &str) -> Step {
        let Some(index) = self.window.iter().position(|sent| sent.mail.id == id) else {
            return Ok(());
        };
        if verb == "send" {
            self.stream.say(format_args!("data {id}"));
            self.stream.write(&self.window[index].mail.payload);
            return Ok(());
        }
        let InFlight { serial, mail, refused_before } = self.window.remove(index);
        match verb {
            "ack" => bag.passed(cx, serial, &self.node, true),
            "no" => bag.refused(cx, serial, &self.node),
            _ if refused_before => return Err(End::Failed),
            _ => self.send(InFlight { serial, mail, refused_before: true }),
        }
        Ok(())
    }

    fn fill_window(&mut self, cx: &mut Context, bag: &mut Bag) {
        while self.is_established() && self.arriving.is_none() && self.window.len() < WINDOW {
            let is_free = |_, mail: &Mail| self.window.iter().all(|sent| sent.mail.id != mail.id);
            let Some((serial, mail)) = bag.next_for(cx, &self.node, is_free) else { return };
            if self.window.is_empty() {
                self.moved_at = cx.now;
            }
            match self.theirs.as_ref().is_some_and(|rules| mail.payload.len() > rules.max) {
                true => bag.refused(cx, serial, &self.node),
                false => self.send(InFlight { serial, mail, refused_before: false }),
            }
        }
    }

    fn send(&mut self, sent: InFlight) {
        if self.theirs.as_ref().is_some_and(|rules| sent.mail.payload.len() <= rules.inline) {
            self.stream.say(sent.mail.header("msg"));
            self.stream.write(&sent.mail.payload);
        } else {
            self.stream.say(sent.mail.header("ihave"));
        }
        self.window.push(sent);
    }

    fn watch_the_clock(&mut self, now: Duration) -> Step {
        let (waited, silence) = (now - self.entered_at, now - self.stream.heard_at);
        let hold = seconds(self.theirs.as_ref().map_or(0, |rules| rules.hold.min(HOLD)).max(10));
        let is_idle = self.window.is_empty() && self.offers.is_empty() && self.arriving.is_none();
        let is_over =
            (is_idle && now - self.moved_at >= hold) || now - self.stream.opened_at >= minutes(30);
        match self.state {
            State::AwaitingPrompt if waited >= seconds(10) && self.stream.received == 0 => {
                self.open(now)
            }
            State::AwaitingPrompt if waited >= seconds(10) => return Err(End::Failed),
            State::Quitting if waited >= seconds(10) => return Err(End::Done),
            _ if self.dialled && !self.is_established() && silence.min(waited) >= seconds(30) => {
                return Err(End::Failed);
            }
            _ if silence >= seconds(180) => return Err(End::Failed),
            _ if !self.window.is_empty() && now - self.moved_at >= seconds(180) => {
                return Err(End::Failed);
            }
            _ if self.dialled && self.is_established() && is_over => {
                self.stream.say("quit");
                self.enter(now, State::Quitting);
            }
            _ => {}
        }
        Ok(())
    }
}

fn is_ignorable(verb: &str, line: &str) -> bool {
    verb.bytes().all(|byte| byte.is_ascii_lowercase())
        && line.bytes().all(|byte| matches!(byte, b' '..=b'~'))
}
