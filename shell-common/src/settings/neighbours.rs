//! How neighbours and route hints are written.

use std::time::Duration;

use dapps_core::{Callsign, ConnectScript, Link, Neighbour, RadioPort, Route};
use serde_json::{Value, json};

use super::forms::{Call, Form, Name, Number, Script, Seconds, Switch, Text};
use super::forms::{join_address, parse_address, parse_text, split_items};
use super::names::fold;
use super::neighbour_list::{self, SPELLING, is_no_station, is_via};
use super::paths::written_port;
use super::records::{Record, Table};

/// AX.25 has room for eight, but an AGW server takes seven.
const MOST_DIGIPEATERS: usize = 7;

const SSID: Number = Number(0..=15);

/// One path to a neighbour, as it was written; with no link it is on the default radio port.
#[derive(Clone, Debug)]
pub(crate) struct NeighbourSpec {
    pub callsign: Callsign,
    pub link: Option<Link>,
    pub digipeaters: Vec<Callsign>,
    pub source_ssid: Option<u8>,
    pub connect_via: Option<Callsign>,
    pub connect_script: Option<ConnectScript>,
    pub compression: Option<bool>,
    pub compact: Option<bool>,
    pub session_tail: Option<Duration>,
}

impl NeighbourSpec {
    fn new(callsign: Callsign, link: Option<Link>) -> Self {
        let (connect_via, connect_script, compression, compact, session_tail) = Default::default();
        let (digipeaters, source_ssid) = Default::default();
        Self {
            callsign,
            link,
            digipeaters,
            source_ssid,
            connect_via,
            connect_script,
            compression,
            compact,
            session_tail,
        }
    }

    /// Reads exactly one.
    pub fn parse(text: &str) -> Result<Self, String> {
        match Self::split(text)?.as_slice() {
            [one] => Self::from_word(one),
            _ => Err(format!("{text:?} must be one neighbour: {SPELLING}")),
        }
    }

    /// How its written form ends: ` via DIGI,DIGI`, or nothing.
    pub fn via(&self) -> String {
        let calls: Vec<_> = self.digipeaters.iter().map(Callsign::as_str).collect();
        if calls.is_empty() { String::new() } else { format!(" via {}", calls.join(",")) }
    }

    fn checked(self) -> Result<Self, String> {
        let is_udp = matches!(self.link, Some(Link::Udp { .. }));
        if self.connect_via.is_some() && self.connect_script.is_none() {
            Err("connect_via needs a connect_script, which says what to type there; for a \
                 digipeater, write \"CALL via DIGI\""
                .into())
        } else if is_udp && self.connect_script.is_some() {
            Err("a connect_script is for a radio neighbour, not a UDP one".into())
        } else if is_udp && (self.source_ssid.is_some() || !self.digipeaters.is_empty()) {
            Err("digipeaters and a source_ssid are for a radio neighbour, not a UDP one".into())
        } else {
            Ok(self)
        }
    }

    pub(super) fn complete(&self, default_port: u8) -> Neighbour {
        let link = self.link.clone().unwrap_or(Link::Radio { port: default_port });
        let mut neighbour = Neighbour::new(self.callsign.clone(), link);
        neighbour.digipeaters.clone_from(&self.digipeaters);
        neighbour.source_ssid = self.source_ssid;
        neighbour.connect_via.clone_from(&self.connect_via);
        neighbour.connect_script.clone_from(&self.connect_script);
        neighbour.compression = self.compression;
        neighbour.compact = self.compact;
        neighbour.session_tail = self.session_tail;
        neighbour
    }
}

impl Record for NeighbourSpec {
    const LIST: &str = "neighbours";
    const FIELDS: &[&str] = &[
        "callsign",
        "radio",
        "port",
        "digipeaters",
        "via",
        "source_ssid",
        "udp_endpoint",
        "no_ack",
        "connect_via",
        "connect_script",
        "compression_enabled",
        "compact",
        "session_tail_seconds",
    ];

