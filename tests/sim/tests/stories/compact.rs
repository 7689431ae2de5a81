//! The compact encoding between whole nodes.

use dapps_core::{Decoded, MailState, MessageId, Target, decode};
use dapps_sim::{Network, StationId, minutes, noise, seconds};

use crate::peer::*;

const WORDS: &str = "Road open at the ford";

fn pair() -> (Network, StationId, StationId) {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    (net, ridge, valley)
}

/// All that a station has written to its packet node for the air.
fn capture(net: &Network, id: StationId) -> Vec<u8> {
    let by_radio = net[id].transmitted.iter().filter(|(_, to, _)| !matches!(to, Target::Udp(_)));
    by_radio.flat_map(|(_, _, frame)| frame.to_vec()).collect()
}

fn shows(net: &Network, id: StationId, text: &str) -> bool {
    capture(net, id).windows(text.len()).any(|bytes| bytes == text.as_bytes())
}

fn transcript(captures: &[&[u8]]) -> Vec<String> {
    let mut lines = Vec::new();
    decode(captures, |item| {
        lines.push(match item {
            Decoded::Direction(text) | Decoded::Line(text) => text.into(),
            Decoded::Payload(bytes) => format!("> {}", String::from_utf8_lossy(bytes)),
            other => format!("{other:?}"),
        })
    });
    lines
}

fn until_sent(net: &mut Network, id: StationId) {
    net.run_until("all is acknowledged", |net| net.status(id).pending_outbound_count == 0);
}

#[test]
fn either_end_can_turn_it_off_for_all_or_for_one_neighbour_and_stay_known_as_ours() {
    for (off_at_caller, whole_node) in [(true, true), (true, false), (false, true), (false, false)]
    {
        let (mut net, ridge, valley) = pair();
        let (off, on) = if off_at_caller { (ridge, valley) } else { (valley, ridge) };
        match whole_node {
            true => net[off].config.compact = false,
            false => net[off].config.neighbours[0].compact = Some(false),
        }
        let id = net.submit(ridge, valley, WORDS);
        until_sent(&mut net, ridge);
        assert!(shows(&net, ridge, WORDS) && shows(&net, valley, &format!("ack {id}\n")));
        assert!(shows(&net, off, " rs=1\n") && shows(&net, on, " rs=c1\n"));
        assert!(shows(&net, ridge, "\nroutes\n"), "our nodes gossip in mid-session");
    }
}

#[test]
fn a_neighbour_can_have_it_when_the_node_does_not() {
    let (mut net, ridge, valley) = pair();
    net[ridge].config.compact = false;
    net[ridge].config.neighbours[0].compact = Some(true);
    net.submit(ridge, valley, WORDS);
    until_sent(&mut net, ridge);
    assert!(!shows(&net, ridge, "msg "));
}

#[test]
fn without_compression_payloads_stay_readable() {
    let (mut net, ridge, valley) = pair();
    net[ridge].config.compression = false;
    net.submit(ridge, valley, WORDS.repeat(3));
    until_sent(&mut net, ridge);
    assert!(shows(&net, ridge, &WORDS.repeat(3)) && !shows(&net, ridge, "msg "));
}

#[test]
fn a_peer_that_offers_no_version_of_ours_gets_text() {
    for key in ["", " rs=1", " rs=c2", " rs=c11"] {
        let (mut net, node, peer) = node_and_peer();
        net[node].config.route_gossip_interval = None;
        net.submit(node, peer, WORDS);
        answer_and_exchange(&mut net, peer, &format!("{RULES}{key}"));
        read_msg(&mut net, peer);
    }
}

#[test]
fn the_longest_safe_greeting_is_under_120_bytes() {
    let mut net = Network::with_seed(1);
    let (node, peer) = (net.station("N0BBBB-15"), net.terminal("N0AAA-7"));
    net.join_by_radio(node, peer);
    net[node].config.max_message_bytes = 16_777_215;
    net[node].config.session_tail = seconds(600);
    net.call(peer, node);
    let greeting = net.unread(peer);
    assert!(greeting.ends_with(" rs=c1\nDAPPSv1>\n") && greeting.len() < 120, "{greeting}");
}

#[test]
fn every_field_is_rebuilt_for_a_next_hop_that_speaks_text() {
    let mut net = Network::with_seed(1);
    let (first, last) = (net.terminal("N0AAA-7"), net.terminal("N0DDD-7"));
    let [near, far] = net.radio_chain(["N0BBB-2", "N0CCC-7"]);
    net.join_by_radio(first, near);
    net.join_by_radio(far, last);
    net.route(near, last, far);
    call_and_exchange(&mut net, first, near);
    let all =
        " src=n0zzz-3 mid=0123abc frag=2/7 sid=é1 sn=4294967295 gt=60 fan=7654321 odd=a=b rcpt=1";
    let letters = [
        (Some(i64::MIN), all, noise(1, 30)),
        (None, "", Vec::new()),
        (Some(7), all, noise(2, 3000)),
    ];
    let mut expected = Vec::new();
    for (salt, fields, payload) in &letters {
        let (id, len) = (MessageId::of(*salt, payload), payload.len());
        let salt = salt.map_or(String::new(), |salt| format!(" s={salt}"));
        let line = format!("msg {id} len={len} fmt=p dst=a@b@N0DDD-7{salt}{fields}");
        net.say(first, [line.as_bytes(), b" ttl=9000\n", payload].concat());
        expected.push((line, payload.clone()));
    }
    answer_and_exchange(&mut net, last, "exchange id=dddddd hold=120 inline=9999");
    for _ in letters {
        let line = net.read_line(last);
        let payload = net.read_bytes(last, field(&line, "len").unwrap().parse().unwrap());
        assert!((8800..9000).contains(&field(&line, "ttl").unwrap().parse::<u32>().unwrap()));
        assert!(field(&line, "hop").is_some());
        let kept = line.split(' ').filter(|it| !it.starts_with("ttl=") && !it.starts_with("hop="));
        let arrived = (kept.collect::<Vec<_>>().join(" "), payload);
        expected.remove(expected.iter().position(|sent| *sent == arrived).expect(&line));
    }
    assert!(!shows(&net, near, "msg ") && !shows(&net, near, "ihave "));
}

