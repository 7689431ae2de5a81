//! The only path to the air, and what follows when a switch moves.

use alloc::format;
use alloc::string::String;
use core::time::Duration;

use bytes::Bytes;

use super::{Life, Node};
use crate::api::{Command, Level, Notice, RadioPort, Target, Transmission};
use crate::bearer::Input;
use crate::gate::{Account, AuditEntry, AuditKind, OPERATOR_STOP, Usage};
use crate::model::Instant;

/// What the machines and the operator were last told.
pub(super) struct Announced {
    open: bool,
    local_allowed: bool,
    remote_block: Option<String>,
}

impl Default for Announced {
    fn default() -> Self {
        Self { open: false, local_allowed: true, remote_block: None }
    }
}

impl Node {
    pub(super) fn poll_transmit(&mut self) -> Option<Command> {
        let permit = self.gate.permit(self.now).filter(|_| self.announced.open)?;
        let (target, bytes) = if let Some(frame) = self.radios.poll_transmit(self.now) {
            match frame.link {
                Some(link) => self.tell_bearers(&Input::Written(link, frame.payload_len)),
                None => self.discovery.frame_sent(
                    frame.port,
                    frame.payload_len,
                    self.radios.kind(frame.port),
                ),
            }
            (frame.target, frame.bytes)
        } else if let Some((group, bytes)) = self.discovery.poll_transmit() {
            (Target::Group(group), bytes)
        } else {
            self.bearers.poll(|bearer| bearer.poll_transmit(self.now))?.1
        };
        self.has_work = true;
        Some(Command::Transmit(Transmission::new(permit, target, bytes)))
    }

    pub(super) fn set_tx_enabled(&mut self, enabled: bool) {
        // One stop can come by more than one route.
        let is_repeat = !enabled && self.gate.is_off();
        self.gate.set_enabled(&mut self.journal, enabled);
        if is_repeat {
            return;
        }
        self.record_switch(
            "ui",
            if enabled { "operator resumed transmission" } else { OPERATOR_STOP }.into(),
        );
    }

    pub(super) fn on_kill_switch(&mut self, reply: Result<Bytes, String>) {
        if let Some(cause) = self.gate.kill_switch.fetched(self.now, reply) {
            let text = format!("the kill-switch gave no answer: {cause}");
            self.log(Level::Debug, text);
        }
    }

    pub(super) fn tick_gate(&mut self) {
        if self.gate.kill_switch.poll_fetch(self.now) {
            self.commands.push_back(Command::FetchKillSwitch);
        }
        self.airtime.tick(self.now, &mut self.journal, |port| self.forwarder.port_has_room(port));
        self.sync_gate();
    }

    /// Tells everyone concerned of any change to the gate.
    pub(super) fn sync_gate(&mut self) {
        let now = self.now;
        self.gate.update(now);
        let open =
            self.gate.permit(now).is_some() && matches!(self.life, Life::Running | Life::Finishing);
        if open != self.announced.open {
            self.announced.open = open;
            self.radios.set_gate(now, open);
            self.bearers.each(|bearer| bearer.set_gate(now, open));
            self.forwarder.wake_all();
        }

        let remote_block = self.gate.kill_switch.block_reason(now);
        let remote_moved = remote_block != self.announced.remote_block.as_deref();
        if remote_moved {
            let reason = match remote_block {
                Some(reason) => reason,
                None if self.gate.kill_switch.is_stale(now) => {
                    "dev-time kill-switch block went stale after 30 minutes without an answer"
                }
                None => "dev-time kill-switch lifted",
            };
            self.announced.remote_block = remote_block.map(String::from);
            self.record_switch("remote", reason.into());
        }
        if remote_moved || self.announced.local_allowed != self.gate.local_allowed() {
            self.announced.local_allowed = self.gate.local_allowed();
            self.report(Notice::Gate(self.tx_status_at(now)));
        }
    }

    fn record_switch(&mut self, bearer: &'static str, reason: String) {
        let entry =
            AuditEntry { kind: AuditKind::TxControl, bearer, reason, ..AuditEntry::default() };
        self.record(Account::Whole(entry));
    }

    pub(super) fn record(&mut self, account: Account) {
        let at = (self.now, self.clock.wall(self.now));
        self.audit.record(at, &self.config, &mut self.journal, account);
        self.note_transmissions();
    }

    pub(super) fn complete_tallies(&mut self, until: Instant) {
        self.audit.tick(self.now, until, &mut self.journal);
        self.note_transmissions();
    }

    pub(super) fn charge(&mut self, port: RadioPort, time: Duration, is_link: bool) {
        let usage = match is_link {
            _ if self.forward(|it, cx| it.turns_callers_away(cx, port)) => Usage::TurningAway,
            true => Usage::Link,
            false => Usage::Unlinked,
        };
        self.airtime.charge(self.now, &mut self.journal, port, time, usage);
        self.forward(|it, cx| it.enforce_limit(cx, port));
    }
}
