//! What a token allows, and that nothing gets round it.

use mqtt_proto::v5;

use super::packets::*;
use super::rig::*;
use crate::api::{MailState, MailStatus, Progress};
use crate::model::UnixTime;

fn news_for(rig: &mut Rig, app: &str) {
    let id = rig.arrive(app, "mail");
    let status = MailStatus {
        app: app.parse().unwrap(),
        id,
        dest_callsign: "N0BBB".parse().unwrap(),
        state: MailState::Queued,
        reason: None,
        at: UnixTime::default(),
        forwarded_bytes: 0,
        total_bytes: 4,
    };
    rig.broker.publish_status(rig.now, &status);
    let progress = Progress { app: status.app, id, source: "N0BBB".into(), received: 1, total: 2 };
    rig.broker.publish_progress(rig.now, &progress);
    rig.run();
}

#[test]
fn nothing_sent_behind_a_bad_token_is_carried_out() {
    let mut rig = Rig::new();
    let client = rig.dial(true);
    rig.write(
        client,
        &[encoded(connect("a")), encoded(publish("dapps/out/a/B", "", 0, 1))].concat(),
    );
    rig.check_logins();
    assert_eq!(rig.heard(client), ["CONNACK 0x86"]);
    assert!(rig.submitted.is_empty() && rig.socket(client).is_closed);
}

#[test]
fn a_token_cannot_name_another_app() {
    let mut rig = Rig::new();
    let client = rig.greet_as("chat", connect("a"));
    rig.bytes(client);
    for topic in ["dapps/out/pager/N0BBB", "dapps/ack/pager"] {
        rig.send(client, publish(topic, "1234567", 1, 1));
        rig.commit();
        assert_eq!(rig.heard(client), ["PUBACK 1 0x87"]);
    }
    for kind in ["in", "take", "status", "progress"] {
        let filter = ["dapps", kind, "pager"].join("/");
        assert_eq!(rig.ask(client, subscribe(&filter, 1)), ["SUBACK 0x87"]);
    }
    rig.send(client, publish("dapps/out/CHAT/N0BBB", "x", 1, 1));
    assert_eq!(rig.commit(), 1);
}

#[test]
fn a_tokens_wildcards_show_its_own_slot_and_the_heartbeat() {
    let mut rig = Rig::new();
    rig.broker.publish(rig.now, "dapps/metrics/heartbeat", "{}".into(), true);
    let [client, sharer] = ["a", "b"].map(|id| rig.greet_as("chat", connect(id)));
    rig.subscribe(client, "#", 1);
    rig.subscribe(sharer, "$share/g/#", 1);
    news_for(&mut rig, "pager");
    assert_eq!(rig.heard(client), ["dapps/metrics/heartbeat {} q0 retained"]);
    assert_eq!(rig.heard(sharer), NOTHING);

    news_for(&mut rig, "chat");
    let [mail, status, progress] = &rig.messages(client)[..] else { panic!("not three") };
    let topics = [mail, status, progress].map(|message| &*message.topic_name);
    assert_eq!(topics, ["dapps/in/chat", "dapps/status/chat", "dapps/progress/chat"]);
    let json: serde_json::Value = serde_json::from_slice(&status.payload).unwrap();
    assert_eq!((&json["state"], &json["destCallsign"]), (&"queued".into(), &"N0BBB".into()));
}

#[test]
fn status_is_spelt_as_the_subscriber_spelt_it() {
    let mut rig = Rig::new();
    let client = rig.subscriber("dapps/status/cHAT", 1);
    news_for(&mut rig, "Chat");
    assert_eq!(&*rig.messages(client)[0].topic_name, "dapps/status/cHAT");
}

#[test]
fn one_apps_client_id_is_not_anothers() {
    let mut rig = Rig::new();
    let local = rig.join(lasting("same"));
    let chat = rig.greet_as("chat", lasting("same"));
    let pager = rig.greet_as("pager", lasting("same"));
    assert_eq!(rig.heard(local), NOTHING);
    assert_eq!([rig.heard(chat), rig.heard(pager)], [["CONNACK 0x00"]; 2]);
    let again = rig.greet_as("chat", lasting("same"));
    assert_eq!([rig.heard(chat), rig.heard(again)], [["DISCONNECT 0x8e"], ["CONNACK resumed"]]);
}

#[test]
fn a_will_obeys_the_rules_of_a_publish() {
    let mut rig = Rig::new();
    for topic in ["dapps/in/chat", "dapps/metrics/heartbeat", "dapps/out/pager/N0BBB"] {
        let client = rig.greet_as("chat", with_will(connect("a"), topic, 0));
        assert_eq!(rig.heard(client), ["CONNACK 0x87"], "{topic}");
    }
    let client = rig.greet_as("chat", with_will(connect("a"), "dapps/out/chat/N0BBB", 0));
    rig.hang_up(client);
    assert_eq!(rig.submitted.len(), 1);
}

#[test]
fn the_retain_flag_keeps_and_clears_nothing_under_dapps() {
    let mut rig = Rig::new();
    rig.broker.publish(rig.now, "dapps/metrics/heartbeat", "{}".into(), true);
    let client = rig.join(connect("a"));
    rig.send(client, retained("dapps/out/chat/N0BBB", "secret"));
    rig.send(client, retained("dapps/in/chat", "forged"));
    rig.send(client, retained("dapps/metrics/heartbeat", ""));
    let watcher = rig.subscriber("#", 1);
    assert_eq!(rig.heard(watcher), ["dapps/metrics/heartbeat {} q0 retained"]);
}

#[test]
fn revoking_a_token_ends_its_connections_sessions_and_wills() {
    let mut rig = Rig::new();
    let mortal = |id| with_will(lasting(id), "dapps/out/chat/N0BBB", 5);
    let [here, away] = ["here", "away"].map(|id| rig.greet_as("chat", mortal(id)));
    let other = rig.greet_as("pager", connect("a"));
    rig.send(away, v5::Disconnect::new(v5::DisconnectReasonCode::DisconnectWithWillMessage));
    rig.broker.token_revoked(rig.now, "chat".len() as u64);
    rig.run();
    rig.wait(10);
    assert_eq!(rig.heard(here), ["CONNACK 0x00", "DISCONNECT 0x87"]);
    assert!(rig.submitted.is_empty() && !rig.socket(other).is_closed);
    let back = rig.greet_as("chat", lasting("away"));
    assert_eq!(rig.heard(back), ["CONNACK 0x00"]);
}
