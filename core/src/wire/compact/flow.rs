//! What each batch in one direction leans on: all those before it.
//!
//! A compressor takes 256 KiB, so none is kept. Each batch is a deflate stream of its own, whose
//! preset dictionary is ours followed by the latest plain text.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;

use super::fields::put_len;
use super::header::Last;
use super::record::Records;
use super::{Batch, BatchError, MAX_PLAIN_BYTES, Record};
use crate::wire::deflate;
use crate::wire::session::Rules;

pub(super) const DICTIONARY: &[u8] = include_bytes!("dictionary-1.txt");
const HISTORY_BYTES: usize = 8 * 1024;
/// Below this, deflate's fixed code is the cheaper one.
const OWN_CODE_BYTES: usize = 128;
static CHECK: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);

/// One direction of a session, as its owner must keep it between batches.
#[derive(Clone, Debug)]
pub(crate) struct Flow {
    /// Both tags, so that a batch from another session or direction fails its check, and both
    /// callsigns, since headers leave them out.
    ends: String,
    batches: u32,
    history: Vec<u8>,
    last: Last,
}

/// A batch in the making. It changes nothing until it is [sent](Flow::sent).
pub(crate) struct Draft {
    last: Last,
    contents: Vec<Record>,
    records: Vec<u8>,
    payloads: Vec<u8>,
}

impl Draft {
    pub fn push(&mut self, record: &Record) {
        record.put(&mut self.last, &mut self.records, &mut self.payloads);
        self.contents.push(record.clone());
    }

    pub fn len(&self) -> usize {
        self.records.len() + self.payloads.len()
    }

    fn plain(&self) -> Vec<u8> {
        let mut plain = Vec::new();
        put_len(&mut plain, self.records.len());
        plain.extend_from_slice(&self.records);
        plain.extend_from_slice(&self.payloads);
        plain
    }
}

impl Flow {
    pub fn new(sender: &Rules, receiver: &Rules) -> Self {
        let end = |rules: &Rules| format!("{} {} ", rules.tag, rules.node_text());
        Self {
            ends: end(sender) + &end(receiver),
            batches: 0,
            history: Vec::new(),
            last: Last::new(sender, receiver),
        }
    }

    pub fn draft(&self) -> Draft {
        Draft {
            last: self.last.clone(),
            contents: Vec::new(),
            records: Vec::new(),
            payloads: Vec::new(),
        }
    }

    /// Deflated if that is allowed and shorter.
    pub fn seal(&self, draft: &Draft, compress: bool) -> Batch {
        let plain = draft.plain();
        let shortest = || {
            let preset = self.preset();
            let whole = deflate::compress_after(&preset, (&[], &plain), plain.len() - 1)?;
            // Records are mostly numbers, which spoil a code that is made for much text.
            let halves = plain.split_at(plain.len() - draft.payloads.len());
            let apart = || deflate::compress_after(&preset, halves, whole.len() - 1);
            (whole.len() > OWN_CODE_BYTES).then(apart).flatten().or(Some(whole))
        };
        let (packed, check) = (compress.then(shortest).flatten(), self.check(&plain));
        Batch { deflated: packed.is_some(), body: packed.unwrap_or(plain).into(), check }
    }

    /// Gives back what the batch held.
    pub fn sent(&mut self, draft: Draft) -> Vec<Record> {
        self.advance(&draft.plain());
        self.last = draft.last;
        draft.contents
    }

    /// Checks a batch. Its records must all be [read](Self::read) before the next is opened.
    pub fn open(&mut self, batch: &Batch) -> Result<Records, BatchError> {
        let plain = self.inflate(batch)?;
        if self.check(&plain) != batch.check {
            return Err(BatchError::Check);
        }
        self.accept(plain)
    }

    /// For a listener who has missed the receiver's tag.
    pub fn open_unchecked(&mut self, batch: &Batch) -> Result<Records, BatchError> {
        self.accept(self.inflate(batch)?)
    }

    pub fn read(&mut self, records: &mut Records) -> Result<Option<Record>, BatchError> {
        records.next(&mut self.last)
    }

    fn inflate(&self, batch: &Batch) -> Result<Bytes, BatchError> {
        if !batch.deflated {
            return Ok(batch.body.clone());
        }
        let plain = deflate::decompress_after(&self.preset(), &batch.body, MAX_PLAIN_BYTES);
        // A copy, so that a short payload does not keep the whole buffer alive.
        plain.map(|plain| Bytes::copy_from_slice(&plain)).ok_or(BatchError::Deflate)
    }

    fn accept(&mut self, plain: Bytes) -> Result<Records, BatchError> {
        self.advance(&plain);
        Records::new(plain).ok_or(BatchError::Record)
    }

    fn preset(&self) -> Vec<u8> {
        [DICTIONARY, &self.history].concat()
    }

    fn check(&self, plain: &[u8]) -> u32 {
        let mut digest = CHECK.digest();
        digest.update(self.ends.as_bytes());
        digest.update(&self.batches.to_be_bytes());
        digest.update(plain);
        digest.finalize()
    }

    fn advance(&mut self, plain: &[u8]) {
        let tail = |bytes: &'_ [u8], most| bytes.len().saturating_sub(most);
        let new = plain.split_at(tail(plain, HISTORY_BYTES)).1;
        let old = self.history.split_at(tail(&self.history, HISTORY_BYTES - new.len())).1;
        self.history = [old, new].concat();
        self.batches = self.batches.wrapping_add(1);
    }
}
