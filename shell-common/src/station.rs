//! A whole node: the core, its store and its listeners, from start to clean stop.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use async_channel::Receiver;
use dapps_core::{Event, Node, Request};
use serde::{Deserialize, Serialize};

use crate::driver::{Clock, Driver, NodeHandle, Surroundings, Udp, serve_tcp_app};
use crate::failure::Failure;
use crate::http::{self, Admin, Budget, Site};
use crate::kill_switch::KillSwitch;
use crate::listen::{Port, cannot_bind};
use crate::runtime::Runtime;
use crate::secret;
use crate::settings::{LiveSettings, Settings, read_stored};
use crate::storage::{DataDir, Records, StorageHealth, Store, StoreWorker, recover};
use crate::tasks::{TaskOwner, unless};

/// How long the core may take to hang up and store its last writes.
const STOP_LIMIT: Duration = Duration::from_secs(10);

/// How long connections then have for their last bytes.
const FLUSH_LIMIT: Duration = Duration::from_millis(500);

/// Where a station listens.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Addresses {
    /// REST, WebSocket and the dashboard.
    pub http: SocketAddr,
    /// MQTT over TCP.
    pub mqtt: SocketAddr,
    /// The UDP bearer, if it is on.
    pub udp: Option<SocketAddr>,
}

impl Addresses {
    /// The HTTP address as a program on this machine can reach it, with no final slash.
    pub fn url(&self) -> String {
        let mut address = self.http;
        if address.ip().is_unspecified() {
            address.set_ip(match address {
                SocketAddr::V4(_) => std::net::Ipv4Addr::LOCALHOST.into(),
                SocketAddr::V6(_) => std::net::Ipv6Addr::LOCALHOST.into(),
            });
        }
        format!("http://{address}")
    }
}

/// A node that works whenever its runtime runs.
///
/// End it with [`run_until`](Self::run_until). Dropping it loses nothing that was acknowledged, but
/// does not hang up its calls.
#[must_use = "a station stops when it is dropped"]
pub struct Station {
    addresses: Addresses,
    site: Arc<Site>,
    owner: TaskOwner,
    /// Gives the store back when the driver ends, and closes empty if it panics.
    ended: Receiver<StoreWorker>,
    data_dir: DataDir,
}

impl Station {
    /// Claims the data directory and the ports, reads the store, and spawns the node's tasks.
    /// It blocks while it reads.
    pub fn start(
        runtime: Arc<dyn Runtime>,
        settings: Settings,
        kill_switch: KillSwitch,
    ) -> Result<Self, Failure> {
        let data_dir = DataDir::claim(&settings.data_dir)?;
        let http = Port::bind(&*runtime, "http", settings.http_address())?;
        let clock = Clock::start();
        let (node, store, mut records) = restore(&data_dir, &settings, clock)?;
        let mut settings = settings.with_stored(read_stored(&records));
        let mqtt = bind_despite_stored(&mut settings, &["mqtt_port", "mqtt_host"], |settings| {
            Port::bind(&*runtime, "mqtt", settings.mqtt_address())
        })?;
        let apps = http::bind_apps(&*runtime, &settings, http.address)?;
        let owner = TaskOwner::new(runtime);
        let tasks = owner.tasks().clone();
        let (handle, inputs) = NodeHandle::new();
        let bind_udp =
            |at| Udp::bind(&tasks, &handle, at).map_err(|error| cannot_bind("udp", at, &error));
        let udp =
            bind_despite_stored(&mut settings, &["udp_listen_port", "udp_listen_host"], |it| {
                it.udp_address().map(bind_udp).transpose()
            })?;
        let udp_address = udp.as_ref().map(|udp| udp.address);
        let addresses = Addresses { http: http.address, mqtt: mqtt.address, udp: udp_address };

        if data_dir.stop_marker().is_set() && node.tx_status(clock.now()).local_allowed {
            log::warn!(
                "transmission may have been stopped before, so it is until `dapps tx resume`"
            );
            handle.request_first(Request::SetTxEnabled(false));
        }
        let password = records.remove(http::PASSWORD_RECORD);
        let admin = Admin::new(&data_dir.admin_token()?, &settings.node.callsign, password);
        let reporter = handle.clone();
        let report = move |event| reporter.report_from_thread(event);
        let store = StoreWorker::start(store, data_dir.stop_marker(), report)
            .map_err(|error| Failure::new(format!("cannot start the store's thread: {error}")))?;

        let storage = StorageHealth::new(&data_dir);
        let shelf = store.shelf();
        let live = LiveSettings::new(settings, handle.clone(), tasks.clone(), shelf.clone());
        let ports = (http.address.port(), apps.as_ref().map(|apps| apps.address.port()));
        let site = Arc::new(Site {
            node: handle,
            tasks,
            live,
            shelf,
            admin,
            budget: Budget::new(),
            kill_switch,
            clock,
            storage,
            ports,
        });
        let ended = spawn_driver(&site, Driver::new(node, surroundings(&site, store, udp)), inputs);
        serve_mqtt(&site, mqtt);
        http::serve(&site, http, apps);
        site.tasks.spawn(http::beat(site.clone()));
        if let Err(error) = data_dir.announce(&addresses) {
            log::warn!("commands such as `dapps status` will not find this node: {error}");
        }
        Ok(Self { addresses, site, owner, ended, data_dir })
    }

