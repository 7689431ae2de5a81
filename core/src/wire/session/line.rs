//! Tells what a line is.

use alloc::string::String;
use alloc::vec::Vec;

use super::header::HeaderError;
use super::tokens::{first_word, printable};
use super::{BadHeader, Header, PeerLine, RouteLine, Rules};
use crate::model::MessageId;

pub(crate) const PROMPT: &str = "DAPPSv1>";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Line {
    Prompt,
    Exchange(Rules),
    /// `ihave`.
    Offer(Result<Header, BadHeader>),
    /// `msg`: a header whose payload follows at once.
    Inline(Result<Header, BadHeader>),
    /// `data`, with its id if that is its only argument.
    Data(Option<String>),
    /// With its id if that is printable, and any words after it.
    Answer(Answer, Option<String>, String),
    Ping(String),
    Pong,
    Quit,
    Bye,
    Help,
    Peers,
    Routes,
    /// `rev`, with the ids that it is limited to.
    Collect(Vec<MessageId>),
    Peer(PeerLine),
    Route(RouteLine),
    End,
    Eh,
    /// A later version may add lines of printable ASCII that begin with a word in `a`-`z`; those
    /// are `ignorable`. Anything else is a sign of a damaged stream.
    Unknown {
        ignorable: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    Send,
    Ack,
    No,
    Error,
    Bad,
}

impl Answer {
    pub fn verb(self) -> &'static str {
        match self {
            Self::Send => "send",
            Self::Ack => "ack",
            Self::No => "no",
            Self::Error => "error",
            Self::Bad => "bad",
        }
    }

    fn from_verb(verb: &str) -> Option<Self> {
        [Self::Send, Self::Ack, Self::No, Self::Error, Self::Bad]
            .into_iter()
            .find(|answer| answer.verb() == verb)
    }
}

impl Line {
    /// `bytes` has no terminator.
    pub fn parse(bytes: &[u8]) -> Self {
        let line = String::from_utf8_lossy(bytes);
        let header = || match str::from_utf8(bytes) {
            Ok(line) => Header::parse(line),
            Err(_) => Err(BadHeader::new(&line, HeaderError::Text)),
        };
        let (verb, tokens) = first_word(&line);
        let known = match verb {
            "ihave" => Some(Self::Offer(header())),
            "msg" => Some(Self::Inline(header())),
            "data" => Some(Self::Data(printable(tokens).map(String::from))),
            "exchange" => Some(Self::Exchange(Rules::parse(tokens))),
            "ping" => printable(tokens).map(|token| Self::Ping(token.into())),
            "pong" => Some(Self::Pong),
            "rev" => Some(Self::Collect(tokens.split(' ').flat_map(str::parse).collect())),
            "peer" => PeerLine::parse(tokens).map(Self::Peer),
            "route" => RouteLine::parse(tokens).map(Self::Route),
            _ => Answer::from_verb(verb).map(|answer| {
                let (id, reason) = first_word(tokens);
                Self::Answer(
                    answer,
                    printable(id).map(String::from),
                    reason.chars().take(200).collect(),
                )
            }),
        };
        known.or_else(|| Self::single_word(line.trim())).unwrap_or_else(|| {
            let plain_verb = !verb.is_empty() && verb.bytes().all(|byte| byte.is_ascii_lowercase());
            let ignorable = plain_verb && bytes.iter().all(|byte| (0x20..=0x7e).contains(byte));
            Self::Unknown { ignorable }
        })
    }

    fn single_word(word: &str) -> Option<Self> {
        if word.ends_with(PROMPT) {
            return Some(Self::Prompt);
        }
        Some(match word.to_ascii_lowercase().as_str() {
            "quit" | "q" | "exit" => Self::Quit,
            "bye" => Self::Bye,
            "help" | "info" => Self::Help,
            "peers" | "who" => Self::Peers,
            "routes" => Self::Routes,
            "end" => Self::End,
            "eh?" => Self::Eh,
            _ => return None,
        })
    }
}
