//! The HTTP port: REST for apps and operators, MQTT over WebSocket, and the pages.

mod admin;
mod app_api;
mod apps_dir;
mod backup;
mod budget;
mod config;
mod description;
mod discovery;
mod doors;
mod events;
mod inbox;
mod input;
mod metrics;
mod monitoring;
mod operator;
mod packet_node;
mod pages;
pub(crate) mod password;
mod queue;
mod reply;
mod routes;
mod server;
mod small_frames;
mod stall;
mod tokens;
mod topology;
mod visitor;
mod websocket;

use std::sync::Arc;

pub(crate) use self::admin::Admin;
pub(crate) use self::apps_dir::bind as bind_apps;
pub(crate) use self::budget::Budget;
pub(crate) use self::monitoring::beat;
pub(crate) use self::password::RECORD as PASSWORD_RECORD;
pub(crate) use self::server::serve;
use crate::driver::{Clock, NodeHandle};
use crate::kill_switch::KillSwitch;
use crate::settings::{LiveSettings, Settings};
use crate::storage::{Shelf, StorageHealth};
use crate::tasks::Tasks;

/// What every handler can reach.
pub(crate) struct Site {
    pub node: NodeHandle,
    pub tasks: Tasks,
    pub live: Arc<LiveSettings>,
    pub shelf: Shelf,
    pub admin: Admin,
    pub budget: Budget,
    pub kill_switch: KillSwitch,
    pub clock: Clock,
    pub storage: StorageHealth,
    /// The dashboard's port, and that of the served apps if there are any.
    pub ports: (u16, Option<u16>),
}

impl Site {
    pub fn settings(&self) -> Arc<Settings> {
        self.live.get()
    }
}

type State = axum::extract::State<Arc<Site>>;