    fn key(&self) -> String {
        let link = self
            .link
            .as_ref()
            .map(|link| written_port(link).map_or("@udp".into(), |port| format!("@{port}")));
        format!("{}{}{}", self.callsign, link.unwrap_or_default(), self.via())
    }

    fn split(text: &str) -> Result<Vec<String>, String> {
        neighbour_list::split(text)
    }

    fn from_word(text: &str) -> Result<Self, String> {
        let refuse = |why| format!("in {text:?}, {why}; write {SPELLING}");
        let mut words = text.split([' ', ',']);
        let head = words.next().unwrap_or_default();
        let mut spec = match head.split_once('@') {
            Some((call, link)) => {
                Self::new(Call.parse(call)?, Some(parse_link(link).map_err(refuse)?))
            }
            None => Self::new(Call.parse(head)?, None),
        };
        let mut path: Option<Vec<&str>> = None;
        for word in words {
            let (key, value) = word.split_once('=').unwrap_or((word, ""));
            match (fold(key).as_str(), &mut spec.link, &mut path) {
                ("noack", Some(Link::Udp { no_ack, .. }), _) if key == word => *no_ack = true,
                ("sourcessid" | "ssid", ..) => {
                    spec.source_ssid =
                        Some(SSID.parse(value).map_err(|why| format!("{key}: {why}"))?);
                }
                (_, _, None) if is_via(word) => path = Some(Vec::new()),
                (_, _, Some(path)) => path.push(word),
                _ => return Err(refuse(format!("{word:?} does not belong"))),
            }
        }
        if let Some(path) = path {
            spec.digipeaters = parse_digipeaters(&path.join(",")).map_err(refuse)?;
        }
        spec.checked()
    }

    fn to_word(&self) -> Option<String> {
        let Self { callsign, link, connect_script, compression, compact, session_tail, .. } = self;
        let is_plain = connect_script.is_none()
            && compression.or(*compact).is_none()
            && session_tail.is_none();
        let link = link
            .as_ref()
            .map(|link| written_port(link).map_or(format!("@{link}"), |port| format!("@{port}")));
        let ssid = self.source_ssid.map(|ssid| format!(",source_ssid={ssid}"));
        let [link, ssid] = [link, ssid].map(Option::unwrap_or_default);
        is_plain.then(|| format!("{callsign}{link}{ssid}{}", self.via()))
    }

    /// The callsign may be a whole written form, to which the other fields add.
    fn from_table(table: &Table) -> Result<Self, String> {
        let written = Self::parse(&table.required("callsign", Text)?)
            .map_err(|why| format!("callsign: {why}"))?;
        let digipeaters = table.text("digipeaters")?.or(table.text("via")?);
        let digipeaters = digipeaters.map(|text| parse_digipeaters(&text)).transpose();
        let spec = Self {
            callsign: written.callsign,
            link: match (read_link(table)?, written.link) {
                (Some(_), Some(_)) => {
                    return Err("give the radio or the address once, not also after @".into());
                }
                (link, written) => link.or(written),
            },
            digipeaters: digipeaters
                .map_err(|why| format!("digipeaters: {why}"))?
                .unwrap_or(written.digipeaters),
            source_ssid: table.get("source_ssid", SSID)?.or(written.source_ssid),
            connect_via: table.get("connect_via", Call)?,
            connect_script: table.get("connect_script", Script)?,
            compression: table.get("compression_enabled", Switch)?,
            compact: table.get("compact", Switch)?,
            session_tail: table.get("session_tail_seconds", Seconds(0..=600))?,
        };
        spec.checked()
    }

