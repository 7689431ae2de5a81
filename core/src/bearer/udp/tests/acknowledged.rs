//! Between two of our own nodes.

use core::time::Duration;
use std::prelude::rust_2024::*;
use std::vec;

use super::net::*;
use crate::api::Refusal;
use crate::bearer::udp::{Accepts, Purpose};
use crate::model::{Instant, Verdict};
use crate::wire::datagram::Packet;
use crate::wire::datagram::tests::record;

#[test]
fn a_short_message_costs_one_datagram_each_way_and_leaves_no_timer() {
    let mut net = Net::new(1);
    net.west.post(b"hello");
    net.run(600_000);
    assert_eq!(net.west.verdicts, [Verdict::Acknowledged]);
    assert_eq!((net.west.sent.len(), net.east.sent.len()), (1, 1));
    assert_eq!((net.west.udp.poll_timeout(), net.east.udp.poll_timeout()), (None, None));
}

#[test]
fn parts_cross_a_bad_path_and_only_what_is_missing_goes_again() {
    for seed in 0..10 {
        let mut net = Net::new(seed);
        (net.loss_percent, net.repeat_percent, net.jitter) = (20, 5, Duration::from_millis(60));
        for number in 0..20 {
            net.west.post(&[number; 4096]);
            net.east.post(&[number; 30]);
        }
        net.run(60_000);
        assert_eq!((net.west.in_custody(), net.east.in_custody()), (0, 0), "seed {seed}");
        let mut firsts: Vec<u8> = net.east.inbox.iter().map(|(_, mail)| mail.payload[0]).collect();
        firsts.sort_unstable();
        assert_eq!(firsts, (0..20).collect::<Vec<_>>(), "seed {seed}");
        // No scheme can average under 1.25 sendings of each piece.
        let pieces = net.west.count(Purpose::Mail);
        assert!(pieces < 20 * 23 * 14 / 10, "seed {seed}: {pieces}");
    }
}

#[test]
fn a_thousand_small_messages_go_quickly_in_small_bursts() {
    let mut net = Net::new(1);
    (0..1000).for_each(|_| net.west.post(b"21.5 C"));
    net.run(500);
    assert_eq!((net.west.in_custody(), net.east.inbox.len(), net.west.sent.len()), (0, 1000, 1000));
    assert!(net.west.sent.chunk_by(|a, b| a.0 == b.0).all(|burst| burst.len() <= 16));
}

#[test]
fn a_stalled_receiver_is_not_sent_more_than_its_socket_holds() {
    for (messages, size) in [(100, 4096), (1, 1_000_000)] {
        let mut net = Net::acquainted();
        net.east.on = false;
        (0..messages).for_each(|_| net.west.post(&vec![7; size]));
        net.run(10_000);
        assert!(net.west.count(Purpose::Mail) <= 160);

        (net.east.on, net.loss_percent) = (true, 10);
        net.run(300_000);
        assert_eq!((net.west.in_custody(), net.east.inbox.len()), (0, messages));
    }
}

#[test]
fn a_slow_path_causes_no_resends() {
    let mut net = Net::acquainted();
    net.delay = Duration::from_secs(2);
    (0..20).for_each(|_| net.west.post(&[7; 4096]));
    net.run(120_000);
    assert_eq!((net.west.in_custody(), net.west.count(Purpose::Mail)), (0, 20 * 23));
}

#[test]
fn nothing_is_acknowledged_until_it_is_stored_and_a_lost_ack_costs_no_payload() {
    let mut net = Net::acquainted();
    net.east.store = None;
    net.west.post(b"slow disk");
    net.run(30_000);
    assert_eq!((net.west.verdicts.len(), net.west.failures.len()), (0, 0));

    net.west.on = false;
    net.east.udp.settle(net.east.unsettled[0], Ok(()));
    net.run(10);
    net.west.on = true;
    net.run(5_000);
    assert_eq!(net.west.verdicts, [Verdict::Acknowledged]);
    assert_eq!((net.west.count(Purpose::Mail), net.east.inbox.len()), (1, 1));
}

