//! Why an attempt to reach a neighbour, or a session with it, came to nothing.

use alloc::boxed::Box;
use alloc::format;
use alloc::string::String;
use core::time::Duration;

use crate::model::Callsign;
use crate::wire::session::NodeReply;

/// The neighbour is to be left alone for a while.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Failure {
    pub cause: Cause,
    pub least_wait: Duration,
}

/// Its words reach the log, the store and apps, so the text in it holds nothing private.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Cause {
    /// In the words of a driver or a bearer.
    #[error("{0}")]
    Unreachable(String),
    #[error("no DAPPS prompt came")]
    NoPrompt,
    #[error("the link came up, but nothing answered; it may be a packet node's prompt")]
    NothingAnswered,
    #[error("{cause}; it said {text:?}, so the call may have reached something other than DAPPS")]
    StrayText { cause: Box<Self>, text: String },
    #[error("{reply} (it said {text:?})")]
    NodeReplied { reply: NodeReply, text: String },
    #[error("connect script: {step}; then time ran out")]
    ScriptTimedOut { step: String },
    #[error("connect script: {step}; then {link_end}")]
    ScriptCutOff { step: String, link_end: String },
    #[error("connect script: {step}; {reply}")]
    ScriptRefused { step: String, reply: NodeReply },

    /// The link went, for this reason, after the peer had shown itself to be a DAPPS node.
    #[error("{0}")]
    CutOff(String),
    #[error("it fell silent")]
    FellSilent,
    #[error("it keeps talking, but no mail moves")]
    Babbles,
    #[error("it did not answer our question")]
    QuestionUnanswered,
    #[error("it does not answer our mail")]
    MailUnanswered,
    #[error("it quit before taking any mail")]
    QuitEarly,
    #[error("it quit without answering us, as a node does when damaged data puts it out of step")]
    PeerOutOfStep,
    #[error("out of step twice running: {0}")]
    OutOfStepAgain(String),
    #[error("it sent a line that we do not know")]
    UnknownLine,
    #[error("it keeps refusing our mail")]
    KeepsRefusing,
    #[error("it keeps asking without reading our answers")]
    NotReading,
}

impl From<String> for Cause {
    fn from(words: String) -> Self {
        Self::Unreachable(words)
    }
}

impl Cause {
    /// Whether a link came up and then stopped carrying frames, as on a weak or crowded channel.
    pub fn is_stall(&self) -> bool {
        *self == Self::NothingAnswered || self.is_stall_in_session()
    }

    /// The same, after the neighbour had shown that it is running.
    pub fn is_stall_in_session(&self) -> bool {
        matches!(
            self,
            Self::CutOff(_) | Self::FellSilent | Self::QuestionUnanswered | Self::MailUnanswered
        )
    }
}

impl Failure {
    pub fn new(cause: impl Into<Cause>) -> Self {
        Self { cause: cause.into(), least_wait: Duration::ZERO }
    }

    /// One line for the log.
    pub fn headline(&self, peer: &Callsign) -> String {
        let cause = &self.cause;
        match cause {
            Cause::NodeReplied { reply: NodeReply::ReturnedToNode, .. } => {
                format!("the session with {peer} failed: {cause}")
            }
            Cause::Unreachable(_)
            | Cause::NoPrompt
            | Cause::NothingAnswered
            | Cause::StrayText { .. }
            | Cause::NodeReplied { .. }
            | Cause::ScriptTimedOut { .. }
            | Cause::ScriptCutOff { .. }
            | Cause::ScriptRefused { .. } => format!("cannot reach {peer}: {cause}"),
            _ => format!("the session with {peer} failed: {cause}"),
        }
    }
}
