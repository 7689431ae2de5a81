//! Beacons and solicits between being decided on and being audited.

use alloc::collections::VecDeque;
use alloc::string::{String, ToString};
use core::net::SocketAddrV4;

use bytes::Bytes;

use super::beacons::{Announcement, Occasion};
use super::{Discovery, Output};
use crate::api::{Level, Medium, RadioPort};
use crate::gate::{AuditEntry, AuditKind};

/// More than the channels can have on their way at once.
const MAX_PENDING: usize = 128;

/// In each, the oldest is first.
#[derive(Default)]
pub(super) struct Pending {
    /// Offered to a radio, which may yet drop them.
    on_radio: VecDeque<Announcement>,
    /// Waiting for the gate's permit.
    pub for_groups: VecDeque<Announcement>,
    /// Waiting for the shell's word.
    sent_to_groups: VecDeque<Announcement>,
}

impl super::Common {
    pub(super) fn announce(&mut self, announcement: Announcement) {
        match announcement.port {
            Some(port) => {
                self.outputs.push_back(Output::Frame(port, announcement.bytes.clone()));
                push(&mut self.pending.on_radio, announcement);
            }
            None => push(&mut self.pending.for_groups, announcement),
        }
    }
}

impl Discovery {
    /// The next datagram for a multicast group. It is asked for only while the gate is open.
    pub fn poll_transmit(&mut self) -> Option<(SocketAddrV4, Bytes)> {
        let announcement = self.cx.pending.for_groups.pop_front()?;
        let (Medium::Multicast(group), bytes) = (announcement.medium, announcement.bytes.clone())
        else {
            return None;
        };
        push(&mut self.cx.pending.sent_to_groups, announcement);
        Some((group, bytes))
    }

    pub fn datagram_sent(&mut self, result: Result<(), String>) {
        if let Some(announcement) = self.cx.pending.sent_to_groups.pop_front() {
            if let Err(cause) = &result {
                self.cx.note(
                    Level::Debug,
                    format_args!("cannot send to {}: {cause}", announcement.medium),
                );
            }
            self.audit(announcement, "udp", result.err());
        }
    }

    /// Those that the radio dropped are older, so the newest match is the one that has gone.
    pub fn frame_sent(&mut self, port: RadioPort, len: usize, driver: &'static str) {
        let pending = &mut self.cx.pending.on_radio;
        let index = pending.iter().rposition(|it| (it.port, it.bytes.len()) == (Some(port), len));
        if let Some(announcement) = index.and_then(|index| pending.remove(index)) {
            self.audit(announcement, driver, None);
        }
    }

    fn audit(&mut self, sent: Announcement, bearer: &'static str, error: Option<String>) {
        let (kind, reason) = match sent.occasion {
            Occasion::Beacon => (AuditKind::Beacon, "it was due"),
            Occasion::Solicit => (AuditKind::Solicit, "it was due"),
            Occasion::OperatorSolicit => (AuditKind::Solicit, "the operator asked for it"),
            Occasion::Reply => (AuditKind::SolicitReply, "answering its solicit"),
        };
        self.cx.outputs.push_back(Output::Sent(AuditEntry {
            kind,
            bearer,
            channel: sent.port.map_or_else(|| sent.medium.to_string(), |port| port.to_string()),
            target: sent.asker,
            bytes: sent.bytes.len() as u64,
            reason: reason.into(),
            error,
            ..AuditEntry::default()
        }));
    }
}

fn push(queue: &mut VecDeque<Announcement>, announcement: Announcement) {
    if queue.len() == MAX_PENDING {
        queue.pop_front();
    }
    queue.push_back(announcement);
}
