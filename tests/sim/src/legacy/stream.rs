//! The bytes of one session, in both directions.

use std::fmt::Display;
use std::time::Duration;

use super::{Act, Context};

pub struct Stream {
    pub peer: String,
    pub opened_at: Duration,
    pub heard_at: Duration,
    pub received: usize,
    unread: Vec<u8>,
    unsent: Vec<u8>,
}

impl Stream {
    pub fn new(now: Duration, peer: &str) -> Self {
        let (unread, unsent) = Default::default();
        Self { peer: peer.into(), opened_at: now, heard_at: now, received: 0, unread, unsent }
    }

    pub fn push(&mut self, now: Duration, bytes: &[u8]) {
        self.heard_at = now;
        self.received += bytes.len();
        self.unread.extend_from_slice(bytes);
    }

    /// The next line that ends with LF, even a blank one.
    pub fn strict_line(&mut self) -> Option<String> {
        self.line_ending(b"\n")
    }

    /// The next line that is not blank, ended by LF or CR.
    pub fn line(&mut self) -> Option<String> {
        std::iter::from_fn(|| self.line_ending(b"\n\r")).find(|line| !line.is_empty())
    }

    fn line_ending(&mut self, ends: &[u8]) -> Option<String> {
        let len = self.unread.iter().position(|byte| ends.contains(byte))?;
        Some(String::from_utf8_lossy(&self.bytes(len + 1)?[..len]).into())
    }

    pub fn bytes(&mut self, count: usize) -> Option<Vec<u8>> {
        (self.unread.len() >= count).then(|| self.unread.drain(..count).collect())
    }

    pub fn say(&mut self, line: impl Display) {
        self.write(format!("{line}\n").as_bytes());
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.unsent.extend_from_slice(bytes);
    }

    pub fn flush(&mut self, cx: &mut Context) {
        if !self.unsent.is_empty() {
            cx.acts.push(Act::Say(self.peer.clone(), std::mem::take(&mut self.unsent)));
        }
    }

    /// The answer to `routes` or `peers`.
    pub fn list(&mut self, cx: &Context, question: &str, bases_only: bool) {
        for neighbour in &cx.config.neighbours {
            let call = &neighbour.callsign;
            match question {
                "peers" => self.say(format_args!("peer {call} source=n")),
                _ if bases_only => self.say(format_args!("route {} hops=1", call.base())),
                _ => self.say(format_args!("route {call} hops=1")),
            }
        }
        self.say("end");
    }
}

/// A line's verb, and the rest.
pub fn split(line: &str) -> (&str, &str) {
    line.split_once(' ').unwrap_or((line, ""))
}
