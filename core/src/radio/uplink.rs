//! The stream to a packet node: when to open it, check on it and try again, and what waits for it.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::{String, ToString};
use core::time::Duration;

use bytes::Bytes;

use super::account::Account;
use super::driver::Setup;
use super::interface::check_address;
use super::timing::{Speeds, Timing};
use super::{LinkId, OnAirFrame, RadioNews, RadioOutput};
use crate::api::{
    Command, Endpoint, Level, Notice, PacketNodeStatus, PortName, RadioName, RadioPort, Secret,
    Target,
};
use crate::model::{Backoff, Callsign, Instant, Rng, earliest};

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

/// What the driver must do, now that a time has come.
pub(super) enum Due {
    /// Ask the server something harmless.
    Check,
    Unregistered,
    GiveUp(&'static str),
}

pub(super) struct UiFrame {
    pub port: PortName,
    pub to: Callsign,
    pub payload: Bytes,
}

pub(super) struct Uplink {
    pub name: RadioName,
    pub callsign: Callsign,
    pub speeds: Speeds,
    pub account: Account,
    pub rng: Rng,
    pub outputs: VecDeque<RadioOutput>,
    pub gate_open: bool,
    pub ui_frames: VecDeque<UiFrame>,
    pub wants_ui: bool,
    /// A call that we no longer track may be repeated until then.
    pub stray_call_until: Option<Instant>,
    /// The latest time seen.
    pub ticked_at: Instant,
    endpoint: Endpoint,
    state: State,
    reconnect: Backoff,
    problem: Option<String>,
}

impl Uplink {
    /// Asks to connect at its first tick.
    pub fn new(Setup { name, callsign, speeds, rng, .. }: Setup, endpoint: Endpoint) -> Self {
        let mut uplink = Self {
            problem: check_address(&callsign).err().map(|problem| problem.to_string()),
            name,
            callsign,
            speeds,
            account: Account::default(),
            rng,
            outputs: VecDeque::new(),
            gate_open: false,
            ui_frames: VecDeque::new(),
            wants_ui: false,
            stray_call_until: None,
            ticked_at: Instant::ZERO,
            endpoint,
            state: State::Closed { retry_at: Instant::ZERO },
            reconnect: RECONNECT,
        };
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
            self.account = Account::default();
            self.state = State::Registering { until: now + REGISTRATION_LIMIT };
        }
        awaited
    }

    pub fn registered(&mut self, now: Instant) {
        self.note(Level::Info, format!("registered as {}", self.callsign));
        self.state = State::Ready { checked_at: now, answered: true };
        self.problem = None;
        self.tell_registration();
    }

