//! Dire Wolf keeps the digipeaters of its first link between two callsigns for as long as the
//! socket lasts. It calls and answers by that path whatever it is told, so another path needs
//! another socket.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use crate::api::PortName;
use crate::model::Callsign;
use crate::radio::link::Ends;

const MAX_PATHS: usize = 1024;

/// For one socket.
#[derive(Default)]
pub(super) struct Paths {
    kept: BTreeMap<(PortName, Callsign, Callsign), Vec<Callsign>>,
    /// The station that waits for a new socket.
    pub blocked: Option<Callsign>,
}

impl Paths {
    /// Notes a link that is about to be made. Says whether it will take the path in `ends`.
    pub fn admit(&mut self, ends: &Ends) -> bool {
        let name = (ends.port, ends.us.clone(), ends.peer.clone());
        let fits = match self.kept.get(&name) {
            Some(kept) => *kept == ends.digipeaters,
            None => self.kept.len() < MAX_PATHS,
        };
        if fits {
            self.kept.insert(name, ends.digipeaters.clone());
        } else {
            self.blocked = Some(ends.peer.clone());
        }
        fits
    }

    /// The path of a link that Dire Wolf has answered: direct, unless its call showed another.
    pub fn of_answered(&mut self, ends: &Ends) -> Vec<Callsign> {
        let kept = self.kept.get(&(ends.port, ends.us.clone(), ends.peer.clone())).cloned();
        kept.unwrap_or_else(|| {
            self.admit(ends);
            Vec::new()
        })
    }
}
