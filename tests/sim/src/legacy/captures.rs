//! Holds the model to what the session code of release 0.56 said in recorded sessions.
//!
//! The model is given the real node's settings and mail, and is fed our side's bytes at their
//! times. It must say the same, byte for byte, and at about the same time. The real node's threads
//! mingle its answers with its own mail by chance, so the order of each is compared apart.

use std::collections::BTreeMap;
use std::time::Duration;

use dapps_core::{Config, Link, Neighbour};

use super::mail::Offer;
use super::stream::split;
use super::{Act, Context, Dialect, LegacyNode, Mail, News};
use crate::radio::Heard;
use crate::seconds;

/// When each capture begins, by the model's clock.
const START: Duration = seconds(30);
/// How long before it went each of the real node's messages is put in the model's queue.
const QUEUED_FOR: Duration = Duration::from_millis(900);

struct Write {
    at: Duration,
    is_legacy: bool,
    bytes: Vec<u8>,
}

/// A line with its payload, if it has one, and the time at which it began.
struct Said {
    at: Duration,
    line: String,
    payload: Vec<u8>,
}

struct Replay {
    writes: Vec<Write>,
    node: LegacyNode,
    config: Config,
}

fn from_hex(text: &str) -> Vec<u8> {
    let byte = |at| u8::from_str_radix(&text[at..at + 2], 16).unwrap();
    (0..text.len()).step_by(2).map(byte).collect()
}

fn said_in<'a>(writes: impl Iterator<Item = &'a Write>) -> Vec<Said> {
    let mut bytes =
        writes.flat_map(|write| write.bytes.iter().map(|&byte| (write.at, byte))).peekable();
    let (mut said, mut lens) = (Vec::new(), BTreeMap::new());
    while let Some(&(at, _)) = bytes.peek() {
        let line = bytes.by_ref().map(|(_, byte)| byte).take_while(|&byte| byte != b'\n');
        let line = String::from_utf8(line.collect()).unwrap();
        let (verb, rest) = split(&line);
        lens.extend(Offer::parse(rest).map(|offer| (offer.mail.id.clone(), offer.wire_len())));
        let len = if ["msg", "data"].contains(&verb) { lens[split(rest).0] } else { 0 };
        let payload = bytes.by_ref().take(len).map(|(_, byte)| byte).collect();
        said.push(Said { at, line, payload });
    }
    said
}

/// A payload that was offered and never sent is not known, so it is made of zeros.
fn mail_in(said: &[Said]) -> Vec<(Duration, Mail)> {
    let offered = said.iter().filter(|it| ["msg", "ihave"].contains(&split(&it.line).0));
    let mail = |header: &Said| {
        let Offer { mail, len, .. } = Offer::parse(split(&header.line).1).unwrap();
        let sent = said.iter().find(|it| it.line.contains(&mail.id) && it.payload.len() == len);
        let payload = sent.map_or(vec![0; len], |it| it.payload.clone()).into();
        (header.at - QUEUED_FOR, Mail { payload, ttl: mail.ttl.map(|ttl| ttl + 1), ..mail })
    };
    offered.map(mail).collect()
}

/// The tag of an `exchange` line is random.
fn without_tag(line: &str) -> String {
    match line.strip_prefix("exchange id=") {
        Some(rest) => format!("exchange {}", &rest[7..]),
        None => line.into(),
    }
}

impl Replay {
    /// The real node was N0BBB-7. Its first neighbour is the far end of the link.
    fn new(name: &str, neighbours: &[&str]) -> Self {
        let path = format!("{}/captures/session/exchange-{name}.jsonl", env!("CARGO_MANIFEST_DIR"));
        let write = |line: &str| {
            let write: serde_json::Value = serde_json::from_str(line).unwrap();
            Write {
                at: START + Duration::from_secs_f64(write["t"].as_f64().unwrap()),
                is_legacy: write["from"] == "legacy",
                bytes: from_hex(write["hex"].as_str().unwrap()),
            }
        };
        let mut config = Config::new("N0BBB-7".parse().unwrap());
        config.session_tail = seconds(10);
        let neighbour =
            |call: &&str| Neighbour::new(call.parse().unwrap(), Link::Radio { port: 1 });
        config.neighbours = neighbours.iter().map(neighbour).collect();
        let writes = std::fs::read_to_string(path).unwrap().lines().map(write).collect();
        Self { writes, node: LegacyNode::new(Dialect::Exchange, 1), config }
    }

    /// It learned of N0DDD-7 30 s before the capture, and has sent it mail since.
    fn with_a_used_route(mut self) -> Self {
        let cx = Context::without_radio(Duration::ZERO, &self.config);
        self.node.queue.routing.learn(&cx, "N0DDD-7", "N0AAA-7");
        self.node.queue.routing.note_attempt("N0DDD-7", "N0AAA-7", true);
        self
    }

