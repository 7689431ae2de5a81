//! Running a connect script, up to the far end's prompt.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use bytes::{Buf, Bytes};

use super::{Phase, Session};
use crate::api::ScriptStep;
use crate::model::Instant;
use crate::wire::session::{Line, NodeReply, PROMPT, Rules};

/// Enough for any EXPECT, and for an `exchange` line ahead of the prompt.
const KEPT_BYTES: usize = 512;
const SHOWN_BYTES: usize = 120;

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Script {
    /// The first is the one under way.
    steps: VecDeque<ScriptStep>,
    /// The end of what has come.
    heard: Vec<u8>,
    /// Where in `heard` this step began. Before that is the start of the line that ended the last.
    start: usize,
}

impl Script {
    pub fn wait(&self) -> Duration {
        self.steps.front().map_or(Duration::ZERO, |step| step.wait)
    }

    fn hear(&mut self, byte: u8) {
        if self.heard.len() >= 2 * KEPT_BYTES {
            self.heard.drain(..KEPT_BYTES);
            self.start = self.start.saturating_sub(KEPT_BYTES);
        }
        self.heard.push(byte);
    }

    /// Ends the step if its EXPECT has just come, ahead of `rest`.
    fn finish_step(&mut self, rest: &[u8]) -> Option<ScriptStep> {
        // A banner may speak of the prompt, but only the prompt itself ends its line.
        let ends_line = || rest.iter().find(|byte| **byte != b' ').is_none_or(is_line_end);
        let has_come = |step: &mut ScriptStep| {
            self.heard.get(self.start..).is_some_and(|new| new.ends_with(step.expect.as_bytes()))
                && (!step.expect.ends_with(PROMPT) || ends_line())
        };
        self.steps.pop_front_if(has_come)
    }
}

impl Session {
    /// Types the first of `steps`, or takes the prompt as read if there is none.
    pub(super) fn begin_step(&mut self, now: Instant, steps: VecDeque<ScriptStep>, heard: Vec<u8>) {
        match steps.front() {
            Some(step) => {
                self.output.node_command(&step.send);
                self.enter(now, Phase::Scripting(Script { steps, start: heard.len(), heard }));
            }
            None => {
                self.progress.heard_dapps = true;
                self.enter(now, Phase::Leading);
            }
        }
    }

    /// Takes bytes from `input` until the script is through.
    pub(super) fn follow_script(&mut self, now: Instant, input: &mut Bytes) {
        while let Phase::Scripting(script) = &mut self.phase
            && let Ok(byte) = input.try_get_u8()
        {
            let ended_line = is_line_end(&byte).then(|| last_line(&script.heard));
            script.hear(byte);
            if let Some(line) = ended_line {
                self.heed_node_reply(&line);
            } else if let Some(step) = script.finish_step(input) {
                let Script { steps, heard, .. } = core::mem::take(script);
                // EXPECT can match in a line that turns out to be a refusal.
                let is_meant = NodeReply::is_expected_by(&step.expect);
                self.begin_step(now, steps, if is_meant { Vec::new() } else { last_line(&heard) });
                if self.phase == Phase::Leading
                    && let Some(rules) = last_exchange(&heard)
                {
                    self.on_exchange(now, rules);
                }
            }
        }
    }

    /// What the present step waited for and what came, for the operator.
    pub(super) fn script_step(&self) -> String {
        let Phase::Scripting(Script { steps, heard, start }) = &self.phase else {
            return String::new();
        };
        let step = steps.front();
        let expect = self.secrets.hide(step.map_or("", |step| &step.expect).as_bytes());
        let call = step.filter(|step| step.is_plain_call());
        let after = call.map(|step| format!("after {:?} ", step.send)).unwrap_or_default();
        let first_line = heard.split(is_line_end).next().unwrap_or_default();
        let start = if NodeReply::parse(first_line).is_some() { 0 } else { *start };
        let heard = self.secrets.hide(heard.get(start..).unwrap_or_default());
        let came =
            match heard.get(heard.ceil_char_boundary(heard.len().saturating_sub(SHOWN_BYTES))..) {
                None | Some("") => "nothing".into(),
                Some(tail) => format!("{tail:?}"),
            };
        format!("{after}we expected {expect:?} and got {came}")
    }
}

fn last_line(heard: &[u8]) -> Vec<u8> {
    heard.rsplit(is_line_end).next().unwrap_or_default().into()
}

fn is_line_end(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

/// Nodes on the way may change line endings, or add lines of their own.
fn last_exchange(heard: &[u8]) -> Option<Rules> {
    heard.rsplit(is_line_end).find_map(|line| match Line::parse(line) {
        Line::Exchange(rules) => Some(rules),
        _ => None,
    })
}
