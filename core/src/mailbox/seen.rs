//! Duplicate memory: the messages that we have taken before.
//!
//! A relay cannot simply discard what it has seen: if the message has gone round in a circle,
//! this copy is the only one. Each relay of ours counts the links that a copy has crossed, and
//! discards it only if it has had one that came at least as far. Counts only grow, so two relays
//! can never each discard a copy on the strength of the other's.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::Bound;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::identity::Identity;
use super::{Context, seconds};
use crate::model::{
    Callsign, Envelope, Heading, Hops, Instant, Leg, MailKey, NextHop, Novelty, PackedCall,
};
use crate::store::{Extensible, Journal, RestoreError, Row};

const MAX_REMEMBERED: usize = 200_000;
const FORGOTTEN_AT_ONCE: usize = 2000;
/// Time on links is not counted against a TTL, so a copy can outlive ours by a while.
const GRACE: Duration = Duration::from_secs(3600);
/// Old entries looked at for each new one. More than one, so that sweeping outruns growth.
const SWEPT_PER_INSERT: usize = 4;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Trace {
    until: Instant,
    hops: Hops,
    /// `None` if it began here.
    from: Option<PackedCall>,
    went_to: Option<PackedCall>,
    flooding: Flooding,
    returns: u8,
    /// The count of [`Seen::insertions`] when it was written.
    #[serde(skip)]
    serial: u32,
}

impl Extensible for Trace {}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Flooding {
    None,
    /// It came as a flood, and we may have let it go.
    PassedOn,
    BegunHere,
}

#[derive(Default)]
pub(super) struct Seen {
    traces: BTreeMap<Identity, Trace>,
    insertions: u32,
    /// Traces that are not yet durable, each with the one that it replaced.
    uncommitted: BTreeMap<Identity, Option<Trace>>,
    lent: BTreeMap<MailKey, (Identity, Option<u32>)>,
    swept_to: Option<Identity>,
}

