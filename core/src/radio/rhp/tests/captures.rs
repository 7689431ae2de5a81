//! Conversations recorded from pdn 0.47, replayed. The recording's notifications, and its answers
//! to calls, come at their own times. The stand-in answers other requests.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use serde_json::Value;

use super::stand_in::{Bench, Make, StandIn, dial};
use crate::model::Instant;
use crate::radio::Dial;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/rhp-captures");

#[derive(serde::Deserialize)]
struct Line {
    t: f64,
    dir: String,
    msg: Value,
}

fn lines(name: &str) -> Vec<Line> {
    let text = std::fs::read_to_string(format!("{FOLDER}/pdn-{name}.jsonl")).unwrap();
    // The bench is always N0AAA-7.
    let text = match ["link-reset", "ui-hear"].contains(&name) {
        true => text
            .replace("N0BBB-7", "US")
            .replace("N0AAA-7", "N0BBB-7")
            .replace("\"US\"", "\"N0AAA-7\""),
        false => text,
    };
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn bytes(message: &Value) -> Vec<u8> {
    message["data"].as_str().unwrap().chars().map(|c| u8::try_from(c).unwrap()).collect()
}

/// The data of the recording's links, leaving out what comes again on a second handle.
fn link_data(name: &str) -> Vec<u8> {
    let is_repeat = |it: &Value| name == "crossed-two-handles" && it["handle"] == 102;
    let is_data = |it: &Value| it["type"] == "recv" && it["remote"].is_null() && !is_repeat(it);
    lines(name).iter().filter(|line| is_data(&line.msg)).flat_map(|line| bytes(&line.msg)).collect()
}

/// Calls, hangs up and sends UI frames where the recorded client did.
fn replay(name: &str, listens: bool) -> Bench {
    let lines = lines(name);
    let mut server = StandIn::default();
    server.make = Make::Pdn;
    let mut bench = Bench::new(server, None);
    bench.rhp.listen_for_ui(listens);
    bench.run_for(0);
    let (mut calls, mut links, mut sockets) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
    for (place, Line { t, dir, msg }) in lines.iter().enumerate() {
        let mut msg = msg.clone();
        let text = |key: &str| msg[key].as_str().unwrap_or_default().to_string();
        let (kind, port, remote) = (text("type"), text("port"), text("remote"));
        let (id, handle) = (msg["id"].to_string(), msg["handle"].to_string());
        bench.run_until(Instant::ZERO + Duration::from_secs_f64(*t));
        // The recorded client wrote this call just before it read of the peer's.
        let crossing =
            lines.get(place + 2).filter(|it| kind == "accept" && it.msg["type"] == "open");
        let open = crossing.map(|it| &it.msg).or((kind == "open").then_some(&msg));
        if let Some(open) = open.filter(|open| !calls.contains_key(&open["id"].to_string())) {
            let wanted: Dial =
                dial(open["port"].as_str().unwrap(), open["remote"].as_str().unwrap());
            let link = bench.dial_when_free(&wanted);
            calls.insert(open["id"].to_string(), (bench.server.call.0.clone(), link));
        }
        match (dir.as_str(), kind.as_str()) {
            (">", "bind") if !sockets.contains_key(&handle) && port.is_empty() => {
                sockets.insert(handle, if text("local") == "DAPPS" { "DAPPS" } else { "N0AAA-7" });
            }
            (">", "close") => links
                .get(&handle)
                .into_iter()
                .for_each(|link| bench.rhp.hang_up(bench.now, *link, false)),
            (">", "sendto") => {
                if let (Ok(port), "DAPPS") = (port.parse(), remote.as_str()) {
                    bench.rhp.send_ui(port, &remote, &bytes(&msg));
                }
            }
            ("<", "openReply") => {
                let (our_id, link) = calls[&id].clone();
                links.insert(handle, link);
                msg["id"] = our_id;
                bench.server.adopt(&msg["handle"]);
                bench.server.notify(msg);
            }
            ("<", "accept" | "recv" | "status" | "close") => {
                if let Some(local) = sockets.get(&handle) {
                    msg["handle"] = bench.server.bound_to(local).into();
                }
                let child = msg["child"].clone();
                bench.server.adopt(&child);
                bench.server.notify(msg);
                bench.run_for(0);
                links.insert(child.to_string(), bench.latest_link);
            }
            _ => {}
        }
        bench.run_for(0);
    }
    bench
}

/// Each capture but `auth`, with what the driver must report, leaving out data.
const EXPECTED: [(&str, &str); 9] = [
    ("crossed", "reached N0BBB-7 on 1"),
    ("crossed-two-handles", "called by N0BBB-7 on 1, reached N0BBB-7 on 1"),
    (
        "link-reset",
        "called by N0BBB-7 on 1, the other station hung up, called by N0BBB-7 on 1, the other \
         station hung up",
    ),
    (
        "named-ports",
        "the packet node refused: no such radio port as 1, or its modem is down; give the \
         port's own number or name, as the packet node has it, ui N0CCC-7 on uhf, called by \
         N0CCC-7 on uhf, the packet node refused: no such radio port as 1, or its modem is \
         down; ports known to work: uhf, the other station hung up",
    ),
    ("no-answer", "the call was not answered, reached N0BBB-7 on 1, the call was not answered"),
    (
        "session",
        "reached N0BBB-7 on 1, called by N0BBB-7 on 1, the other station hung up, reached \
         N0BBB-7 on 1, called by N0BBB-7 on 1, the other station hung up",
    ),
    (
        "two-ports-beacons",
        "ui N0BBB-7 on 1, ui N0CCC-7 on 2, reached N0CCC-7 on 2, ui N0BBB-7 on 1, called by \
         N0CCC-7 on 2, ui N0CCC-7 on 2, the other station hung up, ui N0BBB-7 on 1, reached \
         N0CCC-7 on 2, reached N0BBB-7 on 1, ui N0CCC-7 on 2, ui N0BBB-7 on 1, ui N0DDD-7 on \
         1, ui N0EEE-9 on 1, ui N0CCC-7 on 2",
    ),
    (
        "ui-hear",
        "ui N0BBB-7 on vhf, ui N0DDD-2 on vhf, ui N0BBB-7 on uhf, ui N0BBB-7 on vhf, ui \
         N0CCC-7 on vhf",
    ),
    ("ui-send", ""),
];

#[test]
fn every_capture_has_its_outcome_and_its_data_is_read_once() {
    assert_eq!(std::fs::read_dir(FOLDER).unwrap().count(), EXPECTED.len() + 1);
    for (name, outcome) in EXPECTED {
        let bench = replay(name, true);
        assert_eq!(bench.outline(), outcome, "{name}");
        assert_eq!(bench.received, link_data(name), "{name}");
    }
}

#[test]
fn ui_frames_are_written_as_pdn_took_them() {
    let fields = |it: &Value| ["port", "local", "remote", "data"].map(|key| it[key].clone());
    for (name, count) in [("ui-send", 6), ("two-ports-beacons", 2)] {
        let recorded: Vec<_> = lines(name).iter().map(|line| fields(&line.msg)).collect();
        let bench = replay(name, false);
        let sent = bench.server.requests_of("sendto");
        assert!(sent.len() >= count, "{name}: {sent:?}");
        assert!(sent.iter().all(|it| recorded.contains(&fields(it))), "{name}: {sent:?}");
    }
}

#[test]
fn a_wrong_password_is_tried_too_seldom_to_lock_the_right_one_out() {
    let recorded = lines("auth");
    let refusal =
        recorded.iter().find(|it| it.msg["type"] == "authReply" && it.msg["errCode"] != 0);
    let code = refusal.unwrap().msg["errCode"].as_i64().unwrap();
    let mut bench = Bench::new(StandIn::default(), Some("wrong"));
    let mut tried_at = Vec::new();
    for second in 0..1800 {
        bench.server.refuse.insert("auth", code);
        bench.run_for(1);
        tried_at.resize(bench.server.requests_of("auth").len(), second);
    }
    assert!(
        tried_at.len() > 3 && tried_at.windows(3).all(|it| it[2] - it[0] > 300),
        "{tried_at:?}"
    );
    assert!(bench.rhp.status().problem.unwrap().contains("locked out"));

    bench.server.password = Some("wrong");
    bench.server.refuse.clear();
    assert!(bench.rhp.reconnect_now(bench.now));
    bench.run_for(0);
    assert!(bench.rhp.status().registered);
}
