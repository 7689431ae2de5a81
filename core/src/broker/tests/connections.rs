//! Connecting, keep-alive, take-over and stopping.

use mqtt_proto::v5::{self, Packet};

use super::packets::*;
use super::rig::*;

fn connack(rig: &mut Rig, connect: v5::Connect) -> v5::ConnackProperties {
    let client = rig.greet(connect);
    let Packet::Connack(connack) = rig.packets(client).remove(0) else { panic!("no CONNACK") };
    connack.properties
}

#[test]
fn connack_declares_our_limits_and_names_a_nameless_client() {
    let declared = connack(&mut Rig::new(), connect(""));
    assert_eq!((declared.receive_max, declared.topic_alias_max), (Some(1024), Some(16)));
    assert_eq!(declared.max_packet_size, Some(16 * MIB as u32 + 65536));
    let name = declared.assigned_client_id.unwrap();
    assert!(name.starts_with("dapps-") && name.len() == 22, "{name}");
}

#[test]
fn a_bad_start_gets_the_answer_that_its_version_has() {
    let cases: [(&[u8], &[u8]); 5] = [
        (b"GET / HTTP/1.1\r\n", b""),
        (b"\x10\xFF\xFF\xFF\x7F", b""),
        (b"\x10\x0C\0\x04MQTT\x09\x02\0\0\0\0", b"\x20\x02\0\x01"),
        (b"\x10\x0C\0\x04MQTT\x04\x00\0\0\0\0", b"\x20\x02\0\x02"),
        (b"\x10\x0C\0\x04MQTT\x04\x03\0\0\0\0", b""),
    ];
    for (sent, expected) in cases {
        let mut rig = Rig::new();
        let client = rig.dial(false);
        rig.write(client, sent);
        assert_eq!(rig.bytes(client), expected, "{sent:?}");
        assert!(rig.socket(client).is_closed && rig.has_logged("was refused"), "{sent:?}");
    }
}

#[test]
fn mqtt_5_is_told_what_it_did_wrong() {
    let mut rig = Rig::new();
    let mut enhanced = connect("a");
    enhanced.properties.auth_method = Some("SCRAM-SHA-1".into());
    let client = rig.greet(enhanced);
    assert_eq!(rig.heard(client), ["CONNACK 0x8c"]);

    let client = rig.join(connect("a"));
    assert_eq!(rig.ask(client, connect("a")), ["DISCONNECT 0x82"]);

    let client = rig.join(connect("a"));
    rig.write(client, b"\x30\xFF\xFF\xFF\x7F");
    assert_eq!(rig.heard(client), ["DISCONNECT 0x95"]);
    assert!(rig.has_logged("max_message_bytes"));
}

#[test]
fn packets_may_be_cut_anywhere() {
    let mut rig = Rig::new();
    let client = rig.dial(false);
    let bytes = [encoded(connect("a")), encoded(publish("t", "x", 1, 5)), encoded(Packet::Pingreq)];
    bytes.concat().iter().for_each(|&byte| rig.write(client, &[byte]));
    assert_eq!(rig.heard(client), ["CONNACK 0x00", "PUBACK 5 0x00", "Pingresp"]);
}

#[test]
fn dribbling_a_connect_does_not_put_off_the_timeout() {
    let mut rig = Rig::new();
    let client = rig.dial(false);
    rig.wait(9);
    rig.write(client, b"\x10");
    assert!(!rig.socket(client).is_closed);
    rig.wait(1);
    assert!(rig.socket(client).is_closed);
    assert_eq!((rig.broker.connection_count(), rig.broker.poll_timeout()), (0, None));
}

#[test]
fn silence_for_one_and_a_half_keep_alives_ends_the_connection_and_sends_the_will() {
    let mut rig = Rig::new();
    let watcher = rig.subscriber("last", 0);
    let client = rig.join(with_will(v5::Connect { keep_alive: 10, ..connect("a") }, "last", 0));
    rig.wait(14);
    assert_eq!(rig.ask(client, Packet::Pingreq), ["Pingresp"]);
    rig.wait(14);
    assert_eq!(rig.heard(client), NOTHING);
    rig.wait(1);
    assert_eq!(rig.heard(client), ["DISCONNECT 0x8d"]);
    assert_eq!(rig.heard(watcher), ["last gone q0"]);
}

#[test]
fn a_long_keep_alive_is_shortened_but_a_client_that_ignores_that_is_not_dropped() {
    let mut rig = Rig::new();
    let declared = connack(&mut rig, v5::Connect { keep_alive: 600, ..connect("a") });
    assert_eq!(declared.server_keep_alive, Some(60));
    rig.wait(899);
    assert_eq!(rig.broker.connection_count(), 1);
    rig.wait(1);
    assert_eq!(rig.broker.connection_count(), 0);
}

#[test]
fn a_repeated_client_id_takes_over_even_when_the_node_is_full() {
    let mut rig = Rig::with(|config| config.max_app_connections = 1);
    let first = rig.join(lasting("a"));
    let refused = connack(&mut rig, connect("b"));
    assert!(refused.reason_string.unwrap().contains("max_app_connections (1)"));

    let second = rig.greet(lasting("a"));
    assert_eq!(rig.heard(first), ["DISCONNECT 0x8e"]);
    assert_eq!(rig.heard(second), ["CONNACK resumed"]);
    (0..200).for_each(|_| _ = rig.dial(false));
    assert_eq!(rig.broker.connection_count(), 1 + 64);
}

#[test]
fn a_session_lasts_as_long_as_it_last_asked() {
    let mut rig = Rig::new();
    let mut leave = v5::Disconnect::new_normal();
    leave.properties.session_expiry_interval = Some(5);
    let client = rig.join(lasting("a"));
    rig.send(client, leave.clone());
    rig.wait(4);
    let client = rig.greet(lasting("a"));
    assert_eq!(rig.ask(client, leave.clone()), ["CONNACK resumed"]);
    rig.wait(5);
    rig.join(lasting("a"));

    let client = rig.join(connect("b"));
    assert_eq!(rig.ask(client, leave), ["DISCONNECT 0x82"]);
}

#[test]
fn stopping_waits_for_the_pubacks_that_are_owed_and_sends_no_wills() {
    let mut rig = Rig::new();
    let idle = rig.join(with_will(connect("idle"), "dapps/out/chat/N0BBB", 0));
    let busy = rig.join(connect("busy"));
    rig.send(busy, publish("dapps/out/chat/N0BBB", "x", 1, 1));
    rig.broker.shut_down(rig.now);
    rig.run();
    assert_eq!(rig.heard(idle), ["DISCONNECT 0x8b"]);
    assert_eq!(rig.heard(busy), NOTHING);
    assert_eq!(rig.commit(), 1);
    assert_eq!(rig.heard(busy), ["PUBACK 1 0x00", "DISCONNECT 0x8b"]);
    assert_eq!(rig.broker.connection_count(), 0);
}