    /// Gives the model, for what it has delivered.
    fn check(self, dialled: bool) -> LegacyNode {
        let Self { writes, mut node, config } = self;
        // The model sends no probes.
        let mut real = said_in(writes.iter().filter(|write| write.is_legacy));
        real.retain(|said| !said.line.starts_with("ping "));
        let (mut mail, mut ours) = (mail_in(&real), Vec::new());
        ours.extend(writes.iter().filter(|write| !write.is_legacy));

        let (peer, mut modelled) = (config.neighbours[0].callsign.as_str(), Vec::new());
        let cx = &mut Context::without_radio(START, &config);
        node.on_heard(cx, peer, Heard::Up { dialled });
        while cx.now < writes.last().unwrap().at + seconds(1) {
            let now = cx.now;
            for (at, mail) in mail.extract_if(.., |(at, _)| *at <= now) {
                node.hold(&mut Context { now: at, acts: Vec::new(), ..*cx }, mail);
            }
            for write in ours.extract_if(.., |write| write.at <= now) {
                node.on_heard(cx, peer, Heard::Data(write.bytes.clone().into()));
            }
            node.run(cx);
            for act in cx.acts.drain(..) {
                match act {
                    Act::Say(_, bytes) => modelled.push(Write { at: now, is_legacy: true, bytes }),
                    Act::Tell(News::Objection { what, .. }) => {
                        assert!(what.ends_with("answered with \"no\""), "{what}");
                    }
                    _ => {}
                }
            }
            cx.now += Duration::from_millis(1);
        }
        assert!(node.sessions.is_empty(), "the session has ended");
        compare(&said_in(modelled.iter()), &real);
        node
    }
}

fn compare(modelled: &[Said], real: &[Said]) {
    for own_mail in [true, false] {
        let is_of_this_kind =
            |said: &&Said| own_mail == ["msg", "ihave", "data"].contains(&split(&said.line).0);
        let [modelled, real] =
            [modelled, real].map(|said| said.iter().filter(is_of_this_kind).collect::<Vec<_>>());
        let lines =
            |said: &[&Said]| said.iter().map(|it| without_tag(&it.line)).collect::<Vec<_>>();
        assert_eq!(lines(&modelled), lines(&real));
        for (modelled, real) in modelled.iter().zip(real) {
            assert_eq!(modelled.payload, real.payload, "after {}", real.line);
            assert!(modelled.at.abs_diff(real.at) < seconds(1), "the time of {}", real.line);
        }
    }
}

fn lengths(node: &LegacyNode) -> Vec<usize> {
    node.inbox().iter().map(|payload| payload.len()).collect()
}

#[test]
fn as_caller_it_trades_plain_deflated_and_empty_mail() {
    let node = Replay::new("it-calls", &["N0AAA-7"]).check(true);
    assert_eq!((&node.inbox()[0][..], node.inbox().len()), (&b"kettle is on"[..], 4));
}

#[test]
fn as_callee_it_lists_its_routes_and_trades_mail() {
    let node = Replay::new("we-call", &["N0AAA-7"]).with_a_used_route().check(false);
    assert_eq!(node.inbox().len(), 4);
}

#[test]
fn it_sends_and_joins_parts() {
    let node = Replay::new("parts-and-stream", &["N0AAA-7"]).check(true);
    assert_eq!(lengths(&node), [3, 900, 5]);
}

#[test]
fn it_asks_for_routes_and_answers_a_ping() {
    Replay::new("routes-and-pings", &["N0AAA-7"]).check(true);
}

#[test]
fn it_ignores_our_own_keys_and_learns_the_way_back() {
    let node = Replay::new("our-extension-headers", &["N0CCC-7", "N0DDD-7"]).check(false);
    assert_eq!(node.inbox(), ["receipt direct", "receipt relayed", "fanned"]);
}

#[test]
fn it_states_its_size_limit_and_goes_on_after_a_refusal() {
    let mut replay = Replay::new("size-limits-stray-pieces", &["N0AAA-7"]).with_a_used_route();
    replay.config.max_message_bytes = 1000;
    assert!(replay.check(false).inbox().is_empty());
}

#[test]
fn it_acknowledges_repeats_and_delivers_none() {
    let mut replay = Replay::new("repeats-after-lost-acks", &["N0AAA-7"]);
    for said in said_in(replay.writes.iter().filter(|write| !write.is_legacy)) {
        if let Some(Offer { mail, len, .. }) = Offer::parse(split(&said.line).1) {
            replay.node.queue.remember(Duration::ZERO, &mail, len);
        }
    }
    assert!(replay.check(true).inbox().is_empty());
}

#[test]
fn in_a_crossed_call_it_needs_no_prompt_and_answers_a_quit_that_crosses_its_own() {
    let mut replay = Replay::new("crossed-no-prompt", &["N0AAA-7"]);
    // The two quits were on their way together, so it read ours after it had written its own.
    let [.., our_quit, its_quit, _, _] = &mut replay.writes[..] else { panic!("a short capture") };
    our_quit.at = its_quit.at;
    assert_eq!(lengths(&replay.check(true)), [12, 400]);
}
