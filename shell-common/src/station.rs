//! A whole node: the core, its store and its listeners, from start to clean stop.

use std::sync::Arc;
use std::time::Duration;

use async_channel::Receiver;
use dapps_core::{Event, Node, Request};

use crate::addresses::Addresses;
use crate::clock::Clock;
use crate::driver::{Driver, Inputs, NodeHandle, Surroundings, Udp, serve_tcp_app};
use crate::failure::Failure;
use crate::http::{self, Admin, Budget, Site};
use crate::inspector::Inspector;
use crate::kill_switch::KillSwitch;
use crate::listen::{Port, cannot_bind};
use crate::runtime::Runtime;
use crate::secret;
use crate::settings::{LiveSettings, Settings, read_stored};
use crate::storage::{Announcement, DataDir, Records, Store, StoreFile, StoreWorker, recover};
use crate::tasks::{TaskOwner, unless};

/// How long the core may take to hang up and store its last writes.
const STOP_LIMIT: Duration = Duration::from_secs(10);

/// How long connections then have for their last bytes.
const FLUSH_LIMIT: Duration = Duration::from_millis(500);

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
    data_dir: Arc<DataDir>,
}

impl Station {
    /// Claims the data directory and the ports, reads the store, and spawns the node's tasks.
    /// It blocks while it reads.
    pub fn start(
        runtime: Arc<dyn Runtime>,
        settings: Settings,
        kill_switch: KillSwitch,
    ) -> Result<Self, Failure> {
        let data_dir = Arc::new(DataDir::claim(&settings.data_dir)?);
        let mut http = Port::bind(&*runtime, "http", settings.http_address())?;
        let commands = http.add_stand_in(&*runtime);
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
                "the data directory is marked `tx-stopped`, so nothing is sent until `dapps tx resume`"
            );
            handle.request_first(Request::SetTxEnabled(false));
        }
        let password = records.remove(http::PASSWORD_RECORD);
        let admin = Admin::new(data_dir.admin_token()?, &settings.node.callsign, password);
        let reporter = handle.clone();
        let report = move |event| reporter.report_from_thread(event);
        let store_file = StoreFile::open(data_dir.store_path())
            .map_err(|error| Failure::new(format!("cannot open the store: {error}")))?;
        let store_file = Arc::new(store_file);
        let store = StoreWorker::start(store, store_file.clone(), data_dir.stop_marker(), report)
            .map_err(|error| {
            Failure::new(format!("cannot start the store's thread: {error}"))
        })?;

        let shelf = store.shelf();
        let live = LiveSettings::new(settings, handle.clone(), tasks.clone(), shelf.clone());
        data_dir.announce(&Announcement { addresses, commands });
        let inspector =
            Inspector::new(&data_dir, store_file, addresses, live.clone(), tasks.clone());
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
            inspector,
            ports,
        });
        let driver = Driver::new(node, surroundings(&site, &data_dir, store, udp));
        let ended = spawn_driver(&site, driver, inputs);
        serve_mqtt(&site, mqtt);
        http::serve(&site, http, apps);
        site.tasks.spawn(http::beat(site.clone()));
        site.tasks.spawn(site.inspector.clone().keep_watch(site.node.clone()));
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

fn surroundings(
    site: &Site,
    data_dir: &DataDir,
    store: StoreWorker,
    udp: Option<Udp>,
) -> Surroundings {
    Surroundings {
        clock: site.clock,
        tasks: site.tasks.clone(),
        handle: site.node.clone(),
        store,
        stop_marker: data_dir.stop_marker(),
        udp,
        kill_switch: site.kill_switch.clone(),
    }
}

fn spawn_driver(site: &Site, driver: Driver, inputs: Inputs) -> Receiver<StoreWorker> {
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
