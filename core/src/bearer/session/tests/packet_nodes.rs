//! What packet nodes and people say on a link, much of it as recorded from LinBPQ and pdn.

use std::format;
use std::prelude::rust_2024::*;

use super::bench::*;
use crate::model::Verdict;
use crate::wire::datagram::tests::hex;

const SCRIPT: &str = "C 2 N0BBB|Connected to|60\nDAPPS|DAPPSv1>";
const OUR_RULES: &str = "exchange id=bbbbbb hold=120 inline=256 node=N0BBB-7 rs=c1\n";
const RETURNED: &str = "Returned to Node HIL:N0HIL\r";

/// The session data that LinBPQ gave its client, with when.
fn from_linbpq(name: &str) -> Vec<(f64, Vec<u8>)> {
    let rows = capture(&format!("agw-captures/linbpq-{name}"));
    let data = rows
        .iter()
        .filter(|it| it["client"] == "A" && it["direction"] == "from_server" && it["kind"] == "D");
    data.map(|it| (it["t"].as_f64().unwrap(), hex(it["hex"].as_str().unwrap()).split_off(36)))
        .collect()
}

fn replay(name: &str, script: &str) -> Bench {
    let mut bench = Bench::caller(script, 1200);
    for (at, frame) in from_linbpq(name) {
        bench.wait_until(at);
        bench.hear(frame);
    }
    bench
}

fn established(rules: &str) -> Bench {
    let mut bench = Bench::caller("", 1200);
    bench.hear(format!("DAPPSv1>\n{rules}"));
    assert!(bench.session.is_established());
    bench
}

#[test]
fn a_nodes_refusal_ends_the_call_at_once_and_is_shown() {
    for (name, script, at, words) in [
        ("script-far-node-off", SCRIPT, 25, "Failure with N0BBB"),
        ("script-invalid-command", SCRIPT, 8, "Invalid command"),
        ("daemon-down", "", 2, "BPQ answered, but no DAPPS is attached there"),
    ] {
        let bench = replay(name, script);
        assert_eq!(bench.ended_at(), Some(at), "{name}");
        assert!(bench.headline().contains(words), "{}", bench.headline());
    }
}

#[test]
fn a_refusal_counts_even_if_expect_matches_in_it_unless_the_script_asks_for_it() {
    for (expect, ends) in [("}", true), ("N0BBB", true), ("Failure with", false)] {
        let mut bench = Bench::caller(&format!("C 2 N0BBB|{expect}\nDAPPS|DAPPSv1>"), 1200);
        bench.speak();
        assert_eq!(
            bench.hear("HIL:N0HIL} Failure with N0BBB\r"),
            if ends { "" } else { "DAPPS\r" }
        );
        assert!(!ends || bench.headline().contains("Failure with N0BBB"));
    }
}

#[test]
fn a_banner_neither_fails_a_script_nor_passes_for_the_prompt() {
    assert!(replay("script-banner-matches-early", SCRIPT).session.is_established());

    let mut bench = Bench::caller("DAPPS|DAPPSv1>", 1200);
    bench.speak();
    assert_eq!(bench.hear("Wait for the DAPPSv1> prompt. Report any Failure with it.\r"), "");
    assert!(bench.ended.is_none() && !bench.session.heard_dapps());
    assert_eq!(bench.hear("DAPPSv1>\n"), "routes\n");
    bench.hear("HIL:N0HIL} Invalid command - Enter ? for command list\r");
    assert!(bench.headline().contains("Invalid command"));
}

#[test]
fn a_failed_script_is_readable_but_for_its_secrets() {
    let mut bench = replay("script-far-daemon-down", SCRIPT);
    bench.session.link_down("the other station hung up");
    bench.speak();
    assert!(bench.headline().contains("Connected to DAPPS"), "{}", bench.headline());

    for send in ["PASS hunter2", "hunter2", "C 1 bbs.example 8010 op hunter2", "C hub 23 hunter2"] {
        let mut bench = Bench::caller(&format!("{send}|DAPPSv1>"), 1200);
        bench.speak();
        bench.hear(format!("{send}\rNot HUNTER2, try again\r"));
        bench.wait(60.0);
        assert!(bench.headline().contains("Not ***, try again"), "{}", bench.headline());
        let shown = format!("{} {:?}", bench.headline(), bench.monitor);
        assert!(!shown.to_lowercase().contains("hunter2"), "{shown}");
    }
}

#[test]
fn nothing_more_is_written_once_we_are_back_at_a_nodes_prompt() {
    let amid_payload = header("msg", &message(1, noise(200))) + "the start";
    for (rules, before) in [
        (OUR_RULES, ""),
        (OUR_RULES, "\x10\x64half a batch"),
        (LEGACY_RULES, ""),
        (LEGACY_RULES, "ack 12"),
        (LEGACY_RULES, &amid_payload),
    ] {
        let (mut bench, mail) = (established(rules), message(2, noise(4000)));
        bench.send(mail.clone());
        bench.session.hurry();
        bench.session.pull(bench.now, 256);
        if rules == LEGACY_RULES {
            bench.receive(format!("send {}\n", mail.id));
            bench.session.pull(bench.now, 256);
        }
        bench.receive(before);
        assert_eq!(bench.hear(RETURNED) + &bench.wait(3.0), "", "{before}");
        assert!(bench.headline().starts_with("the session with N0BBB-7 failed: the far end left"));
        assert_eq!(bench.verdicts, [Verdict::Returned]);
    }
}

