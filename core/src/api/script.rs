//! Connect scripts, which reach a neighbour through ordinary packet nodes.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;
use core::time::Duration;

use crate::model::Callsign;
use crate::wire::session::PROMPT;

const DEFAULT_WAIT_SECONDS: u16 = 30;
const MAX_STEPS: usize = 32;
const MAX_TEXT_BYTES: usize = 200;

/// Lines of `SEND|EXPECT` or `SEND|EXPECT|SECONDS`, the last of which expects `DAPPSv1>`.
/// Blank lines, and lines that begin with `#`, are skipped.
///
/// A script may type a password, so `Debug` does not show it. `Display` does.
#[derive(Clone, PartialEq, Eq)]
pub struct ConnectScript(Vec<ScriptStep>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ScriptStep {
    pub send: String,
    pub expect: String,
    pub wait: Duration,
}

impl ScriptStep {
    /// What follows the verb, if this is a packet node's connect command.
    pub fn connects_to(&self) -> Option<&str> {
        let (verb, rest) = self.send.split_once(' ')?;
        ["C", "CONNECT"].iter().any(|known| verb.eq_ignore_ascii_case(known)).then_some(rest)
    }

    /// Whether it is a connect command with only a port and callsigns. One to a host and a TCP
    /// port can go on to a password.
    pub fn is_plain_call(&self) -> bool {
        self.connects_to().is_some_and(|rest| {
            let is_number = |word: &str| word.bytes().all(|byte| byte.is_ascii_digit());
            !rest.contains('.') && !rest.split_whitespace().skip(1).any(is_number)
        })
    }
}

/// What is wrong with a connect script, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("connect script line {line}: {problem}")]
pub struct ScriptError {
    line: usize,
    problem: &'static str,
}

impl ConnectScript {
    /// How many steps it has.
    pub fn step_count(&self) -> usize {
        self.0.len()
    }

    /// The station to dial, if the script names it with a leading `C CALL`, and the steps to run
    /// once that has answered.
    pub(crate) fn split_first_hop(&self) -> (Option<Callsign>, &[ScriptStep]) {
        let named = |step: &ScriptStep| step.connects_to()?.trim().parse().ok();
        match self.0.split_first() {
            Some((first, rest)) if !rest.is_empty() && named(first).is_some() => {
                (named(first), rest)
            }
            _ => (None, &self.0),
        }
    }

    pub(crate) fn steps(&self) -> &[ScriptStep] {
        &self.0
    }
}

impl FromStr for ConnectScript {
    type Err = ScriptError;

    fn from_str(text: &str) -> Result<Self, ScriptError> {
        let mut steps = Vec::new();
        let mut last_line = 1;
        for (line, text) in (1..)
            .zip(text.lines().map(str::trim))
            .filter(|(_, text)| !text.is_empty() && !text.starts_with('#'))
        {
            let error = |problem| ScriptError { line, problem };
            let (send, expect, seconds) = match text.split('|').map(str::trim).collect::<Vec<_>>()[..]
            {
                [send, expect] => (send, expect, Some(DEFAULT_WAIT_SECONDS)),
                [send, expect, seconds] => (
                    send,
                    expect,
                    seconds.parse().ok().filter(|seconds| (1..=3600).contains(seconds)),
                ),
                _ => return Err(error("it must be SEND|EXPECT or SEND|EXPECT|SECONDS")),
            };
            if [send, expect].iter().any(|text| {
                !(1..=MAX_TEXT_BYTES).contains(&text.len()) || text.contains(char::is_control)
            }) {
                return Err(error(
                    "SEND and EXPECT must each be 1 to 200 bytes, with no control character",
                ));
            }
            if steps.len() == MAX_STEPS {
                return Err(error("a script has at most 32 steps"));
            }
            let seconds = seconds.ok_or(error("SECONDS must be from 1 to 3600"))?;
            steps.push(ScriptStep {
                send: send.into(),
                expect: expect.into(),
                wait: Duration::from_secs(seconds.into()),
            });
            last_line = line;
        }
        match steps.last().is_some_and(|step| step.expect.contains(PROMPT)) {
            true => Ok(Self(steps)),
            false => {
                Err(ScriptError { line: last_line, problem: "the last step must expect DAPPSv1>" })
            }
        }
    }
}

impl fmt::Debug for ConnectScript {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConnectScript").field("steps", &self.0.len()).finish_non_exhaustive()
    }
}

impl fmt::Display for ConnectScript {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(index, ScriptStep { send, expect, wait })| {
            write!(f, "{}{send}|{expect}", if index == 0 { "" } else { "\n" })?;
            if wait.as_secs() == u64::from(DEFAULT_WAIT_SECONDS) {
                Ok(())
            } else {
                write!(f, "|{}", wait.as_secs())
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use alloc::string::ToString;

    use super::*;

    #[test]
    fn a_script_as_typed_reads_back_tidy() {
        let script: ConnectScript =
            "# by the hill\r\n\r\nc n0hil | Connected | 45\r\nDAPPS|DAPPSv1>\r\n".parse().unwrap();
        assert_eq!(script.to_string(), "c n0hil|Connected|45\nDAPPS|DAPPSv1>");
        assert_eq!(script.split_first_hop().0, "N0HIL".parse().ok());
    }

    #[test]
    fn a_bad_script_is_refused_with_its_line() {
        for (text, error) in [
            ("", "line 1: the last step"),
            ("A|B\n\nC|D", "line 3: the last step"),
            ("DAPPS", "line 1: it must be"),
            ("A|B\n|DAPPSv1>", "line 2: SEND and EXPECT"),
            ("A\rB|DAPPSv1>", "line 1: SEND and EXPECT"),
            ("A|DAPPSv1>|0", "line 1: SECONDS"),
        ] {
            assert!(
                text.parse::<ConnectScript>().unwrap_err().to_string().contains(error),
                "{text}"
            );
        }
    }
}
