//! The protocol's test vectors, as far as they concern single lines and values. The replies that
//! they name are checked against a whole node, in the simulator's tests.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::header::checksum;
use super::*;
use crate::model::{Envelope, Instant, MessageId, Part, StreamPosition};
use crate::testing::seeded;
use crate::wire::deflate;

fn vectors(section: &str) -> Vec<Value> {
    let all: Value =
        serde_json::from_str(include_str!("../../../tests/data/session-vectors.json")).unwrap();
    let cases = all[section].as_array().unwrap().clone();
    assert!(!cases.is_empty());
    cases
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn unhex(value: &Value) -> Vec<u8> {
    let byte = |pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
    text(value).as_bytes().chunks(2).map(byte).collect()
}

fn line(case: &Value) -> Line {
    Line::parse(text(&case["line"]).as_bytes())
}

#[test]
fn ids() {
    for case in vectors("ids") {
        let salt = case["salt"].as_str().map(|salt| salt.parse().unwrap());
        assert_eq!(
            MessageId::of(salt, &unhex(&case["payload_hex"])).to_string(),
            case["id"],
            "{case}"
        );
    }
}

#[test]
fn checksums() {
    for case in vectors("checksums") {
        assert_eq!(format!("{:04x}", checksum(text(&case["covered"]))), case["chk"], "{case}");
    }
}

#[test]
fn valid_headers() {
    for case in vectors("valid_headers") {
        let (verb, header) = match line(&case) {
            Line::Offer(header) => ("ihave", header.unwrap()),
            Line::Inline(header) => ("msg", header.unwrap()),
            other => panic!("{other:?}"),
        };
        let Envelope { destination, salt, ttl, origin, part, stream, headers } = &header.envelope;
        let deflated = header.format != Format::Plain;
        let extra: serde_json::Map<_, _> =
            headers.iter().map(|(key, value)| (key.clone(), json!(value))).collect();
        let mut fields = json!({
            "verb": verb, "id": header.id, "len": header.len, "dst": destination, "ttl": ttl, "src": origin,
            "fmt": if deflated { "d" } else { "p" },
            "clen": deflated.then(|| header.wire_len()),
            "s": salt.map(|salt| salt.to_string()),
            "mid": part.map(|part| part.master),
            "frag_index": part.map(|part| part.index),
            "frag_total": part.map(|part| part.total),
            "sid": stream.as_ref().map(|stream| &stream.id),
            "sn": stream.as_ref().map(|stream| stream.number),
            "gt": stream.as_ref().map(|stream| stream.gap_timeout),
            "extra": (!extra.is_empty()).then_some(extra),
        });
        fields.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        assert_eq!(fields, case["fields"]);
    }
}

#[test]
fn invalid_headers() {
    for case in vectors("invalid_headers") {
        let Line::Offer(Err(bad)) = line(&case) else { panic!("accepted {case}") };
        assert_eq!(format!("error {}", bad.id.as_deref().unwrap_or("??")), case["reply"]);
    }
}

#[test]
fn inflating() {
    for case in vectors("deflate") {
        let inflated =
            deflate::decompress(&unhex(&case["wire_hex"]), case["len"].as_u64().unwrap() as usize);
        assert_eq!(inflated, (case["ok"] == true).then(|| unhex(&case["payload_hex"])), "{case}");
    }
}

#[test]
fn ttl_is_counted_down() {
    for case in vectors("ttl") {
        let expires = Instant::from_millis(case["ttl"].as_u64().unwrap() * 1000);
        let now = Instant::from_millis(case["held_ms"].as_u64().unwrap());
        assert_eq!(json!(expires.seconds_left(now)), case["send_ttl"]);
    }
}

/// `z` names dictionaries that we do not have, so it is the one rule that we do not read.
#[test]
fn exchange_lines() {
    for mut case in vectors("exchange_lines") {
        let Line::Exchange(Rules { tag, hold, inline, max, node, .. }) = line(&case) else {
            panic!("{case}")
        };
        case["rules"].as_object_mut().unwrap().remove("z");
        assert_eq!(
            json!({"id": tag, "hold": hold, "inline": inline, "max": max, "node": node}),
            case["rules"]
        );
    }
}

#[test]
fn unknown_lines() {
    for case in vectors("unknown_lines_once_established") {
        assert_eq!(line(&case), Line::Unknown { ignorable: case["outcome"] == "ignore" });
    }
}

#[test]
fn a_passed_on_header_cannot_pose_as_a_defined_field() {
    let pairs = [
        ("dst", "x@N0EVE"),
        ("a b", "c"),
        ("k", "v\nquit"),
        ("xchk", "1"),
        ("ttl=1", "x"),
        ("fine", "a=b"),
    ];
    let headers = pairs.iter().map(|&(key, value)| (key.into(), value.into())).collect();
    let envelope = Envelope { destination: "chat@N0BBB".into(), headers, ..Envelope::default() };
    let header = Header { id: "dc1124c".into(), len: 1, format: Format::Plain, envelope };
    assert_eq!(header.to_string(), "dc1124c len=1 fmt=p dst=chat@N0BBB fine=a=b");
}

prop_compose! {
    fn any_header()(
        (len, wire_len) in (0..=i32::MAX as u32, proptest::option::of(0..=i32::MAX as u32)),
        (destination, origin) in ("[!-<]{1,20}@[A-Z0-9]{1,6}", proptest::option::of("[A-Zé0-9-]{1,9}")),
        (salt, ttl) in (any::<Option<i64>>(), proptest::option::of(1..=i32::MAX as u32)),
        part in proptest::option::of((1..100u32, 1..100u32)),
        stream in proptest::option::of(("[a-z]{1,9}", any::<u32>(), any::<u32>())),
    ) -> Header {
        let master = MessageId::of(salt, b"whole");
        let part = part.map(|(index, more)| Part { master, index, total: index + more });
        let stream = stream.map(|(id, number, gap_timeout)| StreamPosition { id, number, gap_timeout });
        let format = wire_len.map_or(Format::Plain, |wire_len| Format::Deflate { wire_len });
        let envelope = Envelope { destination, salt, ttl, origin, part, stream, headers: Vec::new() };
        Header { id: String::from("0123abc"), len, format, envelope }
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_written_header_reads_back_the_same(header in any_header()) {
        prop_assert_eq!(Line::parse(format!("msg {header}").as_bytes()), Line::Inline(Ok(header)));
    }

    #[test]
    fn deflating_and_inflating_gives_the_payload_back(payload in "[ab ]{0,2000}") {
        let packed = deflate::compress(payload.as_bytes(), payload.len() + 16).unwrap();
        prop_assert_eq!(deflate::decompress(&packed, payload.len()).unwrap(), payload.as_bytes());
    }
}