#[test]
fn a_caller_that_restarts_in_mid_payload_is_greeted_again() {
    let mut bench = Bench::callee(1200);
    let rows = capture("rhp-captures/pdn-link-reset");
    for row in rows.iter().filter(|row| row["msg"]["type"] == "recv") {
        let frame: Vec<u8> =
            row["msg"]["data"].as_str().unwrap().chars().map(|c| c as u8).collect();
        let said = bench.wait_until(row["t"].as_f64().unwrap());
        if row["msg"]["handle"] == 101 {
            bench.hear(frame);
            continue;
        }
        // The recorded node missed the greeting. Here the same mail comes on the same link.
        if frame.starts_with(b"exchange") {
            let (at, _) = bench.said.last().unwrap();
            assert!(said.starts_with("exchange id=") && at.as_millis() < 49_000, "{said}");
        }
        bench.hear(frame);
    }
    assert_eq!(bench.inbox.len(), 1);
}

#[test]
fn a_restart_is_noticed_in_a_line_in_a_batch_and_at_the_end_of_a_payload() {
    let greeting = "exchange id=cccccc hold=120 inline=256 node=N0BBB-7 rs=c1\nDAPPSv1>\n";
    let nearly_whole = header("msg", &message(1, "0123456789")) + "01234";
    let hardly_begun = header("msg", &message(1, noise(200)));
    for (rules, before, frame_bytes) in [
        (LEGACY_RULES, "ihave 1234567 len=", 256),
        (LEGACY_RULES, &nearly_whole, 256),
        (LEGACY_RULES, &hardly_begun, 40),
        (OUR_RULES, "\x10\x64half a batch", 256),
    ] {
        let mut bench = established(rules);
        bench.hear(before);
        let said: String =
            greeting.as_bytes().chunks(frame_bytes).map(|it| bench.hear(it)).collect();
        assert!((said + &bench.wait(3.0)).trim_start().starts_with("exchange id="), "{before}");
        assert!(bench.ended.is_none());
    }
}

#[test]
fn mail_that_holds_a_greeting_or_a_nodes_words_is_still_mail() {
    let greeting = "exchange id=cccccc hold=120 inline=256 node=N0BBB-7\n";
    for frames in [&[RETURNED][..], &[greeting], &["log:\n", greeting, RETURNED, "the end"]] {
        let (mut bench, mail) = (established(LEGACY_RULES), message(1, frames.concat()));
        bench.hear(header("msg", &mail));
        let said: String =
            frames.iter().map(|frame| bench.hear(frame) + &bench.wait(1.0)).collect();
        assert_eq!(said + &bench.wait(10.0), format!("ack {}\n", mail.id));
    }
}

#[test]
fn a_peer_that_quits_with_our_mail_unanswered_was_reached() {
    let mut bench = established(LEGACY_RULES);
    bench.send(message(1, "hello"));
    bench.speak();
    bench.hear("quit\n");
    let headline = bench.headline();
    assert!(headline.starts_with("the session with") && headline.contains("out of step"));

    let mut bench = Bench::caller("", 1200);
    assert!(bench.wait(11.0).starts_with("exchange"));
    bench.hear("quit\n");
    assert_eq!(bench.headline(), headline);
}

#[test]
fn a_person_gets_help_whatever_they_type_but_a_program_does_not_for_ever() {
    let mut bench = Bench::callee(1200);
    bench.speak();
    let recorded = from_linbpq("telnet-person").into_iter().map(|(_, frame)| frame);
    let tried = ["?\n", "help me\n", "N\r", "msg hello\r\n", "no thanks\r", "Grüß dich\r"];
    for typed in recorded.skip(5).chain(tried.map(Vec::from)) {
        assert!(bench.hear(&typed).contains("Commands: help"), "{typed:?}");
    }
    assert_eq!(bench.hear("B\r"), "bye\n");

    let mut bench = Bench::callee(1200);
    (0..10).for_each(|_| _ = bench.hear("BBS} Unknown command\r"));
    assert!(matches!(bench.ended, Some((_, None))));
}

#[test]
fn a_neighbour_that_kept_refusing_is_tried_with_one_message_until_it_takes_one() {
    let mut bench = established(LEGACY_RULES);
    let mail: Vec<_> = (0..8).map(|salt| message(salt, "21.5 C")).collect();
    mail.iter().for_each(|message| bench.send(message.clone()));
    bench.speak();
    let refusals: String = mail.iter().map(|message| format!("error {}\n", message.id)).collect();
    (0..2).for_each(|_| _ = bench.hear(&refusals));
    assert!(bench.headline().ends_with("it keeps refusing our mail"));
    assert_eq!(bench.verdicts.iter().filter(|it| **it == Verdict::Returned).count(), 5);

    let mut bench = Bench::new("", |setup| setup.memory = bench.session.memory());
    bench.hear(format!("DAPPSv1>\n{LEGACY_RULES}"));
    bench.send(mail[0].clone());
    bench.speak();
    assert!(!bench.session.has_room(6, (0, 0)));
    bench.hear(format!("ack {}\n", mail[0].id));
    assert!(bench.session.has_room(6, (5, 30)));
}
