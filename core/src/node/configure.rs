//! Changing the settings of a running node.

use super::Node;
use crate::api::{Config, Refusal};

impl Node {
    pub(super) fn configure(&mut self, config: Config) -> Result<(), Refusal> {
        if config.callsign != self.config.callsign {
            return Err(Refusal::Invalid("a new callsign needs a restart".into()));
        }
        self.radios.configure(self.now, &config);
        while self.serve_radios() | self.serve_bearers() {}
        self.router.configure(&config);
        self.config = config;
        self.configure_discovery();
        Ok(())
    }
}
