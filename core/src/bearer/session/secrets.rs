//! What a connect script types may be a password, and the far end may echo it.

use alloc::string::String;
use alloc::vec::Vec;

use crate::api::ScriptStep;

const MASK: &str = "***";
/// Hiding a shorter word would only garble the rest.
const SHORTEST_HIDDEN: usize = 3;
/// Ahead of other words, these are commands.
const LOGIN_VERBS: [&str; 4] = ["USER", "LOGIN", "PASS", "PASSWORD"];
const CONNECTED: &str = "connected to ";

/// In lower case, longest first.
#[derive(Default)]
pub(super) struct Secrets(Vec<String>);

impl Secrets {
    pub fn of(steps: &[ScriptStep]) -> Self {
        let mut words = Vec::new();
        for step in steps.iter().filter(|step| !step.is_plain_call()) {
            let (verb, rest) = step.send.split_once(' ').unwrap_or(("", &step.send));
            let is_login = LOGIN_VERBS.iter().any(|known| verb.eq_ignore_ascii_case(known));
            let private = if is_login { rest } else { &step.send };
            words.extend(private.split_whitespace().chain([private]).map(str::to_ascii_lowercase));
        }
        words.retain(|word| word.len() >= SHORTEST_HIDDEN && word != "dapps");
        words.sort_by_key(|word| core::cmp::Reverse(word.len()));
        Self(words)
    }

    /// What a node says that it has connected us to is a name, and is left alone.
    pub fn hide(&self, text: &[u8]) -> String {
        let text = String::from_utf8_lossy(text);
        let lower = text.to_ascii_lowercase();
        let (mut shown, mut hidden_until) = (String::new(), 0);
        for (at, character) in text.char_indices() {
            let (before, rest) = lower.split_at(at);
            let secret = self.0.iter().find(|secret| rest.starts_with(*secret));
            if let Some(secret) = secret.filter(|_| !before.ends_with(CONNECTED)) {
                if at >= hidden_until {
                    shown.push_str(MASK);
                }
                hidden_until = hidden_until.max(at + secret.len());
            } else if at >= hidden_until {
                shown.push(character);
            }
        }
        shown
    }
}
