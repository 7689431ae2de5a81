//! The lines of the node-to-node text protocol.

mod header;
mod line;
mod node_reply;
mod route;
mod rules;
mod tokens;
#[cfg(test)]
mod vectors;

pub(crate) use header::{BadHeader, Format, Header, extra_tokens};
pub(crate) use line::{Answer, Line, PROMPT};
pub(crate) use node_reply::NodeReply;
pub(crate) use route::{PeerLine, RouteLine};
pub(crate) use rules::Rules;
