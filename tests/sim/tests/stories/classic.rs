//! Both generations of legacy node, each as strict as the real one, and a person at a terminal.

use dapps_core::MailState;
use dapps_sim::{LegacyLetter, LegacyPeer, Network, StationId, minutes, noise, seconds};

use crate::peer::node_and_peer;

const NODE: &str = "N0BBB-2";
const PEER: &str = "N0AAA-7";

/// A short one, one that deflates, and one too long to go inline.
fn assorted() -> [Vec<u8>; 3] {
    [b"Road open\r\n".into(), b"QSL ".repeat(200), noise(1, 900)]
}

fn letters() -> Vec<LegacyLetter> {
    assorted().map(|payload| LegacyLetter::new(PEER, NODE, payload)).into()
}

fn started() -> (Network, StationId, StationId) {
    let (mut net, node, peer) = node_and_peer();
    net.run_for(seconds(5));
    (net, node, peer)
}

/// Our node has mail for a peer that it never dials, since it is no neighbour.
fn holding_mail_for_a_stranger() -> (Network, StationId, StationId) {
    let (mut net, node, peer) = node_and_peer();
    net[node].config.neighbours.clear();
    assorted().into_iter().for_each(|payload| _ = net.submit(node, peer, payload));
    net.run_for(seconds(5));
    (net, node, peer)
}

#[track_caller]
fn assert_all_crossed(net: &mut Network, node: StationId, theirs: &LegacyPeer) {
    assert_eq!(theirs.payloads(), assorted());
    let ours: Vec<_> = net.deliveries(node).into_iter().map(|mail| mail.payload).collect();
    assert_eq!(ours, assorted());
    assert_eq!(net.status(node).pending_outbound_count, 0);
    assert!(net.status(node).neighbours.iter().all(|it| it.last_error.is_none()));
}

#[test]
fn a_classic_caller_pushes_one_message_a_call_and_collects_ours_plain() {
    let (mut net, node, peer) = holding_mail_for_a_stranger();
    let mut classic = LegacyPeer::classic(peer);
    classic.outbox = letters();
    for _ in 0..3 {
        classic.call(&mut net, node).unwrap();
        net.run_for(seconds(5));
    }
    assert_all_crossed(&mut net, node, &classic);
}

#[test]
fn a_classic_callee_takes_our_mail_and_hands_over_its_own() {
    let (mut net, node, peer) = started();
    let mut classic = LegacyPeer::classic(peer);
    classic.outbox = letters();
    assorted().into_iter().for_each(|payload| _ = net.submit(node, peer, payload));
    classic.answer(&mut net).unwrap();
    assert_all_crossed(&mut net, node, &classic);
    assert!(classic.commands.ends_with(&["rev".into(), "quit".into()]), "{:?}", classic.commands);
}

#[test]
fn an_exchange_caller_trades_mail_with_or_without_a_script() {
    for call in [LegacyPeer::call, LegacyPeer::call_by_script] {
        let (mut net, node, peer) = holding_mail_for_a_stranger();
        let mut exchange = LegacyPeer::exchange(peer);
        exchange.outbox = letters();
        call(&mut exchange, &mut net, node).unwrap();
        assert_all_crossed(&mut net, node, &exchange);
    }
}

#[test]
fn an_exchange_callee_trades_mail() {
    let (mut net, node, peer) = started();
    let mut exchange = LegacyPeer::exchange(peer);
    exchange.outbox = letters();
    assorted().into_iter().for_each(|payload| _ = net.submit(node, peer, payload));
    exchange.answer(&mut net).unwrap();
    assert_all_crossed(&mut net, node, &exchange);
}

#[test]
fn mail_passes_from_a_classic_node_through_us_to_an_exchange_node_and_back() {
    let (mut net, node, first) = node_and_peer();
    let second = net.terminal("N0CCC-7");
    net.join_by_radio(node, second);
    net.run_for(seconds(5));
    let (mut classic, mut exchange) = (LegacyPeer::classic(first), LegacyPeer::exchange(second));
    let there = LegacyLetter::new(PEER, "N0CCC-7", "QSL ".repeat(100));
    let back = LegacyLetter::new("N0CCC-7", PEER, "QRV ".repeat(100));

    classic.outbox.push(there.clone());
    classic.call(&mut net, node).unwrap();
    exchange.answer(&mut net).unwrap();
    assert_eq!(exchange.inbox, [there]);

    net.run_for(seconds(5));
    exchange.outbox.push(back.clone());
    exchange.call(&mut net, node).unwrap();
    // The classic node was busy when we first called it.
    while classic.inbox.is_empty() {
        _ = classic.answer(&mut net);
        assert!(net.time() < minutes(20));
    }
    assert_eq!(classic.inbox, [back]);
    assert_eq!(net.status(node).pending_outbound_count, 0);
    assert!(net.inbox(node).is_empty());
}

#[test]
fn a_classic_nodes_repeat_is_taken_again_and_delivered_once() {
    let (mut net, node, peer) = started();
    let mut classic = LegacyPeer::classic(peer);
    classic.outbox = vec![LegacyLetter::new(PEER, NODE, "Road open"); 2];
    for _ in 0..2 {
        classic.call(&mut net, node).unwrap();
        net.run_for(seconds(5));
    }
    assert_eq!(net.inbox(node), ["Road open"]);
}

