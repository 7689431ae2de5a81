//! The HTTP port: REST for apps and operators, MQTT over WebSocket, and the pages.
//!
//! Imports run one way: `routes` uses `pages`, which uses `api`, which uses `server`.

mod api;
mod pages;
mod routes;
mod server;

pub(crate) use self::api::monitoring::beat;
pub(crate) use self::pages::apps_dir::bind as bind_apps;
pub(crate) use self::routes::serve;
pub(crate) use self::server::admin::Admin;
pub(crate) use self::server::budget::Budget;
#[cfg(test)]
pub(crate) use self::server::password;
pub(crate) use self::server::password::RECORD as PASSWORD_RECORD;
pub(crate) use self::server::site::Site;
