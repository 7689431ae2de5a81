//! The codec against the standards' rules, and against `mqtt-proto` as a second opinion.

use alloc::string::{String, ToString};
use alloc::vec;
use alloc::vec::Vec;

use bytes::Bytes;
use mqtt_proto::{Protocol, QoS, QosPid, v3, v5};
use proptest::collection::vec as many;
use proptest::option::of as maybe;
use proptest::prelude::*;
use proptest::sample::Index;

use super::*;
use crate::testing::seeded;

fn read(bytes: impl AsRef<[u8]>, version: Version) -> Result<Inbound, Error> {
    decode(&Bytes::copy_from_slice(bytes.as_ref()), version)
}

fn framed(first: u8, body: &[u8]) -> Vec<u8> {
    [&[first, body.len() as u8], body].concat()
}

#[test]
fn what_mqtt_5_forbids_is_refused_by_name() {
    let cases: &[(u8, &[u8], &str)] = &[
        (0x00, b"", "reserved"),
        (0x20, b"\0\0\0", "only a server"),
        (0xF0, b"", "authentication"),
        (0xC0, b"\0", "after the last field"),
        (0xC1, b"", "reserved"),
        (0x36, b"\0\x01a\0\x01\0", "QoS is 3"),
        (0x38, b"\0\x01a\0", "duplicate"),
        (0x32, b"\0\x01a\0\0\0", "packet id is 0"),
        (0x30, b"\0\x01#\0", "topic name"),
        (0x30, b"\0\x01\0\0", "NUL"),
        (0x30, b"\0\x03\xED\xA0\x80\0", "UTF-8"),
        (0x30, b"\0\0\0", "no topic or alias"),
        (0x30, b"\0\x09a", "past the end"),
        (0x30, b"\0\x01a\x80\0", "padded"),
        (0x30, b"\0\x01a\x02\x0B\x01", "out of place"),
        (0x30, b"\0\x01a\x02\xFF\x01", "out of place"),
        (0x30, b"\0\x01a\x04\x01\0\x01\0", "repeated"),
        (0x30, b"\0\x01a\x02\x01\x02", "neither 0 nor 1"),
        (0x30, b"\0\x01a\x04\x08\0\x01+", "response topic"),
        (0x40, b"\0\x01\x92", "reason code"),
        (0x40, b"\0\x01\0\0\0", "after the last field"),
        (0x60, b"\0\x01", "reserved"),
        (0x82, b"\0\x01\0", "no topic filter"),
        (0x82, b"\0\x01\0\0\x03#/a\0", "filter is not valid"),
        (0x82, b"\0\x01\0\0\x01a\x40", "reserved"),
        (0x82, b"\0\x01\0\0\x01a\x30", "Retain Handling"),
        (0x82, b"\0\x01\x02\x0B\0\0\x01a\0", "subscription id is 0"),
        (0x82, b"\0\x01\0\0\x0A$share/g/a\x04", "No Local"),
        (0xE0, b"\x8E", "reason code"),
        (0x10, b"\0\x04MQTT\x05\x03\0\0\0\0\0", "reserved"),
        (0x10, b"\0\x04MQTT\x05\x22\0\0\0\0\0", "no will"),
        (0x10, b"\0\x04MQTT\x05\x02\0\0\x03\x21\0\0\0\0", "Receive Maximum"),
        (0x10, b"\0\x04MQTT\x05\x02\0\0\x03\x16\0\0\0\0", "no method"),
        (0x10, b"\0\x04MQTT\x04\x42\0\0\0\0\0\0", "no user name"),
        (0x10, b"\0\x04MQTT\x06\x02\0\0\0\0\0", "level 6"),
        (0x10, b"\0\x04HTTP\x05\x02\0\0\0\0\0", "not an MQTT"),
    ];
    for (first, body, cause) in cases {
        let error = read(framed(*first, body), Version::V5).expect_err(cause).to_string();
        assert!(error.contains(cause), "{first:#x} {body:?}: {error}");
    }
}

#[test]
fn the_older_versions_have_their_own_rules() {
    assert!(read(b"\x40\x03\0\x01\0", Version::V311).is_err(), "a reason code");
    assert!(read(b"\x82\x06\0\x01\0\x01a\x04", Version::V311).is_err(), "No Local");
    assert_eq!(read(b"\xC0\x80\0", Version::V311), Ok(Inbound::Ping));
    assert!(read(b"\xC0\x80\0", Version::V5).is_err(), "a padded length");
    assert!(read(b"\x6A\x02\0\x01", Version::V31).is_ok());
    assert!(read(b"\x6A\x02\0\x01", Version::V311).is_err(), "a repeated PUBREL's flag");
}

#[test]
fn a_size_is_refused_from_the_header_alone() {
    assert_eq!(frame_length(b"\x30\xFF\xFF", 100), Ok(None));
    assert_eq!(frame_length(b"\x30\x62", 100), Ok(Some(100)));
    let length = MAX_PACKET_BYTES;
    let refused = Err(Error::TooLarge { length, limit: 100 });
    assert_eq!(frame_length(b"\x30\xFF\xFF\xFF\x7F", 100), refused);
    assert!(frame_length(b"\x30\xFF\xFF\xFF\xFF", usize::MAX).is_err());
}

