//! The exchange dialect, line by line, against a peer that the test plays.

use dapps_core::{Event, MailState, MessageId, Request, RequestId};
use dapps_sim::{Network, minutes, noise, seconds};
use serde_json::Value;

use crate::peer::*;

fn vectors(section: &str) -> Vec<Value> {
    let all: Value =
        serde_json::from_str(include_str!("../../../../core/tests/data/session-vectors.json"))
            .unwrap();
    all[section].as_array().unwrap().clone()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn unhex(value: &Value) -> Vec<u8> {
    text(value)
        .as_bytes()
        .chunks(2)
        .map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap())
        .collect()
}

#[test]
fn every_header_vector_gets_its_reply() {
    for case in [vectors("valid_headers"), vectors("invalid_headers")].concat() {
        for established in [false, true] {
            let (mut net, node, peer) = node_and_peer();
            net.run_for(seconds(5));
            net.call(peer, node);
            if established {
                net.say(peer, format!("{RULES}\n"));
            }
            net.unread(peer);

            net.say(peer, format!("{}\n", text(&case["line"])));
            if case["fields"]["verb"] == "msg" {
                net.say(peer, unhex(&case["payload_hex"]));
            }
            let reply = case
                .get("reply_once_established")
                .filter(|_| established)
                .unwrap_or(&case["reply"]);
            assert_eq!(net.read_line(peer), text(reply), "{case}");
        }
    }
}

#[test]
fn a_long_message_is_split_as_the_vector_says() {
    let [case] = &vectors("fragmentation")[..] else { panic!("one case") };
    let (mut net, node, peer) = node_and_peer();
    net[node].config.fragment_threshold_bytes = 10;
    net[node].clock_error_millis = 123 - dapps_sim::salt_offset("N0BBB-2");
    assert_eq!(net.submit(node, peer, unhex(&case["payload_hex"])).to_string(), case["mid"]);

    answer_and_exchange(&mut net, peer, RULES);
    for piece in case["pieces"].as_array().unwrap() {
        let (payload, mid) = (unhex(&piece["payload_hex"]), text(&case["mid"]));
        let (id, salt, frag, len) =
            (text(&piece["id"]), text(&piece["salt"]), text(&piece["frag"]), payload.len());
        let header = format!(
            "msg {id} len={len} fmt=p dst=chat@N0AAA-7 s={salt} src=N0BBB-2 mid={mid} frag={frag}"
        );
        assert_eq!(net.read_line(peer), header);
        assert_eq!(net.read_bytes(peer, len), payload);
    }
}

#[test]
fn a_deflated_offer_is_taken_and_its_repeat_is_acked_unseen() {
    let case = &vectors("deflate")[0];
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);

    let offer = "ihave 8532d9d len=180 fmt=d clen=35 dst=chat@n0bbb-2 s=1797000000123";
    assert_eq!(net.ask(peer, offer), "send 8532d9d");
    net.say(peer, [&b"data 8532d9d\n"[..], &unhex(&case["wire_hex"])].concat());
    assert_eq!(net.read_line(peer), "ack 8532d9d");
    assert_eq!(net.ask(peer, offer), "ack 8532d9d");
    assert_eq!(net.deliveries(node)[0].payload, unhex(&case["payload_hex"]));
}

#[test]
fn a_callee_answers_questions_and_hangs_up_on_nonsense() {
    let (mut net, node, peer) = node_and_peer();
    let other = net.station("N0CCC-7");
    net.join_by_radio(node, other);
    net.call(peer, node);
    net.unread(peer);

    net.say(peer, " HELP \r");
    assert!(net.read_line(peer).contains("peers, routes, quit"));
    net.say(peer, "who\r\nroutes\n");
    assert_eq!(
        net.unread(peer),
        "peer N0AAA-7 source=n\npeer N0CCC-7 source=n\nend\nroute N0CCC-7 hops=1\nend\n"
    );
    assert_eq!(net.ask(peer, "make me a sandwich"), "eh?");
    assert!(net.await_hang_up(peer) < seconds(10));
}

