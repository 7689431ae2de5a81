//! Which port byte on the wire means which of the operator's ports.
//!
//! A port has the number that the server's list gives it. BPQ alone has three numberings: it takes
//! calls by place among the listed ports, takes UI frames by place among all, hidden ones included,
//! and reports what it hears by `PORTNUM`, which it never lists.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::make::Make;
use crate::api::{PortName, PortStatus};
use crate::radio::printable;
use crate::wire::agw::PortList;

/// BPQ gives this for a NET/ROM circuit, whichever port carries it.
const CIRCUIT: u8 = 63;

#[derive(PartialEq, Eq)]
struct Port {
    number: u8,
    label: String,
    call_byte: u8,
}

impl Port {
    fn is_radio(&self) -> bool {
        !self.label.to_ascii_lowercase().contains("telnet")
    }
}

/// What has been learned of one list of ports. It outlasts the socket.
#[derive(Default)]
pub(super) struct Ports {
    make: Make,
    /// Empty until the server has listed them.
    listed: Vec<Port>,
    /// Hidden ones included.
    count: u8,
    /// The bytes with which BPQ has reported frames, each with its port once a call has shown it.
    heard_on: BTreeMap<u8, Option<u8>>,
    /// Those of them that have brought UI frames.
    ui_heard_on: BTreeSet<u8>,
    latest_link_on: Option<u8>,
}

impl Ports {
    pub fn set_list(&mut self, make: Make, list: &PortList<'_>) {
        let listed = (0..u8::MAX).zip(list.entries()).filter_map(|(place, entry)| {
            let entry = entry?;
            let (number, label) = make.read_label(&entry).unwrap_or((place + 1, &entry));
            let call_byte = if make == Make::Bpq { place } else { number - 1 };
            Some(Port { number, label: printable(label.as_bytes()), call_byte })
        });
        let listed: Vec<_> = listed.collect();
        if (make, &listed, list.count) != (self.make, &self.listed, self.count) {
            *self = Self { make, listed, count: list.count, ..Self::default() };
        }
    }

    pub fn call_bytes(&self) -> impl Iterator<Item = u8> {
        self.listed.iter().map(|port| port.call_byte)
    }

    pub fn call_byte(&self, port: PortName) -> Result<u8, String> {
        let unlisted =
            port.number().and_then(|it| it.checked_sub(1)).filter(|_| self.listed.is_empty());
        let listed = port.number().and_then(|number| self.numbered(number));
        listed.map(|port| port.call_byte).or(unlisted).ok_or_else(|| match self.listed.is_empty() {
            true => format!("the packet node has no radio port {port}; they count from 1"),
            false => {
                format!("the packet node has no radio port {port}; it has {}", self.in_words())
            }
        })
    }

    pub fn ui_byte(&self, port: PortName) -> Option<u8> {
        self.call_byte(port).ok().and(port.number()?.checked_sub(1))
    }

    /// Notes a frame that the server has heard. `on` is its port, if we know that another way.
    pub fn note_heard(&mut self, byte: u8, on: Option<PortName>) {
        if self.make == Make::Bpq {
            let known = self.heard_on.entry(byte).or_default();
            *known = on.and_then(PortName::number).or(*known);
        }
    }

    /// The port of a UI frame; `None` if it might be either of two, since a call to its sender
    /// could then go out on the wrong radio.
    pub fn of_ui_frame(&mut self, byte: u8) -> Option<PortName> {
        self.note_heard(byte, None);
        self.ui_heard_on.insert(byte);
        self.place(byte).map(PortName::from)
    }

    /// The port of a link that the server has opened. It is answered on the byte that it came
    /// with, so a guess can only charge the wrong port.
    pub fn of_link(&mut self, byte: u8) -> PortName {
        let same_number = self.numbered(byte.saturating_add(1));
        let number = match self.is_circuit(byte) {
            true => self.latest_link_on,
            false => (same_number.filter(|port| !port.is_radio()).map(|port| port.number))
                .or(self.place(byte))
                .or(same_number.map(|port| port.number)),
        };
        let port = number.or(self.radios().next().map(|port| port.number)).unwrap_or(1).into();
        self.note_link(port);
        port
    }

    pub fn note_link(&mut self, port: PortName) {
        let radio = self.radios().find(|radio| port.number() == Some(radio.number));
        self.latest_link_on = radio.map(|radio| radio.number).or(self.latest_link_on);
    }

    pub fn is_circuit(&self, byte: u8) -> bool {
        byte == CIRCUIT && self.numbered(CIRCUIT + 1).is_none()
    }

    pub fn status(&self) -> Vec<PortStatus> {
        let status =
            |port: &Port| PortStatus { port: port.number.into(), label: port.label.clone() };
        self.listed.iter().map(status).collect()
    }

    /// Says so wherever an operator who goes by `PORTNUM` could be misled.
    pub fn warning(&self) -> Option<String> {
        if self.make != Make::Bpq {
            return None;
        }
        let mut text = format!(
            "BPQ does not tell us its PORTNUMs, so ports go by its list: {}",
            self.in_words()
        );
        if let Some(byte) = self.ui_heard_on.iter().find(|byte| self.place(**byte).is_none()) {
            text += &format!(
                ". Beacons heard on PORTNUM {} are not used until we know which port that is; \
                 add a neighbour that is on it, and the first call will show",
                u16::from(*byte) + 1
            );
            return Some(text);
        }
        let differs = |byte: &u8| self.place(*byte) != byte.checked_add(1);
        (self.radios().count() > 1 || self.heard_on.keys().any(differs)).then_some(text)
    }

    /// The number of the port that the server reports as `byte`, if only one can be.
    fn place(&self, byte: u8) -> Option<u8> {
        let reported = byte.checked_add(1)?;
        if self.make != Make::Bpq || self.listed.is_empty() {
            return Some(reported);
        }
        if let Some(shown) = self.heard_on.get(&byte).copied().flatten() {
            return Some(shown);
        }
        if reported <= self.count && self.numbered(reported).is_none() {
            return None;
        }
        // PORTNUMs are taken to rise through the list, though they may leave gaps.
        let radios: Vec<u8> = self.radios().map(|port| port.number).collect();
        let below = self.heard_on.range(..byte).count();
        let above = self.heard_on.range(reported..).count();
        let between = radios.get(below..radios.len().checked_sub(above)?)?;
        let mut possible =
            between.iter().filter(|number| **number <= reported || radios.len() == 1);
        possible.next().copied().filter(|_| possible.next().is_none())
    }

    fn numbered(&self, number: u8) -> Option<&Port> {
        self.listed.iter().find(|port| port.number == number)
    }

    fn radios(&self) -> impl Iterator<Item = &Port> {
        self.listed.iter().filter(|port| port.is_radio())
    }

    fn in_words(&self) -> String {
        let each = self.listed.iter().map(|port| format!("{} ({})", port.number, port.label));
        each.collect::<Vec<_>>().join(", ")
    }
}
