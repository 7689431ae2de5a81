//! `dapps/out` and `dapps/ack`.

use alloc::string::ToString;
use alloc::vec::Vec;

use mqtt_proto::v5::{self, Packet};

use super::packets::*;
use super::rig::*;
use crate::api::{Refusal, Submission};

const OUT: &str = "dapps/out/chat/n0bbb-7";

fn submitted(properties: &[(&str, &str)]) -> Submission {
    let mut rig = Rig::new();
    let client = rig.join(connect("a"));
    rig.send(client, with_properties(publish(OUT, "hi", 0, 1), properties));
    rig.submitted.remove(0)
}

#[test]
fn properties_become_the_submission() {
    let all = submitted(&[
        ("DAPPS-TTL", "300"),
        ("dapps-ttl", "1"),
        ("dapps-stream", "c1"),
        ("dapps-stream-gap-timeout", "9"),
        ("dapps-receipt", "1"),
    ]);
    assert_eq!((all.app.as_str(), all.destination.as_str()), ("chat", "N0BBB-7"));
    assert_eq!((all.ttl.unwrap().get(), all.gap_timeout, all.receipt), (300, 9, true));
    assert_eq!(all.stream.unwrap().as_str(), "c1");
    assert_eq!(submitted(&[("dapps-stream", "c1")]).gap_timeout, 0);
    assert_eq!(submitted(&[("dapps-ttl", "1h")]).ttl.unwrap().get(), 3600);
    for no_limit in ["", "0", "-1"] {
        assert_eq!(submitted(&[("dapps-ttl", no_limit)]).ttl, None);
    }
}

#[test]
fn the_message_expiry_interval_is_the_ttl_unless_a_property_gives_one() {
    let cases =
        [("", 60, Some(60)), ("9", 60, Some(9)), ("", u32::MAX, Some(u32::MAX / 2)), ("", 0, None)];
    for (property, interval, ttl) in cases {
        let mut rig = Rig::new();
        let client = rig.join(connect("a"));
        let mut packet = with_properties(publish(OUT, "hi", 0, 1), &[("dapps-ttl", property)]);
        packet.properties.message_expiry_interval = Some(interval);
        rig.send(client, packet);
        assert_eq!(rig.submitted.pop().map(|it| it.ttl.unwrap().get()), ttl);
    }
}

#[test]
fn pubacks_wait_for_the_disk_and_keep_their_order() {
    let mut rig = Rig::new();
    let watcher = rig.subscriber("dapps/#", 1);
    let client = rig.join(connect("a"));
    rig.send(client, publish(OUT, "one", 1, 1));
    rig.send(client, publish("local", "two", 1, 2));
    rig.send(client, publish(OUT, "three", 1, 3));
    rig.settle(1, Err(Refusal::Storage("disk\nfull".into())));
    assert_eq!(rig.heard(client), NOTHING);
    rig.settle(0, Ok(()));
    assert_eq!(rig.heard(client), ["PUBACK 1 0x00", "PUBACK 2 0x00", "PUBACK 3 0x83"]);
    assert_eq!(rig.heard(watcher), NOTHING);
}

#[test]
fn a_refusal_names_its_cause_and_the_connection_goes_on() {
    let stream = |pairs| with_properties(publish(OUT, "x", 1, 1), pairs);
    let cases = [
        (publish("dapps/out/chat", "x", 1, 1), 0x90, "<callsign>"),
        (publish("dapps/out/chat/N0BBB/x", "x", 1, 1), 0x90, "<callsign>"),
        (publish("dapps/out/chat/N0BBB-99", "x", 1, 1), 0x90, "SSID"),
        (publish("dapps/out/a b/N0BBB", "x", 1, 1), 0x90, "app name"),
        (publish("dapps/in/chat", "x", 1, 1), 0x87, "only to dapps/out"),
        (publish("dapps", "x", 1, 1), 0x87, "only to dapps/out"),
        (publish("dapps/ack/chat", "nonsense", 1, 1), 0x87, "7 hex digits"),
        (publish("dapps/ack/chat", "1234567", 1, 1), 0x87, "inbox"),
        (publish("bell\x07", "x", 1, 1), 0x90, "control character"),
        (stream(&[("dapps-ttl", "soon")]), 0x83, "dapps-ttl"),
        (stream(&[("dapps-receipt", "maybe")]), 0x83, "dapps-receipt"),
        (stream(&[("dapps-stream", "a b")]), 0x83, "stream id"),
        (stream(&[("dapps-stream", "a"), ("dapps-stream-gap-timeout", "x")]), 0x83, "gap-timeout"),
    ];
    let mut rig = Rig::new();
    let client = rig.join(connect("a"));
    for (packet, code, cause) in cases {
        rig.send(client, packet);
        rig.commit_all();
        let [Packet::Puback(answer)] = &rig.packets(client)[..] else { panic!("{cause}") };
        assert_eq!(answer.reason_code as u8, code, "{cause}");
        assert!(answer.properties.reason_string.as_ref().unwrap().contains(cause), "{answer:?}");
    }
    assert!(rig.submitted.is_empty());
}

