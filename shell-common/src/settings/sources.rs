//! Gathers settings as text, from the places where they can be given.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry as Slot;
use std::fmt;
use std::path::{Path, PathBuf};

use super::file;
use super::forms::{Folder, Form, split_address};
use super::names::{fold, suggestion};
use super::table::SETTINGS;
use crate::failure::Failure;

/// A flag's name also works as a setting's, and gives a host and a port at once.
const ADDRESSES: [(&str, &str, &str); 5] = [
    ("http", "http_host", "http_port"),
    ("mqtt", "mqtt_host", "mqtt_port"),
    ("udp", "udp_listen_host", "udp_listen_port"),
    ("agw", "node_host", "agw_port"),
    ("rhp", "node_host", "rhp_port"),
];

/// Settings whose values add up within one source, with their other spellings.
const LISTS: [(&str, &[&str]); 6] = [
    ("radios", &["radio"]),
    ("neighbours", &["neighbour", "neighbor", "neighbors"]),
    ("routes", &["route"]),
    ("discovery_channels", &["discovery_channel"]),
    ("allowed_origins", &[]),
    ("allowed_hosts", &[]),
];

/// Where a setting was given.
#[derive(Clone, Debug)]
pub(super) enum Source {
    Stored,
    File(PathBuf, usize),
    Environment(String),
    Flag(String),
}

impl Source {
    /// The higher wins.
    fn rank(&self) -> u8 {
        match self {
            Self::Stored => 0,
            Self::File(..) => 1,
            Self::Environment(_) => 2,
            Self::Flag(_) => 3,
        }
    }

    pub fn refuse(&self, name: &str, why: &str) -> Failure {
        let why = if why.starts_with(name) { why.into() } else { format!("{name}: {why}") };
        match self {
            Self::Stored => Failure::settings(why),
            _ => Failure::settings(format!("{self}: {why}")),
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stored => f.write_str("the dashboard"),
            Self::File(path, line) => write!(f, "{} line {line}", path.display()),
            Self::Environment(name) | Self::Flag(name) => f.write_str(name),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub text: String,
    pub source: Source,
    /// What `text` was joined from.
    pub pieces: Vec<(Source, String)>,
}

/// The winning text for each setting that was given.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sources {
    entries: BTreeMap<&'static str, Entry>,
    /// Variables that look like ours and are not.
    pub warnings: Vec<String>,
}

impl Sources {
    /// The environment, and the file that `config` or `DAPPS_CONFIG` names.
    pub fn from_process(config: Option<&Path>) -> Result<Self, Failure> {
        let mut sources = Self::default();
        if let Some(path) = named_file(config) {
            sources.add_file(&path)?;
        }
        for (name, value) in std::env::vars_os() {
            sources.add_variable(&name.to_string_lossy(), &value.to_string_lossy())?;
        }
        sources.add_callsign_from_pdn(|name| std::env::var(name).ok())?;
        Ok(sources)
    }

    /// Enough of the same to give `data_dir`, whatever is wrong with the other settings.
    pub fn for_data_dir(config: Option<&Path>) -> Result<Self, Failure> {
        let mut sources = Self::default();
        for (name, value) in std::env::vars_os() {
            _ = sources.add_variable(&name.to_string_lossy(), &value.to_string_lossy());
        }
        if let Some(path) = named_file(config).filter(|_| sources.get("data_dir").is_none()) {
            sources.add_lines(&path, file::read_only(&path, "data_dir")?)?;
        }
        Ok(sources)
    }

