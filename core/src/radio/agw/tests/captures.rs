//! Conversations recorded from Dire Wolf 1.6 and LinBPQ 6.0.25, replayed from each client's side.

use std::prelude::rust_2024::*;
use std::{format, fs};

use super::bench::{Bench, PEER, US, call, dial};
use crate::radio::Dial;
use crate::wire::datagram::tests::hex;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/agw-captures");
const REACHED: &str = "reached N0BBB-7 on 1";
const REACHED_BACK: &str = "reached N0AAA-7 on 1";
const CALLED: &str = "called by N0AAA-7 on 1";
const HELLO: &str = r"data hello\r\n\x00\xff";
const VIA: &str = "ui N0AAA-7 on 1: via";

/// Each capture, with what the driver must report at `A` and at `B`.
const EXPECTED: [(&str, &[&str], &[&str]); 9] = [
    ("direwolf-crossed", &[REACHED, r"data b2a\r"], &[REACHED_BACK, r"data a2b\r", "PeerHungUp"]),
    ("direwolf-no-answer", &["NoAnswer"], &[]),
    ("direwolf-session", &[REACHED, r"data reply\r"], &[CALLED, HELLO, "PeerHungUp"]),
    ("direwolf-stale-y", &[REACHED, "PeerHungUp", REACHED], &[CALLED, r"data quit\n", CALLED]),
    ("direwolf-ui", &[], &[r"ui N0AAA-7 on 1: hi\r\n", VIA]),
    ("linbpq-crossed", &[REACHED, r"data x2a\r"], &[REACHED_BACK, r"data a2b\r"]),
    ("linbpq-no-answer", &["NoAnswer"], &[]),
    ("linbpq-session", &[REACHED, r"data reply\r"], &[CALLED, HELLO, "PeerHungUp"]),
    ("linbpq-ui", &[], &[r"ui N0AAA-7 on 1: hi\r\n\x00\xffend", VIA]),
];

#[derive(serde::Deserialize)]
pub struct Line {
    pub t: f64,
    client: String,
    direction: String,
    pub hex: String,
}

impl Line {
    pub fn is_from_server(&self) -> bool {
        self.direction == "from_server"
    }
}

pub fn lines(name: &str, client: &str) -> impl Iterator<Item = Line> {
    let text = fs::read_to_string(format!("{FOLDER}/{name}.jsonl")).unwrap();
    let lines: Vec<Line> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    lines.into_iter().filter(move |line| line.client == client)
}

/// Does what the recorded client did, and checks that we write the very same bytes for it.
fn replay(name: &str, client: &str, cut: usize) -> Vec<String> {
    let us = if client == "A" { US } else { PEER };
    let mut bench = Bench::ready_as(us, 1200);
    for line in lines(name, client) {
        bench.wait(((line.t * 1000.0) as u64).saturating_sub(bench.now.as_millis()));
        let bytes = hex(&line.hex);
        if line.is_from_server() {
            bytes.chunks(cut).for_each(|piece| bench.feed(piece));
            continue;
        }
        match bytes[4] {
            // The recorded client calls again sooner than our cool-down allows.
            b'C' => assert!((0..10).any(|_| {
                let dialled = bench
                    .agw
                    .dial(&Dial {
                        from: call(us),
                        ..dial(1, str::from_utf8(&bytes[18..25]).unwrap())
                    })
                    .is_ok();
                bench.wait(if dialled { 0 } else { 100 });
                dialled
            })),
            b'D' => bench.agw.write(bench.link.unwrap(), &bytes[36..]),
            b'd' => bench.hang_up(bench.link.unwrap(), false),
            b'k' => bench.agw.listen_for_ui(true),
            b'Y' => {}
            _ => continue,
        }
        bench.flush();
        assert!(
            bench.written.contains(&bytes),
            "{name} {client} at {}: {:?}",
            line.t,
            bench.written
        );
    }
    bench.news()
}

#[test]
fn every_capture_is_read_correctly_however_it_is_cut() {
    assert_eq!(
        fs::read_dir(FOLDER).unwrap().count(),
        EXPECTED.len() + super::bpq_captures::EXPECTED.len()
    );
    for (name, at_a, at_b) in EXPECTED {
        for cut in (1..=80).chain([usize::MAX]) {
            assert_eq!(replay(name, "A", cut), at_a, "{name}, cut every {cut}");
            assert_eq!(replay(name, "B", cut), at_b, "{name}, cut every {cut}");
        }
    }
}
