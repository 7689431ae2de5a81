//! Raw deflate (RFC 1951), one whole stream at a time.

use alloc::vec;
use alloc::vec::Vec;

use zlib_rs::{Deflate, DeflateFlush, Inflate, InflateFlush, Status};

/// `payload` deflated, if that comes to at most `most` bytes.
pub(crate) fn compress(payload: &[u8], most: usize) -> Option<Vec<u8>> {
    compress_after(&[], (&[], payload), most)
}

/// `packed` inflated, if that comes to exactly `len` bytes.
pub(crate) fn decompress(packed: &[u8], len: usize) -> Option<Vec<u8>> {
    decompress_after(&[], packed, len).filter(|payload| payload.len() == len)
}

/// With a `preset` dictionary. Any `head` gets a block, and so a code, of its own.
pub(crate) fn compress_after(
    preset: &[u8],
    (head, rest): (&[u8], &[u8]),
    most: usize,
) -> Option<Vec<u8>> {
    // One spare byte, because a stream that exactly fills its buffer is reported as unfinished.
    let mut packed = vec![0; most.checked_add(1)?];
    let mut deflate = Deflate::new(9, false, 15);
    deflate.set_dictionary(preset).ok()?;
    if !head.is_empty() {
        deflate.compress(head, &mut packed, DeflateFlush::Block).ok()?;
    }
    let room = packed.get_mut(usize::try_from(deflate.total_out()).ok()?..)?;
    let status = deflate.compress(rest, room, DeflateFlush::Finish).ok()?;
    packed.truncate(usize::try_from(deflate.total_out()).ok()?);
    (status == Status::StreamEnd && packed.len() <= most).then_some(packed)
}

/// `packed` inflated, if that comes to at most `most` bytes. No more than that is ever allocated.
pub(crate) fn decompress_after(preset: &[u8], packed: &[u8], most: usize) -> Option<Vec<u8>> {
    let mut plain = vec![0; most.checked_add(1)?];
    let mut inflate = Inflate::new(false, 15);
    inflate.set_dictionary(preset).ok()?;
    let status = inflate.decompress(packed, &mut plain, InflateFlush::Finish).ok()?;
    plain.truncate(usize::try_from(inflate.total_out()).ok()?);
    (status == Status::StreamEnd && plain.len() <= most).then_some(plain)
}
