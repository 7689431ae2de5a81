//! Much mail for a neighbour that cannot take it, and many neighbours.

use std::prelude::rust_2024::*;
use std::{format, vec};

use super::net::*;
use crate::api::Refusal;
use crate::bearer::udp::{Purpose, UdpOutput};
use crate::model::{Instant, Verdict};

fn full(limit: &'static str) -> Option<Result<(), Refusal>> {
    Some(Err(Refusal::Full { limit, value: 1 }))
}

fn deferred(end: &End) -> usize {
    end.verdicts.iter().filter(|verdict| matches!(verdict, Verdict::Deferred(_))).count()
}

#[test]
fn a_full_neighbour_rests_and_is_tried_with_one_message_until_it_has_room() {
    let mut net = Net::acquainted();
    net.east.store = full("max_stored_bytes");
    (0..5_000).for_each(|_| net.west.post(b"21.5 C"));
    net.run(3_600_000);
    assert!(net.west.count(Purpose::Mail) < 16 + 70, "{}", net.west.count(Purpose::Mail));
    assert_eq!((net.west.in_custody(), deferred(&net.west)), (5_000, 0));
    assert!(net.west.udp.why_waiting(&net.west.peer).unwrap().contains("max_stored_bytes"));

    net.east.store = Some(Ok(()));
    net.run(95_000);
    assert_eq!(net.west.in_custody(), 0);
}

#[test]
fn a_long_message_that_does_not_fit_steps_aside() {
    let mut net = Net::acquainted();
    net.east.store = full("max_stored_bytes");
    net.west.post(&[7; 4096]);
    net.run(100);
    net.east.store = Some(Ok(()));
    net.west.post(b"short");
    net.run(2_000);
    assert!(matches!(net.west.verdicts[..], [Verdict::Deferred(_), Verdict::Acknowledged]));
}

#[test]
fn mail_that_it_cannot_hold_steps_aside_but_much_of_it_rests_the_neighbour_too() {
    let mut net = Net::acquainted();
    net.east.store = full("max_held_bytes_per_peer");
    net.west.post(b"early");
    net.run(10);
    assert_eq!((deferred(&net.west), net.west.udp.room(&net.west.peer)), (1, 64));

    (0..5_000).for_each(|_| net.west.post(b"early"));
    net.run(60_000);
    assert!((64..600).contains(&deferred(&net.west)), "{}", deferred(&net.west));
}

#[test]
fn neighbours_that_share_a_host_name_share_its_look_up_and_each_is_then_ready() {
    let mut end = End::new(WEST, neighbour(EAST, EAST_ADDRESS, false), 1, |_| ());
    let hub = (0..1_000).map(|n| neighbour(&format!("N{n}A"), &format!("hub.example:{n}"), false));
    end.udp.set_neighbours(&hub.collect::<Vec<_>>());
    end.udp.tick(Instant::ZERO);
    assert!(matches!(end.udp.poll_output(), Some(UdpOutput::Resolve(_))));
    assert!(end.udp.poll_output().is_none());

    end.udp.resolved(Instant::ZERO, "hub.example", Ok(vec![[192, 0, 2, 2].into()]));
    let outputs: Vec<_> = core::iter::from_fn(|| end.udp.poll_output()).collect();
    assert_eq!(outputs.len(), 1_000);
    assert!(outputs.iter().all(|output| matches!(output, UdpOutput::Ready(_))));
}
