//! Mail with no route, where legacy nodes may lead on.

use dapps_core::{MailState, MessageId, Route};
use dapps_sim::{Dialect, Network, StationId, hours, minutes, noise, seconds};

use super::{Join, hub, next_hop};
use crate::peer::*;

fn reason(net: &Network, at: StationId, id: MessageId) -> String {
    net.view(at, |node, now| node.mail_status(now, None, id)).unwrap().reason.unwrap_or_default()
}

/// Our node, a legacy relay, and a station beyond that. Nobody has a route.
fn through_a_legacy_relay(dialect: Dialect, join: Join) -> (Network, [StationId; 3]) {
    let mut net = Network::with_seed(1);
    let [near, far] = ["N0AAA-7", "N0CCC-7"].map(|call| net.station(call));
    let relay = net.legacy_station("N0BBB-7", dialect);
    join(&mut net, near, relay);
    join(&mut net, relay, far);
    (net, [near, relay, far])
}

#[test]
fn mail_of_any_size_and_number_goes_through_a_legacy_node() {
    let joins = [Network::join_by_radio, Network::join_by_udp_without_acks];
    for (dialect, join) in [Dialect::Classic, Dialect::Exchange].into_iter().zip(joins) {
        let (mut net, [near, _, far]) = through_a_legacy_relay(dialect, join);
        let payloads = [b"one".to_vec(), b"two".to_vec(), noise(1, 5000)];
        let ids = payloads.map(|payload| net.submit(near, far, payload));
        net.run_for(minutes(9));
        assert_eq!(net.inbox(far).len(), 3, "{dialect:?}");
        for id in ids {
            assert_eq!(net.state(near, id), Some(MailState::Forwarded));
            assert!(reason(&net, near, id).contains("flooded"));
        }
        assert_eq!(net.status(near).stored_bytes, 0, "its only neighbour has them");
    }
}

#[test]
fn a_silent_udp_neighbour_is_flooded_at_once_and_is_sent_no_search() {
    let (mut net, [near, _, far]) = through_a_legacy_relay(Dialect::Exchange, Network::join_by_udp);
    let id = net.submit(near, far, noise(1, 2000));
    net.run_for(seconds(6));
    assert_eq!(net.inbox(far).len(), 1);

    net.run_for(hours(1));
    net.submit(near, far, "it has seemed to be down for an hour");
    net.run_for(seconds(6));
    assert_eq!(net.inbox(far).len(), 2);
    assert!(reason(&net, near, id).contains("flooded; it may have arrived"));
    let status = net.status(near);
    assert_eq!(status.pending_outbound_count, 2);
    assert_eq!(status.waiting.iter().map(|row| row.count).sum::<usize>(), 2);
    let reasons: Vec<_> =
        net.view(near, |node, _| node.transmissions().map(|row| row.reason.clone()).collect());
    assert!(reasons.iter().all(|reason| !reason.starts_with("searching")), "{reasons:?}");
}

#[test]
fn a_flood_crosses_our_own_nodes_to_reach_legacy_ones_and_a_reply_does_not_repeat_it() {
    let mut net = Network::with_seed(1);
    let [near, second, third, aside, far] =
        ["N0AAA-7", "N0BBB-7", "N0CCC-7", "N0EEE-7", "N0ZZZ-7"].map(|call| net.station(call));
    let legacy = net.legacy_station("N0DDD-7", Dialect::Exchange);
    for (a, b) in [(near, second), (second, third), (near, aside)] {
        net.join_by_udp(a, b);
    }
    net.join_by_udp_without_acks(third, legacy);
    net.join_by_udp_without_acks(legacy, far);
    net.submit(near, far, "one");
    net.submit(near, far, noise(1, 9000));
    net.run_for(seconds(10));
    assert_eq!(net.inbox(far).len(), 2);
    assert_eq!(net.drop_reasons(aside), [""; 0], "no legacy node lies that way");

    let sent_on = |net: &Network| super::transmissions(net, third, 0);
    net[legacy].config.routes.push(Route::new(None, "N0CCC-7".parse().unwrap()));
    net.run_for(minutes(1));
    let before = sent_on(&net);
    net.submit(far, near, "a reply");
    net.run_for(minutes(1));
    assert_eq!(net.inbox(near), ["a reply"]);
    assert_eq!(sent_on(&net), before + 1);
    assert!([near, second, third].iter().all(|&it| net.status(it).pending_outbound_count == 0));
}

