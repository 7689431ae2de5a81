//! How discovery's settings are written.

use std::time::Duration;

use dapps_core::{Channel, Medium, ProbeStrategy};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Value, json};

use super::Settings;
use super::forms::{Form, Number, Seconds, Switch, Text, parse_text};
use super::records::{Record, Table};

const HOUR: u64 = 3600;
const SPAN: Seconds = Seconds(0..=u32::MAX as u64);

/// `PORT`, `RADIO`, `RADIO:PORT` or `udp:GROUP:PORT`, then options, each after a `/`.
struct ChannelForm;

impl Form<Channel> for ChannelForm {
    fn parse(&self, text: &str) -> Result<Channel, String> {
        let mut parts = text.split('/');
        let place = parts.next().unwrap_or_default();
        let (bearer, key) = match place.split_once(':') {
            Some((bearer, key)) if is_bearer(bearer) => (bearer, key),
            Some((host, _)) if host.parse::<std::net::Ipv4Addr>().is_ok() => ("udp", place),
            _ => ("agw", place),
        };
        let mut channel = new_channel(bearer, key)?;
        for option in parts {
            set_option(&mut channel, option).map_err(|why| format!("in {text:?}, {why}"))?;
        }
        Ok(channel)
    }

    fn show(&self, channel: &Channel) -> Value {
        let mut parts = vec![match channel.medium {
            Medium::Radio(port) => port.to_string(),
            Medium::Port(port) if !is_bearer(port.radio.as_str()) => port.to_string(),
            medium => format!("{}:{medium}", medium.bearer()),
        }];
        if channel.link_class != Channel::new(channel.medium).link_class {
            parts.push(format!("{:?}", channel.link_class));
        }
        let numbers = [
            ("beacon", channel.beacon_interval.as_secs()),
            ("ttl", channel.advertised_ttl.as_secs()),
            ("cost", channel.cost.into()),
            ("solicit", channel.solicit_interval.as_secs()),
            ("budget", channel.airtime_budget.as_secs()),
        ];
        let given = numbers.into_iter().filter(|(_, number)| *number > 0);
        parts.extend(given.map(|(name, number)| format!("{name}={number}")));
        parts.extend((!channel.enabled).then(|| "off".into()));
        let notes = utf8_percent_encode(&channel.notes, NON_ALPHANUMERIC);
        parts.extend((!channel.notes.is_empty()).then(|| format!("notes={notes}")));
        parts.join("/").into()
    }
}

impl Record for Channel {
    const LIST: &str = "discovery_channels";
    const FIELDS: &[&str] = &[
        "bearer",
        "channel_key",
        "link_class",
        "beacon_interval_seconds",
        "advertised_ttl_seconds",
        "cost_hint",
        "enabled",
        "notes",
        "airtime_budget_seconds_per_hour",
        "solicit_interval_seconds",
    ];

    fn key(&self) -> String {
        format!("{}:{}", self.medium.bearer(), self.medium)
    }

    fn from_word(text: &str) -> Result<Self, String> {
        ChannelForm.parse(text)
    }

    fn to_word(&self) -> Option<String> {
        ChannelForm.show(self).as_str().map(String::from)
    }

    fn from_table(table: &Table) -> Result<Self, String> {
        let (bearer, key) = (table.required("bearer", Text)?, table.required("channel_key", Text)?);
        let mut channel = new_channel(&bearer, &key)?;
        if let Some(class) = table.get("link_class", Text)? {
            channel.link_class = parse_text(&class)?;
        }
        let span = |name| table.get(name, SPAN).map(Option::unwrap_or_default);
        channel.beacon_interval = span("beacon_interval_seconds")?;
        channel.advertised_ttl = span("advertised_ttl_seconds")?;
        channel.solicit_interval = span("solicit_interval_seconds")?;
        channel.airtime_budget = span("airtime_budget_seconds_per_hour")?;
        channel.cost = table.get("cost_hint", Number(0..=255))?.unwrap_or(0);
        channel.enabled = table.get("enabled", Switch)?.unwrap_or(true);
        channel.notes = table.get("notes", Text)?.unwrap_or_default();
        Ok(channel)
    }

    fn to_table(&self) -> Value {
        let seconds = |span: Duration| Some(span.as_secs()).filter(|seconds| *seconds > 0);
        json!({
            "bearer": self.medium.bearer(),
            "channel_key": self.medium.to_string(),
            "link_class": format!("{:?}", self.link_class),
            "beacon_interval_seconds": seconds(self.beacon_interval),
            "advertised_ttl_seconds": seconds(self.advertised_ttl),
            "cost_hint": Some(self.cost).filter(|cost| *cost > 0),
            "enabled": self.enabled,
            "notes": self.notes,
            "airtime_budget_seconds_per_hour": seconds(self.airtime_budget),
            "solicit_interval_seconds": seconds(self.solicit_interval),
        })
    }
}

fn is_bearer(word: &str) -> bool {
    ["agw", "rhpv2", "udp"].iter().any(|bearer| word.eq_ignore_ascii_case(bearer))
}

fn new_channel(bearer: &str, key: &str) -> Result<Channel, String> {
    Medium::parse(bearer, key).map(Channel::new).map_err(|why| why.to_string())
}

