//! Which lanes of mail wait for each next hop, served in turn.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::ops::Bound;

use crate::mailbox::{Mailbox, Summary};
use crate::model::{Callsign, Heading};

#[derive(Default)]
struct Rota {
    /// May hold lanes that have since emptied; they go when their turn comes.
    lanes: BTreeSet<Heading>,
    last_served: Option<Heading>,
}

/// Keyed by next hop, and by whether that hop has already had the lane's payloads once.
#[derive(Default)]
pub(super) struct Dispatch(BTreeMap<(Callsign, bool), Rota>);

impl Dispatch {
    pub fn assign(&mut self, hop: Option<Callsign>, heading: Heading) {
        if let Some(hop) = hop {
            let sent_once = heading.sent_once_to.as_ref() == Some(&hop);
            self.0.entry((hop, sent_once)).or_default().lanes.insert(heading);
        }
    }

    /// Forgets the assignments but not whose turn it is.
    pub fn clear(&mut self) {
        self.0.retain(|_, rota| !core::mem::take(&mut rota.lanes).is_empty());
    }

    pub fn hops(&self) -> Vec<Callsign> {
        let mut hops: Vec<Callsign> = self.0.keys().map(|(hop, _)| hop.clone()).collect();
        hops.dedup();
        hops
    }

    /// The message whose turn it is, and its lane.
    pub fn peek(
        &mut self,
        hop: &Callsign,
        sent_once: bool,
        mailbox: &Mailbox,
    ) -> Option<(Heading, Summary)> {
        let name = (hop.clone(), sent_once);
        let rota = self.0.get_mut(&name)?;
        loop {
            let after = rota.last_served.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
            let Some(lane) = rota
                .lanes
                .range::<Heading, _>((after, Bound::Unbounded))
                .next()
                .or(rota.lanes.first())
                .cloned()
            else {
                self.0.remove(&name);
                return None;
            };
            match mailbox.head(&lane) {
                Some(head) => return Some((lane, head)),
                None => rota.lanes.remove(&lane),
            };
        }
    }

    /// The turn passes from `lane` to the next.
    pub fn served(&mut self, hop: &Callsign, sent_once: bool, lane: Heading) {
        if let Some(rota) = self.0.get_mut(&(hop.clone(), sent_once)) {
            rota.last_served = Some(lane);
        }
    }
}
