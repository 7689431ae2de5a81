//! What the node sees of a packet node, whichever interface it has.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::String;
use core::time::Duration;

use bytes::Bytes;

use crate::api::{Level, Notice, PacketNodeStatus};
use crate::model::{Callsign, Instant, Rng};

const LONGEST_RECONNECT_WAIT: Duration = Duration::from_secs(20);

/// Names one call, from dialling or answering to its end. It is never used again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LinkId(pub(super) u64);

/// Radio ports count from 1.
#[derive(Debug)]
pub(crate) enum RadioOutput {
    Connect {
        host: String,
        port: u16,
    },
    Control(Bytes),
    Disconnect,
    /// Not `dialled` if they called us, even if we were calling them too.
    LinkUp {
        link: LinkId,
        peer: Callsign,
        port: u8,
        dialled: bool,
    },
    LinkData(LinkId, Bytes),
    /// Comes once for every link that we did not hang up ourselves.
    LinkDown(LinkId, LinkEnd),
    Ui {
        port: u8,
        from: Callsign,
        payload: Bytes,
    },
    Notice(Notice),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum LinkEnd {
    #[error("it did not answer our call")]
    NoAnswer,
    #[error("it hung up")]
    PeerHungUp,
    #[error("the link failed")]
    RetriedOut,
    #[error("a new link took this one's place")]
    Replaced,
    #[error("the connection to the packet node ended")]
    PacketNodeLost,
    #[error("transmission was stopped")]
    Cancelled,
}

pub(crate) struct OnAirFrame {
    pub bytes: Bytes,
    pub port: u8,
    pub link: Option<LinkId>,
    pub payload_len: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum DialError {
    NotReady,
    /// There is, or has just been, a link or a call with that station.
    Busy,
    Impossible(String),
}

/// Keeps the TCP connection to a packet node coming back, and says what is wrong only once.
pub(super) struct Reconnector {
    host: String,
    port: u16,
    retry_at: Option<Instant>,
    failures: u32,
    problem: Option<String>,
    rng: Rng,
}

impl Reconnector {
    pub fn new(host: String, port: u16, rng: Rng) -> Self {
        Self { host, port, retry_at: Some(Instant::ZERO), failures: 0, problem: None, rng }
    }

    /// Says whether it has asked for a connection.
    pub fn tick(&mut self, now: Instant, outputs: &mut VecDeque<RadioOutput>) -> bool {
        let due = self.retry_at.take_if(|at| *at <= now).is_some();
        outputs
            .extend(due.then(|| RadioOutput::Connect { host: self.host.clone(), port: self.port }));
        due
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.retry_at
    }

    pub fn working(&mut self, outputs: &mut VecDeque<RadioOutput>) {
        (self.failures, self.problem) = (0, None);
        let text = format!("registered with the packet node at {}", self.address());
        outputs.push_back(RadioOutput::Notice(Notice::Text(Level::Info, text)));
    }

    pub fn failed(&mut self, now: Instant, cause: String, outputs: &mut VecDeque<RadioOutput>) {
        let level = if self.problem.as_ref() == Some(&cause) { Level::Debug } else { Level::Warn };
        let text = format!("packet node at {}: {cause}; we will keep trying", self.address());
        outputs.push_back(RadioOutput::Notice(Notice::Text(level, text)));
        let wait = Duration::from_secs(1 << self.failures.min(5)).min(LONGEST_RECONNECT_WAIT);
        self.retry_at = Some(now + self.rng.stretch(wait));
        self.failures = self.failures.saturating_add(1);
        self.problem = Some(cause);
    }

    pub fn retry(&mut self, at: Option<Instant>) {
        self.retry_at = at;
    }

    pub fn status(&self, registered: bool) -> PacketNodeStatus {
        let problem =
            (!registered).then(|| self.problem.clone().unwrap_or_else(|| "connecting".into()));
        PacketNodeStatus { address: self.address(), registered, problem }
    }

    fn address(&self) -> String {
        if self.host.contains(':') {
            format!("[{}]:{}", self.host, self.port)
        } else {
            format!("{}:{}", self.host, self.port)
        }
    }
}
