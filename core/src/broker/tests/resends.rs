//! Clients that send again what was not answered, and the record of what is discarded.

use alloc::vec::Vec;
use alloc::{format, vec};

use mqtt_proto::v5;

use super::packets::*;
use super::rig::*;
use crate::api::{ConnectionId, Refusal};

const OUT: &str = "dapps/out/chat/N0BBB";
const FULL: Refusal = Refusal::Full { limit: "max_stored_bytes", value: 1 << 20 };
const TOO_LARGE: Refusal = Refusal::TooLarge { limit: 1 };

const QOS_0: u8 = 0x30;
const QOS_1: u8 = 0x32;
const QOS_2: u8 = 0x34;
const DUP: u8 = 0x08;

fn text(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
}

fn framed(first: u8, body: &[u8]) -> Vec<u8> {
    let (mut packet, mut length) = (vec![first], body.len());
    while length >= 0x80 {
        packet.push(length as u8 | 0x80);
        length >>= 7;
    }
    [&packet[..], &[length as u8], body].concat()
}

fn publish_v3(first: u8, topic: &str, id: u8, payload: &[u8]) -> Vec<u8> {
    let id = if first == QOS_0 { vec![] } else { vec![0, id] };
    framed(first, &[&text(topic), &id, payload].concat())
}

/// An MQTT 3.1.1 client with a clean session.
fn join(rig: &mut Rig, client_id: &str) -> ConnectionId {
    let client = rig.dial(false);
    let body = [text("MQTT"), vec![4, 2, 0, 0], text(client_id)].concat();
    rig.write(client, &framed(0x10, &body));
    assert_eq!(rig.bytes(client), b"\x20\x02\0\0");
    client
}

/// The packet ids that have been answered.
fn answered(rig: &mut Rig, client: ConnectionId) -> Vec<u8> {
    rig.bytes(client).chunks(4).map(|packet| packet[3]).collect()
}

#[test]
fn a_publish_that_may_work_later_stays_with_its_client_and_holds_up_no_other() {
    for refusal in [FULL, Refusal::Storage("no".into()), Refusal::ShuttingDown] {
        for qos in [QOS_1, QOS_2] {
            let mut rig = Rig::new();
            let client = join(&mut rig, "a");
            rig.write(client, &publish_v3(qos, OUT, 1, b"big"));
            rig.settle(0, Err(refusal.clone()));
            rig.write(client, &publish_v3(qos, OUT, 2, b"small"));
            rig.wait(60);
            assert!(!rig.socket(client).is_closed, "it is owed an answer");
            rig.commit();
            assert_eq!(answered(&mut rig, client), [2]);
            assert!(rig.socket(client).is_closed && rig.discarded.is_empty());

            let client = join(&mut rig, "a");
            rig.write(client, &publish_v3(qos | DUP, OUT, 1, b"big"));
            assert_eq!((rig.commit(), answered(&mut rig, client)), (1, vec![1]));
        }
    }
}

#[test]
fn a_client_that_keeps_talking_is_still_made_to_send_again() {
    let mut rig = Rig::new();
    let client = join(&mut rig, "a");
    rig.write(client, &publish_v3(QOS_1, OUT, 1, b"big"));
    rig.settle(0, Err(FULL));
    let mut pings = 0;
    while !rig.socket(client).is_closed {
        rig.write(client, b"\xC0\0");
        rig.now = rig.now + core::time::Duration::from_millis(250);
        rig.broker.tick(rig.now);
        rig.run();
        pings += 1;
        assert!(pings <= 20);
    }
    assert_eq!(pings, 20);
}

