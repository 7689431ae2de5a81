//! The node-to-node text protocol.

use alloc::format;
use alloc::string::ToString;
use alloc::vec::Vec;

use bytes::Bytes;

use crate::bearer::session::reader::{Piece, Reader};
use crate::wire::deflate;
use crate::wire::session::{Header, Line};

const MAX_LINE: usize = 300;

/// A stream gives the same lines and payloads however it is cut, and each line reads back.
pub fn stream(bytes: &[u8], chunk: usize) {
    let whole = pieces(bytes, usize::MAX);
    assert_eq!(pieces(bytes, chunk.max(1)), whole);
    whole.iter().for_each(|piece| line(piece));
}

fn pieces(bytes: &[u8], chunk: usize) -> Vec<Vec<u8>> {
    let (mut reader, mut pieces) = (Reader::new(MAX_LINE), Vec::new());
    reader.expect_batches(true);
    for mut input in bytes.chunks(chunk).map(Bytes::copy_from_slice) {
        while let Some(piece) = reader.next(&mut input) {
            pieces.push(match piece {
                Piece::Line(line) | Piece::Overlong(line) => {
                    assert!(line.len() <= MAX_LINE);
                    if let Line::Inline(Ok(header)) = Line::parse(&line) {
                        reader.expect_payload(header.wire_len(), true);
                    }
                    line
                }
                Piece::Payload(payload) => payload.into(),
                Piece::Batch(batch) => batch.map_or_else(|_| Vec::new(), |it| it.encode().into()),
            });
        }
    }
    pieces
}

fn line(bytes: &[u8]) {
    if bytes.iter().any(|byte| matches!(byte, b'\r' | b'\n')) {
        return;
    }
    let line = Line::parse(bytes);
    let written = match &line {
        Line::Offer(Ok(header)) | Line::Inline(Ok(header)) => return header_reads_back(header),
        Line::Exchange(rules) => rules.to_string(),
        Line::Peer(peer) => peer.to_string(),
        Line::Route(route) => route.to_string(),
        _ => return,
    };
    assert_eq!(Line::parse(written.as_bytes()), line);
}

/// A header that we pass on may lose extra fields, and nothing else may change.
pub(super) fn header_reads_back(header: &Header) {
    let written = format!("ihave {header}");
    assert!(!written.contains(char::is_control), "{written:?}");
    let Line::Offer(Ok(mut again)) = Line::parse(written.as_bytes()) else {
        panic!("{written:?} does not read back");
    };
    let extras = &header.envelope.headers;
    assert!(again.envelope.headers.iter().all(|extra| extras.contains(extra)));
    again.envelope.headers.clone_from(extras);
    assert_eq!(again, *header);
}

pub fn deflate(bytes: &[u8], claimed_len: usize) {
    if let Some(payload) = deflate::decompress(bytes, claimed_len) {
        assert_eq!(payload.len(), claimed_len);
    }
    if let Some(packed) = deflate::compress(bytes, claimed_len) {
        assert!(packed.len() <= claimed_len);
        assert_eq!(deflate::decompress(&packed, bytes.len()).as_deref(), Some(bytes));
    }
}
