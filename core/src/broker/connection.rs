//! One socket's state.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;
use core::time::Duration;

use super::budget::{Budget, Budgets};
use super::limits::{MAX_NAME_BYTES, MAX_TOPIC_ALIASES, MAX_UNSETTLED_BYTES, RECEIVE_MAXIMUM};
use super::output::{Outputs, Ticket};
use super::reader::Reader;
use super::resends::{Fate, Fingerprint};
use super::rules::Denial;
use super::session::SessionId;
use super::writer::Writer;
use crate::api::{ConnectionId, Level};
use crate::model::Instant;
use crate::wire::mqtt::{Connect, Handshake, Outbound, Publish, Reason};

pub(super) struct Connection {
    pub address: IpAddr,
    pub stage: Stage,
    pub reader: Reader,
    pub writer: Writer,
    pub flow: Flow,
    /// The client has gone, and what it sent first is still to be handled.
    pub gone: bool,
    pub last_heard: Instant,
    /// The silence that ends the connection, once it is open.
    pub patience: Duration,
    /// An MQTT 3 bridge, whose subscriptions get the options that it cannot ask for.
    pub bridge: bool,
    /// The client would take an error code as leave to keep its message. MQTT 3 has no codes, and
    /// Mosquitto's bridge throws the message away on one.
    pub hears_refusals: bool,
    /// Why a publish was first left unanswered, and when.
    pub withheld: Option<(Denial, Instant)>,
    /// Nothing more is read, and it ends for this reason once its answers have been sent.
    pub closing: Option<Denial>,
    aliases: Vec<(u16, String)>,
    /// In the order of the publishes, which the standard requires of the answers.
    answers: VecDeque<Answer>,
    unsettled_bytes: usize,
    has_warned: bool,
}

pub(super) enum Stage {
    Greeting { needs_token: bool },
    Authenticating(Box<Connect>),
    Open(SessionId),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    /// The shell may read.
    Reading,
    Held,
    /// Held, and in line for memory.
    InLine,
}

/// What we owe for one packet.
pub(super) struct Answer {
    /// `None` at QoS 0, where nothing is sent but the wait still counts.
    pub packet: Option<(Handshake, u16)>,
    pub fingerprint: Option<Fingerprint>,
    pub outcome: Outcome,
}

pub(super) enum Outcome {
    Unsettled { ticket: Ticket, bytes: usize },
    Settled(Result<(), Denial>),
}

impl Connection {
    pub fn new(
        id: ConnectionId,
        address: IpAddr,
        needs_token: bool,
        now: Instant,
        budgets: &Budgets,
    ) -> Self {
        Self {
            address,
            stage: Stage::Greeting { needs_token },
            reader: Reader::default(),
            writer: Writer::new(id, budgets.outbound.charge(0)),
            flow: Flow::Reading,
            gone: false,
            last_heard: now,
            patience: Duration::ZERO,
            bridge: false,
            hears_refusals: false,
            withheld: None,
            closing: None,
            aliases: Vec::new(),
            answers: VecDeque::new(),
            unsettled_bytes: 0,
            has_warned: false,
        }
    }

    pub fn session(&self) -> Option<SessionId> {
        match self.stage {
            Stage::Open(session) => Some(session),
            Stage::Greeting { .. } | Stage::Authenticating(_) => None,
        }
    }

    /// Learns the alias that `publish` sets, or fills in the topic that it stands for.
    pub fn resolve_alias(&mut self, publish: &mut Publish) -> Result<(), Denial> {
        let Some(alias) = publish.alias else { return Ok(()) };
        if publish.topic.len() > MAX_NAME_BYTES {
            return Err(Denial::too_long(Reason::TOPIC_NAME_INVALID, "topic"));
        }
        if !(1..=MAX_TOPIC_ALIASES).contains(&alias) {
            let text = format!("a topic alias must be from 1 to {MAX_TOPIC_ALIASES}");
            return Err(Denial::new(Reason::TOPIC_ALIAS_INVALID, text));
        }
        match (self.aliases.iter_mut().find(|(known, _)| *known == alias), publish.topic.as_str()) {
            (None, "") => return Err(Denial::new(Reason::PROTOCOL_ERROR, "unknown topic alias")),
            (Some((_, topic)), "") => publish.topic.clone_from(topic),
            (Some((_, topic)), _) => topic.clone_from(&publish.topic),
            (None, topic) => self.aliases.push((alias, topic.into())),
        }
        Ok(())
    }

