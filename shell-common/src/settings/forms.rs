//! How each kind of value is written.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use dapps_core::{Callsign, ConnectScript, RadioName, Secret};
use log::LevelFilter;
use serde_json::{Value, json};

const DAY: u64 = 24 * 3600;

/// Shown in place of a password.
pub(super) const HIDDEN: &str = "(hidden)";

pub(super) const BAUD: Number = Number(50..=10_000_000);

/// Reads and writes a `T`. The text comes trimmed, and an error says how to mend it.
pub(super) trait Form<T> {
    fn parse(&self, text: &str) -> Result<T, String>;
    fn show(&self, value: &T) -> Value;
}

macro_rules! form {
    ($(#[$doc:meta])* $name:ident: $value:ty, $parse:expr, $show:expr) => {
        $(#[$doc])*
        pub(super) struct $name;

        impl Form<$value> for $name {
            fn parse(&self, text: &str) -> Result<$value, String> {
                $parse(text)
            }

            fn show(&self, value: &$value) -> Value {
                json!($show(value))
            }
        }
    };
}

form!(Call: Callsign, parse_text, Callsign::as_str);
form!(Name: RadioName, parse_text, RadioName::as_str);
form!(Switch: bool, parse_switch, bool::clone);
form!(Percent: u8, parse_percent, u8::clone);
form!(Folder: PathBuf, parse_folder, |path: &PathBuf| path.display().to_string());
form!(LogLevel: LevelFilter, parse_level, |level: &LevelFilter| level.as_str().to_lowercase());
form!(Host: String, parse_host, String::as_str);
form!(ListenHost: IpAddr, parse_listen_host, IpAddr::to_string);
form!(Origin: String, parse_origin, String::as_str);
form!(BearerName: Bearer, parse_bearer, |bearer| format!("{bearer:?}").to_lowercase());
form!(Login: String, parse_login, String::as_str);
form!(Password: Secret<String>, |text| parse_login(text).map(Secret::new), |_| HIDDEN);
form!(Text: String, |text: &str| Ok(text.into()), String::as_str);
form!(Script: ConnectScript, parse_text, ConnectScript::to_string);
form!(DaysOrForever: Option<Duration>, parse_days, |days: &Option<Duration>| {
    days.map_or(0, |days| days.as_secs() / DAY)
});

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Bearer {
    None,
    Agw,
    Rhpv2,
}

pub(super) struct Number(pub RangeInclusive<u64>);

impl<T: TryFrom<u64> + Into<u64> + Copy> Form<T> for Number {
    fn parse(&self, text: &str) -> Result<T, String> {
        within(&self.0, text.parse().ok(), text, "a whole number")
    }

    fn show(&self, value: &T) -> Value {
        json!((*value).into())
    }
}

pub(super) struct Size(pub RangeInclusive<u64>);

impl<T: TryFrom<u64> + Into<u64> + Copy> Form<T> for Size {
    fn parse(&self, text: &str) -> Result<T, String> {
        let bytes = quantity(text, |unit| match unit {
            "" | "b" | "byte" | "bytes" => Some(1),
            "kb" => Some(1000),
            "mb" => Some(1_000_000),
            "gb" => Some(1_000_000_000),
            "k" | "kib" => Some(1 << 10),
            "m" | "mib" => Some(1 << 20),
            "g" | "gib" => Some(1 << 30),
            _ => None,
        });
        within(&self.0, bytes, text, "a number of bytes (such as 4096 or 16MiB)")
    }

    fn show(&self, value: &T) -> Value {
        json!((*value).into())
    }
}

pub(super) struct Seconds(pub RangeInclusive<u64>);

impl Form<Duration> for Seconds {
    fn parse(&self, text: &str) -> Result<Duration, String> {
        parse_seconds(text, self.0.clone()).map(Duration::from_secs)
    }

    fn show(&self, value: &Duration) -> Value {
        json!(value.as_secs())
    }
}

/// `0` stands for the first field.
pub(super) struct ZeroIs<T, F>(pub T, pub F);

impl<T: Copy, F: Form<T>> Form<T> for ZeroIs<T, F> {
    fn parse(&self, text: &str) -> Result<T, String> {
        if text == "0" { Ok(self.0) } else { self.1.parse(text) }
    }

    fn show(&self, value: &T) -> Value {
        self.1.show(value)
    }
}

/// Empty text leaves it unset.
pub(super) struct Optional<F>(pub F);

impl<T, F: Form<T>> Form<Option<T>> for Optional<F> {
    fn parse(&self, text: &str) -> Result<Option<T>, String> {
        (!text.is_empty()).then(|| self.0.parse(text)).transpose()
    }

    fn show(&self, value: &Option<T>) -> Value {
        value.as_ref().map_or(Value::Null, |value| self.0.show(value))
    }
}

/// Items separated by commas, semicolons or spaces.
pub(super) struct List<F>(pub F);

impl<T, F: Form<T>> Form<Vec<T>> for List<F> {
    fn parse(&self, text: &str) -> Result<Vec<T>, String> {
        split_items(text).iter().map(|item| self.0.parse(item)).collect()
    }

    fn show(&self, values: &Vec<T>) -> Value {
        values.iter().map(|value| self.0.show(value)).collect()
    }
}

pub(super) fn split_items(text: &str) -> Vec<String> {
    let mut items: Vec<String> = Vec::new();
    let words = text.split(|c: char| c.is_whitespace() || c == ',' || c == ';');
    for word in words.filter(|word| !word.is_empty()) {
        match items.last_mut() {
            Some(item) if word.eq_ignore_ascii_case("noack") => item.push_str(",noack"),
            Some(item) if item.ends_with(['@', '=']) || word.starts_with(['@', '=']) => {
                item.push_str(word);
            }
            _ => items.push(word.into()),
        }
    }
    items
}

/// Reads `3600`, `1h`, `1h 30m`, `2 days` and the like.
pub(crate) fn parse_seconds(text: &str, range: RangeInclusive<u64>) -> Result<u64, String> {
    within(&range, span(text, 1), text, "a number of seconds (such as 90, 5m, 1h or 7d)")
}

/// Seconds, where a number alone counts in units of `bare`.
fn span(text: &str, bare: u64) -> Option<u64> {
    match text.trim().parse::<u64>() {
        Ok(number) => number.checked_mul(bare),
        Err(_) => dapps_core::parse_span(text),
    }
}

/// A whole number times the `scale` of the unit after it.
fn quantity(text: &str, scale: impl Fn(&str) -> Option<u64>) -> Option<u64> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let number: u64 = text.strip_suffix(unit)?.parse().ok()?;
    number.checked_mul(scale(&unit.trim().to_lowercase())?)
}

fn within<T: TryFrom<u64>>(
    range: &RangeInclusive<u64>,
    number: Option<u64>,
    text: &str,
    kind: &str,
) -> Result<T, String> {
    let number = number.filter(|number| range.contains(number));
    number.and_then(|number| number.try_into().ok()).ok_or_else(|| match *range.end() {
        u64::MAX => format!("{text:?} must be {kind}, at least {}", range.start()),
        most => format!("{text:?} must be {kind} from {} to {most}", range.start()),
    })
}

pub(super) fn parse_text<T: FromStr<Err: ToString>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|error: T::Err| error.to_string())
}