#[test]
fn a_spare_copy_outlasts_a_flood_into_a_dead_end() {
    let mut net = Network::with_seed(1);
    let [near, relay, last, far] =
        ["N0AAA-7", "N0BBB-7", "N0CCC-7", "N0ZZZ-7"].map(|call| net.station(call));
    let dead_end = net.legacy_station("N0DDD-7", Dialect::Exchange);
    let nobody = net.terminal("N0TYP0");
    net.join_by_udp(near, relay);
    net.join_by_udp(relay, last);
    net.join_by_udp(last, far);
    net.join_by_udp_without_acks(near, dead_end);
    net.cut(relay, last);
    net.run_for(minutes(1));
    let id = net.submit(near, far, "patient");
    net.submit(near, nobody, "mistyped");
    net.run_for(minutes(1));
    assert_eq!(net.state(near, id), Some(MailState::Forwarded));
    let status = net.status(near);
    assert_eq!((status.pending_outbound_count, status.held_count), (0, 2));

    net.reboot(near);
    net.mend(relay, last);
    net.run_for(hours(1));
    assert_eq!(net.inbox(far), ["patient"]);
    net.run_for(hours(8 * 24));
    assert_eq!(net.status(near).stored_bytes, 0);
}

#[test]
fn a_detour_into_a_legacy_dead_end_does_not_cost_a_neighbour_its_mail() {
    let mut net = Network::with_seed(1);
    let [near, far] = ["N0AAA-7", "N0ZZZ-7"].map(|call| net.station(call));
    let gateway = net.legacy_station("N0DDD-7", Dialect::Exchange);
    net.join_by_radio(near, far);
    net.join_by_udp_without_acks(near, gateway);
    net[near].config.routes.push(Route::new(None, "N0DDD-7".parse().unwrap()));
    net.cut(near, far);
    let id = net.submit(near, far, "Road open");
    net.run_until("it takes the detour", |net| net.state(near, id) == Some(MailState::Forwarded));

    net.mend(near, far);
    net.run_for(minutes(10));
    assert_eq!(net.inbox(far), ["Road open"]);
    assert_eq!(net.status(near).stored_bytes, 0);
}

#[test]
fn relayed_mail_with_no_route_is_flooded_and_still_kept_for_a_station_that_calls() {
    let (mut net, node, [from, others @ ..]) = hub();
    let id = deliver(&mut net, from, 1, "no count", " dst=chat@N0ZZZ-7 src=N0AAA-7");
    for other in others {
        assert!(read_msg(&mut net, other).starts_with(&format!("msg {id} ")));
        net.say(other, format!("ack {id}\n"));
    }
    assert_eq!(net.unread(from), "");

    let portable = net.terminal("N0ZZZ-7");
    net.put_in_range(node, portable);
    net.call(portable, node);
    net.say(portable, format!("{RULES}\n"));
    assert!(net.unread(portable).contains(&format!("msg {id} ")));
}

#[test]
fn a_flood_goes_to_everyone_though_we_know_a_route_and_ends_at_its_station() {
    let (mut net, node, [from, first, second]) = hub();
    let id = deliver(&mut net, from, 1, "stale route", " dst=chat@N0YYY-1 src=N0XXX-7 flood=3");
    for other in [first, second] {
        assert_eq!(field(&read_msg(&mut net, other), "flood"), Some("2"));
        net.say(other, format!("ack {id}\n"));
    }
    let id = deliver(&mut net, from, 2, "next door", " dst=chat@N0DDD-7 src=N0XXX-7 flood=3");
    read_msg(&mut net, second);
    net.say(second, format!("ack {id}\n"));
    assert_eq!(net.unread(first), "");
    assert_eq!(net.status(node).stored_bytes, 0);
}

#[test]
fn through_legacy_nodes_the_newest_route_wins_and_one_that_fails_is_flooded_round() {
    let mut net = Network::with_seed(1);
    let node = net.station("N0BBB-2");
    let [first, second, far] = ["N0AAA-7", "N0CCC-7", "N0ZZZ-7"].map(|call| net.terminal(call));
    let third = net.legacy_station("N0DDD-7", Dialect::Exchange);
    net.join_by_udp_without_acks(node, third);
    net.join_by_radio(node, first);
    net.join_by_radio(node, second);
    for peer in [first, second] {
        call_and_exchange(&mut net, peer, node);
    }
    deliver(&mut net, first, 1, "near", " src=N0ZZZ-7");
    deliver(&mut net, second, 2, "it has moved", " src=N0ZZZ-7 hop=4+");
    assert_eq!(next_hop(&net, node, "N0ZZZ-7").unwrap(), "N0CCC-7");

    net.hang_up(first);
    net.hang_up(second);
    net.cut(node, first);
    net.cut(node, second);
    let id = net.submit(node, far, "any way");
    net.run_for(minutes(15));
    assert!(reason(&net, node, id).contains("flooded as a legacy node would"));
}

