//! Building a node from its store.

use super::Node;
use crate::model::Now;
use crate::store::{Kind, RestoreError, Row};

/// A node that is still reading its store. Give it every row of
/// [`Table::Index`](crate::Table::Index), in key order, then [`finish`](Self::finish).
pub struct Restore(Node);

impl Restore {
    pub(super) fn new(node: Node) -> Self {
        Self(node)
    }

    /// Takes one row. After an error the others can still be given, and the node does without it.
    pub fn record(&mut self, key: &[u8], value: &[u8]) -> Result<(), RestoreError> {
        let (node, row) = (&mut self.0, Row::new(key, value));
        match row.kind()? {
            Kind::Clock => node.clock.restore(&row),
            Kind::TxSwitch => node.gate.restore(&row),
            Kind::Audit => node.audit.restore(&row),
            Kind::Airtime => node.airtime.restore(&row),
            Kind::Route => node.router.restore(&row),
            Kind::Heard | Kind::Probe | Kind::Poll => node.discovery.restore(&row),
            Kind::Discard => node.broker.discards.restore(&row),
            Kind::Token => node.access.restore(&row),
            _ => node.mailbox.restore(&row, &node.config),
        }
    }

    /// Starts the node.
    pub fn finish(self, now: Now) -> Node {
        let mut node = self.0;
        node.clock.start(now);
        node.now = node.clock.instant(now);
        node.gate.kill_switch.start(node.now);
        // The clock is mixed in for the sake of a shell that gives every run the same seed.
        let random = node.rng.next_u64() ^ now.wall.as_millis();
        node.with_mailbox(|mailbox, cx| mailbox.start(cx, random));
        let mailbox = &node.mailbox;
        node.router.set_former_callsigns(mailbox.former_callsigns(), mailbox.last_former_salt());
        node.configure_discovery();
        node.tick_gate();
        node
    }
}