#[test]
fn an_established_session_answers_ping_and_ignores_what_a_later_version_may_add() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    assert_eq!(net.ask(peer, "hint level=3\npeers\nDAPPSv1>\nack 1234567\nping x1"), "pong x1");
    assert_eq!(net.ask(peer, "quit"), "bye");
}

#[test]
fn a_refused_payload_is_read_past() {
    let (mut net, node, peer) = node_and_peer();
    net[node].config.max_message_bytes = 8;
    call_and_exchange(&mut net, peer, node);

    net.say(peer, "msg 1111111 len=20 fmt=z1 clen=5 dst=chat@N0BBB-2\nquit\n");
    assert_eq!(net.read_line(peer), "error 1111111");
    let (id, bytes) = msg(1, "quit\nquit\n", "");
    net.say(peer, bytes);
    assert_eq!(
        net.read_line(peer),
        format!("no {id} the message is larger than max_message_bytes (8)")
    );
    let long_name = format!("ihave 3333333 len=1 dst=chat@N0CCC src={}", "X".repeat(256));
    for verb in ["error", "no"] {
        let answer = net.ask(peer, "ihave 2222222 len=1 dst=chat@N0BBB-99");
        assert!(answer.starts_with(&format!(r#"{verb} 2222222 callsign "N0BBB-99" must"#)));
        assert_eq!(
            net.ask(peer, &long_name),
            format!("{verb} 3333333 src is longer than 255 bytes")
        );
    }
    deliver(&mut net, peer, 2, "fits", "");
    assert!(net[node].logged("bad header for 1111111: fmt must be p or d"));
}

#[test]
fn an_endless_line_is_refused_by_name() {
    let (mut net, node, peer) = node_and_peer();
    net[node].config.max_header_bytes = 300;
    call_and_exchange(&mut net, peer, node);
    net.say(peer, format!("ihave 1111111 len=1 dst={}", "x".repeat(400)));
    assert_eq!(net.read_line(peer), "error 1111111 a line is longer than max_header_bytes");
    assert_eq!(net.read_line(peer), "quit");
}

#[test]
fn at_most_eight_are_unanswered() {
    let (mut net, node, peer) = node_and_peer();
    let ids: Vec<MessageId> = (0..9).map(|n| net.submit(node, peer, format!("note {n}"))).collect();
    answer_and_exchange(&mut net, peer, RULES);
    for id in &ids[..8] {
        assert!(read_msg(&mut net, peer).starts_with(&format!("msg {id} ")));
    }
    assert_eq!(net.unread(peer), "");
    net.say(peer, format!("ack {}\n", ids[3]));
    assert!(read_msg(&mut net, peer).starts_with(&format!("msg {} ", ids[8])));
}

#[test]
fn the_peers_rules_decide_between_msg_offer_and_nothing() {
    let (mut net, node, peer) = node_and_peer();
    let [small, large, huge] = [10, 11, 21].map(|len| net.submit(node, peer, noise(1, len)));
    answer_and_exchange(&mut net, peer, "exchange id=1 inline=10 max=20");

    assert!(read_msg(&mut net, peer).starts_with(&format!("msg {small} ")));
    assert!(net.read_line(peer).starts_with(&format!("ihave {large} len=11 ")));
    assert_eq!(net.ask(peer, &format!("send {large}")), format!("data {large}"));
    assert_eq!(net.read_bytes(peer, 11), noise(1, 11));
    assert_eq!(net.state(node, huge), Some(MailState::Dropped));
    assert!(net.drop_reasons(node)[0].contains("it takes at most 20 bytes"));
}

#[test]
fn after_an_error_a_message_goes_again_plain_and_then_rests() {
    let (mut net, node, peer) = node_and_peer();
    let id = net.submit(node, peer, "rain later; ".repeat(15));
    answer_and_exchange(&mut net, peer, RULES);
    assert_eq!(field(&read_msg(&mut net, peer), "fmt"), Some("d"));
    net.say(peer, format!("error {id}\n"));
    assert_eq!(field(&read_msg(&mut net, peer), "fmt"), Some("p"));
    net.say(peer, format!("bad {id}\n"));
    assert_eq!(net.unread(peer), "");

    let next = net.submit(node, peer, "fog later; ".repeat(15));
    assert!(read_msg(&mut net, peer).starts_with(&format!("msg {next} len=165 fmt=p ")));
    assert_eq!(net.state(node, id), Some(MailState::Queued));
    assert!(read_msg(&mut net, peer).starts_with(&format!("msg {id} ")));
}

#[test]
fn a_new_tag_gets_our_rules_and_our_unanswered_mail_again() {
    let (mut net, node, peer) = node_and_peer();
    net.submit(node, peer, "still there?");
    let ours = answer_and_exchange(&mut net, peer, RULES);
    let header = read_msg(&mut net, peer);

    net.say(peer, format!("{RULES}\n"));
    assert_eq!(net.unread(peer), "");
    assert_eq!(net.ask(peer, "exchange id=bbbbbb inline=256"), ours);
    assert_eq!(read_msg(&mut net, peer), header);
}

#[test]
fn an_idle_caller_quits_after_the_lower_hold() {
    let (mut net, node, peer) = node_and_peer();
    let id = net.submit(node, peer, "hello");
    answer_and_exchange(&mut net, peer, "exchange id=1 hold=40 inline=256");
    read_msg(&mut net, peer);
    let acked = net.time();
    assert_eq!(net.ask(peer, &format!("ack {id}")), "quit");
    assert!((seconds(40)..seconds(45)).contains(&(net.time() - acked)));
    assert!(net.await_hang_up(peer) < seconds(15), "it waits only 10 s for bye");
    assert_eq!(net.status(node).neighbours[0].failure_count, 0);
}

#[test]
fn a_call_that_reaches_something_else_is_ended_and_explained() {
    for (banner, limit, cause) in
        [("Welcome to the BBS\r", 15, "Welcome to the BBS"), ("", 48, "nothing answered")]
    {
        let (mut net, node, peer) = node_and_peer();
        let id = net.submit(node, peer, "hello");
        net.await_link(peer);
        net.say(peer, banner);
        assert!(net.await_hang_up(peer) < seconds(limit));
        assert!(
            net.status(node).waiting[0].reason.contains(cause),
            "{:?}",
            net.status(node).waiting
        );
        assert_eq!(net.state(node, id), Some(MailState::Queued));
    }
}

#[test]
fn an_overdue_answer_is_shaken_loose_with_a_ping() {
    let (mut net, node, peer) = node_and_peer();
    let id = net.submit(node, peer, "hello");
    let tag = field(&answer_and_exchange(&mut net, peer, RULES), "id").unwrap().to_owned();
    read_msg(&mut net, peer);
    let sent = net.time();
    assert_eq!(net.read_line(peer), format!("ping {tag}"));
    assert!((seconds(35)..seconds(45)).contains(&(net.time() - sent)));

    assert_eq!(net.ask(peer, &format!("ack {id}\npong {tag}")), "quit");
    assert_eq!(net.state(node, id), Some(MailState::Forwarded));
    assert_eq!(net.status(node).neighbours[0].failure_count, 0);
}

#[test]
fn a_peer_that_never_answers_our_mail_is_left_after_three_minutes() {
    let (mut net, node, peer) = node_and_peer();
    let id = net.submit(node, peer, "hello");
    answer_and_exchange(&mut net, peer, RULES);
    assert!((seconds(175)..seconds(190)).contains(&net.await_hang_up(peer)));
    assert_eq!(net.status(node).neighbours[0].failure_count, 1);
    assert_eq!(net.state(node, id), Some(MailState::Queued));
}

#[test]
fn damage_ends_the_session_once_and_then_gets_bad() {
    let (mut net, node, peer) = node_and_peer();
    let (id, bytes) = msg(1, "fine", "");
    let damaged = bytes.replace("fine", "fire");

    call_and_exchange(&mut net, peer, node);
    net.say(peer, &damaged);
    assert_eq!(net.read_line(peer), "quit");
    net.await_hang_up(peer);
    assert_eq!(net.status(node).neighbours[0].failure_count, 0);

    call_and_exchange(&mut net, peer, node);
    net.say(peer, &damaged);
    assert_eq!(net.read_line(peer), format!("bad {id}"));
    net.say(peer, "data 1234567\n");
    net.await_hang_up(peer);
    assert_eq!(net.unread(peer), "", "the second time running, there is no quit");
    assert_eq!(net.status(node).neighbours[0].failure_count, 1);
    assert_eq!(net.inbox(node), [""; 0]);
}

#[test]
fn we_do_not_speak_while_a_payload_is_coming_in() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    let ((first, whole), (second, bytes)) = (msg(1, "one", ""), msg(2, "second", ""));
    let (start, rest) = bytes.split_at(bytes.len() - 3);
    net.say(peer, whole + start);
    assert_eq!(net.unread(peer), "");
    net.say(peer, rest);
    assert_eq!(net.unread(peer), format!("ack {first}\nack {second}\n"));
}

#[test]
fn a_stop_at_the_receiver_silences_its_modem_too() {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    net[ridge].config.compact = false;
    net.submit(ridge, valley, noise(1, 12_000));
    net.run_for(seconds(25));
    net.set_tx(valley, false);
    net.run_for(seconds(10));
    let on_air = net.usage(valley).on_air;
    net.run_until("the link has gone", |net| net[ridge].logged("has ended"));
    assert_eq!(net.usage(valley).on_air, on_air);

    net.set_tx(valley, true);
    net.run_until_inbox_holds(valley, 1);
    assert_eq!(net.deliveries(valley)[0].payload, noise(1, 12_000));
}

#[test]
fn a_peer_that_keeps_talking_cannot_keep_a_stopped_station_on_the_air() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    net.set_tx(node, false);
    for _ in 0..2 {
        net.say(peer, "ping x\n");
        net.run_for(seconds(14));
    }
    assert!(!net.is_linked(peer));
}

#[test]
fn a_write_from_before_a_change_of_packet_node_acknowledges_nothing_after_it() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    net[node].disk.commit_time = seconds(60);
    net.say(peer, msg(1, "before", "").1);
    net.run_for(seconds(5));
    net[node].config.packet_node =
        Some(dapps_core::PacketNode::Agw { host: "other".into(), port: 8000 });
    let configure = Request::Configure(Box::new(net[node].config.clone()));
    net.handle(node, Event::Request(RequestId(1), configure));
    net.run_for(seconds(10));

    call_and_exchange(&mut net, peer, node);
    let ((id, after), commits) = (msg(2, "after", ""), net[node].disk.commits);
    net.say(peer, after);
    assert_eq!(net.read_line(peer), format!("ack {id}"));
    assert_eq!(net[node].disk.commits, commits + 2, "the write under way, and then its own");
}

