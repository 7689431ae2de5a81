//! Finds what is wrong around the node, where the core cannot see: its files and its addresses.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use dapps_core::{Action, Request};

use crate::addresses::{Addresses, is_absent};
use crate::driver::NodeHandle;
use crate::settings::LiveSettings;
use crate::storage::{DataDir, DirectoryChanges, StoreFile};
use crate::tasks::{Tasks, unless};

/// Timers stand still in a suspend, so this is also how late the core's can be after one.
const INTERVAL: Duration = Duration::from_secs(60);
const INTERVAL_WITHOUT_AN_ADDRESS: Duration = Duration::from_secs(1);

/// Lets an `rm -r` or a `cp` end before anything is put back.
const SETTLING_TIME: Duration = Duration::from_millis(300);

/// A disk that takes longer must not take the status page with it.
const TIME_LIMIT: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub(crate) struct Findings {
    /// Each makes the station unhealthy.
    pub problems: Vec<String>,
    pub warnings: Vec<String>,
    absent_addresses: usize,
}

pub(crate) struct Inspector {
    /// The lock must go when the station stops, whoever still holds this.
    data_dir: Weak<DataDir>,
    store_file: Arc<StoreFile>,
    changes: DirectoryChanges,
    addresses: Addresses,
    live: Arc<LiveSettings>,
    tasks: Tasks,
    /// Held during an inspection, so that a hung disk holds one thread and no more.
    busy: Arc<async_lock::Mutex<()>>,
    latest: Mutex<Findings>,
}

impl Inspector {
    /// Blocks for a first inspection.
    pub fn new(
        data_dir: &Arc<DataDir>,
        store_file: Arc<StoreFile>,
        addresses: Addresses,
        live: Arc<LiveSettings>,
        tasks: Tasks,
    ) -> Arc<Self> {
        let (data_dir, changes) = (Arc::downgrade(data_dir), DirectoryChanges::new());
        let (busy, latest) = Default::default();
        let inspector =
            Self { data_dir, store_file, changes, addresses, live, tasks, busy, latest };
        inspector.inspect();
        Arc::new(inspector)
    }

    /// How things are now.
    pub async fn findings(self: &Arc<Self>) -> Findings {
        let inspecting = async {
            let (inspector, turn) = (self.clone(), self.busy.lock_arc().await);
            blocking::unblock(move || (inspector.inspect(), drop(turn))).await
        };
        let is_late = self.tasks.timeout(TIME_LIMIT, inspecting).await.is_none();
        let mut findings = self.latest().clone();
        findings.problems.extend(is_late.then(|| "the disk is not answering".into()));
        findings
    }

    /// Inspects when the data directory changes, and now and then, until the node stops.
    pub async fn keep_watch(self: Arc<Self>, node: NodeHandle) {
        unless(node.stopped(), self.watch(&node)).await;
    }

    async fn watch(self: &Arc<Self>, node: &NodeHandle) {
        let mut absent = self.latest().absent_addresses;
        loop {
            let wait = if absent > 0 { INTERVAL_WITHOUT_AN_ADDRESS } else { INTERVAL };
            if self.tasks.timeout(wait, self.changes.next()).await.is_some() {
                self.tasks.sleep(SETTLING_TIME).await;
            }
            node.recheck().await;
            let before = std::mem::replace(&mut absent, self.findings().await.absent_addresses);
            if absent < before {
                _ = node.request(Request::Act(Action::Retry(None))).await;
            }
        }
    }

    fn inspect(&self) {
        let Some(data_dir) = self.data_dir.upgrade() else { return };
        let mut problems = self.absent_addresses();
        let absent_addresses = problems.len();
        problems.extend(self.store_file.problem());
        problems.extend(data_dir.problems());
        self.changes.follow(data_dir.path());
        let warnings = [self.live.get().warnings(), data_dir.mend_and_warn()].concat();

        let found = Findings { problems, warnings, absent_addresses };
        let before = std::mem::replace(&mut *self.latest(), found.clone());
        for (before, now) in [(before.problems, found.problems), (before.warnings, found.warnings)]
        {
            before.iter().filter(|it| !now.contains(it)).for_each(|it| log::info!("ended: {it}"));
            now.iter().filter(|it| !before.contains(it)).for_each(|it| log::warn!("{it}"));
        }
    }

    fn absent_addresses(&self) -> Vec<String> {
        let Addresses { http, mqtt, .. } = self.addresses;
        let describe = |(service, address): (&str, Option<SocketAddr>)| {
            let ip: IpAddr = address.map(|it| it.ip()).filter(|ip| is_absent(*ip))?;
            Some(format!("{service} is waiting for the address {ip}, which this machine lacks"))
        };
        let services = [("HTTP", Some(http)), ("MQTT", Some(mqtt)), ("UDP", self.live.udp())];
        services.into_iter().filter_map(describe).collect()
    }

    fn latest(&self) -> MutexGuard<'_, Findings> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
