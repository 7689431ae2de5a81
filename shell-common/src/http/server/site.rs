//! What every handler can reach.

use std::net::IpAddr;
use std::sync::Arc;

use dapps_core::Refusal;

use super::admin::Admin;
use super::budget::Budget;
use super::reply::Problem;
use crate::clock::Clock;
use crate::driver::NodeHandle;
use crate::inspector::Inspector;
use crate::kill_switch::KillSwitch;
use crate::settings::{LiveSettings, Settings};
use crate::storage::Shelf;
use crate::tasks::Tasks;

pub(crate) type State = axum::extract::State<Arc<Site>>;

pub(crate) struct Site {
    pub node: NodeHandle,
    pub tasks: Tasks,
    pub live: Arc<LiveSettings>,
    pub shelf: Shelf,
    pub admin: Admin,
    pub budget: Budget,
    pub kill_switch: KillSwitch,
    pub clock: Clock,
    pub inspector: Arc<Inspector>,
    /// The dashboard's port, and that of the served apps if there are any.
    pub ports: (u16, Option<u16>),
}

impl Site {
    pub fn settings(&self) -> Arc<Settings> {
        self.live.get()
    }
}

/// Each runs to its end even if the browser leaves, so that hashes never run side by side and the
/// stored password is always the one in force.
impl Site {
    /// Whether `guess` is right. The error is a lock-out.
    pub(crate) async fn check_password(
        self: &Arc<Self>,
        guess: String,
        from: IpAddr,
    ) -> Result<bool, Problem> {
        let site = self.clone();
        let checking = async move { site.admin.password.check(guess, from).await };
        self.tasks.see_through(checking).await.ok_or(Refusal::ShuttingDown)?
    }

    /// With `None`, removes it.
    pub(crate) async fn set_password(
        self: &Arc<Self>,
        password: Option<String>,
    ) -> Result<(), Problem> {
        let site = self.clone();
        let setting = async move { site.admin.password.set(&site.shelf, password).await };
        self.tasks.see_through(setting).await.ok_or(Refusal::ShuttingDown)?
    }
}
