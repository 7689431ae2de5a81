//! The only path to the air, and what follows when a switch moves.

use alloc::format;
use alloc::string::String;

use bytes::Bytes;

use super::forward::metered;
use super::{Life, Node};
use crate::api::{Command, Level, Notice, Target, Transmission};
use crate::gate::{AuditEntry, OPERATOR_STOP};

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
            // Beacons have a budget of their own, and would keep the port from ever being idle.
            if frame.link.is_some() {
                self.airtime.charge(self.now, metered(frame.port), frame.payload_len as u64);
                self.airtime.save(self.now, metered(frame.port), &mut self.journal);
            }
            match frame.link.map(|link| self.calls.get_mut(&link)) {
                Some(Some(call)) => *call.bytes_sent.get_or_insert(0) += frame.payload_len as u64,
                Some(None) => {}
                None => self.account_for_ui_frame(&frame),
            }
            (frame.target, frame.bytes)
        } else if let Some((group, bytes)) = self.poll_multicast() {
            (Target::Group(group), bytes)
        } else {
            let datagram = self.udp.poll_transmit(self.now)?;
            self.account_for_datagram(&datagram);
            (Target::Udp(datagram.to), datagram.bytes)
        };
        self.stirred = true;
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
        self.airtime.tick(self.now);
        self.search_airtime.tick(self.now);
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
            self.udp.set_gate(open);
            self.calls
                .values_mut()
                .filter_map(|call| call.session.as_mut())
                .for_each(|session| session.set_muted(now, !open));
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
        self.record(AuditEntry { kind: "tx-control", bearer, reason, ..AuditEntry::default() });
        // Unlike traffic, a change of the gate is stored at once.
        self.journal.barrier();
    }

    pub(super) fn record(&mut self, entry: AuditEntry) {
        self.audit.record(
            (self.now, self.clock.wall(self.now)),
            &self.config,
            &mut self.journal,
            entry,
        );
        self.note_transmission();
    }
}
