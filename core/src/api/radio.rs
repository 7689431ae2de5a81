//! Radios and their ports: their names, and how each is set up.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::PacketNode;
use crate::model::NameError;

/// One of a station's radios, with the packet node that works it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Radio {
    /// No two radios share one.
    pub name: RadioName,
    /// How it is reached.
    pub packet_node: PacketNode,
    /// In place of [`Config::baud`](super::Config::baud).
    pub baud: Option<u32>,
    /// In place of [`Config::airtime_limit_percent`](super::Config::airtime_limit_percent).
    pub airtime_limit_percent: Option<u8>,
    /// The ports that differ from the rest.
    pub ports: Vec<PortSettings>,
}

impl Radio {
    /// A radio with the station's speed and airtime limit on every port.
    pub fn new(name: RadioName, packet_node: PacketNode) -> Self {
        Self { name, packet_node, baud: None, airtime_limit_percent: None, ports: Vec::new() }
    }
}

/// How one port differs from the rest of its radio.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortSettings {
    /// The port.
    pub port: PortName,
    /// In place of [`Radio::baud`].
    pub baud: Option<u32>,
    /// In place of [`Radio::airtime_limit_percent`].
    pub airtime_limit_percent: Option<u8>,
}

impl PortSettings {
    /// Settings that change nothing.
    pub fn new(port: PortName) -> Self {
        Self { port, baud: None, airtime_limit_percent: None }
    }
}

/// Where a radio's byte stream is opened.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Endpoint {
    /// A TCP connection, with `TCP_NODELAY`.
    Tcp {
        /// A name or an address.
        host: String,
        /// The TCP port.
        port: u16,
    },
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::Tcp { host, port } = self;
        write_address(f, host, *port)
    }
}

/// An IPv6 address goes in brackets.
pub(super) fn write_address(f: &mut fmt::Formatter<'_>, host: &str, port: u16) -> fmt::Result {
    match host.contains(':') && !host.starts_with('[') {
        true => write!(f, "[{host}]:{port}"),
        false => write!(f, "{host}:{port}"),
    }
}

/// Lower-case ASCII, padded with zeros.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Label([u8; 16]);

impl Label {
    /// Digits alone would be taken for a port's number.
    fn new(text: &str) -> Option<Self> {
        let is_name = text.starts_with(|c: char| c.is_ascii_alphanumeric())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
            && !text.bytes().all(|byte| byte.is_ascii_digit());
        let mut label = Self::default();
        label.0.get_mut(..text.len()).filter(|_| is_name)?.copy_from_slice(text.as_bytes());
        label.0.make_ascii_lowercase();
        Some(label)
    }

    fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }
}

/// The operator's name for a radio, such as `vhf`, held in lower case. The default is the unnamed
/// radio, [`Config::packet_node`](super::Config::packet_node), which is written as nothing.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct RadioName(Label);

impl RadioName {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    /// Whether this is the radio that has no name.
    pub fn is_unnamed(self) -> bool {
        self == Self::default()
    }
}

impl FromStr for RadioName {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let error = |rule| NameError::new("radio name", text, rule);
        match Label::new(text) {
            Some(label) if label.as_str() == "udp" => {
                Err(error("is kept for UDP neighbours; choose another"))
            }
            Some(label) => Ok(Self(label)),
            None => Err(error("must be a word of up to 16 letters, digits, - or _, as in vhf")),
        }
    }
}

impl fmt::Display for RadioName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// One port of a radio: a number from 1, or the packet node's own name for it, in lower case.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct PortName(NumberOrName);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum NumberOrName {
    Number(u8),
    Name(Label),
}

impl PortName {
    /// `None` for a port that goes by a name.
    pub fn number(self) -> Option<u8> {
        if let NumberOrName::Number(number) = self.0 { Some(number) } else { None }
    }

    /// Whether the same word names `radio`.
    pub(super) fn spells(self, radio: RadioName) -> bool {
        self.0 == NumberOrName::Name(radio.0)
    }
}

impl From<u8> for PortName {
    fn from(number: u8) -> Self {
        Self(NumberOrName::Number(number))
    }
}

