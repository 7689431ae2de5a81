//! `dapps/in` and `dapps/take`.

use alloc::format;
use alloc::string::ToString;
use alloc::vec::Vec;

use mqtt_proto::v5;

use super::packets::*;
use super::rig::*;
use crate::api::Refusal;

#[test]
fn every_exact_subscribe_replays_and_a_puback_clears_nothing() {
    let mut rig = Rig::new();
    rig.arrive("chat", "one");
    rig.arrive("other", "no");
    let client = rig.subscriber("dapps/in/chat", 2);
    rig.arrive("Chat", "two");
    rig.messages(client).iter().for_each(|message| rig.send(client, puback(message)));
    rig.wait(3600);
    assert_eq!(rig.heard(client), NOTHING);
    rig.subscribe(client, "dapps/in/chat", 1);
    assert_eq!(rig.heard(client), ["dapps/in/chat one q1", "dapps/in/chat two q1"]);

    assert_eq!(rig.ask(client, unsubscribe("dapps/in/chat")), ["UNSUBACK 0x00"]);
    rig.arrive("chat", "three");
    assert_eq!(rig.ask(client, unsubscribe("dapps/in/chat")), ["UNSUBACK 0x11"]);
}

#[test]
fn a_delivery_carries_its_properties() {
    let mut rig = Rig::new();
    let client = rig.subscriber("dapps/in/chat", 1);
    let plain = rig.arrive_with("chat", "".into(), |mail| mail.ttl = Some(0));
    let full = rig.arrive_with("chat", "".into(), |mail| {
        (mail.origin, mail.ttl) = (Some("N0CCC".into()), Some(287));
        mail.stream = Some(("c\u{FFFF}".into(), 4));
    });
    let properties = |message: &v5::Publish| {
        let pairs = message.properties.user_properties.iter();
        pairs.map(|it| format!("{}={}", it.name, it.value)).collect::<Vec<_>>().join(" ")
    };
    let expected = [
        format!("dapps-id={plain} dapps-source=N0BBB-7 dapps-via=N0BBB-7"),
        format!(
            "dapps-id={full} dapps-source=N0CCC dapps-via=N0BBB-7 dapps-origin=N0CCC \
             dapps-ttl=287 dapps-stream=c\u{FFFD} dapps-stream-seq=4"
        ),
    ];
    assert_eq!(rig.messages(client).iter().map(properties).collect::<Vec<_>>(), expected);
}

#[test]
fn wildcards_see_live_mail_once_and_never_take_it() {
    for filter in ["#", "dapps/#", "dapps/in/+", "dapps/+/chat", "dapps/in/chat/#", "+/+/+"] {
        let mut rig = Rig::new();
        rig.arrive("chat", "old");
        let client = rig.subscriber(filter, 1);
        rig.arrive("chat", "new");
        let [message] = &rig.messages(client)[..] else { panic!("{filter}") };
        assert_eq!((&*message.topic_name, &message.payload[..]), ("dapps/in/chat", &b"new"[..]));
        rig.send(client, puback(message));
        assert_eq!(rig.inbox.len(), 2);
    }
    let mut rig = Rig::new();
    let client = rig.join(connect("a"));
    assert_eq!(rig.ask(client, subscribe("dapps/take/+", 1)), ["SUBACK 0x8f"]);
    assert_eq!(rig.ask(client, subscribe("$share/g/dapps/take/chat", 1)), ["SUBACK 0x9e"]);
}

#[test]
fn take_clears_mail_only_on_a_successful_puback() {
    let mut rig = Rig::new();
    rig.arrive("chat", "one");
    rig.arrive("chat", "two");
    let client = rig.subscriber("dapps/take/chat", 0);
    assert_eq!((rig.messages(client).len(), rig.inbox.len()), (2, 2));

    rig.subscribe(client, "dapps/take/chat", 1);
    let [one, two] = &rig.messages(client)[..] else { panic!("no replay") };
    rig.subscribe(client, "dapps/take/chat", 1);
    assert_eq!(rig.heard(client), NOTHING, "what is in flight is not repeated");
    rig.send(client, v5::Pubcomp::new_success(puback(one).pid));
    rig.send(client, v5::Puback::new(puback(one).pid, v5::PubackReasonCode::UnspecifiedError));
    rig.send(client, puback(two));
    rig.subscribe(client, "dapps/take/chat", 1);
    assert_eq!(rig.heard(client), ["dapps/take/chat one q1"]);
}

