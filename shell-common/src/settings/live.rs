//! The settings of a running station, and changing them.

use std::io::ErrorKind;
use std::sync::{Arc, PoisonError, RwLock};

use dapps_core::{Refusal, Request};

use super::Settings;
use super::stored::{Draft, Stored};
use super::table::{SETTINGS, Timing};
use crate::addresses::is_absent;
use crate::driver::{NodeHandle, Udp};
use crate::listen::cannot_bind;
use crate::storage::{Records, Shelf};
use crate::tasks::Tasks;

/// The name of the shell's record that holds them, as JSON.
const RECORD: &str = "settings";

const MOST_ROWS: usize = 1000;

pub(crate) fn read_stored(records: &Records) -> Stored {
    let read = records.get(RECORD).map(|text| serde_json::from_str(text)).transpose();
    read.inspect_err(|why| log::warn!("the saved settings cannot be read: {why}"))
        .ok()
        .flatten()
        .unwrap_or_default()
}

pub(crate) struct LiveSettings {
    started: Arc<Settings>,
    current: RwLock<Arc<Settings>>,
    /// Where the UDP socket was asked to be.
    udp: RwLock<Option<std::net::SocketAddr>>,
    changing: async_lock::Mutex<()>,
    changed: event_listener::Event,
    node: NodeHandle,
    tasks: Tasks,
    shelf: Shelf,
}

impl LiveSettings {
    pub fn new(settings: Settings, node: NodeHandle, tasks: Tasks, shelf: Shelf) -> Arc<Self> {
        let started = Arc::new(settings);
        let (current, udp) = (started.clone().into(), started.udp_address().into());
        let (changing, changed) = Default::default();
        Arc::new(Self { started, current, udp, changing, changed, node, tasks, shelf })
    }

    pub fn get(&self) -> Arc<Settings> {
        read(&self.current)
    }

    /// Where the UDP socket was asked to be.
    pub fn udp(&self) -> Option<std::net::SocketAddr> {
        read(&self.udp)
    }

    /// Ends at the first change after this call.
    pub fn next_change(&self) -> impl Future<Output = ()> + use<> {
        self.changed.listen()
    }

    /// Ends when a change would bar an app that was let in without a token.
    pub async fn barred(
        self: Arc<Self>,
        showed_token: bool,
        needs_token: impl Fn(&Settings) -> bool,
    ) {
        loop {
            let changed = self.next_change();
            if !showed_token && needs_token(&self.get()) {
                return;
            }
            changed.await;
        }
    }

    /// The settings whose new values wait for the next start.
    pub fn awaiting_restart(&self) -> Vec<&'static str> {
        let current = self.get();
        let waiting = SETTINGS.iter().filter(|setting| {
            setting.timing() == Timing::Restart
                && (setting.show)(&current) != (setting.show)(&self.started)
        });
        let udp = (read(&self.udp) != current.udp_address()).then_some("udp_listen_host");
        waiting.map(|setting| setting.name).chain(udp).collect()
    }

    /// Stores a change and puts it into effect, or does neither.
    pub async fn change<T: Send + 'static>(
        self: &Arc<Self>,
        edit: impl FnOnce(&mut Draft) -> Result<T, String> + Send + 'static,
    ) -> Result<T, Refusal> {
        let live = self.clone();
        let changed = self.tasks.see_through(async move { live.apply(edit).await });
        changed.await.unwrap_or(Err(Refusal::ShuttingDown))
    }

    async fn apply<T>(
        &self,
        edit: impl FnOnce(&mut Draft) -> Result<T, String>,
    ) -> Result<T, Refusal> {
        let _one_at_a_time = self.changing.lock().await;
        let old = self.get();
        let mut draft = Draft { settings: &old, stored: old.stored.clone() };
        let outcome = edit(&mut draft).map_err(Refusal::Invalid)?;
        if draft.stored == old.stored {
            return Ok(outcome);
        }
        if draft.stored.len() > MOST_ROWS {
            return Err(Refusal::Full { limit: "saved settings", value: MOST_ROWS as u64 });
        }
        // This reads the time zone from disk.
        let (stored, settings) = (draft.stored, old.clone());
        let finishing = blocking::unblock(move || Draft { settings: &settings, stored }.finish());
        let new = Arc::new(finishing.await.map_err(Refusal::Invalid)?);
        let socket = self.socket_for(&new)?;
        let record = serde_json::json!(new.stored).to_string();
        self.shelf.put(RECORD, record).await.map_err(Refusal::Storage)?;

        if let Some(socket) = socket {
            write(&self.udp, new.udp_address());
            self.node.replace_udp(socket).await;
        }
        if new.log_level != old.log_level {
            log::set_max_level(new.log_level);
        }
        write(&self.current, new.clone());
        self.changed.notify(usize::MAX);
        self.node.request(Request::Configure(Box::new(new.node.clone()))).await?;
        log::info!("the saved settings have changed");
        Ok(outcome)
    }

    /// The UDP socket that `new` needs, if that is not the present one.
    fn socket_for(&self, new: &Settings) -> Result<Option<Option<Udp>>, Refusal> {
        let (held, wanted) = (read(&self.udp), new.udp_address());
        let Some(address) = wanted.filter(|_| wanted != held) else {
            return Ok((wanted != held).then_some(None));
        };
        let is_our_port = held.is_some_and(|held| held.port() == address.port());
        // A node waits for such an address at its start, but here it is likelier to be a slip.
        let bound = match is_absent(address.ip()) {
            true => Err(ErrorKind::AddrNotAvailable.into()),
            false => Udp::bind(&self.tasks, &self.node, address),
        };
        match bound {
            Ok(socket) => Ok(Some(Some(socket))),
            Err(error) if is_our_port && error.kind() == ErrorKind::AddrInUse => Ok(None),
            Err(error) => Err(Refusal::Invalid(cannot_bind("udp", address, &error).to_string())),
        }
    }
}

fn read<T: Clone>(lock: &RwLock<T>) -> T {
    lock.read().unwrap_or_else(PoisonError::into_inner).clone()
}

fn write<T>(lock: &RwLock<T>, value: T) {
    *lock.write().unwrap_or_else(PoisonError::into_inner) = value;
}
