//! What we have to say, in order. Once an item has begun, nothing comes between its bytes.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::String;
use core::fmt::Display;
use core::mem;

use bytes::{Bytes, BytesMut};

use super::Ticket;

/// Far more answers than any window needs.
const MAX_LINES: usize = 4096;

enum Line {
    Ready(String),
    /// The answer for this id, which waits for the store.
    Reserved(Ticket, String),
}

#[derive(Default)]
pub(super) struct Output {
    lines: VecDeque<Line>,
    reserved: usize,
    item: Item,
}

#[derive(Default)]
struct Item {
    text: Bytes,
    payload: Bytes,
    is_mail: bool,
}

impl Output {
    pub fn line(&mut self, line: impl Display) {
        self.lines.push_back(Line::Ready(format!("{line}\n")));
    }

    /// A line for a packet node's prompt, which wants a CR.
    pub fn node_command(&mut self, command: &str) {
        self.lines.push_back(Line::Ready(format!("{command}\r")));
    }

    pub fn reserve(&mut self, ticket: Ticket, id: String) {
        self.lines.push_back(Line::Reserved(ticket, id));
        self.reserved += 1;
    }

    pub fn fill(&mut self, ticket: Ticket, answer: impl FnOnce(&str) -> String) {
        let found =
            self.lines.iter_mut().find(|line| matches!(line, Line::Reserved(t, _) if *t == ticket));
        if let Some(line) = found
            && let Line::Reserved(_, id) = &*line
        {
            *line = Line::Ready(answer(id) + "\n");
            self.reserved -= 1;
        }
    }

    pub fn awaits_store(&self) -> bool {
        self.reserved > 0
    }

    pub fn is_overfull(&self) -> bool {
        self.lines.len() > MAX_LINES
    }

    pub fn is_mid_item(&self) -> bool {
        !self.item.text.is_empty() || !self.item.payload.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty() && !self.is_mid_item()
    }

    /// Makes the waiting lines the current item, if there are any. None may be reserved.
    pub fn start_lines(&mut self) -> bool {
        let ready = |line| if let Line::Ready(text) = line { Some(text) } else { None };
        let text: String = mem::take(&mut self.lines).into_iter().filter_map(ready).collect();
        self.item = Item { text: text.into(), ..Item::default() };
        self.is_mid_item()
    }

    pub fn start_mail(&mut self, line: String, payload: Bytes) {
        self.item = Item { text: line.into(), payload, is_mail: true };
    }

    /// The text of the current item, and the length of its payload; `None` for a batch.
    pub fn item(&self) -> Option<(Bytes, usize)> {
        (!self.item.text.is_empty()).then(|| (self.item.text.clone(), self.item.payload.len()))
    }

    pub fn start_batch(&mut self, batch: Bytes, is_mail: bool) {
        self.item = Item { payload: batch, is_mail, ..Item::default() };
    }

    /// For when the peer no longer knows where in the stream it is.
    pub fn drop_item(&mut self) {
        self.item = Item::default();
    }

    /// Moves up to `most` bytes of the current item, and says whether they were mail.
    pub fn take(&mut self, most: usize, into: &mut BytesMut) -> bool {
        let source =
            if self.item.text.is_empty() { &mut self.item.payload } else { &mut self.item.text };
        into.extend_from_slice(&source.split_to(most.min(source.len())));
        self.item.is_mail
    }
}
