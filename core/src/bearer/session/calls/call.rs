//! One link, from dialling or answering until it ends.

use alloc::string::{String, ToString};

use crate::api::{Neighbour, RadioPort, Round};
use crate::bearer::session::{CallPurpose, Session};
use crate::gate::{AuditEntry, AuditKind};
use crate::model::{Call, CallReason, CallStage, Callsign, Instant};
use crate::radio::Timing;

pub(super) struct OpenCall {
    /// The callsign on the link.
    pub station: Callsign,
    /// The station that we mean to reach, or take the caller to be.
    pub target: Callsign,
    /// The way that we dialled.
    pub path: Option<Neighbour>,
    pub reason: CallReason,
    pub port: RadioPort,
    pub driver: &'static str,
    pub timing: Timing,
    pub began: Instant,
    /// `None` while we are still calling.
    pub session: Option<Session>,
    /// What has gone on air; `None` until something has.
    pub bytes_sent: Option<u64>,
    /// What the node has been told of the session's peer, and of its software.
    pub announced: (Option<Callsign>, Option<bool>),
}

impl OpenCall {
    pub fn peer(&self) -> &Callsign {
        self.session.as_ref().map_or(&self.target, Session::peer)
    }

    pub fn purpose(&self) -> CallPurpose {
        match self.reason.round() {
            Some(Round::Probe) => CallPurpose::Probe,
            Some(Round::Poll) => CallPurpose::Poll,
            None => CallPurpose::Mail,
        }
    }

    pub fn view(&self) -> Call {
        Call {
            peer: self.peer().clone(),
            port: self.port,
            digipeaters: self.path.as_ref().map_or(0, |path| path.digipeaters.len()),
            reason: self.reason,
            stage: match &self.session {
                None => CallStage::Unanswered,
                Some(session) if session.is_established() => CallStage::Established,
                Some(_) => CallStage::Connected,
            },
            began: self.began,
        }
    }

    /// Its row in the audit so far, once anything has gone on air.
    pub fn audit_entry(&self, now: Instant, error: Option<String>) -> Option<AuditEntry> {
        let plain = if self.session.is_some() { AuditKind::Session } else { AuditKind::Call };
        let (kind, reason) = match self.reason {
            CallReason::CalledUs => (plain, "it called us"),
            CallReason::Mail => (plain, "mail was waiting for it"),
            CallReason::Visit { round, scheduled, at_prompt } => (
                match round {
                    Round::Probe if at_prompt => AuditKind::ProbeAtPrompt,
                    Round::Probe => AuditKind::Probe,
                    Round::Poll => AuditKind::Poll,
                },
                if scheduled { "it was due" } else { "the operator asked for it" },
            ),
        };
        Some(AuditEntry {
            kind,
            bearer: self.driver,
            channel: self.port.to_string(),
            target: Some(self.peer().clone()),
            bytes: self.bytes_sent?,
            took: now.since(self.began),
            reason: reason.into(),
            error,
            ..AuditEntry::default()
        })
    }
}
