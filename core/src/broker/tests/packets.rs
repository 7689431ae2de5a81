//! Short ways to write a client's packets, and to read the broker's.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;
use mqtt_proto::v5::{self, Packet};
use mqtt_proto::{Pid, QoS, QosPid};

const LEVELS: [QoS; 3] = [QoS::Level0, QoS::Level1, QoS::Level2];

pub fn pid(id: u16) -> Pid {
    id.try_into().unwrap()
}

pub fn connect(client_id: &str) -> v5::Connect {
    v5::Connect { clean_start: true, ..v5::Connect::new(client_id.into(), 0) }
}

/// A CONNECT that resumes its session, and keeps it for an hour.
pub fn lasting(client_id: &str) -> v5::Connect {
    let mut connect = v5::Connect { clean_start: false, ..connect(client_id) };
    connect.properties.session_expiry_interval = Some(3600);
    connect
}

pub fn with_will(mut connect: v5::Connect, topic: &str, delay: u32) -> v5::Connect {
    let mut will = v5::LastWill::new(QoS::Level0, topic.try_into().unwrap(), "gone".into());
    will.properties.delay_interval = Some(delay);
    connect.last_will = Some(will);
    connect
}

pub fn publish(topic: &str, payload: impl Into<Bytes>, qos: usize, id: u16) -> v5::Publish {
    let qos_pid = [QosPid::Level0, QosPid::Level1(pid(id)), QosPid::Level2(pid(id))][qos];
    v5::Publish::new(qos_pid, topic.try_into().unwrap(), payload.into())
}

pub fn retained(topic: &str, payload: impl Into<Bytes>) -> v5::Publish {
    v5::Publish { retain: true, ..publish(topic, payload, 1, 1) }
}

pub fn with_properties(mut publish: v5::Publish, pairs: &[(&str, &str)]) -> v5::Publish {
    let pair =
        |&(name, value): &(&str, &str)| v5::UserProperty { name: name.into(), value: value.into() };
    publish.properties.user_properties = pairs.iter().map(pair).collect();
    publish
}

pub fn subscribe(filter: &str, qos: usize) -> v5::Subscribe {
    let options = v5::SubscriptionOptions {
        retain_as_published: false,
        retain_handling: v5::RetainHandling::SendAtSubscribe,
        ..v5::SubscriptionOptions::new(LEVELS[qos])
    };
    v5::Subscribe::new(pid(1), [(filter.try_into().unwrap(), options)].into())
}

pub fn unsubscribe(filter: &str) -> v5::Unsubscribe {
    v5::Unsubscribe::new(pid(1), [filter.try_into().unwrap()].into())
}

pub fn puback(publish: &v5::Publish) -> v5::Puback {
    v5::Puback::new_success(publish.qos_pid.pid().unwrap())
}

pub fn encoded(packet: impl Into<Packet>) -> Vec<u8> {
    packet.into().encode().unwrap().as_ref().into()
}

/// A packet in a few words.
pub fn gist(packet: &Packet) -> String {
    let step = |name, id: Pid, code: u8| format!("{name} {} {code:#04x}", id.value());
    match packet {
        Packet::Connack(it) if it.session_present => "CONNACK resumed".into(),
        Packet::Connack(it) => format!("CONNACK {:#04x}", it.reason_code as u8),
        Packet::Publish(it) => {
            let flags = [(it.dup, " dup"), (it.retain, " retained")];
            let flags: String =
                flags.iter().filter(|(set, _)| *set).map(|(_, word)| *word).collect();
            let payload = String::from_utf8_lossy(&it.payload[..it.payload.len().min(20)]);
            format!("{} {payload} q{}{flags}", it.topic_name, it.qos_pid.qos() as u8)
        }
        Packet::Puback(it) => step("PUBACK", it.pid, it.reason_code as u8),
        Packet::Pubrec(it) => step("PUBREC", it.pid, it.reason_code as u8),
        Packet::Pubcomp(it) => step("PUBCOMP", it.pid, it.reason_code as u8),
        Packet::Pubrel(it) => format!("PUBREL {:#04x}", it.reason_code as u8),
        Packet::Suback(it) => format!("SUBACK {:#04x}", it.topics[0] as u8),
        Packet::Unsuback(it) => format!("UNSUBACK {:#04x}", it.topics[0] as u8),
        Packet::Disconnect(it) => format!("DISCONNECT {:#04x}", it.reason_code as u8),
        other => format!("{other:?}"),
    }
}
