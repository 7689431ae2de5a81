//! Whichever bearer the configured packet node speaks.

use alloc::boxed::Box;
use alloc::string::String;

use bytes::Bytes;

use super::agw::Agw;
use super::rhp::Rhp;
use super::uplink::Uplink;
use super::{DialError, LinkId, OnAirFrame, RadioOutput};
use crate::api::{Config, PacketNode, PacketNodeStatus};
use crate::model::{Callsign, Instant, Rng};

pub(crate) enum Radio {
    Agw(Box<Agw>),
    Rhp(Box<Rhp>),
}

macro_rules! either {
    ($(fn $name:ident($this:ty $(, $arg:ident: $kind:ty)*) $(-> $out:ty)?;)*) => {$(
        pub fn $name(self: $this $(, $arg: $kind)*) $(-> $out)? {
            match self {
                Self::Agw(bearer) => bearer.$name($($arg),*),
                Self::Rhp(bearer) => bearer.$name($($arg),*),
            }
        }
    )*};
}

impl Radio {
    pub fn new(config: &Config, rng: Rng) -> Option<Self> {
        Some(match config.packet_node.clone()? {
            PacketNode::Agw { host, port } => Self::Agw(Agw::new(config, host, port, rng).into()),
            PacketNode::Rhp { host, port, user, password } => {
                let login = user.map(|user| (user, password));
                Self::Rhp(Rhp::new(config, (host, port), login, rng).into())
            }
        })
    }

    /// As the audit gives it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Agw(_) => "agw",
            Self::Rhp(_) => "rhpv2",
        }
    }

    pub fn next_reconnect(&self) -> Option<Instant> {
        self.uplink().next_attempt()
    }

    /// Says whether there was a wait to cut short.
    pub fn reconnect_now(&mut self, now: Instant) -> bool {
        match self {
            Self::Agw(bearer) => bearer.uplink.hurry(now),
            Self::Rhp(bearer) => bearer.uplink_mut().hurry(now),
        }
    }

    fn uplink(&self) -> &Uplink {
        match self {
            Self::Agw(bearer) => &bearer.uplink,
            Self::Rhp(bearer) => bearer.uplink(),
        }
    }

    either! {
        fn connected(&mut Self, now: Instant);
        fn received(&mut Self, now: Instant, bytes: Bytes);
        fn closed(&mut Self, now: Instant, cause: String);
        fn shut_down(&mut Self, now: Instant);
        fn is_ready(&Self) -> bool;
        fn status(&Self) -> PacketNodeStatus;

        fn dial(&mut Self, port: u8, peer: &Callsign) -> Result<LinkId, DialError>;
        fn room(&Self, link: LinkId) -> usize;
        fn write(&mut Self, link: LinkId, bytes: &[u8]);
        fn hang_up(&mut Self, now: Instant, link: LinkId, drain: bool);
        fn send_ui(&mut Self, port: u8, to: &str, payload: &[u8]);
        fn listen_for_ui(&mut Self, on: bool);

        fn set_gate(&mut Self, now: Instant, open: bool);
        fn may_be_calling(&Self) -> bool;

        fn tick(&mut Self, now: Instant);
        fn poll_timeout(&Self) -> Option<Instant>;
        fn poll_output(&mut Self) -> Option<RadioOutput>;
        fn poll_transmit(&mut Self, now: Instant) -> Option<OnAirFrame>;
    }
}
