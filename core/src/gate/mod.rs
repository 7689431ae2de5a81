//! Decides whether we may transmit, and keeps the account of what we did.

mod airtime;
mod audit;
mod history;
mod kill_switch;
mod ledger;

use alloc::format;
use alloc::string::String;
use core::time::Duration;

pub(crate) use airtime::{AirtimeMeter, Usage, airtime_limit};
pub(crate) use audit::{Account, Audit, AuditKind, Entry as AuditEntry, Subject};
pub(crate) use kill_switch::KillSwitch;
pub use kill_switch::{KillSwitchDocument, KillSwitchError};
pub(crate) use ledger::Ledgers;

use crate::api::TxStatus;
use crate::model::{Instant, Rng, earliest};
use crate::radio::Radios;
use crate::store::{Clock, Commit, Journal, Key, Kind, RestoreError, Row};

pub(crate) const OPERATOR_STOP: &str = "operator pressed master TX-stop";
/// Stations that one document blocked are released together, and must not all key up at once.
const LONGEST_REOPENING_WAIT: Duration = Duration::from_secs(5);

/// Leave to send one frame. Only this module can make one, and building a frame spends it.
#[must_use]
pub(crate) struct Permit(());

#[derive(Clone, Copy, PartialEq, Eq)]
enum Switch {
    On,
    Off,
    /// Still off, until this batch has stored the resume.
    Resuming(Commit),
}

pub(crate) struct Gate {
    switch: Switch,
    pub kill_switch: KillSwitch,
    /// Whether both switches allowed at the last `update`.
    allowed: bool,
    quiet_until: Option<Instant>,
    rng: Rng,
}

impl Gate {
    pub fn new(kill_switch: KillSwitch, rng: Rng) -> Self {
        Self { switch: Switch::On, kill_switch, allowed: true, quiet_until: None, rng }
    }

    /// A switch that cannot be read counts as off.
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.switch = Switch::Off;
        if row.value()? {
            self.switch = Switch::On;
        }
        Ok(())
    }

    pub fn permit(&self, now: Instant) -> Option<Permit> {
        let waiting = self.quiet_until.is_some_and(|until| now < until);
        let open = self.allowed && self.switches_allow(now) && !waiting;
        (open && !self.kill_switch.awaits_first_answer(now)).then_some(Permit(()))
    }

    fn switches_allow(&self, now: Instant) -> bool {
        self.switch == Switch::On && self.kill_switch.block_reason(now).is_none()
    }

    pub fn set_enabled(&mut self, journal: &mut Journal, enabled: bool) {
        journal.put(Key::only(Kind::TxSwitch), &enabled);
        self.switch = match (enabled, self.switch) {
            (false, _) => Switch::Off,
            (true, Switch::On) => Switch::On,
            (true, _) => Switch::Resuming(journal.next_commit()),
        };
    }

    /// Off, with no resume on its way.
    pub fn is_off(&self) -> bool {
        self.switch == Switch::Off
    }

    pub fn committed(&mut self, durable: Commit) {
        if matches!(self.switch, Switch::Resuming(commit) if commit <= durable) {
            self.switch = Switch::On;
        }
    }

    /// The operator is told that the resume failed, so it must not take effect later.
    pub fn commit_failed(&mut self, journal: &mut Journal) {
        if let Switch::Resuming(_) = self.switch {
            self.set_enabled(journal, false);
        }
    }

    /// Call after anything that may have moved a switch.
    pub fn update(&mut self, now: Instant) {
        let allowed = self.switches_allow(now);
        if allowed && !self.allowed {
            self.quiet_until = Some(now + self.rng.up_to(LONGEST_REOPENING_WAIT));
        }
        self.allowed = allowed;
        self.quiet_until.take_if(|until| *until <= now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.quiet_until, self.kill_switch.poll_timeout()])
    }

    pub fn local_allowed(&self) -> bool {
        self.switch == Switch::On
    }

    pub fn block_reason(&self, now: Instant) -> Option<String> {
        match (self.local_allowed(), self.kill_switch.block_reason(now)) {
            (true, remote) => remote.map(String::from),
            (false, None) => Some(OPERATOR_STOP.into()),
            (false, Some(remote)) => Some(format!("{OPERATOR_STOP}; {remote}")),
        }
    }

    pub fn status(&self, now: Instant, clock: &Clock, radios: &Radios) -> TxStatus {
        let remote_block_reason = self.kill_switch.block_reason(now).map(String::from);
        TxStatus {
            tx_allowed: self.switches_allow(now),
            local_allowed: self.local_allowed(),
            remote_allowed: remote_block_reason.is_none(),
            block_reason: self.block_reason(now),
            remote_block_reason,
            modem_may_be_calling: radios.may_be_calling(),
            after_a_stop: radios.after_a_stop(),
            kill_switch: self.kill_switch.status(now, clock),
        }
    }
}
