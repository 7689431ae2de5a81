//! Slow, stuck and greedy clients cost bounded memory.

use alloc::vec::Vec;
use alloc::{format, vec};

use bytes::Bytes;
use mqtt_proto::v5::Packet;

use super::packets::*;
use super::rig::*;

/// Its shared budgets are 16 MiB each.
fn small_rig() -> Rig {
    Rig::with(|config| config.max_message_bytes = 4 * MIB as u32)
}

#[test]
fn a_subscriber_that_stops_reading_delays_nobody_and_loses_no_mail() {
    let mut rig = Rig::new();
    let [stuck, healthy] = [0; 2].map(|qos| rig.subscriber("dapps/in/chat", qos));
    rig.set_deaf(stuck, true);
    let payload = Bytes::from(vec![0; 10_000]);
    (0..300).for_each(|_| _ = rig.arrive("chat", payload.clone()));
    assert_eq!(rig.messages(healthy).len(), 300);
    assert!(rig.socket(stuck).unflushed < 100_000);
    rig.set_deaf(stuck, false);
    assert_eq!(rig.messages(stuck).len(), 300);
}

#[test]
fn a_stuck_subscribers_queue_is_bounded() {
    let mut rig = Rig::new();
    let [stuck, healthy] = [0; 2].map(|qos| rig.subscriber("t", qos));
    rig.set_deaf(stuck, true);
    let client = rig.join(connect("a"));
    (0..200).for_each(|_| rig.send(client, publish("t", vec![0; 100_000], 0, 1)));
    assert_eq!(rig.messages(healthy).len(), 200);
    assert!(rig.broker.budgets.messages.used() < 9 * MIB);
    assert_eq!(rig.log.iter().filter(|line| line.contains("too far behind")).count(), 1);
    rig.hang_up(stuck);
    assert_eq!(rig.broker.budgets.messages.used(), 0);
}

#[test]
fn stuck_subscribers_give_way_once_they_hold_all_the_memory() {
    let mut rig = small_rig();
    let stuck: Vec<_> = (0..4).map(|_| rig.subscriber("dapps/in/files", 1)).collect();
    stuck.iter().for_each(|&client| rig.set_deaf(client, true));
    rig.arrive("files", vec![0; 4 * MIB]);
    rig.wait(60);
    assert_eq!(rig.broker.connection_count(), 4, "nobody is waiting yet");

    let healthy = rig.subscriber("dapps/in/files", 1);
    assert_eq!(rig.heard(healthy), NOTHING);
    rig.wait(5);
    assert_eq!((rig.messages(healthy).len(), rig.broker.connection_count()), (1, 1));
}

#[test]
fn large_packets_take_turns_and_one_that_stalls_gives_way() {
    let mut rig = small_rig();
    let packet = encoded(publish("dapps/out/files/N0BBB", vec![7; 4 * MIB - 100], 1, 1));
    let [slow, stalled @ .., waiting] = [(); 5].map(|()| rig.join(connect("")));
    rig.write(slow, &packet[..100]);
    stalled.iter().for_each(|&client| rig.write(client, &packet[..100]));
    rig.write(waiting, &packet);
    let small = rig.join(connect("small"));
    rig.send(small, publish("dapps/out/chat/N0BBB", "hi", 1, 1));
    assert_eq!(rig.commit(), 1);

    rig.write(slow, &packet[100..100_000]);
    rig.wait(5);
    assert_eq!(stalled.map(|client| rig.heard(client)), [["DISCONNECT 0x97"]; 3]);
    rig.write(slow, &[&packet[100_000..], b"\xC0\0"].concat());
    assert_eq!(rig.commit(), 2);
    assert_eq!(rig.heard(slow), ["Pingresp", "PUBACK 1 0x00"]);
    assert!(rig.submitted[1..].iter().all(|it| it.payload == vec![7; 4 * MIB - 100]));
    assert_eq!(rig.broker.budgets.inbound.used(), 0);
}

#[test]
fn a_client_that_ignores_its_answers_is_no_longer_read() {
    let mut rig = Rig::new();
    let client = rig.join(connect("a"));
    rig.set_deaf(client, true);
    rig.write(client, &encoded(Packet::Pingreq).repeat(50_000));
    assert_eq!(rig.socket(client).unflushed, 65536);
    rig.set_deaf(client, false);
    assert_eq!(rig.bytes(client).len(), 100_000);
}

#[test]
fn unread_mail_does_not_stop_a_client_from_publishing() {
    let mut rig = Rig::new();
    let client = rig.subscriber("dapps/in/files", 1);
    rig.set_deaf(client, true);
    rig.arrive("files", vec![0; MIB]);
    rig.send(client, publish("dapps/out/files/N0BBB", vec![0; MIB], 1, 1));
    assert_eq!(rig.commit(), 1);
}

#[test]
fn a_crowd_of_subscribers_shares_a_few_fetches() {
    let mut rig = Rig::new();
    let crowd: Vec<_> = (0..1024).map(|_| rig.subscriber("dapps/in/chat", 1)).collect();
    rig.disk_is_slow = true;
    rig.arrive("chat", "hi");
    assert_eq!(rig.fetches.len(), 8);
    rig.disk_is_slow = false;
    rig.run();
    assert!(crowd.into_iter().all(|client| rig.heard(client) == ["dapps/in/chat hi q1"]));
}

#[test]
fn retained_messages_subscriptions_and_absent_sessions_have_limits() {
    let mut rig = Rig::new();
    let client = rig.join(connect("a"));
    assert_eq!(rig.ask(client, retained("a", vec![0; 3 * MIB])), ["PUBACK 1 0x00"]);
    assert_eq!(rig.ask(client, retained("b", vec![0; 2 * MIB])), ["PUBACK 1 0x97"]);
    assert_eq!(rig.ask(client, retained("a", "")), ["PUBACK 1 0x00"]);
    assert_eq!(rig.ask(client, retained("b", vec![0; 2 * MIB])), ["PUBACK 1 0x00"]);

    (0..256).for_each(|number| rig.subscribe(client, &format!("t{number}"), 0));
    assert_eq!(rig.ask(client, subscribe("more", 0)), ["SUBACK 0x97"]);
    rig.subscribe(client, "t0", 1);

    for number in 0..=1024 {
        let client = rig.join(lasting(&format!("c{number}")));
        rig.hang_up(client);
    }
    let [oldest, next] = ["c0", "c1"].map(|id| rig.greet(lasting(id)));
    assert_eq!([rig.heard(oldest), rig.heard(next)], [["CONNACK 0x00"], ["CONNACK resumed"]]);
}