#[test]
fn a_message_that_can_never_fit_is_refused_once_and_then_recorded_and_answered() {
    let tiny_store = Refusal::LargerThanStore { limit: 3 };
    for refusal in [TOO_LARGE, tiny_store] {
        for (client_id, mark) in [("", DUP), ("a", DUP), ("a", 0)] {
            let mut rig = Rig::new();
            let client = join(&mut rig, client_id);
            rig.write(client, &publish_v3(QOS_1, OUT, 1, b"big"));
            rig.settle(0, Err(refusal.clone()));
            rig.wait(1);
            assert!(rig.socket(client).is_closed && rig.bytes(client).is_empty());

            let client = join(&mut rig, client_id);
            rig.write(client, &publish_v3(QOS_1 | mark, OUT, 1, b"big"));
            rig.settle(0, Err(refusal.clone()));
            assert_eq!((rig.discarded.len(), answered(&mut rig, client)), (1, vec![]));
            rig.commit();
            rig.wait(60);
            assert_eq!(answered(&mut rig, client), [1]);
            assert!(!rig.socket(client).is_closed);
        }
    }
}

#[test]
fn a_resent_packet_over_the_limit_is_passed_over_without_being_kept() {
    for mark in [DUP, 0] {
        let mut rig = Rig::with(|config| config.max_message_bytes = 1000);
        let huge = |first| publish_v3(first, OUT, 2, &vec![0x32; MIB]);
        let client = join(&mut rig, "a");
        rig.write(client, &[publish_v3(QOS_1, OUT, 1, b"before"), huge(QOS_1)].concat());
        rig.commit();
        assert_eq!(answered(&mut rig, client), [1]);
        assert!(rig.socket(client).is_closed);

        let (client, again) = (join(&mut rig, "a"), huge(QOS_1 | mark));
        let (start, rest) = again.split_at(if mark == DUP { 7 } else { 100 });
        rig.write(client, start);
        rig.write(client, &[rest, &publish_v3(QOS_1, OUT, 3, b"after")].concat());
        assert!(rig.broker.budgets.inbound.used() < 1000);
        rig.commit();
        assert_eq!(answered(&mut rig, client), [2, 3]);
        assert_eq!((rig.submitted.len(), rig.discarded.len()), (2, 1));
    }
}

#[test]
fn what_was_stored_and_never_answered_is_not_stored_again() {
    let endings: [fn(&mut Rig, ConnectionId); 3] =
        [|rig, client| rig.hang_up(client), |rig, client| rig.write(client, b"\xE0\0"), |_, _| {}];
    for (end, qos) in endings.into_iter().flat_map(|end| [(end, QOS_1), (end, QOS_2)]) {
        for is_stored_first in [false, true] {
            let mut rig = Rig::new();
            let first = join(&mut rig, "a");
            rig.write(first, &publish_v3(qos, OUT, 1, b"OK"));
            end(&mut rig, first);
            let second = join(&mut rig, "a");
            if is_stored_first {
                rig.commit();
            }
            rig.write(second, &publish_v3(qos | DUP, OUT, 1, b"OK"));
            assert_eq!(rig.socket(second).heard.is_empty(), !is_stored_first);
            rig.commit();
            assert_eq!((answered(&mut rig, second), rig.submitted.len()), (vec![1], 1));
        }
    }
}

#[test]
fn new_mail_is_never_taken_for_a_resend() {
    let cases = [("a", QOS_1, 1, "OK"), ("a", QOS_1 | DUP, 2, "OK"), ("a", QOS_1 | DUP, 1, "NO")];
    for (client_id, first, id, payload) in cases.into_iter().chain([("b", QOS_1 | DUP, 1, "OK")]) {
        let mut rig = Rig::new();
        let client = join(&mut rig, "a");
        rig.write(client, &publish_v3(QOS_1, OUT, 1, b"OK"));
        rig.hang_up(client);
        rig.commit();
        let client = join(&mut rig, client_id);
        rig.write(client, &publish_v3(first, OUT, id, payload.as_bytes()));
        assert_eq!(rig.commit(), 1, "{client_id} {first} {id} {payload}");
    }
}

