//! The values that every layer shares.

mod id;
mod message;
mod names;
mod rng;
mod time;

pub use id::MessageId;
pub(crate) use message::{
    Envelope, Heading, MailKey, Message, Outgoing, Part, StreamPosition, Verdict,
};
pub use names::{AppName, Callsign, NameError, StreamId};
pub(crate) use rng::Rng;
pub(crate) use time::{Instant, earliest};
pub use time::{Now, UnixTime};
