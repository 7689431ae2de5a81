//! What a packet node says when a call through it has gone wrong. The words are BPQ's, which
//! other node software mostly shares.

use alloc::string::String;
use core::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NodeReply {
    CallFailed,
    CommandRefused,
    /// The far end has gone, and we are at a node's prompt again.
    ReturnedToNode,
    NoApplicationAttached,
}

const PHRASES: [(&str, NodeReply); 11] = [
    ("failure with ", NodeReply::CallFailed),
    ("busy from ", NodeReply::CallFailed),
    ("invalid command", NodeReply::CommandRefused),
    ("invalid call", NodeReply::CommandRefused),
    ("invalid port", NodeReply::CommandRefused),
    ("bad command", NodeReply::CommandRefused),
    ("downlink connect needs port", NodeReply::CommandRefused),
    ("sorry, application ", NodeReply::CommandRefused),
    ("returned to node", NodeReply::ReturnedToNode),
    ("reconnected to ", NodeReply::ReturnedToNode),
    ("no agwpe host sessions available", NodeReply::NoApplicationAttached),
];

impl NodeReply {
    /// The words must begin the line, or follow the node's `ALIAS:CALL}`, so that a banner may
    /// mention them. `line` has no terminator.
    pub fn parse(line: &[u8]) -> Option<Self> {
        let line = str::from_utf8(line).ok().filter(|line| !line.contains(char::is_control))?;
        let named = line.split_once('}').filter(|(node, _)| !node.trim_start().contains(' '));
        let words = named.map_or(line, |(_, words)| words).trim_start_matches([' ', '*']);
        let begins = |phrase: &str| {
            words.get(..phrase.len()).is_some_and(|start| start.eq_ignore_ascii_case(phrase))
        };
        PHRASES.iter().find(|(phrase, _)| begins(phrase)).map(|(_, reply)| *reply)
    }

    /// Whether a script that waits for `expect` means to get such a reply.
    pub fn is_expected_by(expect: &str) -> bool {
        let expect: String = expect.to_ascii_lowercase();
        let mut first_words = PHRASES.iter().filter_map(|(phrase, _)| phrase.split(' ').next());
        first_words.any(|first| expect.split([' ', '}']).any(|word| word == first))
    }
}

impl fmt::Display for NodeReply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::CallFailed => "a packet node on the way could not make the call",
            Self::CommandRefused => "a packet node's prompt refused what we typed",
            Self::ReturnedToNode => "the far end left, and we were back at a packet node's prompt",
            Self::NoApplicationAttached => "BPQ answered, but no DAPPS is attached there",
        })
    }
}