#[test]
fn a_reason_string_is_left_out_if_unwanted_or_too_long() {
    let (mut unwanted, mut small) = (connect("a"), connect("b"));
    unwanted.properties.request_problem_info = Some(false);
    small.properties.max_packet_size = Some(20);
    let mut rig = Rig::new();
    for connect in [unwanted, small] {
        let client = rig.join(connect);
        rig.send(client, publish("dapps/x", "x", 1, 1));
        rig.commit();
        assert_eq!(rig.bytes(client), b"\x40\x04\0\x01\x87\0");
    }
}

#[test]
fn an_ack_clears_the_mail() {
    let mut rig = Rig::new();
    let id = rig.arrive("chat", "hi");
    let client = rig.join(connect("a"));
    assert_eq!(rig.ask(client, publish("dapps/ack/chat", " ", 1, 1)), ["PUBACK 1 0x00"]);
    assert_eq!(rig.ask(client, publish("dapps/ack/Chat", id.to_string() + "\n", 1, 2)), NOTHING);
    rig.commit();
    assert_eq!(rig.heard(client), ["PUBACK 2 0x00"]);
    assert!(rig.inbox.is_empty());
}

#[test]
fn qos_2_submits_once_even_across_a_reconnect() {
    let mut rig = Rig::new();
    let client = rig.join(lasting("a"));
    rig.send(client, publish(OUT, "once", 2, 7));
    let client = rig.greet(lasting("a"));
    let again = v5::Publish { dup: true, ..publish(OUT, "once", 2, 7) };
    assert_eq!(rig.ask(client, again.clone()), ["CONNACK resumed"]);
    rig.commit();
    assert_eq!(rig.ask(client, again), ["PUBREC 7 0x00", "PUBREC 7 0x00"]);
    assert_eq!(rig.ask(client, v5::Pubrel::new_success(pid(7))), ["PUBCOMP 7 0x00"]);
    assert_eq!(rig.ask(client, v5::Pubrel::new_success(pid(7))), ["PUBCOMP 7 0x92"]);
    assert_eq!((rig.submitted.len(), rig.socket(client).is_closed), (1, false));
}

#[test]
fn a_refused_qos_2_submit_can_be_tried_again() {
    let mut rig = Rig::new();
    let client = rig.join(connect("a"));
    rig.send(client, publish(OUT, "x", 2, 7));
    rig.settle(0, Err(Refusal::Full { limit: "max_stored_bytes", value: 1000 }));
    assert_eq!(rig.ask(client, publish(OUT, "x", 2, 7)), ["PUBREC 7 0x97"]);
    assert_eq!(rig.commit(), 1);
}

#[test]
fn whole_submits_count_though_the_client_has_gone() {
    let mut rig = Rig::new();
    let client = rig.dial(true);
    let login = encoded(v5::Connect { username: Some("chat".into()), ..connect("a") });
    let submit = encoded(publish(OUT, "x", 0, 1));
    rig.write(client, &[&login[..], &submit, &submit, &submit[..9]].concat());
    rig.hang_up(client);
    assert!(rig.submitted.is_empty());
    rig.check_logins();
    assert_eq!((rig.submitted.len(), rig.broker.connection_count()), (2, 0));

    rig.settle(0, Err(Refusal::TooLarge { limit: 0 }));
    rig.commit();
    assert!(rig.has_logged("max_message_bytes"));
}

#[test]
fn a_flood_shares_commits_and_is_held_back_without_holding_others() {
    let mut rig = Rig::new();
    let flooder = rig.join(v5::Connect { keep_alive: 1, ..connect("a") });
    let flood: Vec<_> = (1..=3000).flat_map(|id| encoded(publish(OUT, "x", 1, id))).collect();
    rig.write(flooder, &flood);
    assert!(rig.socket(flooder).is_held && !rig.socket(flooder).unread.is_empty());
    let other = rig.join(connect("b"));
    rig.send(other, publish(OUT, "y", 1, 1));
    rig.wait(60);

    assert_eq!([rig.commit(), rig.commit(), rig.commit()], [1024 + 1, 1024, 952]);
    let heard = rig.heard(flooder);
    assert_eq!((heard.len(), heard[2999].as_str()), (3000, "PUBACK 3000 0x00"));
}

#[test]
fn held_back_submits_count_when_the_connection_is_lost_or_taken_over() {
    for is_taken_over in [false, true] {
        let mut rig = Rig::new();
        let client = rig.join(connect("a"));
        rig.write(client, &encoded(publish("dapps/out/a/B", "", 0, 1)).repeat(1500));
        assert_eq!(rig.submitted.len(), 1024);
        match is_taken_over {
            true => _ = rig.join(connect("a")),
            false => rig.hang_up(client),
        }
        assert_eq!(rig.submitted.len(), 1500);
    }
}
