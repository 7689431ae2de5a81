//! The publisher's kill-switch, which exists only until version 1.0.
//!
//! Its timings are constants on purpose: an operator can rely on them, and nobody can tune it out.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;
use serde_json::{Map, Value};

use crate::api::KillSwitchStatus;
use crate::model::{Callsign, Instant, earliest};
use crate::store::Clock;

const POLL_INTERVAL: Duration = Duration::from_secs(300);
/// A block lapses when it is older than this: losing the internet must not silence a station.
const STALE_AFTER: Duration = Duration::from_secs(1800);
/// Transmissions wait this long for the first poll after a start or a suspend, so that a node that
/// restarts in a loop, or wakes with a stale answer, cannot transmit through a block.
const FIRST_ANSWER_WAIT: Duration = Duration::from_secs(3);
const MAX_DOCUMENT_BYTES: usize = 64 * 1024;
const MAX_REASON_CHARS: usize = 500;
const KEYS: [&str; 3] = ["txAllowed", "reason", "appliesTo"];

/// What the publisher serves: `{"txAllowed": false, "reason": "...", "appliesTo": ["N0AAA-*"]}`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KillSwitchDocument {
    tx_allowed: bool,
    reason: String,
    applies_to: Vec<String>,
    keys: Vec<String>,
}

/// Why a kill-switch document cannot be read. A node treats that as no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct KillSwitchError(String);

impl KillSwitchDocument {
    /// Reads UTF-8 JSON, with or without a byte-order mark. Keys may be in any case.
    pub fn parse(body: &[u8]) -> Result<Self, KillSwitchError> {
        if body.len() > MAX_DOCUMENT_BYTES {
            return Err(KillSwitchError("the document is larger than 64 KiB".into()));
        }
        let object: Map<String, Value> =
            serde_json::from_str(&decode_text(body)?).map_err(|error| {
                KillSwitchError(format!("the document is not a JSON object: {error}"))
            })?;
        Ok(Self {
            tx_allowed: member(&object, "txAllowed")?.unwrap_or(true),
            reason: member(&object, "reason")?.unwrap_or_default(),
            applies_to: member::<Vec<Option<String>>>(&object, "appliesTo")?
                .unwrap_or_default()
                .into_iter()
                .map(Option::unwrap_or_default)
                .collect(),
            keys: object.keys().cloned().collect(),
        })
    }

    /// What a node passes over in silence, though the publisher probably meant something by it.
    pub fn warnings(&self) -> Vec<String> {
        let letters = |key: &str| key.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase();
        let is_known = |key: &&String| KEYS.iter().any(|known| known.eq_ignore_ascii_case(key));
        let unknown = self.keys.iter().filter(|key| !is_known(key)).map(|key| {
            let advice = match KEYS.iter().find(|known| letters(known) == letters(key)) {
                Some(meant) => format!("write {meant}"),
                None => format!("the keys are {}", KEYS.join(", ")),
            };
            format!("the unknown key {key:?} is ignored; {advice}")
        });
        let count = |known| self.keys.iter().filter(|key| key.eq_ignore_ascii_case(known)).count();
        let repeated = KEYS.into_iter().filter(|known| count(known) > 1);
        let repeated = repeated.map(|key| format!("{key} is given twice, and only one counts"));
        let useless = self.applies_to.iter().filter(|pattern| !can_match(pattern)).map(|pattern| {
            format!("{pattern:?} matches no station; give one callsign, or its start and then *")
        });
        unknown.chain(repeated).chain(useless).collect()
    }

    /// Why this document stops `callsign` from transmitting, if it does.
    pub fn block_reason(&self, callsign: &Callsign) -> Option<String> {
        let named = self.applies_to.iter().any(|pattern| matches(pattern, callsign));
        if self.tx_allowed || !(named || self.applies_to.is_empty()) {
            return None;
        }
        let plain = |c: char| if c.is_control() { ' ' } else { c };
        let reason: String = self.reason.chars().take(MAX_REASON_CHARS).map(plain).collect();
        Some(match reason.trim() {
            "" => "dev-time kill-switch active".into(),
            reason => format!("dev-time kill-switch: {reason}"),
        })
    }
}

/// An editor on Windows may have added a byte-order mark, and with it UTF-16.
fn decode_text(body: &[u8]) -> Result<String, KillSwitchError> {
    let utf16 = |units: &[u8], unit: fn([u8; 2]) -> u16| {
        let units = units.as_chunks().0.iter().map(|&pair| unit(pair));
        char::decode_utf16(units).collect::<Result<String, _>>().ok()
    };
    let text = match body {
        [0xff, 0xfe, units @ ..] => utf16(units, u16::from_le_bytes),
        [0xfe, 0xff, units @ ..] => utf16(units, u16::from_be_bytes),
        // A reason saved in a legacy code page must not stop a block from working.
        [0xef, 0xbb, 0xbf, text @ ..] | text => Some(String::from_utf8_lossy(text).into()),
    };
    text.ok_or_else(|| KillSwitchError("the document is not valid UTF-16".into()))
}