#[test]
fn a_classic_node_is_told_routes_by_base_callsign() {
    let (mut net, node, peer) = node_and_peer();
    for callsign in ["N0CCC-7", "N0CCC-8"] {
        let other = net.station(callsign);
        net.join_by_radio(node, other);
    }
    net.run_for(seconds(5));
    let mut classic = LegacyPeer::classic(peer);
    classic.call(&mut net, node).unwrap();
    assert_eq!(classic.routes.unwrap(), ["route N0CCC hops=1"]);
}

#[test]
fn a_peers_dialect_is_remembered_and_a_change_costs_one_push() {
    let (mut net, node, peer) = started();
    let mut exchange = LegacyPeer::exchange(peer);
    exchange.call(&mut net, node).unwrap();
    assert_eq!(exchange.routes, None, "a stranger gets our rules before the prompt");
    net.run_for(seconds(5));
    exchange.call(&mut net, node).unwrap();
    assert_eq!(exchange.routes, Some(Vec::new()), "a known one gets the prompt first");

    let mut classic = LegacyPeer::classic(peer);
    classic.outbox.push(LegacyLetter::new(PEER, NODE, "downgraded"));
    net.run_for(seconds(5));
    assert!(classic.call(&mut net, node).unwrap_err().starts_with("\"exchange id="));
    net.run_for(seconds(5));
    classic.call(&mut net, node).unwrap();
    assert_eq!(net.inbox(node), ["downgraded"]);
}

#[test]
fn mail_that_a_collector_refuses_stays_queued() {
    let (mut net, node, peer) = holding_mail_for_a_stranger();
    net.call(peer, node);
    net.unread(peer);
    let mut line = net.ask(peer, "rev");
    while let Some(header) = line.strip_prefix("ihave ") {
        line = net.ask(peer, &format!("no {}", &header[..7]));
    }
    assert_eq!(line, "DAPPSv1>");
    assert_eq!(net.status(node).pending_outbound_count, 3);
}

#[test]
fn rev_with_ids_collects_only_those() {
    let (mut net, node, peer) = holding_mail_for_a_stranger();
    let last = net.submit(node, peer, "this one");
    net.call(peer, node);
    net.unread(peer);
    assert!(net.ask(peer, &format!("rev {last}")).starts_with(&format!("ihave {last} ")));
    assert_eq!(net.ask(peer, &format!("send {last}")), format!("data {last}"));
    assert_eq!(net.read_bytes(peer, 8), b"this one");
    assert_eq!(net.ask(peer, &format!("ack {last}")), "DAPPSv1>");
    assert_eq!(net.state(node, last), Some(MailState::Forwarded));
    assert_eq!(net.status(node).pending_outbound_count, 3);
}

/// Both ends have dialled, and neither has been told that it was called.
fn crossed() -> (Network, StationId, StationId) {
    let (mut net, node, peer) = started();
    net.submit(node, peer, "ours");
    net.dial(peer, node);
    net.await_link(peer);
    net.run_for(seconds(1));
    assert!(net[node].logged("connected to N0AAA-7"));
    (net, node, peer)
}

#[test]
fn a_call_that_crosses_a_classic_nodes_carries_mail_both_ways() {
    let (mut net, node, peer) = crossed();
    let mut classic = LegacyPeer::classic(peer);
    classic.outbox.push(LegacyLetter::new(PEER, NODE, "theirs"));
    classic.lead(&mut net).unwrap();
    assert_eq!((classic.payloads(), net.inbox(node)), (vec![&b"ours"[..]], vec!["theirs".into()]));
    assert_eq!(net.status(node).neighbours[0].last_error, None);
}

#[test]
fn a_call_that_crosses_an_exchange_nodes_carries_mail_both_ways() {
    let (mut net, node, peer) = crossed();
    let mut exchange = LegacyPeer::exchange(peer);
    exchange.outbox.push(LegacyLetter::new(PEER, NODE, "theirs"));
    exchange.lead(&mut net).unwrap();
    assert_eq!((exchange.payloads(), net.inbox(node)), (vec![&b"ours"[..]], vec!["theirs".into()]));
    assert_eq!(net.status(node).neighbours[0].last_error, None);
}

#[test]
fn a_slow_classic_callee_is_not_sent_a_greeting_that_it_would_hang_up_on() {
    let (mut net, node, peer) = started();
    let mut classic = LegacyPeer::classic(peer);
    for (text, delay) in [("first", 0), ("second", 25)] {
        net.submit(node, peer, text);
        net.await_link(peer);
        net.run_for(seconds(delay));
        classic.answer(&mut net).unwrap();
    }
    assert_eq!(classic.payloads(), [&b"first"[..], b"second"]);
}

#[test]
fn a_person_whose_lines_end_with_cr_gets_answers() {
    let (mut net, node, _) = node_and_peer();
    let person = net.terminal("N0PER");
    net.put_in_range(node, person);
    net.run_for(seconds(5));
    net.call(person, node);
    let greeting = net.unread(person);
    assert!(greeting.ends_with("\nDAPPSv1>\n") && greeting.len() < 120, "{greeting}");

    let mut type_in = |text: &str| {
        net.run_for(minutes(1));
        net.say(person, text);
        net.unread(person)
    };
    assert_eq!(type_in("\r"), "");
    assert!(type_in("HELP\r").contains("help, peers, routes, quit"));
    assert_eq!(type_in(" peers \r\n"), "peer N0AAA-7 source=n\nend\n");
    assert_eq!(type_in("Quit\r"), "bye\n");
    net.await_hang_up(person);
}
