//! The model of the legacy node routes as the real one is described to, faults included.

use dapps_core::Route;
use dapps_sim::Dialect::{Classic, Exchange};
use dapps_sim::{Dialect, Network, StationId, minutes, noise, seconds};

type Join = fn(&mut Network, StationId, StationId);
const UDP: Join = Network::join_by_udp;
const RADIO: Join = Network::join_by_radio;

/// Legacy stations in a line, each knowing only its neighbours.
fn line<const N: usize>(dialect: Dialect, join: Join) -> (Network, [StationId; N]) {
    let mut net = Network::with_seed(1);
    let callsign = |number: usize| format!("N0AA{}-7", (b'A' + number as u8) as char);
    let ids = std::array::from_fn(|number| net.legacy_station(&callsign(number), dialect));
    ids.windows(2).for_each(|pair| join(&mut net, pair[0], pair[1]));
    (net, ids)
}

/// Says whether it has arrived ten minutes later.
fn arrives(net: &mut Network, from: StationId, to: StationId, text: &str) -> bool {
    net.legacy_submit(from, to, text);
    net.run_for(minutes(10));
    net.legacy_inbox(to).iter().any(|payload| payload == text)
}

#[test]
fn a_flood_by_udp_carries_mail_of_any_size_in_seconds() {
    for dialect in [Classic, Exchange] {
        let (mut net, [first, _, last]) = line(dialect, UDP);
        net.legacy_submit(first, last, noise(1, 9000));
        net.run_for(seconds(11));
        assert_eq!(net.legacy_inbox(last), [noise(1, 9000)]);
    }
}

#[test]
fn a_flood_by_udp_crosses_seven_links_and_no_more() {
    for dialect in [Classic, Exchange] {
        let (mut net, ids) = line::<9>(dialect, UDP);
        assert!(arrives(&mut net, ids[0], ids[7], "seven"));
        assert!(!arrives(&mut net, ids[0], ids[8], "eight"));
    }
}

#[test]
fn a_flood_by_session_stops_at_an_exchange_relay_until_it_learns_the_way() {
    let (mut net, [first, second, _, last]) = line(Exchange, RADIO);
    assert!(!arrives(&mut net, first, last, "held"));
    assert!(arrives(&mut net, last, second, "teaches the way back"));
    assert_eq!(net.legacy_inbox(last), ["held"]);
}

#[test]
fn an_exchange_relay_uses_the_routes_of_a_neighbour_that_it_has_called() {
    let (mut net, [first, second, third, last]) = line(Exchange, RADIO);
    assert!(arrives(&mut net, second, third, "asks for routes"));
    assert!(arrives(&mut net, first, last, "by gossip"));
}

#[test]
fn a_classic_relay_floods_afresh_what_came_by_session() {
    let (mut net, [first, _, _, last]) = line(Classic, RADIO);
    assert!(arrives(&mut net, first, last, "Road open"));
}

#[test]
fn a_ring_gives_a_classic_node_two_copies_and_an_exchange_node_one() {
    for (dialect, copies) in [(Classic, 2), (Exchange, 1)] {
        let (mut net, [first, _, opposite, last]) = line(dialect, UDP);
        net.join_by_udp(last, first);
        arrives(&mut net, first, opposite, "Road open");
        assert_eq!(net.legacy_inbox(opposite).len(), copies);
    }
}

#[test]
fn a_hint_wins_over_a_learned_route_and_an_exchange_relay_never_turns_mail_back() {
    let (mut net, [first, second, _, last]) = line(Exchange, UDP);
    assert!(arrives(&mut net, last, first, "teaches the way back"));
    assert!(arrives(&mut net, first, last, "by learned routes"));

    let dead_end = net.legacy_station("N0END-7", Exchange);
    net.join_by_udp(first, dead_end);
    let everything_to_first = Route::new(None, net.callsign(first));
    net[second].config.routes.push(everything_to_first);
    assert!(arrives(&mut net, first, last, "past a hint that points back"));
    net.route(first, last, dead_end);
    assert!(!arrives(&mut net, first, last, "by the hint"));
}

#[test]
fn another_ssid_stands_in_and_a_classic_node_keeps_the_mail() {
    for (dialect, is_kept) in [(Classic, true), (Exchange, false)] {
        let (mut net, [first, near]) = line(dialect, RADIO);
        let far = net.legacy_station("N0AAB-9", dialect);
        net.join_by_radio(near, far);
        assert_eq!(arrives(&mut net, first, far, "Road open"), !is_kept);
        assert_eq!(net.legacy_inbox(near).len(), usize::from(is_kept));
    }
}

#[test]
fn an_exchange_node_takes_equal_mail_of_one_millisecond_for_a_repeat() {
    let (mut net, [left, hub, right]) = line(Exchange, UDP);
    [left, right].into_iter().for_each(|from| net.legacy_submit(from, hub, "OK"));
    net.run_for(minutes(1));
    assert_eq!(net.legacy_inbox(hub), ["OK"]);
}

#[test]
fn a_copy_of_a_flood_gets_one_attempt_and_other_mail_many() {
    for dialect in [Classic, Exchange] {
        let (mut net, [first, second, last]) = line(dialect, RADIO);
        net.cut(first, second);
        assert!(!arrives(&mut net, first, last, "flooded"));
        assert!(!arrives(&mut net, first, second, "routed"));
        net.mend(first, second);
        net.run_for(minutes(10));
        assert_eq!(net.legacy_inbox(second), ["routed"]);
        assert!(net.legacy_inbox(last).is_empty());
    }
}

#[test]
fn only_an_exchange_node_backs_off() {
    let [classic, exchange] = [Classic, Exchange].map(|dialect| {
        let (mut net, [first, second]) = line(dialect, RADIO);
        net.cut(first, second);
        net.legacy_submit(first, second, "Road open");
        net.run_for(minutes(60));
        net.usage(first).calls
    });
    assert!(classic > 60 && (14..=20).contains(&exchange), "{classic} and {exchange} calls");
}
