//! Knows a publish again when its client sends it on a new connection.
//!
//! Only publishes whose exchange we know to be unfinished are remembered. Once a client may have
//! had its answer it may use the packet id again, and a second `OK` is then new mail.

use alloc::collections::BTreeMap;
use core::mem;

use sha1::{Digest, Sha1};

use super::output::Ticket;
use super::session::Session;
use crate::model::AppName;
use crate::wire::mqtt::Publish;

/// At least this many are remembered, and at most twice as many.
const REMEMBERED: usize = 4096;

/// Stands for one client's one publish, packet id included.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Fingerprint([u8; 20]);

impl Fingerprint {
    /// `bytes` is the size of the payload, which `publish` lacks if it was too large to read.
    pub fn of(session: &Session, publish: &Publish, bytes: usize) -> Self {
        // A client with no id of its own is given another each time that it connects.
        let client_id = if session.is_nameless { "" } else { &session.name.client_id };
        let names = [session.owner().map_or("", AppName::as_str), client_id, &publish.topic];
        let properties = publish.properties.user.iter().flat_map(|(name, value)| [name, value]);
        let mut hash = Sha1::new();
        hash.update(publish.id.to_le_bytes());
        hash.update((bytes as u64).to_le_bytes());
        for text in names.into_iter().chain(properties.map(|text| text.as_str())) {
            // MQTT's text never holds a NUL.
            hash.update(text);
            hash.update([0]);
        }
        hash.update(&publish.payload);
        Self(hash.finalize().into())
    }
}

/// What became of a publish the first time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Storing(Ticket),
    Stored,
    TooLarge,
}

#[derive(Default)]
pub(super) struct Resends {
    newer: BTreeMap<Fingerprint, Fate>,
    older: BTreeMap<Fingerprint, Fate>,
}

impl Resends {
    pub fn expect(&mut self, publish: Fingerprint, fate: Fate) {
        self.older.remove(&publish);
        if self.newer.len() >= REMEMBERED {
            self.older = mem::take(&mut self.newer);
        }
        self.newer.insert(publish, fate);
    }

    pub fn take(&mut self, publish: Fingerprint) -> Option<Fate> {
        self.newer.remove(&publish).or_else(|| self.older.remove(&publish))
    }

    pub fn settled(&mut self, publish: Fingerprint, ticket: Ticket, is_stored: bool) {
        match self.take(publish) {
            Some(fate) if fate != Fate::Storing(ticket) => self.expect(publish, fate),
            Some(_) if is_stored => self.expect(publish, Fate::Stored),
            _ => {}
        }
    }
}