fn member<T: serde::de::DeserializeOwned>(
    object: &Map<String, Value>,
    key: &str,
) -> Result<Option<T>, KillSwitchError> {
    let value = object.iter().find(|(name, _)| name.eq_ignore_ascii_case(key));
    serde_json::from_value(value.map_or(Value::Null, |(_, value)| value.clone()))
        .map_err(|error| KillSwitchError(format!("{key}: {error}")))
}

fn matches(pattern: &str, callsign: &Callsign) -> bool {
    let pattern = pattern.trim().to_ascii_uppercase();
    match pattern.strip_suffix('*') {
        Some(prefix) => callsign.as_str().starts_with(prefix),
        None => pattern.parse().as_ref() == Ok(callsign),
    }
}

fn can_match(pattern: &str) -> bool {
    let is_callsign = |text: &str| text.parse::<Callsign>().is_ok();
    match pattern.trim().strip_suffix('*') {
        Some(start) => is_callsign(start) || is_callsign(&format!("{start}1")),
        None => is_callsign(pattern.trim()),
    }
}

pub(crate) struct KillSwitch {
    callsign: Callsign,
    /// `None` while a fetch is out.
    next_poll: Option<Instant>,
    first_answer_deadline: Option<Instant>,
    /// The reason, and the first moment at which it no longer counts.
    block: Option<(String, Instant)>,
    last_attempt: Option<Instant>,
    last_success: Option<Instant>,
    last_error: Option<String>,
}

impl KillSwitch {
    pub fn new(callsign: Callsign) -> Self {
        Self {
            callsign,
            next_poll: Some(Instant::ZERO),
            first_answer_deadline: None,
            block: None,
            last_attempt: None,
            last_success: None,
            last_error: None,
        }
    }

    pub fn start(&mut self, now: Instant) {
        self.first_answer_deadline = Some(now + FIRST_ANSWER_WAIT);
    }

    /// Whether a fetch should go now.
    pub fn poll_fetch(&mut self, now: Instant) -> bool {
        self.first_answer_deadline.take_if(|deadline| *deadline <= now);
        self.block.take_if(|(_, stale_at)| *stale_at <= now);
        let Some(due) = self.next_poll.take_if(|due| *due <= now) else { return false };
        let was_suspended = now.since(due) > POLL_INTERVAL;
        if was_suspended {
            self.start(now);
        }
        true
    }

    /// Takes a fetch's outcome, and gives back the cause if it counts as no answer.
    pub fn fetched(&mut self, now: Instant, reply: Result<Bytes, String>) -> Option<&str> {
        self.next_poll = Some(now + POLL_INTERVAL);
        self.first_answer_deadline = None;
        self.last_attempt = Some(now);
        let parse =
            |body: Bytes| KillSwitchDocument::parse(&body).map_err(|error| error.to_string());
        match reply.and_then(parse) {
            Ok(document) => {
                let stale_at = now + STALE_AFTER + Duration::from_millis(1);
                self.block = document.block_reason(&self.callsign).map(|reason| (reason, stale_at));
                self.last_success = Some(now);
                self.last_error = None;
            }
            Err(cause) => self.last_error = Some(cause),
        }
        self.last_error.as_deref()
    }

    pub(super) fn awaits_first_answer(&self, now: Instant) -> bool {
        self.first_answer_deadline.is_some_and(|deadline| now < deadline)
    }

    pub fn block_reason(&self, now: Instant) -> Option<&str> {
        self.block
            .as_ref()
            .filter(|(_, stale_at)| now < *stale_at)
            .map(|(reason, _)| reason.as_str())
    }

    /// Whether the last good answer is too old to count.
    pub fn is_stale(&self, now: Instant) -> bool {
        self.last_success.is_some_and(|success| now.since(success) > STALE_AFTER)
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let stale_at = self.block.as_ref().map(|(_, stale_at)| *stale_at);
        earliest([self.next_poll, self.first_answer_deadline, stale_at])
    }

