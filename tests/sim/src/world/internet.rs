//! UDP: datagrams are lost, repeated, held up and spoiled.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use dapps_core::Event;

use super::network::Happening;
use super::{Network, StationId};
use crate::damage::Damage;

const DELAY: Duration = Duration::from_millis(20);
const PORT: u16 = 1880;

pub(crate) struct Internet {
    /// The share of datagrams that arrive twice.
    pub duplication: f64,
    /// The most that a datagram is held up, so that later ones pass it.
    pub jitter: Duration,
    pub damage: Damage,
    pub cut: BTreeSet<(StationId, StationId)>,
    hosts: BTreeMap<IpAddr, StationId>,
}

impl Internet {
    pub fn new(seed: u64) -> Self {
        Self {
            duplication: 0.0,
            jitter: Duration::ZERO,
            damage: Damage::new(!seed),
            cut: BTreeSet::new(),
            hosts: BTreeMap::new(),
        }
    }

    pub fn attach(&mut self, id: StationId) -> SocketAddr {
        let host = IpAddr::from([127, 1, (id.0 / 200) as u8, (id.0 % 200) as u8 + 1]);
        self.hosts.insert(host, id);
        SocketAddr::new(host, PORT)
    }

    pub fn station_at(&self, address: SocketAddr) -> Option<StationId> {
        self.hosts.get(&address.ip()).copied()
    }
}

impl Network {
    /// Says whether the system took it.
    pub(super) fn send_datagram(
        &mut self,
        from: StationId,
        to: SocketAddr,
        bytes: Bytes,
    ) -> Result<(), String> {
        if self[from].offline {
            return Err("network is unreachable".into());
        }
        let mut source = self[from].address;
        source.set_port(self[from].nat_port.unwrap_or(PORT));
        if self[from].legacy.is_some() {
            // Legacy nodes send from a port that they never read.
            source.set_port(49152);
        }
        let listens = |&id: &StationId| to.port() == self[id].nat_port.unwrap_or(PORT);
        let to = self.internet.station_at(to).filter(listens);
        let to = to.filter(|&to| !self.internet.cut.contains(&(from, to)));
        let Some(to) = to.filter(|_| self.rng.f64() >= self.udp_loss) else { return Ok(()) };
        let repeated =
            self.internet.duplication > 0.0 && self.rng.f64() < self.internet.duplication;
        for _ in 0..=u8::from(repeated) {
            let held_up =
                Duration::from_millis(self.rng.u64(..=self.internet.jitter.as_millis() as u64));
            // A legacy node checks nothing, and would pass the damage on for ever.
            let is_spared = self[to].legacy.is_some();
            let bytes =
                if is_spared { bytes.clone() } else { self.internet.damage.frame(&bytes, &[]) };
            self.later(to, DELAY + held_up, Happening::Datagram(source, bytes));
        }
        Ok(())
    }

    pub(super) fn receive_datagram(&mut self, id: StationId, from: SocketAddr, bytes: Bytes) {
        match self[id].legacy.is_some() {
            true => {
                self.with_legacy_node(id, |legacy, cx| legacy.on_datagram(cx, from.ip(), &bytes))
            }
            false => self.handle(id, Event::Datagram { from, bytes }),
        }
    }
}
