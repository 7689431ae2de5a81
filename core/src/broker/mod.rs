//! The MQTT broker: the apps' door to their mail under `dapps/`, and an ordinary small broker for
//! every other topic.
//!
//! A *connection* is one socket. A *session* is what a client id owns, and may outlive it. Mail is
//! never queued here: a session has a cursor into each inbox, and reads on as its client has room.

mod admission;
mod budget;
mod connection;
mod delivery;
mod discards;
mod feeds;
mod intake;
mod lifecycle;
mod limits;
mod mail;
mod message;
mod output;
mod publishing;
mod reader;
mod resends;
mod retained;
mod routing;
mod rules;
mod session;
mod storing;
mod subscribing;
mod subscriptions;
#[cfg(test)]
mod tests;
mod timers;
mod window;
mod writer;

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::format;
use alloc::vec::Vec;
use core::net::IpAddr;

use bytes::Bytes;

use self::budget::Budgets;
use self::connection::Connection;
use self::discards::Discards;
pub(crate) use self::discards::{Discard, Rate};
use self::limits::{CONNECT_TIMEOUT, Limits, SPARE_CONNECTIONS};
use self::output::Outputs;
pub(crate) use self::output::{Grant, Output, Ticket};
use self::resends::Resends;
use self::retained::Retained;
use self::session::{SessionId, Sessions};
use self::storing::Storing;
use self::subscriptions::Index;
use self::timers::{Timer, Timers};
use crate::api::{Config, ConnectionId, Delivery, Level, MailStatus, Progress, Refusal};
use crate::model::{AppName, Instant, Rng};
use crate::wire::mqtt::Qos;

pub(crate) struct Broker {
    /// The time of the call in hand.
    now: Instant,
    limits: Limits,
    budgets: Budgets,
    rng: Rng,
    stopping: bool,

    connections: BTreeMap<ConnectionId, Box<Connection>>,
    sessions: Sessions,
    index: Index,
    retained: Retained,
    /// Counts messages given to shared subscriptions, whose members take turns.
    turn: u64,

    authenticating: BTreeMap<Ticket, ConnectionId>,
    storing: BTreeMap<Ticket, Storing>,
    fetching: BTreeMap<Ticket, SessionId>,
    resends: Resends,
    pub discards: Discards,
    /// The last session to be refused something after its client had left.
    last_unheard: Option<SessionId>,

    /// Sessions that may have something to send.
    to_serve: BTreeSet<SessionId>,
    /// Sessions that wait for a turn to fetch, or for memory to send with.
    waiting_to_send: VecDeque<SessionId>,
    /// Connections that wait for memory to read a large packet into, with its length.
    waiting_to_read: VecDeque<(ConnectionId, usize)>,

    timers: Timers,
    outputs: Outputs,
}

impl Broker {
    pub fn new(config: &Config, rng: Rng) -> Self {
        let limits = Limits::new(config);
        Self {
            now: Instant::ZERO,
            budgets: Budgets::new(&limits),
            limits,
            rng,
            stopping: false,
            connections: BTreeMap::new(),
            sessions: Sessions::default(),
            index: Index::default(),
            retained: Retained::default(),
            turn: 0,
            authenticating: BTreeMap::new(),
            storing: BTreeMap::new(),
            fetching: BTreeMap::new(),
            resends: Resends::default(),
            discards: Discards::default(),
            last_unheard: None,
            to_serve: BTreeSet::new(),
            waiting_to_send: VecDeque::new(),
            waiting_to_read: VecDeque::new(),
            timers: Timers::default(),
            outputs: Outputs::default(),
        }
    }

    /// The first read needs no [`Output::Read`].
    pub fn connected(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        address: IpAddr,
        needs_token: bool,
    ) {
        let most = self.limits.connections.saturating_add(SPARE_CONNECTIONS);
        if self.stopping || self.connections.len() >= most {
            let why = if self.stopping { "shutting down" } else { "at max_app_connections" };
            self.outputs.note(Level::Debug, format!("MQTT client at {address} turned away: {why}"));
            return self.outputs.push(Output::Close(connection));
        }
        let state = Connection::new(connection, address, needs_token, now, &self.budgets);
        self.connections.insert(connection, Box::new(state));
        self.timers.set(Timer::Silence(connection), now + CONNECT_TIMEOUT);
    }

