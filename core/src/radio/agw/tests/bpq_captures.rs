//! Whole DAPPS sessions and failures recorded on LinBPQ 6.0.25, replayed from each client's side.

use std::prelude::rust_2024::*;

use super::bench::{BPQ, Bench, PEER, US, call, dial};
use super::captures::lines;
use crate::radio::Dial;
use crate::wire::datagram::tests::hex;

const REACHED: &str = "calls on byte 0, reached N0BBB-7 on 1";
const REACHED_NODE: &str = "calls on byte 0, reached N0HIL on 1";
const CALLED: &str = "called by N0AAA-7 on 1";

/// Each capture, with what the driver must report at `A` and at `B`, leaving out data.
pub const EXPECTED: [(&str, &str, &str); 26] = [
    ("application-2-refused", "calls on byte 0, reached N0BBB-7 on 1, PeerHungUp", ""),
    ("application-3-workaround", REACHED, CALLED),
    (
        "call-swallowed-after-dm",
        "calls on byte 0, Declined, calls on byte 0, reached N0BBB-7 on 1",
        "calls on byte 0, reached N0AAA-7 on 1",
    ),
    ("daemon-down", "calls on byte 0, reached N0BBB-7 on 1, PeerHungUp", ""),
    (
        "dial-telnet-port",
        "",
        "calls on byte 0, data dropped, Refused(\"Error - Telnet Outward Connect needs SYSOP \
         Status\")",
    ),
    (
        "discovery-and-probes",
        "ui N0BBB-7 on 1, calls on byte 0, reached N0BBB-7 on 1, ui N0BBB-7 on 1, calls on \
         byte 0, reached N0BBB-7 on 1, calls on byte 0, reached N0BBB on 1",
        "ui N0AAA-7 on 1, called by N0AAA-7 on 1, PeerHungUp, ui N0AAA-7 on 1, called by \
         N0AAA-7 on 1",
    ),
    ("netrom-alias-text", REACHED_NODE, CALLED),
    ("netrom-plain-neighbour", REACHED, CALLED),
    ("netrom-script", REACHED_NODE, CALLED),
    ("netrom-switch", "calls on byte 0, reached SWITCH on 1", CALLED),
    ("netrom-y-counts-pieces", REACHED, CALLED),
    // The beacon is not used. The call is the recorded client's, to the port that BPQ lists as 2.
    ("port-gap", "calls on byte 1, NoAnswer", ""),
    ("port-gap-beacon-unheard", "ui N0BBB-7 on 2", "ui N0AAA-7 on 2"),
    (
        "port-hidden",
        "ui N0BBB-7 on 2, calls on byte 0, ui N0BBB-7 on 2, NoAnswer",
        "ui N0AAA-7 on 1",
    ),
    ("refused-dm", "calls on byte 0, Declined", ""),
    ("script-banner-matches-early", REACHED_NODE, "called by N0AAA-8 on 1"),
    ("script-far-daemon-down", "calls on byte 0, reached N0HIL on 1, PeerHungUp", ""),
    ("script-far-node-off", REACHED_NODE, ""),
    ("script-hop", REACHED_NODE, "called by N0AAA-8 on 1"),
    ("script-hop-text-ctext", REACHED_NODE, "called by N0AAA-8 on 1"),
    ("script-invalid-command", REACHED_NODE, ""),
    ("script-returned-to-node", "called by N0HIL on 1", ""),
    (
        "sigterm-mid-transfer",
        "called by N0BBB-7 on 1, PeerHungUp",
        "called by N0AAA-7 on 1, PeerHungUp",
    ),
    ("silent-node-prompt", "calls on byte 0, reached N0BBB on 1", ""),
    ("stop-during-call", "calls on byte 0", ""),
    ("telnet-person", "called by N0USR on 2", ""),
];

/// Calls and hangs up where the recorded client did. Gives the news, and checks on the way that
/// data is passed on unchanged, and that nothing is charged to a port that does not exist.
fn replay(name: &str, client: &str) -> String {
    let us = if client == "A" { US } else { PEER };
    let mut bench = Bench::new(us, 1200).serving(BPQ, "2;1 with Radio 1;2 with Telnet;");
    let lines: Vec<_> =
        lines(name, client).map(|line| (line.t, line.is_from_server(), hex(&line.hex))).collect();
    if let Some((.., list)) =
        lines.iter().find(|(_, from_server, bytes)| *from_server && bytes[4] == b'G')
    {
        bench.port_list = list[36..].to_vec();
    }
    bench.register();
    bench.gate(true);
    bench.news();
    let mut links = std::collections::BTreeMap::new();
    // Some recordings begin in the middle of a link.
    let first = lines.iter().find(|(_, from_server, bytes)| {
        bytes[4] == b'C' || *from_server && b"Dd".contains(&bytes[4])
    });
    if let Some((.., bytes)) = first.filter(|(.., bytes)| bytes[4] != b'C') {
        bench.feed(&[&bytes[..4], b"C", &bytes[5..28], &[0; 8]].concat());
        let peer = str::from_utf8(&bytes[8..18]).unwrap().trim_end_matches('\0');
        links.insert(peer.to_owned(), bench.link.unwrap());
    }
    let mut told = bench.news();
    for (t, from_server, bytes) in lines {
        bench.wait(((t * 1000.0) as u64).saturating_sub(bench.now.as_millis()));
        let call_at =
            |at: usize| str::from_utf8(&bytes[at..at + 10]).unwrap().split('\0').next().unwrap();
        match (from_server, bytes[4]) {
            (true, _) => bench.feed(&bytes),
            (false, b'k') => bench.agw.listen_for_ui(true),
            (false, b'C') => {
                let wanted = Dial { from: call(us), ..dial(bytes[0] + 1, call_at(18)) };
                links.insert(call_at(18).to_owned(), bench.agw.dial(&wanted).unwrap());
                bench.flush();
                let sent = bench.written.last().unwrap();
                told.push(std::format!("calls on byte {}", sent[0]));
                assert_eq!(sent[1..], bytes[1..]);
            }
            (false, b'd') => {
                links.get(call_at(18)).into_iter().for_each(|link| bench.hang_up(*link, false))
            }
            _ => {}
        }
        for news in bench.news() {
            if news.starts_with("called by") {
                links.insert(call_at(8).to_owned(), bench.link.unwrap());
            }
            match news.strip_prefix("data ") {
                Some(data) => assert_eq!(data, bytes[36..].escape_ascii().to_string()),
                None => told.push(news.split(':').next().unwrap().to_owned()),
            }
        }
        if from_server && bytes[4] == b'D' && !bench.received.ends_with(&bytes[36..]) {
            told.push("data dropped".into());
        }
    }
    let ports = bench.agw.status().ports;
    assert!(bench.on_air.keys().all(|charged| ports.iter().any(|it| it.port == charged.port)));
    told.dedup();
    told.join(", ")
}

#[test]
fn every_capture_has_its_outcome() {
    for (name, at_a, at_b) in EXPECTED {
        let name = std::format!("linbpq-{name}");
        assert_eq!([replay(&name, "A"), replay(&name, "B")], [at_a, at_b], "{name}");
    }
}
