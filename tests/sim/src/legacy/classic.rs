//! A session in the classic dialect: strictly one line, then its answer.

use std::collections::BTreeMap;
use std::time::Duration;

use super::mail::Offer;
use super::queue::{Queue, Serial};
use super::stream::{PROMPT, Stream, split};
use super::{Context, End, Mail, Step, routing};
use crate::seconds;

const PROMPT_WITHIN_BYTES: usize = 256;
const PATIENCE: Duration = seconds(180);

enum State {
    AwaitingPrompt { bytes_read: usize },
    Serving,
    Offered(Serial, Mail),
    Sent(Serial, Mail),
    AskingRoutes,
    Collecting,
}

pub struct Classic {
    pub stream: Stream,
    dialled: bool,
    /// What a caller has still to ask, from last to first.
    questions: Vec<&'static str>,
    state: State,
    /// When a whole line or a whole payload last came.
    read_at: Duration,
    offers: BTreeMap<String, Offer>,
    arriving: Option<Offer>,
}

impl Classic {
    pub fn new(mut stream: Stream, dialled: bool) -> Self {
        if !dialled {
            stream.say(PROMPT);
        }
        Self {
            state: if dialled { State::AwaitingPrompt { bytes_read: 0 } } else { State::Serving },
            read_at: stream.opened_at,
            stream,
            dialled,
            questions: Vec::new(),
            offers: BTreeMap::new(),
            arriving: None,
        }
    }

    pub fn deadline(&self) -> Duration {
        PATIENCE + if self.dialled { self.stream.heard_at } else { self.read_at }
    }

    /// How it ends if the link goes now.
    pub fn cut_short(&self) -> End {
        let is_pushing =
            self.dialled && !matches!(self.state, State::AskingRoutes | State::Collecting);
        if is_pushing { End::Failed } else { End::Done }
    }

    pub fn run(&mut self, cx: &mut Context, queue: &mut Queue) -> Step {
        let result = self.read(cx, queue);
        self.stream.flush(cx);
        result?;
        match cx.now < self.deadline() {
            true => Ok(()),
            false => self.stream.give_up(cx, self.cut_short(), "180 s have passed"),
        }
    }

    fn read(&mut self, cx: &mut Context, queue: &mut Queue) -> Step {
        loop {
            if let Some(offer) = &self.arriving {
                let Some(wire) = self.stream.bytes(offer.wire_len()) else { return Ok(()) };
                self.on_payload(cx, queue, wire);
            } else {
                let read = if self.dialled { Stream::line } else { Stream::line_up_to_lf };
                let Some(line) = read(&mut self.stream, cx) else { return Ok(()) };
                self.on_line(cx, queue, &line)?;
            }
            self.read_at = cx.now;
        }
    }

    fn on_payload(&mut self, cx: &mut Context, queue: &mut Queue, wire: Vec<u8>) {
        let Some(offer) = self.arriving.take() else { return };
        let id = offer.mail.id.clone();
        let Some(mail) = offer.complete(wire) else {
            self.stream.object(cx, format_args!("{id} does not match its payload"));
            return self.stream.say(format_args!("bad {id}"));
        };
        queue.receive(cx, mail, &self.stream.peer, None);
        self.stream.say(format_args!("ack {id}"));
    }

    fn on_line(&mut self, cx: &mut Context, queue: &mut Queue, line: &str) -> Step {
        match std::mem::replace(&mut self.state, State::Serving) {
            State::AwaitingPrompt { bytes_read } => {
                let bytes_read = bytes_read + line.len() + 1;
                self.state = State::AwaitingPrompt { bytes_read };
                if bytes_read > PROMPT_WITHIN_BYTES {
                    return self.stream.give_up(cx, End::Failed, "the prompt came too late");
                } else if line.contains(PROMPT) {
                    return self.push_or_poll(cx, queue);
                }
            }
            State::Offered(serial, mail) if line == format!("send {}", mail.id) => {
                self.stream.say(format_args!("data {}", mail.id));
                self.stream.write(&mail.payload);
                self.state = State::Sent(serial, mail);
            }
            State::Sent(serial, mail) if line == format!("ack {}", mail.id) => {
                queue.passed(cx, serial, &self.stream.peer, true);
                match self.dialled {
                    true => return self.ask(cx, queue),
                    false => self.hand_over(cx, queue, serial),
                }
            }
            State::Offered(serial, mail) | State::Sent(serial, mail) => {
                self.stream.object(cx, format_args!("{line:?} is no answer for {}", mail.id));
                match self.dialled {
                    true => return Err(End::Failed),
                    false => self.hand_over(cx, queue, serial),
                }
            }
            State::AskingRoutes if line == "end" => return self.ask(cx, queue),
            State::AskingRoutes => {
                queue.routing.import(cx, &self.stream.peer, line);
                self.state = State::AskingRoutes;
            }
            State::Collecting if line == PROMPT => return self.ask(cx, queue),
            State::Collecting => return self.collect(cx, line),
            State::Serving => return self.serve(cx, queue, line),
        }
        Ok(())
    }

