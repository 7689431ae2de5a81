//! Packet nodes, and the channel between them.

mod agw;
mod air;
mod channel;

pub use agw::FrameCount;
pub(crate) use agw::{AgwServer, is_on_air};
pub(crate) use air::{Air, Heard};
pub use channel::Usage;

/// Whose habits a packet node has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Make {
    /// An AGW server with as few surprises as there can be.
    #[default]
    Plain,
    DireWolf,
    LinBpq,
}
