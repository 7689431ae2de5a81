//! A person at a terminal, who has called us.

use super::{Phase, Session};
use crate::model::Instant;
use crate::wire::session::Line;

pub(super) const HELP: &str =
    "This is a DAPPS node, which passes messages for apps. Commands: help, peers, routes, quit.";
/// What people try at any node.
const ASKS_FOR_HELP: [&str; 9] = ["?", "??", "h", "help", "i", "info", "menu", "hi", "hello"];
const LEAVES: [&str; 5] = ["b", "bye", "d", "/ex", "73"];
/// A program that answers each line of ours would otherwise keep the link for ever.
const MAX_HINTS: u8 = 8;

impl Session {
    /// Answers a line that no node would send, and says whether it did. A terminal ends its lines
    /// with CR, and a node with LF alone.
    pub(super) fn answer_person(&mut self, now: Instant, text: &[u8], line: &Line) -> bool {
        let may_be_person = !self.dialled
            && self.phase == Phase::Serving
            && !self.progress.moved_mail
            && self.inbound.is_idle();
        let is_command = match line {
            Line::Help | Line::Peers | Line::Routes | Line::Quit | Line::Bye => true,
            Line::Prompt | Line::Exchange(_) | Line::Collect(_) => true,
            Line::Offer(_) | Line::Inline(_) => text.contains(&b'='),
            _ => false,
        };
        if !may_be_person || is_command {
            return false;
        }
        let typed = text.trim_ascii();
        let first_word = typed.split(|byte| *byte == b' ').next().unwrap_or_default();
        let is_any = |word: &[u8], known: &[&str]| {
            known.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
        };
        if is_any(typed, &LEAVES) {
            self.close(now, "bye", None);
        } else if !self.reader.line_ended_with_cr() && !is_any(first_word, &ASKS_FOR_HELP) {
            return false;
        } else if self.progress.hints == MAX_HINTS {
            self.close(now, "eh?", None);
        } else if !typed.is_empty() {
            self.progress.hints += 1;
            self.output.line(HELP);
        }
        true
    }
}
