mod golden;

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{format, vec};

use bytes::Bytes;
use proptest::prelude::*;
use sha1::{Digest, Sha1};

use super::flow::DICTIONARY;
use super::*;
use crate::model::{Envelope, MessageId, Part, StreamPosition};
use crate::testing::seeded;
use crate::wire::deflate;
use crate::wire::session::Rules;

fn rules(tag: &str, node: &str) -> Rules {
    Rules { tag: tag.into(), node: node.parse().ok(), ..Rules::default() }
}

fn flow() -> Flow {
    Flow::new(&rules("09c3f1", "N0AAA-7"), &rules("5be1f0", "N0BBB-7"))
}

fn send(flow: &mut Flow, records: &[Record], compress: bool) -> Bytes {
    let mut draft = flow.draft();
    records.iter().for_each(|record| draft.push(record));
    let batch = flow.seal(&draft, compress);
    flow.sent(draft);
    batch.encode()
}

fn receive(flow: &mut Flow, bytes: &[u8]) -> Result<Vec<Record>, BatchError> {
    let whole = Batch::begins_with(bytes[0]) && Batch::size(bytes)? == Some(bytes.len());
    let batch = Batch::parse(Bytes::copy_from_slice(bytes)).filter(|_| whole);
    let mut records = flow.open(&batch.ok_or(BatchError::TooLong)?)?;
    core::iter::from_fn(|| flow.read(&mut records).transpose()).collect()
}

