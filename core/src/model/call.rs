//! A call on the air, as the rest of the station sees it.

use super::{Callsign, Instant};
use crate::api::{RadioPort, Round};

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub peer: Callsign,
    pub port: RadioPort,
    pub digipeaters: usize,
    pub reason: CallReason,
    pub stage: CallStage,
    pub began: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum CallStage {
    Unanswered,
    /// The link is up, and the session has begun.
    Connected,
    /// Mail is free to flow both ways.
    Established,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CallReason {
    CalledUs,
    Mail,
    /// A probe or a poll, perhaps of a packet node's prompt and not of a DAPPS node.
    Visit {
        round: Round,
        scheduled: bool,
        at_prompt: bool,
    },
}

impl CallReason {
    pub fn round(self) -> Option<Round> {
        if let Self::Visit { round, .. } = self { Some(round) } else { None }
    }
}
