//! Words that break into a line, a payload or a batch.
//!
//! A peer that restarts can reset the link without our packet node saying so, and a node on the
//! way can put us back at its prompt. Their first words then arrive where mail was expected. Mail
//! can hold the same words, so they are believed only if they fill whole frames and nothing
//! follows them.

use alloc::vec::Vec;

use bytes::Bytes;

use super::Session;
use crate::model::Instant;
use crate::wire::session::{Line, NodeReply};

/// More than any greeting or node's reply.
const LONGEST_BYTES: usize = 200;

#[derive(Default)]
pub(super) struct Interruption {
    /// The last frame, if it was short and fell in a payload or batch. A small PACLEN cuts a
    /// greeting in two.
    last_frame: Bytes,
    suspected: Option<Bytes>,
}

impl Interruption {
    pub fn is_suspected(&self) -> bool {
        self.suspected.is_some()
    }
}

impl Session {
    /// Call before `frame` is read.
    pub(super) fn watch_for_interruption(&mut self, frame: &Bytes) {
        let Interruption { last_frame, .. } = core::mem::take(&mut self.interruption);
        if frame.len() > LONGEST_BYTES || !self.reader.is_mid_piece() {
            return;
        }
        if self.reader.in_payload() || self.reader.in_batch() {
            let both = Bytes::from([&last_frame[..], frame].concat());
            let suspected = [both, frame.clone()].into_iter().find(|words| self.interrupts(words));
            self.interruption = Interruption { last_frame: frame.clone(), suspected };
        } else if self.interrupts(frame) {
            self.reader.forget_piece();
        }
    }

    /// The words were mail after all.
    pub(super) fn dismiss_interruption(&mut self) {
        self.interruption = Interruption::default();
    }

    /// Reads the suspected words again, as lines.
    pub(super) fn believe_interruption(&mut self, now: Instant) {
        let Some(words) = core::mem::take(&mut self.interruption).suspected else { return };
        self.reader.forget_piece();
        self.inbound.forget_arriving();
        for text in lines(&words) {
            self.monitor_lines(false, text);
            if !self.heed_node_reply(text)
                && let Line::Exchange(rules) = Line::parse(text)
            {
                self.on_exchange(now, rules);
            }
        }
        self.open_exchange(now);
    }

    fn interrupts(&self, words: &[u8]) -> bool {
        let lines: Vec<&[u8]> = lines(words).collect();
        let is_restart = |text: &[u8]| match Line::parse(text) {
            Line::Exchange(rules) => {
                let node = self.theirs.as_ref().and_then(|theirs| theirs.node.as_ref());
                !rules.tag.is_empty()
                    && !self.tags.contains(&rules.tag)
                    && node.is_none_or(|node| rules.node.as_ref() == Some(node))
            }
            _ => false,
        };
        let is_prompt = |text: &[u8]| Line::parse(text) == Line::Prompt;
        matches!(words.last(), Some(b'\r' | b'\n'))
            && match lines[..] {
                [only] => is_restart(only) || (self.dialled && NodeReply::parse(only).is_some()),
                [first, second] if is_prompt(first) => is_restart(second),
                [first, second] => is_restart(first) && is_prompt(second),
                _ => false,
            }
    }
}

fn lines(words: &[u8]) -> impl Iterator<Item = &[u8]> {
    words.split(|byte| matches!(byte, b'\r' | b'\n')).filter(|line| !line.is_empty())
}
