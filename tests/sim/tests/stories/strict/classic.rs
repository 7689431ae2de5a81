//! A node that speaks only the classic dialect.

use dapps_sim::{Network, StationId};

use super::{Header, Letter, Outcome, PROMPT, SILENCE, Wire};

const PROMPT_WITHIN_BYTES: usize = 256;

pub struct Classic {
    pub station: StationId,
    pub outbox: Vec<Letter>,
    pub inbox: Vec<Letter>,
    /// The last answer to its `routes`.
    pub routes: Vec<String>,
    /// The verbs that it was sent as callee.
    pub commands: Vec<String>,
}

impl Classic {
    pub fn new(station: StationId) -> Self {
        let (outbox, inbox, routes, commands) = Default::default();
        Self { station, outbox, inbox, routes, commands }
    }

    /// One call: a push if it has mail, else a poll.
    pub fn call(&mut self, net: &mut Network, node: StationId) -> Outcome {
        net.call(self.station, node);
        self.lead(net)
    }

    /// As the caller of a link that is up.
    pub fn lead(&mut self, net: &mut Network) -> Outcome {
        let wire = &mut Wire(net, self.station);
        let outcome = self.push_or_poll(wire);
        wire.close();
        outcome
    }

    pub fn answer(&mut self, net: &mut Network) -> Outcome {
        net.await_link(self.station);
        let wire = &mut Wire(net, self.station);
        let outcome = self.serve(wire);
        wire.close();
        outcome
    }

    fn push_or_poll(&mut self, wire: &mut Wire) -> Outcome {
        let mut greeting = Vec::new();
        while !greeting.ends_with(format!("{PROMPT}\n").as_bytes()) {
            if greeting.len() == PROMPT_WITHIN_BYTES {
                return Err("the prompt came too late".into());
            }
            greeting.push(wire.byte(SILENCE)?);
        }
        let Some(letter) = self.outbox.first() else {
            self.collect(wire)?;
            self.routes = wire.listing("routes")?;
            return Ok(());
        };
        offer(wire, letter)?;
        self.outbox.remove(0);
        self.routes = wire.listing("routes")?;
        self.collect(wire)
    }

    /// The collector reads `len` bytes, whatever `fmt` says.
    fn collect(&mut self, wire: &mut Wire) -> Outcome {
        wire.say("rev");
        loop {
            let line = wire.line(SILENCE)?;
            if line == PROMPT {
                return Ok(());
            }
            let Some(header) = line.strip_prefix("ihave ").map(Header::parse).transpose()? else {
                continue;
            };
            wire.say(format!("send {}", header.id));
            wire.expect(&format!("data {}", header.id))?;
            self.inbox.push(header.check(wire.bytes(header.size("len"))?)?);
            wire.say(format!("ack {}", header.id));
        }
    }

    fn serve(&mut self, wire: &mut Wire) -> Outcome {
        wire.say(PROMPT);
        let mut offered = None;
        loop {
            let line = wire.line(SILENCE)?;
            let (verb, rest) = line.split_once(' ').unwrap_or((&line, ""));
            self.commands.push(verb.into());
            match verb {
                "ihave" => {
                    wire.say(format!("send {}", offered.insert(Header::parse(rest)?).id));
                }
                "data" => {
                    let header = offered.take().filter(|it| it.id == rest).ok_or("not offered")?;
                    self.inbox.push(header.open(wire.bytes(header.wire_len())?)?);
                    wire.say(format!("ack {}", header.id));
                }
                "routes" | "peers" => wire.say("end"),
                "rev" => {
                    while let Some(letter) = self.outbox.first() {
                        offer(wire, letter)?;
                        self.outbox.remove(0);
                    }
                    wire.say(PROMPT);
                }
                "quit" => {
                    wire.say("bye");
                    return Ok(());
                }
                _ => {
                    wire.say("eh?");
                    return Err(format!("it does not know {line:?}"));
                }
            }
        }
    }
}

fn offer(wire: &mut Wire, letter: &Letter) -> Outcome {
    wire.say(format!("ihave {}", letter.header()));
    wire.expect(&format!("send {}", letter.id()))?;
    wire.write(letter.data());
    wire.expect(&format!("ack {}", letter.id()))
}
