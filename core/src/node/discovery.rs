//! Joins discovery to the bearers and the router, and accounts for what it sends.

use alloc::collections::VecDeque;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::net::SocketAddrV4;

use bytes::Bytes;

use super::storage::Waiter;
use super::{Life, Node};
use crate::api::{Command, DiscoveryStatus, Level, Link, Medium, Neighbour, Reply};
use crate::discovery::{Announcement, Occasion, Output};
use crate::gate::AuditEntry;
use crate::model::Now;
use crate::radio::OnAirFrame;
use crate::routing::Heard;
use crate::wire::beacon::DESTINATION;

/// More than the channels can have on their way at once.
const MAX_PENDING: usize = 128;

/// Announcements between being decided on and being audited, oldest first.
#[derive(Default)]
pub(super) struct Pending {
    /// Handed to the radio bearer, which may yet drop them.
    on_radio: VecDeque<Announcement>,
    /// Waiting for the gate's permit.
    for_groups: VecDeque<Announcement>,
    /// Waiting for the shell's word.
    sent_to_groups: VecDeque<Announcement>,
}

impl Node {
    /// Channels, heard stations, probes, polls and the airtime that they have taken.
    pub fn discovery(&self, now: Now) -> DiscoveryStatus {
        self.discovery.status(self.clock.instant(now), &self.clock)
    }

    pub(super) fn configure_discovery(&mut self) {
        self.discovery.set_time(self.now);
        self.discovery.configure(&self.config, &mut self.journal);
        let wanted = self.discovery.wants_ui_frames();
        self.radios.listen_for_ui(wanted);
        self.share_reach();
    }

    pub(super) fn serve_discovery(&mut self) -> bool {
        let open = self.life == Life::Running && self.gate.permit(self.now).is_some();
        self.discovery.set_ready(open, self.radios.ready());
        let mut busy = self.serve_visits();
        while let Some(output) = self.discovery.poll_output() {
            busy = true;
            match output {
                Output::Announce(announcement) => self.announce(announcement),
                Output::Join(group) => self.commands.push_back(Command::JoinGroup(group)),
                Output::Leave(group) => self.commands.push_back(Command::LeaveGroup(group)),
                Output::ReachChanged => self.share_reach(),
                Output::HeardFrom(station) => self.router.heard_from(self.now, &station),
                Output::Reply(id, Ok(())) => {
                    self.acknowledge(Waiter::Request(id, Reply::Done), Ok(()))
                }
                Output::Reply(id, Err(why)) => {
                    self.commands.push_back(Command::Reply(id, Err(why)))
                }
                Output::Event(kind, summary) => self.note(kind, 0, summary),
                Output::Notice(notice) => self.report(notice),
            }
        }
        if !open {
            self.announcements.for_groups.clear();
        }
        busy
    }

    pub(super) fn poll_multicast(&mut self) -> Option<(SocketAddrV4, Bytes)> {
        let announcement = self.announcements.for_groups.pop_front()?;
        let (Medium::Multicast(group), bytes) = (announcement.medium, announcement.bytes.clone())
        else {
            return None;
        };
        push(&mut self.announcements.sent_to_groups, announcement);
        Some((group, bytes))
    }

    pub(super) fn on_multicast_sent(&mut self, result: Result<(), String>) {
        if let Some(announcement) = self.announcements.sent_to_groups.pop_front() {
            if let Err(cause) = &result {
                let text = alloc::format!("cannot send to {}: {cause}", announcement.medium);
                self.log(Level::Debug, text);
            }
            self.audit_announcement(announcement, "udp", result.err());
        }
    }

    /// Those that the bearer dropped are older, so the newest match is the one that has gone.
    pub(super) fn account_for_ui_frame(&mut self, frame: &OnAirFrame) {
        let pending = &mut self.announcements.on_radio;
        let name = (Some(frame.port), frame.payload_len);
        let index = pending.iter().rposition(|it| (it.port, it.bytes.len()) == name);
        if let Some(announcement) = index.and_then(|index| pending.remove(index)) {
            self.audit_announcement(announcement, self.radios.kind(frame.port), None);
        }
    }

    fn announce(&mut self, announcement: Announcement) {
        match announcement.port {
            Some(port) => {
                self.radios.send_ui(port, DESTINATION, &announcement.bytes);
                push(&mut self.announcements.on_radio, announcement);
            }
            None => push(&mut self.announcements.for_groups, announcement),
        }
    }

    /// Tells the router and the UDP bearer whom we can reach, neighbours first.
    fn share_reach(&mut self) {
        let reachable = self.discovery.reachable();
        let heard_by_udp = reachable.iter().filter(|(station, link, _)| {
            matches!(link, Link::Udp { .. }) && self.config.neighbour(station).is_none()
        });
        let heard_by_udp =
            heard_by_udp.map(|(station, link, _)| Neighbour::new(station.clone(), link.clone()));
        let peers: Vec<_> = self.config.neighbours.iter().cloned().chain(heard_by_udp).collect();
        self.udp.set_neighbours(&peers);
        let heard =
            reachable.into_iter().map(|(station, link, cost)| Heard { station, link, cost });
        self.router.set_heard(heard.collect());
    }

    fn audit_announcement(
        &mut self,
        sent: Announcement,
        bearer: &'static str,
        error: Option<String>,
    ) {
        let (kind, reason) = match sent.occasion {
            Occasion::Beacon => ("beacon", "it was due"),
            Occasion::Solicit => ("solicit", "it was due"),
            Occasion::OperatorSolicit => ("solicit", "the operator asked for it"),
            Occasion::Reply => ("solicit-reply", "answering its solicit"),
        };
        self.record(AuditEntry {
            kind,
            bearer,
            channel: sent.medium.to_string(),
            target: sent.asker,
            bytes: sent.bytes.len() as u64,
            reason: reason.into(),
            error,
            ..AuditEntry::default()
        });
    }
}

fn push(queue: &mut VecDeque<Announcement>, announcement: Announcement) {
    if queue.len() == MAX_PENDING {
        queue.pop_front();
    }
    queue.push_back(announcement);
}
