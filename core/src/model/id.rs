//! Message ids.

use core::fmt;
use core::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha1::{Digest, Sha1};

use super::NameError;

/// The first 28 bits of the SHA-1 of a salt and a payload, written as 7 hex digits.
///
/// Ids collide, so they name a message for people and apps but never key our own storage.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct MessageId(u32);

impl MessageId {
    pub(crate) const ZERO: Self = Self(0);

    /// The id of `payload` under `salt`.
    pub fn of(salt: Option<i64>, payload: &[u8]) -> Self {
        let mut hash = Sha1::new();
        if let Some(salt) = salt {
            hash.update(salt.to_le_bytes());
        }
        hash.update(payload);
        let [a, b, c, d, ..]: [u8; 20] = hash.finalize().into();
        Self(u32::from_be_bytes([a, b, c, d]) >> 4)
    }

    pub(crate) fn bits(self) -> u32 {
        self.0
    }

    pub(crate) fn from_bits(bits: u32) -> Option<Self> {
        (bits < 1 << 28).then_some(Self(bits))
    }
}

impl FromStr for MessageId {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let is_hex = text.len() == 7 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let bits = u32::from_str_radix(text, 16).ok().filter(|_| is_hex);
        bits.map(Self).ok_or_else(|| NameError::new("message id", text, "must be 7 hex digits"))
    }
}

impl fmt::Display for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:07x}", self.0)
    }
}

impl fmt::Debug for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for MessageId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for MessageId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        super::names::deserialize_text(deserializer)
    }
}
