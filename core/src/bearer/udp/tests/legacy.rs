//! Sending to a peer that may be a legacy node, which never replies.

use alloc::collections::BTreeMap;
use std::prelude::rust_2024::*;
use std::vec;

use super::net::*;
use crate::bearer::udp::{Accepts, Purpose};
use crate::model::Verdict;
use crate::wire::datagram::RawRecord;
use crate::wire::datagram::tests::record;

/// The port that a legacy node sends from is not the one that it listens on.
const EPHEMERAL: &str = "192.0.2.2:50123";

/// The payloads that a legacy node would deliver, a copy for each one sent.
fn delivered(sender: &End) -> Vec<Vec<u8>> {
    let mut partial = BTreeMap::<&[u8], (u16, BTreeMap<u16, &[u8]>)>::new();
    let mut payloads = vec![];
    for bytes in sender.sent.iter().map(|(_, datagram)| &datagram.bytes) {
        let [index, count, length] =
            [7, 9, 11].map(|at| u16::from_le_bytes([bytes[at], bytes[at + 1]]));
        assert_eq!(usize::from(length), bytes.len() - 13, "it would log an error");
        if index >= count {
            continue;
        }
        let (known_count, pieces) = partial.entry(&bytes[..7]).or_default();
        if core::mem::replace(known_count, count) != count {
            pieces.clear();
        }
        pieces.entry(index).or_insert(&bytes[13..]);
        if pieces.len() == usize::from(count) {
            let record = core::mem::take(pieces).into_values().collect::<Vec<_>>().concat();
            payloads.push(RawRecord::parse(&record).unwrap().payload.to_vec());
        }
    }
    payloads
}

fn unanswered() -> Net {
    let mut net = Net::new(1);
    net.east.on = false;
    net
}

#[test]
fn an_unknown_peer_gets_the_payload_once_and_then_only_pings() {
    let mut net = unanswered();
    net.west.post(&[7; 40_000]);
    net.run(1_000);
    assert!(net.west.udp.why_waiting(&net.west.peer).unwrap().ends_with("until it answers"));
    net.run(3_599_000);
    assert_eq!(delivered(&net.west), [[7; 40_000]]);
    assert_eq!((&net.west.verdicts[..], net.west.in_custody()), (&[Verdict::SentOnce][..], 1));
    assert_eq!(net.west.failures.len(), net.west.count(Purpose::Ping) - 5, "five go unblamed");
    assert!(net.west.udp.why_waiting(&net.west.peer).unwrap().contains("noack"));

    net.east.on = true;
    net.run(46_000);
    assert_eq!((net.west.in_custody(), net.east.inbox.len()), (0, 1));
}

#[test]
fn an_unmarked_record_ends_custody_without_a_second_copy_until_a_mark_undoes_it() {
    let mut net = unanswered();
    net.west.post(b"first");
    net.run(5_000);
    net.west.hear(net.now, EPHEMERAL, &unmarked(Some(EAST), b"hello"));
    net.west.post(b"second");
    net.run(5_000);
    assert_eq!(
        net.west.verdicts,
        [Verdict::SentOnce, Verdict::SentUnconfirmed, Verdict::SentUnconfirmed]
    );
    assert_eq!(delivered(&net.west), [&b"first"[..], b"second"]);
    assert_eq!(net.west.count(Purpose::Ack), 0);

    net.east.on = true;
    net.east.post(b"upgraded");
    net.run(10);
    net.west.post(b"third");
    net.run(10);
    assert_eq!(net.west.verdicts.last(), Some(&Verdict::Acknowledged));
}

#[test]
fn the_operator_is_told_once_what_to_set() {
    const SETTING: &str = "N0BBB-7@udp:192.0.2.2:1880,noack";
    let mut net = unanswered();
    net.west.post(b"first");
    net.run(3_000);
    assert_eq!(net.west.udp.advice(&net.west.peer), None, "ours may be slow to answer");
    net.run(3_600_000);
    assert!(net.west.udp.advice(&net.west.peer).unwrap().contains(SETTING));

    net.west.hear(net.now, EPHEMERAL, &unmarked(Some(EAST), b"hello"));
    assert!(net.west.udp.advice(&net.west.peer).unwrap().starts_with("N0BBB-7 is a legacy node"));
    assert!(matches!(&net.west.notices[..], [advice] if advice.contains(SETTING)));

    net.west.udp.set_neighbours(&[neighbour(EAST, EAST_ADDRESS, true)]);
    assert_eq!(net.west.udp.advice(&net.west.peer), None);
}

