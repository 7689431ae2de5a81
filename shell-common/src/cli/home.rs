//! Which node a command is about: the one named, else the user's own, else the system's service.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::args::Cli;
use super::client::Client;
use crate::failure::Failure;
use crate::settings::Sources;
use crate::storage::{Unreached, find_node};

// The service is started with these, by packaging/dapps.service.
const SERVICE_CONFIG: &str = "/etc/dapps/dapps.toml";
const SERVICE_DATA_DIR: &str = "/var/lib/dapps";

/// A node's data directory.
#[derive(Clone)]
pub(super) struct Home {
    pub path: PathBuf,
    is_service: bool,
}

impl Home {
    pub fn of(cli: &Cli) -> Result<Self, Failure> {
        Self::find(cli, || sources(cli))
    }

    /// A mistake among the settings must not stand in the way of `tx stop`. Other commands heed
    /// it, since it may be a misspelt `data_dir`.
    pub fn to_stop(cli: &Cli) -> Result<Self, Failure> {
        Self::find(cli, || Sources::for_data_dir(cli.config.as_deref()))
            .map_err(|why| Failure::new(format!("nothing is stopped: {why}")))
    }

    fn find(
        cli: &Cli,
        sources: impl FnOnce() -> Result<Sources, Failure>,
    ) -> Result<Self, Failure> {
        if let Some(path) = &cli.data_dir {
            return Ok(Self::at(with_data_dir(Sources::default(), path)?.data_dir()?));
        }
        if names_service_config(cli) {
            return Self::service();
        }
        let own = sources()?.data_dir();
        let displaced = |own: &PathBuf| gives_way(own, Path::new(SERVICE_DATA_DIR));
        match may_mean_service(cli) && own.as_ref().map_or(true, displaced) {
            true => Self::service(),
            false => own.map(Self::at),
        }
    }

    fn at(path: PathBuf) -> Self {
        Self { is_service: path == Path::new(SERVICE_DATA_DIR), path }
    }

    fn service() -> Result<Self, Failure> {
        let home = Self::at(SERVICE_DATA_DIR.into());
        match home.path.read_dir() {
            Err(why) if why.kind() == ErrorKind::PermissionDenied => {
                Err(home.explain(Unreached::Unreadable(why)))
            }
            _ => Ok(home),
        }
    }

    pub fn client(&self) -> Result<Client, Failure> {
        Client::find(&self.path).map_err(|why| self.explain(why))
    }

    pub fn explain(&self, why: Unreached) -> Failure {
        let shown = self.path.display();
        Failure::new(match why {
            Unreached::Stopped if self.is_service => "the dapps service is not running; \
                `sudo systemctl start dapps` starts it, and `sudo journalctl -u dapps` says why it stopped"
                .into(),
            Unreached::Stopped => format!(
                "no node is running in {shown}; start one with `dapps run`, or name its --data-dir"
            ),
            Unreached::Starting => format!("the node in {shown} is still starting; try again soon"),
            Unreached::NoToken(why) if why.kind() != ErrorKind::PermissionDenied => format!(
                "cannot read admin-token in {shown}: {why}; restart the node, which makes a new one"
            ),
            Unreached::NoToken(why) => {
                format!("cannot read admin-token in {shown}: {why}; run this as its owner")
            }
            Unreached::Unreadable(why) if why.kind() != ErrorKind::PermissionDenied => {
                format!("cannot read {shown}: {why}")
            }
            Unreached::Unreadable(_) if self.is_service => format!(
                "{shown} is private to the dapps service; \
                 run this with sudo, or name another node's --data-dir"
            ),
            Unreached::Unreadable(why) => {
                format!("cannot read {shown}: {why}; run this as the node's user")
            }
        })
    }
}

/// Where `run` takes its settings from, apart from its own flags.
pub(super) fn sources(cli: &Cli) -> Result<Sources, Failure> {
    let sources = Sources::from_process(cli.config.as_deref())?;
    match &cli.data_dir {
        Some(path) => with_data_dir(sources, path),
        None => Ok(sources),
    }
}

/// The same for `config`, which looks at the service's settings unless it is given a station.
pub(super) fn sources_to_inspect(cli: &Cli, has_callsign: bool) -> Result<Sources, Failure> {
    let implied = may_mean_service(cli) && !has_callsign && !is_set("DAPPS_CALLSIGN");
    if !implied && !names_service_config(cli) {
        return sources(cli);
    }
    Home::service()?;
    let sources = Sources::from_process(Some(Path::new(SERVICE_CONFIG)))?;
    with_data_dir(sources, cli.data_dir.as_deref().unwrap_or(SERVICE_DATA_DIR))
}

fn with_data_dir(mut sources: Sources, path: &str) -> Result<Sources, Failure> {
    sources.add_flag("--data-dir", "data_dir", path).map(|()| sources)
}

fn names_service_config(cli: &Cli) -> bool {
    cli.config.as_deref() == Some(Path::new(SERVICE_CONFIG))
}

/// A command that names a node never reaches another, or `tx resume` could start the wrong one.
fn may_mean_service(cli: &Cli) -> bool {
    let by_flag = cli.data_dir.is_some() || cli.config.is_some();
    let by_variable = is_set("DAPPS_DATA_DIR") || is_set("DAPPS_CONFIG");
    !by_flag && !by_variable && Path::new(SERVICE_CONFIG).parent().is_some_and(Path::is_dir)
}

fn is_set(variable: &str) -> bool {
    std::env::var_os(variable).is_some_and(|value| !value.is_empty())
}

/// Whether the service is the likelier to be meant than the user's own node.
fn gives_way(own: &Path, service: &Path) -> bool {
    match (find_node(own), find_node(service)) {
        (Ok(_) | Err(Unreached::Starting), _) => false,
        (_, Err(Unreached::Stopped)) => !own.is_dir(),
        _ => true,
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::storage::DataDir;

    #[test]
    fn a_running_node_is_preferred_and_the_users_own_breaks_a_tie() {
        let folder = tempfile::tempdir().unwrap();
        let [own, service] = ["own", "service"].map(|name| folder.path().join(name));
        assert!(gives_way(&own, &service), "the user has never had a node");

        drop(DataDir::claim(&own).unwrap());
        assert!(!gives_way(&own, &service), "both are stopped");

        let _service = DataDir::claim(&service).unwrap();
        assert!(gives_way(&own, &service), "only the service runs");

        let _own = DataDir::claim(&own).unwrap();
        assert!(!gives_way(&own, &service), "both run");
    }

    #[test]
    fn a_named_directory_is_used_whatever_is_wrong_with_the_settings_file() {
        let words = ["dapps", "tx", "stop", "--data-dir", "data", "--config", "missing.toml"];
        assert_eq!(Home::of(&Cli::parse_from(words)).unwrap().path, Path::new("data"));
    }

    #[test]
    fn the_unit_starts_the_service_where_commands_look_for_it() {
        let flags = format!("run --config {SERVICE_CONFIG} --data-dir {SERVICE_DATA_DIR}\n");
        assert!(include_str!("../../packaging/dapps.service").contains(&flags));
    }
}