    pub fn owes_answers(&self) -> bool {
        !self.answers.is_empty()
    }

    /// One publish at a time is always allowed, so that a flood from others shuts nobody out.
    pub fn may_publish(&self, inbound: &Budget) -> bool {
        !self.owes_answers()
            || (self.answers.len() < RECEIVE_MAXIMUM.into()
                && self.unsettled_bytes < MAX_UNSETTLED_BYTES
                && !inbound.is_spent())
    }

    /// Bounds the answers to packets other than publishes.
    pub fn may_ask(&self) -> bool {
        self.answers.len() < 2 * usize::from(RECEIVE_MAXIMUM) && !self.writer.is_ignored()
    }

    pub fn owe(&mut self, answer: Answer) {
        if let Outcome::Unsettled { bytes, .. } = answer.outcome {
            self.unsettled_bytes += bytes;
        }
        self.answers.push_back(answer);
    }

    pub fn settle(&mut self, settled: Ticket, result: &Result<(), Denial>) {
        for answer in &mut self.answers {
            if let Outcome::Unsettled { ticket, bytes } = answer.outcome
                && ticket == settled
            {
                self.unsettled_bytes -= bytes;
                answer.outcome = Outcome::Settled(result.clone());
            }
        }
    }

    /// The publishes that are stored, or may yet be, and that the client has not been told of.
    pub fn unanswered(&self) -> impl Iterator<Item = (Fingerprint, Fate)> {
        self.answers.iter().filter_map(|answer| match answer.outcome {
            Outcome::Unsettled { ticket, .. } => Some((answer.fingerprint?, Fate::Storing(ticket))),
            Outcome::Settled(Ok(())) => Some((answer.fingerprint?, Fate::Stored)),
            Outcome::Settled(Err(_)) => None,
        })
    }

    /// MQTT 3.1 sends a publish again on the same connection, if its answer is slow.
    pub fn fate_of(&self, publish: Fingerprint) -> Option<Fate> {
        self.unanswered().find(|(it, _)| *it == publish).map(|(_, fate)| fate)
    }

    /// Sends the answers whose turn has come. A refusal that the client would take for success is
    /// withheld, and those after it still go, or their messages would be sent again too.
    pub fn send_answers(&mut self, out: &mut Outputs, now: Instant) {
        if self.gone {
            return;
        }
        let is_settled = |answer: &mut Answer| matches!(answer.outcome, Outcome::Settled(_));
        while let Some(Answer { packet, outcome, .. }) = self.answers.pop_front_if(is_settled) {
            let denial = match outcome {
                Outcome::Settled(Err(denial)) => Some(denial),
                _ => None,
            };
            if let Some(denial) = &denial {
                if denial.must_be_heard && packet.is_some() && !self.hears_refusals {
                    self.withheld.get_or_insert_with(|| (denial.clone(), now));
                    continue;
                }
                if denial.reason != Reason::PACKET_ID_NOT_FOUND {
                    self.report(out, &format!("was refused a publish: {}", denial.text));
                }
            }
            if let Some((step, id)) = packet {
                let reason = denial.as_ref().map_or(Reason::SUCCESS, |denial| denial.reason);
                let problem = denial.as_ref().map(|denial| denial.text.as_str());
                self.writer.answer(out, Outbound::Handshake { step, id, reason }, problem);
            }
        }
        if self.answers.is_empty() {
            self.answers.shrink_to(4);
        }
    }

    /// Only a connection's first trouble is a warning, so that it cannot flood the log.
    pub fn report(&mut self, out: &mut Outputs, trouble: &str) {
        let level = if self.has_warned { Level::Debug } else { Level::Warn };
        self.has_warned = true;
        out.note(level, format!("MQTT client at {} {trouble}", self.address));
    }
}
