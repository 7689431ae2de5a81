//! The checkers. They see only what can be seen from outside a node: its commands, its disk, and
//! what its apps and peers get. None asks a node whether it is right.

mod airtime;
mod custody;
mod delivery;
mod durability;
mod gate;
mod ledger;
mod lifetime;
mod limits;
mod quiet;

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use self::airtime::Airtimes;
use self::custody::Custody;
pub use self::custody::Fate;
use self::delivery::Deliveries;
use self::gate::Gates;
use self::ledger::Ledger;
use self::lifetime::Lifetimes;
use self::limits::Limits;
use self::quiet::Quiet;
use crate::Network;
use crate::plan::Plan;
use crate::radio::Purpose;
use crate::world::Observation;

/// A promise that was broken.
#[derive(Debug)]
pub struct Violation {
    pub checker: &'static str,
    pub what: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.checker, self.what)
    }
}

type Verdict = Result<(), String>;

macro_rules! ensure {
    ($holds:expr, $($words:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            return Err(format!($($words)+));
        }
    };
}
use ensure;

fn by(checker: &'static str, verdict: Verdict) -> Result<(), Violation> {
    verdict.map_err(|what| Violation { checker, what })
}

pub struct Checkers<'a> {
    plan: &'a Plan,
    ledger: Ledger<'a>,
    gates: Gates,
    custody: Custody,
    deliveries: Deliveries,
    lifetimes: Lifetimes,
    airtimes: Airtimes,
    limits: Limits,
    quiet: Quiet,
}

impl<'a> Checkers<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            ledger: Ledger::new(plan),
            gates: Gates::new(plan),
            custody: Custody::new(plan),
            deliveries: Deliveries::default(),
            lifetimes: Lifetimes::new(plan),
            airtimes: Airtimes::new(plan),
            limits: Limits::new(plan),
            quiet: Quiet::default(),
        }
    }

    /// The ledger learns of it last, so that each checker sees how things stood before.
    pub fn observe(&mut self, net: &Network, seen: &Observation) -> Result<(), Violation> {
        let ledger = &self.ledger;
        by("gate", self.gates.observe(net, seen))?;
        by("durability", durability::observe(ledger, net, seen))?;
        by("delivery", self.deliveries.observe(ledger, &self.lifetimes, seen))?;
        by("lifetime", self.lifetimes.observe(ledger, net, seen))?;
        by("custody", self.custody.observe(ledger, &self.lifetimes, net, seen))?;
        by("airtime", self.airtimes.observe(ledger, &self.lifetimes, net, seen))?;
        by("limits", self.limits.observe(ledger, net, seen))?;
        self.quiet.observe(self.plan, net, seen);
        self.ledger.observe(seen);
        Ok(())
    }

    /// Whether, with the faults over, all live mail has arrived and the channel has fallen quiet.
    pub fn healed(&self, net: &Network) -> Result<(), Violation> {
        by("custody", self.custody.all_settled(&self.ledger))?;
        by("quiet", self.quiet.has_lasted(net))?;
        by("custody", self.custody.nothing_left(&self.ledger, net))
    }

    pub fn silence(&self, net: &Network) -> Duration {
        self.quiet.silence(net)
    }

    pub fn fate(&self, letter: usize) -> Option<Fate> {
        self.custody.fate(&self.ledger, letter)
    }

    /// From its submission until it was first in its recipient's hands, or inbox.
    pub fn delay(&self, letter: usize) -> Option<Duration> {
        let history = &self.ledger.letters[letter];
        let whole_at = history.pieces.iter().map(|piece| piece.arrived_at).max().flatten();
        Some(whole_at.filter(|_| history.delivered)? - history.offered_at?)
    }

    pub fn airtime(&self) -> BTreeMap<Purpose, Duration> {
        self.airtimes.totals.clone()
    }

    pub fn ids_collided(&self) -> bool {
        self.ledger.twin_of(0).is_some()
    }
}
