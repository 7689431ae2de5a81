//! The TCP connection to a packet node: when to open it, check on it and try again.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::{String, ToString};
use core::time::Duration;

use super::RadioOutput;
use super::interface::check_address;
use crate::api::{Level, Notice, PacketNodeStatus};
use crate::model::Backoff;
use crate::model::{Callsign, Instant, Rng};

const RECONNECT: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(10));
const CONNECT_LIMIT: Duration = Duration::from_secs(30);
const REGISTRATION_LIMIT: Duration = Duration::from_secs(10);
/// Some BPQ builds are said to drop a client after 20 s of quiet.
const CHECK_INTERVAL: Duration = Duration::from_secs(15);
const CHECK_LIMIT: Duration = Duration::from_secs(10);
/// Lets the server clear up after the old socket before it meets the new one.
const REOPEN_DELAY: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Closed { retry_at: Instant },
    Connecting { until: Instant },
    Registering { until: Instant },
    Ready { checked_at: Instant, answered: bool },
    Stopped,
}

/// What the bearer must do, now that a time has come.
pub(super) enum Due {
    /// Ask the server something harmless.
    Check,
    Unregistered,
    GiveUp(&'static str),
}

pub(super) struct Uplink {
    pub callsign: Callsign,
    pub rng: Rng,
    pub outputs: VecDeque<RadioOutput>,
    host: String,
    port: u16,
    state: State,
    reconnect: Backoff,
    problem: Option<String>,
}

impl Uplink {
    /// Asks to connect at its first tick.
    pub fn new(callsign: Callsign, host: String, port: u16, rng: Rng) -> Self {
        let problem = check_address(&callsign).err().map(|problem| problem.to_string());
        let (state, outputs) = (State::Closed { retry_at: Instant::ZERO }, VecDeque::new());
        let mut uplink =
            Self { callsign, rng, outputs, host, port, state, reconnect: RECONNECT, problem };
        if let Some(problem) = uplink.problem.clone() {
            uplink.state = State::Stopped;
            uplink.note(Level::Warn, problem);
        }
        uplink
    }

    /// Open, or asked for.
    pub fn is_wanted(&self) -> bool {
        self.is_open() || matches!(self.state, State::Connecting { .. })
    }

    pub fn is_open(&self) -> bool {
        self.is_ready() || self.is_registering()
    }

    pub fn is_registering(&self) -> bool {
        matches!(self.state, State::Registering { .. })
    }

    pub fn is_ready(&self) -> bool {
        matches!(self.state, State::Ready { .. })
    }

    /// Says whether this is the connection that we asked for.
    pub fn connected(&mut self, now: Instant) -> bool {
        let awaited = matches!(self.state, State::Connecting { .. });
        if awaited {
            self.state = State::Registering { until: now + REGISTRATION_LIMIT };
        }
        awaited
    }

    pub fn registered(&mut self, now: Instant) {
        self.note(Level::Info, format!("registered as {}", self.callsign));
        self.state = State::Ready { checked_at: now, answered: true };
        self.problem = None;
    }

    pub fn heard_server(&mut self) {
        if let State::Ready { answered: answered @ false, .. } = &mut self.state {
            *answered = true;
            // Not at registration: a server that drops us straight after would be hammered.
            self.reconnect.reset();
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::Closed { retry_at } => Some(retry_at),
            State::Connecting { until } | State::Registering { until } => Some(until),
            State::Ready { checked_at, answered: true } => Some(checked_at + CHECK_INTERVAL),
            State::Ready { checked_at, answered: false } => Some(checked_at + CHECK_LIMIT),
            State::Stopped => None,
        }
    }

    pub fn tick(&mut self, now: Instant) -> Option<Due> {
        self.deadline().filter(|at| *at <= now)?;
        match self.state {
            State::Closed { .. } => {
                self.state = State::Connecting { until: now + CONNECT_LIMIT };
                let (host, port) = (self.host.clone(), self.port);
                self.outputs.push_back(RadioOutput::Connect { host, port });
                None
            }
            State::Connecting { .. } => Some(Due::GiveUp("the connection timed out")),
            State::Registering { .. } => Some(Due::Unregistered),
            State::Ready { answered: true, .. } => {
                self.state = State::Ready { checked_at: now, answered: false };
                Some(Due::Check)
            }
            State::Ready { .. } => Some(Due::GiveUp("it stopped answering")),
            State::Stopped => None,
        }
    }

    /// The connection has ended, for this reason.
    pub fn retry_later(&mut self, now: Instant, cause: String) {
        if self.problem.as_ref() != Some(&cause) {
            self.note(Level::Warn, format!("{cause}; will keep trying"));
            self.problem = Some(cause);
        }
        self.state = State::Closed { retry_at: now + self.reconnect.next(&mut self.rng) };
    }

    pub fn give_up(&mut self, now: Instant, cause: String) {
        self.outputs.push_back(RadioOutput::Disconnect);
        self.retry_later(now, cause);
    }

    /// For a server that stops calling only when its client goes.
    pub fn reopen(&mut self, now: Instant) {
        self.note(Level::Info, "reconnecting, to cancel a call".into());
        self.outputs.push_back(RadioOutput::Disconnect);
        self.state = State::Closed { retry_at: now + REOPEN_DELAY };
    }

    pub fn stop(&mut self) {
        if self.is_wanted() {
            self.outputs.push_back(RadioOutput::Disconnect);
        }
        self.state = State::Stopped;
        self.problem = Some("the node is shutting down".into());
    }

    pub fn status(&self) -> PacketNodeStatus {
        let registered = self.is_ready();
        let problem = || self.problem.clone().unwrap_or_else(|| "connecting".into());
        PacketNodeStatus {
            address: self.address(),
            registered,
            problem: (!registered).then(problem),
            failed_attempts: if registered { 0 } else { self.reconnect.attempts() },
            next_attempt_at: None,
        }
    }

    pub fn next_attempt(&self) -> Option<Instant> {
        if let State::Closed { retry_at } = self.state { Some(retry_at) } else { None }
    }

    /// Says whether there was a wait to cut short.
    pub fn hurry(&mut self, now: Instant) -> bool {
        let was_waiting = self.next_attempt().is_some();
        if was_waiting {
            self.state = State::Closed { retry_at: now };
        }
        was_waiting
    }

    pub fn note(&mut self, level: Level, text: String) {
        let notice = Notice::Text(level, format!("packet node {}: {text}", self.address()));
        self.outputs.push_back(RadioOutput::Notice(notice));
    }

    fn address(&self) -> String {
        match self.host.contains(':') && !self.host.starts_with('[') {
            true => format!("[{}]:{}", self.host, self.port),
            false => format!("{}:{}", self.host, self.port),
        }
    }
}
