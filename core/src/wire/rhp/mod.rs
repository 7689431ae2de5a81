//! RHPv2: JSON objects, each after its length as a big-endian `u16`.

mod incoming;
mod request;
#[cfg(test)]
mod tests;

use core::fmt;

pub(crate) use incoming::{Flags, Incoming, News, Reply, next_frame};
pub(crate) use request::{Control, Mode, OnAir, Path, log_in};

/// The server's name for one socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Handle(pub i64);

/// A reply's `errCode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Code(pub i64);

impl Code {
    pub const OK: Self = Self(0);
    pub const INVALID_HANDLE: Self = Self(3);
    pub const NO_MEMORY: Self = Self(4);
    pub const DUPLICATE_SOCKET: Self = Self(9);
    pub const NO_SUCH_PORT: Self = Self(10);
    pub const NO_BUFFERS: Self = Self(13);
    pub const UNAUTHORISED: Self = Self(14);
    pub const NO_ROUTE: Self = Self(15);
    pub const NOT_CONNECTED: Self = Self(17);
    pub const ALREADY_CONNECTED: Self = Self(18);

    /// Our own words, since `errText` differs between servers.
    pub fn meaning(self) -> &'static str {
        match self.0 {
            2 => "unknown request",
            3 => "no such socket",
            4 | 13 => "out of memory",
            5 | 8 | 11 | 16 => "not supported",
            6 => "our callsign is not accepted",
            7 => "that callsign is not accepted",
            9 => "already in use",
            10 => "no such radio port, or its modem is down",
            12 => "a parameter is wrong",
            14 => "not logged in",
            15 => "no route",
            17 => "not connected",
            18 => "the link is already up",
            _ => "no reason given",
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (error {})", self.meaning(), self.0)
    }
}
