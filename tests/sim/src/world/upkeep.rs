//! What happens to a computer in the course of its life: sleep, a restore, a new callsign.

use dapps_core::{Callsign, Request};

use super::{Backup, Network, Seen, StationId};

impl Network {
    /// The computer sleeps, and its packet node with it. Its monotonic clock goes on counting.
    pub fn suspend(&mut self, id: StationId) {
        if self[id].node.is_some() {
            self[id].put_off.get_or_insert_default();
            self.stop_packet_node(id);
        }
    }

    pub fn resume(&mut self, id: StationId) {
        self.start_packet_node(id);
        let life = self[id].life;
        for happening in self[id].put_off.take().into_iter().flatten() {
            if self[id].life == life {
                self.happen(id, happening);
            }
        }
    }

    pub fn back_up(&mut self, id: StationId) -> Backup {
        self.observe(id, Seen::BackedUp);
        self[id].disk.backup()
    }

    /// As `dapps restore` does, this leaves transmission stopped.
    pub fn restore(&mut self, id: StationId, backup: Backup) {
        self.power_off(id);
        let change = self[id].disk.restore(backup);
        let mark = dapps_core::history_break();
        self[id].disk.rows.extend(mark.value.map(|value| ((mark.table, mark.key), value)));
        self.observe(id, Seen::Restored(change));
        self.power_on(id);
        self.ask_node(id, Request::SetTxEnabled(false));
    }

    /// Restarts a station under another callsign. The other operators mend their settings at once.
    pub fn change_callsign(&mut self, id: StationId, new: Callsign) {
        self.power_off(id);
        self.air.rename(id.0, new.as_str());
        let former = std::mem::replace(&mut self[id].config.callsign, new.clone());
        for other in self.stations() {
            let config = &mut self[other].config;
            let neighbours = config.neighbours.iter_mut().map(|it| &mut it.callsign);
            let routes = config
                .routes
                .iter_mut()
                .flat_map(|it| it.destination.iter_mut().chain([&mut it.via]));
            neighbours.chain(routes).filter(|it| **it == former).for_each(|it| *it = new.clone());
            let config = Box::new(config.clone());
            self.ask_node(other, Request::Configure(config));
        }
        self.observe(id, Seen::Renamed);
        self.power_on(id);
    }
}
