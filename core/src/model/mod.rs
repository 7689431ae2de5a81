//! The values that every layer shares.

mod backoff;
mod call;
mod id;
mod message;
mod names;
mod packed_call;
mod rng;
mod span;
mod time;
mod travel;

pub(crate) use backoff::Backoff;
pub(crate) use call::{Call, CallReason, CallStage};
pub use id::MessageId;
pub(crate) use message::{Envelope, MailKey, Message, Outgoing, Part, StreamPosition, Verdict};
pub use names::{AppName, Callsign, NameError, StreamId};
pub(crate) use packed_call::{PackedCall, StationSet};
pub(crate) use rng::Rng;
pub use span::parse_span;
pub(crate) use time::{Instant, earliest};
pub use time::{Now, UnixTime};
pub(crate) use travel::{
    FIND_APP, FLOOD_HOPS, FOUND_APP, Heading, Hops, LEGACY_BEYOND, Leg, NextHop, Novelty,
    RECEIPT_APP, Travel, is_node_app,
};
