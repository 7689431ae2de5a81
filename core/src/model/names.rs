//! Callsigns, app names and stream ids. Each is checked once, when parsed.

use alloc::boxed::Box;
use alloc::string::String;
use core::cmp::Ordering;
use core::fmt;
use core::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Envelope;

/// Text that is not a valid name. It shows the text, escaped and cut short, and the rule broken.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{what} {text:?} {rule}")]
pub struct NameError {
    what: &'static str,
    text: String,
    rule: &'static str,
}

impl NameError {
    pub(crate) fn new(what: &'static str, text: &str, rule: &'static str) -> Self {
        Self { what, text: text.chars().take(70).collect(), rule }
    }
}

/// A station, such as `N0AAA-7`. Held in upper case and without `-0`, so equal stations are
/// equal values.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Callsign(heapless::String<13, u8>);

impl Callsign {
    /// The whole callsign.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The callsign without its SSID.
    pub fn base(&self) -> &str {
        self.0.split_once('-').map_or(&self.0, |(base, _)| base)
    }

    /// The SSID, 0 to 15.
    pub fn ssid(&self) -> u8 {
        self.0.split_once('-').and_then(|(_, ssid)| ssid.parse().ok()).unwrap_or(0)
    }

    pub(crate) fn with_ssid(&self, ssid: u8) -> Option<Self> {
        alloc::format!("{}-{ssid}", self.base()).parse().ok()
    }

    pub(crate) fn without_ssid(&self) -> Self {
        let mut call = self.clone();
        call.0.truncate(self.base().len());
        call
    }

    pub(crate) fn every_ssid(&self) -> impl Iterator<Item = Self> {
        (0..16).filter_map(|ssid| self.with_ssid(ssid))
    }
}

impl FromStr for Callsign {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let error = |rule| NameError::new("callsign", text, rule);
        let (base, ssid) = text.split_once('-').unwrap_or((text, "0"));
        if !(1..=10).contains(&base.len()) || !base.bytes().all(|b| b.is_ascii_alphanumeric()) {
            return Err(error(
                "must be 1 to 10 letters or digits and an optional SSID, as in N0AAA-7",
            ));
        }
        if !matches!(ssid.as_bytes(), [b'0'..=b'9'] | [b'1', b'0'..=b'5']) {
            return Err(error("must have an SSID from 0 to 15, with no leading zero"));
        }
        let mut call = heapless::String::try_from(if ssid == "0" { base } else { text })
            .map_err(|_| error("is too long"))?;
        call.make_ascii_uppercase();
        Ok(Self(call))
    }
}

/// An app's slot at a station, such as `chat`. It keeps its spelling and compares ignoring case.
#[derive(Clone)]
pub struct AppName(Box<str>);

impl AppName {
    /// The name as it was spelt.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn folded(&self) -> impl Iterator<Item = u8> {
        self.0.bytes().map(|byte| byte.to_ascii_lowercase())
    }
}

impl FromStr for AppName {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let allowed = |byte: u8| byte.is_ascii_graphic() && !b"/+#=".contains(&byte);
        if (1..=64).contains(&text.len()) && text.bytes().all(allowed) {
            return Ok(Self(text.into()));
        }
        let rule = "must be 1 to 64 printable ASCII characters, with no space, /, +, # or =";
        Err(NameError::new("app name", text, rule))
    }
}

impl PartialEq for AppName {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl Eq for AppName {}

impl Ord for AppName {
    fn cmp(&self, other: &Self) -> Ordering {
        self.folded().cmp(other.folded())
    }
}

impl PartialOrd for AppName {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The name that an app gives to messages that must arrive in order.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct StreamId(Box<str>);

impl StreamId {
    /// The id as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for StreamId {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let allowed = |c: char| !c.is_whitespace() && c != '=';
        if text.len() <= 255 && Envelope::is_word(text) && text.chars().all(allowed) {
            return Ok(Self(text.into()));
        }
        let rule = "must be 1 to 255 bytes, with no white space, control character or =";
        Err(NameError::new("stream id", text, rule))
    }
}

pub(super) fn deserialize_text<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err = NameError>,
{
    String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
}

macro_rules! written_as_text {
    ($($name:ty),*) => {$(
        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.as_str())
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserialize_text(deserializer)
            }
        }
    )*};
}

written_as_text!(Callsign, AppName, StreamId);

#[cfg(test)]
mod tests {
    use alloc::string::ToString;

    use super::*;

    #[test]
    fn spellings_of_one_station_are_equal() {
        assert_eq!("n0aaa-0".parse::<Callsign>(), "N0AAA".parse());
        assert_ne!("N0AAA-7".parse::<Callsign>(), "N0AAA-8".parse());
        let call: Callsign = "n0aaabbbcc-15".parse().unwrap();
        assert_eq!((call.base(), call.ssid()), ("N0AAABBBCC", 15));
    }

    #[test]
    fn bad_callsigns_are_refused() {
        for text in
            ["", "-7", "N0AAA-", "N0AAA-16", "N0AAA-07", "N0AAA-7-1", "N0 AA", "N0AAABBBCCC"]
        {
            assert!(text.parse::<Callsign>().is_err(), "{text}");
        }
    }

    #[test]
    fn an_error_cannot_carry_a_line_break() {
        let error = "a\nb".parse::<AppName>().unwrap_err().to_string();
        assert!(error.starts_with(r#"app name "a\nb" must be"#), "{error}");
    }

    #[test]
    fn app_names_keep_their_spelling_and_ignore_case() {
        let name: AppName = "Chat@Home".parse().unwrap();
        assert_eq!(name.as_str(), "Chat@Home");
        assert_eq!(name.cmp(&"chat@home".parse().unwrap()), Ordering::Equal);
    }
}
