//! The HTTP port: REST for apps and operators, MQTT over WebSocket, and the pages.

mod admin;
mod app_api;
mod apps_dir;
mod doors;
mod inbox;
mod input;
mod operator;
mod pages;
mod reply;
mod routes;
mod server;
mod small_frames;
mod tokens;
mod visitor;
mod websocket;

use std::sync::Arc;

pub(crate) use self::admin::Admin;
pub(crate) use self::server::serve;
use crate::driver::{Clock, NodeHandle};
use crate::kill_switch::KillSwitch;
use crate::settings::Settings;
use crate::storage::StorageHealth;
use crate::tasks::Tasks;

/// What every handler can reach.
pub(crate) struct Site {
    pub node: NodeHandle,
    pub tasks: Tasks,
    pub settings: Settings,
    pub admin: Admin,
    pub kill_switch: KillSwitch,
    pub clock: Clock,
    pub storage: StorageHealth,
}

type State = axum::extract::State<Arc<Site>>;
