//! A session in the exchange dialect: both ends swap rules, then send at once.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dapps_core::Config;

use super::callsign::same_base;
use super::mail::Offer;
use super::queue::{Queue, Serial};
use super::stream::{PROMPT, Stream, split};
use super::{Context, End, Mail, Step, routing};
use crate::{minutes, seconds};

const WINDOW: usize = 8;
const INLINE_BYTES: usize = 256;
const MOST_BYTES: usize = 16 << 20;
const PATIENCE: Duration = seconds(180);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    AwaitingPrompt,
    AskingRoutes,
    /// Our rules have gone.
    Open,
    Quitting,
}

#[derive(Clone, Copy)]
enum Timeout {
    Prompt,
    Rules,
    Silence,
    Answer,
    /// The link has been idle, or open, for long enough.
    Hold,
    Bye,
}

struct Rules {
    hold: Duration,
    inline: usize,
    max: usize,
}

struct InFlight {
    serial: Serial,
    mail: Mail,
    refused_before: bool,
}

/// What is remembered of a neighbour's damaged sessions.
#[derive(Default)]
pub struct Mishaps {
    pub was_out_of_step: bool,
    damaged_ids: BTreeSet<String>,
}

pub struct Exchange {
    pub stream: Stream,
    /// The station, which a caller's rules may name better than its link does.
    pub node: String,
    dialled: bool,
    state: State,
    entered_at: Duration,
    /// When an answer, a message line or rules last came, or our wait for an answer began.
    answered_at: Duration,
    /// The same, or when a payload last came.
    traffic_at: Duration,
    ours: String,
    hold: Duration,
    theirs: Option<Rules>,
    tags: Vec<String>,
    window: Vec<InFlight>,
    offers: BTreeMap<String, Offer>,
    arriving: Option<Offer>,
}

fn size_limit(config: &Config) -> usize {
    MOST_BYTES.min(config.max_message_bytes as usize)
}