    pub(super) fn status(&self, now: Instant, clock: &Clock) -> KillSwitchStatus {
        let blocked_since = self.block_reason(now).and(self.last_success);
        KillSwitchStatus {
            last_attempt_at: self.last_attempt.map(|at| clock.wall(at)),
            last_success_at: self.last_success.map(|at| clock.wall(at)),
            last_error: self.last_error.clone(),
            block_stale_at: blocked_since.map(|since| clock.wall(since + STALE_AFTER)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(json: &str, callsign: &str) -> Option<String> {
        KillSwitchDocument::parse(json.as_bytes()).unwrap().block_reason(&callsign.parse().unwrap())
    }

    #[test]
    fn patterns_match_as_documented() {
        for (patterns, callsign, blocked) in [
            ("null", "N0AAA-7", true),
            ("[]", "N0AAA-7", true),
            (r#"["*"]"#, "N0AAA-7", true),
            (r#"[" n0aaa-* "]"#, "N0AAA-7", true),
            (r#"["N0AAA-*"]"#, "N0AAA", false),
            (r#"["N0AAA"]"#, "N0AAA-7", false),
            (r#"["N0AAA-0"]"#, "N0AAA", true),
            (r#"["N0*A-7"]"#, "N0AAA-7", false),
            (r#"["", " ", null]"#, "N0AAA-7", false),
            (r#"["", "N0BBB", "N0AAA-7"]"#, "N0AAA-7", true),
        ] {
            let json = format!(r#"{{"txAllowed": false, "appliesTo": {patterns}}}"#);
            assert_eq!(verdict(&json, callsign).is_some(), blocked, "{patterns} {callsign}");
        }
    }

    #[test]
    fn missing_keys_allow_and_unknown_keys_are_ignored() {
        assert_eq!(verdict("{}", "N0AAA"), None);
        assert_eq!(verdict(r#"{"reason": "x", "later": [1]}"#, "N0AAA"), None);
    }

    #[test]
    fn what_would_be_ignored_is_named() {
        let warnings = |json: &str| KillSwitchDocument::parse(json.as_bytes()).unwrap().warnings();
        for (json, expected) in [
            (r#"{"tx_allowed": false}"#, r#""tx_allowed" is ignored; write txAllowed"#),
            (r#"{"applies-to": []}"#, r#""applies-to" is ignored; write appliesTo"#),
            (r#"{"txAlowed": false}"#, r#""txAlowed" is ignored; the keys are txAllowed, "#),
            (r#"{"txAllowed": false, "TXALLOWED": true}"#, "txAllowed is given twice"),
            (r#"{"appliesTo": ["N0*A-7"]}"#, r#""N0*A-7" matches no station"#),
            (r#"{"appliesTo": ["N0AAA, N0BBB*"]}"#, "matches no station"),
        ] {
            assert!(matches!(&warnings(json)[..], [only] if only.contains(expected)), "{json}");
        }
        let sound = r#"{"TxAllowed": false, "appliesTo": ["*", "n*", "N0AAA-*", " n0bbb-7 "]}"#;
        assert_eq!(warnings(sound), [""; 0]);
    }

    #[test]
    fn a_block_that_went_stale_in_a_suspend_holds_until_the_next_answer() {
        let block = || Ok(Bytes::from_static(br#"{"txAllowed": false}"#));
        let mut switch = KillSwitch::new("N0AAA".parse().unwrap());
        assert!(switch.poll_fetch(Instant::ZERO));
        switch.fetched(Instant::ZERO, block());

        let on_time = Instant::ZERO + POLL_INTERVAL;
        assert!(switch.poll_fetch(on_time) && !switch.awaits_first_answer(on_time));
        switch.fetched(on_time, block());

        let woken = on_time + Duration::from_secs(8 * 3600);
        assert!(switch.poll_fetch(woken));
        assert!(switch.block_reason(woken).is_none() && switch.awaits_first_answer(woken));
        assert!(!switch.awaits_first_answer(woken + FIRST_ANSWER_WAIT));
    }

    #[test]
    fn the_reason_is_one_plain_line() {
        let reason =
            |text| verdict(&format!(r#"{{"TxAllowed": false, "reason": {text}}}"#), "N0AAA");
        assert_eq!(reason(r#""a\nb""#).unwrap(), "dev-time kill-switch: a b");
        assert_eq!(reason(r#"" ""#).unwrap(), "dev-time kill-switch active");
        assert_eq!(reason("null").unwrap(), "dev-time kill-switch active");
    }

    #[test]
    fn a_byte_order_mark_changes_nothing() {
        let json = "\u{feff}{\"txAllowed\": false}";
        let utf16: Vec<u8> = json.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for body in [json.as_bytes(), &utf16] {
            assert!(!KillSwitchDocument::parse(body).unwrap().tx_allowed);
        }
    }

    #[test]
    fn anything_but_a_well_typed_object_is_an_error() {
        for body in
            ["", "null", "[false]", "<html>", r#"{"txAllowed": "no"}"#, r#"{"appliesTo": "*"}"#]
        {
            assert!(KillSwitchDocument::parse(body.as_bytes()).is_err(), "{body}");
        }
    }
}
