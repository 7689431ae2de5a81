//! A message's parts share its fate: once one is lost, the others are neither kept nor taken.

use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::entries::{Entry, Place};
use super::parts::SetName;
use super::{Context, MailEvent, Mailbox};
use crate::api::{Config, MailState, Refusal};
use crate::model::{Callsign, Envelope, Instant, MailKey};
use crate::store::{Extensible, Kind, RestoreError, Ring, Row};

const MAX_ABANDONED: usize = 256;
/// A refusal makes most senders give the message up. A classic node offers it again and again,
/// with its other mail waiting behind, so the refusals must end.
const REFUSED_FOR: Duration = Duration::from_secs(15 * 60);

#[derive(Serialize, Deserialize)]
struct Record {
    name: SetName,
    base_salt: Option<i64>,
    at: Instant,
    /// The `max_message_bytes` that it was over, if that was the cause.
    over_limit: Option<u32>,
}

impl Extensible for Record {}

/// Split messages from other stations that can never be whole.
pub(super) struct Abandoned(Ring<Record>);

impl Default for Abandoned {
    fn default() -> Self {
        Self(Ring::new(Kind::Abandoned))
    }
}

impl Abandoned {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.0.restore(row)
    }

    /// Refuses a part of one of them, or says whether it is to be acknowledged and not kept.
    pub fn is_useless(
        &self,
        (now, config): (Instant, &Config),
        from: &Callsign,
        envelope: &Envelope,
        is_for_us: bool,
    ) -> Result<bool, Refusal> {
        let Some((name, piece)) = SetName::arriving(from, envelope) else { return Ok(false) };
        let limit = config.max_message_bytes;
        let record = self.0.newest_first().find(|record| record.name == name);
        let Some(record) = record.filter(|it| it.over_limit.is_none_or(|over| over == limit))
        else {
            return Ok(false);
        };
        let is_recent = now.since(record.at) < REFUSED_FOR;
        // A sender may use a `mid` again, so in the long run the salts must agree too.
        let is_certain = piece.base_salt.is_some() && record.base_salt == piece.base_salt;
        match record.over_limit {
            Some(_) if is_recent || is_certain => Err(Refusal::TooLarge { limit }),
            None if is_recent => {
                Err(Refusal::Invalid("another part of the message was dropped here".into()))
            }
            _ => Ok(is_certain && is_for_us),
        }
    }

    fn add(&mut self, cx: &mut Context, record: Record) {
        // Each part that is refused comes here, and one row will do for them all.
        let known = self.0.newest_first().find(|it| it.name == record.name);
        if known.is_some_and(|it| {
            it.over_limit == record.over_limit && cx.now.since(it.at) < REFUSED_FOR
        }) {
            return;
        }
        self.0.push(cx.now, cx.journal, record);
        while self.0.trim_one(cx.journal, MAX_ABANDONED, |_| false).is_some() {}
    }
}

impl Mailbox {
    /// A part was refused for its size, or for that of its whole. Parts that we hold for another
    /// station are kept, since the refused one may find another way there.
    pub fn part_too_large(&mut self, cx: &mut Context, from: &Callsign, envelope: &Envelope) {
        let Some((name, piece)) = SetName::arriving(from, envelope) else { return };
        self.abandon_as_too_large(cx, name, piece.base_salt);
    }

    pub(super) fn abandon_as_too_large(
        &mut self,
        cx: &mut Context,
        name: SetName,
        base_salt: Option<i64>,
    ) {
        let limit = cx.config.max_message_bytes;
        let held = self.parts.keys(&name).next();
        self.abandoned.add(cx, Record { name, base_salt, at: cx.now, over_limit: Some(limit) });
        if let Some(key) = held {
            let reason = alloc::format!("{}", Refusal::TooLarge { limit });
            self.discard(cx, key, MailState::Dropped, reason);
        }
    }

    /// Removes the other parts of the message that has lost `entry`, and gives their size.
    pub(super) fn abandon_rest(&mut self, cx: &mut Context, key: MailKey, entry: &Entry) -> u64 {
        let rest: Vec<MailKey> = match SetName::of(entry).zip(entry.part()) {
            None => Vec::new(),
            Some(_) if entry.began_here() => {
                self.entries.own_parts(key, entry).map(|(key, _)| key).collect()
            }
            // What is dropped as it arrives, or in a flood, may be one copy among several.
            Some(_) if entry.place == Place::Uncommitted || entry.flood().is_some() => Vec::new(),
            Some((name, piece)) => {
                let ids = [entry.shown_id, piece.part.master].into_iter();
                let alike = ids.flat_map(|id| self.entries.with_id(id));
                let same = alike.filter(|(_, other)| SetName::of(other).as_ref() == Some(&name));
                let keys: BTreeSet<_> =
                    same.map(|(key, _)| key).chain(self.parts.keys(&name)).collect();
                let record =
                    Record { name, base_salt: piece.base_salt, at: cx.now, over_limit: None };
                self.abandoned.add(cx, record);
                keys.into_iter().collect()
            }
        };
        let removed = rest.into_iter().filter_map(|key| self.withdraw(cx, key));
        removed.map(|part| u64::from(part.len)).sum()
    }

    /// Removes a message, and calls it back if it is lent.
    pub(super) fn withdraw(&mut self, cx: &mut Context, key: MailKey) -> Option<Entry> {
        let entry = self.remove(cx, key)?;
        if entry.place == Place::Lent {
            self.events.push_back(MailEvent::Withdrawn(key));
        }
        Some(entry)
    }
}
