//! Callsigns as numbers, for tables that have a row for every message.

use alloc::collections::BTreeSet;
use core::num::NonZeroU64;

use serde::{Deserialize, Serialize};

use super::Callsign;

/// Store format 1 named a station by the CRC-16 of its callsign. Whole callsigns are numbered from
/// above those, so one stored integer can be either.
const FIRST_WHOLE: u64 = 1 << 16;
const FORMAT_1_CRC: crc::Crc<u16, crc::NoTable> =
    crc::Crc::<u16, crc::NoTable>::new(&crc::CRC_16_IBM_3740);

/// A whole callsign in eight bytes. No two stations share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "u64", into = "u64")]
pub(crate) struct PackedCall(NonZeroU64);

impl PackedCall {
    pub fn of(station: &Callsign) -> Self {
        // Ten digits in base 37 and an SSID come to 57 bits.
        let digits = station.base().chars().filter_map(|c| c.to_digit(36));
        let base = digits.fold(0, |number, digit| number * 37 + u64::from(digit) + 1);
        Self::from(FIRST_WHOLE + base * 16 + u64::from(station.ssid()))
    }

    /// Unlike `==`, this also knows a station by what format 1 stored for it.
    pub fn is(self, station: &Callsign) -> bool {
        let is_from_format_1 = u64::from(self) < FIRST_WHOLE;
        self == if is_from_format_1 { Self::in_format_1(station) } else { Self::of(station) }
    }

    fn in_format_1(station: &Callsign) -> Self {
        Self::from(u64::from(FORMAT_1_CRC.checksum(station.as_str().as_bytes())))
    }
}

impl From<u64> for PackedCall {
    fn from(stored: u64) -> Self {
        Self(NonZeroU64::MIN.saturating_add(stored))
    }
}

impl From<PackedCall> for u64 {
    fn from(call: PackedCall) -> Self {
        call.0.get() - 1
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct StationSet(BTreeSet<PackedCall>);

impl StationSet {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, station: &Callsign) -> bool {
        let Some(lowest) = self.0.first() else { return false };
        self.0.contains(&PackedCall::of(station))
            || (u64::from(*lowest) < FIRST_WHOLE
                && self.0.contains(&PackedCall::in_format_1(station)))
    }

    pub fn insert(&mut self, station: &Callsign) {
        self.0.insert(PackedCall::of(station));
    }

    pub fn insert_packed(&mut self, station: PackedCall) {
        self.0.insert(station);
    }

    pub fn remove(&mut self, station: &Callsign) {
        self.0.remove(&PackedCall::of(station));
        self.0.remove(&PackedCall::in_format_1(station));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn call(text: &str) -> Callsign {
        text.parse().unwrap()
    }

    #[test]
    fn no_two_stations_are_packed_alike() {
        let [first, second] = ["W7WNP-7", "W8VNO-7"].map(call);
        assert_eq!(PackedCall::in_format_1(&first), PackedCall::in_format_1(&second));
        assert!(!PackedCall::of(&first).is(&second));

        let calls = ["0", "00", "0-1", "1", "A", "A0", "0A", "ZZZZZZZZZZ-15", "ZZZZZZZZZZ-14"];
        let packed: BTreeSet<_> = calls.iter().map(|it| PackedCall::of(&call(it))).collect();
        assert_eq!(packed.len(), calls.len());
    }

    #[test]
    fn a_format_1_list_still_names_its_stations() {
        let (had_it, other) = (call("N0AAA-7"), call("N0BBB-7"));
        let digests = alloc::vec![FORMAT_1_CRC.checksum(b"N0AAA-7"), 0];
        let stored = postcard::to_extend(&digests, alloc::vec::Vec::new()).unwrap();
        let mut set: StationSet = postcard::from_bytes(&stored).unwrap();
        assert!(set.contains(&had_it) && !set.contains(&other));

        set.insert(&other);
        set.remove(&had_it);
        let stored = postcard::to_extend(&set, alloc::vec::Vec::new()).unwrap();
        let set: StationSet = postcard::from_bytes(&stored).unwrap();
        assert!(!set.contains(&had_it) && set.contains(&other));
    }
}
