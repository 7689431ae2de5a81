//! Carries out a plan under the checkers' eyes: first the faults, then the healing.

mod faults;
mod outcome;

use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use self::faults::Tripwire;
pub use self::outcome::{Outcome, Totals};
use crate::apps::App;
use crate::check::{Checkers, Violation};
use crate::plan::{APPS, Plan};
use crate::timeline::Timeline;
use crate::world::Seen;
use crate::{Backup, Network, StationId, hours, minutes};

/// How often to ask whether it is all over.
const REVIEW: Duration = minutes(5);
/// Mail must keep moving. This is longer than the longest wait between searches for a route.
const PATIENCE: Duration = hours(19);
/// However it moves, it must have arrived this long after the last fault and the last letter.
const DEADLINE: Duration = hours(14 * 24);

/// A station, and one of its apps.
type AppKey = (StationId, usize);

enum Action {
    Send(usize),
    Cancel(usize),
    Turn(AppKey),
    Begin(usize),
    End(usize),
    PowerOn(StationId),
    /// An operator whose resume was refused, or lost, tries again.
    ResumeTx(StationId),
    Review,
}

struct Run<'a> {
    plan: &'a Plan,
    net: Network,
    checkers: Checkers<'a>,
    apps: BTreeMap<AppKey, App>,
    actions: Timeline<Action>,
    tripwires: Vec<Tripwire>,
    backups: BTreeMap<StationId, Backup>,
    calm_from: Duration,
    mail_moved_at: Duration,
    trace: Option<Vec<String>>,
}

impl Plan {
    /// The outcome holds a trace only if one is asked for, as it is most of the cost.
    pub fn run(&self, with_trace: bool) -> Outcome {
        let mut run = Run::new(self, with_trace);
        let violation = catch_unwind(AssertUnwindSafe(|| run.go())).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<&str>().map(|text| text.to_string());
            let what = text.or_else(|| panic.downcast_ref().cloned()).unwrap_or_default();
            Err(Violation { checker: "panic", what })
        });
        Outcome::new(run, violation.err())
    }
}

impl<'a> Run<'a> {
    fn new(plan: &'a Plan, with_trace: bool) -> Self {
        let mut net = plan.build();
        net.observations = Some(VecDeque::new());
        let (mut actions, mut apps) = (Timeline::default(), BTreeMap::new());
        for (number, fault) in plan.faults.iter().enumerate() {
            actions.add(fault.at, Action::Begin(number));
            actions.add(fault.at + fault.lasts, Action::End(number));
        }
        for (number, letter) in plan.letters.iter().enumerate() {
            actions.add(letter.at, Action::Send(number));
            letter
                .cancel_after
                .iter()
                .for_each(|&wait| actions.add(letter.at + wait, Action::Cancel(number)));
            for station in [letter.from, letter.to] {
                apps.entry((station, letter.app))
                    .or_insert_with(|| App::new(&mut net, plan, station, letter.app));
            }
        }
        let calm_from =
            plan.letters.iter().map(|letter| letter.at).fold(plan.healed_at(), Duration::max);
        actions.add(calm_from + REVIEW, Action::Review);
        let (checkers, trace) = (Checkers::new(plan), with_trace.then(Vec::new));
        Self {
            plan,
            net,
            checkers,
            apps,
            actions,
            tripwires: Vec::new(),
            backups: BTreeMap::new(),
            calm_from,
            mail_moved_at: calm_from,
            trace,
        }
    }

    fn go(&mut self) -> Result<(), Violation> {
        loop {
            let next = self.actions.next_at().expect("there is always a review to come");
            if !self.net.step(next) {
                let action = self.actions.pop_due(next).expect("it is due");
                if let Some(verdict) = self.act(action) {
                    return verdict;
                }
            }
            self.spring_tripwires();
            self.look()?;
        }
    }

    /// Shows the checkers, the trace and the apps all that has happened.
    fn look(&mut self) -> Result<(), Violation> {
        let plan = self.plan;
        while let Some(observation) = self.net.observations.as_mut().and_then(VecDeque::pop_front) {
            if let Some(trace) = &mut self.trace {
                trace.extend(observation.describe(&self.net, |body| plan.piece_in_body(body)));
            }
            self.checkers.observe(&self.net, &observation)?;
            if observation.seen.moves_mail(plan) {
                self.mail_moved_at = self.mail_moved_at.max(observation.at);
            }
            self.each_app(observation.station, |app, net| {
                app.observe(net, plan, &observation.seen)
            });
        }
        Ok(())
    }

    /// Gives the verdict, if the run is over.
    fn act(&mut self, action: Action) -> Option<Result<(), Violation>> {
        let plan = self.plan;
        match action {
            Action::Send(number) => {
                let letter = &plan.letters[number];
                self.remark(letter.from, || letter.describe(number, plan));
                self.with_app((letter.from, letter.app), |app, _| app.send(number));
            }
            Action::Cancel(number) => {
                let letter = &plan.letters[number];
                self.with_app((letter.from, letter.app), |app, net| app.cancel(net, number));
            }
            Action::Turn(key) => self.with_app(key, |app, net| app.take_turn(net, plan)),
            Action::Begin(number) => self.set_fault(&plan.faults[number], true),
            Action::End(number) => self.set_fault(&plan.faults[number], false),
            Action::PowerOn(station) => self.power_on(station),
            Action::ResumeTx(station) => self.resume_tx(station),
            Action::Review => return self.review(),
        }
        None
    }

    fn review(&mut self) -> Option<Result<(), Violation>> {
        let now = self.net.time();
        self.actions.add(now + REVIEW, Action::Review);
        let out_of_time = now > self.mail_moved_at + PATIENCE || now > self.calm_from + DEADLINE;
        let may_be_over =
            self.checkers.silence(&self.net) >= REVIEW && self.apps.values().all(App::is_idle);
        (out_of_time || may_be_over)
            .then(|| self.checkers.healed(&self.net))
            .filter(|verdict| out_of_time || verdict.is_ok())
    }

    fn each_app(&mut self, station: StationId, mut act: impl FnMut(&mut App, &mut Network)) {
        (0..APPS.len()).for_each(|app| self.with_app((station, app), &mut act));
    }

    fn with_app(&mut self, key: AppKey, act: impl FnOnce(&mut App, &mut Network)) {
        let Some(app) = self.apps.get_mut(&key) else { return };
        act(app, &mut self.net);
        if let Some(wait) = app.wanted_turn() {
            self.actions.add(self.net.time() + wait, Action::Turn(key));
        }
    }

    fn remark(&mut self, station: StationId, text: impl FnOnce() -> String) {
        if self.trace.is_some() {
            self.net.observe(station, Seen::Remark(text()));
        }
    }
}