#[test]
fn a_small_packet_cannot_unpack_into_a_huge_list() {
    let mut frame = vec![0x82];
    let body = [b"\0\x01".as_slice(), &b"\0\x01a\0".repeat(1025)].concat();
    fields::put_varint(&mut frame, body.len());
    frame.extend(body);
    assert!(matches!(read(frame, Version::V311), Err(Error::TooMany { limit: 1024, .. })));
}

#[test]
fn filters_match_as_the_standard_says() {
    let cases = [
        ("a/#", "a", true),
        ("a/#", "a/b/c", true),
        ("a/+", "a", false),
        ("a/+", "a/", true),
        ("+/+", "/a", true),
        ("+", "/a", false),
        ("a", "A", false),
        ("#", "$SYS/a", false),
        ("+/a", "$SYS/a", false),
        ("$SYS/#", "$SYS/a", true),
    ];
    for (filter, name, expected) in cases {
        assert_eq!(topic::matches(filter, name), expected, "{filter} on {name}");
    }
    for bad in ["", "a#", "a/#/b", "a/+b", "$share/g", "$share//a", "$share/+/a", "$share/g/"] {
        assert!(!topic::is_filter(bad), "{bad}");
    }
}

#[test]
fn mqtt_3_gets_the_nearest_answer_that_it_has() {
    let v3 = |packet: Outbound<'_>| packet.encode(Version::V311, Some("why"));
    let reasons = &[Reason::granted(Qos::AtLeastOnce), Reason::NOT_AUTHORIZED];
    assert_eq!(v3(Outbound::Subscribed { id: 7, reasons }), b"\x90\x04\0\x07\x01\x80");
    assert_eq!(v3(Outbound::Unsubscribed { id: 7, reasons }), b"\xB0\x02\0\x07");
    assert_eq!(v3(Outbound::Refused(Reason::BAD_CREDENTIALS)), b"\x20\x02\0\x04");
    assert_eq!(v3(Outbound::Refused(Reason::MALFORMED_PACKET)), b"");
    assert_eq!(v3(Outbound::Disconnect(Reason::SHUTTING_DOWN)), b"");
}

const TEXT: &str = "[a-zé✓ ]{0,9}";
const NAME: &str = "[a-zé/]{1,9}";

fn qos() -> impl Strategy<Value = (Qos, QoS)> {
    prop::sample::select(vec![
        (Qos::AtMostOnce, QoS::Level0),
        (Qos::AtLeastOnce, QoS::Level1),
        (Qos::ExactlyOnce, QoS::Level2),
    ])
}

fn data(most: usize) -> impl Strategy<Value = Bytes> {
    many(any::<u8>(), 0..most).prop_map(Bytes::from)
}