#[test]
fn a_caller_is_known_by_its_node_key_when_the_path_changed_its_ssid() {
    let mut net = Network::with_seed(1);
    let (node, peer, real) =
        (net.station("N0BBB-2"), net.terminal("N0AAA-8"), net.terminal("N0AAA-7"));
    net.put_in_range(node, peer);
    let id = net.submit(node, real, "waiting for you");
    net.call(peer, node);
    net.say(peer, format!("{RULES} node=N0AAA-7\n"));
    assert!(net.unread(peer).contains(&format!("msg {id} ")));
    deliver(&mut net, peer, 1, "hello", "");
    assert_eq!(net.deliveries(node)[0].source(), "N0AAA-7");
}

#[test]
fn crossed_calls_settle_into_one_session() {
    for seed in 0..20 {
        let mut net = Network::with_seed(seed);
        let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
        net.submit(ridge, valley, "down");
        net.submit(valley, ridge, "up");
        net.run_for(minutes(1));
        assert_eq!(net.inbox(valley), ["down"]);
        assert_eq!(net.inbox(ridge), ["up"]);
        assert_eq!(net.usage(ridge).calls + net.usage(valley).calls, 2, "each called once");
    }
}

#[test]
fn a_busy_session_is_renewed_after_half_an_hour_and_loses_nothing() {
    let mut net = Network::with_seed(2);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    for minute in 0..40 {
        net.submit(ridge, valley, format!("reading {minute}"));
        net.run_for(minutes(1));
    }
    assert_eq!(net.inbox(valley).len(), 40);
    assert_eq!(net.usage(ridge).calls, 2);
}
