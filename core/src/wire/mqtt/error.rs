//! Why bytes are not a packet.

use nom::error::{ErrorKind, ParseError};

use super::Reason;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    #[error("malformed packet: {0}")]
    Malformed(&'static str),
    /// Well formed, but forbidden.
    #[error("protocol error: {0}")]
    Protocol(&'static str),
    #[error("the first bytes are not an MQTT CONNECT")]
    NotMqtt,
    #[error("MQTT protocol level {0} is not supported")]
    UnsupportedVersion(u8),
    #[error("a topic name must not be empty or hold + or #")]
    TopicName,
    #[error("a packet of {length} bytes is over the limit of {limit}")]
    TooLarge { length: usize, limit: usize },
    #[error("a packet may hold at most {limit} {what}")]
    TooMany { what: &'static str, limit: usize },
}

impl Error {
    pub fn reason(self) -> Reason {
        match self {
            Self::Malformed(_) | Self::NotMqtt => Reason::MALFORMED_PACKET,
            Self::Protocol(_) => Reason::PROTOCOL_ERROR,
            Self::UnsupportedVersion(_) => Reason::UNSUPPORTED_VERSION,
            Self::TopicName => Reason::TOPIC_NAME_INVALID,
            Self::TooLarge { .. } => Reason::PACKET_TOO_LARGE,
            Self::TooMany { .. } => Reason::QUOTA_EXCEEDED,
        }
    }
}

/// The only way that nom's own parsers fail here is by running out of bytes.
impl ParseError<&[u8]> for Error {
    fn from_error_kind(_: &[u8], _: ErrorKind) -> Self {
        Self::Malformed("a field runs past the end")
    }

    fn append(_: &[u8], _: ErrorKind, other: Self) -> Self {
        other
    }
}

impl From<Error> for nom::Err<Error> {
    fn from(error: Error) -> Self {
        Self::Failure(error)
    }
}
