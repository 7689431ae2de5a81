//! What passes between a session and the node around it.

use alloc::string::String;
use alloc::vec::Vec;

use super::{Failure, PeerMemory, Ticket};
use crate::api::Neighbour;
use crate::model::{Callsign, Envelope, MailKey, Message, Verdict};
use crate::wire::session::{PeerLine, RouteLine};

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum SessionEvent {
    /// Store this, then [`settle`](super::Session::settle) the ticket.
    Mail(Ticket, Message),
    /// The first bytes of a lent message have gone to the link.
    Transmitted(MailKey),
    Verdict(MailKey, Verdict),
    /// The peer's answer to `routes`.
    Routes(Vec<RouteLine>),
    /// The peer's answer to `peers`.
    Peers(Vec<PeerLine>),
    /// The peer's answer to [`ping`](super::Session::ping).
    Pong,
    /// Something from the peer was wrong, in this way.
    Complaint(String),
    /// This part of a split message was refused for its size, or for that of its whole.
    PartTooLarge(Envelope),
    /// A payload did not match its id.
    Damaged(String),
    /// For the monitor.
    Said {
        sent: bool,
        text: String,
    },
    /// The last event. Hang up, letting what was written go first if `drain` is set.
    Ended {
        drain: bool,
        failure: Option<Failure>,
    },
}

/// Why we called.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum CallPurpose {
    #[default]
    Mail,
    /// To collect what it holds for us, without lingering.
    Poll,
    /// To ask `peers`, and nothing else.
    Probe,
}

pub(crate) struct Setup<'a> {
    /// The station that we dialled, or the callsign that called us.
    pub peer: Callsign,
    /// Its own settings, if it is a neighbour.
    pub neighbour: Option<&'a Neighbour>,
    pub dialled: bool,
    /// The speed of the radio port that it is on.
    pub baud: u32,
    pub purpose: CallPurpose,
    pub memory: PeerMemory,
    pub ask_routes: bool,
    /// The bytes of routes or peers that its port has airtime for.
    pub longest_list: usize,
    /// Random, to name this session.
    pub tag: u64,
}