prop_compose! {
    /// One PUBLISH, as we hold it and as the oracle does.
    fn publishes()(
        (topic, (qos, _), id, retain) in (NAME, qos(), 1..=u16::MAX, any::<bool>()),
        (alias, lifetime) in (maybe(1..=u16::MAX), maybe(any::<u32>())),
        (content_type, response_topic) in (maybe(TEXT), maybe(NAME)),
        (correlation_data, payload) in (maybe(data(9)), data(300)),
        user in many((TEXT, TEXT), 0..4),
    ) -> (Publish, v5::Publish) {
        let pid = id.try_into().unwrap();
        let qos_pid = [QosPid::Level0, QosPid::Level1(pid), QosPid::Level2(pid)][qos as usize];
        let name = |text: &str| text.try_into().unwrap();
        let pair = |(name, value): &(String, String)| {
            v5::UserProperty { name: name.as_str().into(), value: value.as_str().into() }
        };
        let mut theirs = v5::Publish::new(qos_pid, name(&topic), payload.clone());
        theirs.retain = retain;
        theirs.properties = v5::PublishProperties {
            message_expiry_interval: lifetime,
            topic_alias: alias,
            response_topic: response_topic.as_deref().map(name),
            correlation_data: correlation_data.clone(),
            user_properties: user.iter().map(pair).collect(),
            content_type: content_type.as_deref().map(Into::into),
            ..Default::default()
        };
        let properties = MessageProperties {
            payload_is_text: None, lifetime, content_type, response_topic, correlation_data, user,
        };
        let id = if qos == Qos::AtMostOnce { 0 } else { id };
        (Publish { topic, alias, qos, id, duplicate: false, retain, properties, payload }, theirs)
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn we_and_the_oracle_read_each_others_publishes(
        (ours, mut theirs) in publishes(),
        id in 1..=0x0FFF_FFFF_u32,
    ) {
        let from_them = v5::Packet::from(theirs.clone()).encode().unwrap();
        prop_assert_eq!(read(from_them, Version::V5), Ok(Inbound::Publish(ours.clone())));

        let old = v3::Packet::decode(&ours.written(&[], Version::V311)).unwrap();
        let v5::Publish { dup, retain, qos_pid, topic_name, payload, .. } = theirs.clone();
        prop_assert_eq!(old, Some(v3::Publish { dup, retain, qos_pid, topic_name, payload }.into()));

        theirs.properties.subscription_id = Some(id.try_into().unwrap());
        let new = v5::Packet::decode(&ours.written(&[id], Version::V5)).unwrap();
        prop_assert_eq!(new, Some(theirs.into()));
    }

    #[test]
    fn numbers_survive_being_written(number in 0..=0x0FFF_FFFF_u32, shift in 0..28) {
        let mut bytes = Vec::new();
        fields::put_varint(&mut bytes, (number >> shift) as usize);
        prop_assert_eq!(mqtt_proto::var_int_len((number >> shift) as usize), Ok(bytes.len()));
        prop_assert_eq!(fields::varint(&bytes), Ok((&[][..], number >> shift)));
    }

    #[test]
    fn we_read_the_oracles_connects(
        (client_id, keep_alive, clean_start) in (TEXT, any::<u16>(), any::<bool>()),
        (username, password) in (maybe(TEXT), maybe(data(9))),
        (expiry, window) in (maybe(any::<u32>()), maybe(1..=u16::MAX)),
        will in maybe((NAME, qos(), data(9), any::<u32>())),
    ) {
        let mut theirs = v5::Connect::new(client_id.as_str().into(), keep_alive);
        theirs.clean_start = clean_start;
        theirs.username = username.as_deref().map(Into::into);
        theirs.password = password.clone();
        theirs.properties.session_expiry_interval = expiry;
        theirs.properties.receive_max = window;
        theirs.last_will = will.clone().map(|(topic, (_, qos), payload, delay)| {
            let mut will = v5::LastWill::new(qos, topic.as_str().try_into().unwrap(), payload);
            will.properties.delay_interval = Some(delay);
            will
        });
        let bytes = v5::Packet::from(theirs).encode().unwrap();
        let Ok(Inbound::Connect(ours)) = read(bytes, Version::V5) else { panic!("not read") };
        prop_assert_eq!(
            (ours.client_id, ours.keep_alive, ours.clean_start, ours.username, ours.password),
            (client_id, keep_alive, clean_start, username, password)
        );
        prop_assert_eq!(ours.session_expiry, expiry.unwrap_or(0));
        prop_assert_eq!(ours.receive_maximum, window.unwrap_or(u16::MAX));
        prop_assert_eq!(
            ours.will.map(|Will { delay, publish: it }| (it.topic, it.qos, it.payload, delay)),
            will.map(|(topic, (qos, _), payload, delay)| (topic, qos, payload, delay))
        );
    }

    #[test]
    fn an_old_connect_names_its_version(is_oldest: bool, clean_session: bool) {
        let (protocol, version) =
            if is_oldest { (Protocol::V310, Version::V31) } else { (Protocol::V311, Version::V311) };
        let theirs = v3::Connect { protocol, clean_session, ..v3::Connect::new("a".into(), 9) };
        let bytes = v3::Packet::from(theirs).encode().unwrap();
        prop_assert_eq!(connect_version(bytes.as_ref()), Ok(version));
        let Ok(Inbound::Connect(ours)) = read(bytes, version) else { panic!("not read") };
        prop_assert_eq!(ours.session_expiry, if clean_session { 0 } else { u32::MAX });
    }

    #[test]
    fn a_damaged_publish_is_refused_or_survives_being_passed_on(
        (publish, _) in publishes(),
        damage in many((any::<Index>(), any::<u8>()), 1..4),
    ) {
        let mut bytes = Publish { payload: "hi".into(), ..publish }.written( &[], Version::V5);
        for (place, byte) in damage {
            *place.get_mut(&mut bytes) = byte;
        }
        if let Ok(Inbound::Publish(taken)) = read(&bytes, Version::V5) {
            let again = read(taken.written(&[], Version::V5), Version::V5);
            prop_assert_eq!(again, Ok(Inbound::Publish(taken)));
        }
    }

    #[test]
    fn a_packet_cut_short_or_run_on_is_refused((publish, _) in publishes(), cut: Index) {
        let bytes = publish.written(&[], Version::V5);
        prop_assert_eq!(frame_length(&bytes, usize::MAX), Ok(Some(bytes.len())));
        prop_assert!(read(&bytes[..cut.index(bytes.len())], Version::V5).is_err());
        prop_assert!(read([&bytes[..], b"\0"].concat(), Version::V5).is_err());
    }

    #[test]
    fn every_name_that_a_filter_matches_begins_with_its_stem(
        filter in "([ab+]?/){0,3}[ab+#]",
        name in "([ab]?/){0,3}[ab]",
    ) {
        prop_assert!(topic::is_filter(&filter));
        prop_assert!(!topic::matches(&filter, &name) || name.starts_with(topic::stem(&filter)));
    }
}