#[test]
fn crossed_calls_settle_into_one_compact_session() {
    let (mut net, ridge, valley) = pair();
    net.submit(ridge, valley, "up");
    net.submit(valley, ridge, "down");
    net.run_for(minutes(1));
    for (id, text) in [(ridge, "down"), (valley, "up")] {
        assert_eq!((net.usage(id).calls, net.status(id).pending_outbound_count), (1, 0));
        assert_eq!(net.inbox(id), [text]);
        assert!(!shows(&net, id, "msg "));
    }
}

#[test]
fn gossip_goes_both_ways_at_no_key_up_of_its_own() {
    let key_ups = [false, true].map(|gossips| {
        let (mut net, ridge, valley) = pair();
        for (near, call) in [(ridge, "N0CCC-7"), (valley, "N0DDD-7")] {
            let beyond = net.station(call);
            net.join_by_udp(near, beyond);
            net[near].config.route_gossip_interval.take_if(|_| !gossips);
        }
        net.submit(ridge, valley, WORDS);
        net.run_for(minutes(5));
        let said = transcript(&[&capture(&net, ridge), &capture(&net, valley)]).join("\n");
        assert_eq!([said.contains("route N0CCC-7"), said.contains("route N0DDD-7")], [gossips; 2]);
        net.usage(ridge).key_ups + net.usage(valley).key_ups
    });
    assert_eq!(key_ups[0], key_ups[1]);
}

#[test]
fn a_stop_at_either_end_silences_it_in_ten_seconds_and_the_transfer_resumes() {
    for (stop_sender, after) in [(true, 70), (true, 74), (false, 70), (false, 74)] {
        let (mut net, ridge, valley) = pair();
        net[ridge].config.fragment_threshold_bytes = 0;
        net.submit(ridge, valley, noise(1, 12_000));
        net.run_for(seconds(after));
        let stopped = if stop_sender { ridge } else { valley };
        net.set_tx(stopped, false);
        net.run_for(seconds(10));
        let on_air = net.usage(stopped).on_air;
        net.run_until("the link has gone", |net| net[ridge].logged("has ended"));
        assert_eq!(net.usage(stopped).on_air, on_air);

        net.set_tx(stopped, true);
        until_sent(&mut net, ridge);
        assert_eq!(net.deliveries(valley)[0].payload, noise(1, 12_000));
        assert!(net.usage(ridge).data_bytes < 14_500, "{:?}", net.usage(ridge));
    }
}

#[test]
fn a_node_that_is_shutting_down_first_sends_the_acks_that_it_owes() {
    let (mut net, ridge, valley) = pair();
    net.submit(ridge, valley, WORDS);
    net.run_until_inbox_holds(valley, 1);
    net.run_for(seconds(2));
    net.shut_down(valley);
    assert!(transcript(&[&capture(&net, valley)]).contains(&"ack count=1".into()));
}

#[test]
fn a_message_that_is_too_large_is_dropped_with_the_reason() {
    let (mut net, ridge, valley) = pair();
    net[valley].config.max_message_bytes = 2000;
    let id = net.submit(ridge, valley, noise(1, 3000));
    net.submit(ridge, valley, WORDS);
    until_sent(&mut net, ridge);
    assert_eq!(net.state(ridge, id), Some(MailState::Dropped));
    assert!(net.drop_reasons(ridge)[0].ends_with("it takes at most 2000 bytes"));
    assert_eq!(net.inbox(valley), [WORDS]);
}

/// Two sessions, each with a message.
fn captured() -> (Vec<u8>, Vec<u8>, MessageId) {
    let (mut net, ridge, valley) = pair();
    net.submit(ridge, valley, "first");
    net.run_for(minutes(5));
    let id = net.submit(ridge, valley, WORDS);
    net.run_for(minutes(5));
    (capture(&net, ridge), capture(&net, valley), id)
}

#[test]
fn a_capture_decodes_to_what_was_said() {
    let (ridge, valley, id) = captured();
    let lines = transcript(&[&ridge, &valley]);
    let verbs: Vec<_> = lines.iter().map(|line| line.split(' ').next().unwrap()).collect();
    assert_eq!(
        verbs.join(" "),
        "N0AAA-7 exchange routes end msg > quit exchange msg > quit \
         N0BBB-7 exchange DAPPSv1> ack end bye DAPPSv1> exchange ack bye"
    );
    assert!(lines[8].starts_with(&format!("msg {id} len=21 fmt=p dst=chat@N0BBB-7 s=")));
    assert_eq!(lines[9], format!("> {WORDS}"));
}

#[test]
fn a_capture_that_cannot_be_checked_decodes_with_a_warning() {
    let (mut ridge, valley, _) = captured();
    let alone = transcript(&[&ridge]);
    assert!(alone[2].starts_with("Doubt") && alone.contains(&format!("> {WORDS}")), "{alone:?}");

    let quit = ridge.windows(5).position(|bytes| bytes == b"quit\n").unwrap();
    ridge[quit - 37] ^= 1;
    let damaged = transcript(&[&ridge, &valley]).join("\n");
    assert!(damaged.contains("unchecked") && damaged.contains(WORDS), "{damaged}");
}
