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

    fn digits(self) -> heapless::String<7> {
        (0..7).rev().filter_map(|place| char::from_digit(self.0 >> (4 * place) & 0xf, 16)).collect()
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
        f.write_str(&self.digits())
    }
}

impl fmt::Debug for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for MessageId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.digits())
    }
}

impl<'de> Deserialize<'de> for MessageId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        super::names::deserialize_text(deserializer)
    }
}
