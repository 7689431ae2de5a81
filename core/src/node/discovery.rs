//! Joins discovery to the radios, the router and the forwarder.

use alloc::vec::Vec;

use super::storage::Waiter;
use super::{Life, Node};
use crate::api::{Command, DiscoveryStatus, Neighbour, RadioPort, Reply};
use crate::discovery::Output;
use crate::gate::Account;
use crate::model::{Callsign, Now};
use crate::routing::Heard;
use crate::wire::beacon::DESTINATION;

impl Node {
    /// Channels, heard stations, probes, polls and the airtime that they have taken.
    pub fn discovery(&self, now: Now) -> DiscoveryStatus {
        self.discovery.status(self.clock.instant(now), &self.clock)
    }

    pub(super) fn configure_discovery(&mut self) {
        self.discovery.set_time(self.now);
        self.discovery.configure(&self.config, &mut self.journal);
        self.radios.listen_for_ui(self.discovery.wants_ui_frames());
        self.share_reach();
    }

    pub(super) fn on_ui_frame(&mut self, port: RadioPort, from: &Callsign, payload: &[u8]) {
        self.forward(|it, cx| it.heard(cx, from.clone(), Some(port)));
        self.discovery.received_on_port(port, payload, &mut self.journal);
    }

    pub(super) fn serve_discovery(&mut self) -> bool {
        let open = self.life == Life::Running && self.gate.permit(self.now).is_some();
        self.discovery.set_ready(open, self.radios.ready());
        self.forward_with_discovery(|forwarder, cx, discovery| {
            discovery.make_calls(&mut (forwarder, cx))
        });
        let mut busy = false;
        while let Some(output) = self.discovery.poll_output() {
            busy = true;
            match output {
                Output::Frame(port, bytes) => {
                    if self.forwarder.has_airtime_for_frame(&self.view(self.now), port, bytes.len())
                    {
                        self.radios.send_ui(port, DESTINATION, &bytes);
                    }
                }
                Output::Sent(entry) => self.record(Account::Whole(entry)),
                Output::Join(group) => self.commands.push_back(Command::JoinGroup(group)),
                Output::Leave(group) => self.commands.push_back(Command::LeaveGroup(group)),
                Output::ReachChanged => self.share_reach(),
                Output::HeardFrom(station, port) => {
                    self.forward(|it, cx| it.heard(cx, station, port))
                }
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
        busy
    }

    /// Tells the router and the forwarder whom we can reach.
    fn share_reach(&mut self) {
        let reachable = self.discovery.reachable();
        let heard =
            reachable.iter().filter(|(station, ..)| self.config.neighbour(station).is_none());
        let heard = heard.map(|(station, link, _)| Neighbour::new(station.clone(), link.clone()));
        let paths: Vec<_> = self.config.neighbours.iter().cloned().chain(heard).collect();
        self.forward(|it, cx| it.set_paths(cx, &paths));
        let heard =
            reachable.into_iter().map(|(station, link, cost)| Heard { station, link, cost });
        self.router.set_heard(heard.collect());
    }
}
