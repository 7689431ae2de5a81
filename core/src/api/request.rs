//! What apps and the operator can ask for, and the answers.

use alloc::boxed::Box;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::net::IpAddr;
use core::num::NonZeroU32;

use bytes::Bytes;

use super::{Action, Config, Round, Secret};
use crate::model::{AppName, Callsign, MessageId, StreamId};

/// The shell's name for one request, repeated in the reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RequestId(pub u64);

/// A request that changes something is answered only once the change is durable.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Request {
    /// Send a message. Gives [`Reply::Submitted`].
    Submit(Submission),
    /// Read an app's pending mail, oldest first. Gives [`Reply::Inbox`], which is empty only
    /// when there is no more.
    Inbox {
        /// Whose mail.
        app: AppName,
        /// Skip up to and including this [`Delivery::position`]; 0 starts at the beginning.
        after: u64,
        /// The most messages to give.
        max_messages: usize,
        /// The most payload to give, though one message is given whatever its size.
        max_bytes: usize,
    },
    /// Clear a message from an app's inbox. A repeat succeeds.
    Ack {
        /// Whose mail.
        app: AppName,
        /// Which message.
        id: MessageId,
    },
    /// Withdraw a message that was submitted here and has not left.
    Cancel {
        /// Only if this app submitted it.
        app: Option<AppName>,
        /// Which message.
        id: MessageId,
    },
    /// Set the operator's TX switch. A stop takes effect at once, even if it cannot be stored.
    SetTxEnabled(bool),
    /// Change the settings. The callsign cannot change, and these wait for the next start: the
    /// limit on app connections, the message and header limits as MQTT and UDP apply them,
    /// `udp_accept_unknown` and `fragment_reassembly_timeout`.
    Configure(Box<Config>),
    /// Ask the stations on a channel to send their beacons.
    Solicit {
        /// The channel's [`Medium::id`](super::Medium::id).
        channel: u64,
    },
    /// Begin a sweep of probes or polls now, whatever the schedule and the budget say.
    Sweep(Round),
    /// Probe or poll one station, even if it is opted out. The answer comes when the call has
    /// ended, which can take minutes; [`Node::discovery`](crate::Node::discovery) then shows how.
    Visit(Round, Callsign),
    /// Leave a station out of sweeps, or take it back in.
    OptOut {
        /// Which sweeps.
        round: Round,
        /// The station.
        station: Callsign,
        /// `false` takes it back in.
        opt_out: bool,
    },
    /// Delete a station's record of probes or polls, and any opt-out with it.
    Forget(Round, Callsign),
    /// Forget a station's beacons, until it sends another.
    ForgetHeard(Callsign),
    /// Something that only the operator may ask for.
    Act(Action),
    /// Give an app one more token.
    AddToken {
        /// Whose token.
        app: AppName,
        /// Random text from the shell. Only its hash is kept.
        secret: Secret<String>,
        /// A note for the operator.
        label: String,
        /// Revoke the app's other tokens.
        replace: bool,
    },
    /// Revoke tokens, and end the connections that used them.
    RevokeTokens {
        /// Whose tokens.
        app: AppName,
        /// Only the one with this [`TokenInfo::id`](super::TokenInfo::id).
        id: Option<u64>,
    },
    /// Find out whose token this is. Gives [`Reply::TokenOwner`]. Guessing is throttled.
    CheckToken {
        /// What the client presented.
        secret: Secret<String>,
        /// Where the client is.
        address: IpAddr,
    },
}

/// A request was carried out.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reply {
    /// There is nothing more to say.
    Done,
    /// The message is stored, under this id.
    Submitted(MessageId),
    /// Pending mail.
    Inbox(Vec<Delivery>),
    /// The token is this app's.
    TokenOwner(AppName),
    /// Up to 4,096 bytes from the start of a message.
    Payload(Bytes),
}

/// Why a request was not carried out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The message is too large ever to be taken.
    #[error("the message is larger than max_message_bytes ({limit})")]
    TooLarge {
        /// The limit, in bytes.
        limit: u32,
    },
    /// The message would not fit even in an empty store.
    #[error("the message, with its overhead, is larger than all of max_stored_bytes ({limit})")]
    LargerThanStore {
        /// The limit, in bytes.
        limit: u64,
    },
    /// A limit has been reached; the request may work later.
    #[error("the node is full: {limit} ({value}) has been reached")]
    Full {
        /// The setting's name, or the table's.
        limit: &'static str,
        /// Its value.
        value: u64,
    },
    /// The request can never work, for this reason.
    #[error("{0}")]
    Invalid(String),
    /// It needs to transmit and cannot just now, for this reason.
    #[error("{0}")]
    Unavailable(String),
    /// The store failed, with this cause.
    #[error("the store failed: {0}")]
    Storage(String),
    /// There is no such message or token.
    #[error("not found")]
    NotFound,
    /// The message can no longer be cancelled.
    #[error("the message has already left the queue")]
    TooLate,
    /// The token is nobody's.
    #[error("the token is not valid")]
    BadToken,
    /// Too many wrong tokens came from that address.
    #[error("too many wrong tokens; try again in {seconds} s")]
    LockedOut {
        /// How long the lock still lasts.
        seconds: u64,
    },
    /// The node is shutting down.
    #[error("the node is shutting down")]
    ShuttingDown,
}

impl Refusal {
    /// Whether the same message would always be refused, so that its sender should give it up.
    pub(crate) fn is_final(&self) -> bool {
        matches!(self, Self::TooLarge { .. } | Self::Invalid(_))
    }

    /// Short printable ASCII, without a storage fault's cause, which may hold a path.
    pub(crate) fn words_for_peer(&self) -> String {
        let words =
            if let Self::Storage(_) = self { "the store failed".into() } else { self.to_string() };
        words.chars().filter(|c| matches!(c, ' '..='~')).take(100).collect()
    }
}

/// A message from a local app.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Submission {
    /// The slot, at both ends.
    pub app: AppName,
    /// The station that it is for.
    pub destination: Callsign,
    /// Any bytes.
    pub payload: Bytes,
    /// Seconds to live, at most 2^31 - 1; `None` never expires.
    pub ttl: Option<NonZeroU32>,
    /// Deliver it in order with the stream's other messages.
    pub stream: Option<StreamId>,
    /// Seconds that the destination waits for a missing message of the stream; 0 is for ever.
    pub gap_timeout: u32,
    /// Ask the destination for a receipt.
    pub receipt: bool,
}

impl Submission {
    /// An unordered message that never expires.
    pub fn new(app: AppName, destination: Callsign, payload: Bytes) -> Self {
        Self { app, destination, payload, ttl: None, stream: None, gap_timeout: 0, receipt: false }
    }
}

/// A message for a local app. Its text fields hold no space or control character.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivery {
    /// Its place in the inbox. Later arrivals have higher ones, all above 0.
    pub position: u64,
    /// The key for acks and duplicate checks.
    pub id: MessageId,
    /// The station where it began, if the wire said.
    pub origin: Option<String>,
    /// The neighbour that handed it over.
    pub via: Callsign,
    /// Whole seconds left to live, which may be 0; `None` never expires.
    pub ttl: Option<u32>,
    /// Its stream, and its number there.
    pub stream: Option<(String, u32)>,
    /// The app's bytes.
    pub payload: Bytes,
}

impl Delivery {
    /// The station to reply to.
    pub fn source(&self) -> &str {
        self.origin.as_deref().unwrap_or(self.via.as_str())
    }
}
