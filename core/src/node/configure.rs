//! Changing the settings of a running node.

use super::Node;
use crate::api::{Config, Refusal};
use crate::radio::Radio;

impl Node {
    pub(super) fn configure(&mut self, config: Config) -> Result<(), Refusal> {
        if config.callsign != self.config.callsign {
            return Err(Refusal::Invalid("a new callsign needs a restart".into()));
        }
        if (&config.packet_node, config.baud) != (&self.config.packet_node, self.config.baud) {
            self.radio.iter_mut().for_each(|radio| radio.shut_down(self.now));
            while self.serve_radio() | self.serve_calls() {}
            self.radio = Radio::new(&config, self.rng.fork());
            let open = self.gate.permit(self.now).is_some();
            self.radio.iter_mut().for_each(|radio| radio.set_gate(self.now, open));
        }
        self.airtime.configure(&config);
        self.search_airtime.configure(&config);
        self.router.configure(&config);
        self.config = config;
        self.configure_discovery();
        Ok(())
    }
}
