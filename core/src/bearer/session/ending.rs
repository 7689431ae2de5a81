//! The ways in which a session ends, and which of them count against the peer.

use alloc::boxed::Box;
use alloc::string::ToString;
use core::time::Duration;

use super::{CallPurpose, Cause, Failure, Output, Phase, Session, SessionEvent};
use crate::model::Instant;
use crate::wire::session::NodeReply;

/// The far end may have dropped us because it is calling us, and is left time to.
const REDIAL_WAIT: Duration = Duration::from_secs(50);
pub(super) const SHOWN_CHARS: usize = 80;

impl Session {
    /// The link has gone, for this reason.
    pub fn link_down(&mut self, cause: &str) {
        let cut_off = || Cause::CutOff(cause.into());
        let failure = match &self.phase {
            Phase::Ended => return,
            Phase::Closing(failure) => failure.clone(),
            Phase::Quitting => None,
            Phase::Scripting(_) => Some(Failure::new(Cause::ScriptCutOff {
                step: self.script_step(),
                link_end: cause.into(),
            })),
            _ if !self.dialled => None,
            Phase::Established | Phase::Collecting if !self.has_mail_out() => {
                self.fruitless(cut_off())
            }
            // A classic caller whose call crossed ours leaves without `quit`.
            Phase::Serving if self.progress.moved_mail => None,
            _ if self.progress.heard_dapps && self.has_mail_out() => Some(Failure::new(cut_off())),
            _ if self.progress.heard_dapps => {
                Some(Failure { cause: cut_off(), least_wait: REDIAL_WAIT })
            }
            _ => Some(Failure {
                cause: self.with_stray_text(Cause::Unreachable(cause.into())),
                least_wait: REDIAL_WAIT,
            }),
        };
        self.end(false, failure);
    }

    /// Hangs up if `text` shows that we are talking to a packet node, and says whether it did.
    /// Nothing more is written, since the node would take it for commands.
    pub(super) fn heed_node_reply(&mut self, text: &[u8]) -> bool {
        let Some(reply) = NodeReply::parse(text).filter(|_| self.dialled) else { return false };
        let cause = match self.phase {
            Phase::Quitting => None,
            Phase::Scripting(_) => Some(Cause::ScriptRefused { step: self.script_step(), reply }),
            _ => {
                let text = self.secrets.hide(text).chars().take(SHOWN_CHARS).collect();
                Some(Cause::NodeReplied { reply, text })
            }
        };
        let least_wait = match reply {
            NodeReply::NoApplicationAttached | NodeReply::CommandRefused => REDIAL_WAIT,
            NodeReply::CallFailed | NodeReply::ReturnedToNode => Duration::ZERO,
        };
        self.end(false, cause.map(|cause| Failure { cause, least_wait }));
        true
    }

    /// The peer said `quit` or `bye` first. A callee does that only when it is out of step, or when
    /// we keep refusing its mail.
    pub(super) fn on_quit(&mut self, now: Instant) {
        let left_us_waiting = self.has_mail_out() || self.phase != Phase::Established;
        let is_out_of_step = self.dialled && left_us_waiting && !self.progress.refused_mail;
        let cause = if is_out_of_step { Cause::PeerOutOfStep } else { Cause::QuitEarly };
        let failure = self.fruitless(cause.clone());
        if is_out_of_step && failure.is_none() {
            self.events.push_back(SessionEvent::Complaint(cause.to_string()));
        }
        self.close(now, "bye", failure);
    }

    /// Ends the session without a word and without blame.
    pub fn abandon(&mut self) {
        self.end(false, None);
    }

    /// A call that the peer cut short before any mail crossed must not be repeated at once.
    pub(super) fn fruitless(&self, cause: Cause) -> Option<Failure> {
        (self.dialled && self.progress.purpose == CallPurpose::Mail && !self.progress.moved_mail)
            .then(|| Failure::new(cause))
    }

    pub(super) fn with_stray_text(&self, cause: Cause) -> Cause {
        match self.progress.stray_text.clone() {
            Some(text) => Cause::StrayText { cause: Box::new(cause), text },
            None => cause,
        }
    }

    pub(super) fn quit(&mut self, now: Instant) {
        self.output.line("quit");
        self.enter(now, Phase::Quitting);
    }

    /// Says `last_word` after the answers that are owed, then ends.
    pub(super) fn close(&mut self, now: Instant, last_word: &str, failure: Option<Failure>) {
        self.output.line(last_word);
        self.enter(now, Phase::Closing(failure));
    }

    pub(super) fn abort(&mut self, failure: Failure) {
        self.end(false, Some(failure));
    }

    pub(super) fn end(&mut self, drain: bool, failure: Option<Failure>) {
        if self.phase != Phase::Ended {
            self.phase = Phase::Ended;
            self.memory.is_full |= self.has_given_up();
            self.output = Output::default();
            self.window.return_all(&mut self.events);
            self.close_compact();
            let failure = failure.filter(|_| !self.progress.was_muted);
            self.events.push_back(SessionEvent::Ended { drain, failure });
        }
    }
}
