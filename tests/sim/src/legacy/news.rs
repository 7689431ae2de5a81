//! What a legacy node lets the checkers and the trace see.

use std::fmt;

use bytes::Bytes;

use super::Mail;

pub(crate) enum News {
    Stored(Mail),
    Offered(Mail),
    /// It has left the queue for this neighbour, which may have acknowledged it.
    Passed {
        mail: Mail,
        to: String,
        acknowledged: bool,
    },
    /// One copy of a flood has gone.
    Copied {
        mail: Mail,
        to: String,
        acknowledged: bool,
    },
    /// It has left the queue, each copy having had its one attempt. None need have arrived.
    Flooded(Mail),
    Expired(Mail),
    Refused {
        mail: Mail,
        by: String,
    },
    /// It was not stored, though a session acknowledged it.
    Discarded {
        mail: Mail,
        from: String,
        why: Discard,
    },
    Delivered {
        destination: String,
        payload: Bytes,
    },
    /// The far end of a session broke the protocol, or relied on leniency, or went away.
    Objection {
        to: String,
        what: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Discard {
    /// An exchange node has had it before, or a classic node still has it.
    Repeat,
    /// That link source has flooded it here before.
    RepeatedFlood,
    /// It names this node as its origin.
    OwnMail,
}

impl fmt::Display for News {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stored(mail) => write!(f, "stores {mail}"),
            Self::Offered(mail) => write!(f, "sends {mail}"),
            Self::Passed { mail, to, .. } => write!(f, "has passed {mail} to {to}"),
            Self::Copied { mail, to, acknowledged } => {
                write!(
                    f,
                    "has flooded {mail} to {to}{}",
                    if *acknowledged { "" } else { ", unanswered" }
                )
            }
            Self::Flooded(mail) => write!(f, "lets go of {mail}: its flood is over"),
            Self::Expired(mail) => write!(f, "drops {mail}: expired"),
            Self::Refused { mail, by } => write!(f, "drops {mail}: {by} refused it"),
            Self::Discarded { mail, from, why } => {
                write!(f, "discards {mail} from {from}: {why:?}")
            }
            Self::Delivered { destination, payload } => {
                write!(f, "delivers {} bytes to {destination}", payload.len())
            }
            Self::Objection { to, what } => write!(f, "in its session with {to}: {what}"),
        }
    }
}
