//! Decides which message goes to which neighbour, by which path, and when.
//!
//! The mailbox keeps outbound mail in lanes, one for each destination and way of travelling.
//! `routes` gives each lane a next hop, and `queues` serves a neighbour's lanes in turn.
//! `schedule` says which neighbours can move, `paths` which way to each is best, and `allowance`
//! and `crowding` whether a port can be used now. `serving` then calls the neighbour or hands its
//! mail to a bearer, and `loans` keeps track of that mail until the verdict.

mod allowance;
mod crowding;
mod health;
mod loans;
mod paths;
mod queues;
mod routes;
mod schedule;
mod serving;
mod views;
mod visits;
mod waiting;

use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

pub(crate) use self::allowance::longest_list;
use self::crowding::Crowding;
use self::loans::Loans;
use self::paths::Paths;
use self::queues::Queues;
use self::schedule::Schedule;
use crate::api::{Config, Level, Neighbour, Notice, RadioPort};
use crate::bearer::Bearers;
use crate::gate::{Account, AirtimeMeter, Gate, Ledgers};
use crate::mailbox::{self, Mailbox};
use crate::model::{Callsign, Instant, MailKey, earliest};
use crate::radio::Radios;
use crate::routing::Router;
use crate::store::{Clock, Journal};

pub(crate) enum Output {
    /// Read these bodies, and give them to [`Forwarder::loaded`].
    Load(MailKey, Vec<MailKey>),
    Account(Account),
    Notice(Notice),
    /// For the recent events: a kind and a summary.
    Event(&'static str, String),
}

/// What the forwarder works on.
pub(crate) struct Context<'a> {
    pub now: Instant,
    pub config: &'a Config,
    pub clock: &'a Clock,
    pub journal: &'a mut Journal,
    pub mailbox: &'a mut Mailbox,
    pub router: &'a mut Router,
    pub bearers: &'a mut Bearers,
    pub radios: &'a mut Radios,
    pub airtime: &'a AirtimeMeter,
    pub gate: &'a Gate,
}

/// The same, for questions that change nothing.
pub(crate) struct View<'a> {
    pub now: Instant,
    pub config: &'a Config,
    pub clock: &'a Clock,
    pub mailbox: &'a Mailbox,
    pub router: &'a Router,
    pub bearers: &'a Bearers,
    pub radios: &'a Radios,
    pub airtime: &'a AirtimeMeter,
    pub gate: &'a Gate,
}

impl Context<'_> {
    fn with_mailbox<T>(&mut self, act: impl FnOnce(&mut Mailbox, &mut mailbox::Context) -> T) -> T {
        let Self { now, config, clock, .. } = *self;
        act(self.mailbox, &mut mailbox::Context { now, config, clock, journal: self.journal })
    }

    fn view(&self) -> View<'_> {
        let Self { now, config, clock, airtime, gate, .. } = *self;
        View {
            now,
            clock,
            config,
            mailbox: self.mailbox,
            router: self.router,
            bearers: self.bearers,
            radios: self.radios,
            airtime,
            gate,
        }
    }
}

#[derive(Default)]
pub(crate) struct Forwarder {
    queues: Queues,
    schedule: Schedule,
    paths: Paths,
    loans: Loans,
    crowding: Crowding,
    /// What searches have used of their own, smaller share of each port.
    search_airtime: Ledgers,
    /// For each call that has carried nothing yet, the airtime of the mail that it was made for.
    /// That much may go even if the call itself has used up the allowance.
    reserved: BTreeMap<Callsign, (RadioPort, Duration)>,
    /// When each port last reached its limit.
    shut_at: BTreeMap<RadioPort, Instant>,
    /// Whose turn comes first when a port next has room: failing neighbours' or working ones'.
    failing_first: bool,
    outputs: VecDeque<Output>,
}

impl Forwarder {
    /// Takes every path to every neighbour, whether configured or heard.
    pub fn set_paths(&mut self, cx: &mut Context, paths: &[Neighbour]) {
        cx.bearers.each(|bearer| bearer.set_paths(cx.config, paths));
        self.paths.set(cx.config, paths, cx.bearers);
        self.wake_all();
    }

    /// The radio ports on which we have neighbours.
    pub fn ports(&self) -> impl Iterator<Item = RadioPort> {
        self.paths.ports()
    }

    /// `peer` may be able to take mail that it could not before.
    pub fn wake(&mut self, peer: Callsign) {
        self.schedule.wake(peer);
    }

    /// For a change that concerns every neighbour, such as the gate opening.
    pub fn wake_all(&mut self) {
        self.queues.hops().for_each(|hop| self.schedule.wake(hop.clone()));
    }

    /// `port` has more airtime, or fewer calls, than it had.
    pub fn port_has_room(&mut self, port: RadioPort) {
        self.schedule.port_has_room(port);
    }

    pub fn tick(&mut self, now: Instant) {
        self.schedule.tick(now);
        self.crowding.tick(now, |port| self.schedule.port_has_room(port));
        self.search_airtime.tick(now, |port| self.schedule.port_has_room(port));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([
            self.schedule.poll_timeout(),
            self.search_airtime.poll_timeout(),
            self.crowding.poll_timeout(),
        ])
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn log(&mut self, level: Level, text: String) {
        self.outputs.push_back(Output::Notice(Notice::Text(level, text)));
    }
}
