//! A destination's place in one stream, and what it makes of a number that it has passed.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::{Instant, MailKey};
use crate::store::{AddedFields, Clock, Extensible};

const MAX_GIVEN_UP: usize = 16;
/// Salts follow the clock. A missing message was written before those that followed it, so one
/// whose salt is this far beyond all of theirs is another message.
const CLEARLY_LATER_MILLIS: i64 = 10 * 60 * 1000;

/// The first and the last.
type Span<T> = (T, T);

fn covers<T: Ord>((first, last): Span<T>, value: T) -> bool {
    (first..=last).contains(&value)
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Cursor {
    /// Every number up to this has been delivered or given up.
    pub done: u32,
    /// When to stop waiting for the gap.
    pub deadline: Option<Instant>,
    pub last_arrival: Instant,
    /// Numbers past the gap whose messages expired or were dropped here.
    pub stepped_over: BTreeSet<u32>,

    /// Our own epoch when it was last heard.
    #[serde(skip)]
    pub epoch: u32,
    /// One end has lost its place, so the gap may be of messages that were delivered long ago.
    #[serde(skip)]
    pub is_unsure: bool,
    /// It is unsure only because it was first heard past number 1, by a new store.
    #[serde(skip)]
    pub may_be_inherited: bool,
    /// What `done` was when the numbers last began again.
    #[serde(skip)]
    pub done_before: u32,
    /// Passed while unsure.
    #[serde(skip)]
    unaccounted: Option<Span<u32>>,
    #[serde(skip)]
    given_up: Vec<Span<u32>>,
    /// Those that it has had, and when the first came.
    #[serde(skip)]
    salts: Option<(Span<i64>, Instant)>,
    /// Format 1 kept no salts. Those that it had are taken to be no later than this.
    #[serde(skip)]
    last_unrecorded_salt: Option<i64>,

    #[serde(skip)]
    pub held: BTreeMap<u32, MailKey>,
    /// For held messages: from what number their sender says not to wait.
    #[serde(skip)]
    pub skips: BTreeMap<u32, u32>,
    /// All their parts are here.
    #[serde(skip)]
    pub joining: BTreeSet<u32>,
}

impl Extensible for Cursor {
    fn write_added(&self, fields: &mut AddedFields) {
        fields.put(1, &self.epoch);
        fields.put(2, &self.is_unsure);
        fields.put(3, &self.done_before);
        fields.put(4, &self.unaccounted);
        fields.put(5, &self.given_up);
        fields.put(6, &self.salts);
        fields.put(7, &self.last_unrecorded_salt);
        fields.put(8, &self.may_be_inherited);
    }

    fn read_added(&mut self, fields: &AddedFields) -> Option<()> {
        self.epoch = fields.get(1)?;
        self.is_unsure = fields.get(2)?;
        self.done_before = fields.get(3)?;
        self.unaccounted = fields.get(4)?;
        self.given_up = fields.get(5)?;
        self.salts = fields.get(6)?;
        self.last_unrecorded_salt = fields.get(7)?;
        self.may_be_inherited = fields.get(8)?;
        Some(())
    }
}

/// What a message is to its stream, once the memory of repeats has let it through.
#[derive(PartialEq, Eq)]
pub(super) enum Standing {
    /// Next, or early.
    Awaited,
    /// Its turn was passed by a guess, and late is better than lost.
    Late,
    /// Given up, or so old that it may be a repeat after all.
    Stale,
    /// New mail under a used number: the sender has lost its place.
    Renumbered,
}

impl Cursor {
    /// Repeats from before `remembered_since` may have been forgotten.
    pub fn standing(&self, number: u32, salt: Option<i64>, remembered_since: Instant) -> Standing {
        if number > self.done && !self.held.contains_key(&number) {
            return Standing::Awaited;
        }
        let Some(salt) = salt.filter(|_| number > 0) else { return Standing::Stale };
        let is_later =
            |((_, last), _): (Span<i64>, _)| salt.saturating_sub(last) > CLEARLY_LATER_MILLIS;
        let may_be_repeat = |(salts, since)| covers(salts, salt) && since < remembered_since;
        match () {
            () if self.salts.is_some_and(may_be_repeat) => Standing::Stale,
            () if self.unaccounted.is_some_and(|span| covers(span, number)) => Standing::Late,
            () if self.last_unrecorded_salt.is_some_and(|last| salt <= last) => Standing::Stale,
            () if self.salts.is_some_and(is_later) => Standing::Renumbered,
            () if self.given_up.iter().any(|&span| covers(span, number)) => Standing::Stale,
            () => Standing::Renumbered,
        }
    }

    /// Salts follow the clock, so the time of the last arrival stands in for any that were not kept.
    pub fn estimate_unrecorded_salts(&mut self, clock: &Clock) {
        let has_had_mail = self.done > 0 || self.last_arrival > Instant::ZERO;
        if has_had_mail && self.salts.is_none() && self.last_unrecorded_salt.is_none() {
            self.last_unrecorded_salt = clock.wall(self.last_arrival).as_millis().try_into().ok();
        }
    }

    pub fn note_salt(&mut self, salt: i64, arrived: Instant) {
        let ((first, last), since) = self.salts.unwrap_or(((salt, salt), arrived));
        self.salts = Some(((first.min(salt), last.max(salt)), since));
    }

    /// Stops waiting for every number up to `last`.
    pub fn pass(&mut self, last: u32) {
        let first = self.done.saturating_add(1);
        self.done = last;
        if self.is_unsure {
            self.unaccounted = Some((self.unaccounted.map_or(first, |(it, _)| it), last));
        } else if let Some((_, end)) = self.given_up.last_mut().filter(|it| it.1 == first - 1) {
            *end = last;
        } else {
            self.given_up.push((first, last));
            self.given_up.drain(..self.given_up.len().saturating_sub(MAX_GIVEN_UP));
        }
    }

    /// The end of the gap at `next`, if the sender has said that nothing in it will come.
    pub fn end_of_needless_gap(&self, next: u32) -> Option<u32> {
        let mut skips = self.skips.first_key_value().into_iter().chain(self.skips.last_key_value());
        skips.find(|(_, from)| **from <= next)?;
        let here = self.held.keys().next().into_iter().chain(self.joining.range(next..).next());
        here.min().filter(|&&it| it > next).map(|it| it - 1)
    }

    /// How long to wait at a gap, given the timeout of the message behind it.
    pub fn patience(&self, gap_timeout: u32) -> Option<Duration> {
        /// Enough for messages that were sent together to sort themselves out.
        const UNSURE_SECONDS: u32 = 5;
        /// Longer, since most such streams are new, and their first messages merely late.
        const INHERITED_SECONDS: u32 = 600;
        let unsure = if self.may_be_inherited { INHERITED_SECONDS } else { UNSURE_SECONDS };
        let limits = [(gap_timeout > 0).then_some(gap_timeout), self.is_unsure.then_some(unsure)];
        limits.into_iter().flatten().min().map(super::seconds)
    }
}
