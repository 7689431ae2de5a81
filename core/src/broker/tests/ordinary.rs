//! Topics outside `dapps/`.

use alloc::vec::Vec;

use mqtt_proto::v5;

use super::packets::*;
use super::rig::*;

#[test]
fn a_message_goes_at_the_lower_qos_with_its_properties() {
    let mut rig = Rig::new();
    let [low, high] = [0, 2].map(|qos| rig.subscriber("a/+", qos));
    let client = rig.join(connect("a"));
    let mut sent = with_properties(publish("a/b", "x", 1, 1), &[("k", "2"), ("k", "1")]);
    sent.properties.response_topic = Some("back".try_into().unwrap());
    sent.properties.correlation_data = Some("42".into());
    sent.properties.payload_is_utf8 = Some(true);
    rig.send(client, sent.clone());
    rig.send(client, publish("A/b", "case matters", 0, 1));
    assert_eq!(rig.heard(low), ["a/b x q0"]);
    let [got] = &rig.messages(high)[..] else { panic!("not one") };
    assert_eq!((got.qos_pid.qos(), &got.properties), (sent.qos_pid.qos(), &sent.properties));
}

#[test]
fn filters_of_every_shape_are_found() {
    let cases = [
        ("/#", "/a"),
        ("/", "/"),
        ("a/#", "a"),
        ("a//+", "a//b"),
        ("1/2/3/4/5/6/7/+", "1/2/3/4/5/6/7/8"),
    ];
    for (filter, topic) in cases {
        let mut rig = Rig::new();
        let client = rig.subscriber(filter, 0);
        assert_eq!(rig.ask(client, publish(topic, "x", 0, 1)).len(), 1, "{filter}");
    }
}

#[test]
fn overlapping_subscriptions_give_one_copy_with_every_id() {
    let mut rig = Rig::new();
    let client = rig.join(connect("a"));
    for (filter, id) in [("a", 2_u32), ("a/#", 3)] {
        let mut subscribe = subscribe(filter, 0);
        subscribe.properties.subscription_id = Some(id.try_into().unwrap());
        rig.ask(client, subscribe);
    }
    rig.send(client, publish("a", "x", 0, 1));
    assert_eq!(rig.bytes(client), b"\x30\x09\0\x01a\x04\x0B\x02\x0B\x03x");
    rig.ask(client, unsubscribe("a"));
    assert_eq!(rig.ask(client, publish("a", "x", 0, 1)), ["a x q0"]);
}

#[test]
fn retained_messages_follow_the_subscription_options() {
    use v5::RetainHandling::{DoNotSend, SendAtSubscribe, SendAtSubscribeIfNotExist};
    let mut rig = Rig::new();
    let client = rig.join(connect("a"));
    rig.ask(client, retained("a/b", "old"));
    rig.ask(client, retained("a/b", "new"));
    for (filter, handling, count) in [
        ("a/+", DoNotSend, 0),
        ("a/#", SendAtSubscribeIfNotExist, 1),
        ("a/#", SendAtSubscribeIfNotExist, 0),
        ("a/#", SendAtSubscribe, 1),
        ("$share/g/a/#", SendAtSubscribe, 0),
    ] {
        let mut subscribe = subscribe(filter, 0);
        subscribe.topics[0].1.retain_handling = handling;
        assert_eq!(rig.ask(client, subscribe)[1..], ["a/b new q0 retained"][..count], "{filter}");
    }
    let plain = rig.subscriber("a/b", 0);
    rig.send(client, retained("a/b", ""));
    assert_eq!(rig.heard(plain), ["a/b new q0 retained", "a/b  q0"]);
    let late = rig.subscriber("#", 0);
    assert_eq!(rig.heard(late), NOTHING);
}

#[test]
fn a_bridge_of_either_version_hears_retain_flags_but_not_itself() {
    let mut rig = Rig::new();
    let new = rig.join(connect("new"));
    let mut options = subscribe("a", 0);
    (options.topics[0].1.no_local, options.topics[0].1.retain_as_published) = (true, true);
    rig.ask(new, options);
    let old = rig.join_v3(0x84);
    rig.write(old, b"\x82\x06\0\x01\0\x01a\0");
    rig.bytes(old);

    rig.write(old, b"\x31\x04\0\x01a1");
    assert_eq!(rig.ask(new, retained("a", "2")), ["a 1 q0 retained", "PUBACK 1 0x00"]);
    assert_eq!(rig.bytes(old), b"\x31\x04\0\x01a2");
}