    /// pdn gives an app a callsign, which beats any other variable, or else tells it only its own.
    pub(super) fn add_callsign_from_pdn(
        &mut self,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<(), Failure> {
        let given = |name| Some(variable(name)?.trim().to_owned()).filter(|text| !text.is_empty());
        let (name, callsign) = match (given("PDN_APP_CALLSIGN"), given("PDN_NODE_CALLSIGN")) {
            (Some(callsign), _) => ("PDN_APP_CALLSIGN", callsign),
            (None, Some(node)) if self.get("callsign").is_none() => {
                let base = node.split_once('-').map_or(&*node, |(base, _)| base);
                let ssid = given("DAPPS_SSID").unwrap_or_else(|| "7".into());
                ("PDN_NODE_CALLSIGN with DAPPS_SSID", format!("{base}-{ssid}"))
            }
            _ => return Ok(()),
        };
        self.put("callsign", &callsign, &Source::Environment(name.into()))
            .map_err(Failure::settings)
    }

    pub fn add_flag(&mut self, flag: &str, name: &str, text: &str) -> Result<(), Failure> {
        let source = Source::Flag(flag.into());
        self.add(name, text, &source).map_err(|why| Failure::settings(format!("{source}: {why}")))
    }

    pub(super) fn add_file(&mut self, path: &Path) -> Result<(), Failure> {
        self.add_lines(path, file::read(path)?)
    }

    fn add_lines(&mut self, path: &Path, lines: Vec<file::Line>) -> Result<(), Failure> {
        for file::Line { number, name, text } in lines {
            let source = Source::File(path.into(), number);
            let added = self.add(&name, &text, &source);
            added.map_err(|why| Failure::settings(format!("{source}: {why}")))?;
        }
        // A path in a file means the same wherever the node is started from.
        for name in ["data_dir", "apps_dir"] {
            if let Some(Entry { text, source: Source::File(..), .. }) = self.entries.get_mut(name)
                && let (Ok(folder), Some(base)) = (Folder.parse(text), path.parent())
            {
                *text = base.join(folder).display().to_string();
            }
        }
        Ok(())
    }

    pub(super) fn add_variable(&mut self, variable: &str, text: &str) -> Result<(), Failure> {
        let source = Source::Environment(variable.into());
        let text = text.trim();
        let added = match variable {
            _ if text.is_empty() => Ok(()),
            "DAPPS_CONFIG" | "DAPPS_TOKEN" | "DAPPS_ENV_MANAGED" | "DAPPS_SSID" => Ok(()),
            "DAPPS_KILL_SWITCH_URL" => Err("the kill-switch address is fixed in each build".into()),
            "ASPNETCORE_URLS" => {
                let address = text.split(';').find_map(|url| url.trim().strip_prefix("http://"));
                let refusal = || Failure::settings(format!("{source}: give an http:// address"));
                self.add("http", address.ok_or_else(refusal)?.trim_end_matches('/'), &source)
            }
            "DAPPS_DEFAULT_BEARER_PORT" => {
                let from_one = text.parse::<u8>().map(|port| (u16::from(port) + 1).to_string());
                self.add("default_port", from_one.as_deref().unwrap_or(text), &source)
            }
            _ => {
                variable.strip_prefix("DAPPS_").map_or(Ok(()), |name| self.add(name, text, &source))
            }
        };
        // Other programs, and other versions of this one, share the environment.
        self.warnings.extend(added.err().map(|why| format!("{source} is ignored: {why}")));
        Ok(())
    }

    fn add(&mut self, name: &str, text: &str, source: &Source) -> Result<(), String> {
        let is = |known: &str| fold(known) == fold(name);
        let text = text.trim();
        if let Some((_, host_name, port_name)) = ADDRESSES.iter().find(|(flag, ..)| is(flag)) {
            let (host, port) = split_address(text);
            if port.is_none() && is("udp") {
                return Err(format!("udp {text:?} needs a port, as in 0.0.0.0:1880"));
            }
            if is("agw") || is("rhp") {
                self.put("node_bearer", if is("agw") { "agw" } else { "rhpv2" }, source)?;
            }
            host.map_or(Ok(()), |host| self.put(host_name, host, source))?;
            return port.map_or(Ok(()), |port| self.put(port_name, port, source));
        }
        let list = LISTS.iter().find(|(_, others)| others.iter().copied().any(is));
        let known = list.map(|(name, _)| *name).or_else(|| names().find(|known| is(known)));
        self.put(known.ok_or_else(|| unknown(name))?, text, source)
    }

    fn put(&mut self, name: &'static str, text: &str, source: &Source) -> Result<(), String> {
        let pieces = vec![(source.clone(), text.to_owned())];
        let entry = Entry { text: text.into(), source: source.clone(), pieces };
        let mut slot = match self.entries.entry(name) {
            Slot::Occupied(slot) => slot,
            Slot::Vacant(slot) => {
                slot.insert(entry);
                return Ok(());
            }
        };
        let held = slot.get_mut();
        let same_place = held.source.rank() == source.rank();
        if same_place && LISTS.iter().any(|(list, _)| *list == name) {
            held.text = format!("{}, {text}", held.text);
            held.pieces.extend(entry.pieces);
        } else if same_place && matches!(source, Source::File(..)) && held.text != text {
            return Err(format!("{name} is also set at {}; keep one", held.source));
        } else if source.rank() >= held.source.rank() {
            *held = entry;
        }
        Ok(())
    }

    pub(super) fn get(&self, name: &str) -> Option<&Entry> {
        self.entries.get(name)
    }

    /// The one setting that the client commands need.
    pub fn data_dir(&self) -> Result<PathBuf, Failure> {
        if let Some(entry) = self.get("data_dir") {
            return Folder.parse(&entry.text).map_err(|why| entry.source.refuse("data_dir", &why));
        }
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
        let state = variable("STATE_DIRECTORY").and_then(|all| std::env::split_paths(&all).next());
        let user = || {
            let named = variable("XDG_DATA_HOME").or_else(|| variable("LOCALAPPDATA"));
            named.map(PathBuf::from).or_else(|| Some(std::env::home_dir()?.join(".local/share")))
        };
        state.or_else(|| Some(user()?.join("dapps"))).ok_or_else(|| {
            Failure::settings("this user has no home directory; name a place with --data-dir")
        })
    }
}

fn named_file(config: Option<&Path>) -> Option<PathBuf> {
    let variable = || std::env::var_os("DAPPS_CONFIG").filter(|path| !path.is_empty());
    config.map(PathBuf::from).or_else(|| variable().map(PathBuf::from))
}

fn names() -> impl Iterator<Item = &'static str> {
    SETTINGS.iter().map(|setting| setting.name)
}

fn unknown(name: &str) -> String {
    let known = names().chain(ADDRESSES.map(|(flag, ..)| flag));
    format!("there is no setting {name:?}{}", suggestion(known, name))
}