    fn to_table(&self) -> Value {
        let (udp, no_ack) = match &self.link {
            Some(Link::Udp { host, port, no_ack }) => {
                (Some(join_address(host, *port)), Some(no_ack))
            }
            _ => (None, None),
        };
        let port = self.link.as_ref().and_then(written_port);
        json!({
            "callsign": self.callsign,
            "radio": port.map(|it| it.radio).filter(|radio| !radio.is_unnamed()),
            "port": port.map(|it| it.port.number().map_or(json!(it.port), Value::from)),
            "digipeaters": Some(&self.digipeaters).filter(|calls| !calls.is_empty()),
            "source_ssid": self.source_ssid,
            "udp_endpoint": udp,
            "no_ack": no_ack,
            "connect_via": self.connect_via,
            "connect_script": self.connect_script.as_ref().map(ToString::to_string),
            "compression_enabled": self.compression,
            "compact": self.compact,
            "session_tail_seconds": self.session_tail.map(|tail| tail.as_secs()),
        })
    }
}

/// The legacy daemon prefers UDP when it is given both, and once counted radio ports from 0.
fn read_link(table: &Table) -> Result<Option<Link>, String> {
    if let Some(address) = table.get("udp_endpoint", Text)? {
        let no_ack = table.get("no_ack", Switch)?.unwrap_or(false);
        return parse_udp(&address, no_ack).map(Some).map_err(|why| format!("udp_endpoint: {why}"));
    }
    let from_zero: Option<u8> = table.get("bearer_port", Number(0..=254))?;
    let port = table.text("port")?.or(from_zero.map(|port| (port + 1).to_string()));
    match (table.get("radio", Name)?, port) {
        (Some(radio), port) => {
            let port = parse_text(port.as_deref().unwrap_or("1"))?;
            Ok(Some(Link::Port(RadioPort { radio, port })))
        }
        (None, port) => port.map(|port| parse_port(&port)).transpose(),
    }
}

fn parse_link(text: &str) -> Result<Link, String> {
    match text.to_lowercase().strip_prefix("udp:") {
        Some(address) => parse_udp(address, false),
        None => parse_port(text),
    }
}

fn parse_port(text: &str) -> Result<Link, String> {
    let written: RadioPort = parse_text(text)?;
    let on_first_radio = written.port.number().filter(|_| written.radio.is_unnamed());
    Ok(on_first_radio.map_or(Link::Port(written), |port| Link::Radio { port }))
}

fn parse_udp(address: &str, no_ack: bool) -> Result<Link, String> {
    parse_address(address).map(|(host, port)| Link::Udp { host, port, no_ack })
}

fn parse_digipeaters(text: &str) -> Result<Vec<Callsign>, String> {
    let words = split_items(text);
    if !(1..=MOST_DIGIPEATERS).contains(&words.len()) {
        return Err(format!("a path has from 1 to {MOST_DIGIPEATERS} digipeaters"));
    }
    let parse = |word: &String| match is_no_station(word) {
        true => Err(format!("{word:?} is no callsign")),
        false => Call.parse(word),
    };
    words.iter().map(parse).collect()
}

impl Record for Route {
    const LIST: &str = "routes";
    const FIELDS: &[&str] = &["destination", "next_hop"];

    fn key(&self) -> String {
        format!("{}={}", destination(self), self.via)
    }

    fn from_word(text: &str) -> Result<Self, String> {
        let (destination, via) = text.split_once('=').ok_or_else(|| {
            format!("{text:?} must be DESTINATION=NEIGHBOUR, where DESTINATION may be *")
        })?;
        Ok(Route::new(parse_destination(destination)?, Call.parse(via)?))
    }

    fn to_word(&self) -> Option<String> {
        Some(self.key())
    }

    fn from_table(table: &Table) -> Result<Self, String> {
        let destination = parse_destination(&table.required("destination", Text)?);
        let destination = destination.map_err(|why| format!("destination: {why}"))?;
        Ok(Route::new(destination, table.required("next_hop", Call)?))
    }

    fn to_table(&self) -> Value {
        json!({ "destination": destination(self), "next_hop": self.via })
    }
}

fn destination(route: &Route) -> &str {
    route.destination.as_ref().map_or("*", Callsign::as_str)
}

pub(crate) fn parse_destination(text: &str) -> Result<Option<Callsign>, String> {
    (text != "*").then(|| Call.parse(text)).transpose()
}
