//! Waits allow for progress and for the link's speed, and still end.

use std::format;
use std::prelude::rust_2024::*;

use super::bench::*;
use crate::bearer::session::CallPurpose;
use crate::model::Instant;

const BANNER: &str = "Welcome to the hill-top node, which has a good deal to say for itself\r";

fn called_by_a_legacy_node(baud: u32) -> Bench {
    let mut bench = Bench::callee(baud);
    bench.speak();
    bench.hear(LEGACY_RULES);
    bench
}

/// In seconds, between lines of ours, up to now.
fn longest_silence(bench: &Bench) -> u64 {
    let times: Vec<Instant> = bench.said.iter().map(|(at, _)| *at).chain([bench.now]).collect();
    times.windows(2).map(|pair| pair[1].since(pair[0]).as_secs()).max().unwrap()
}

#[test]
fn a_banner_that_keeps_coming_is_waited_out_with_or_without_a_script() {
    for (baud, lines, gap) in [(300, 3, 4.4), (1200, 10, 4.4), (300, 6, 20.0)] {
        for script in ["", "DAPPS|DAPPSv1>|10"] {
            let mut bench = Bench::caller(script, baud);
            for _ in 0..lines {
                bench.wait(gap);
                bench.hear(BANNER);
            }
            bench.wait(gap);
            assert_eq!(bench.hear("DAPPSv1>\n"), "routes\n", "{baud} {lines} {script}");
        }
    }
}

#[test]
fn a_peer_that_babbles_is_left_in_every_phase() {
    let greeting = format!("DAPPSv1>\n{LEGACY_RULES}");
    for (mut bench, opening, babble, limit) in [
        (Bench::caller("", 1200), "", BANNER, 70),
        (Bench::caller("", 300), "", BANNER, 185),
        (Bench::caller("", 1200), "", "no end of line ", 90),
        (Bench::caller("", 1200), "", "\x01\x02 a payload\n", 10),
        (Bench::caller("DAPPS|DAPPSv1>", 1200), "", BANNER, 90),
        (Bench::caller("", 1200), "DAPPSv1>\n", "hint\n", 180),
        (Bench::caller("", 1200), &greeting, "hint ", 135),
        (Bench::caller("", 1200), &greeting, "ack 1234567\n", 2000),
        (Bench::callee(1200), LEGACY_RULES, "hint\n", 2000),
    ] {
        bench.hear(opening);
        for _ in 0..500 {
            bench.hear(babble);
            bench.wait(5.0);
        }
        assert!(bench.ended_at().is_some_and(|at| at <= limit), "{babble} {:?}", bench.ended);
    }
}

#[test]
fn a_long_list_of_routes_is_heard_to_its_end() {
    let mut bench = Bench::caller("", 300);
    assert_eq!(bench.hear("DAPPSv1>\n"), "routes\n");
    let list: String = (0..300).map(|n| format!("route N{n}A hops=2 ageSeconds=3000\n")).collect();
    bench.hear_slowly(list.as_bytes());
    assert_eq!(bench.hear("end\n"), "rev\n");
}

#[test]
fn a_poll_waits_for_the_first_frame_of_a_slow_peer() {
    let mut bench = Bench::new("", |setup| (setup.baud, setup.purpose) = (300, CallPurpose::Poll));
    bench.hear(format!("DAPPSv1>\n{LEGACY_RULES}"));
    let mail = message(1, "hello");
    assert_eq!(bench.wait(20.0), "");
    assert_eq!(bench.hear(header("msg", &mail) + "hello"), format!("ack {}\n", mail.id));
}

#[test]
fn a_legacy_node_never_waits_too_long_for_a_line_however_its_mail_is_cut() {
    for sizes in [&[4096, 4096][..], &[8192], &[3000, 20_000, 100], &[1000; 8]] {
        // The port's speed may be set wrongly, or a link further on be the slow one.
        for baud in [300, 1200] {
            let mut bench = called_by_a_legacy_node(baud);
            let mail: Vec<_> = (0..).zip(sizes).map(|(n, len)| message(n, noise(*len))).collect();
            bench.hear(mail.iter().map(|it| header("ihave", it)).collect::<String>());
            bench.hear_slowly(&mail.iter().flat_map(data).collect::<Vec<_>>());
            assert_eq!(bench.inbox.len(), sizes.len());
            assert!(longest_silence(&bench) <= 145, "{sizes:?}: {}", longest_silence(&bench));
            assert!(bench.said.len() <= 3 + sizes.iter().sum::<usize>() / 2000, "{sizes:?}");
        }
    }
}

#[test]
fn a_long_payload_of_ours_waits_on_a_slow_link_while_a_legacy_node_sends_its_own() {
    for (baud, waits) in [(300, true), (1200, false)] {
        let mut bench = called_by_a_legacy_node(baud);
        let (ours, theirs) = (message(1, noise(4096)), message(2, noise(4095)));
        bench.send(ours.clone());
        bench.speak();
        let at_once = bench.hear(format!("send {}\n{}", ours.id, header("ihave", &theirs)));
        let after = bench.hear(data(&theirs));
        assert_eq!([&at_once, &after].map(|said| said.contains("data ")), [!waits, waits]);
    }
}
