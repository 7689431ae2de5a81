//! Taking mail to send, and choosing what the link gets next.

use alloc::format;

use bytes::{Bytes, BytesMut};

use super::window::Style;
use super::{CallPurpose, Compact, Phase, Session, SessionEvent};
use crate::model::{Instant, MailKey, Outgoing, Verdict};

impl Session {
    /// Whether it would take one more message of `len` bytes, beyond the `promised` messages and
    /// bytes that are already being fetched for it.
    pub fn has_room(&self, len: u32, (promised, promised_bytes): (usize, u64)) -> bool {
        match self.phase {
            Phase::Established if self.clocks.retiring => false,
            Phase::Established if self.memory.is_full && (self.has_mail_out() || promised > 0) => {
                false
            }
            Phase::Established => match &self.compact {
                Some(compact) => compact.has_room(len, (promised, promised_bytes)),
                None => self.window.has_room(len, promised, promised_bytes),
            },
            Phase::Leading | Phase::HandingOver(_) => {
                self.progress.purpose != CallPurpose::Probe
                    && self.theirs.is_none()
                    && self.window.is_empty()
                    && promised == 0
                    && !self.window.has_given_up()
            }
            _ => false,
        }
    }

    pub fn send(&mut self, now: Instant, mail: Outgoing) {
        // At once, so that the other parts of its message are withdrawn before any of them goes.
        let max = self.style().and_then(|style| style.max);
        let exceeded = max.filter(|&max| mail.message.payload.len() > max as usize);
        let verdict = match &self.phase {
            _ if let Some(max) = exceeded => {
                Verdict::Refused(format!("it takes at most {max} bytes"))
            }
            Phase::HandingOver(only) if !only.is_empty() && !only.contains(&mail.message.id) => {
                Verdict::Deferred(format!("{} asked for other messages", self.peer))
            }
            Phase::Established | Phase::Leading | Phase::HandingOver(_) => {
                if !self.has_mail_out() {
                    self.clocks.mail_moved = now;
                }
                return match &mut self.compact {
                    Some(compact) => compact.send(now, mail),
                    None => self.window.push(mail),
                };
            }
            _ => Verdict::Returned,
        };
        self.events.push_back(SessionEvent::Verdict(mail.key, verdict));
    }

    /// Gives a message back, unless it has begun to go.
    pub fn withdraw(&mut self, key: MailKey) {
        if self.window.withdraw(key) || self.compact.as_mut().is_some_and(|it| it.withdraw(key)) {
            self.events.push_back(SessionEvent::Verdict(key, Verdict::Returned));
        }
    }

    /// Whatever is waiting to share a transmission goes now.
    pub fn hurry(&mut self) {
        self.compact.iter_mut().for_each(|compact| compact.hurry());
    }

    pub(super) fn has_mail_out(&self) -> bool {
        !self.window.is_empty() || self.compact.as_deref().is_some_and(Compact::has_mail_out)
    }

    pub(super) fn has_given_up(&self) -> bool {
        self.window.has_given_up() || self.compact.as_deref().is_some_and(Compact::has_given_up)
    }

    /// Up to `room` bytes for the link. Call it only after handing over all the mail that there
    /// is room for: an empty window is taken to mean that none is waiting.
    pub fn pull(&mut self, now: Instant, room: usize) -> Bytes {
        if self.interruption.is_suspected() {
            return Bytes::new();
        }
        self.next_move(now);
        let mut bytes = BytesMut::new();
        while bytes.len() < room
            && (self.output.is_mid_item() || self.begin_item(now, !bytes.is_empty()))
        {
            if self.output.take(room - bytes.len(), &mut bytes) {
                (self.clocks.mail_moved, self.clocks.worked) = (now, now);
            }
            self.clocks.spoke = now;
        }
        if let Phase::Closing(failure) = &self.phase
            && self.output.is_empty()
        {
            self.end(true, failure.clone());
        }
        bytes.freeze()
    }

    fn begin_item(&mut self, now: Instant, speaking: bool) -> bool {
        self.start_item(now, speaking).then(|| self.monitor_item()).is_some()
    }

    /// Answers go first, and together: a turn of a half-duplex link costs more than the wait.
    fn start_item(&mut self, now: Instant, speaking: bool) -> bool {
        let compact = self.compact.as_deref();
        if self.output.awaits_store() || compact.is_some_and(Compact::awaits_store) {
            return false;
        }
        let has_something = !self.output.is_empty()
            || self.window.has_unsent()
            || compact.is_some_and(Compact::wants_turn);
        let listening = self.phase == Phase::Established && self.reader.is_mid_piece();
        if self.clocks.keeps_quiet(now, has_something && listening) {
            return false;
        }
        if self.start_last_batch(now) || self.output.start_lines() {
            return true;
        }
        let Some(style) = self.style() else { return false };
        let item = self.window.next_item(now, style, &mut self.events);
        item.map(|(line, payload)| self.output.start_mail(line, payload)).is_some()
            || self.start_batch(now, speaking)
    }

    fn style(&self) -> Option<Style> {
        let (inline, max) = match (&self.phase, &self.theirs) {
            (Phase::Established, Some(theirs)) => (Some(theirs.inline), theirs.max),
            (Phase::Leading | Phase::HandingOver(_), _) => (None, None),
            _ => return None,
        };
        // A classic collector ignores `fmt`.
        let compress = self.compress && !matches!(self.phase, Phase::HandingOver(_));
        Some(Style { inline, max, compress, longest_payload: self.longest_payload() })
    }
}
