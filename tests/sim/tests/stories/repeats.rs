//! What is a repeat, and what only looks like one.

use std::collections::BTreeSet;

use dapps_core::MessageId;
use dapps_sim::{Network, hours, minutes};

use crate::peer::*;

#[test]
fn the_same_salt_and_words_from_another_origin_or_for_another_app_are_new_mail() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    let id = deliver(&mut net, peer, 7, "OK", " src=N0CCC-7");
    deliver(&mut net, peer, 7, "OK", " src=N0DDD-7");
    net.hang_up(peer);
    net.run_for(minutes(1));
    net.reboot(node);
    call_and_exchange(&mut net, peer, node);

    let mut offer = |fields: &str| net.ask(peer, &format!("ihave {id} len=2 s=7 {fields}"));
    for repeat in
        ["dst=chat@N0BBB-2 src=N0DDD-7", "dst=CHAT@n0bbb-2 src=n0ccc-7", "dst=chat@N0BBB-2"]
    {
        assert_eq!(offer(repeat), format!("ack {id}"), "{repeat}");
    }
    for new in [
        "dst=chat@N0BBB-2 src=N0EEE-7",
        "dst=log@N0BBB-2 src=N0CCC-7",
        "dst=chat@N0ZZZ-7 src=N0CCC-7",
        "dst=chat@N0BBB-2 src=N0CCC-7 mid=1111111 frag=1/2",
        "dst=chat@N0BBB-2 src=N0CCC-7 sid=log sn=1 gt=0",
    ] {
        assert_eq!(offer(new), format!("send {id}"), "{new}");
    }
    assert_eq!(net.inbox(node), ["OK", "OK"]);
}

#[test]
fn messages_that_share_an_id_all_cross_a_relay_by_radio_and_by_udp() {
    for by_udp in [false, true] {
        let (mut net, node, peer) = node_and_peer();
        let hub = net.station("N0HUB-7");
        if by_udp {
            net.join_by_udp(node, hub)
        } else {
            net.join_by_radio(node, hub)
        }
        call_and_exchange(&mut net, peer, node);
        let id = MessageId::of(Some(7), b"OK");
        for origin in ["N0CCC-7", "N0DDD-7", "N0EEE-7", "N0DDD-7"] {
            net.say(peer, format!("msg {id} len=2 dst=chat@N0HUB-7 s=7 src={origin}\nOK"));
            assert_eq!(net.read_line(peer), format!("ack {id}"));
        }
        net.run_for(minutes(5));
        assert_eq!(net.inbox(hub), ["OK"; 3]);
    }
}

#[test]
fn stations_with_agreeing_clocks_give_the_same_words_different_ids() {
    let mut net = Network::with_seed(1);
    let stations = ["N0AAA-7", "N0AAA-8", "N0BBB-7"].map(|callsign| net.station(callsign));
    let sendings = (0..50).flat_map(|_| stations);
    let ids: BTreeSet<_> = sendings.map(|station| net.submit(station, station, "OK")).collect();
    assert_eq!(ids.len(), 150);
}

#[test]
fn a_store_and_a_clock_that_are_put_back_do_not_give_the_same_salt_again() {
    let (mut net, node, peer) = node_and_peer();
    net.submit(node, node, "before the copy");
    let (copy, copied_at) = (net[node].disk.rows.clone(), net.time());
    let ids = [0; 3].map(|_| {
        net.power_off(node);
        net[node].disk.rows = copy.clone();
        net[node].clock_error_millis = -((net.time() - copied_at).as_millis() as i64);
        net.power_on(node);
        net.submit(node, peer, "OK")
    });
    assert_eq!(BTreeSet::from(ids).len(), 3);
}

#[test]
fn a_destination_knows_a_copy_that_comes_long_after_its_ttl() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    let id = deliver(&mut net, peer, 7, "once", " ttl=60");
    net.ack(node, id).unwrap();
    net.run_for(hours(48));

    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 7, "once", " ttl=60");
    assert_eq!(net.inbox(node), [""; 0]);
}

#[test]
fn an_ack_repeated_after_a_restart_does_not_clear_unread_mail_with_the_same_id() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    let id = deliver(&mut net, peer, 7, "OK", " src=N0CCC-7");
    assert_eq!(net.inbox(node), ["OK"]);
    deliver(&mut net, peer, 7, "OK", " src=N0DDD-7");
    net.ack(node, id).unwrap();
    net.reboot(node);
    net.ack(node, id).unwrap();
    assert_eq!(net.inbox(node), ["OK"]);

    net.run_for(minutes(1));
    net.reboot(node);
    net.ack(node, id).unwrap();
    assert_eq!(net.inbox(node), [""; 0]);
}
