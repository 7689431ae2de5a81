//! Datagrams, the records that they carry, and putting those together.

use alloc::string::ToString;
use core::net::SocketAddr;

use super::session::header_reads_back;
use crate::bearer::udp::reassembly::{Progress, Reassembly};
use crate::model::{Instant, MessageId};
use crate::wire::datagram::{CHUNK_BYTES, Mark, Packet, Piece, RawRecord, Record, piece_count};
use crate::wire::session::{Format, Header};

const MAX_RECORD_BYTES: usize = 1000;

/// Any datagrams, from two senders.
pub fn packets<'a>(datagrams: impl Iterator<Item = &'a [u8]>) {
    let mut reassembly = Reassembly::new(MAX_RECORD_BYTES);
    for (number, datagram) in (0..).zip(datagrams) {
        let now = Instant::from_millis(number * 25_000);
        reassembly.tick(now);
        assert!(reassembly.poll_timeout().is_none_or(|deadline| deadline > now));
        let Some(packet) = Packet::decode(datagram) else { continue };
        match &packet {
            Packet::Signal { from, signal, tokens } => {
                let once = signal.encode(from, *tokens);
                // A reason that is not UTF-8 grows when it is mended, and is then cut.
                let Some(Packet::Signal { from, signal, tokens }) = Packet::decode(&once) else {
                    panic!("{packet:?} does not read back");
                };
                assert_eq!(signal.encode(&from, tokens), once);
            }
            Packet::Piece(piece) => {
                assert_eq!(Packet::decode(&piece.encode()).as_ref(), Some(&packet));
                let from = sender(datagram.len());
                if let Progress::Complete(whole) = reassembly.add(now, from, piece) {
                    assert!(piece.count == 1 || whole.len() <= MAX_RECORD_BYTES);
                    record(&whole);
                }
                let gaps = reassembly.gaps(from, piece.id, piece.count);
                assert!(gaps.iter().flat_map(|gaps| gaps.iter()).all(|index| index < piece.count));
            }
        }
    }
}

fn sender(choice: usize) -> SocketAddr {
    ([127, 0, 0, 1], 7000 + (choice % 2) as u16).into()
}

pub fn record(bytes: &[u8]) {
    let Some(mut raw) = RawRecord::parse(bytes) else { return };
    // No fuzzer would find the right hash.
    raw.id = MessageId::of(raw.salt, raw.payload);
    let Ok(record) = raw.check() else { return };

    let (encoded, tag) = record.encode_marked(7).unwrap();
    let whole = cut_and_join(record.message.id, &encoded);
    let again = RawRecord::parse(&whole).unwrap();
    assert_eq!((again.mark, again.check()), (Mark::Valid(tag), Ok(record.clone())));
    crosses_to_a_session(record);
}

fn cut_and_join(id: MessageId, record: &[u8]) -> alloc::vec::Vec<u8> {
    let mut reassembly = Reassembly::new(record.len());
    for index in (0..piece_count(record, CHUNK_BYTES).unwrap()).rev() {
        let piece = Piece::of(id, record, CHUNK_BYTES, index).unwrap();
        if let Progress::Complete(whole) = reassembly.add(Instant::ZERO, sender(0), &piece) {
            assert_eq!(index, 0);
            return whole;
        }
    }
    panic!("every piece has come, and the record is not whole");
}

/// Whatever comes by datagram may have to leave by radio.
fn crosses_to_a_session(Record { message, .. }: Record) {
    // Expired mail is never sent.
    if message.envelope.ttl != Some(0) {
        let (id, len) = (message.id.to_string(), message.payload.len() as u32);
        header_reads_back(&Header { id, len, format: Format::Plain, envelope: message.envelope });
    }
}
