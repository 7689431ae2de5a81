//! Running a connect script, up to the far end's prompt.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::{Buf, Bytes};

use super::{Failure, Phase, Session};
use crate::api::ScriptStep;
use crate::model::Instant;
use crate::wire::session::{Line, Rules};

/// Enough for any EXPECT, and for an `exchange` line ahead of the prompt.
const KEPT_BYTES: usize = 512;
const SHOWN_BYTES: usize = 120;
/// Hiding a shorter word would only garble the rest.
const SHORTEST_HIDDEN: usize = 3;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Script {
    /// The first is the one under way.
    steps: VecDeque<ScriptStep>,
    /// The end of what has come during this step.
    heard: Vec<u8>,
    /// What has been typed, but for connect commands. It may be a password, and may be echoed.
    private: Vec<String>,
}

impl Script {
    pub fn deadline(&self, began: Instant) -> Option<Instant> {
        Some(began + self.steps.front()?.wait)
    }

    /// Its words reach the log, the store and apps, so they hold nothing private.
    pub fn failure(&self, what_happened: &str) -> Failure {
        let step = self.steps.front();
        let expect = step.map_or("", |step| &step.expect);
        let connect = step.filter(|step| step.connects_to().is_some());
        let after = connect.map(|step| format!("after {:?} ", step.send)).unwrap_or_default();
        let words = self.private.iter().flat_map(|line| line.split_whitespace());
        let heard = words
            .filter(|word| word.len() >= SHORTEST_HIDDEN)
            .fold(String::from_utf8_lossy(&self.heard).into_owned(), |heard, word| {
                heard.replace(word, "***")
            });
        let came =
            match heard.get(heard.ceil_char_boundary(heard.len().saturating_sub(SHOWN_BYTES))..) {
                None | Some("") => "nothing".into(),
                Some(tail) => format!("{tail:?}"),
            };
        Failure::new(format!(
            "connect script: {after}we expected {expect:?} and got {came}; then {what_happened}"
        ))
    }
}

impl Session {
    pub(super) fn begin_step(&mut self, now: Instant, steps: VecDeque<ScriptStep>) {
        match steps.front() {
            Some(step) => {
                self.output.node_command(&step.send);
                let mut private = match &mut self.phase {
                    Phase::Scripting(script) => core::mem::take(&mut script.private),
                    _ => Vec::new(),
                };
                private.extend(step.connects_to().is_none().then(|| step.send.clone()));
                self.enter(now, Phase::Scripting(Script { steps, heard: Vec::new(), private }));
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
            if script.heard.len() == 2 * KEPT_BYTES {
                script.heard.drain(..KEPT_BYTES);
            }
            script.heard.push(byte);
            if script
                .steps
                .pop_front_if(|step| script.heard.ends_with(step.expect.as_bytes()))
                .is_none()
            {
                continue;
            }
            let (steps, heard) =
                (core::mem::take(&mut script.steps), core::mem::take(&mut script.heard));
            self.begin_step(now, steps);
            if self.phase == Phase::Leading
                && let Some(rules) = last_exchange(&heard)
            {
                self.on_exchange(now, rules);
            }
        }
    }
}

/// Nodes on the way may change line endings, or add lines of their own.
fn last_exchange(heard: &[u8]) -> Option<Rules> {
    heard.rsplit(|byte| b"\r\n".contains(byte)).find_map(|line| match Line::parse(line) {
        Line::Exchange(rules) => Some(rules),
        _ => None,
    })
}
