//! Raw deflate (RFC 1951), for whole payloads.

use alloc::vec;
use alloc::vec::Vec;

use zlib_rs::{DeflateConfig, Inflate, InflateFlush, ReturnCode, Status};

/// `payload` deflated, if that comes to at most `most` bytes.
pub(crate) fn compress(payload: &[u8], most: usize) -> Option<Vec<u8>> {
    // One spare byte, because a stream that exactly fills its buffer is reported as unfinished.
    let mut packed = vec![0; most.checked_add(1)?];
    let config = DeflateConfig { level: 9, window_bits: -15, ..DeflateConfig::default() };
    let (written, code) = zlib_rs::compress_slice(&mut packed, payload, config);
    let len = written.len();
    packed.truncate(len);
    (code == ReturnCode::Ok && len <= most).then_some(packed)
}

/// `packed` inflated, if that comes to exactly `len` bytes. No more than that is ever allocated.
pub(crate) fn decompress(packed: &[u8], len: usize) -> Option<Vec<u8>> {
    let mut payload = vec![0; len.checked_add(1)?];
    let mut inflate = Inflate::new(false, 15);
    let status = inflate.decompress(packed, &mut payload, InflateFlush::Finish).ok()?;
    payload.truncate(len);
    (status == Status::StreamEnd && inflate.total_out() == len as u64).then_some(payload)
}