    pub fn received(&mut self, now: Instant, connection: ConnectionId, bytes: Bytes) {
        self.step(now, |broker| broker.take_in(connection, &bytes));
    }

    pub fn flushed(&mut self, now: Instant, connection: ConnectionId, bytes: usize) {
        self.step(now, |broker| {
            let Some(state) = broker.connections.get_mut(&connection) else { return };
            state.writer.flushed(bytes);
            broker.to_serve.extend(state.session());
            broker.read_on(connection);
        });
    }

    pub fn closed(&mut self, now: Instant, connection: ConnectionId) {
        self.step(now, |broker| broker.lose(connection));
    }

    pub fn authenticated(&mut self, now: Instant, ticket: Ticket, result: Result<Grant, Refusal>) {
        self.step(now, |broker| broker.finish_authenticating(ticket, result));
    }

    pub fn settle(&mut self, now: Instant, ticket: Ticket, result: Result<(), Refusal>) {
        self.step(now, |broker| broker.finish_storing(ticket, result));
    }

    pub fn fetched(
        &mut self,
        now: Instant,
        ticket: Ticket,
        result: Result<Vec<Delivery>, Refusal>,
    ) {
        self.step(now, |broker| broker.finish_fetching(ticket, result));
    }

    /// From now on a fetch can find the message at `position`.
    pub fn mail_arrived(&mut self, now: Instant, app: &AppName, position: u64) {
        self.step(now, |broker| broker.announce_mail(app, position));
    }

    pub fn publish_status(&mut self, now: Instant, status: &MailStatus) {
        let topic = format!("dapps/status/{}", status.app);
        self.step(now, |broker| broker.publish_json(topic, Qos::AtLeastOnce, status));
    }

    pub fn publish_progress(&mut self, now: Instant, progress: &Progress) {
        let topic = format!("dapps/progress/{}", progress.app);
        self.step(now, |broker| broker.publish_json(topic, Qos::AtMostOnce, progress));
    }

    /// Publishes on one of the node's own topics, at QoS 0.
    pub fn publish(&mut self, now: Instant, topic: &str, payload: Bytes, retain: bool) {
        self.step(now, |broker| broker.publish_own(topic.into(), Qos::AtMostOnce, payload, retain));
    }

    pub fn token_revoked(&mut self, now: Instant, token: u64) {
        self.step(now, |broker| broker.revoke(token));
    }

    /// Closes each connection, as soon as what it has submitted is settled.
    pub fn shut_down(&mut self, now: Instant) {
        self.step(now, Self::stop);
    }

    pub fn tick(&mut self, now: Instant) {
        self.step(now, |broker| {
            while let Some(timer) = broker.timers.pop_due(now) {
                match timer {
                    Timer::Silence(connection) => broker.check_silence(connection),
                    Timer::Withheld(connection) => broker.close_for_resend(connection),
                    Timer::Will(session) => broker.publish_will(session),
                    Timer::Expiry(session) => broker.end_session(session),
                    Timer::Refetch(session) => drop(broker.to_serve.insert(session)),
                    Timer::Stall => broker.drop_stalled(),
                }
            }
        });
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop()
    }

    pub fn connection_count(&self) -> usize {
        self.connections.len()
    }

    /// Does `work`, then whatever it has made possible. Those who have waited go first.
    fn step(&mut self, now: Instant, work: impl FnOnce(&mut Self)) {
        self.now = now;
        work(self);
        self.wake_readers();
        self.wake_senders();
        while let Some(session) = self.to_serve.pop_first() {
            self.serve(session);
        }
        self.watch_for_stalls();
    }
}
