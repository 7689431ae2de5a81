//! Reads what one station sent to another, over any number of sessions.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use bytes::Bytes;

use super::Decoded;
use crate::model::MessageId;
use crate::wire::compact::{Batch, BatchError, Flow, Records};
use crate::wire::deflate;
use crate::wire::session::{Format, Header, Line, Rules};

const SESSION_START: &[u8] = b"exchange id=";
/// Deflate expands no further than this, so a longer claim is false.
const MOST_EXPANSION: usize = 1032;
const MAX_OFFERS: usize = 64;

/// Every `exchange` line in `bytes`, even one that follows a broken batch.
pub(super) fn rules_in(mut bytes: &[u8]) -> impl Iterator<Item = Rules> {
    core::iter::from_fn(move || {
        let (line, rest) = split_line(next_session(bytes)?);
        bytes = rest;
        if let Line::Exchange(rules) = Line::parse(line) { Some(rules) } else { None }
    })
}

fn next_session(bytes: &[u8]) -> Option<&[u8]> {
    bytes.get(bytes.windows(SESSION_START.len()).position(|text| text == SESSION_START)?..)
}

fn split_line(bytes: &[u8]) -> (&[u8], &[u8]) {
    let mut halves = bytes.splitn(2, |byte| b"\r\n".contains(byte));
    (halves.next().unwrap_or_default(), halves.next().unwrap_or_default())
}

pub(super) struct Reading<'a, Show> {
    /// The rules of every station in the captures, among which are the receiver's.
    known: &'a [Rules],
    show: &'a mut Show,
    sender: Rules,
    /// An `exchange` line has come since the last batch, so the next may be a first one.
    may_restart: bool,
    flow: Option<Flow>,
    is_checked: bool,
    offers: Vec<Header>,
}

impl<'a, Show: FnMut(Decoded<'_>)> Reading<'a, Show> {
    pub fn new(known: &'a [Rules], show: &'a mut Show) -> Self {
        let (sender, offers) = Default::default();
        Self { known, show, sender, may_restart: false, flow: None, is_checked: true, offers }
    }

    pub fn read(&mut self, mut bytes: &[u8]) {
        while let Some((&first, tail)) = bytes.split_first() {
            let rest = if Batch::begins_with(first) { self.batch(bytes) } else { self.line(bytes) };
            bytes = rest.unwrap_or_else(|cause| {
                let rest = next_session(tail).unwrap_or_default();
                let skipped = bytes.len() - rest.len();
                (self.show)(Decoded::Fault(&format!("{cause}, so {skipped} bytes are unread")));
                rest
            });
        }
    }

    fn line<'b>(&mut self, bytes: &'b [u8]) -> Result<&'b [u8], String> {
        let (line, rest) = split_line(bytes);
        if !line.is_empty() {
            (self.show)(Decoded::Line(&String::from_utf8_lossy(line)));
        }
        match Line::parse(line) {
            Line::Exchange(rules) => (self.sender, self.may_restart) = (rules, true),
            Line::Inline(Ok(header)) => return self.payload(&header, rest),
            Line::Offer(Ok(header)) => {
                self.offers.truncate(MAX_OFFERS - 1);
                self.offers.insert(0, header);
            }
            Line::Data(id) => {
                let offer = self.offers.iter().find(|offer| Some(&offer.id) == id.as_ref());
                return self.payload(&offer.cloned().ok_or("data came with no offer")?, rest);
            }
            _ => {}
        }
        Ok(rest)
    }

    fn payload<'b>(&mut self, header: &Header, bytes: &'b [u8]) -> Result<&'b [u8], String> {
        let (wire, rest) =
            bytes.split_at_checked(header.wire_len() as usize).ok_or("a payload is cut short")?;
        let len = (header.len as usize).min(wire.len().saturating_mul(MOST_EXPANSION));
        let payload = match header.format {
            Format::Plain => Some(wire.into()),
            Format::Deflate { .. } => deflate::decompress(wire, len),
        };
        let is_right = |payload: &Vec<u8>| {
            header.id.parse() == Ok(MessageId::of(header.envelope.salt, payload))
        };
        let payload = payload.filter(is_right).ok_or("a payload does not match its id")?;
        (self.show)(Decoded::Payload(&payload));
        Ok(rest)
    }

    fn batch<'b>(&mut self, bytes: &'b [u8]) -> Result<&'b [u8], String> {
        let size = Batch::size(bytes).map_err(|why| why.to_string())?;
        let split = size.and_then(|size| bytes.split_at_checked(size));
        let (whole, rest) = split.ok_or("a batch is cut short")?;
        let batch = Batch::parse(Bytes::copy_from_slice(whole)).ok_or("a batch is cut short")?;
        let opened = self.open(&batch).ok_or("a batch fails its check, or follows a missed one");
        let (mut flow, mut records) = opened?;
        self.may_restart = false;
        while let Some(record) = flow.read(&mut records).map_err(|why| why.to_string())? {
            (self.show)(Decoded::Line(&record.to_string()));
            record.payload().into_iter().for_each(|bytes| (self.show)(Decoded::Payload(bytes)));
        }
        self.flow = Some(flow);
        Ok(rest)
    }

    /// Only the check shows which of the other stations' sessions a first batch belongs to.
    fn open(&mut self, batch: &Batch) -> Option<(Flow, Records)> {
        type Open = fn(&mut Flow, &Batch) -> Result<Records, BatchError>;
        let attempt = |open: Open| move |mut flow| open(&mut flow, batch).ok().map(|it| (flow, it));
        let current = self.flow.take();
        let receivers = self.known.iter().filter(|_| self.may_restart);
        let fresh = receivers.map(|receiver| Flow::new(&self.sender, receiver));
        if let Some(opened) = current.iter().cloned().chain(fresh).find_map(attempt(Flow::open)) {
            self.is_checked = true;
            return Some(opened);
        }
        if !self.may_restart {
            return current.filter(|_| !self.is_checked).and_then(attempt(Flow::open_unchecked));
        }
        (self.show)(Decoded::Doubt(
            "no exchange line of the other station fits: what follows is unchecked, and its \
             callsign is left out of dst",
        ));
        self.is_checked = false;
        attempt(Flow::open_unchecked)(Flow::new(&self.sender, &Rules::default()))
    }
}
