//! What the broker asks of the node.

use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;

use bytes::Bytes;

use super::discards::Discard;
use super::limits::ALLOWANCE;
use crate::api::{ConnectionId, Level, Notice, Submission};
use crate::model::{AppName, MessageId};

/// Pairs a question with its answer. Each question is owed exactly one, at any time and in any order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(u64);

/// What a valid token allows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Grant {
    pub app: AppName,
    pub token: u64,
}

#[derive(Debug)]
pub(crate) enum Output {
    Send(ConnectionId, Bytes),
    Read(ConnectionId),
    Close(ConnectionId),
    /// Answered by `authenticated`.
    Authenticate {
        ticket: Ticket,
        address: IpAddr,
        username: Option<String>,
        password: Option<Bytes>,
    },
    /// Answered by `settle`, once durable.
    Submit {
        ticket: Ticket,
        connection: ConnectionId,
        submission: Submission,
    },
    /// Answered by `settle`, once durable.
    Ack {
        ticket: Ticket,
        app: AppName,
        id: MessageId,
    },
    /// A publish is refused for good. Answered by `settle`, once that is on record.
    Discard {
        ticket: Ticket,
        publish: Discard,
        reason: String,
        /// Its client waits for an acknowledgement.
        is_answered: bool,
    },
    /// A client of `dapps/take/<app>` has this message, so it leaves the inbox.
    Taken {
        app: AppName,
        position: u64,
    },
    /// Answered by `fetched`, with no mail only if there is no more.
    Fetch {
        ticket: Ticket,
        app: AppName,
        after: u64,
        max_messages: usize,
        max_bytes: usize,
    },
    Notice(Notice),
}

/// Outputs in order. A run of small packets for one client becomes one write.
#[derive(Default)]
pub(super) struct Outputs {
    queue: VecDeque<Output>,
    run: Option<(ConnectionId, Vec<u8>)>,
    tickets: u64,
}

impl Outputs {
    pub fn ticket(&mut self) -> Ticket {
        self.tickets += 1;
        Ticket(self.tickets)
    }

    pub fn push(&mut self, output: Output) {
        self.end_run();
        self.queue.push_back(output);
    }

    pub fn note(&mut self, level: Level, text: String) {
        self.push(Output::Notice(Notice::Text(level, text)));
    }

    pub fn write(&mut self, connection: ConnectionId, bytes: &[u8]) {
        match &mut self.run {
            Some((to, run)) if *to == connection && run.len() < ALLOWANCE => {
                run.extend_from_slice(bytes);
            }
            _ if bytes.is_empty() => {}
            _ => {
                self.end_run();
                self.run = Some((connection, bytes.into()));
            }
        }
    }

    pub fn pop(&mut self) -> Option<Output> {
        if self.queue.is_empty() {
            self.queue.shrink_to(64);
            self.end_run();
        }
        self.queue.pop_front()
    }

    fn end_run(&mut self) {
        if let Some((connection, run)) = self.run.take() {
            self.queue.push_back(Output::Send(connection, run.into()));
        }
    }
}
