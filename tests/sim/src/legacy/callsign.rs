//! How legacy nodes compare callsigns.

use super::Dialect;

pub fn base(callsign: &str) -> &str {
    callsign.split('-').next().unwrap_or_default()
}

fn ssid(callsign: &str) -> Option<u8> {
    callsign.split_once('-').map_or(Some(0), |(_, ssid)| ssid.parse().ok())
}

pub fn same_base(a: &str, b: &str) -> bool {
    base(a).eq_ignore_ascii_case(base(b))
}

pub fn same_station(a: &str, b: &str) -> bool {
    same_base(a, b) && ssid(a) == ssid(b)
}

/// Whether a call from one would appear as the other, having passed through a node.
pub fn is_inverse(a: &str, b: &str) -> bool {
    same_base(a, b) && ssid(a).and_then(|ssid| 15u8.checked_sub(ssid)) == ssid(b)
}

impl Dialect {
    /// The form in which this release lists a station, and looks it up.
    pub(super) fn name_for(self, callsign: &str) -> String {
        match self {
            Self::Classic => base(callsign),
            Self::Exchange => callsign.strip_suffix("-0").unwrap_or(callsign),
        }
        .to_ascii_uppercase()
    }

    pub(super) fn takes_for(self, a: &str, b: &str) -> bool {
        match self {
            Self::Classic => same_base(a, b),
            Self::Exchange => same_station(a, b),
        }
    }
}
