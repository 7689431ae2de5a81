//! Messages that are offered to every neighbour in turn, in search of a route.
//!
//! A searcher keeps its message whatever becomes of the copies, so a relay can let a copy go.
//! A legacy node does not, so the first relay of its flood is the searcher in its place.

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
    Callsign, Envelope, FIND_APP, Heading, Instant, MailKey, Message, MessageId, Travel,
};

/// How long real mail is offered around. A probe has its TTL.
const LONGEST_FLOOD: Duration = Duration::from_secs(30 * 60);
const MAX_CARRIER_BYTES: u32 = 1024;
/// How far into a lane we look for a message that can carry a search.
const CARRIERS_CONSIDERED: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Flood {
    /// `None` for a probe, and once the flood is over.
    pub until: Option<Instant>,
    /// The searcher has the original.
    is_copy: bool,
    taken_by_our_software: bool,
    taken_by_other: bool,
}

impl Flood {
    pub fn begin(now: Instant, travel: &Travel, is_copy: bool) -> Option<Self> {
        let Travel::Flood { probe, .. } = *travel else { return None };
        Some(Self {
            until: (!probe).then(|| now + LONGEST_FLOOD),
            is_copy: is_copy || probe,
            taken_by_our_software: false,
            taken_by_other: false,
        })
    }
}

impl Mailbox {
    /// Sends a waiting message out in search of its station. Says whether one was fit to.
    pub fn search_with_mail(&mut self, cx: &mut Context, lane: &Heading, hops: u8) -> bool {
        // Relays remember a message, so each can carry only one search.
        let fit = |entry: &Entry| {
            entry.began_here()
                && entry.len <= MAX_CARRIER_BYTES
                && entry.part().is_none()
                && entry.flood().is_none()
        };
        let mut keys = self.lanes.keys(lane).take(CARRIERS_CONSIDERED);
        let Some(key) = keys.find(|&key| self.entries.get(key).is_some_and(fit)) else {
            return false;
        };
        drop(keys);
        let travel = Travel::Flood { hops_left: Some(hops), probe: false };
        self.redirect(cx.journal, key, |entry| {
            entry.extras.get_or_insert_default().flood = Flood::begin(cx.now, &travel, false);
            Arc::make_mut(&mut entry.label).heading.travel = travel;
        });
        true
    }

    pub fn search_with_probe(
        &mut self,
        cx: &mut Context,
        station: Callsign,
        hops: u8,
        lifetime: Duration,
    ) {
        let heading = Heading {
            travel: Travel::Flood { hops_left: Some(hops), probe: true },
            ..Heading::new(station, None)
        };
        self.send_own(cx, FIND_APP, heading, Bytes::from_static(b"?"), lifetime);
    }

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

    /// One neighbour has taken it, and the next is due.
    pub(super) fn flood_taken(
        &mut self,
        cx: &mut Context,
        key: MailKey,
        peer: &Callsign,
        same_software: bool,
    ) {
        self.redirect(cx.journal, key, |entry| {
            Arc::make_mut(&mut entry.label).heading.avoid.insert(peer);
            if let Some(flood) = entry.extras.as_mut().and_then(|extras| extras.flood.as_mut()) {
                *(if same_software {
                    &mut flood.taken_by_our_software
                } else {
                    &mut flood.taken_by_other
                }) = true;
            }
        });
    }

    /// A neighbour has sent us a copy of a flood that we hold, so it need not be offered one.
    pub(super) fn flood_crossed(&mut self, cx: &mut Context, id: MessageId, from: &Callsign) {
        let waiting = |(_, entry): &(MailKey, &Entry)| {
            entry.place == Place::Queued && entry.label.heading.is_flood()
        };
        let found = self.entries.with_id(id).find(waiting).map(|(key, _)| key);
        if let Some(key) = found {
            self.redirect(cx.journal, key, |entry| {
                Arc::make_mut(&mut entry.label).heading.avoid.insert(from);
            });
        }
    }

    /// The searcher has its answer.
    pub fn call_off_search(&mut self, cx: &mut Context, searcher: &Callsign, station: &Callsign) {
        let floods = self
            .lanes
            .towards(station)
            .filter(|lane| lane.is_flood())
            .flat_map(|lane| self.lanes.keys(lane));
        let theirs = |key: &MailKey| {
            self.entries.get(*key).is_some_and(|entry| entry.label.source() == searcher.as_str())
        };
        let keys: Vec<MailKey> = floods.filter(theirs).collect();
        keys.into_iter().for_each(|key| self.end_flood(cx, key));
    }

    /// Nobody is left to offer this lane to.
    pub fn end_floods(&mut self, cx: &mut Context, lane: &Heading) {
        while let Some(key) = self.lanes.head(lane) {
            self.end_flood(cx, key);
        }
    }

    pub(super) fn end_flood(&mut self, cx: &mut Context, key: MailKey) {
        let Some(entry) = self.entries.get(key) else { return };
        let probe = matches!(entry.label.heading.travel, Travel::Flood { probe: true, .. });
        let (is_copy, by_our_software, by_other) =
            entry.flood().map_or((false, false, false), |it| {
                (it.is_copy, it.taken_by_our_software, it.taken_by_other)
            });
        if entry.began_here() && by_other && !by_our_software {
            // No answer can come from a legacy node, and it has custody as it would of any mail.
            if let Some(entry) = self.remove(cx, key) {
                self.conclude(
                    cx,
                    &entry,
                    MailState::Forwarded,
                    Some("no route is known, so every neighbour was offered it".into()),
                );
            }
        } else if probe || (!entry.began_here() && (by_other || (is_copy && by_our_software))) {
            self.remove(cx, key);
        } else if is_copy {
            self.discard(
                cx,
                key,
                MailState::Dropped,
                "it was a search's copy that ended here; the sender keeps the original".into(),
            );
        } else {
            self.redirect(cx.journal, key, |entry| {
                let heading = &mut Arc::make_mut(&mut entry.label).heading;
                // If it reached nobody, nobody remembers it, and it can carry another search.
                let spent = !heading.avoid.is_empty() || !heading.sent_once_to.is_empty();
                (heading.travel, heading.avoid) = (Travel::Routed, Default::default());
                if let Some(extras) = &mut entry.extras {
                    extras.flood =
                        extras.flood.filter(|_| spent).map(|flood| Flood { until: None, ..flood });
                }
            });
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
            (flood.until, [flood.is_copy, flood.taken_by_our_software, flood.taken_by_other])
        };
        assert_eq!(read(&[1, 9, 1, 0, 0]), (Some(Instant::from_millis(9)), [true, false, false]));
        assert_eq!(read(&[0, 0, 1, 0]), (None, [false, true, false]));
    }
}