#[test]
fn neighbours_whose_callsigns_share_a_checksum_are_both_searched() {
    let mut net = Network::with_seed(1);
    let [hub, first, second, near_first, near_second] =
        ["N0AAA-7", "W7WNP-7", "W8VNO-7", "N0BBB-7", "N0CCC-7"].map(|call| net.station(call));
    for (a, b) in [(hub, first), (hub, second), (first, near_first), (second, near_second)] {
        net.join_by_udp(a, b);
    }
    for far in [near_first, near_second] {
        net.submit(hub, far, noise(1, 2000));
        net.run_for(minutes(1));
        assert_eq!(net.inbox(far).len(), 1);
    }
}

#[test]
fn a_relay_keeps_our_flood_for_a_legacy_neighbour_that_is_down() {
    let mut net = Network::with_seed(1);
    let [near, relay, far] = ["N0AAA-7", "N0BBB-7", "N0ZZZ-7"].map(|call| net.station(call));
    let legacy = net.legacy_station("N0DDD-7", Dialect::Classic);
    for (a, b) in [(near, relay), (relay, legacy), (legacy, far)] {
        net.join_by_radio(a, b);
    }
    net[relay].config.route_gossip_interval = None;
    net.submit(relay, legacy, "so that the relay knows what it is");
    net.run_for(minutes(10));
    net.cut(relay, legacy);
    net.submit(near, far, "patient");
    net.run_for(hours(2));
    net.mend(relay, legacy);
    net.run_for(minutes(15));
    assert_eq!(net.inbox(far), ["patient"]);
}

#[test]
fn a_flood_that_met_silence_goes_again_when_the_neighbour_proves_to_be_ours() {
    let mut net = Network::with_seed(1);
    let [near, relay, far] = ["N0AAA-7", "N0BBB-7", "N0ZZZ-7"].map(|call| net.station(call));
    let legacy = net.legacy_station("N0DDD-7", Dialect::Exchange);
    net.join_by_udp(near, relay);
    net.join_by_udp_without_acks(relay, legacy);
    net.join_by_udp_without_acks(legacy, far);
    net.cut(near, relay);
    net.submit(near, far, "patient");
    net.run_for(minutes(5));
    net.mend(near, relay);
    net.run_for(minutes(2));
    assert_eq!(net.inbox(far), ["patient"]);
}

#[test]
fn a_flood_that_every_neighbour_refuses_ends_with_a_record() {
    let mut net = Network::with_seed(1);
    let [near, relay] = net.udp_chain(["N0AAA-7", "N0BBB-7"]);
    let (legacy, far) = (net.legacy_station("N0DDD-7", Dialect::Exchange), net.station("N0ZZZ-7"));
    net.join_by_udp_without_acks(relay, legacy);
    net.join_by_udp_without_acks(legacy, far);
    net[relay].config.max_message_bytes = 1000;
    let id = net.submit(near, far, noise(1, 2000));
    net.run_for(minutes(5));
    assert_eq!(net.state(near, id), Some(MailState::Dropped));
    assert!(reason(&net, near, id).contains("refused it"), "{}", reason(&net, near, id));
}

#[test]
fn a_search_makes_a_relay_call_a_legacy_station_that_it_last_found_down() {
    let mut net = Network::with_seed(1);
    let [near, relay] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    let far = net.legacy_station("N0ZZZ-7", Dialect::Classic);
    net.join_by_radio(relay, far);
    net.submit(relay, far, "so that the relay knows what it is");
    net.run_for(minutes(10));
    net.cut(relay, far);
    net.submit_with_ttl(relay, far, "never", minutes(5));
    net.run_for(hours(1));
    assert!(!net.status(relay).neighbours.iter().all(|it| it.working));

    net.mend(relay, far);
    net.submit(near, far, "patient");
    net.run_for(seconds(25));
    assert!(net.status(relay).neighbours.iter().all(|it| it.working));
}
