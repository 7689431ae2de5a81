//! East is behind a NAT, or someone pretends to be east.

use core::net::SocketAddr;
use core::time::Duration;
use std::prelude::rust_2024::*;

use bytes::Bytes;

use super::net::*;
use crate::bearer::udp::Purpose;
use crate::model::{Instant, Verdict};
use crate::wire::datagram::{Signal, Tokens};

const NEW_PORT: &str = "192.0.2.2:40001";
const NEW_HOST: &str = "198.51.100.7:40002";

fn place(address: &str) -> SocketAddr {
    address.parse().unwrap()
}

fn ping(from: &str, tokens: Option<Tokens>) -> [Bytes; 1] {
    [Signal::Ping.encode(&from.parse().unwrap(), tokens)]
}

/// What could be read or acknowledged there.
fn mail_and_queries_to(end: &End, address: &str) -> usize {
    let is_about_mail = |bytes: &Bytes| !bytes.starts_with(b"0000000");
    end.sent.iter().filter(|(_, it)| it.to == place(address) && is_about_mail(&it.bytes)).count()
}

#[test]
fn mail_crosses_both_ways_through_every_change_of_port_or_address() {
    for seed in 0..10 {
        let mut net = Net::new(seed);
        net.loss_percent = seed;
        for (round, outside) in [NEW_PORT, NEW_HOST, "192.0.2.2:7", EAST_ADDRESS].iter().enumerate()
        {
            net.east_outside = place(outside);
            net.west.post(&[round as u8; 1000]);
            net.east.post(&[round as u8; 1000]);
            net.run(30_000);
            assert_eq!((net.west.in_custody(), net.east.in_custody()), (0, 0), "{seed} {outside}");
        }
        assert_eq!(net.west.udp.diverted_to(&net.west.peer), None);
    }
}

#[test]
fn a_first_change_of_address_is_followed_whichever_end_has_sent_mail() {
    for east_sent in [false, true] {
        let mut net = Net::new(1);
        if east_sent { &mut net.east } else { &mut net.west }.post(b"hello");
        net.run(100);
        net.east_outside = place(NEW_HOST);
        net.east.post(b"moved");
        net.west.post(b"noted");
        net.run(10_000);
        assert_eq!((net.west.in_custody(), net.east.in_custody()), (0, 0), "{east_sent}");
    }
}

#[test]
fn a_station_that_only_receives_makes_itself_known_and_keeps_its_mapping() {
    let mut net = Net::new(1);
    (net.east_outside, net.mapping_life) = (place(NEW_PORT), Duration::from_secs(30));
    for _ in 0..3 {
        net.run(3_600_000);
        net.west.post(b"hello");
        net.run(6_000);
        assert_eq!(net.west.in_custody(), 0);
    }
    assert_eq!(net.west.udp.diverted_to(&net.west.peer), Some(place(NEW_PORT)));

    // A restart loses all that west had learned.
    net.west = End::new(WEST, neighbour(EAST, EAST_ADDRESS, false), 9, |_| ());
    net.west.post(b"again");
    net.run(30_000);
    assert_eq!(net.west.in_custody(), 0);
}

#[test]
fn a_neighbour_that_is_never_heard_is_greeted_only_a_few_times() {
    let mut net = Net::new(1);
    net.east.on = false;
    net.run(86_400_000);
    assert_eq!((net.west.count(Purpose::Ping), net.west.udp.poll_timeout()), (5, None));
    assert!(net.west.failures.is_empty() && net.west.notices.is_empty());
}

#[test]
fn a_legacy_node_is_sent_mail_where_it_listens_and_not_where_it_sends_from() {
    let mut net = Net::new(1);
    net.east.on = false;
    net.west.post(b"first");
    net.run(60_000);
    net.west.hear(net.now, NEW_PORT, &unmarked(Some(EAST), b"hello"));
    net.west.post(b"second");
    net.run(60_000);
    assert!(net.west.sent.iter().all(|(_, datagram)| datagram.to == place(EAST_ADDRESS)));
}

#[test]
fn a_forger_on_the_neighbours_host_gets_nothing_while_the_neighbour_answers() {
    let mut net = Net::acquainted();
    net.loss_percent = 5;
    for _ in 0..100 {
        net.west.hear(net.now, NEW_PORT, &ping(EAST, None));
        net.west.post(b"private");
        net.run(1_000);
    }
    net.run(5_000);
    assert_eq!((net.west.in_custody(), mail_and_queries_to(&net.west, NEW_PORT)), (0, 0));
}