impl Exchange {
    pub fn new(cx: &Context, stream: Stream, dialled: bool, tag: u32) -> Self {
        let (hold, node) = (cx.config.session_tail, &cx.config.callsign);
        let mut ours =
            format!("exchange id={tag:06x} hold={} inline={INLINE_BYTES}", hold.as_secs());
        if size_limit(cx.config) < MOST_BYTES {
            ours += &format!(" max={}", size_limit(cx.config));
        }
        let mut session = Self {
            node: stream.peer.clone(),
            stream,
            dialled,
            state: State::AwaitingPrompt,
            entered_at: cx.now,
            answered_at: cx.now,
            traffic_at: cx.now,
            ours: format!("{ours} z=1 node={node}"),
            hold,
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

    pub fn run(&mut self, cx: &mut Context, queue: &mut Queue, mishaps: &mut Mishaps) -> Step {
        let result = self.read(cx, queue, mishaps).and_then(|()| {
            self.fill_window(cx, queue);
            self.watch_the_clock(cx)
        });
        if result == Err(End::OutOfStep) && !mishaps.was_out_of_step {
            self.stream.say("quit");
        }
        // It writes nothing while a payload is coming.
        if self.arriving.is_none() {
            self.stream.flush(cx);
        }
        result
    }

    pub fn deadline(&self) -> Duration {
        self.next_timeout().0
    }

    /// How it ends if the link goes now.
    pub fn cut_short(&self) -> End {
        match self.state {
            State::Quitting => End::Done,
            _ if self.dialled && !self.is_established() => End::DroppedEarly,
            _ if self.dialled && !self.window.is_empty() => End::Failed,
            _ => End::Done,
        }
    }

    pub fn unanswered(&self) -> impl Iterator<Item = Serial> {
        self.window.iter().map(|sent| sent.serial)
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

    fn read(&mut self, cx: &mut Context, queue: &mut Queue, mishaps: &mut Mishaps) -> Step {
        loop {
            if let Some(offer) = &self.arriving {
                let Some(wire) = self.stream.bytes(offer.wire_len()) else { return Ok(()) };
                self.on_payload(cx, queue, mishaps, wire)?;
            } else if let Some(line) = self.stream.line(cx) {
                self.on_line(cx, queue, &line)?;
            } else {
                return Ok(());
            }
        }
    }

    fn on_payload(
        &mut self,
        cx: &mut Context,
        queue: &mut Queue,
        mishaps: &mut Mishaps,
        wire: Vec<u8>,
    ) -> Step {
        let Some(offer) = self.arriving.take().filter(|_| self.state != State::Quitting) else {
            return Ok(());
        };
        self.traffic_at = cx.now;
        let id = offer.mail.id.clone();
        let answer = if offer.len > size_limit(cx.config) {
            "no"
        } else if let Some(mail) = offer.complete(wire) {
            queue.receive(cx, mail, &self.node, None);
            "ack"
        } else {
            self.stream.object(cx, format_args!("{id} does not match its payload"));
            if mishaps.damaged_ids.insert(id.clone()) && self.is_established() {
                return Err(End::OutOfStep);
            }
            "bad"
        };
        self.stream.say(format_args!("{answer} {id}"));
        Ok(())
    }

    fn on_line(&mut self, cx: &mut Context, queue: &mut Queue, line: &str) -> Step {
        let (verb, rest) = split(line);
        if ["exchange", "msg", "ihave", "data", "send", "ack", "no", "bad", "error"].contains(&verb)
        {
            (self.answered_at, self.traffic_at) = (cx.now, cx.now);
            if self.state == State::AwaitingPrompt {
                self.open(cx.now);
            }
        }
        match (verb, self.state) {
            ("exchange", _) => self.on_rules(cx, rest),
            ("msg", _) => return self.on_msg(cx, rest),
            ("ihave", State::Quitting) => {}
            ("ihave", _) => self.on_offer(cx, queue, rest),
            ("data", _) if self.offers.contains_key(rest) => {
                self.arriving = self.offers.remove(rest)
            }
            ("data", _) => return self.stream.give_up(cx, End::OutOfStep, "data for no offer"),
            ("send" | "ack" | "no" | "bad" | "error", _) => {
                return self.on_answer(cx, queue, verb, split(rest).0);
            }
            ("quit", _) => {
                self.stream.say("bye");
                return Err(End::Done);
            }
            ("bye", State::Quitting) => return Err(End::Done),
            (_, State::AwaitingPrompt) if line.ends_with(PROMPT) => self.on_prompt(cx, queue),
            ("route", State::AskingRoutes) => queue.routing.import(cx, &self.node, line),
            ("end" | "eh?", State::AskingRoutes) => self.open(cx.now),
            (PROMPT, _) => {}
            ("ping", _) if self.is_established() => self.stream.say(format_args!("pong {rest}")),
            ("pong", _) if self.is_established() => {}
            ("routes", _) if self.is_serving() => self.stream.say(queue.routing.export(cx)),
            ("peers", _) if self.is_serving() => self.stream.say(routing::peers(cx.config)),
            _ => {
                self.stream.object(cx, format_args!("{line:?} has no place here"));
                if self.is_serving() {
                    self.stream.say("eh?");
                    return Err(End::Done);
                } else if self.is_established() && !is_ignorable(verb, line) {
                    return Err(End::OutOfStep);
                }
            }
        }
        Ok(())
    }

    fn is_serving(&self) -> bool {
        !self.dialled && !self.is_established()
    }

    fn on_prompt(&mut self, cx: &Context, queue: &mut Queue) {
        if !queue.routing.take_turn_to_ask(cx, &self.node) {
            return self.open(cx.now);
        }
        self.stream.say("routes");
        self.enter(cx.now, State::AskingRoutes);
    }

    fn on_rules(&mut self, cx: &mut Context, text: &str) {
        let fields: BTreeMap<&str, &str> =
            text.split(' ').filter_map(|token| token.split_once('=')).collect();
        let number = |key| fields.get(key).and_then(|value| value.parse::<u32>().ok());
        if let Some(node) = fields.get("node").filter(|node| same_base(node, &self.node))
            && self.is_serving()
        {
            self.node = node.to_string();
        }
        self.theirs = Some(Rules {
            hold: seconds(number("hold").unwrap_or(0).into()),
            inline: number("inline").unwrap_or(0) as usize,
            max: number("max").unwrap_or(u32::MAX) as usize,
        });
        let tag = fields.get("id").copied().unwrap_or_default().to_string();
        if !self.tags.contains(&tag) {
            if !self.tags.is_empty() {
                self.stream.object(cx, "the tag changed");
                self.stream.say(&self.ours);
                self.window.clear();
                self.offers.clear();
            }
            self.tags.push(tag);
        }
    }

    fn on_msg(&mut self, cx: &mut Context, text: &str) -> Step {
        let Some(offer) = self.parse(cx, text) else { return Err(End::OutOfStep) };
        if self.theirs.is_none() || offer.wire_len() > INLINE_BYTES {
            self.stream.object(cx, "a msg came before the rules, or is over the inline limit");
        }
        self.arriving = Some(offer);
        Ok(())
    }

    fn on_offer(&mut self, cx: &mut Context, queue: &Queue, text: &str) {
        let (id, _) = split(text);
        let answer = match self.parse(cx, text) {
            None => "error",
            Some(offer) if offer.len > size_limit(cx.config) => "no",
            Some(offer) if queue.has_had(cx.now, &offer.mail, offer.len) => "ack",
            Some(offer) => {
                self.offers.insert(id.into(), offer);
                "send"
            }
        };
        if self.offers.len() > WINDOW {
            self.stream.object(cx, "there are more offers than the window allows");
        }
        self.stream.say(format_args!("{answer} {id}"));
    }

    fn parse(&self, cx: &mut Context, header: &str) -> Option<Offer> {
        let offer = Offer::parse(header);
        if offer.as_ref().is_none_or(|offer| offer.mail.salt.is_none()) {
            self.stream.object(cx, format_args!("{header:?} is invalid, or has no salt"));
        }
        offer
    }

    fn on_answer(&mut self, cx: &mut Context, queue: &mut Queue, verb: &str, id: &str) -> Step {
        let Some(index) = self.window.iter().position(|sent| sent.mail.id == id) else {
            self.stream.object(cx, format_args!("{id} is not in flight"));
            return Ok(());
        };
        if verb == "send" {
            self.stream.say(format_args!("data {id}"));
            self.stream.write(&self.window[index].mail.payload);
            return Ok(());
        } else if verb != "ack" {
            self.stream.object(cx, format_args!("{id} was answered with {verb:?}"));
        }
        if self.window[index].refused_before && matches!(verb, "bad" | "error") {
            return Err(End::Failed);
        }
        let sent = self.window.remove(index);
        match verb {
            "ack" => queue.passed(cx, sent.serial, &self.node, true),
            "no" => queue.refused(cx, sent.serial, &self.node),
            _ => self.send(InFlight { refused_before: true, ..sent }),
        }
        Ok(())
    }

    fn fill_window(&mut self, cx: &mut Context, queue: &mut Queue) {
        if !self.is_established() || self.arriving.is_some() {
            return;
        }
        let waiting =
            [queue.bound_for(cx.config, &self.node), queue.stranded_for(cx.config, &self.node)];
        for serial in waiting.concat() {
            let is_in_flight = self.window.iter().any(|sent| sent.mail.id == queue.id_at(serial));
            if is_in_flight || self.window.len() == WINDOW {
                continue;
            } else if self.window.is_empty() {
                self.answered_at = cx.now;
            }
            let mail = queue.offer(cx, serial);
            match self.theirs.as_ref().is_some_and(|rules| mail.payload.len() > rules.max) {
                true => queue.refused(cx, serial, &self.node),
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

    fn next_timeout(&self) -> (Duration, Timeout) {
        let Stream { heard_at, opened_at, .. } = self.stream;
        let hold = self.theirs.as_ref().map_or(Duration::ZERO, |rules| rules.hold.min(self.hold));
        let is_idle = self.window.is_empty() && self.offers.is_empty() && self.arriving.is_none();
        let may_quit = self.dialled && self.is_established();
        let of_the_state = match self.state {
            State::AwaitingPrompt => Some((self.entered_at + seconds(10), Timeout::Prompt)),
            State::Quitting => Some((self.entered_at + seconds(10), Timeout::Bye)),
            _ if may_quit => Some((opened_at + minutes(30), Timeout::Hold)),
            _ if self.dialled => {
                Some((heard_at.max(self.entered_at) + seconds(30), Timeout::Rules))
            }
            _ => None,
        };
        let timeouts = [
            of_the_state,
            (may_quit && is_idle).then(|| (self.traffic_at + hold.max(seconds(10)), Timeout::Hold)),
            (!self.window.is_empty()).then(|| (self.answered_at + PATIENCE, Timeout::Answer)),
            Some((heard_at + PATIENCE.max(hold + seconds(30)), Timeout::Silence)),
        ];
        timeouts.into_iter().flatten().min_by_key(|&(at, _)| at).expect("silence always ends it")
    }

    fn watch_the_clock(&mut self, cx: &mut Context) -> Step {
        let (end, what) = match self.next_timeout() {
            (at, _) if cx.now < at => return Ok(()),
            (_, Timeout::Prompt) if self.stream.received == 0 => {
                self.open(cx.now);
                return Ok(());
            }
            (_, Timeout::Hold) => {
                self.stream.say("quit");
                self.enter(cx.now, State::Quitting);
                return Ok(());
            }
            (_, Timeout::Prompt) => (End::Failed, "text came, but no prompt"),
            (_, Timeout::Rules) => (End::Failed, "no rules came"),
            (_, Timeout::Answer) => (End::Failed, "no answer came in 180 s"),
            (_, Timeout::Silence) => (self.cut_short(), "nothing came in 180 s"),
            (_, Timeout::Bye) => (End::Done, "no bye came"),
        };
        self.stream.give_up(cx, end, what)
    }
}

fn is_ignorable(verb: &str, line: &str) -> bool {
    verb.bytes().all(|byte| byte.is_ascii_lowercase())
        && line.bytes().all(|byte| matches!(byte, b' '..=b'~'))
}
