//! The bytes of one session, in both directions.

use std::fmt::Display;
use std::time::Duration;

use super::{Act, Context, End, News};

pub const PROMPT: &str = "DAPPSv1>";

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
    pub fn line_up_to_lf(&mut self, cx: &mut Context) -> Option<String> {
        self.line_ending(cx, b"\n")
    }

    /// The next line that is not blank, ended by LF or CR.
    pub fn line(&mut self, cx: &mut Context) -> Option<String> {
        std::iter::from_fn(|| self.line_ending(cx, b"\n\r")).find(|line| !line.is_empty())
    }

    /// No reader of either dialect copes with all of CR, CR LF and blank lines, so none may come.
    fn line_ending(&mut self, cx: &mut Context, ends: &[u8]) -> Option<String> {
        let len = self.unread.iter().position(|byte| ends.contains(byte))?;
        let bytes = self.bytes(len + 1)?;
        let line = String::from_utf8_lossy(&bytes[..len]).into_owned();
        if len == 0 || bytes.contains(&b'\r') || str::from_utf8(&bytes).is_err() {
            self.object(cx, format_args!("{line:?} is blank, has a CR, or is not UTF-8"));
        }
        cx.acts.push(Act::Read(line.clone()));
        Some(line)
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

    pub fn object(&self, cx: &mut Context, what: impl Display) {
        cx.tell(News::Objection { to: self.peer.clone(), what: what.to_string() });
    }

    /// Objects, and ends the session.
    pub fn give_up<T>(&self, cx: &mut Context, end: End, what: impl Display) -> Result<T, End> {
        self.object(cx, what);
        Err(end)
    }
}

/// A line's verb, and the rest.
pub fn split(line: &str) -> (&str, &str) {
    line.split_once(' ').unwrap_or((line, ""))
}