    /// A call pushes one message. One with nothing to push is a poll.
    fn push_or_poll(&mut self, cx: &mut Context, queue: &mut Queue) -> Step {
        let Some(&serial) = queue.bound_for(cx.config, &self.stream.peer).first() else {
            self.questions = vec!["routes", "rev"];
            return self.ask(cx, queue);
        };
        self.questions = vec!["rev", "routes"];
        self.offer(cx, queue, serial);
        Ok(())
    }

    fn offer(&mut self, cx: &mut Context, queue: &Queue, serial: Serial) {
        let mail = queue.offer(cx, serial);
        self.stream.say(mail.header("ihave"));
        self.state = State::Offered(serial, mail);
    }

    fn ask(&mut self, cx: &Context, queue: &mut Queue) -> Step {
        let question = self.questions.pop().ok_or(End::Done)?;
        self.state = match question {
            "rev" => State::Collecting,
            _ if queue.routing.take_turn_to_ask(cx, &self.stream.peer) => State::AskingRoutes,
            _ => return self.ask(cx, queue),
        };
        self.stream.say(question);
        Ok(())
    }

    /// Offers the caller's own next message after this one, or ends the batch.
    fn hand_over(&mut self, cx: &mut Context, queue: &Queue, after: Serial) {
        let next = queue.addressed_to(&self.stream.peer).find(|&serial| serial > after);
        match next {
            Some(serial) => self.offer(cx, queue, serial),
            None => self.stream.say(PROMPT),
        }
    }

    fn collect(&mut self, cx: &mut Context, line: &str) -> Step {
        self.state = State::Collecting;
        if !self.offers.is_empty() && !line.starts_with("data ") {
            self.stream.object(cx, format_args!("{line:?} came for a payload"));
        }
        match split(line) {
            // A collector reads `len` bytes, whatever `fmt` says.
            ("ihave", rest) => self.on_offer(cx, rest, "no", |it| Offer { deflated: None, ..it }),
            ("data", id) => return self.on_data(cx, id),
            _ => {}
        }
        Ok(())
    }

    fn on_offer(&mut self, cx: &mut Context, text: &str, refusal: &str, read: fn(Offer) -> Offer) {
        let (id, _) = split(text);
        let Some(offer) = Offer::parse(text).map(read) else {
            self.stream.object(cx, format_args!("invalid header {text:?}"));
            return self.stream.say(format_args!("{refusal} {id}"));
        };
        if offer.mail.salt.is_none() {
            self.stream.object(cx, format_args!("{id} has no salt"));
        }
        self.stream.say(format_args!("send {id}"));
        self.offers.insert(id.into(), offer);
    }

    fn on_data(&mut self, cx: &mut Context, id: &str) -> Step {
        self.arriving = self.offers.remove(id);
        match self.arriving {
            Some(_) => Ok(()),
            None => self.stream.give_up(cx, End::Done, format_args!("{id:?} was not offered")),
        }
    }

    fn serve(&mut self, cx: &mut Context, queue: &Queue, line: &str) -> Step {
        match split(line) {
            ("ihave" | "data", "") => {
                self.stream.object(cx, format_args!("{line:?} names no message"));
                self.stream.say("error");
            }
            ("ihave", rest) => self.on_offer(cx, rest, "error", |offer| offer),
            ("data", id) => return self.on_data(cx, id),
            ("rev", _) => self.hand_over(cx, queue, 0),
            ("routes", "") => self.stream.say(queue.routing.export(cx)),
            ("peers", "") => self.stream.say(routing::peers(cx.config)),
            ("", "") => return Err(End::Done),
            ("quit", "") => {
                self.stream.say("bye");
                return Err(End::Done);
            }
            _ => {
                self.stream.say("eh?");
                return self.stream.give_up(cx, End::Done, format_args!("{line:?} is no command"));
            }
        }
        Ok(())
    }
}
