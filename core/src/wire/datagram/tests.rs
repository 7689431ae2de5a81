use std::prelude::rust_2024::*;
use std::vec;

use super::record::Error;
use super::*;
use crate::model::{Envelope, Message, Part, Rng, StreamPosition};

const PLAIN: &str = "07 0000 63323262356639 0c0063686174404e304242422d37 02000000 6869";
const DATAGRAM: &str = "63653631656636 0000 0100 3f00
    07 1b00 63653631656636 0100000000000000 100e0000 0c0063686174404e304242422d37
    07004e304141412d37 07004e304141412d37 05000000 68656c6c6f";
const FLOOD: &str = "07 b900 38383538376563 feffffffffffffff 0a0063686174404e30444444
    07004e304141412d37 07004e304242422d37 05 01074e304242422d37 02000000 00ff";
const OTHER_FIELDS: &str = "07 4503 33313238366233 0300000000000000 070066404e30444444
    02054e30424242054e30434343 3031323361626301000200 0273310900000058020000
    010001006b010076 02000000 6162";

pub fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

pub fn record(destination: &str, salt: Option<i64>, payload: &[u8]) -> Record {
    let envelope = Envelope { destination: destination.into(), salt, ..Envelope::default() };
    let message =
        Message { id: MessageId::of(salt, payload), envelope, payload: payload.to_vec().into() };
    Record { message, link_source: None, route: RouteFields::default() }
}

fn check(bytes: &[u8]) -> Result<Record, Error> {
    RawRecord::parse(bytes).unwrap().check()
}

fn assert_is(bytes: &[u8], record: &Record) {
    assert_eq!(record.encode().unwrap(), bytes);
    assert_eq!(check(bytes).as_ref(), Ok(record));
    assert_eq!(RawRecord::parse(bytes).unwrap().mark, Mark::Absent);
    assert!((0..bytes.len()).all(|length| RawRecord::parse(&bytes[..length]).is_none()));
}

#[test]
fn a_plain_record() {
    assert_is(&hex(PLAIN), &record("chat@N0BBB-7", None, b"hi"));
}

#[test]
fn a_whole_datagram() {
    let mut record = record("chat@N0BBB-7", Some(1), b"hello");
    record.message.envelope.ttl = Some(3600);
    record.message.envelope.origin = Some("N0AAA-7".into());
    record.link_source = Some("N0AAA-7".into());
    let datagram = hex(DATAGRAM);
    assert_is(&datagram[13..], &record);

    let piece = Piece::of(record.message.id, &datagram[13..], CHUNK_BYTES, 0).unwrap();
    assert_eq!(piece.encode(), datagram);
    assert_eq!(Packet::decode(&[&datagram[..], b"extra"].concat()), Some(Packet::Piece(piece)));
}

#[test]
fn a_flood_copy() {
    let mut record = record("chat@N0DDD", Some(-2), b"\0\xff");
    record.message.envelope.origin = Some("N0AAA-7".into());
    record.link_source = Some("N0BBB-7".into());
    record.route.flood_hops = Some(5);
    record.route.traversed = Some(vec!["N0BBB-7".into()]);
    assert_is(&hex(FLOOD), &record);
}

#[test]
fn the_other_fields() {
    let mut record = record("f@N0DDD", Some(3), b"ab");
    record.route.source_route = Some(vec!["N0BBB".into(), "N0CCC".into()]);
    let envelope = &mut record.message.envelope;
    envelope.part = Some(Part { master: "0123abc".parse().unwrap(), index: 1, total: 2 });
    envelope.stream = Some(StreamPosition { id: "s1".into(), number: 9, gap_timeout: 600 });
    envelope.headers = vec![("k".into(), "v".into())];
    assert_is(&hex(OTHER_FIELDS), &record);

    record.route.source_route = Some(vec![]);
    assert_eq!(check(&record.encode().unwrap()), Ok(record));
}

#[test]
fn packets_that_are_not_for_us_are_skipped() {
    let foreign_signal = hex("63653631656636 0000 0000 0100 41");
    let index_too_high = hex("63653631656636 0100 0100 0100 41");
    let chunk_cut_short = hex("63653631656636 0000 0100 0200 41");
    for packet in
        [&foreign_signal[..], &index_too_high, &chunk_cut_short, b"DAPPS v1 callsign=N0AAA", b""]
    {
        assert_eq!(Packet::decode(packet), None);
    }
}

#[test]
fn bad_fields_are_named_and_an_unsafe_header_is_left_out() {
    let changed = |change: fn(&mut Message)| {
        let mut record = record("chat@N0BBB", Some(1), b"hi");
        change(&mut record.message);
        record.encode().and_then(|bytes| check(&bytes)).map(|record| record.message.envelope)
    };
    assert_eq!(changed(|it| it.envelope.salt = None), Err(Error::WrongId));
    assert_eq!(
        changed(|it| it.envelope.destination.push('\n')),
        Err(Error::NotAWord("destination"))
    );
    assert_eq!(
        changed(|it| it.envelope.origin = Some("a b".into())),
        Err(Error::NotAWord("originator"))
    );
    assert_eq!(
        changed(|it| it.envelope.part = Some(Part { master: it.id, index: 3, total: 2 })),
        Err(Error::BadPart)
    );
    assert_eq!(
        changed(|it| it.envelope.part = Some(Part { master: it.id, index: 1, total: 70_000 })),
        Err(Error::TooLong("number of parts"))
    );
    assert_eq!(changed(|it| it.envelope.ttl = Some(u32::MAX)).unwrap().ttl, Some(i32::MAX as u32));
    assert_eq!(
        changed(|it| it.envelope.headers.push(("k".into(), "a\nb".into()))).unwrap().headers,
        []
    );
}