fn parse_switch(text: &str) -> Result<bool, String> {
    match text.to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err(format!("{text:?} must be true or false")),
    }
}

fn parse_percent(text: &str) -> Result<u8, String> {
    Number(1..=100).parse(text.trim_end_matches('%').trim_end())
}

fn parse_days(text: &str) -> Result<Option<Duration>, String> {
    let days = span(text, DAY).filter(|seconds| seconds % DAY == 0).map(|seconds| seconds / DAY);
    let days: u64 = within(&(0..=36500), days, text, "a whole number of days")?;
    Ok((days > 0).then(|| Duration::from_secs(days * DAY)))
}

fn parse_folder(text: &str) -> Result<PathBuf, String> {
    if text.is_empty() || text.contains(char::is_control) {
        return Err(format!(
            "{text:?} is not a path; in a file, put a path with \\ in 'single quotes'"
        ));
    }
    match (text.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => Ok(home.join(rest)),
        _ => Ok(text.into()),
    }
}

fn parse_level(text: &str) -> Result<LevelFilter, String> {
    text.parse().map_err(|_| format!("{text:?} must be error, warn, info or debug"))
}

fn parse_bearer(text: &str) -> Result<Bearer, String> {
    match text.to_lowercase().as_str() {
        "agw" => Ok(Bearer::Agw),
        "rhpv2" | "rhp" => Ok(Bearer::Rhpv2),
        "none" => Ok(Bearer::None),
        _ => Err(format!("{text:?} must be agw, rhpv2 or none")),
    }
}