    /// Where it listens.
    pub fn addresses(&self) -> Addresses {
        self.addresses
    }

    /// A link that logs one browser in as the admin, once.
    pub fn login_link(&self) -> Result<String, Failure> {
        let path = self.site.admin.login_path().map_err(Failure::new)?;
        Ok(format!("{}{path}", self.addresses.url()))
    }

    pub(crate) fn settings(&self) -> Arc<Settings> {
        self.site.settings()
    }

    pub(crate) fn node(&self) -> &NodeHandle {
        &self.site.node
    }

    /// Waits for `stop`, then ends sessions, flushes connections and closes the store.
    pub async fn run_until(self, stop: impl Future) -> Result<(), Failure> {
        let Site { node, tasks, .. } = &*self.site;
        unless(node.stopped(), stop).await;
        node.report(Event::Shutdown).await;
        if tasks.timeout(STOP_LIMIT, node.stopped()).await.is_none() {
            log::warn!("stopping without waiting any longer for sessions to end");
            node.abandon();
        }
        let store = self.ended.recv().await;
        let store = store.map_err(|_| Failure::new("the node stopped on an internal error"))?;
        let closed = store.close().await;
        self.owner.finish(FLUSH_LIMIT).await;
        drop(self.data_dir);
        if let Err(cause) = closed {
            log::warn!("the store did not close cleanly, so the next start checks it: {cause}");
        }
        Ok(())
    }
}

/// A stored address that no longer works must not keep the operator from the dashboard.
fn bind_despite_stored<T>(
    settings: &mut Settings,
    names: &'static [&'static str],
    bind: impl Fn(&Settings) -> Result<T, Failure>,
) -> Result<T, Failure> {
    bind(settings).or_else(|failure| {
        *settings = settings.passing_over(names, &failure).ok_or(failure)?;
        bind(settings)
    })
}

fn restore(
    data_dir: &DataDir,
    settings: &Settings,
    clock: Clock,
) -> Result<(Node, Store, Records), Failure> {
    let seed = u64::from_le_bytes(secret::random().map_err(Failure::new)?);
    let begin = |records: &_| Node::restore(settings.with_stored(read_stored(records)).node, seed);
    let (restore, store, records) = recover(data_dir, begin)?;
    Ok((restore.finish(clock.now()), store, records))
}

fn surroundings(site: &Site, store: StoreWorker, udp: Option<Udp>) -> Surroundings {
    Surroundings {
        clock: site.clock,
        tasks: site.tasks.clone(),
        handle: site.node.clone(),
        store,
        udp,
        kill_switch: site.kill_switch.clone(),
    }
}

fn spawn_driver(
    site: &Site,
    driver: Driver,
    inputs: crate::driver::Inputs,
) -> Receiver<StoreWorker> {
    let (give_back, ended) = async_channel::bounded(1);
    site.tasks.spawn(async move { _ = give_back.try_send(driver.run(inputs).await) });
    ended
}

fn serve_mqtt(site: &Arc<Site>, port: Port) {
    let shared = site.clone();
    port.serve(&site.tasks, &site.node, move |stream, address| {
        let Site { node, tasks, live, .. } = &*shared;
        let needs_token = move |settings: &Settings| settings.needs_token(address.is_loopback());
        let client = (address, needs_token(&live.get()));
        let barred = live.clone().barred(client.1, needs_token);
        tasks.spawn(serve_tcp_app(node.clone(), tasks.clone(), client, stream, barred));
    });
}
