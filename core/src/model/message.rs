//! A message as it travels, whatever carries it.

use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Instant, MessageId};

/// Room for an address, an origin and all of our own headers.
const ORDINARY_TEXT_BYTES: usize = 128;

/// What goes from station to station. `id` has been checked against the salt and payload.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Message {
    pub id: MessageId,
    pub envelope: Envelope,
    pub payload: Bytes,
}

/// The fields that a relay passes on.
///
/// Other nodes allow any text in them, so they stay as they were spelt. Whoever builds one makes
/// sure that each is a [word](Envelope::is_word), and so safe in a protocol line.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Envelope {
    /// `app@CALLSIGN`.
    pub destination: String,
    pub salt: Option<i64>,
    /// Seconds left to live.
    pub ttl: Option<u32>,
    /// The station where the message began.
    pub origin: Option<String>,
    pub part: Option<Part>,
    pub stream: Option<StreamPosition>,
    /// Headers that the protocol does not define.
    pub headers: Vec<(String, String)>,
}

impl Envelope {
    pub fn is_word(text: &str) -> bool {
        // MQTT clients may hang up on Unicode's non-characters, which would jam an inbox.
        let non_character =
            |c| u32::from(c) & 0xfffe == 0xfffe || matches!(c, '\u{fdd0}'..='\u{fdef}');
        !text.is_empty() && !text.chars().any(|c| c == ' ' || c.is_control() || non_character(c))
    }

    /// The bytes of its text beyond what an ordinary message has. Limits count these like payload.
    pub fn excess_bytes(&self) -> u32 {
        let extras = self.headers.iter().map(|(key, value)| key.len() + value.len() + " =".len());
        let names =
            [Some(&self.destination), self.origin.as_ref(), self.stream.as_ref().map(|it| &it.id)];
        let text: usize = names.into_iter().flatten().map(String::len).chain(extras).sum();
        u32::try_from(text.saturating_sub(ORDINARY_TEXT_BYTES)).unwrap_or(u32::MAX)
    }

    pub fn header(&self, key: &str) -> Option<&str> {
        self.headers.iter().rfind(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }
}

/// Piece `index` (from 1) of the `total` that make up the message `master`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Part {
    pub master: MessageId,
    pub index: u32,
    pub total: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct StreamPosition {
    pub id: String,
    /// From 1.
    pub number: u32,
    /// Seconds to wait for a missing message; 0 waits for ever.
    pub gap_timeout: u32,
}

/// Our own number for a stored message. Unlike an id, it is unique.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct MailKey(pub u64);

/// A message that the mailbox has lent to a session or a bearer, which owes it one [`Verdict`].
#[derive(Clone, Debug)]
pub(crate) struct Outgoing {
    pub key: MailKey,
    pub message: Message,
    pub expires: Option<Instant>,
    /// The peer may have relayed it before. Offer it, however short it is, so that the peer can
    /// say so: see [`Verdict::AlreadyHad`].
    pub ask_first: bool,
}

impl Outgoing {
    /// The envelope to send at `now`, with its TTL counted down; `None` once nothing is left.
    pub fn envelope_at(&self, now: Instant) -> Option<Envelope> {
        let ttl = match self.expires {
            Some(deadline) => Some(deadline.seconds_left(now)?),
            None => None,
        };
        Some(Envelope { ttl, ..self.message.envelope.clone() })
    }
}

/// What became of an [`Outgoing`] message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The next hop has stored it.
    Acknowledged,
    /// The next hop acknowledged an offer that was made to [ask](Outgoing::ask_first). It has had
    /// the message, and will not pass it on again.
    AlreadyHad,
    /// The next hop will never take it, for this reason.
    Refused(String),
    /// Sent to a UDP peer that is known not to acknowledge. Custody ends.
    SentUnconfirmed,
    /// The peer may have it, but has not said so, and custody goes on. A UDP peer of unknown kind
    /// is not sent the payload again until it shows that it acknowledges.
    SentOnce,
    /// The next hop could not take it this time, for this reason. It rests before the next try,
    /// so that the mail behind it can pass.
    Deferred(String),
    /// Not through yet: it goes back in the queue.
    Returned,
}
