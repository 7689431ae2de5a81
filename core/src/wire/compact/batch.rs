//! A batch as it crosses the link: a mark, a length, a body and a check.

use alloc::vec::Vec;

use bytes::{Buf, Bytes};

use super::BatchError;
use super::fields::{number, put_len};

/// Control characters, with which no line begins.
const PLAIN_MARK: u8 = 0x10;
const DEFLATED_MARK: u8 = 0x11;
const CHECK_BYTES: usize = 4;
/// The mark and the longest length.
const MAX_HEAD_BYTES: usize = 4;
/// The limit on a body, both as sent and inflated.
pub(crate) const MAX_PLAIN_BYTES: usize = 32 * 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Batch {
    pub deflated: bool,
    pub body: Bytes,
    pub check: u32,
}

impl Batch {
    pub fn begins_with(byte: u8) -> bool {
        matches!(byte, PLAIN_MARK | DEFLATED_MARK)
    }

    /// The whole size of the batch that begins with `start`, once enough has come to tell.
    pub fn size(start: &[u8]) -> Result<Option<usize>, BatchError> {
        let head = start.get(..MAX_HEAD_BYTES).unwrap_or(start);
        let mut rest = head.get(1..).unwrap_or_default();
        match number::<usize>(&mut rest) {
            Some(len) if len <= MAX_PLAIN_BYTES => {
                Ok(Some(head.len() - rest.len() + len + CHECK_BYTES))
            }
            None if head.len() < MAX_HEAD_BYTES => Ok(None),
            _ => Err(BatchError::TooLong),
        }
    }

    /// `bytes` has the [size](Self::size) that its start announced.
    pub fn parse(mut bytes: Bytes) -> Option<Self> {
        let deflated = bytes.try_get_u8().ok()? == DEFLATED_MARK;
        let len = number(&mut bytes)?;
        let body = super::fields::take(&mut bytes, len)?;
        Some(Self { deflated, body, check: bytes.try_get_u32().ok()? })
    }

    pub fn encode(&self) -> Bytes {
        let mut out = Vec::with_capacity(MAX_HEAD_BYTES + self.body.len() + CHECK_BYTES);
        out.push(if self.deflated { DEFLATED_MARK } else { PLAIN_MARK });
        put_len(&mut out, self.body.len());
        out.extend_from_slice(&self.body);
        out.extend_from_slice(&self.check.to_be_bytes());
        out.into()
    }
}
