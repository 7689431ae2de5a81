//! Settings: what there are, where they come from, and whether they can work together.

mod discovery;
mod edits;
mod file;
mod forms;
mod live;
mod names;
mod neighbour_list;
mod neighbours;
mod paths;
mod radios;
mod records;
mod sources;
mod stored;
mod table;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use dapps_core::{Callsign, Config, Link, Medium, Neighbour, PacketNode, Radio, Secret};
use log::LevelFilter;

pub(crate) use self::edits::Replacing;
pub(crate) use self::forms::parse_seconds;
use self::forms::{Bearer, Form};
pub(crate) use self::live::{LiveSettings, read_stored};
pub(crate) use self::names::camel_case;
pub(crate) use self::neighbours::{NeighbourSpec, parse_destination};
use self::paths::Blame;
pub(crate) use self::radios::KINDS;
pub(crate) use self::records::{Record, Table, as_text, turns_off};
use self::sources::Source;
pub(crate) use self::sources::Sources;
pub(crate) use self::stored::{Draft, Listed, Stored};
use self::stored::{FIRST_RADIO, Fault, list_of};
use self::table::SETTINGS;
pub(crate) use self::table::Timing;
use crate::failure::Failure;

const LOCALHOST: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

/// Everything that a station is told at its start. The manual's settings page lists them.
#[derive(Clone)]
pub struct Settings {
    pub(crate) node: Config,
    pub(crate) data_dir: PathBuf,
    pub(crate) apps_dir: Option<PathBuf>,
    pub(crate) apps_port: Option<u16>,
    pub(crate) apps_url: Option<String>,
    pub(crate) heartbeat_enabled: bool,
    pub(crate) heartbeat_interval: Duration,
    pub(crate) log_level: LevelFilter,
    pub(crate) allowed_origins: Vec<String>,
    pub(crate) allowed_hosts: Vec<String>,
    auth_required: Option<bool>,
    http_host: IpAddr,
    http_port: u16,
    mqtt_host: IpAddr,
    mqtt_port: u16,
    udp_listen_host: Option<IpAddr>,
    udp_listen_port: u16,
    node_bearer: Option<Bearer>,
    pub(crate) node_host: String,
    pub(crate) agw_port: u16,
    pub(crate) rhp_port: u16,
    rhp_user: Option<String>,
    rhp_pass: Option<Secret<String>>,
    default_port: u8,
    neighbours: Vec<NeighbourSpec>,
    /// Where each setting that is not at its default was given.
    given: BTreeMap<&'static str, Source>,
    sources: Arc<Sources>,
    stored: Stored,
    faults: Vec<Fault>,
}

/// The text that they were read from may hold passwords, so it is left out.
impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { node, data_dir, .. } = self;
        f.debug_struct("Settings")
            .field("node", node)
            .field("data_dir", data_dir)
            .finish_non_exhaustive()
    }
}

/// One setting, for showing.
pub(crate) struct Shown {
    pub name: &'static str,
    pub value: serde_json::Value,
    pub source: Option<String>,
    /// It was given somewhere that beats the dashboard.
    pub is_pinned: bool,
    pub is_secret: bool,
    /// Its stored value is being passed over.
    pub is_faulty: bool,
    pub timing: Timing,
}

impl Settings {
    /// Reads names and values as `--set` does. No file or environment variable is consulted.
    pub fn from_pairs<'a>(
        pairs: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, Failure> {
        let mut sources = Sources::default();
        for (name, value) in pairs {
            sources.add_flag(name, name, value)?;
        }
        Self::resolve(&sources)
    }

    pub(crate) fn resolve(sources: &Sources) -> Result<Self, Failure> {
        Self::resolve_over(&Arc::new(sources.clone()), &Stored::new())
    }

