//! The compact encoding between our own nodes, version 1. `docs/compact.md` specifies it.
//!
//! Nothing here may change once released, the dictionary included: make a version 2 instead.

mod batch;
mod fields;
mod flow;
mod header;
mod record;
#[cfg(test)]
mod tests;

pub(crate) use batch::{Batch, MAX_PLAIN_BYTES};
pub(crate) use flow::{Draft, Flow};
pub(crate) use record::{Record, Records};

/// Why a batch cannot be read. After any of these, nothing later on the link can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BatchError {
    #[error("a batch is longer than the encoding allows")]
    TooLong,
    #[error("a batch does not inflate")]
    Deflate,
    #[error("a batch fails its check")]
    Check,
    #[error("a batch holds a malformed record")]
    Record,
}
