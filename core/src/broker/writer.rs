//! Writes packets to one client, within the limits that it declared.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use super::budget::Charge;
use super::limits::{ALLOWANCE, MAX_IN_FLIGHT, MAX_TOPIC_ALIASES};
use super::output::{Output, Outputs};
use crate::api::ConnectionId;
use crate::wire::mqtt::{Connect, MAX_PACKET_BYTES, Outbound, OutboundPublish, Version, topic};

/// Larger payloads are passed on as they are, in a write of their own.
const MAX_COPIED_PAYLOAD: usize = 4096;

pub(super) struct Writer {
    connection: ConnectionId,
    pub version: Version,
    /// How many of our messages may await its answer.
    pub window: usize,
    max_packet_bytes: usize,
    wants_problem_text: bool,
    max_aliases: u16,
    /// The topic of alias 1, 2 and so on.
    aliases: Vec<Box<str>>,
    unflushed: Charge,
    /// How far our answers are ahead of the client's reading.
    answer_backlog: usize,
    /// Bytes that must be flushed before the stall timer runs out.
    owed: usize,
}

impl Writer {
    pub fn new(connection: ConnectionId, unflushed: Charge) -> Self {
        Self {
            connection,
            version: Version::V311,
            window: 0,
            max_packet_bytes: MAX_PACKET_BYTES,
            wants_problem_text: true,
            max_aliases: 0,
            aliases: Vec::new(),
            unflushed,
            answer_backlog: 0,
            owed: 0,
        }
    }

    pub fn agree(&mut self, connect: &Connect) {
        self.window = connect.receive_maximum.min(MAX_IN_FLIGHT).into();
        self.max_packet_bytes =
            connect.max_packet_size.map_or(usize::MAX, |size| size as usize).min(MAX_PACKET_BYTES);
        self.wants_problem_text = connect.wants_problem_text;
        self.max_aliases = connect.topic_alias_maximum.min(MAX_TOPIC_ALIASES);
    }

    /// Sends `packet`, with `problem` if the client wants it and has room for it.
    pub fn answer(&mut self, out: &mut Outputs, packet: Outbound<'_>, problem: Option<&str>) {
        let is_last = matches!(packet, Outbound::Refused(_) | Outbound::Disconnect(_));
        let problem = problem.filter(|_| self.wants_problem_text || is_last).map(harmless);
        let mut bytes = packet.encode(self.version, problem.as_deref());
        if bytes.len() > self.max_packet_bytes {
            bytes = packet.encode(self.version, None);
        }
        if bytes.len() <= self.max_packet_bytes {
            self.answer_backlog += bytes.len();
            self.unflushed.grow(bytes.len());
            out.write(self.connection, &bytes);
        }
    }

    /// Sends `publish`, or gives `false` if it is larger than the client takes.
    pub fn publish(&mut self, out: &mut Outputs, publish: OutboundPublish<'_>) -> bool {
        let known = (1..).zip(&self.aliases).find(|(_, topic)| ***topic == *publish.topic);
        if let Some((alias, _)) = known {
            let short = OutboundPublish { topic: "", alias: Some(alias), ..publish };
            return self.send(out, short) || self.send(out, publish);
        }
        let free = (1..=self.max_aliases).nth(self.aliases.len());
        if free.is_some() && self.send(out, OutboundPublish { alias: free, ..publish }) {
            self.aliases.push(publish.topic.into());
            return true;
        }
        self.send(out, publish)
    }

    fn send(&mut self, out: &mut Outputs, publish: OutboundPublish<'_>) -> bool {
        let head = publish.encode_head(self.version);
        let length = head.len().saturating_add(publish.payload.len());
        if length > self.max_packet_bytes {
            return false;
        }
        self.unflushed.grow(length);
        out.write(self.connection, &head);
        if publish.payload.len() <= MAX_COPIED_PAYLOAD {
            out.write(self.connection, publish.payload);
        } else {
            out.push(Output::Send(self.connection, publish.payload.clone()));
        }
        true
    }

    pub fn flushed(&mut self, bytes: usize) {
        self.unflushed.shrink(bytes);
        self.answer_backlog = self.answer_backlog.saturating_sub(bytes);
        self.owed = self.owed.saturating_sub(bytes);
    }

    pub fn has_room(&self) -> bool {
        self.unflushed.bytes() < ALLOWANCE
    }

    /// The client asks without reading the answers. Unread *messages* do not count: a client may
    /// well finish a long write before it reads again.
    pub fn is_ignored(&self) -> bool {
        self.answer_backlog >= ALLOWANCE
    }

    pub fn expect_progress(&mut self) {
        self.owed = self.unflushed.bytes().min(ALLOWANCE);
    }

    pub fn is_stalled(&self) -> bool {
        self.owed > 0
    }
}

/// `text` without the characters on which a client may hang up.
pub(super) fn harmless(text: &str) -> String {
    text.replace(topic::is_discouraged, "\u{FFFD}")
}
