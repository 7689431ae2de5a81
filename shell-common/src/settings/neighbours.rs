//! How neighbours and route hints are written.

use std::time::Duration;

use dapps_core::{Callsign, ConnectScript, Link, Neighbour, Route};
use serde_json::{Value, json};

use super::forms::{Call, Form, Host, Number, Script, Seconds, Switch, Text, split_address};
use super::records::{Record, Table};

/// A neighbour as it was written; with no link it is on the default radio port.
#[derive(Clone, Debug)]
pub(crate) struct NeighbourSpec {
    pub callsign: Callsign,
    pub link: Option<Link>,
    pub connect_via: Option<Callsign>,
    pub connect_script: Option<ConnectScript>,
    pub compression: Option<bool>,
    pub compact: Option<bool>,
    pub session_tail: Option<Duration>,
}

impl NeighbourSpec {
    fn new(callsign: Callsign, link: Option<Link>) -> Self {
        let (connect_via, connect_script, compression, compact, session_tail) = Default::default();
        Self { callsign, link, connect_via, connect_script, compression, compact, session_tail }
    }

    pub(super) fn complete(&self, default_port: u8) -> Neighbour {
        let link = self.link.clone().unwrap_or(Link::Radio { port: default_port });
        let mut neighbour = Neighbour::new(self.callsign.clone(), link);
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
        "port",
        "udp_endpoint",
        "no_ack",
        "connect_via",
        "connect_script",
        "compression_enabled",
        "compact",
        "session_tail_seconds",
    ];

    fn key(&self) -> String {
        self.callsign.to_string()
    }

    fn from_word(text: &str) -> Result<Self, String> {
        let Some((call, link)) = text.split_once('@') else {
            return Ok(Self::new(Call.parse(text)?, None));
        };
        let link = parse_link(&link.to_lowercase()).map_err(|why| {
            format!("{text:?} must be CALL, CALL@PORT or CALL@udp:HOST:PORT[,noack]: {why}")
        })?;
        Ok(Self::new(Call.parse(call)?, Some(link)))
    }

    fn to_word(&self) -> Option<String> {
        let Self { callsign, link, connect_script, compression, compact, session_tail, .. } = self;
        let is_plain = connect_script.is_none()
            && compression.or(*compact).is_none()
            && session_tail.is_none();
        is_plain.then(|| match link {
            Some(Link::Radio { port }) => format!("{callsign}@{port}"),
            Some(Link::Udp { host, port, no_ack }) => {
                let no_ack = if *no_ack { ",noack" } else { "" };
                format!("{callsign}@udp:{}{no_ack}", endpoint(host, *port))
            }
            _ => callsign.to_string(),
        })
    }

    fn from_table(table: &Table) -> Result<Self, String> {
        let spec = Self {
            callsign: table.required("callsign", Call)?,
            link: read_link(table)?,
            connect_via: table.get("connect_via", Call)?,
            connect_script: table.get("connect_script", Script)?,
            compression: table.get("compression_enabled", Switch)?,
            compact: table.get("compact", Switch)?,
            session_tail: table.get("session_tail_seconds", Seconds(0..=600))?,
        };
        match (&spec.connect_script, &spec.link) {
            (None, _) if spec.connect_via.is_some() => {
                Err("connect_via needs a connect_script, which says what to type there".into())
            }
            (Some(_), Some(Link::Udp { .. })) => {
                Err("a connect_script is for a radio neighbour, not a UDP one".into())
            }
            _ => Ok(spec),
        }
    }

    fn to_table(&self) -> Value {
        let (port, udp, no_ack) = match &self.link {
            Some(Link::Radio { port }) => (Some(port), None, None),
            Some(Link::Udp { host, port, no_ack }) => {
                (None, Some(endpoint(host, *port)), Some(no_ack))
            }
            _ => (None, None, None),
        };
        json!({
            "callsign": self.callsign,
            "port": port,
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
    let port = table.get("port", Number(1..=255))?.or(from_zero.map(|port| port + 1));
    Ok(port.map(|port| Link::Radio { port }))
}

fn parse_link(text: &str) -> Result<Link, String> {
    let Some(udp) = text.strip_prefix("udp:") else {
        let port = Number(1..=255).parse(text).map_err(|why| format!("the radio port {why}"))?;
        return Ok(Link::Radio { port });
    };
    let address = udp.trim_end_matches(",noack");
    parse_udp(address, address != udp)
}

fn parse_udp(address: &str, no_ack: bool) -> Result<Link, String> {
    let (Some(host), Some(port)) = split_address(address) else {
        return Err("the host or the port is missing".into());
    };
    Ok(Link::Udp { host: Host.parse(host)?, port: Number(1..=65535).parse(port)?, no_ack })
}

fn endpoint(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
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
