//! Searches, and floods that pass through us: messages that go to each neighbour in turn.
//!
//! A node of ours keeps the mail that it floods, so a relay can let a copy go. A legacy node does
//! not, so the first of our nodes that its flood reaches keeps the mail in its place.

use alloc::format;
use alloc::string::ToString;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::entries::{Entries, Entry, Place};
use super::{Context, Mailbox, Step};
use crate::api::MailState;
use crate::model::{
    Callsign, Envelope, Heading, Instant, MailKey, Message, NextHop, StationSet, Travel, Verdict,
};

/// Long enough for a large message to pass within a slow port's airtime limit.
const COPY_KEPT_FOR: Duration = Duration::from_secs(24 * 3600);
/// For mail that may well have arrived by another way. Learned routes last as long.
const DOUBTFUL_KEPT_FOR: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Flood {
    /// When we let it go, if its TTL has not run out by then.
    pub until: Option<Instant>,
    /// Another node of ours has the original.
    is_copy: bool,
    /// A neighbour has had it, and has promised nothing.
    copied: bool,
    taken_by_legacy: bool,
}

impl Flood {
    /// For a message that begins to travel in this way.
    pub fn begin(now: Instant, travel: &Travel, is_copy: bool) -> Option<Self> {
        let (kept_for, is_copy) = match *travel {
            Travel::Routed | Travel::SourceRoute(_) | Travel::Answer(_) => return None,
            Travel::ToEach { is_search: true, .. } => (None, true),
            Travel::ToEach { .. } => (is_copy.then_some(COPY_KEPT_FOR), is_copy),
            Travel::Spare | Travel::AfterFlood | Travel::Looped | Travel::Retrying => {
                (Some(DOUBTFUL_KEPT_FOR), false)
            }
        };
        Some(Self { until: kept_for.map(|span| now + span), is_copy, ..Self::default() })
    }
}

impl Entry {
    pub(super) fn heading_mut(&mut self) -> &mut Heading {
        &mut Arc::make_mut(&mut self.label).heading
    }

    pub(super) fn set_travel(&mut self, now: Instant, travel: Travel) {
        if self.label.heading.travel != travel {
            self.extras.get_or_insert_default().flood = Flood::begin(now, &travel, false);
            self.heading_mut().travel = travel;
        }
    }
}

impl Mailbox {
    /// Sends a message of the node's own, if there is room.
    pub fn send_own(
        &mut self,
        cx: &mut Context,
        app: &str,
        heading: Heading,
        payload: Bytes,
        ttl: Duration,
    ) {
        if let Some(key) = self.write_own(cx, app, heading, payload, ttl) {
            self.steps.push(cx.journal.next_commit(), Step::Admit(key, None));
        }
    }

    /// The same, but the caller adds the [`Step`] that follows the write.
    pub(super) fn write_own(
        &mut self,
        cx: &mut Context,
        app: &str,
        heading: Heading,
        payload: Bytes,
        ttl: Duration,
    ) -> Option<MailKey> {
        self.check_room(cx.config, 1, Entries::cost(0)).ok()?;
        let (salt, id) = self.fresh_salt(cx, &payload, 1);
        let envelope = Envelope {
            destination: format!("{app}@{}", heading.station),
            salt: Some(salt),
            ttl: u32::try_from(ttl.as_secs()).ok(),
            origin: Some(cx.config.callsign.to_string()),
            ..Envelope::default()
        };
        Some(self.write(cx, heading, Message { id, envelope, payload }, 0))
    }

    /// One neighbour has had it, and the next is due.
    pub(super) fn pass_to_next(
        &mut self,
        cx: &mut Context,
        key: MailKey,
        next: &NextHop,
        verdict: &Verdict,
    ) {
        let has_custody = !next.is_ours && *verdict != Verdict::SentOnce;
        if has_custody {
            self.seen.went_to(cx, key, next);
        }
        self.redirect(cx.journal, key, |entry| {
            let flood = entry.extras.get_or_insert_default().flood.get_or_insert_default();
            if has_custody {
                flood.taken_by_legacy = true;
                entry.heading_mut().avoid.insert(next.peer);
            } else {
                flood.copied = true;
                entry.heading_mut().sent_once_to.insert(next.peer);
            }
        });
    }

    /// A neighbour has sent us a copy of a flood that we hold, so it need not be offered one.
    pub(super) fn flood_crossed(&mut self, cx: &mut Context, copy: &Message, from: &Callsign) {
        let Envelope { destination, origin, part, .. } = &copy.envelope;
        let is_it = |(_, entry): &(MailKey, &Entry)| {
            entry.id == copy.id
                && entry.place == Place::Queued
                && entry.label.heading.goes_to_each()
                && *entry.label.destination == **destination
                && entry.label.origin.as_deref() == origin.as_deref()
        };
        let found = self.entries.with_id(part.map_or(copy.id, |part| part.master)).find(is_it);
        if let Some(key) = found.map(|(key, _)| key) {
            self.redirect(cx.journal, key, |entry| entry.heading_mut().sent_once_to.insert(from));
        }
    }

    /// The searcher has its answer, and will send its mail that way.
    pub fn call_off_search(&mut self, cx: &mut Context, searcher: &Callsign, station: &Callsign) {
        let lanes = self.lanes.towards(station).filter(|lane| lane.goes_to_each());
        let theirs = |key: &MailKey| {
            self.entries.get(*key).is_some_and(|entry| entry.label.source() == searcher.as_str())
        };
        let keys: Vec<MailKey> = lanes.flat_map(|it| self.lanes.keys(it)).filter(theirs).collect();
        keys.into_iter().for_each(|key| self.end_flood(cx, key, false));
    }

    /// Nobody is left to offer this lane to. It `reached_all` if all our neighbours are legacy
    /// nodes, and each has had it.
    pub fn end_floods(&mut self, cx: &mut Context, lane: &Heading, reached_all: bool) {
        while let Some(key) = self.lanes.head(lane) {
            self.end_flood(cx, key, reached_all);
        }
    }

    pub(super) fn end_flood(&mut self, cx: &mut Context, key: MailKey, reached_all: bool) {
        let Some(entry) = self.entries.get(key) else { return };
        let Flood { is_copy, copied, taken_by_legacy, .. } = entry.flood().unwrap_or_default();
        if entry.began_here() && !entry.label.heading.is_search() {
            // Only a store of format 1 has such mail, and it names ours and legacy nodes alike.
            self.redirect(cx.journal, key, |entry| {
                entry.set_travel(cx.now, Travel::Routed);
                entry.heading_mut().avoid = StationSet::default();
            });
        } else if entry.label.heading.is_search()
            || (taken_by_legacy && reached_all)
            || (is_copy && (copied || taken_by_legacy))
        {
            self.remove(cx, key);
        } else if is_copy {
            let reason = "it was a flood's copy that ended here; the sender keeps the original";
            self.discard(cx, key, MailState::Dropped, reason.into());
        } else {
            let travel = if taken_by_legacy { Travel::Spare } else { Travel::AfterFlood };
            self.redirect(cx.journal, key, |entry| entry.set_travel(cx.now, travel));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_keeps_its_stored_bytes() {
        let read = |bytes: &[u8]| {
            let flood: Flood = postcard::from_bytes(bytes).unwrap();
            (flood.until, [flood.is_copy, flood.copied, flood.taken_by_legacy])
        };
        assert_eq!(read(&[1, 9, 1, 0, 0]), (Some(Instant::from_millis(9)), [true, false, false]));
        assert_eq!(read(&[0, 0, 1, 0]), (None, [false, true, false]));
    }
}
