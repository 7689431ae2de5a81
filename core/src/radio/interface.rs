//! What the radios and the rest of the node say to each other.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::time::Duration;

use bytes::Bytes;

use crate::api::{Command, Notice, RadioName, RadioPort, Target};
use crate::model::Callsign;
use crate::wire::ax25;

/// One call or link. It is never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LinkId(u64);

impl LinkId {
    /// Where the `nth` driver to be made starts counting. A write that is still awaited for a link
    /// of an earlier one must not be taken for a new link's.
    pub(super) fn first_of(nth: u32) -> Self {
        Self(u64::from(nth) << 40)
    }

    /// Uses `self` as the counter from which ids are drawn.
    pub(super) fn advance(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

/// A call to be made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Dial {
    pub port: RadioPort,
    pub from: Callsign,
    pub to: Callsign,
    /// Nearest first.
    pub digipeaters: Vec<Callsign>,
}

#[derive(Debug)]
pub(crate) enum RadioOutput {
    /// For the shell. It puts nothing of ours on air.
    Command(Command),
    News(RadioNews),
    /// Something that we caused has held the channel for this long.
    OnAir {
        port: RadioPort,
        link: Option<LinkId>,
        time: Duration,
    },
    Notice(Notice),
}

#[derive(Debug)]
pub(crate) enum RadioNews {
    /// If the peer's call overtakes ours, our dial's id comes up with `dialled` false.
    LinkUp {
        link: LinkId,
        peer: Callsign,
        port: RadioPort,
        dialled: bool,
    },
    /// The peer was calling us too, so it will not prompt on this link.
    Crossed(LinkId),
    LinkData(LinkId, Bytes),
    /// Given once for every call and link, unless we hung up first.
    LinkDown(LinkId, LinkEnd),
    /// We have told a station that a link which it still polls has gone.
    Disowned {
        peer: Callsign,
        port: RadioPort,
    },
    Ui {
        port: RadioPort,
        from: Callsign,
        payload: Bytes,
    },
    /// A radio has registered, or has been lost to this `problem`.
    Registered {
        radio: RadioName,
        address: String,
        problem: Option<String>,
    },
    /// A station that was [`DialError::Busy`] can be dialled again.
    Free(Callsign),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum LinkEnd {
    NoAnswer,
    /// The other station answered the call with a refusal.
    Declined,
    /// The packet node has a link with that station, which it has not given to us.
    AlreadyUp,
    PeerHungUp,
    RetriedOut,
    Replaced,
    PacketNodeLost,
    /// By the packet node, for this reason.
    Refused(String),
    /// By the gate or a shutdown: no fault of the peer's.
    Cancelled,
}

impl LinkEnd {
    /// It says nothing against the peer, or the way to it.
    pub fn is_blameless(&self) -> bool {
        matches!(self, Self::Replaced | Self::AlreadyUp | Self::PacketNodeLost | Self::Cancelled)
    }
}

impl fmt::Display for LinkEnd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoAnswer => "the call was not answered",
            Self::Declined => "the other station refused the call",
            Self::AlreadyUp => "the link is already up",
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
    pub target: Target,
    pub bytes: Bytes,
    pub port: RadioPort,
    /// `None` for a frame that belongs to no link of ours.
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
