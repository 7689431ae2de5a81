//! What a run came to, in figures and in words.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::ops::AddAssign;
use std::time::Duration;

use super::Run;
use crate::Usage;
use crate::check::{Fate, Violation};
use crate::radio::Purpose;

const LAST_LINES: usize = 60;
const BUSIEST_SHOWN: usize = 10;

pub struct Outcome {
    pub violation: Option<Violation>,
    pub trace: Vec<String>,
    pub totals: Totals,
    /// Of the letters that were delivered, shortest first.
    delays: Vec<Duration>,
    /// Until mail last moved.
    busy_for: Duration,
    /// Busiest first.
    radios: Vec<(String, Usage)>,
}

/// Counts that add up over many runs, to show what they reached.
#[derive(Default)]
pub struct Totals {
    runs: u64,
    stations: usize,
    simulated: Duration,
    fates: BTreeMap<Option<Fate>, u64>,
    faults: BTreeMap<String, u64>,
    /// Of our own nodes.
    airtime: BTreeMap<Purpose, Duration>,
}

impl Outcome {
    pub(super) fn new(run: Run, violation: Option<Violation>) -> Self {
        let Run { plan, net, checkers, trace, mail_moved_at, .. } = run;
        let letters = 0..plan.letters.len();
        let mut totals = Totals {
            runs: 1,
            stations: plan.stations.len(),
            simulated: net.time(),
            airtime: checkers.airtime(),
            ..Totals::default()
        };
        letters
            .clone()
            .for_each(|letter| *totals.fates.entry(checkers.fate(letter)).or_default() += 1);
        plan.faults
            .iter()
            .for_each(|fault| *totals.faults.entry(fault.trouble.name()).or_default() += 1);
        totals.faults.insert("CollidingIds".into(), checkers.ids_collided().into());
        totals.faults.insert("CollidedFrames".into(), net.air.channel.frames_collided);
        totals.faults.insert("CrossedCalls".into(), net.air.crossed_calls);
        totals
            .faults
            .insert("SpoiledFrames".into(), net.air.damage.count + net.internet.damage.count);

        let mut delays: Vec<_> = letters.filter_map(|letter| checkers.delay(letter)).collect();
        delays.sort();
        let mut radios: Vec<_> =
            net.stations().map(|id| (net.callsign(id).to_string(), net.usage(id))).collect();
        radios.sort_by_key(|(_, usage)| std::cmp::Reverse(usage.on_air));
        Self {
            violation,
            trace: trace.unwrap_or_default(),
            totals,
            delays,
            busy_for: mail_moved_at,
            radios,
        }
    }

    /// Where a second run of the same plan went another way, if it did.
    pub fn difference_from(&self, again: &Self) -> Option<Violation> {
        let lines = 0..self.trace.len().max(again.trace.len());
        let mut pairs = lines.map(|line| (self.trace.get(line), again.trace.get(line)));
        let (first, second) = pairs.find(|(first, second)| first != second)?;
        Some(Violation {
            checker: "determinism",
            what: format!("one run has {first:?}, and the next {second:?}"),
        })
    }

    /// The lines about any letter that the violation names, and then the last ones.
    pub fn excerpt(&self) -> String {
        let what = self.violation.as_ref().map_or("", |violation| &violation.what);
        let names: Vec<_> = what
            .match_indices('#')
            .filter_map(|(at, _)| what[at..].split_inclusive('.').next())
            .collect();
        let (earlier, last) = self.trace.split_at(self.trace.len().saturating_sub(LAST_LINES));
        let matters = |line: &&String| {
            line.contains(" fault ") || names.iter().any(|name| line.contains(name))
        };
        let lines = earlier
            .iter()
            .filter(matters)
            .map(String::as_str)
            .chain(["       ..."])
            .chain(last.iter().map(String::as_str));
        lines.flat_map(|line| [line, "\n"]).collect()
    }

