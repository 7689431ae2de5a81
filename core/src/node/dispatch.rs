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

/// Kinds of lane that a next hop may be ready for at different times.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Class {
    pub search: bool,
    /// That hop has already had the payloads once.
    pub sent_once: bool,
}

impl Class {
    /// Searches come first: they are small and few, and mail is waiting for their answers.
    pub fn all() -> impl Iterator<Item = Self> {
        [true, false]
            .into_iter()
            .flat_map(|search| [true, false].map(|sent_once| Self { search, sent_once }))
    }
}

#[derive(Default)]
pub(super) struct Dispatch(BTreeMap<(Callsign, Class), Rota>);

impl Dispatch {
    pub fn assign(&mut self, hop: Callsign, lane: Heading) {
        let class = Class { search: lane.is_flood(), sent_once: lane.sent_once_to.contains(&hop) };
        self.0.entry((hop, class)).or_default().lanes.insert(lane);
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
        class: Class,
        mailbox: &Mailbox,
    ) -> Option<(Heading, Summary)> {
        let name = (hop.clone(), class);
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
    pub fn served(&mut self, hop: &Callsign, class: Class, lane: Heading) {
        if let Some(rota) = self.0.get_mut(&(hop.clone(), class)) {
            rota.last_served = Some(lane);
        }
    }
}