#[test]
fn an_ack_counts_only_from_the_peer_and_only_for_its_own_copy() {
    let mut net = Net::acquainted();
    net.west.on = false;
    for destination in ["chat@N0CCC", "chat@N0DDD"] {
        net.west.post_message(record(destination, None, b"one id").message, None);
    }
    net.run(10);
    let Some(Packet::Signal { from, signal, .. }) = Packet::decode(&net.east.sent[0].1.bytes)
    else {
        unreachable!("east has not answered");
    };
    let ack = [signal.encode(&from, None)];
    net.west.hear(net.now, "192.0.2.9:1880", &ack);
    assert_eq!(net.west.verdicts, []);

    for _ in 0..2 {
        net.west.hear(net.now, EAST_ADDRESS, &ack);
        net.run(10);
    }
    assert_eq!(net.west.verdicts, [Verdict::Acknowledged]);
    assert_eq!(net.east.inbox[1].1.envelope.destination, "chat@N0DDD");
}

#[test]
fn refusals_reach_the_sender_as_final_or_not() {
    let mut net = Net::acquainted();
    for refusal in [Refusal::Invalid("no such app".into()), Refusal::Storage("/var/db".into())] {
        net.east.store = Some(Err(refusal));
        net.west.post(&[7; 1000]);
        net.run(100);
    }
    let expected = [
        Verdict::Refused(r#"it answered "no such app""#.into()),
        Verdict::Deferred(r#"it answered "the store failed""#.into()),
    ];
    assert_eq!(net.west.verdicts, expected);
}

#[test]
fn a_message_over_the_receivers_limit_is_refused_early_and_by_name() {
    for size in [1_001, 1_000_000] {
        let mut net = Net::acquainted();
        let west = neighbour(WEST, WEST_ADDRESS, false);
        net.east = End::new(EAST, west, 2, |config| config.max_message_bytes = 1_000);
        net.west.post(&vec![0; size]);
        net.run(5_000);
        assert!(
            matches!(&net.west.verdicts[..], [Verdict::Refused(why)] if why.contains("max_message_bytes"))
        );
        assert!(net.east.inbox.is_empty() && net.west.count(Purpose::Mail) <= 64);
    }
}

#[test]
fn a_peer_that_goes_away_is_reported_and_served_as_soon_as_it_speaks() {
    let mut net = Net::acquainted();
    net.east.on = false;
    net.west.post(b"while you were out");
    net.run(3_600_000);
    assert_eq!(net.west.count(Purpose::Mail), 1);
    assert_eq!(net.west.failures[0], "it has stopped answering");
    assert!((80..net.west.count(Purpose::Ping)).contains(&net.west.failures.len()));
    assert!((80..140).contains(&net.west.count(Purpose::Ping)));
    assert_eq!(net.west.udp.accepts(&net.west.peer), Accepts::None);

    net.east.on = true;
    net.east.post(b"back");
    net.run(10);
    assert_eq!((net.west.in_custody(), net.east.inbox.len()), (0, 1));
}

#[test]
fn a_closed_gate_returns_mail_blames_nobody_and_keeps_acks_for_later() {
    let mut net = Net::acquainted();
    net.west.post(&[7; 4096]);
    net.run(0);
    net.west.udp.set_gate(false);
    net.west.sent.clear();
    net.east.post(b"still stored");
    net.run(600_000);
    assert_eq!(net.west.verdicts, [Verdict::Returned]);
    assert_eq!((net.west.sent.len(), net.west.failures.len(), net.west.inbox.len()), (0, 0, 1));
    assert_eq!(net.west.udp.poll_timeout(), None);

    net.west.udp.set_gate(true);
    net.run(100);
    assert_eq!((net.west.in_custody(), net.east.in_custody()), (0, 0));
}

#[test]
fn the_ttl_is_what_is_left_when_the_first_piece_goes() {
    let mut net = Net::acquainted();
    net.east.on = false;
    net.west.post(&[7; 17_000]);
    net.west.post(&[8; 17_000]);
    for millis in [60_500, 2_000] {
        let message = record("chat@N0BBB-7", Some(millis), b"timed").message;
        net.west.post_message(message, Some(Instant::from_millis(millis as u64)));
    }
    net.run(10_000);
    net.east.on = true;
    net.run(10_000);
    let ttls: Vec<u32> = net.east.inbox.iter().filter_map(|(_, mail)| mail.envelope.ttl).collect();
    assert!(matches!(ttls[..], [45..=50]), "{ttls:?}");
    assert!(net.west.verdicts.contains(&Verdict::Returned));
}
