//! A session in the classic dialect: strictly one line, then its answer.

use std::collections::BTreeMap;

use super::mail::Offer;
use super::stream::{Stream, split};
use super::{Bag, Context, End, Mail};
use crate::seconds;

const PROMPT: &str = "DAPPSv1>";
const PROMPT_WITHIN_BYTES: usize = 256;

enum State {
    AwaitingPrompt { bytes_read: usize },
    Serving,
    Offered(u64, Mail),
    Sent(u64, Mail),
    AskingRoutes,
    Collecting,
}

pub struct Classic {
    pub stream: Stream,
    dialled: bool,
    ask_routes: bool,
    state: State,
    offers: BTreeMap<String, Offer>,
    arriving: Option<Offer>,
}

impl Classic {
    pub fn new(mut stream: Stream, dialled: bool, ask_routes: bool) -> Self {
        if !dialled {
            stream.say(PROMPT);
        }
        let state = if dialled { State::AwaitingPrompt { bytes_read: 0 } } else { State::Serving };
        Self { stream, dialled, ask_routes, state, offers: BTreeMap::new(), arriving: None }
    }

    pub fn run(&mut self, cx: &mut Context, bag: &mut Bag) -> Option<End> {
        loop {
            if let Some(offer) = &self.arriving {
                let Some(wire) = self.stream.bytes(offer.wire_len()) else { break };
                self.on_payload(cx, bag, wire);
                continue;
            }
            let line = if self.dialled { self.stream.line() } else { self.stream.strict_line() };
            let Some(line) = line else { break };
            if let Err(end) = self.on_line(cx, bag, &line) {
                return Some(end);
            }
        }
        (cx.now - self.stream.heard_at > seconds(180)).then_some(End::Failed)
    }

    fn on_payload(&mut self, cx: &mut Context, bag: &mut Bag, wire: Vec<u8>) {
        let Some(offer) = self.arriving.take() else { return };
        let id = offer.mail.id.clone();
        let mail = offer.complete(wire);
        self.stream.say(format_args!("{} {id}", if mail.is_some() { "ack" } else { "bad" }));
        mail.into_iter().for_each(|mail| bag.take(cx, mail));
    }

    fn on_line(&mut self, cx: &mut Context, bag: &mut Bag, line: &str) -> Result<(), End> {
        match std::mem::replace(&mut self.state, State::Serving) {
            State::AwaitingPrompt { bytes_read } => {
                let bytes_read = bytes_read + line.len() + 1;
                self.state = State::AwaitingPrompt { bytes_read };
                if bytes_read > PROMPT_WITHIN_BYTES {
                    return Err(End::Failed);
                } else if line.contains(PROMPT) {
                    let next = bag.next_for(cx, &self.stream.peer, |_, _| true);
                    self.offer(next.ok_or(End::Done)?);
                }
            }
            State::Offered(serial, mail) if line == format!("send {}", mail.id) => {
                self.stream.say(format_args!("data {}", mail.id));
                self.stream.write(&mail.payload);
                self.state = State::Sent(serial, mail);
            }
            State::Sent(serial, mail) if line == format!("ack {}", mail.id) => {
                bag.passed(cx, serial, &self.stream.peer, true);
                match self.dialled {
                    true => self.ask(),
                    false => self.hand_over(cx, bag, serial),
                }
            }
            State::Offered(..) | State::Sent(..) if self.dialled => return Err(End::Failed),
            State::Offered(serial, _) | State::Sent(serial, _) => self.hand_over(cx, bag, serial),
            State::AskingRoutes if line == "end" => self.ask(),
            State::AskingRoutes => self.state = State::AskingRoutes,
            State::Collecting => return self.collect(line),
            State::Serving => return self.serve(cx, bag, line),
        }
        Ok(())
    }

    fn offer(&mut self, (serial, mail): (u64, Mail)) {
        self.stream.say(mail.header("ihave"));
        self.state = State::Offered(serial, mail);
    }

    fn ask(&mut self) {
        let (question, state) = match std::mem::take(&mut self.ask_routes) {
            true => ("routes", State::AskingRoutes),
            false => ("rev", State::Collecting),
        };
        self.stream.say(question);
        self.state = state;
    }

    /// Offers the caller's own next message after this one, or ends the batch.
    fn hand_over(&mut self, cx: &mut Context, bag: &Bag, after: u64) {
        let for_caller = |serial, mail: &Mail| {
            serial > after && bag.is_same_station(mail.station(), &self.stream.peer)
        };
        match bag.next(cx, for_caller) {
            Some(next) => self.offer(next),
            None => self.stream.say(PROMPT),
        }
    }

    fn collect(&mut self, line: &str) -> Result<(), End> {
        self.state = State::Collecting;
        match split(line) {
            (PROMPT, "") => return Err(End::Done),
            // A collector ignores `fmt`.
            ("ihave", rest) => self.on_offer(rest, "no", |offer| Offer { deflated: None, ..offer }),
            ("data", id) => self.arriving = Some(self.offers.remove(id).ok_or(End::Failed)?),
            _ => {}
        }
        Ok(())
    }

    fn on_offer(&mut self, text: &str, refusal: &str, as_read: fn(Offer) -> Offer) {
        let (id, _) = split(text);
        let offer = Offer::parse(text).map(as_read);
        self.stream.say(format_args!("{} {id}", if offer.is_some() { "send" } else { refusal }));
        self.offers.extend(offer.map(|offer| (id.into(), offer)));
    }

    fn serve(&mut self, cx: &mut Context, bag: &Bag, line: &str) -> Result<(), End> {
        match split(line) {
            ("ihave" | "data", "") => self.stream.say("error"),
            ("ihave", rest) => self.on_offer(rest, "error", |offer| offer),
            ("data", id) => self.arriving = Some(self.offers.remove(id).ok_or(End::Done)?),
            ("rev", _) => self.hand_over(cx, bag, 0),
            ("routes" | "peers", "") => self.stream.list(cx, line, true),
            ("", "") => return Err(End::Done),
            (verb, _) => {
                self.stream.say(if verb == "quit" { "bye" } else { "eh?" });
                return Err(End::Done);
            }
        }
        Ok(())
    }
}
