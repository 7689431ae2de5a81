//! Mail that goes round through legacy nodes arrives, or ends with a record.

use dapps_core::Route;
use dapps_sim::{Dialect, Network, StationId, hours, minutes};

use super::hub;
use crate::peer::*;

/// An origin of ours, and a ring of static routes that its mail enters at the first station.
fn ring(members: [Option<Dialect>; 3]) -> (Network, StationId, [StationId; 3], StationId) {
    let mut net = Network::with_seed(1);
    let [origin, far] = ["N0AAA-7", "N0ZZZ-7"].map(|call| net.station(call));
    let ring = [0, 1, 2].map(|n| match members[n] {
        Some(dialect) => net.legacy_station(&format!("N0R{n}-7"), dialect),
        None => net.station(&format!("N0R{n}-7")),
    });
    for (at, next) in
        [(origin, ring[0]), (ring[0], ring[1]), (ring[1], ring[2]), (ring[2], ring[0])]
    {
        net.join_by_radio(at, next);
        net.route(at, far, next);
    }
    (net, origin, ring, far)
}

#[test]
fn a_ring_with_two_legacy_nodes_ends_its_mail_with_a_record() {
    let (classic, exchange) = (Some(Dialect::Classic), Some(Dialect::Exchange));
    for members in [
        [exchange, exchange, None],
        [None, exchange, exchange],
        [None, classic, classic],
        [classic, None, classic],
    ] {
        let (mut net, origin, ring, far) = ring(members);
        let ours = ring[members.iter().position(Option::is_none).unwrap()];
        net.submit(origin, far, "round and round");
        net.run_for(hours(2));
        let reasons = net.drop_reasons(ours);
        assert!(reasons.last().is_some_and(|it| it.contains("loop")), "{members:?}: {reasons:?}");
        assert_eq!(net.status(ours).pending_outbound_count, 0, "{members:?}");
    }
}

#[test]
fn mail_that_has_looped_goes_the_same_way_again_once_that_has_mended() {
    let (mut net, origin, [ours, next, _], far) = ring([None, None, Some(Dialect::Classic)]);
    let beyond = net.legacy_station("N0OLD-7", Dialect::Exchange);
    net.join_by_radio(beyond, far);
    net.submit(origin, far, "Road open");
    net.run_for(minutes(5));
    let waiting = format!("{:?}", [ours, next].map(|it| net.status(it).waiting));
    assert!(waiting.contains("round a loop"), "{waiting}");

    net.join_by_radio(next, beyond);
    net[next].config.routes = vec![Route::new(None, net.callsign(beyond))];
    net.reboot(next);
    net.run_for(hours(2));
    assert_eq!(net.inbox(far), ["Road open"]);
}

#[test]
fn a_neighbour_that_has_had_it_does_not_end_custody_unless_it_had_it_from_us() {
    let (mut net, node, [from, first, second]) = hub();
    let id = deliver(&mut net, from, 1, "seen before", " dst=chat@N0YYY-1 src=N0XXX-7");
    assert!(net.read_line(first).starts_with(&format!("ihave {id} ")));
    net.say(first, format!("ack {id}\n"));
    assert!(accept_offer(&mut net, second).starts_with(&format!("ihave {id} ")));

    net.hang_up(second);
    answer_and_exchange(&mut net, second, RULES);
    assert!(read_msg(&mut net, second).starts_with(&format!("msg {id} ")));
    net.say(second, format!("ack {id}\n"));
    net.unread(second);
    assert_eq!(net.status(node).pending_outbound_count, 0);
}

#[test]
fn flooded_mail_that_is_later_routed_round_a_loop_is_known_to_have_looped() {
    let mut net = Network::with_seed(1);
    let origin = net.legacy_station("N0OLD-7", Dialect::Exchange);
    let [ours, far] = ["N0AAA-7", "N0ZZZ-7"].map(|call| net.station(call));
    let [next, last] = ["N0R1-7", "N0R2-7"].map(|it| net.legacy_station(it, Dialect::Exchange));
    net.join_by_udp(origin, ours);
    for (at, to) in [(next, last), (last, ours)] {
        net.route(at, far, to);
    }
    net.join_by_radio(next, last);
    net.legacy_submit(origin, far, "Road open");
    net.run_for(minutes(10));
    assert_eq!(net.status(ours).pending_outbound_count, 1);

    net.join_by_radio(ours, next);
    net.join_by_radio(last, ours);
    net.route(ours, far, next);
    net.reboot(ours);
    net.run_for(hours(2));
    let told = format!("{:?} {:?}", net.status(ours).waiting, net.drop_reasons(ours));
    assert!(told.contains("loop"), "{told}");
}

#[test]
fn a_flood_that_a_legacy_node_took_and_hands_back_ends_with_a_record() {
    let (mut net, node, holder) = node_and_peer();
    let legacy = net.terminal("N0OLD-7");
    net.join_by_radio(node, legacy);
    call_and_exchange(&mut net, legacy, node);
    call_and_exchange(&mut net, holder, node);
    let fields = " dst=chat@N0ZZZ-7 src=N0AAA-7 ttl=600";
    let id = deliver(&mut net, holder, 1, "Road open", &format!("{fields} flood=6 hop=0"));
    read_msg(&mut net, legacy);
    net.say(legacy, format!("ack {id}\n"));

    deliver(&mut net, legacy, 1, "Road open", fields);
    net.run_for(minutes(11));
    assert!(net.drop_reasons(node).last().is_some_and(|it| it.contains("expired")));
}
