//! How a named radio is written.

use dapps_core::{PacketNode, PortName, PortSettings, Radio, Secret};
use serde_json::{Map, Value, json};

use super::forms::{BAUD, Form, HIDDEN, Login, Name, Password, Percent, Text};
use super::forms::{join_address, parse_address, parse_text, split_items};
use super::names::fold;
use super::records::{Record, Table, is_field, read_strictly};

const SPELLING: &str = "NAME=KIND:ADDRESS[,key=value]..., as in vhf=agw:localhost:8000,baud=1200";

/// A way of reaching a radio.
pub(crate) struct Kind {
    pub name: &'static str,
    /// For the dashboard.
    pub title: &'static str,
    read: fn(&str, &Table) -> Result<PacketNode, String>,
}

pub(crate) const KINDS: &[Kind] = &[
    Kind { name: "agw", title: "AGW (Dire Wolf, BPQ)", read: read_agw },
    Kind { name: "rhp", title: "RHPv2 (XRouter, pdn)", read: read_rhp },
];

fn read_agw(address: &str, table: &Table) -> Result<PacketNode, String> {
    if table.get("user", Login)?.is_some() || read_password(table)?.is_some() {
        return Err("AGW has no login; leave out user and password".into());
    }
    parse_address(address).map(|(host, port)| PacketNode::Agw { host, port })
}

fn read_rhp(address: &str, table: &Table) -> Result<PacketNode, String> {
    let (host, port) = parse_address(address)?;
    match (table.get("user", Login)?, read_password(table)?) {
        (None, Some(_)) => Err("a password needs a user".into()),
        (user, password) => {
            Ok(PacketNode::Rhp { host, port, user, password: password.unwrap_or_default() })
        }
    }
}

fn read_password(table: &Table) -> Result<Option<Secret<String>>, String> {
    Ok(table.get("password", Password)?.or(table.get("pass", Password)?))
}

/// Its kind and its address, as they are written.
pub(crate) fn kind_and_address(packet_node: &PacketNode) -> (&'static str, String) {
    match packet_node {
        PacketNode::Agw { host, port } => ("agw", join_address(host, *port)),
        PacketNode::Rhp { host, port, .. } => ("rhp", join_address(host, *port)),
        _ => ("", String::new()),
    }
}

/// Puts back the password that was shown as hidden, and has come back so.
pub(super) fn keep_password(radio: &mut Radio, before: &Radio) {
    if let (PacketNode::Rhp { password, .. }, PacketNode::Rhp { password: kept, .. }) =
        (&mut radio.packet_node, &before.packet_node)
        && password.expose() == HIDDEN
    {
        password.clone_from(kept);
    }
}

impl Record for Radio {
    const LIST: &str = "radios";
    const FIELDS: &[&str] = &[
        "name",
        "kind",
        "address",
        "user",
        "password",
        "pass",
        "baud",
        "airtime_limit_percent",
        "ports",
        "baud.",
        "airtime_limit_percent.",
    ];

    fn key(&self) -> String {
        self.name.to_string()
    }

    fn split(text: &str) -> Result<Vec<String>, String> {
        let mut radios: Vec<String> = Vec::new();
        for word in text.split([',', ';']).flat_map(split_items) {
            let begins_one = word.split_once('=').is_some_and(|(key, value)| {
                value.contains(':') && !["user", "password", "pass"].contains(&&*fold(key))
            });
            match radios.last_mut() {
                Some(radio) if !begins_one => radio.extend([",", &word]),
                _ => radios.push(word),
            }
        }
        Ok(radios)
    }

    /// No error repeats the text, which may hold a password.
    fn from_word(text: &str) -> Result<Self, String> {
        let mut words = text.split(',');
        let head = words.next().and_then(|head| {
            let (name, place) = head.split_once('=')?;
            Some((name, place.split_once(':')?))
        });
        let (name, (kind, address)) = head.ok_or(format!("write a radio as {SPELLING}"))?;
        let field = |(key, value): (&str, &str)| (key.to_owned(), Value::from(value));
        let mut fields =
            Map::from_iter([("name", name), ("kind", kind), ("address", address)].map(field));
        for word in words {
            let follows_password = fields.keys().any(|key| fold(key).starts_with("pass"));
            let option = word.split_once('=');
            if follows_password && !option.is_some_and(|(key, _)| is_field::<Self>(key)) {
                return Err("what follows the password is no option; a password with a space, \
                            comma or semicolon goes in a [[radio]] table"
                    .into());
            }
            let (key, value) = field(option.ok_or(format!("write a radio as {SPELLING}"))?);
            if fields.keys().any(|given| fold(given) == fold(&key)) {
                return Err(format!("{key} is given twice for one radio; keep one"));
            }
            fields.insert(key, value);
        }
        read_strictly(&fields)
    }

