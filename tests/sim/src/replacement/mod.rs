//! Checks that a network of legacy nodes delivers no less when any one of them is replaced by ours.
//!
//! Legacy nodes lose mail by bad luck: two calls cross, or a route is learned a moment too late.
//! So that luck is not laid at our door, a loss is tried again with the stations started at other
//! moments. It is ours if the legacy network never has it, or has it far less often.

mod layout;
mod random;
mod run;
mod shrink;

use std::fmt;
use std::time::Duration;

use self::layout::Layout;
use self::run::{Arrivals, Variant};
use crate::minutes;

/// How many timings a loss is tried with.
const TIMINGS: u64 = 16;
/// A message may take twice as long as it did, and this much more.
const GRACE: Duration = minutes(10);

/// What has been compared.
#[derive(Clone, Copy, Default)]
pub struct Comparisons {
    networks: usize,
    replacements: usize,
    /// Messages that arrived before, once for each replacement.
    owed: usize,
    /// Those that did not arrive after, and that the legacy network also loses.
    left_to_luck: usize,
    /// Messages that arrived only after.
    gained: usize,
}

/// A message that arrives through legacy nodes, and does not once one of them is ours.
pub struct Shortfall {
    layout: Layout,
    variant: Variant,
    letter: usize,
    before: Duration,
    /// In how many timings it arrives, without our node and with it.
    timings: [usize; 2],
}

/// Replaces each station of one random network in turn.
pub fn replace_each(seed: u64) -> (Comparisons, Option<Shortfall>) {
    let layout = Layout::from_seed(seed);
    let before = layout.baseline(0);
    let mut tally = Comparisons { networks: 1, ..Comparisons::default() };
    for variant in layout.variants() {
        if let Some(shortfall) = compare(&layout, &before, variant, &mut tally) {
            return (tally, Some(shortfall));
        }
    }
    (tally, None)
}

fn deadline(before: Duration) -> Duration {
    2 * before + GRACE
}

fn deadlines(before: &Arrivals) -> Arrivals {
    before.iter().map(|(&letter, &delay)| (letter, deadline(delay))).collect()
}

fn compare(
    layout: &Layout,
    before: &Arrivals,
    variant: Variant,
    tally: &mut Comparisons,
) -> Option<Shortfall> {
    let deadlines = deadlines(before);
    let is_in_time = |after: &Arrivals, letter| {
        after.get(&letter).is_some_and(|&delay| delay <= deadlines[&letter])
    };
    let after = layout.run(Some(variant), 0, &deadlines, None);
    tally.replacements += 1;
    tally.owed += before.len();
    tally.gained += after.keys().filter(|letter| !before.contains_key(letter)).count();

    let mut retrials = None;
    for (&letter, &before) in before.iter().filter(|&(&letter, _)| !is_in_time(&after, letter)) {
        let retrials = retrials.get_or_insert_with(|| {
            [None, Some(variant)].map(|variant| {
                let run = |timing| layout.run(variant, timing, &deadlines, None);
                (0..TIMINGS).map(run).collect::<Vec<_>>()
            })
        });
        let timings @ [theirs, ours] = retrials
            .each_ref()
            .map(|runs| runs.iter().filter(|run| is_in_time(run, letter)).count());
        if theirs == TIMINGS as usize || theirs >= ours + TIMINGS as usize / 2 {
            return Some(Shortfall { layout: layout.clone(), variant, letter, before, timings });
        }
        tally.left_to_luck += 1;
    }
    None
}

impl Shortfall {
    /// All that happens with our node in place.
    pub fn trace(&self) -> Vec<String> {
        let (deadlines, mut trace) = (deadlines(&self.layout.baseline(0)), Vec::new());
        self.layout.run(Some(self.variant), 0, &deadlines, Some(&mut trace));
        trace
    }
}

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { layout, variant, letter, before, timings: [theirs, ours] } = self;
        let marked = if variant.no_ack { ", its UDP neighbours marked noack" } else { "" };
        write!(
            f,
            "{layout}#{letter}. arrives in {} s. With {} ours{marked}, it has not in {} s. \
             Of {TIMINGS} timings, it arrives in {theirs} before and {ours} after.",
            before.as_secs(),
            layout.callsign(variant.ours),
            deadline(*before).as_secs(),
        )
    }
}

impl Comparisons {
    pub fn add(&mut self, other: Self) {
        self.networks += other.networks;
        self.replacements += other.replacements;
        self.owed += other.owed;
        self.left_to_luck += other.left_to_luck;
        self.gained += other.gained;
    }
}

impl fmt::Display for Comparisons {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { networks, replacements, owed, left_to_luck, gained } = self;
        write!(
            f,
            "{networks} networks, {replacements} replacements: {owed} messages had arrived before, \
             {left_to_luck} were lost as legacy nodes also lose them, and {gained} more arrived"
        )
    }
}