    fn resolve_over(sources: &Arc<Sources>, stored: &Stored) -> Result<Self, Failure> {
        let Some(callsign) = sources.get("callsign") else {
            return Err(Failure::settings(
                "no callsign is set; give one with --callsign N0AAA-7, DAPPS_CALLSIGN or --config",
            ));
        };
        let callsign = forms::Call
            .parse(&callsign.text)
            .map_err(|why| callsign.source.refuse("callsign", &why))?;
        let mut settings = Self::defaults(callsign, sources.data_dir()?, sources.clone());
        let mut radios: Vec<Listed<Radio>> = settings.list_over(stored)?;
        let was_first = |radio: &Radio| stored.get(FIRST_RADIO) == Some(&radio.key());
        radios.sort_by_key(|it| it.pinned_by.is_none().then(|| !was_first(&it.record)));
        settings.node.radios = records(radios);
        settings.neighbours = records(settings.list_over(stored)?);
        settings.node.routes = records(settings.list_over(stored)?);
        settings.node.discovery.channels = records(settings.list_over(stored)?);
        for setting in SETTINGS {
            let given = sources.get(setting.name).map(|entry| (&entry.text, &entry.source));
            let saved = stored.get(setting.name).filter(|_| setting.timing() != Timing::Fixed);
            if let Some((text, source)) = given.or(saved.map(|text| (text, &Source::Stored))) {
                if setting.timing() != Timing::List {
                    (setting.set)(&mut settings, text)
                        .map_err(|why| source.refuse(setting.name, &why))?;
                }
                settings.given.insert(setting.name, source.clone());
            }
        }
        for row in stored.keys() {
            let list = SETTINGS.iter().find(|it| list_of(row) == Some(it.name));
            list.map(|list| settings.given.entry(list.name).or_insert(Source::Stored));
        }
        settings.derive_links();
        settings.node.discovery.utc_offset_seconds = discovery::utc_offset_seconds();
        // What was given has passed on its own, so with anything stored the fault lies there.
        settings.check().map_err(|(name, why)| match sources.get(name) {
            Some(entry) if stored.is_empty() => entry.source.refuse(name, &why),
            _ => Failure::settings(why),
        })?;
        Ok(settings)
    }

    fn defaults(callsign: Callsign, data_dir: PathBuf, sources: Arc<Sources>) -> Self {
        Self {
            node: Config::new(callsign),
            data_dir,
            apps_dir: None,
            apps_port: None,
            apps_url: None,
            heartbeat_enabled: true,
            heartbeat_interval: Duration::from_secs(60),
            log_level: LevelFilter::Info,
            allowed_origins: Vec::new(),
            allowed_hosts: Vec::new(),
            auth_required: None,
            http_host: LOCALHOST,
            http_port: 5000,
            mqtt_host: LOCALHOST,
            mqtt_port: 1883,
            udp_listen_host: None,
            udp_listen_port: 0,
            node_bearer: None,
            node_host: "localhost".into(),
            agw_port: 8000,
            rhp_port: 9000,
            rhp_user: None,
            rhp_pass: None,
            default_port: 1,
            neighbours: Vec::new(),
            given: BTreeMap::new(),
            sources,
            stored: Stored::new(),
            faults: Vec::new(),
        }
    }

    /// Fills in the parts of the core's configuration that several settings make up.
    fn derive_links(&mut self) {
        let given = |name| self.given.contains_key(name);
        let implied = match (given("agw_port"), given("rhp_port"), given("node_host")) {
            (false, true, _) => Bearer::Rhpv2,
            (false, false, false) => Bearer::None,
            _ => Bearer::Agw,
        };
        let host = self.node_host.clone();
        self.node.packet_node = match self.node_bearer.get_or_insert(implied) {
            Bearer::None => None,
            Bearer::Agw => Some(PacketNode::Agw { host, port: self.agw_port }),
            Bearer::Rhpv2 => {
                let (user, password) = (self.rhp_user.clone(), self.rhp_pass.clone());
                let password = password.unwrap_or_default();
                Some(PacketNode::Rhp { host, port: self.rhp_port, user, password })
            }
        };
        let complete = |spec: &NeighbourSpec| {
            let mut neighbour = spec.complete(self.default_port);
            neighbour.link = self.named_link(spec).unwrap_or(neighbour.link);
            neighbour
        };
        self.node.neighbours = self.neighbours.iter().map(complete).collect();
    }

