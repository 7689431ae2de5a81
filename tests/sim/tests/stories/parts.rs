//! Split messages: what joins, and how the parts share one fate.

use dapps_core::{Action, MailQuery, MailState, MessageId, Request};
use dapps_sim::{Network, StationId, minutes, noise, seconds};

use crate::peer::*;

fn keys(net: &Network, at: StationId) -> Vec<u64> {
    let page = net.view(at, |node, now| node.mail(now, &MailQuery::default()));
    page.rows.iter().map(|row| row.key).collect()
}

fn drop_one(net: &mut Network, at: StationId) {
    let key = keys(net, at)[0];
    net.request(at, Request::Act(Action::Drop(key))).unwrap();
}

#[test]
fn parts_join_whatever_their_mid_and_salts() {
    for (mid, salts) in [("1111111", [5, 900]), ("1111111", [5, 6]), ("File#12", [900, 5])] {
        let (mut net, node, peer) = node_and_peer();
        call_and_exchange(&mut net, peer, node);
        deliver(&mut net, peer, salts[1], "bravo", &format!(" mid={mid} frag=2/2"));
        deliver(&mut net, peer, salts[0], "alpha ", &format!(" mid={mid} frag=1/2"));
        net.run_for(seconds(3));
        net.reboot(node);
        assert_eq!(net.inbox(node), ["alpha bravo"], "{mid} {salts:?}");
    }
}

#[test]
fn messages_that_share_a_mid_are_not_mixed() {
    for (other_origin, other_salt) in [("N0DDD-7", 10), ("N0CCC-7", 20)] {
        let (mut net, node, peer) = node_and_peer();
        call_and_exchange(&mut net, peer, node);
        let parts = [
            ("N0CCC-7", 10, "one ", 1),
            (other_origin, other_salt + 1, "second", 2),
            (other_origin, other_salt, "two ", 1),
            ("N0CCC-7", 11, "first", 2),
        ];
        let lines = parts.map(|(origin, salt, text, index)| {
            msg(salt, text, &format!(" src={origin} mid=1111111 frag={index}/2")).1
        });
        net.say(peer, lines.concat());
        net.run_for(seconds(30));
        assert_eq!(net.inbox(node), ["two second", "one first"]);
    }
}

#[test]
fn a_part_that_waits_for_its_fellow_is_not_joined_to_the_next_message_with_its_mid() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    for (salt, text, index) in
        [(11, "first", 2), (20, "two ", 1), (21, "second", 2), (10, "one ", 1)]
    {
        deliver(&mut net, peer, salt, text, &format!(" mid=1111111 frag={index}/2"));
        net.run_for(seconds(30));
    }
    assert_eq!(net.inbox(node), ["two second", "one first"]);
}

#[test]
fn parts_with_consecutive_salts_are_never_joined_to_a_stray_one() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    for (salt, text, index) in [(10, "a", 1), (11, "b", 2), (22, "Z", 3)] {
        deliver(&mut net, peer, salt, text, &format!(" mid=1111111 frag={index}/3"));
    }
    net.run_for(minutes(90));
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 12, "c", " mid=1111111 frag=3/3");
    assert_eq!(net.inbox(node), ["abc"]);
}

#[test]
fn parts_with_unrelated_salts_that_come_slowly_join_in_the_end_even_across_a_restart() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 900, "alpha ", " mid=1111111 frag=1/2");
    net.run_for(seconds(30));
    deliver(&mut net, peer, 5, "bravo", " mid=1111111 frag=2/2");
    net.reboot(node);
    net.run_for(minutes(5));
    assert_eq!(net.inbox(node), [""; 0]);
    net.run_for(minutes(10));
    assert_eq!(net.inbox(node), ["alpha bravo"]);
}

#[test]
fn parts_join_when_only_some_name_their_origin() {
    for [first, second] in [[" src=N0CCC-7", ""], ["", " src=N0CCC-7"]] {
        let (mut net, node, peer) = node_and_peer();
        call_and_exchange(&mut net, peer, node);
        deliver(&mut net, peer, 5, "alpha ", &format!("{first} mid=1111111 frag=1/2"));
        deliver(&mut net, peer, 6, "bravo", &format!("{second} mid=1111111 frag=2/2"));
        assert_eq!(net.inbox(node), ["alpha bravo"]);
        assert_eq!(net.deliveries(node)[0].origin.as_deref(), Some("N0CCC-7"));
    }
}