#[test]
fn a_resumed_session_gets_what_it_had_not_answered_and_what_came_meanwhile() {
    for filter in ["dapps/in/chat", "dapps/take/chat", "#"] {
        let mut rig = Rig::new();
        let client = rig.join(lasting("a"));
        rig.subscribe(client, filter, 1);
        rig.arrive("chat", "answered");
        rig.arrive("chat", "lost");
        let before = rig.messages(client);
        rig.send(client, puback(&before[0]));
        rig.hang_up(client);
        rig.arrive("chat", "meanwhile");

        let client = rig.greet(lasting("a"));
        let payloads: Vec<_> = rig.messages(client).into_iter().map(|it| it.payload).collect();
        assert_eq!(payloads, ["lost", "meanwhile"], "{filter}");
        let pending = rig.inbox.len();
        rig.send(client, puback(&before[0]));
        assert_eq!(rig.inbox.len(), pending, "an old packet id clears nothing");
    }
}

#[test]
fn mail_in_flight_at_an_unsubscribe_comes_again_at_the_next_subscribe() {
    let mut rig = Rig::new();
    let client = rig.join(lasting("a"));
    rig.subscribe(client, "dapps/take/chat", 1);
    rig.arrive("chat", "hi");
    rig.send(client, unsubscribe("dapps/take/chat"));
    let client = rig.greet(lasting("a"));
    assert_eq!(rig.heard(client), ["CONNACK resumed"]);
    rig.subscribe(client, "dapps/take/chat", 1);
    assert_eq!(rig.heard(client), ["dapps/take/chat hi q1"]);
}

#[test]
fn a_long_inbox_comes_in_order_within_the_clients_window() {
    let mut rig = Rig::new();
    (0..500).for_each(|number| _ = rig.arrive("chat", number.to_string()));
    let mut narrow = connect("a");
    narrow.properties.receive_max = Some(3);
    let client = rig.join(narrow);
    rig.subscribe(client, "dapps/take/chat", 1);
    let mut payloads = Vec::new();
    while let batch @ [_, ..] = &rig.messages(client)[..] {
        assert!(batch.len() <= 3);
        payloads.extend(batch.iter().map(|message| message.payload.clone()));
        batch.iter().for_each(|message| rig.send(client, puback(message)));
    }
    assert_eq!(payloads, (0..500).map(|number| number.to_string()).collect::<Vec<_>>());
    assert!(rig.inbox.is_empty());
}

#[test]
fn mail_that_arrives_during_a_fetch_is_not_missed() {
    let mut rig = Rig::new();
    rig.disk_is_slow = true;
    let client = rig.subscriber("dapps/in/chat", 1);
    rig.arrive("chat", "just after");
    rig.disk_is_slow = false;
    rig.run();
    assert_eq!(rig.heard(client), ["dapps/in/chat just after q1"]);
}

#[test]
fn a_failed_fetch_is_tried_again_after_a_pause() {
    let mut rig = Rig::new();
    rig.arrive("chat", "hi");
    rig.disk_is_slow = true;
    let client = rig.subscriber("dapps/in/chat", 1);
    let (ticket, _) = rig.fetches.remove(0);
    rig.broker.fetched(rig.now, ticket, Err(Refusal::Storage("no".into())));
    rig.disk_is_slow = false;
    assert_eq!(rig.ask(client, v5::Packet::Pingreq), ["Pingresp"]);
    rig.wait(2);
    assert_eq!(rig.heard(client), ["dapps/in/chat hi q1"]);
}

#[test]
fn mail_too_large_for_the_client_stays_in_the_inbox() {
    let mut rig = Rig::new();
    rig.arrive("chat", "x".repeat(200));
    rig.arrive("chat", "small");
    let mut small = connect("a");
    small.properties.max_packet_size = Some(200);
    let client = rig.join(small);
    rig.subscribe(client, "dapps/take/chat", 1);
    assert_eq!(rig.heard(client), ["dapps/take/chat small q1"]);
    assert!(rig.inbox.len() == 2 && rig.has_logged("Maximum Packet Size"));
}

#[test]
fn a_wildcard_follows_more_apps_than_it_has_cursors() {
    let mut rig = Rig::new();
    let client = rig.subscriber("dapps/in/+", 0);
    (0..600).for_each(|number| _ = rig.arrive(&format!("app{number}"), "x"));
    assert_eq!(rig.messages(client).len(), 600);
}