/// The error does not repeat the text, which may be a password.
fn parse_login(text: &str) -> Result<String, String> {
    match text.chars().count() {
        ..=255 => Ok(text.into()),
        _ => Err("it must be at most 255 characters".into()),
    }
}

fn parse_host(text: &str) -> Result<String, String> {
    let host = text.trim_start_matches('[').trim_end_matches(']');
    let in_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    let is_name = host.chars().all(in_name) && host.contains(|c: char| c.is_ascii_alphabetic());
    match is_name || host.parse::<IpAddr>().is_ok() {
        true => Ok(host.to_lowercase()),
        false => Err(format!("{text:?} must be a host's name or address")),
    }
}

fn parse_listen_host(text: &str) -> Result<IpAddr, String> {
    match text.to_lowercase().trim_start_matches('[').trim_end_matches(']') {
        "localhost" => Ok(super::LOCALHOST),
        "*" | "+" => Ok(std::net::Ipv4Addr::UNSPECIFIED.into()),
        host => host.parse().map_err(|_| {
            format!("{text:?} must be an address of this machine, such as 127.0.0.1 or 0.0.0.0")
        }),
    }
}

/// As a browser writes it: lower case, with no path and no default port.
fn parse_origin(text: &str) -> Result<String, String> {
    let origin = text.to_lowercase();
    let trimmed = origin.trim_end_matches('/');
    match trimmed.split_once("://") {
        _ if origin == "null" || origin == "file://" => Ok("null".into()),
        Some((_, host)) if host.contains(['/', '*']) => Err(()),
        Some(("http", _)) => Ok(trimmed.strip_suffix(":80").unwrap_or(trimmed).into()),
        Some(("https", _)) => Ok(trimmed.strip_suffix(":443").unwrap_or(trimmed).into()),
        Some(_) => Ok(trimmed.into()),
        None => Err(()),
    }
    .map_err(|()| format!("{text:?} must be an origin such as https://example.org, or null"))
}

pub(super) fn parse_address(text: &str) -> Result<(String, u16), String> {
    let (Some(host), Some(port)) = split_address(text) else {
        return Err("the host or the port is missing; write HOST:PORT".into());
    };
    Ok((Host.parse(host)?, Number(1..=65535).parse(port)?))
}

pub(super) fn join_address(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

/// Splits `HOST:PORT`, either of which may be left out.
pub(super) fn split_address(text: &str) -> (Option<&str>, Option<&str>) {
    let is_bare_ipv6 = text.ends_with(']') || text.parse::<std::net::Ipv6Addr>().is_ok();
    match text.rsplit_once(':').filter(|_| !is_bare_ipv6) {
        Some((host, port)) => {
            (Some(host.trim()).filter(|host| !host.is_empty()), Some(port.trim()))
        }
        None if text.bytes().all(|byte| byte.is_ascii_digit()) => (None, Some(text)),
        None => (Some(text), None),
    }
}
