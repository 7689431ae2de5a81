//! Multicast groups, which reach every member that is not cut off from the sender.

use std::net::SocketAddrV4;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::Event;

use crate::{Network, StationId};

const DELAY: Duration = Duration::from_millis(2);

impl Network {
    pub(super) fn join_group(&mut self, id: StationId, group: SocketAddrV4) {
        let udp_port = match self[id].offline {
            true => Err("no such device".into()),
            false => Ok(self[id].address.port()),
        };
        self.answer(id, Duration::ZERO, Event::GroupJoined { group, udp_port });
    }

    /// Every station is given it, the sender too; one that has not joined must ignore it.
    pub(super) fn send_to_group(&mut self, id: StationId, group: SocketAddrV4, bytes: Bytes) {
        if self[id].offline {
            return self.answer(id, Duration::ZERO, Event::GroupSent(Err("no network".into())));
        }
        self.answer(id, Duration::ZERO, Event::GroupSent(Ok(())));
        for to in self.stations() {
            if !self.internet.cut.contains(&(id, to)) && self[to].node.is_some() {
                let (from, bytes) = (self[id].address, bytes.clone());
                self.answer(to, DELAY, Event::GroupDatagram { group, from, bytes });
            }
        }
    }
}
