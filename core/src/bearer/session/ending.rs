//! The ways in which a session ends, and which of them count against the peer.

use alloc::format;
use alloc::string::String;
use core::time::Duration;

use super::{CallPurpose, Failure, Output, Phase, Session, SessionEvent};
use crate::model::Instant;

impl Session {
    /// The link has gone, for this reason.
    pub fn link_down(&mut self, cause: &str) {
        let failure = match &self.phase {
            Phase::Ended => return,
            Phase::Closing(failure) => failure.clone(),
            Phase::Quitting => None,
            Phase::Scripting(script) => Some(script.failure(cause)),
            _ if !self.dialled => None,
            Phase::Established | Phase::Collecting if !self.has_mail_out() => self.fruitless(cause),
            // A classic caller whose call crossed ours leaves without `quit`.
            Phase::Serving if self.progress.moved_mail => None,
            _ if self.progress.heard_dapps && self.has_mail_out() => Some(Failure::new(cause)),
            // The far end may have dropped us because it is calling us: leave it time to.
            _ => Some(Failure {
                cause: self.with_stray_text(cause),
                least_wait: Duration::from_secs(50),
            }),
        };
        self.end(false, failure);
    }

    /// Ends the session without a word and without blame.
    pub fn abandon(&mut self) {
        self.end(false, None);
    }

    /// A call that the peer cut short before any mail crossed must not be repeated at once.
    pub(super) fn fruitless(&self, cause: &str) -> Option<Failure> {
        (self.dialled && self.progress.purpose == CallPurpose::Mail && !self.progress.moved_mail)
            .then(|| Failure::new(cause))
    }

    pub(super) fn with_stray_text(&self, cause: &str) -> String {
        match &self.progress.stray_text {
            Some(text) => format!(
                "{cause}; it said {text:?}, so the call may have reached something other than DAPPS"
            ),
            None => cause.into(),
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
            self.output = Output::default();
            self.window.return_all(&mut self.events);
            self.close_compact();
            let failure = failure.filter(|_| !self.progress.was_muted);
            self.events.push_back(SessionEvent::Ended { drain, failure });
        }
    }
}