#[test]
fn a_resend_is_stored_if_the_first_failed_or_was_answered() {
    for result in [Ok(()), Err(FULL)] {
        let mut rig = Rig::new();
        let client = join(&mut rig, "a");
        rig.write(client, &publish_v3(QOS_1, OUT, 1, b"OK"));
        if result.is_err() {
            rig.hang_up(client);
        }
        rig.settle(0, result);
        let client = join(&mut rig, "a");
        rig.write(client, &publish_v3(QOS_1 | DUP, OUT, 1, b"OK"));
        assert_eq!(rig.commit(), 1);
    }
}

#[test]
fn a_resend_while_the_disk_is_slow_is_one_message() {
    let mut rig = Rig::new();
    let client = join(&mut rig, "a");
    for first in [QOS_1, QOS_1 | DUP] {
        rig.write(client, &publish_v3(first, OUT, 1, b"OK"));
    }
    assert_eq!((rig.commit(), answered(&mut rig, client)), (1, vec![1, 1]));
}

#[test]
fn a_malformed_packet_ends_the_connection_after_the_answers_before_it() {
    let mut rig = Rig::new();
    let client = rig.join(connect("a"));
    let good = |id| encoded(publish(OUT, "x", 1, id));
    rig.write(client, &[good(1), vec![0, 0], good(2)].concat());
    assert_eq!(rig.commit(), 1);
    assert_eq!(rig.heard(client), ["PUBACK 1 0x00", "DISCONNECT 0x81"]);
}

#[test]
fn mosquittos_bridge_is_not_given_a_refusal_that_it_would_take_as_final() {
    let mut rig = Rig::new();
    let client = rig.join(with_will(connect("b"), "$SYS/broker/connection/b/state", 0));
    rig.send(client, publish(OUT, "x", 1, 1));
    rig.settle(0, Err(FULL));
    rig.wait(1);
    assert_eq!(rig.heard(client), ["DISCONNECT 0x97"]);
}

#[test]
fn hanging_up_for_a_resend_sends_no_will_as_mail() {
    let mut rig = Rig::new();
    let client = rig.dial(false);
    let body = [text("MQTT"), vec![4, 6, 0, 0], text("a"), text(OUT), text("gone")].concat();
    rig.write(client, &[framed(0x10, &body), publish_v3(QOS_1, OUT, 1, b"big")].concat());
    rig.settle(0, Err(FULL));
    rig.wait(1);
    assert_eq!((rig.socket(client).is_closed, rig.submitted.len()), (true, 1));
}

#[test]
fn a_bad_publish_is_answered_only_once_it_is_on_record() {
    let long = "dapps/out/".repeat(200);
    for topic in ["dapps/out/x/BAD_1", "dapps/in/chat", "dapps/ack/chat", "bell\x07", &long] {
        let mut rig = Rig::new();
        let client = join(&mut rig, "shack");
        rig.write(client, &publish_v3(QOS_1, topic, 1, b"x"));
        assert!(rig.bytes(client).is_empty());
        rig.commit();
        assert_eq!(answered(&mut rig, client), [1]);
        assert!(rig.discarded[0].starts_with(&format!("shack {topic:.4}")), "{topic}");

        rig.write(client, &publish_v3(QOS_1, topic, 2, b"x"));
        rig.settle(0, Err(Refusal::Storage("no".into())));
        rig.wait(1);
        assert!(rig.socket(client).is_closed && rig.bytes(client).is_empty());
    }
}

#[test]
fn what_nobody_will_send_again_is_recorded_whatever_the_cause() {
    let mut rig = Rig::new();
    let client = rig.join(with_will(connect("a"), OUT, 0));
    rig.send(client, publish(OUT, "x", 0, 1));
    rig.hang_up(client);
    rig.settle(0, Err(FULL));
    rig.settle(0, Err(FULL));
    assert_eq!(rig.discarded, vec![format!("a {OUT} {FULL}"); 2]);

    let client = rig.join(connect("b"));
    rig.send(client, v5::Publish { dup: true, ..publish(OUT, "x", 1, 1) });
    rig.settle(2, Err(FULL));
    assert_eq!((rig.heard(client), rig.discarded.len()), (vec!["PUBACK 1 0x97".into()], 2));
}