fn chat(salt: i64, text: &'static str) -> Record {
    let envelope = Envelope {
        destination: "chat@N0BBB-7".into(),
        salt: Some(salt),
        ttl: Some(897),
        origin: Some("N0AAA-7".into()),
        ..Envelope::default()
    };
    Record::Whole(envelope, text.into())
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_dictionary_never_changes() {
    assert_eq!(
        hex(&Sha1::digest(DICTIONARY)).replace(' ', ""),
        "dffbab2dfaa54fb64556715ad5623ae4411b4734"
    );
}

#[test]
fn the_manuals_example_is_written_as_shown() {
    let mut flow = flow();
    let first = send(&mut flow, &[chat(1_797_000_000_123, "kettle is on")], false);
    let second = send(&mut flow, &[Record::Ack(2), chat(1_797_000_004_000, "tea?")], false);
    assert_eq!(
        hex(&first),
        "10 1d 10 91 05 63 68 61 74 40 83 0e f7 c9 df d8 cc 68 0c 6b 65 74 74 6c 65 20 69 73 20 6f 6e 2b d2 c8 24"
    );
    assert_eq!(hex(&second), "10 0a 05 41 80 cb 3c 04 74 65 61 3f 89 8d 93 c0");
}

#[test]
fn the_nodes_own_apps_and_headers_cost_a_few_bytes() {
    let size_with = |app: &str, headers: &[(&str, &str)]| {
        let mut flow = flow();
        send(&mut flow, &[chat(1, "first")], true);
        let Record::Whole(mut envelope, payload) = chat(2, "0123abc") else { unreachable!() };
        envelope.destination = format!("{app}@N0BBB-7");
        envelope.headers = headers.iter().map(|&(k, v)| (k.into(), v.into())).collect();
        send(&mut flow, &[Record::Whole(envelope, payload)], true).len()
    };
    let plain = size_with("chat", &[]);
    for app in ["dapps.receipt", "dapps.find", "dapps.found"] {
        assert!(size_with(app, &[]) <= plain + 5, "{app}");
    }
    for header in [("hop", "1"), ("flood", "3"), ("rcpt", "1")] {
        assert!(size_with("chat", &[header]) <= plain + 5, "{header:?}");
    }
}

#[test]
fn a_batch_fails_its_check_out_of_turn_or_in_another_session() {
    let mut sender = flow();
    let batches = [1, 1].map(|count| send(&mut sender, &[Record::Ack(count)], true));
    assert_eq!(receive(&mut flow(), &batches[1]), Err(BatchError::Check));
    let mut receiver = flow();
    assert_eq!(receive(&mut receiver, &batches[0]), Ok(vec![Record::Ack(1)]));
    assert_eq!(receive(&mut receiver, &batches[0]), Err(BatchError::Check));
    for (from, to) in [("N0AAB-7", "N0BBB-7"), ("N0AAA-7", "N0BBB-3")] {
        let mut misheard = Flow::new(&rules("09c3f1", from), &rules("5be1f0", to));
        assert_eq!(receive(&mut misheard, &batches[0]), Err(BatchError::Check));
    }
    for (from, to) in [("5be1f0", "09c3f1"), ("09c3f1", "000000"), ("000000", "5be1f0")] {
        let mut other = Flow::new(&rules(from, "N0AAA-7"), &rules(to, "N0BBB-7"));
        assert_eq!(receive(&mut other, &batches[0]), Err(BatchError::Check));
    }
}

#[test]
fn nothing_inflates_or_is_awaited_past_the_limit() {
    let body = deflate::compress(&vec![0; MAX_PLAIN_BYTES + 1], 1000).unwrap().into();
    let bomb = Batch { deflated: true, body, check: 0 }.encode();
    assert_eq!(receive(&mut flow(), &bomb), Err(BatchError::Deflate));
    assert_eq!(Batch::size(&[0x10, 0x80, 0x80, 0x02]), Ok(Some(MAX_PLAIN_BYTES + 8)));
    assert_eq!(Batch::size(&[0x10, 0x81, 0x80, 0x02]), Err(BatchError::TooLong));
    assert_eq!(Batch::size(&[0x10, 0x80, 0x80, 0x80]), Err(BatchError::TooLong));
    assert_eq!(Batch::size(&[0x10, 0x80]), Ok(None));
}

fn envelopes() -> impl Strategy<Value = Envelope> {
    let id = MessageId::of(None, b"whole");
    let part =
        (1..4_u32, 3..5_u32).prop_map(move |(index, total)| Part { master: id, index, total });
    let stream = ("[aé]", prop_oneof![0..3_u32, any::<u32>()], 0..2_u32)
        .prop_map(|(id, number, gap_timeout)| StreamPosition { id, number, gap_timeout });
    let salt = prop_oneof![any::<i64>(), Just(i64::MIN), Just(i64::MAX), 0..9_i64];
    let maybe = proptest::option::of;
    let fields = ("[a@é]{1,4}", proptest::option::of(salt), proptest::option::of(any::<u32>()));
    let extras = proptest::collection::vec(("[xyé]{1,2}", "[1=+]{1,2}"), 0..3);
    (fields, maybe("[Nn]0AAA"), proptest::option::of(part), proptest::option::of(stream), extras)
        .prop_map(|((destination, salt, ttl), origin, part, stream, headers)| Envelope {
            destination,
            salt,
            ttl,
            origin,
            part,
            stream,
            headers,
        })
}

fn records() -> impl Strategy<Value = Record> {
    let bytes = || proptest::collection::vec(any::<u8>(), 0..200).prop_map(Bytes::from);
    prop_oneof![
        4 => (envelopes(), bytes()).prop_map(|(envelope, bytes)| Record::Whole(envelope, bytes)),
        1 => (envelopes(), any::<(u32, bool)>()).prop_map(|(envelope, (len, waits))| {
            Record::Begin { id: MessageId::of(Some(len.into()), b""), len, envelope, waits }
        }),
        1 => (any::<u32>(), bytes()).prop_map(|(offset, bytes)| Record::Piece { offset, bytes }),
        1 => any::<(u32, u32)>().prop_map(|(transfer, offset)| Record::Skip { transfer, offset }),
        1 => (1..=Record::MAX_ACKED).prop_map(Record::Ack),
        1 => (any::<bool>(), ".{0,9}").prop_map(|(for_good, reason)| Record::Refuse { for_good, reason }),
        1 => Just(Record::Gossip("route N0CCC-7 hops=2 via=N0DDD".to_string())),
    ]
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn every_record_reads_back(
        batches in proptest::collection::vec((proptest::collection::vec(records(), 1..30), any::<bool>()), 1..8),
    ) {
        let (mut sender, mut receiver) = (flow(), flow());
        for (records, compress) in batches {
            let bytes = send(&mut sender, &records, compress);
            prop_assert_eq!(receive(&mut receiver, &bytes), Ok(records));
        }
    }

    /// Deflate has a few bits that mean nothing, so not every change is an error.
    #[test]
    fn a_wrong_bit_never_reads_as_something_else(record in records(), compress: bool, at: prop::sample::Index, bit in 0..8) {
        let records = vec![record; 2];
        let mut bytes = send(&mut flow(), &records, compress).to_vec();
        *at.get_mut(&mut bytes) ^= 1_u8 << bit;
        prop_assert!(receive(&mut flow(), &bytes).ok().is_none_or(|read| read == records));
    }

    #[test]
    fn noise_grows_by_its_header_alone(payload in proptest::collection::vec(any::<u8>(), 0..1024)) {
        let mut flow = flow();
        send(&mut flow, &[chat(1, "first")], true);
        let Record::Whole(envelope, _) = chat(2, "") else { unreachable!() };
        let most = payload.len() + 12;
        prop_assert!(send(&mut flow, &[Record::Whole(envelope, payload.into())], true).len() <= most);
    }
}
