//! News for logs and live views.

use alloc::string::String;
use core::fmt;

use super::{DropRecord, MailStatus, Traffic, TxStatus};
use crate::model::{AppName, Callsign, MessageId};

/// Something that the node did or saw. `Display` gives one line, safe for a terminal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Notice {
    /// A message or part from a neighbour is stored.
    #[non_exhaustive]
    Received {
        /// Its id on the wire.
        id: MessageId,
        /// `app@CALLSIGN`.
        destination: String,
        /// The neighbour.
        from: Callsign,
        /// Its size.
        bytes: u32,
        /// The seconds that it has to live.
        ttl: Option<u32>,
        /// The station where it began.
        source: String,
    },
    /// A neighbour has taken a message or part.
    #[non_exhaustive]
    Forwarded {
        /// Its id on the wire.
        id: MessageId,
        /// `app@CALLSIGN`.
        destination: String,
        /// The neighbour.
        to: Callsign,
    },
    /// A whole message is in an app's inbox.
    #[non_exhaustive]
    Arrived {
        /// The id that the app sees.
        id: MessageId,
        /// The app.
        app: AppName,
    },
    /// A message that was submitted here has a new state.
    Status(MailStatus),
    /// A message was dropped.
    Dropped(DropRecord),
    /// One of the gate's switches moved.
    Gate(TxStatus),
    /// Something was said on a link. Given only after [`Event::Monitor`](super::Event::Monitor).
    Traffic(Traffic),
    /// Anything else, in words that may quote a peer.
    Text(Level, String),
}

/// How much a notice matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Level {
    /// Of use when looking for a fault.
    Debug,
    /// The normal course of things.
    Info,
    /// The operator may have to act.
    Warn,
}

impl Notice {
    /// The level to log it at.
    pub fn level(&self) -> Level {
        match self {
            Self::Received { .. } | Self::Forwarded { .. } | Self::Arrived { .. } => Level::Info,
            Self::Status(_) | Self::Traffic(_) => Level::Debug,
            Self::Gate(status) if status.tx_allowed => Level::Info,
            Self::Dropped(_) | Self::Gate(_) => Level::Warn,
            Self::Text(level, _) => *level,
        }
    }

    fn describe(&self, out: &mut impl fmt::Write) -> fmt::Result {
        match self {
            Self::Received { id, destination, from, .. } => {
                write!(out, "received {id} for {destination} from {from}")
            }
            Self::Forwarded { id, destination, to } => {
                write!(out, "forwarded {id} for {destination} to {to}")
            }
            Self::Arrived { id, app } => write!(out, "{id} is in the inbox of {app}"),
            Self::Status(MailStatus { id, app, dest_callsign, state, .. }) => {
                write!(out, "{id} for {app}@{dest_callsign}: {state:?}")
            }
            Self::Dropped(DropRecord { id, destination, reason, .. }) => {
                write!(out, "dropped {id} for {destination}: {reason}")
            }
            Self::Gate(status) => match &status.block_reason {
                Some(reason) => write!(out, "transmission is stopped: {reason}"),
                None => out.write_str("transmission is allowed"),
            },
            Self::Traffic(Traffic { peer, sent, text, .. }) => {
                write!(out, "{} {peer}: {text}", if *sent { "to" } else { "from" })
            }
            Self::Text(_, text) => out.write_str(text),
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.describe(&mut EscapeControls(f))
    }
}

struct EscapeControls<W>(W);

impl<W: fmt::Write> fmt::Write for EscapeControls<W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.chars().try_for_each(|c| match c.is_control() {
            true => write!(self.0, "{}", c.escape_default()),
            false => self.0.write_char(c),
        })
    }
}

#[cfg(test)]
mod tests {
    use alloc::string::ToString;

    use super::*;

    #[test]
    fn text_from_the_air_cannot_forge_a_log_line_or_drive_a_terminal() {
        let notice = Notice::Text(Level::Warn, "no\nINFO \x1b[2J".into());
        assert_eq!(notice.to_string(), r"no\nINFO \u{1b}[2J");
    }
}
