//! Faults that random seeds found, each cut down to a story.

use dapps_core::{Channel, Medium};
use dapps_sim::{Dialect, Network, hours, minutes, noise};

use crate::peer::*;

#[test]
fn a_header_spliced_to_a_stale_frame_does_not_end_its_message() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    let (id, whole) = msg(1, "Road open", "");
    let answer = net.ask(peer, &format!("ihave {id} len=9 dst=DAPPSv1>"));
    assert!(answer.starts_with(&format!("error {id} ")), "{answer}");

    net.say(peer, whole);
    assert_eq!(net.read_line(peer), format!("ack {id}"));
    assert_eq!(net.inbox(node), ["Road open"]);
}

#[test]
fn a_detour_does_not_lead_back_to_an_origin_that_would_discard_the_message() {
    let (mut net, node, peer) = node_and_peer();
    let [origin, far] = ["N0OLD-7", "N0ZZZ-7"].map(|callsign| net.terminal(callsign));
    net.join_by_radio(node, origin);
    net.route(node, far, origin);
    call_and_exchange(&mut net, origin, node);
    call_and_exchange(&mut net, peer, node);

    deliver(&mut net, peer, 1, "its own", " dst=chat@N0ZZZ-7 src=N0OLD-7");
    let other = deliver(&mut net, peer, 2, "another's", " dst=chat@N0ZZZ-7 src=N0XXX-7");
    assert!(accept_offer(&mut net, origin).starts_with(&format!("ihave {other} ")));
    assert_eq!(net.unread(origin), "");
    assert_eq!(net.status(node).pending_outbound_count, 2);
}

#[test]
fn a_detour_does_not_lead_back_to_a_legacy_relay() {
    let mut net = Network::with_seed(1);
    let [origin, node, detour, far] =
        ["N0AAA-7", "N0BBB-7", "N0CCC-7", "N0DDD-7"].map(|callsign| net.station(callsign));
    let legacy = net.legacy_station("N0OLD-7", Dialect::Classic);
    for (a, b) in [(origin, legacy), (legacy, node), (detour, legacy), (node, far)] {
        net.join_by_radio(a, b);
    }
    net.join_by_udp(node, detour);
    for (at, via) in [(origin, legacy), (legacy, node), (detour, legacy)] {
        net.route(at, far, via);
    }
    net.cut(node, far);
    net.submit(origin, far, "Road open");
    net.run_for(hours(1));
    assert!(net.status(detour).waiting.iter().any(|mail| mail.next_hop.is_none()));

    net.mend(node, far);
    net.run_for(hours(24));
    assert_eq!(net.inbox(far), ["Road open"]);
}

#[test]
fn a_probe_that_a_legacy_node_relays_as_mail_is_not_kept() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 1, "?", " dst=dapps.find@N0ZZZ-7 src=N0XXX-7 ttl=43200");
    net.run_for(minutes(1));
    assert_eq!(net[node].disk.bodies(), 0);
}

#[test]
fn a_late_copy_that_looks_like_a_loop_is_not_stranded() {
    let (mut net, node, peer) = node_and_peer();
    let [relay, far] = ["N0CCC-7", "N0ZZZ-7"].map(|callsign| net.station(callsign));
    net.join_by_udp(node, relay);
    net.join_by_udp(relay, far);
    net.route(node, far, relay);
    call_and_exchange(&mut net, peer, node);

    // The sender missed the first ack, and the copy that it sent round another way comes late.
    for hops in [1, 5] {
        deliver(&mut net, peer, 1, "twice", &format!(" dst=chat@N0ZZZ-7 src=N0XXX-7 hop={hops}"));
    }
    net.run_for(hours(1));
    assert_eq!(net.inbox(far), ["twice"]);
    assert_eq!(net.status(node).pending_outbound_count, 0);
}

#[test]
fn beacons_do_not_keep_a_long_message_waiting_for_an_idle_hour() {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    let mut channel = Channel::new(Medium::Radio(1));
    channel.beacon_interval = minutes(10);
    net[ridge].config.discovery.channels.push(channel);
    net[ridge].config.airtime_limit_percent = 1;
    net.run_for(hours(1));
    net.submit(ridge, valley, noise(1, 4096));
    net.run_for(minutes(5));
    assert_eq!(net.deliveries(valley).len(), 1);
}

#[test]
fn a_call_made_for_a_search_carries_it_however_small_the_allowance() {
    let mut net = Network::with_seed(1);
    let [near, relay, far] =
        ["N0AAA-7", "N0BBB-7", "N0CCC-7"].map(|callsign| net.station(callsign));
    net.join_by_radio(near, relay);
    net.join_by_radio(relay, far);
    net[near].config.airtime_limit_percent = 1;
    net[near].config.route_gossip_interval = None;
    net[near].config.baud = 600;
    net.submit(near, far, "Road open");
    net.run_for(minutes(10));
    assert_eq!(net.inbox(far), ["Road open"]);
}

#[test]
fn a_caller_that_missed_our_greeting_gets_it_again() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    net.hang_up(peer);
    net.run_for(minutes(1));

    net.call(peer, node);
    let (prompt, ours) = (net.read_line(peer), net.read_line(peer));
    assert_eq!(prompt, "DAPPSv1>");
    net.say(peer, "exchange id=abcdef hold=120 inline=256 rs=1\nDAPPSv1>\n");
    assert!(net.unread(peer).contains(&ours));
}

#[test]
fn a_repeat_from_the_origin_is_no_loop_if_the_origin_is_ours() {
    let mut net = Network::with_seed(1);
    let [origin, relay, far] = net.udp_chain(["N0AAA-7", "N0BBB-7", "N0CCC-7"]);
    net.route(origin, far, relay);
    net.submit(origin, far, "first");
    net.run_for(minutes(1));
    net.set_udp_cut(relay, origin, true);
    net.submit(origin, far, "second");
    net.run_for(minutes(1));
    net.reboot(relay);
    net.set_udp_cut(relay, origin, false);
    net.run_for(minutes(5));
    assert_eq!(net.inbox(far), ["first", "second"]);
    assert_eq!(net.status(origin).pending_outbound_count, 0);
    assert_eq!(net.drop_reasons(relay), [""; 0]);
}

#[test]
fn a_detour_that_meets_its_own_trail_is_not_flooded_into_a_dead_end() {
    let mut net = Network::with_seed(1);
    let [origin, node, detour, far] =
        ["N0AAA-7", "N0BBB-7", "N0CCC-7", "N0DDD-7"].map(|callsign| net.station(callsign));
    let [legacy, dead_end] =
        ["N0OLD-7", "N0END-7"].map(|callsign| net.legacy_station(callsign, Dialect::Exchange));
    for (a, b) in [(origin, legacy), (legacy, node), (detour, legacy), (node, far)] {
        net.join_by_radio(a, b);
    }
    net.join_by_udp(node, detour);
    net.join_by_udp_without_acks(detour, dead_end);
    for (at, via) in [(origin, legacy), (legacy, node), (detour, legacy), (node, detour)] {
        net.route(at, far, via);
    }
    net.cut(node, far);
    net.submit(origin, far, "Road open");
    net.run_for(hours(1));
    net.mend(node, far);
    net.run_for(hours(24));
    assert_eq!(net.inbox(far), ["Road open"]);
}
