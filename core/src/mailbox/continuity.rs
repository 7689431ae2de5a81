//! Breaks in a station's history: a store that was put back or lost, or a change of callsign.
//! Other stations keep their places in our streams across these, and we do not.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::mem;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Context, Mailbox};
use crate::api::MailState;
use crate::model::{Callsign, Instant};
use crate::store::{AddedFields, Extensible, Journal, Key, Kind, RestoreError, Row};

const MAX_CALLSIGNS: usize = 16;
/// For this long after a break, a stream that we do not know may be one that we have forgotten.
const FORGOTTEN_STREAMS_RETURN_WITHIN: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Continuity {
    first_callsign: Option<Callsign>,
    /// The present one is last.
    callsigns: Vec<Callsign>,
    /// Random, and new at each break; 0 until the first.
    epoch: u32,
    broken_at: Instant,
    #[serde(skip)]
    last_former_salt: i64,
    /// When this store began, if the station may have had another before it.
    #[serde(skip)]
    begun_at: Option<Instant>,
    #[serde(skip)]
    is_marked_new: bool,
    #[serde(skip)]
    break_is_marked: bool,
    #[serde(skip)]
    is_unsaved: bool,
}

impl Extensible for Continuity {
    fn write_added(&self, fields: &mut AddedFields) {
        fields.put(1, &self.last_former_salt);
        fields.put(2, &self.begun_at);
    }

    fn read_added(&mut self, fields: &AddedFields) -> Option<()> {
        self.last_former_salt = fields.get(1)?;
        self.begun_at = fields.get(2)?;
        Some(())
    }
}

impl Continuity {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        match row.kind()? {
            Kind::HistoryBreak if row.marks_unknown_history() => self.is_marked_new = true,
            Kind::HistoryBreak => self.break_is_marked = true,
            _ => *self = Self { break_is_marked: self.break_is_marked, ..row.extended()? },
        }
        Ok(())
    }

    pub fn save(&mut self, journal: &mut Journal) {
        if mem::take(&mut self.is_unsaved) {
            journal.put(Key::only(Kind::Continuity), &self.extended());
        }
    }

    pub fn epoch(&self) -> u32 {
        self.epoch
    }

    pub fn is_first_callsign(&self, station: &Callsign) -> bool {
        self.first_callsign.as_ref() == Some(station)
    }

    pub fn is_since_the_break(&self, at: Instant) -> bool {
        at >= self.broken_at
    }

    /// Whether a stream that is first heard at `arrived` may have begun before this store did.
    pub fn may_have_inherited(&self, arrived: Instant) -> bool {
        self.begun_at.is_some_and(|at| arrived.since(at) < FORGOTTEN_STREAMS_RETURN_WITHIN)
    }

    /// Whether a message that came at `arrived` may follow some that we have had and forgotten.
    /// `epoch` is that in which its stream was last heard.
    pub fn may_have_forgotten(&self, epoch: Option<u32>, arrived: Instant) -> bool {
        let is_recent = self.is_soon_after_the_break(arrived);
        self.is_since_the_break(arrived)
            && epoch.map_or(self.epoch != 0 && is_recent, |it| it != self.epoch)
    }

    pub fn is_soon_after_the_break(&self, arrived: Instant) -> bool {
        arrived.since(self.broken_at) < FORGOTTEN_STREAMS_RETURN_WITHIN
    }
}

impl Mailbox {
    /// Mail for these is ours, unless some other station has taken the name.
    pub fn former_callsigns(&self) -> &[Callsign] {
        self.continuity.callsigns.split_last().map_or(&[], |(_, former)| former)
    }

    /// Mail from a former callsign that has a later salt is another station's.
    pub fn last_former_salt(&self) -> i64 {
        self.continuity.last_former_salt
    }

    /// Call before any entry is placed.
    pub(super) fn note_breaks(&mut self, cx: &mut Context, random: u64) {
        let callsign = &cx.config.callsign;
        if self.continuity.callsigns.is_empty() {
            let first = self.callsign_in_old_mail().unwrap_or_else(|| callsign.clone());
            self.continuity.callsigns.push(first.clone());
            self.continuity.first_callsign = Some(first);
            self.continuity.is_unsaved = true;
        }
        if mem::take(&mut self.continuity.is_marked_new) {
            self.continuity.begun_at = Some(cx.now);
            cx.journal.retract(Key::only(Kind::HistoryBreak));
        }
        let previous = self.continuity.callsigns.last().filter(|it| *it != callsign).cloned();
        if let Some(previous) = &previous {
            let callsigns = &mut self.continuity.callsigns;
            callsigns.retain(|it| it != callsign);
            callsigns.push(callsign.clone());
            callsigns.drain(..callsigns.len().saturating_sub(MAX_CALLSIGNS));
            let last_salt = self.latest_possible_salt(cx, previous);
            self.continuity.last_former_salt = self.continuity.last_former_salt.max(last_salt);
            self.take_over_mail(cx, previous);
        }
        if mem::take(&mut self.continuity.break_is_marked) || previous.is_some() {
            self.continuity.epoch = ((random >> 32) as u32).max(1);
            self.continuity.broken_at = cx.now;
            self.continuity.is_unsaved = true;
            self.numbering.forget_all(cx.journal);
            cx.journal.delete(Key::only(Kind::HistoryBreak));
        }
    }

    /// Format 1 did not store the callsign.
    fn callsign_in_old_mail(&self) -> Option<Callsign> {
        self.entries.keys().into_iter().rev().find_map(|key| {
            let entry = self.entries.get(key)?;
            match entry.position {
                Some(_) => Some(entry.label.heading.station.clone()),
                None => entry.label.origin.as_ref().filter(|_| entry.began_here())?.parse().ok(),
            }
        })
    }

    /// Mail that was held for the old name stays ours, and mail for the new one has arrived.
    fn take_over_mail(&mut self, cx: &mut Context, previous: &Callsign) {
        for key in self.entries.keys() {
            let Some(entry) = self.entries.get(key).filter(|it| it.position.is_none()) else {
                continue;
            };
            let is_last = entry.part().is_none_or(|piece| piece.part.index == piece.part.total);
            if entry.label.heading.station == cx.config.callsign && is_last {
                self.conclude(cx, &entry.clone(), MailState::Delivered, None);
            } else if entry.label.heading.station == *previous {
                self.entries.update(key, |entry| {
                    Arc::make_mut(&mut entry.label).heading.station = cx.config.callsign.clone();
                    entry.save(cx.journal, key);
                });
            }
        }
    }
}