#[test]
fn a_damaged_record_does_not_show_that_a_peer_never_acknowledges() {
    let mut net = unanswered();
    let mut damaged = unmarked(Some(EAST), b"hello")[0].to_vec();
    *damaged.last_mut().unwrap() ^= 1;
    net.west.hear(net.now, EPHEMERAL, &[damaged.into()]);
    assert_eq!(net.west.udp.accepts(&net.west.peer), Accepts::Fresh);
    assert!(net.west.notices[0].contains("does not match"));
}

#[test]
fn noack_is_send_and_forget_at_a_gentle_pace() {
    let mut net = unanswered();
    net.west.udp.set_neighbours(&[neighbour(EAST, EAST_ADDRESS, true)]);
    (0..1000).for_each(|_| net.west.post(b"21.5 C"));
    net.run(500);
    assert!(net.west.sent.len() <= 520);
    net.run(600);
    assert_eq!(net.west.verdicts, vec![Verdict::SentUnconfirmed; 1000]);
    assert_eq!((delivered(&net.west).len(), net.west.count(Purpose::Ping)), (1000, 0));
}

#[test]
fn mail_that_the_system_would_not_send_is_kept_and_tried_later() {
    let mut net = unanswered();
    net.west.udp.set_neighbours(&[neighbour(EAST, EAST_ADDRESS, true)]);
    net.west.socket = Err("network is unreachable".into());
    net.west.post(b"hello");
    net.run(600_000);
    assert!(net.west.sent.len() < 20 && net.west.in_custody() == 1);
    assert!(net.west.udp.why_waiting(&net.west.peer).unwrap().contains("unreachable"));

    net.west.socket = Ok(());
    net.run(90_000);
    assert_eq!(net.west.verdicts.last(), Some(&Verdict::SentUnconfirmed));
}

#[test]
fn a_stop_just_after_sending_does_not_cause_a_second_copy() {
    let mut net = unanswered();
    net.west.post(b"once");
    net.run(10);
    for open in [false, true] {
        net.west.udp.set_gate(open);
        net.run(10_000);
    }
    assert_eq!(delivered(&net.west), [b"once"]);
}

#[test]
fn removing_a_neighbour_returns_its_mail() {
    let mut net = unanswered();
    net.west.post(&[7; 4096]);
    net.run(0);
    net.west.udp.set_neighbours(&[]);
    net.run(10_000);
    assert_eq!(net.west.verdicts, [Verdict::Returned]);
}

#[test]
fn a_name_is_looked_up_until_it_works_and_its_last_address_outlives_a_failure() {
    let mut net = Net::new(1);
    net.west.udp.set_neighbours(&[neighbour(EAST, "east.example:1880", false)]);
    net.west.post(b"hello");
    let failure = Err(String::from("no such host"));
    for result in [failure.clone(), failure.clone(), Ok(vec![[192, 0, 2, 2].into()]), failure] {
        net.run(400_000);
        assert_eq!(core::mem::take(&mut net.west.look_ups), ["east.example"]);
        net.west.udp.resolved(net.now, "east.example", result);
    }
    net.west.post(b"again");
    net.run(10);
    // Each failure counts while mail waits with no address, so that it can take another path.
    assert_eq!(net.west.failures, ["cannot look up east.example: no such host"; 2]);
    assert_eq!(net.east.inbox.len(), 2);
}

#[test]
fn a_later_copy_with_another_header_does_not_fill_the_gap_in_an_earlier_one() {
    let payload: Vec<u8> = (0..=255).cycle().take(600).collect();
    let mut net = unanswered();
    let mut message = record("chat@N0BBB-7", Some(1), &payload).message;
    for (hops, loses_a_piece) in [("9", true), ("10", true), ("100+", false)] {
        message.envelope.headers = vec![("hop".into(), hops.into())];
        net.west.post_message(message.clone(), None);
        net.run(5_000);
        net.west.sent.retain(|(_, datagram)| datagram.purpose == Purpose::Mail);
        net.west.sent.pop_if(|_| loses_a_piece);
    }
    assert_eq!(delivered(&net.west), [payload]);
}
