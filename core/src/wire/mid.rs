//! The name that the parts of a split message share.

use crate::model::{Envelope, MessageId};

/// The header that keeps a `mid` that is not an id, so that it is passed on as it was spelt.
pub(super) const MID_TEXT: &str = "midtext";

/// A `mid` may be any word. One that is not an id is known by its hash.
pub(super) fn master_of(mid: &str) -> Option<MessageId> {
    let is_safe = Envelope::is_word(mid) && !mid.contains("chk=");
    is_safe.then(|| mid.parse().unwrap_or_else(|_| MessageId::of(None, mid.as_bytes())))
}

/// The `mid` of a part, where it is not an id.
pub(super) fn spelling(envelope: &Envelope) -> Option<&str> {
    let master = envelope.part?.master;
    envelope.header(MID_TEXT).filter(|it| master_of(it) == Some(master))
}