    pub fn heard_server(&mut self) {
        if let State::Ready { answered: answered @ false, .. } = &mut self.state {
            *answered = true;
            // Not at registration: a server that drops us straight after would be hammered.
            self.reconnect.reset();
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.state_ends(), self.stray_call_until])
    }

    fn state_ends(&self) -> Option<Instant> {
        match self.state {
            State::Closed { retry_at } => Some(retry_at),
            State::Connecting { until } | State::Registering { until } => Some(until),
            State::Ready { checked_at, answered: true } => Some(checked_at + CHECK_INTERVAL),
            State::Ready { checked_at, answered: false } => Some(checked_at + CHECK_LIMIT),
            State::Stopped => None,
        }
    }

    pub fn tick(&mut self, now: Instant) -> Option<Due> {
        self.ticked_at = now;
        self.stray_call_until.take_if(|until| *until <= now);
        self.state_ends().filter(|at| *at <= now)?;
        match self.state {
            State::Closed { .. } => {
                self.state = State::Connecting { until: now + CONNECT_LIMIT };
                self.command(match (self.name.is_unnamed(), self.endpoint.clone()) {
                    (true, Endpoint::Tcp { host, port }) => {
                        Command::ConnectPacketNode { host, port }
                    }
                    (_, endpoint) => Command::ConnectRadio(self.name, endpoint),
                });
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
        let retry_at = now + self.reconnect.next(&mut self.rng);
        self.leave(State::Closed { retry_at });
    }

    pub fn give_up(&mut self, now: Instant, cause: String) {
        self.disconnect();
        self.retry_later(now, cause);
    }

    /// Makes the next attempt wait until `until`, unless the operator hurries it.
    pub fn rest(&mut self, until: Instant) {
        if let State::Closed { retry_at } = &mut self.state {
            *retry_at = until;
        }
    }

    /// For a server that forgets something only when its client goes.
    pub fn reopen(&mut self, now: Instant, purpose: &str) {
        self.note(Level::Info, format!("reconnecting, {purpose}"));
        self.disconnect();
        self.leave(State::Closed { retry_at: now + REOPEN_DELAY });
    }

    pub fn stop(&mut self, cause: &str) {
        if self.is_wanted() {
            self.disconnect();
        }
        self.problem = Some(cause.into());
        self.leave(State::Stopped);
    }

    pub fn status(&self) -> PacketNodeStatus {
        let registered = self.is_ready();
        let problem = || self.problem.clone().unwrap_or_else(|| "connecting".into());
        PacketNodeStatus {
            name: self.name,
            kind: "",
            address: self.endpoint.to_string(),
            registered,
            problem: (!registered).then(problem),
            failed_attempts: if registered { 0 } else { self.reconnect.attempts() },
            next_attempt_at: None,
            ports: Default::default(),
            warning: None,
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

    pub fn left_calling(&mut self, until: Instant) {
        self.stray_call_until = self.stray_call_until.max(Some(until));
    }

    pub fn port(&self, port: PortName) -> RadioPort {
        RadioPort { radio: self.name, port }
    }

    pub fn on_air(
        &self,
        port: PortName,
        link: Option<LinkId>,
        bytes: Bytes,
        payload_len: usize,
    ) -> OnAirFrame {
        let target =
            if self.name.is_unnamed() { Target::PacketNode } else { Target::Radio(self.name) };
        OnAirFrame { target, bytes, port: self.port(port), link, payload_len }
    }

    pub fn timing(&self, port: PortName, digipeaters: usize) -> Timing {
        Timing::new(self.speeds.baud(port), digipeaters)
    }

    pub fn charge(&mut self, port: PortName, link: Option<LinkId>, time: Duration) {
        if !time.is_zero() {
            self.outputs.push_back(RadioOutput::OnAir { port: self.port(port), link, time });
        }
    }

    /// Writes a frame that carries nothing of ours on air.
    pub fn control(&mut self, bytes: Bytes) {
        self.command(match self.name.is_unnamed() {
            true => Command::ControlPacketNode(bytes),
            false => Command::ControlRadio(self.name, bytes),
        });
    }

    pub fn log_in(&mut self, bytes: Secret<Bytes>) {
        self.command(match self.name.is_unnamed() {
            true => Command::LogInToPacketNode(bytes),
            false => Command::LogInToRadio(self.name, bytes),
        });
    }

    pub fn tell(&mut self, news: RadioNews) {
        self.outputs.push_back(RadioOutput::News(news));
    }

    pub fn heard_ui(&mut self, port: PortName, from: Callsign, payload: Bytes) {
        if self.wants_ui && from != self.callsign {
            self.tell(RadioNews::Ui { port: self.port(port), from, payload });
        }
    }

    pub fn note(&mut self, level: Level, text: String) {
        let Self { name, endpoint, .. } = self;
        let text = match name.is_unnamed() {
            true => format!("packet node {endpoint}: {text}"),
            false => format!("radio {name} at {endpoint}: {text}"),
        };
        self.outputs.push_back(RadioOutput::Notice(Notice::Text(level, text)));
    }

    fn disconnect(&mut self) {
        self.command(match self.name.is_unnamed() {
            true => Command::DisconnectPacketNode,
            false => Command::DisconnectRadio(self.name),
        });
    }

    fn command(&mut self, command: Command) {
        self.outputs.push_back(RadioOutput::Command(command));
    }

    /// Goes to a state in which there is no stream.
    fn leave(&mut self, state: State) {
        let was_ready = self.is_ready();
        self.state = state;
        self.ui_frames.clear();
        if was_ready {
            self.tell_registration();
        }
    }

    fn tell_registration(&mut self) {
        let PacketNodeStatus { name: radio, address, problem, .. } = self.status();
        self.tell(RadioNews::Registered { radio, address, problem });
    }
}