impl Seen {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.insert(Identity::of_row(row)?, row.extended()?);
        Ok(())
    }

    /// Rows are restored in the order of their keys, and only `until` tells of their age.
    pub fn order_restored(&mut self) {
        let mut traces: Vec<&mut Trace> = self.traces.values_mut().collect();
        traces.sort_unstable_by_key(|trace| trace.until);
        traces.into_iter().zip(1..).for_each(|(trace, serial)| trace.serial = serial);
    }

    fn insert(&mut self, identity: Identity, trace: Trace) {
        self.insertions = self.insertions.wrapping_add(1);
        self.traces.insert(identity, Trace { serial: self.insertions, ..trace });
    }

    fn find(&self, now: Instant, identity: Identity) -> Option<(Identity, &Trace)> {
        let found = identity.matches().into_iter().filter_map(|it| self.traces.range(it).next());
        found.map(|(known, trace)| (*known, trace)).find(|(_, trace)| now < trace.until)
    }

    pub fn novelty(
        &self,
        now: Instant,
        identity: Identity,
        from: &Callsign,
        envelope: &Envelope,
        is_for_us: bool,
    ) -> Novelty {
        let Some((_, trace)) = self.find(now, identity) else {
            return Novelty::New;
        };
        let hops = Hops::on_arrival(envelope, from);
        let counted = hops.exact && trace.hops.exact;
        let same_way = trace.from.is_some_and(|it| it.is(from));
        let was_passed_on = trace.went_to.is_some() || trace.flooding != Flooding::None;
        let by_another_way = Novelty::ByAnotherWay { was_passed_on };
        let returned = trace.went_to.map_or(by_another_way, |went_to| Novelty::Returned {
            went_to,
            hops_before: trace.hops.count,
        });
        // A legacy node counts no links, so what it sends may have been anywhere meanwhile.
        let may_have_circled = trace.went_to.is_some() && !envelope.is_counted();
        // Otherwise it may be the copy that we gave to a legacy node, coming back.
        let is_from_its_holder =
            trace.went_to.is_none() || hops.exact || (same_way && envelope.is_counted());
        match () {
            // We relayed it before we took the callsign that it is for.
            () if is_for_us && was_passed_on => by_another_way,
            () if is_for_us => Novelty::Repeat,
            () if envelope.flood_hops().is_some() => match trace.flooding {
                Flooding::None if may_have_circled => returned,
                _ => Novelty::Repeat,
            },
            () if trace.flooding == Flooding::PassedOn && is_from_its_holder => {
                Novelty::AfterItsCopy { taken_by: trace.went_to }
            }
            () if same_way && may_have_circled => Novelty::RepeatOrLoop,
            () if hops.count <= trace.hops.count && (counted || same_way) => Novelty::Repeat,
            // A circle has at least two links; one more than before is just a longer way round.
            () if counted && hops.count - trace.hops.count < 2 => by_another_way,
            () => returned,
        }
    }

    pub fn is_uncommitted(&self, identity: Identity) -> bool {
        identity.matches().into_iter().any(|it| self.uncommitted.range(it).next().is_some())
    }

    /// Gives the number of times that it has now come back.
    pub fn remember(
        &mut self,
        cx: &mut Context,
        identity: Identity,
        heading: &Heading,
        envelope: &Envelope,
        hops: Hops,
    ) -> u8 {
        let earlier = self.find(cx.now, identity).map(|(_, trace)| *trace);
        let replaced = self.traces.get(&identity).copied();
        // A relay that forgets early costs some airtime, but a destination delivers twice.
        let ttl = envelope.ttl.filter(|_| heading.station != cx.config.callsign);
        let returns =
            earlier.map_or(0, |trace| trace.returns.saturating_add(trace.went_to.is_some().into()));
        let from = heading.from.as_ref().map(PackedCall::of);
        self.write(
            cx,
            identity,
            Trace {
                until: until(cx, ttl),
                hops,
                from,
                went_to: None,
                flooding: if heading.goes_to_each() { Flooding::PassedOn } else { Flooding::None },
                returns,
                serial: 0,
            },
        );
        self.uncommitted.entry(identity).or_insert(replaced);
        returns
    }

    pub fn committed(&mut self, identity: Identity) {
        self.uncommitted.remove(&identity);
    }

    /// Undoes [`Seen::remember`].
    pub fn forget(&mut self, journal: &mut Journal, identity: Identity) {
        match self.uncommitted.remove(&identity) {
            Some(Some(earlier)) => {
                self.insert(identity, earlier);
                journal.put(identity.key(), &earlier.extended());
            }
            Some(None) => {
                self.traces.remove(&identity);
                journal.retract(identity.key());
            }
            None => {}
        }
    }

    pub fn loan_began(&mut self, key: MailKey, identity: Identity, ttl: Option<u32>) {
        self.lent.insert(key, (identity, ttl));
    }

    pub fn loan_ended(&mut self, key: MailKey) {
        self.lent.remove(&key);
    }

    /// Notes which relay took a lent message, in case it comes back.
    pub fn went_to(&mut self, cx: &mut Context, key: MailKey, next: &NextHop) {
        let Some(&(identity, ttl)) = self.lent.get(&key) else { return };
        let own = Trace {
            until: until(cx, ttl),
            hops: Hops::NONE,
            from: None,
            went_to: None,
            flooding: Flooding::None,
            returns: 0,
            serial: 0,
        };
        let trace = self.find(cx.now, identity).map_or(own, |(_, trace)| *trace);
        let flooding = match (trace.flooding, next.leg) {
            (Flooding::None, Leg::Flood) => Flooding::BegunHere,
            // It has left by a route, so what comes back may be the only copy.
            (Flooding::PassedOn, Leg::FirstChoice | Leg::Detour) => Flooding::None,
            (unchanged, _) => unchanged,
        };
        self.write(
            cx,
            identity,
            Trace { went_to: Some(PackedCall::of(next.peer)), flooding, ..trace },
        );
    }

    fn write(&mut self, cx: &mut Context, identity: Identity, trace: Trace) {
        self.sweep(cx);
        cx.journal.put(identity.key(), &trace.extended());
        self.insert(identity, trace);
    }

    fn sweep(&mut self, cx: &mut Context) {
        for _ in 0..SWEPT_PER_INSERT {
            let after = self.swept_to.map_or(Bound::Unbounded, Bound::Excluded);
            let next = self
                .traces
                .range((after, Bound::Unbounded))
                .next()
                .map(|(identity, trace)| (*identity, trace.until));
            self.swept_to = next.map(|(identity, _)| identity);
            if let Some((identity, _)) = next.filter(|(_, until)| *until <= cx.now) {
                self.traces.remove(&identity);
                cx.journal.retract(identity.key());
            }
        }
        if self.traces.len() >= MAX_REMEMBERED {
            self.keep_the_newest(cx.journal, MAX_REMEMBERED - FORGOTTEN_AT_ONCE);
        }
    }

    /// Many go at once, so that the search is rare. Salts say too little of age to go by.
    fn keep_the_newest(&mut self, journal: &mut Journal, count: usize) {
        let mut ages: Vec<u32> =
            self.traces.values().map(|trace| self.insertions.wrapping_sub(trace.serial)).collect();
        let (_, &mut too_old, _) = ages.select_nth_unstable(count);
        self.traces.retain(|identity, trace| {
            let is_kept = self.insertions.wrapping_sub(trace.serial) < too_old;
            if !is_kept {
                journal.retract(identity.key());
            }
            is_kept
        });
    }
}

fn until(cx: &Context, ttl: Option<u32>) -> Instant {
    let longest = cx.config.received_memory;
    cx.now + ttl.map_or(longest, |ttl| (seconds(ttl) + GRACE).min(longest))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::MessageId;

    #[test]
    fn after_a_restart_the_rows_with_least_time_left_are_forgotten_first() {
        let mut seen = Seen::default();
        for (salt, until) in [(1, 40), (2, 10), (3, 30), (4, 20)] {
            let envelope = Envelope { salt: Some(salt), ..Envelope::default() };
            let trace = Trace {
                until: Instant::from_millis(until),
                hops: Hops::NONE,
                from: None,
                went_to: None,
                flooding: Flooding::None,
                returns: 0,
                serial: 0,
            };
            seen.insert(Identity::of(MessageId::ZERO, &envelope, 0).unwrap(), trace);
        }
        seen.order_restored();
        seen.keep_the_newest(&mut Journal::default(), 2);

        let kept: Vec<_> = seen.traces.values().map(|trace| trace.until.as_millis()).collect();
        assert_eq!(kept, [40, 30]);
    }

    #[test]
    fn a_row_is_small_since_a_relay_holds_one_for_each_message() {
        assert!(size_of::<Identity>() + size_of::<Trace>() <= 56);
    }
}
