//! Polls for a link that went with an earlier socket, in the words of Dire Wolf 1.6's monitor.

use std::format;
use std::prelude::rust_2024::*;

use super::bench::*;

const DATA: &str = "<I S0 R0 pid=0xF0 Len=5 P=0 >";
const POLL: &str = "<RR R0 P=1 >";

fn dire_wolf() -> Bench {
    Bench::on(DIRE_WOLF, "1;Port1 mono;")
}

/// Four seconds on, as a modem retries.
fn shows(bench: &mut Bench, kind: u8, [from, to]: [&str; 2], description: &str) {
    bench.wait(4_000);
    let text = format!(" 1:Fm {from} To {to} {description}[09:17:38]\r\0");
    bench.feed(&frame(0, kind, from, to, text.as_bytes()));
}

fn hears(bench: &mut Bench, description: &str) {
    shows(bench, b'S', [PEER, US], description);
}

#[test]
fn a_poll_that_dire_wolf_ignores_is_answered_by_the_way_that_it_came() {
    let mut bench = dire_wolf();
    hears(&mut bench, &format!("Via N0HIL,N0DIG-2 {DATA}"));
    hears(&mut bench, &format!("Via N0HIL,N0DIG-2 {DATA}"));
    assert_eq!(bench.kinds(), "");
    hears(&mut bench, &format!("Via N0HIL,N0DIG-2 {POLL}"));
    let raw = b"\0\x9c\x60\x84\x84\x84\x40\x6e\x9c\x60\x82\x82\x82\x40\xee\
                \x9c\x60\x88\x92\x8e\x40\x64\x9c\x60\x90\x92\x98\x40\x61\x1f";
    assert_eq!(bench.written.last(), Some(&frame(0, b'K', US, PEER, raw)));
    assert_eq!(bench.news(), ["disowned N0BBB-7 on 1"]);
    assert!(bench.take_seconds_on_air() > 0.0);
}

#[test]
fn one_station_gets_only_a_few_answers() {
    let mut bench = dire_wolf();
    (0..50).for_each(|_| hears(&mut bench, "<DISC P=1 >"));
    assert_eq!(bench.kinds(), "KKK");
}

#[test]
fn a_link_that_lives_or_is_not_ours_is_left_alone() {
    let mut bench = dire_wolf();
    for _ in 0..3 {
        hears(&mut bench, POLL);
        shows(&mut bench, b'T', [US, PEER], "<RR R0 F=1 >");
    }
    for _ in 0..3 {
        shows(&mut bench, b'S', [PEER, "N0AAA-9"], POLL);
        for other in ["<DM F=1 >", "<RR R0 F=1 >", "<SABM P=1 >", "<UI pid=F0 Len=2 P=1 >"] {
            hears(&mut bench, other);
        }
    }
    bench.called_by(PEER);
    (0..3).for_each(|_| hears(&mut bench, POLL));
    assert_eq!(bench.kinds(), "");
}

#[test]
fn a_stopped_station_neither_answers_nor_saves_the_answer_for_later() {
    let mut bench = dire_wolf();
    bench.gate(false);
    (0..9).for_each(|_| hears(&mut bench, POLL));
    bench.gate(true);
    assert_eq!(bench.kinds(), "");
    (0..2).for_each(|_| hears(&mut bench, POLL));
    assert_eq!(bench.kinds(), "K");
}
