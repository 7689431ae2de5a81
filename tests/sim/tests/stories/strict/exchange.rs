//! A node that speaks only the exchange dialect.

use std::collections::BTreeMap;
use std::time::Duration;

use dapps_sim::{Network, StationId, seconds};

use super::{Header, Letter, Outcome, PROMPT, SILENCE, Wire};
use crate::peer::field;

const INLINE_BYTES: usize = 256;
const WINDOW: usize = 8;
const PROMPT_WAIT: Duration = seconds(10);
const HOLD: Duration = seconds(20);

pub struct Exchange {
    pub station: StationId,
    pub outbox: Vec<Letter>,
    pub inbox: Vec<Letter>,
    /// The last answer to its `routes`.
    pub routes: Option<Vec<String>>,
    sessions: u32,
    /// The peer's `exchange` line in this session.
    theirs: Option<String>,
    accepted: BTreeMap<String, Header>,
}

impl Exchange {
    pub fn new(station: StationId) -> Self {
        let (outbox, inbox, accepted) = Default::default();
        Self { station, outbox, inbox, accepted, routes: None, sessions: 0, theirs: None }
    }

    pub fn call(&mut self, net: &mut Network, node: StationId) -> Outcome {
        net.call(self.station, node);
        self.lead(net)
    }

    /// As the caller of a link that is up.
    pub fn lead(&mut self, net: &mut Network) -> Outcome {
        self.session(net, |this, wire| {
            match wire.line(PROMPT_WAIT) {
                Ok(line) if line == PROMPT => {
                    let (rules, routes): (Vec<_>, _) =
                        wire.listing("routes")?.into_iter().partition(|line| is_rules(line));
                    (this.theirs, this.routes) = (rules.into_iter().next(), Some(routes));
                }
                Ok(line) if is_rules(&line) => this.theirs = Some(line),
                Ok(line) => return Err(format!("{line:?} is no greeting")),
                Err(_) => {}
            }
            this.finish_calling(wire)
        })
    }

    /// As a caller whose connect script swallows everything up to the prompt.
    pub fn call_by_script(&mut self, net: &mut Network, node: StationId) -> Outcome {
        net.call(self.station, node);
        self.session(net, |this, wire| {
            while wire.line(SILENCE)? != PROMPT {}
            this.finish_calling(wire)
        })
    }

    pub fn answer(&mut self, net: &mut Network) -> Outcome {
        net.await_link(self.station);
        self.session(net, |this, wire| {
            wire.say(format!("{PROMPT}\n{}", this.rules(wire)));
            this.converse(wire, false)
        })
    }

    fn session(
        &mut self,
        net: &mut Network,
        run: impl FnOnce(&mut Self, &mut Wire) -> Outcome,
    ) -> Outcome {
        (self.sessions, self.theirs) = (self.sessions + 1, None);
        let wire = &mut Wire(net, self.station);
        let outcome = run(self, wire);
        wire.close();
        outcome
    }

    fn finish_calling(&mut self, wire: &mut Wire) -> Outcome {
        wire.say(self.rules(wire));
        self.converse(wire, true)
    }

    fn rules(&self, wire: &Wire) -> String {
        let (tag, node) = (self.sessions, wire.0.callsign(self.station));
        format!("exchange id={tag:06x} hold=120 inline={INLINE_BYTES} z=1 node={node}")
    }

    fn converse(&mut self, wire: &mut Wire, dialled: bool) -> Outcome {
        let (mut sent, mut quitting) = (false, false);
        loop {
            if self.theirs.is_some() && !std::mem::replace(&mut sent, true) {
                self.send_all(wire);
            }
            let idle = dialled && sent && self.outbox.is_empty() && self.accepted.is_empty();
            let line = match wire.line(if idle { HOLD } else { SILENCE }) {
                Err(_) if idle && !std::mem::replace(&mut quitting, true) => {
                    wire.say("quit");
                    continue;
                }
                line => line?,
            };
            match line.as_str() {
                "bye" if quitting => return Ok(()),
                "quit" => {
                    wire.say("bye");
                    return Ok(());
                }
                _ => self.on_line(wire, &line, dialled)?,
            }
        }
    }

    fn send_all(&self, wire: &mut Wire) {
        let inline = self.theirs.as_ref().and_then(|rules| field(rules, "inline")?.parse().ok());
        for letter in &self.outbox {
            if letter.payload.len() <= inline.unwrap_or(0) {
                wire.write([b"msg ", letter.header().as_bytes(), b"\n", &letter.payload].concat());
            } else {
                wire.say(format!("ihave {}", letter.header()));
            }
        }
    }

    fn on_line(&mut self, wire: &mut Wire, line: &str, dialled: bool) -> Outcome {
        let (verb, rest) = line.split_once(' ').unwrap_or((line, ""));
        let established = self.theirs.is_some();
        match verb {
            PROMPT => {}
            "exchange" => {
                let earlier = self.theirs.replace(line.into());
                if earlier.is_some_and(|earlier| field(&earlier, "id") != field(line, "id")) {
                    return Err("the tag changed".into());
                }
            }
            "routes" | "peers" if !established && !dialled => wire.say("end"),
            "ihave" if self.accepted.len() < WINDOW => {
                let header = Header::parse(rest)?;
                wire.say(format!("send {}", header.id));
                self.accepted.insert(header.id.clone(), header);
            }
            "data" => {
                let header = self.accepted.remove(rest).ok_or("data for no accepted offer")?;
                self.take(wire, &header)?;
            }
            "msg" if established => match Header::parse(rest)? {
                header if header.wire_len() <= INLINE_BYTES => self.take(wire, &header)?,
                _ => return Err("a msg is over the inline limit".into()),
            },
            "send" => wire.write(self.outbox[self.in_flight(rest)?].data()),
            "ack" => _ = self.outbox.remove(self.in_flight(rest)?),
            "ping" if established => wire.say(format!("pong {rest}")),
            _ => return Err(format!("{line:?} has no place here")),
        }
        Ok(())
    }

    fn take(&mut self, wire: &mut Wire, header: &Header) -> Outcome {
        self.inbox.push(header.open(wire.bytes(header.wire_len())?)?);
        wire.say(format!("ack {}", header.id));
        Ok(())
    }

    fn in_flight(&self, id: &str) -> Outcome<usize> {
        let found = self.outbox.iter().position(|letter| letter.id() == id);
        found.ok_or_else(|| format!("{id} is not in flight"))
    }
}

fn is_rules(line: &str) -> bool {
    line.starts_with("exchange ")
}
