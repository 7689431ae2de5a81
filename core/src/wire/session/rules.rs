//! The `exchange` line, in which each end states its rules.

use alloc::string::String;
use core::fmt;

use super::tokens::{fields, number};
use crate::model::Callsign;

const COMPACT_VERSION: &str = "c1";

/// We never list `z=`: we lack that dictionary, and without it peers send plain payloads.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Rules {
    /// Names the sender's session, so that a restart on a live link can be told.
    pub tag: String,
    /// Seconds to keep an idle link.
    pub hold: u32,
    /// The largest payload that it takes without an offer.
    pub inline: u32,
    /// The largest message that it takes.
    pub max: Option<u32>,
    /// Its real callsign.
    pub node: Option<Callsign>,
    /// It is a node of ours, which searches for routes and gossips in mid-session.
    pub same_software: bool,
    /// It runs our software, and takes our version of the compact encoding.
    pub compact: bool,
}

impl Rules {
    /// Empty if it names none.
    pub fn node_text(&self) -> &str {
        self.node.as_ref().map_or("", Callsign::as_str)
    }

    /// What cannot be read counts as absent.
    pub(super) fn parse(tokens: &str) -> Self {
        let mut rules = Self::default();
        for (key, value) in fields(tokens) {
            match key {
                "id" => rules.tag = value.chars().take(64).collect(),
                "hold" => rules.hold = number(value).unwrap_or(0),
                "inline" => rules.inline = number(value).unwrap_or(0),
                "max" => rules.max = number(value),
                "node" => rules.node = value.parse().ok(),
                "rs" => {
                    rules.same_software = true;
                    rules.compact = value.split(',').any(|offer| offer == COMPACT_VERSION);
                }
                _ => {}
            }
        }
        rules
    }
}

impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exchange id={} hold={} inline={}", self.tag, self.hold, self.inline)?;
        if let Some(max) = self.max {
            write!(f, " max={max}")?;
        }
        if let Some(node) = &self.node {
            write!(f, " node={node}")?;
        }
        if self.same_software {
            write!(f, " rs={}", if self.compact { COMPACT_VERSION } else { "1" })?;
        }
        Ok(())
    }
}