impl FromStr for PortName {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let number = text.parse().ok().filter(|number| *number > 0).map(NumberOrName::Number);
        let rule = "must be a number from 1 to 255, or a word of up to 16 letters, digits, - or _";
        let name = number.or_else(|| Label::new(text).map(NumberOrName::Name));
        name.map(Self).ok_or_else(|| NameError::new("radio port", text, rule))
    }
}

impl fmt::Display for PortName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            NumberOrName::Number(number) => number.fmt(f),
            NumberOrName::Name(label) => f.pad(label.as_str()),
        }
    }
}

/// One port of one radio. It is written `vhf:1`, or on the unnamed radio just `1` or `uhf`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RadioPort {
    /// The radio.
    pub radio: RadioName,
    /// Its port.
    pub port: PortName,
}

impl From<u8> for RadioPort {
    fn from(number: u8) -> Self {
        Self { radio: RadioName::default(), port: number.into() }
    }
}

impl FromStr for RadioPort {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        Ok(match text.split_once(':') {
            Some((radio, port)) => Self { radio: radio.parse()?, port: port.parse()? },
            None => Self { radio: RadioName::default(), port: text.parse()? },
        })
    }
}

impl fmt::Display for RadioPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.radio.is_unnamed() {
            true => self.port.fmt(f),
            false => f.pad(&alloc::format!("{}:{}", self.radio, self.port)),
        }
    }
}

macro_rules! written_as_text {
    ($($name:ty => $if_empty:expr,)*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(&alloc::format!("{self}"))
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = String::deserialize(deserializer)?;
                let if_empty: Option<Self> = $if_empty;
                let read = if_empty.filter(|_| text.is_empty()).map_or_else(|| text.parse(), Ok);
                read.map_err(serde::de::Error::custom)
            }
        }
    )*};
}

written_as_text! {
    RadioName => Some(RadioName::default()),
    PortName => None,
    RadioPort => None,
}

#[cfg(test)]
mod tests {
    use alloc::string::ToString;

    use super::*;
    use crate::api::{Config, Link};

    fn port(text: &str) -> RadioPort {
        text.parse().unwrap()
    }

    #[test]
    fn a_port_is_written_as_it_is_read_but_in_lower_case() {
        for text in ["1", "255", "uhf", "70cm", "vhf:1", "Shack:UHF"] {
            assert_eq!(port(text).to_string(), text.to_lowercase());
            let json = serde_json::to_string(&port(text)).unwrap();
            assert_eq!(serde_json::from_str::<RadioPort>(&json).unwrap(), port(text));
        }
        assert!(port("2") == 2.into() && port("2") < port("10"));
        assert!(serde_json::from_str::<RadioName>(r#""""#).unwrap().is_unnamed());
    }

    #[test]
    fn what_could_be_misread_is_not_a_port() {
        let long = "a".repeat(17);
        for text in ["", "0", "256", "-1", ":1", "1:1", "udp:1", "vhf:", "a b", "a\"", "é", &long]
        {
            assert!(text.parse::<RadioPort>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_port_has_its_own_figures_or_its_radios_or_the_stations() {
        let packet_node = PacketNode::Agw { host: "localhost".into(), port: 8000 };
        let mut config = Config::new("N0AAA-7".parse().unwrap());
        config.radios =
            ["vhf", "hf"].map(|it| Radio::new(it.parse().unwrap(), packet_node.clone())).into();
        let second = PortSettings { baud: Some(600), ..PortSettings::new(2.into()) };
        let hf = &mut config.radios[1];
        (hf.baud, hf.airtime_limit_percent, hf.ports) = (Some(300), Some(10), [second].into());
        let figures = |text| (config.baud_of(port(text)), config.airtime_percent_of(port(text)));
        assert_eq!(["vhf:2", "hf:1", "hf:2"].map(figures), [(1200, 50), (300, 10), (600, 10)]);

        assert_eq!(config.port_of(&Link::Radio { port: 2 }), Some(port("vhf:2")));
        assert_eq!(config.port_of(&Link::Port(port("hf"))), Some(port("hf:1")));
        config.packet_node = Some(packet_node);
        assert_eq!(config.port_of(&Link::Radio { port: 2 }), Some(port("2")));
    }
}