    /// Delivery, delay and airtime.
    pub fn report(&self) -> Result<String, fmt::Error> {
        let mut out = String::new();
        let messages: u64 = self.totals.fates.values().sum();
        writeln!(
            out,
            "{} stations, {messages} messages, over {}\n",
            self.totals.stations,
            span(self.busy_for)
        )?;
        for (fate, count) in &self.totals.fates {
            writeln!(
                out,
                "{:<28}{count:>8}{:>7.1}%",
                words(*fate),
                *count as f64 * 100.0 / messages as f64
            )?;
        }
        if let Some(last) = self.delays.len().checked_sub(1) {
            let [half, most, nearly_all, all] =
                [50, 90, 99, 100].map(|share| span(self.delays[last * share / 100]));
            writeln!(out, "\ndelay: median {half}, 90% {most}, 99% {nearly_all}, longest {all}")?;
        }
        let on_air: Duration = self.radios.iter().map(|(_, usage)| usage.on_air).sum();
        let calls: u64 = self.radios.iter().map(|(_, usage)| usage.calls).sum();
        writeln!(out, "airtime: {} in all, in {calls} calls\n", span(on_air))?;
        writeln!(
            out,
            "{:<10}{:>12}{:>8}{:>8}{:>12}",
            "busiest", "on air", "share", "calls", "bytes"
        )?;
        for (callsign, Usage { on_air, calls, data_bytes, .. }) in
            self.radios.iter().take(BUSIEST_SHOWN)
        {
            let share = on_air.as_secs_f64() * 100.0 / self.busy_for.as_secs_f64().max(1.0);
            writeln!(
                out,
                "{callsign:<10}{:>12}{share:>7.1}%{calls:>8}{data_bytes:>12}",
                span(*on_air)
            )?;
        }
        Ok(out)
    }
}

impl Totals {
    pub fn add(&mut self, other: Self) {
        self.runs += other.runs;
        self.stations += other.stations;
        self.simulated += other.simulated;
        add_each(&mut self.fates, other.fates);
        add_each(&mut self.faults, other.faults);
        add_each(&mut self.airtime, other.airtime);
    }
}

fn add_each<K: Ord, V: AddAssign + Default>(sums: &mut BTreeMap<K, V>, more: BTreeMap<K, V>) {
    more.into_iter().for_each(|(key, value)| *sums.entry(key).or_default() += value);
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let days = self.simulated.as_secs() / 86_400;
        writeln!(f, "{} seeds, {} stations, {days} simulated days", self.runs, self.stations)?;
        let fates: Vec<_> =
            self.fates.iter().map(|(fate, count)| format!("{count} {}", words(*fate))).collect();
        let faults: Vec<_> =
            self.faults.iter().map(|(name, count)| format!("{count} {name}")).collect();
        let airtime: Vec<_> = self
            .airtime
            .iter()
            .map(|(purpose, time)| format!("{} {purpose:?}", span(*time)))
            .collect();
        let [fates, faults, airtime] = [fates, faults, airtime].map(|list| list.join(", "));
        write!(f, "mail: {fates}\nfaults: {faults}\nairtime: {airtime}")
    }
}

fn words(fate: Option<Fate>) -> &'static str {
    match fate {
        Some(Fate::Delivered) => "delivered",
        Some(Fate::NotAccepted) => "not accepted",
        Some(Fate::Expired) => "expired",
        Some(Fate::Cancelled) => "cancelled",
        Some(Fate::TooLarge) => "too large",
        Some(Fate::Overtaken) => "overtaken in its stream",
        Some(Fate::BehindAGap) => "behind a gap in its stream",
        Some(Fate::LostInARestore) => "lost in a restore",
        Some(Fate::LostUnacknowledged) => "lost on unacknowledged UDP",
        Some(Fate::DroppedInALoop) => "dropped in a loop",
        Some(Fate::LostInALegacyFlood) => "lost in a legacy flood",
        None => "still owed",
    }
}

fn span(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds @ ..120.0 => format!("{seconds:.1} s"),
        seconds @ ..7200.0 => format!("{:.1} min", seconds / 60.0),
        seconds => format!("{:.1} h", seconds / 3600.0),
    }
}