    fn check(&self) -> Result<(), Blame> {
        let Config { neighbours, routes, .. } = &self.node;
        self.check_radios()?;
        self.check_neighbours().map_err(|why| ("neighbours", why))?;
        self.check_channels().map_err(|why| ("discovery_channels", why))?;
        match routes.iter().find(|route| neighbours.iter().all(|n| n.callsign != route.via)) {
            Some(route) => {
                Err(("routes", format!("{} is not a neighbour; add it as one first", route.via)))
            }
            None => Ok(()),
        }
    }

    /// What is allowed but is probably not meant. It looks at the disk.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings: Vec<_> = self.faults().collect();
        if !self.has_radio() {
            let until = "until --agw, --rhp or --radio names a packet node";
            let is_udp = |it: &&Neighbour| matches!(it.link, Link::Udp { .. });
            let neighbours = self.node.neighbours.iter();
            let mut seen: BTreeSet<_> =
                neighbours.clone().filter(is_udp).map(|it| &it.callsign).collect();
            let waiting = neighbours.filter(|it| seen.insert(&it.callsign));
            warnings.extend(waiting.map(|it| format!("mail for {} waits {until}", it.callsign)));
            if self.media().any(|it| it.radio_port().is_some()) {
                warnings.push(format!("radio beacons wait {until}"));
            }
        }
        if self.rhp_pass.is_some() && self.rhp_user.is_none() {
            warnings.push("rhp_pass is not used, because rhp_user is not set".into());
        }
        if let Some(folder) = self.apps_dir.as_ref().filter(|folder| !folder.is_dir()) {
            warnings.push(format!("apps_dir {} is not a folder", folder.display()));
        }
        if !(self.needs_token(false)
            || self.http_host.is_loopback() && self.mqtt_host.is_loopback())
        {
            warnings.push("auth_required is false, so anyone who can connect can transmit".into());
        }
        warnings
    }

    pub(crate) fn show(&self) -> impl Iterator<Item = Shown> {
        SETTINGS.iter().map(|setting| Shown {
            name: setting.name,
            value: (setting.show)(self),
            source: self.given.get(setting.name).map(Source::to_string),
            is_pinned: self.sources.get(setting.name).is_some(),
            is_faulty: self.faults.iter().any(|fault| fault.row == setting.name),
            is_secret: setting.is_secret(),
            timing: setting.timing(),
        })
    }

    /// Whether an app must show a token, going only by where it is.
    pub(crate) fn needs_token(&self, is_local: bool) -> bool {
        self.auth_required.unwrap_or(!is_local)
    }

    pub(crate) fn http_address(&self) -> SocketAddr {
        SocketAddr::new(self.http_host, self.http_port)
    }

    pub(crate) fn mqtt_address(&self) -> SocketAddr {
        SocketAddr::new(self.mqtt_host, self.mqtt_port)
    }

    fn media(&self) -> impl Iterator<Item = Medium> {
        self.node.discovery.channels.iter().filter(|it| it.enabled).map(|it| it.medium)
    }

    /// A UDP neighbour or group needs a socket even when none is asked for, since acknowledgements come
    /// back to the port that sent.
    pub(crate) fn udp_address(&self) -> Option<SocketAddr> {
        let hosts = self.node.neighbours.iter().filter_map(|neighbour| match &neighbour.link {
            Link::Udp { host, .. } => Some(host.parse::<IpAddr>().ok()),
            _ => None,
        });
        let groups = self.media().filter(|it| matches!(it, Medium::Multicast(_))).map(|_| None);
        let hosts: Vec<_> = hosts.chain(groups).collect();
        let is_local = |host: &Option<IpAddr>| host.is_some_and(|ip| ip.is_loopback());
        let host = match (self.udp_listen_host, self.udp_listen_port) {
            (Some(host), _) => host,
            (None, 0) if hosts.is_empty() => return None,
            _ if hosts.iter().flatten().any(IpAddr::is_ipv6) => Ipv6Addr::UNSPECIFIED.into(),
            (None, 0) if hosts.iter().all(is_local) => LOCALHOST,
            _ => Ipv4Addr::UNSPECIFIED.into(),
        };
        Some(SocketAddr::new(host, self.udp_listen_port))
    }
}

fn records<R>(list: Vec<Listed<R>>) -> Vec<R> {
    list.into_iter().map(|item| item.record).collect()
}
