//! What must hold of each private parser, for the targets in `fuzz/`. A panic is a finding.

#![expect(clippy::unwrap_used, clippy::panic, reason = "a panic is how a check fails")]

pub mod compact;
pub mod datagram;
pub mod mqtt;
pub mod radio;
pub mod session;

use bytes::Bytes;

use crate::store::{decode_body, encode_body};

pub fn stored_body(bytes: &[u8]) {
    let Some((envelope, payload)) = decode_body(&Bytes::copy_from_slice(bytes)) else { return };
    assert_eq!(decode_body(&encode_body(&envelope, &payload)), Some((envelope, payload)));
}
