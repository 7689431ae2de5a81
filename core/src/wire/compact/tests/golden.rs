//! Bytes that every later release must still read. They were made by a separate program, written
//! from `docs/compact.md` alone, with another deflate.

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};

use bytes::Bytes;

use super::{flow, hex, receive, send};
use crate::model::{Envelope, MessageId, Part, StreamPosition};
use crate::wire::compact::Record;
use crate::wire::datagram::tests::hex as unhex;

fn id(bits: u32) -> MessageId {
    MessageId::from_bits(bits).unwrap()
}

fn piece(offset: u32, bytes: impl Into<Bytes>) -> Record {
    Record::Piece { offset, bytes: bytes.into() }
}

#[test]
fn every_record_and_every_form_of_each_field() {
    let part = |index| Some(Part { master: id(0x123abc), index, total: 300 });
    let stream = |number| Some(StreamPosition { id: "s1".into(), number, gap_timeout: 600 });
    let full = Envelope {
        destination: "a@b@N0DDD".into(),
        salt: Some(i64::MIN),
        ttl: Some(3600),
        origin: Some("n0zzz-3".into()),
        part: part(1),
        stream: stream(9),
        headers: vec![("hop".into(), "2".into()), ("é".into(), "a=b".into())],
    };
    let next = Envelope { salt: Some(i64::MAX), ttl: Some(3599), part: part(2), ..full.clone() };
    let bare = Envelope { destination: full.destination.clone(), ..Envelope::default() };
    let resumed =
        Envelope { salt: Some(i64::MAX - 2), ttl: Some(5), part: part(3), ..bare.clone() };
    let (records, written): (Vec<_>, String) = [
        (
            Record::Whole(full, "hi".into()),
            "ff 0461406240 054e30444444 076e307a7a7a2d33 0c686f703d3220c3a93d613d62 a138 \
             01bcf54801ac02 0102733109d804 80808080808080808002 02",
        ),
        (
            Record::Begin { id: id(0xfffffff), len: 70_000, envelope: next, waits: false },
            "04 f0 02 00 02 02 f0a204 ffffff7f",
        ),
        (piece(200, "!"), "06 c801 01"),
        (
            Record::Whole(Envelope { stream: stream(10), ..bare }, Bytes::new()),
            "dc 00 00 00 00 00 00",
        ),
        (
            Record::Begin { id: id(1), len: 2000, envelope: resumed, waits: true },
            "05 b0 0b 00 04 d00f 01",
        ),
        (Record::Skip { transfer: 1, offset: u32::MAX }, "03 01 ffffffff0f"),
        (Record::Ack(1), "40"),
        (Record::Ack(64), "7f"),
        (Record::Refuse { for_good: true, reason: "big".into() }, "01 03626967"),
        (Record::Refuse { for_good: false, reason: "full".into() }, "02 0466756c6c"),
        (Record::Gossip("end".into()), "00 03656e64"),
    ]
    .into_iter()
    .unzip();
    let batch = unhex(&format!("10 79 75 {written} 686921 5059b80e"));
    assert_eq!(hex(&send(&mut flow(), &records, false)), hex(&batch));
    assert_eq!(receive(&mut flow(), &batch), Ok(records));
}

/// Compressors may differ, so only reading is pinned.
#[test]
fn a_deflated_batch_draws_on_both_ends_of_the_dictionary_and_of_the_history() {
    let counting: String = (0..1700).map(|number| format!("{number:04} ")).collect();
    let mut receiver = flow();
    receive(&mut receiver, &send(&mut flow(), &[piece(0, counting)], false)).unwrap();
    let batch = unhex("11 13 63666370b1c171380aeada00acab07e0e60000 526f3795");
    let text = "<!DOCTYPE html><html><he1 0062 0063 00= hops=1 end routes\n1698 1699 ";
    assert_eq!(receive(&mut receiver, &batch), Ok(vec![piece(0, text)]));
}