#[test]
fn a_peer_that_takes_too_little_is_sent_no_part_at_all() {
    let (mut net, node, peer) = node_and_peer();
    let id = net.submit(node, peer, noise(1, 4500));
    answer_and_exchange(&mut net, peer, &format!("{RULES} max=1000"));
    net.run_for(seconds(30));

    assert!(!net.unread(peer).contains("frag="));
    assert_eq!(net.state(node, id), Some(MailState::Dropped));
}

#[test]
fn no_part_of_a_message_that_is_too_large_is_kept() {
    for by_udp in [false, true] {
        let mut net = Network::with_seed(1);
        let calls = ["N0AAA-7", "N0BBB-7"];
        let [ridge, valley] = if by_udp { net.udp_chain(calls) } else { net.radio_chain(calls) };
        net[valley].config.max_message_bytes = 5000;
        let id = net.submit(ridge, valley, noise(1, 9000));
        net.run_for(minutes(10));

        assert_eq!(net.state(ridge, id), Some(MailState::Dropped));
        assert_eq!([ridge, valley].map(|at| net[at].disk.bodies()), [0, 0]);
    }
}

#[test]
fn the_short_last_part_of_a_refused_message_is_refused_even_after_a_restart() {
    let (mut net, node, peer) = node_and_peer();
    net[node].config.max_message_bytes = 5000;
    call_and_exchange(&mut net, peer, node);
    let first = "ihave 0000001 len=4096 dst=chat@N0BBB-2 s=1 mid=1111111 frag=1/3";
    assert!(net.ask(peer, first).starts_with("no 0000001"));
    net.run_for(minutes(30));
    net.reboot(node);

    call_and_exchange(&mut net, peer, node);
    let last = "ihave 0000003 len=808 dst=chat@N0BBB-2 s=3 mid=1111111 frag=3/3";
    assert!(net.ask(peer, last).starts_with("no 0000003"));
}

#[test]
fn when_the_operator_drops_one_part_the_others_go_and_later_ones_are_not_kept() {
    for destination in ["N0BBB-2", "N0ZZZ-7"] {
        let (mut net, node, peer) = node_and_peer();
        call_and_exchange(&mut net, peer, node);
        let send = |net: &mut Network, index| {
            let id = MessageId::of(Some(index), b"part");
            let fields = format!("dst=chat@{destination} s={index} mid=1111111 frag={index}/3");
            net.say(peer, format!("msg {id} len=4 {fields}\npart"));
            net.read_line(peer).starts_with("ack")
        };
        assert!(send(&mut net, 1) && send(&mut net, 2));
        drop_one(&mut net, node);

        assert!(!send(&mut net, 3));
        assert_eq!(keys(&net, node), [0; 0]);
        assert_eq!(net.drop_reasons(node), ["the operator dropped it"]);
    }
}

#[test]
fn an_unfinished_message_expires_as_one_and_its_late_part_is_not_held() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 1, "part", " ttl=20 mid=1111111 frag=1/3");
    deliver(&mut net, peer, 2, "part", " ttl=9000 mid=1111111 frag=2/3");
    net.run_for(minutes(30));
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 3, "part", " ttl=9000 mid=1111111 frag=3/3");

    assert_eq!(keys(&net, node), [0; 0]);
    assert_eq!(net.drop_reasons(node), ["it expired before its other parts came"]);
}

#[test]
fn the_refused_parts_of_one_message_leave_one_row() {
    let (mut net, node, peer) = node_and_peer();
    net[node].config.max_message_bytes = 5000;
    call_and_exchange(&mut net, peer, node);
    let rows = [1, 2, 3].map(|n| {
        let offer =
            format!("ihave 000000{n} len=4096 dst=chat@N0BBB-2 s={n} mid=1111111 frag={n}/9");
        assert!(net.ask(peer, &offer).starts_with("no "));
        net.run_for(seconds(10));
        net[node].disk.rows.keys().filter(|(_, key)| key[0] == b'F').count()
    });
    assert_eq!(rows, [1, 1, 1]);
}