#[test]
fn a_master_id_may_be_any_word_and_is_passed_on_as_it_was_spelt() {
    let mut part = record("chat@N0BBB", Some(1), b"hi");
    part.message.envelope.part =
        Some(Part { master: "0123abc".parse().unwrap(), index: 1, total: 2 });
    let mut bytes = part.encode().unwrap();
    let at = bytes.windows(7).position(|it| it == b"0123abc").unwrap();

    bytes[at..][..7].copy_from_slice(b"File#12");
    let taken = check(&bytes).unwrap();
    assert_eq!(taken.message.envelope.part.unwrap().master, MessageId::of(None, b"File#12"));
    let passed_on = taken.encode().unwrap();
    assert_eq!(&passed_on[at..][..7], b"File#12");
    assert_eq!(check(&passed_on), Ok(taken));

    bytes[at..][..7].copy_from_slice(b"File 12");
    assert_eq!(check(&bytes), Err(Error::BadPart));
}

#[test]
fn the_only_part_of_a_message_is_a_whole_one_since_no_session_takes_it_as_a_part() {
    let mut only = record("chat@N0BBB", Some(1), b"hi");
    let whole = only.clone();
    only.message.envelope.part = Some(Part { master: only.message.id, index: 1, total: 1 });
    assert_eq!(check(&only.encode().unwrap()), Ok(whole));
}

#[test]
fn the_mark_follows_the_payload_and_covers_every_field() {
    let (bytes, tag) = record("chat@N0BBB-7", None, b"hi").encode_marked(1).unwrap();
    assert_eq!(bytes, [hex(PLAIN), hex("da01 01000000 ff62e847")].concat());
    assert_eq!(RawRecord::parse(&bytes).unwrap().mark, Mark::Valid(tag));

    let mut misdirected = bytes.to_vec();
    misdirected[20] ^= 1;
    assert_eq!(RawRecord::parse(&misdirected).unwrap().mark, Mark::Broken);
    assert_eq!(RawRecord::parse(&bytes[..bytes.len() - 1]).unwrap().mark, Mark::Foreign);
}

#[test]
fn every_signal_has_its_documented_bytes() {
    let (id, tag) = ("c22b5f9".parse().unwrap(), Tag(0x0807_0605_0403_0201));
    let answer = |answer| Signal::Answer { id, tag, answer };
    let gaps = Gaps::new([3, 4, 12, 500].into_iter());
    assert_eq!(gaps.iter().collect::<Vec<_>>(), [3, 4, 12]);
    let signals = [
        (Signal::Ping, b'P', ""),
        (Signal::Pong, b'H', ""),
        (Signal::Query { id, tag, round: 2, count: 23 }, b'Q', "0102030405060708 02 1700"),
        (answer(Answer::Stored), b'A', "0102030405060708"),
        (answer(Answer::Storing), b'W', "0102030405060708"),
        (answer(Answer::Refused("no".into())), b'R', "0102030405060708 6e6f"),
        (answer(Answer::Later("no".into())), b'L', "0102030405060708 6e6f"),
        (answer(Answer::Missing { round: 2, gaps }), b'M', "0102030405060708 02 0300 0302"),
    ];
    for (signal, kind, details) in signals {
        let from = "N0AAA".parse().unwrap();
        let bytes = signal.encode(&from, None);
        let chunk = [&[0xDA, 1, kind, 5][..], b"N0AAA", &hex(details)].concat();
        let id = if details.is_empty() { b"0000000" } else { b"c22b5f9" };
        assert_eq!(bytes, [&id[..], &[0, 0, 0, 0, chunk.len() as u8, 0], &chunk].concat());

        let tokens = Tokens { senders: 1, receivers: 2, elsewhere: true };
        let longer = signal.encode(&from, Some(tokens));
        let tokens = b"PHQA".contains(&kind).then_some(tokens);
        let tail = tokens.map_or("", |_| "0100000000000000 0200000000000000 01");
        assert_eq!(longer[13..], [chunk, hex(tail)].concat());
        for (bytes, tokens) in [(bytes, None), (longer, tokens)] {
            let (from, signal) = (from.clone(), signal.clone());
            assert_eq!(Packet::decode(&bytes), Some(Packet::Signal { from, signal, tokens }));
        }
    }
}

#[test]
fn a_damaged_record_that_passes_can_be_written_again() {
    let mut rng = Rng::new(1);
    for example in [FLOOD, OTHER_FIELDS].repeat(2_000) {
        let mut bytes = hex(example);
        let at = rng.next_u64() as usize % bytes.len();
        bytes[at] = rng.next_u64() as u8;
        if let Some(Ok(record)) = RawRecord::parse(&bytes).map(|raw| raw.check()) {
            assert_eq!(check(&record.encode().unwrap()), Ok(record));
        }
    }
}
