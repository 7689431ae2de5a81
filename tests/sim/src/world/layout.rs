//! Who is joined to whom, and what comes between them.

use dapps_core::{Link, Neighbour, PacketNode, Route, Secret};

use super::{Network, StationId};
use crate::legacy::{Dialect, LegacyNode};
use crate::radio::Make;

fn packet_node(make: Make) -> PacketNode {
    let host = "localhost".into();
    match make.speaks_rhp() {
        true => PacketNode::Rhp { host, port: 9000, user: None, password: Secret::default() },
        false => PacketNode::Agw { host, port: 8000 },
    }
}

impl Network {
    /// A station that runs a model of the legacy software. Its neighbours and routes are those
    /// of its `config`.
    pub fn legacy_station(&mut self, callsign: &str, dialect: Dialect) -> StationId {
        let id = self.station(callsign);
        self[id].legacy = Some(LegacyNode::new(dialect, self.rng.u64(..)));
        self.set_make(id, Make::LinBpq);
        id
    }

    /// Radio stations in a line, each with static routes to all the others.
    pub fn radio_chain<const N: usize>(&mut self, callsigns: [&str; N]) -> [StationId; N] {
        self.chain(callsigns, Self::join_by_radio)
    }

    pub fn udp_chain<const N: usize>(&mut self, callsigns: [&str; N]) -> [StationId; N] {
        self.chain(callsigns, Self::join_by_udp)
    }

    fn chain<const N: usize>(
        &mut self,
        callsigns: [&str; N],
        join: fn(&mut Self, StationId, StationId),
    ) -> [StationId; N] {
        let ids = callsigns.map(|callsign| self.station(callsign));
        for near in 1..N {
            join(self, ids[near - 1], ids[near]);
            (near + 1..N).for_each(|far| self.route(ids[near - 1], ids[far], ids[near]));
            (0..near - 1).for_each(|far| self.route(ids[near], ids[far], ids[near - 1]));
        }
        ids
    }

    /// Gives both a packet node and puts them in range, without making them neighbours.
    pub fn put_in_range(&mut self, a: StationId, b: StationId) {
        for (here, there) in [(a, b), (b, a)] {
            self[here].config.packet_node = Some(packet_node(self.air.modems[here.0].make));
            self.radio_links.insert((here, there));
            self.air.channel.radios[here.0].reaches.insert(there.0);
        }
    }

    pub fn join_by_radio(&mut self, a: StationId, b: StationId) {
        self.put_in_range(a, b);
        for (here, there) in [(a, b), (b, a)] {
            let neighbour = Neighbour::new(self.callsign(there), Link::Radio { port: 1 });
            self[here].config.neighbours.push(neighbour);
        }
    }

    pub fn join_by_udp(&mut self, a: StationId, b: StationId) {
        self.link_by_udp(a, b, false);
    }

    pub fn join_by_udp_without_acks(&mut self, a: StationId, b: StationId) {
        self.link_by_udp(a, b, true);
    }

    fn link_by_udp(&mut self, a: StationId, b: StationId, no_ack: bool) {
        for (here, there) in [(a, b), (b, a)] {
            let address = self[there].address;
            let link = Link::Udp { host: address.ip().to_string(), port: address.port(), no_ack };
            let neighbour = Neighbour::new(self.callsign(there), link);
            self[here].config.neighbours.push(neighbour);
        }
    }

    pub fn route(&mut self, at: StationId, destination: StationId, via: StationId) {
        let route = Route::new(Some(self.callsign(destination)), self.callsign(via));
        self[at].config.routes.push(route);
    }

    /// Nothing passes between the two, by any bearer, until [`Network::mend`].
    pub fn cut(&mut self, a: StationId, b: StationId) {
        self.cut_one_way(a, b);
        self.cut_one_way(b, a);
    }

    pub fn cut_one_way(&mut self, from: StationId, to: StationId) {
        self.internet.cut.insert((from, to));
        self.air.channel.radios[from.0].reaches.remove(&to.0);
    }

    /// Cuts or mends the UDP path from one to the other, and leaves the radio as it is.
    pub fn set_udp_cut(&mut self, from: StationId, to: StationId, is_cut: bool) {
        _ = if is_cut {
            self.internet.cut.insert((from, to))
        } else {
            self.internet.cut.remove(&(from, to))
        };
    }

    pub fn mend(&mut self, a: StationId, b: StationId) {
        for (from, to) in [(a, b), (b, a)] {
            self.internet.cut.remove(&(from, to));
            if self.radio_links.contains(&(from, to)) {
                self.air.channel.radios[from.0].reaches.insert(to.0);
            }
        }
    }

    /// The share of radio transmissions that are lost.
    pub fn set_radio_loss(&mut self, loss: f64) {
        self.air.channel.loss = loss;
    }

    pub fn set_make(&mut self, id: StationId, make: Make) {
        self.air.modems[id.0].make = make;
        self[id].config.packet_node.iter_mut().for_each(|old| *old = packet_node(make));
    }

    /// Calls from `caller` reach `callee` with 15 minus their real SSID.
    pub fn call_through_a_node(&mut self, caller: StationId, callee: StationId) {
        self.air.through_a_node.insert((caller.0, callee.0));
    }
}