fn set_option(channel: &mut Channel, option: &str) -> Result<(), String> {
    let (name, value) = option.split_once('=').unwrap_or((option, ""));
    match name.to_lowercase().as_str() {
        "beacon" => channel.beacon_interval = SPAN.parse(value)?,
        "ttl" => channel.advertised_ttl = SPAN.parse(value)?,
        "solicit" => channel.solicit_interval = SPAN.parse(value)?,
        "budget" => channel.airtime_budget = SPAN.parse(value)?,
        "cost" => channel.cost = Number(0..=255).parse(value)?,
        "notes" => channel.notes = percent_decode_str(value).decode_utf8_lossy().into(),
        "off" if value.is_empty() => channel.enabled = false,
        _ if value.is_empty() => channel.link_class = parse_text(name)?,
        _ => return Err(format!("{name:?} must be beacon, ttl, cost, solicit, budget or notes")),
    }
    Ok(())
}

/// A whole number of hours, which may also be written as in `2d`.
pub(super) struct Hours;

impl Form<Duration> for Hours {
    fn parse(&self, text: &str) -> Result<Duration, String> {
        let is_bare = text.bytes().all(|byte| byte.is_ascii_digit());
        let span =
            Seconds(HOUR..=8760 * HOUR).parse(&format!("{text}{}", if is_bare { "h" } else { "" }));
        (span.ok().filter(|span| span.as_secs() % HOUR == 0))
            .ok_or_else(|| format!("{text:?} must be a whole number of hours from 1 to 8760"))
    }

    fn show(&self, span: &Duration) -> Value {
        (span.as_secs() / HOUR).into()
    }
}

/// The same, where 0 is never.
pub(super) struct HoursOrNever;

impl Form<Option<Duration>> for HoursOrNever {
    fn parse(&self, text: &str) -> Result<Option<Duration>, String> {
        (text != "0").then(|| Hours.parse(text)).transpose()
    }

    fn show(&self, span: &Option<Duration>) -> Value {
        Hours.show(&span.unwrap_or_default())
    }
}

pub(super) struct Strategy;

impl Form<ProbeStrategy> for Strategy {
    fn parse(&self, text: &str) -> Result<ProbeStrategy, String> {
        match text.replace(['_', '-'], "").to_lowercase().as_str() {
            "fixedinterval" => Ok(ProbeStrategy::FixedInterval),
            "overnight" => Ok(ProbeStrategy::Overnight),
            "whenquiet" => Ok(ProbeStrategy::WhenQuiet),
            _ => Err(format!("{text:?} must be FixedInterval, Overnight or WhenQuiet")),
        }
    }

    fn show(&self, strategy: &ProbeStrategy) -> Value {
        format!("{strategy:?}").into()
    }
}

/// One word for a packet node's prompt.
pub(super) struct PromptWord;

impl Form<String> for PromptWord {
    fn parse(&self, text: &str) -> Result<String, String> {
        let allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        match (1..=16).contains(&text.len()) && text.chars().all(allowed) {
            true => Ok(text.into()),
            false => Err(format!("{text:?} must be 1 to 16 letters, digits, - or _")),
        }
    }

    fn show(&self, word: &String) -> Value {
        word.as_str().into()
    }
}

/// The system's time zone as it is now, or UTC if there is none.
pub(super) fn utc_offset_seconds() -> i32 {
    let named = std::env::var("TZ").ok().and_then(|name| tz::TimeZone::from_posix_tz(&name).ok());
    let zone = named.or_else(|| tz::TimeZone::local().ok());
    zone.and_then(|zone| Some(zone.find_current_local_time_type().ok()?.ut_offset())).unwrap_or(0)
}

impl Settings {
    pub(super) fn check_channels(&self) -> Result<(), String> {
        let channels = &self.node.discovery.channels;
        if channels.len() > Channel::MOST {
            return Err(format!("there may be at most {} channels", Channel::MOST));
        }
        let mut seen = std::collections::BTreeSet::new();
        for Channel { medium, .. } in channels {
            let port = medium.radio_port();
            port.map(|port| self.check_port(port)).transpose()?;
            if !seen.insert(port.map_or(*medium, |port| Medium::Port(self.node.resolve(port)))) {
                return Err(format!("{medium} is listed twice; keep one"));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_channel_reads_back_tidy() {
        for (typed, tidy) in [
            ("agw:1", "1"),
            ("VHF:2/off", "vhf:2/off"),
            ("agw:agw:2", "agw:agw:2"),
            ("2/hf/Beacon=1h/budget=30/cost=0/off", "2/Hf/beacon=3600/budget=30/off"),
            ("239.1.2.3:1881/notes=the%20shack%2F2", "udp:239.1.2.3:1881/notes=the%20shack%2F2"),
        ] {
            let channel = ChannelForm.parse(typed).unwrap();
            assert_eq!(ChannelForm.show(&channel), tidy);
            assert_eq!(ChannelForm.parse(tidy), Ok(channel));
        }
    }

    #[test]
    fn a_bad_channel_is_refused_with_its_cause() {
        for (typed, cause) in [
            ("0", "radio port from 1"),
            ("udp:127.0.0.1:1881", "multicast group"),
            ("1/fm", "link class"),
            ("1/every=5", "must be beacon, ttl"),
            ("1/beacon=soon", "number of seconds"),
        ] {
            assert!(ChannelForm.parse(typed).unwrap_err().contains(cause), "{typed}");
        }
    }
}