#[test]
fn messages_age_while_they_wait() {
    let mut rig = Rig::new();
    let away = rig.join(lasting("away"));
    rig.subscribe(away, "+", 1);
    rig.hang_up(away);
    let client = rig.join(connect("a"));
    for (topic, seconds) in [("long", 10), ("short", 1)] {
        let mut message = retained(topic, "x");
        message.properties.message_expiry_interval = Some(seconds);
        rig.send(client, message);
    }
    rig.send(client, publish("unkept", "QoS 0", 0, 1));
    rig.wait(3);
    for client in [rig.greet(lasting("away")), rig.subscriber("+", 1)] {
        let [message] = &rig.messages(client)[..] else { panic!("not one") };
        assert_eq!(message.properties.message_expiry_interval, Some(7));
    }
}

#[test]
fn unfinished_exchanges_resume_with_their_ids_inside_the_new_window() {
    let mut rig = Rig::new();
    let client = rig.join(lasting("a"));
    rig.subscribe(client, "t", 2);
    let sender = rig.join(connect("b"));
    [(1, 1), (2, 2)].iter().for_each(|&(qos, id)| rig.send(sender, publish("t", "x", qos, id)));
    let [one, two] = &rig.messages(client)[..] else { panic!("not two") };
    assert_eq!(rig.ask(client, v5::Pubrec::new_success(puback(two).pid)), ["PUBREL 0x00"]);
    rig.hang_up(client);
    rig.send(sender, publish("t", "later", 1, 3));

    let mut narrow = lasting("a");
    narrow.properties.receive_max = Some(1);
    let client = rig.greet(narrow);
    assert_eq!(rig.messages(client), [v5::Publish { dup: true, ..one.clone() }]);
    assert_eq!(rig.ask(client, puback(one)), ["PUBREL 0x00"]);
    assert_eq!(rig.ask(client, v5::Pubcomp::new_success(puback(two).pid)), ["t later q1"]);
    assert_eq!(rig.ask(client, v5::Pubrec::new_success(puback(two).pid)), ["PUBREL 0x92"]);
}

#[test]
fn too_many_unreleased_publishes_exceed_the_receive_maximum() {
    let mut rig = Rig::new();
    let client = rig.join(connect("a"));
    (1..=1025).for_each(|id| rig.send(client, publish("t", "", 2, id)));
    assert_eq!(rig.heard(client)[1023..], ["PUBREC 1024 0x00", "DISCONNECT 0x93"]);
}

#[test]
fn a_will_waits_for_its_delay_or_the_sessions_end() {
    let mut rig = Rig::new();
    let watcher = rig.subscriber("+", 0);
    let mut brief = with_will(lasting("brief"), "brief", 60);
    brief.properties.session_expiry_interval = Some(2);
    for connect in
        [brief, with_will(lasting("late"), "late", 5), with_will(lasting("back"), "back", 5)]
    {
        let client = rig.join(connect);
        rig.hang_up(client);
    }
    let polite = rig.join(with_will(connect("polite"), "polite", 0));
    rig.send(polite, v5::Disconnect::new_normal());
    rig.wait(4);
    assert_eq!(rig.heard(watcher), ["brief gone q0"]);
    rig.greet(with_will(lasting("back"), "back", 5));
    rig.wait(7200);
    assert_eq!(rig.heard(watcher), ["late gone q0"]);
}

#[test]
fn topic_aliases_work_both_ways_and_die_with_the_connection() {
    let mut rig = Rig::new();
    let mut greeting = lasting("a");
    greeting.properties.topic_alias_max = Some(1);
    let client = rig.join(greeting);
    rig.subscribe(client, "+", 0);
    let (set, used) = (b"\x30\x08\0\x01a\x03\x23\0\x01x", b"\x30\x07\0\0\x03\x23\0\x01x");
    for packet in [&set[..], used, b"\x30\x05\0\x01b\0x"] {
        rig.write(client, packet);
        assert_eq!(rig.bytes(client), packet);
    }
    for (packet, expected) in [
        (&used[..], "DISCONNECT 0x82"),
        (b"\x30\x08\0\x01a\x03\x23\0\x00x", "DISCONNECT 0x94"),
        (b"\x30\x08\0\x01a\x03\x23\0\x11x", "DISCONNECT 0x94"),
    ] {
        let client = rig.greet(lasting("a"));
        rig.write(client, packet);
        assert_eq!(rig.heard(client), ["CONNACK resumed", expected]);
    }
}

#[test]
fn the_connected_members_of_a_group_take_turns() {
    let mut rig = Rig::new();
    let away = rig.join(lasting("away"));
    rig.subscribe(away, "$share/g/t", 1);
    rig.hang_up(away);
    let members = ["$share/g/t", "$share/g/t", "$share/other/t"].map(|it| rig.subscriber(it, 1));
    let client = rig.join(connect("a"));
    (1..=4).for_each(|id| rig.send(client, publish("t", "x", 1, id)));
    assert_eq!(members.iter().map(|&it| rig.heard(it).len()).collect::<Vec<_>>(), [2, 2, 4]);
}
