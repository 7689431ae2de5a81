//! What makes two copies the same message.

use alloc::format;
use core::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use sha1::{Digest, Sha1};

use crate::model::{Callsign, Envelope, MessageId};
use crate::store::{Key, Kind, RestoreError, Row};

/// Matches any value of its field.
const UNKNOWN: u32 = 0;

/// Two stations that say the same thing with the same salt get the same id, so it also holds
/// digests of the fields that every relay, legacy or not, passes on.
///
/// Salt first: salts follow the clock, so new rows lie together in the store.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Identity {
    salt: i64,
    id: MessageId,
    len: u32,
    /// The app and the station, and its place in a split message and in a stream.
    address: u32,
    origin: u32,
}

impl Identity {
    /// Without a salt, a repeat cannot be told from a new message that says the same.
    pub fn of(id: MessageId, envelope: &Envelope, len: u32) -> Option<Self> {
        let (address, origin) = (address_digest(envelope), origin_digest(envelope));
        Some(Self { salt: envelope.salt?, id, len, address, origin })
    }

    pub fn of_row(row: &Row) -> Result<Self, RestoreError> {
        if row.kind()? == Kind::Seen {
            return row.name();
        }
        let (salt, id, len) = row.name()?;
        Ok(Self { salt, id, len, address: UNKNOWN, origin: UNKNOWN })
    }

    pub fn key(self) -> Key {
        match self.address {
            UNKNOWN => Key::named(Kind::SeenInFormat1, &(self.salt, self.id, self.len)),
            _ => Key::named(Kind::Seen, &self),
        }
    }

    /// What an earlier copy may be remembered as, likeliest first. One of the two may have named
    /// no origin, and format 1 kept neither address nor origin.
    pub fn matches(self) -> [RangeInclusive<Self>; 3] {
        let no_origin = Self { origin: UNKNOWN, ..self };
        let highest_origin = if self.origin == UNKNOWN { u32::MAX } else { UNKNOWN };
        let bare = Self { address: UNKNOWN, ..no_origin };
        [self..=self, no_origin..=Self { origin: highest_origin, ..self }, bare..=bare]
    }
}

fn address_digest(envelope: &Envelope) -> u32 {
    let station = envelope.destination.rsplit('@').next().unwrap_or_default();
    let part = envelope.part.map(|part| (part.master.bits(), part.index, part.total));
    let stream = envelope.stream.as_ref().map(|position| (&position.id, position.number));
    let (master, index, total) = part.unwrap_or_default();
    let (stream, number) = stream.map_or(("", 0), |(id, number)| (id.as_str(), number));
    let (app, station) = (envelope.app().to_ascii_lowercase(), station_digest(station));
    digest(&format!("{app} {station} {master} {index} {total} {stream} {number}"))
}

fn origin_digest(envelope: &Envelope) -> u32 {
    envelope.origin.as_deref().map_or(UNKNOWN, station_digest)
}

/// The same however the callsign is spelt.
fn station_digest(name: &str) -> u32 {
    name.parse::<Callsign>().map_or_else(|_| digest(name), |station| digest(station.as_str()))
}

fn digest(text: &str) -> u32 {
    let [a, b, c, d, ..]: [u8; 20] = Sha1::digest(text).into();
    u32::from_be_bytes([a, b, c, d]).max(UNKNOWN + 1)
}
