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
    fn of(lane: &Heading, hop: &Callsign) -> Self {
        Self { search: lane.is_search(), sent_once: lane.sent_once_to.contains(hop) }
    }

    /// A legacy node would take a search for mail, and flood it or keep it.
    pub fn suits(self, hop_is_ours: bool) -> bool {
        hop_is_ours || !self.search
    }

    /// Searches come first: they are small and few, and mail is waiting for their answers.
    pub fn all() -> impl Iterator<Item = Self> {
        [true, false]
            .into_iter()
            .flat_map(|search| [true, false].map(|sent_once| Self { search, sent_once }))
    }
}

#[derive(Default)]
pub(super) struct Queues {
    rotas: BTreeMap<(Callsign, Class), Rota>,
    /// The next hops of each lane.
    assigned: BTreeMap<Heading, Vec<Callsign>>,
}

impl Queues {
    /// Whichever of `hops` is ready takes the lane's next message, and no other hop does.
    pub fn assign(&mut self, lane: Heading, hops: Vec<Callsign>) {
        self.withdraw(&lane);
        for hop in &hops {
            let rota = self.rotas.entry((hop.clone(), Class::of(&lane, hop))).or_default();
            rota.lanes.insert(lane.clone());
        }
        if !hops.is_empty() {
            self.assigned.insert(lane, hops);
        }
    }

    /// Does not forget whose turn it is.
    pub fn withdraw(&mut self, lane: &Heading) {
        for hop in self.assigned.remove(lane).unwrap_or_default() {
            let class = Class::of(lane, &hop);
            self.rotas.entry((hop, class)).and_modify(|rota| _ = rota.lanes.remove(lane));
        }
    }

    /// Withdraws the lanes for one station, or all lanes.
    pub fn clear(&mut self, station: Option<&Callsign>) {
        let first = station.map(|station| Heading::new(station.clone(), None));
        let from = first.map_or(Bound::Unbounded, Bound::Included);
        let lanes = self.assigned.range((from, Bound::Unbounded)).map(|(lane, _)| lane);
        let lanes: Vec<Heading> = lanes
            .take_while(|lane| station.is_none_or(|it| *it == lane.station))
            .cloned()
            .collect();
        lanes.iter().for_each(|lane| self.withdraw(lane));
    }

    pub fn hops(&self) -> impl Iterator<Item = &Callsign> {
        self.rotas.keys().map(|(hop, _)| hop)
    }

    /// The message whose turn it is, and its lane.
    pub fn peek(
        &mut self,
        hop: &Callsign,
        class: Class,
        mailbox: &Mailbox,
    ) -> Option<(Heading, Summary)> {
        let name = (hop.clone(), class);
        loop {
            let rota = self.rotas.get(&name)?;
            let after = rota.last_served.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
            let Some(lane) = rota
                .lanes
                .range::<Heading, _>((after, Bound::Unbounded))
                .next()
                .or(rota.lanes.first())
                .cloned()
            else {
                self.rotas.remove(&name);
                return None;
            };
            match mailbox.head(&lane) {
                Some(head) => return Some((lane, head)),
                None => self.withdraw(&lane),
            }
        }
    }

    /// The turn passes from `lane` to the next.
    pub fn served(&mut self, hop: &Callsign, class: Class, lane: Heading) {
        if let Some(rota) = self.rotas.get_mut(&(hop.clone(), class)) {
            rota.last_served = Some(lane);
        }
    }
}