#[test]
fn mail_that_was_diverted_comes_back_though_the_forger_keeps_talking() {
    let mut net = Net::acquainted();
    net.east.on = false;
    net.west.post(b"hello");
    for second in 0..120 {
        net.east.on = second > 60;
        net.west.hear(net.now, NEW_PORT, &ping(EAST, None));
        net.run(1_000);
    }
    assert_eq!((net.west.in_custody(), net.east.inbox.len()), (0, 1));
    assert_eq!(net.west.udp.diverted_to(&net.west.peer), None);
}

#[test]
fn a_forger_elsewhere_gets_neither_mail_nor_a_token_even_when_strangers_are_taken() {
    let guess = Some(Tokens { senders: 7, receivers: 0, elsewhere: false });
    let mut net = Net::new(1);
    let east = neighbour(EAST, EAST_ADDRESS, false);
    net.west = End::new(WEST, east, 1, |config| config.udp_accept_unknown = true);
    net.east.on = false;
    net.west.post(b"private");
    for _ in 0..100 {
        // It can also put the neighbour's address on a datagram, but never sees the reply.
        net.west.hear(net.now, EAST_ADDRESS, &ping(EAST, guess));
        net.west.hear(net.now, NEW_HOST, &ping(EAST, guess));
        net.run(1_000);
    }
    let pong = Signal::Pong.encode(&WEST.parse().unwrap(), None);
    let mut leaked = net.west.sent.iter().filter(|(_, datagram)| datagram.to == place(NEW_HOST));
    assert!(leaked.all(|(_, datagram)| datagram.bytes == pong));
}

#[test]
fn a_forged_legacy_record_does_not_end_custody_of_mail_for_a_node_that_acknowledges() {
    let mut net = Net::acquainted();
    net.east.on = false;
    net.west.post(b"before");
    net.run(1_000);
    net.west.hear(net.now, NEW_PORT, &unmarked(Some(EAST), b"forged"));
    net.west.post(b"after");
    net.run(60_000);
    assert!(!net.west.verdicts.contains(&Verdict::SentUnconfirmed));

    net.east.on = true;
    net.run(60_000);
    assert_eq!((net.west.in_custody(), net.east.inbox.len()), (0, 2));
}

#[test]
fn two_neighbours_behind_one_address_are_told_apart_when_a_port_changes_hands() {
    const OTHER: &str = "N0CCC-7";
    let mut net = Net::new(1);
    let both = [neighbour(EAST, EAST_ADDRESS, false), neighbour(OTHER, "192.0.2.2:1881", false)];
    net.west.udp.set_neighbours(&both);
    net.east_outside = place(NEW_PORT);
    net.east.post(b"hello");
    net.west.post(b"hello");
    net.run(10_000);
    net.west.hear(net.now, "192.0.2.2:40009", &ping(OTHER, None));
    assert_eq!(net.west.udp.diverted_to(&net.west.peer), Some(place(NEW_PORT)));

    net.east_outside = place("192.0.2.2:40009");
    net.west.hear(net.now, NEW_PORT, &ping(OTHER, None));
    net.west.sent.clear();
    net.west.post(b"for east alone");
    net.run(30_000);
    assert_eq!((net.west.in_custody(), mail_and_queries_to(&net.west, NEW_PORT)), (0, 0));
}

#[test]
fn a_neighbours_name_from_a_new_address_prompts_a_look_up_of_its_host() {
    let mut end = End::new(WEST, neighbour(EAST, "east.example:1880", false), 1, |_| ());
    end.udp.resolved(Instant::ZERO, "east.example", Ok([[192, 0, 2, 2].into()].into()));
    for (millis, look_ups) in [(1_000, 0), (20_000, 1), (40_000, 1)] {
        end.hear(Instant::from_millis(millis), NEW_HOST, &ping(EAST, None));
        assert_eq!(end.look_ups.len(), look_ups);
    }
    assert!(end.notices[0].contains("which is at east.example:1880"));
}

#[test]
fn a_keepalive_finds_a_neighbour_that_has_come_back_to_its_own_address() {
    let mut net = Net::acquainted();
    net.east_outside = place(NEW_PORT);
    net.west.post(b"hello");
    net.east.post(b"moved");
    net.run(30_000);
    assert_eq!(net.west.udp.diverted_to(&net.west.peer), Some(place(NEW_PORT)));

    net.east.on = false;
    let tokens = Tokens { senders: 1, receivers: 2, elsewhere: true };
    net.west.hear(net.now, NEW_PORT, &ping(EAST, Some(tokens)));
    net.west.sent.clear();
    net.run(30_000);
    assert!(net.west.sent.iter().any(|(_, it)| it.to == place(EAST_ADDRESS)));
}
