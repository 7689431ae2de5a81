//! Cuts the incoming stream into lines, payloads and batches.

use alloc::vec::Vec;
use core::mem;

use bytes::{Buf, Bytes};

use crate::wire::compact::{Batch, BatchError};

pub(crate) enum Piece {
    /// Not blank, and without its terminator.
    Line(Vec<u8>),
    /// The start of a line that is over the limit.
    Overlong(Vec<u8>),
    /// What `expect_payload` asked for; empty if it was to be skipped.
    Payload(Bytes),
    Batch(Result<Batch, BatchError>),
}

pub(crate) struct Reader {
    max_line: usize,
    buffer: Vec<u8>,
    payload: Option<Wanted>,
    batches: bool,
    terminator: u8,
}

struct Wanted {
    remaining: usize,
    keep: bool,
}

impl Reader {
    pub fn new(max_line: usize) -> Self {
        Self { max_line, buffer: Vec::new(), payload: None, batches: false, terminator: 0 }
    }

    pub fn max_line(&self) -> usize {
        self.max_line
    }

    /// Whether a batch may come wherever a line may.
    pub fn expect_batches(&mut self, batches: bool) {
        self.batches = batches;
    }

    /// Memory is taken as the bytes arrive, not on the word of a header.
    pub fn expect_payload(&mut self, len: u32, keep: bool) {
        self.payload = Some(Wanted { remaining: len as usize, keep });
    }

    pub fn in_payload(&self) -> bool {
        self.payload.is_some()
    }

    pub fn in_batch(&self) -> bool {
        self.batches
            && !self.in_payload()
            && self.buffer.first().is_some_and(|&mark| Batch::begins_with(mark))
    }

    pub fn is_mid_piece(&self) -> bool {
        self.in_payload() || !self.buffer.is_empty()
    }

    pub fn line_ended_with_cr(&self) -> bool {
        self.terminator == b'\r'
    }

    /// What comes next is the start of a line.
    pub fn forget_piece(&mut self) {
        (self.buffer, self.payload) = (Vec::new(), None);
    }

    /// Takes bytes from `input` up to the end of the next piece.
    pub fn next(&mut self, input: &mut Bytes) -> Option<Piece> {
        let Some(wanted) = &mut self.payload else { return self.next_line(input) };
        let chunk = input.split_to(wanted.remaining.min(input.len()));
        wanted.remaining -= chunk.len();
        if wanted.keep {
            self.buffer.extend_from_slice(&chunk);
        }
        self.payload.take_if(|wanted| wanted.remaining == 0)?;
        Some(Piece::Payload(mem::take(&mut self.buffer).into()))
    }

    fn next_line(&mut self, input: &mut Bytes) -> Option<Piece> {
        while !self.in_batch() {
            let byte = input.try_get_u8().ok()?;
            match byte {
                b'\r' | b'\n' if self.buffer.is_empty() => {}
                b'\r' | b'\n' => {
                    self.terminator = byte;
                    return Some(Piece::Line(mem::take(&mut self.buffer)));
                }
                _ if self.buffer.len() >= self.max_line => {
                    return Some(Piece::Overlong(mem::take(&mut self.buffer)));
                }
                _ => self.buffer.push(byte),
            }
        }
        self.next_batch(input).transpose().map(Piece::Batch).inspect(|_| self.buffer.clear())
    }

    fn next_batch(&mut self, input: &mut Bytes) -> Result<Option<Batch>, BatchError> {
        loop {
            // What was read as a line before batches were agreed can be longer than it now says.
            let lacking =
                |size: usize| size.checked_sub(self.buffer.len()).ok_or(BatchError::Record);
            let wanted = Batch::size(&self.buffer)?.map_or(Ok(1), lacking)?;
            if wanted == 0 {
                let batch = Batch::parse(mem::take(&mut self.buffer).into());
                return batch.map(Some).ok_or(BatchError::Record);
            } else if input.is_empty() {
                return Ok(None);
            }
            self.buffer.extend_from_slice(&input.split_to(wanted.min(input.len())));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_a_line_that_turns_out_to_be_an_overfull_batch_is_an_error() {
        let mut reader = Reader::new(100);
        assert!(reader.next(&mut Bytes::from_static(b"\x10\x01stale bytes")).is_none());
        reader.expect_batches(true);
        let piece = reader.next(&mut Bytes::from_static(b"more"));
        assert!(matches!(piece, Some(Piece::Batch(Err(BatchError::Record)))));
    }
}