    fn to_word(&self) -> Option<String> {
        let (kind, address) = kind_and_address(&self.packet_node);
        let mut words = vec![format!("{}={kind}:{address}", self.name)];
        words.extend(figures("", self.baud, self.airtime_limit_percent));
        words.extend(port_figures(self));
        let has_login = matches!(self.packet_node, PacketNode::Rhp { user: Some(_), .. });
        (!has_login).then(|| words.join(","))
    }

    fn from_table(table: &Table) -> Result<Self, String> {
        let name = table.required("name", Name)?;
        let read = || {
            let mut radio = Radio::new(name, read_packet_node(table)?);
            radio.baud = table.get("baud", BAUD)?;
            radio.airtime_limit_percent = table.get("airtime_limit_percent", Percent)?;
            for word in split_items(&table.get("ports", Text)?.unwrap_or_default()) {
                let (key, value) = word.split_once('=').unwrap_or((&word, ""));
                set_port_figure(&mut radio.ports, key, value)?;
            }
            for (key, value) in table.dotted() {
                set_port_figure(&mut radio.ports, key, &value)?;
            }
            Ok(radio)
        };
        read().map_err(|why: String| format!("radio {name}: {why}"))
    }

    fn to_table(&self) -> Value {
        let (kind, address) = kind_and_address(&self.packet_node);
        let (user, password) = match &self.packet_node {
            PacketNode::Rhp { user, password, .. } => (user.as_ref(), Some(password.expose())),
            _ => (None, None),
        };
        let ports: Vec<_> = port_figures(self).collect();
        json!({
            "name": self.name,
            "kind": kind,
            "address": address,
            "user": user,
            "password": password.filter(|password| !password.is_empty()),
            "baud": self.baud,
            "airtime_limit_percent": self.airtime_limit_percent,
            "ports": (!ports.is_empty()).then_some(ports),
        })
    }

    fn without_secrets(&self) -> Self {
        let mut radio = self.clone();
        if let PacketNode::Rhp { password, .. } = &mut radio.packet_node
            && !password.expose().is_empty()
        {
            *password = Secret::new(HIDDEN.into());
        }
        radio
    }
}

fn read_packet_node(table: &Table) -> Result<PacketNode, String> {
    let written = table.required("kind", Text)?.to_lowercase();
    let name = if written == "rhpv2" { "rhp" } else { &written };
    let kind = KINDS.iter().find(|kind| kind.name == name).ok_or_else(|| {
        let known: Vec<_> = KINDS.iter().map(|kind| kind.name).collect();
        format!("the kind {written:?} must be {}", known.join(" or "))
    })?;
    (kind.read)(&table.required("address", Text)?, table)
}

fn set_port_figure(ports: &mut Vec<PortSettings>, key: &str, value: &str) -> Result<(), String> {
    let unknown =
        || format!("{key:?} must be baud.PORT or airtime_limit_percent.PORT, as in baud.2=9600");
    let (figure, port) = key.split_once('.').ok_or_else(unknown)?;
    let port: PortName = parse_text(port)?;
    let known = ports.iter().position(|it| it.port == port);
    let mut settings = known.map_or(PortSettings::new(port), |index| ports.remove(index));
    let blame = |why| format!("{key}: {why}");
    match fold(figure).as_str() {
        "baud" => settings.baud = Some(BAUD.parse(value).map_err(blame)?),
        "airtimelimitpercent" => {
            settings.airtime_limit_percent = Some(Percent.parse(value).map_err(blame)?);
        }
        _ => return Err(unknown()),
    }
    ports.insert(ports.partition_point(|it| it.port < port), settings);
    Ok(())
}

fn port_figures(radio: &Radio) -> impl Iterator<Item = String> {
    let ports = radio.ports.iter();
    ports.flat_map(|it| figures(&format!(".{}", it.port), it.baud, it.airtime_limit_percent))
}

fn figures(suffix: &str, baud: Option<u32>, percent: Option<u8>) -> Vec<String> {
    let baud = baud.map(|baud| format!("baud{suffix}={baud}"));
    let percent = percent.map(|percent| format!("airtime_limit_percent{suffix}={percent}"));
    baud.into_iter().chain(percent).collect()
}
