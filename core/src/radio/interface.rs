//! What every packet-node bearer has in common. Radio ports count from 1 here.

use alloc::format;
use alloc::string::String;
use core::fmt;

use bytes::Bytes;

use crate::api::{Notice, Secret};
use crate::model::{Callsign, Rng};
use crate::wire::ax25;

/// One call or link. It is never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LinkId(u64);

impl LinkId {
    /// Where a bearer starts counting. A change of settings makes a new bearer, and a write that is
    /// still awaited for a link of the old one must not be taken for a new link's.
    pub(super) fn random(rng: &mut Rng) -> Self {
        Self(rng.next_u64() / 2)
    }

    /// Uses `self` as the counter from which ids are drawn.
    pub(super) fn advance(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

#[derive(Debug)]
pub(crate) enum RadioOutput {
    Connect {
        host: String,
        port: u16,
    },
    /// A frame for the packet node that carries nothing of ours on air.
    Control(Bytes),
    /// Like `Control`, but with a password in it.
    LogIn(Secret<Bytes>),
    Disconnect,
    /// If the peer's call overtakes ours, our dial's id comes up with `dialled` false.
    LinkUp {
        link: LinkId,
        peer: Callsign,
        port: u8,
        dialled: bool,
    },
    /// The peer was calling us too, so it will not prompt on this link.
    Crossed(LinkId),
    LinkData(LinkId, Bytes),
    /// Given once for every call and link, unless we hung up first.
    LinkDown(LinkId, LinkEnd),
    Ui {
        port: u8,
        from: Callsign,
        payload: Bytes,
    },
    Notice(Notice),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LinkEnd {
    NoAnswer,
    PeerHungUp,
    RetriedOut,
    Replaced,
    PacketNodeLost,
    /// By the packet node, for this reason.
    Refused(&'static str),
    /// By the gate or a shutdown: no fault of the peer's.
    Cancelled,
}

impl fmt::Display for LinkEnd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoAnswer => "the call was not answered",
            Self::PeerHungUp => "the other station hung up",
            Self::RetriedOut => "the other station stopped answering",
            Self::Replaced => "the other station called again",
            Self::PacketNodeLost => "the connection to the packet node was lost",
            Self::Refused(why) => return write!(f, "the packet node refused: {why}"),
            Self::Cancelled => "transmission was stopped",
        })
    }
}

/// A frame that needs the gate's permit.
#[derive(Debug)]
pub(crate) struct OnAirFrame {
    pub bytes: Bytes,
    pub port: u8,
    /// `None` for a UI frame.
    pub link: Option<LinkId>,
    /// 0 for a call.
    pub payload_len: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum DialError {
    #[error("the packet node is not ready")]
    NotReady,
    #[error("a link or call with that station is open or has just ended")]
    Busy,
    #[error("{0}")]
    Impossible(String),
}

pub(super) fn check_address(call: &Callsign) -> Result<(), DialError> {
    if ax25::can_address(call) {
        return Ok(());
    }
    let problem = format!("{call} is too long for AX.25, which allows 6 characters and an SSID");
    Err(DialError::Impossible(problem))
}
