//! Custody: every message that we have acknowledged and not yet passed on.
//!
//! Payloads stay in the store; here is only a small [`Entry`] for each message. An entry is
//! always in exactly one [`Place`], and moves like this:
//!
//! ```text
//!             ┌─► Queued ⇄ Lent ─► (gone)       for another station
//! Uncommitted ┤     ▲─ Resting ◄┘
//!             └─► Held ─► Inbox ─► (gone)       for an app here; Held only while parts
//!                                               or earlier messages of a stream are missing
//! ```
//!
//! Nothing is lent or delivered until the write that put it there is durable.

mod abandoned;
mod admit;
mod continuity;
mod cursor;
mod entries;
mod fan_out;
mod floods;
mod history;
mod identity;
mod inbox;
mod lanes;
mod listing;
mod numbering;
mod outbound;
mod parts;
mod salts;
mod seen;
mod settle;
mod status;
mod streams;
mod submit;

use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use self::abandoned::Abandoned;
use self::continuity::Continuity;
use self::entries::{Entries, Entry, Place};
use self::fan_out::FanOut;
use self::history::History;
use self::identity::Identity;
use self::inbox::Inboxes;
pub(crate) use self::inbox::Pickup;
use self::lanes::Lanes;
pub(crate) use self::listing::Wait;
use self::numbering::Numbering;
pub(crate) use self::outbound::Summary;
use self::parts::Parts;
use self::seen::Seen;
use self::streams::Streams;
use crate::api::{Config, DropRecord, MailState, MailStatus, Notice, Progress};
use crate::model::{AppName, FIND_APP, FOUND_APP, Heading, Instant, MailKey, MessageId, earliest};
use crate::store::{AfterCommit, Clock, Commit, Journal, Key, Kind, RestoreError, Row};

/// Expiries handled in one step, so that a whole queue running out does not stall the node.
const EXPIRIES_PER_TICK: usize = 500;

/// What the mailbox borrows for the length of a call.
pub(crate) struct Context<'a> {
    pub now: Instant,
    pub config: &'a Config,
    pub clock: &'a Clock,
    pub journal: &'a mut Journal,
}

pub(crate) enum MailEvent {
    /// This lane was empty, and now has mail to send.
    LaneOpened(Heading),
    Arrived {
        app: AppName,
        id: MessageId,
        position: u64,
    },
    Status(MailStatus),
    Progress(Progress),
    /// All the parts of a message are here. Load these bodies and call [`Mailbox::join`].
    Join(Vec<MailKey>),
    /// This lent message has been dropped, so it should not go if it has not begun to.
    Withdrawn(MailKey),
    /// The state says whether it expired.
    Dropped(DropRecord, MailState),
    Notice(Notice),
}

/// What happens when a write becomes durable.
enum Step {
    /// New mail, which is forgotten if the write fails.
    Admit(MailKey, Option<Identity>),
    /// A held message was moved to an inbox, or given a receipt. If the write fails, it is tried
    /// again.
    Reveal(MailKey),
}

#[derive(Default, Serialize, Deserialize)]
struct Counters {
    /// For keys, and for positions in inboxes.
    last_number: u64,
    /// Salts never repeat, even if the clock goes back: a peer would take a new message with an
    /// old salt and payload for a duplicate.
    last_salt: i64,
}

#[derive(Default)]
pub(crate) struct Mailbox {
    entries: Entries,
    lanes: Lanes,
    inboxes: Inboxes,
    parts: Parts,
    abandoned: Abandoned,
    streams: Streams,
    numbering: Numbering,
    continuity: Continuity,
    seen: Seen,
    history: History,
    fan_out: FanOut,
    counters: Counters,
    counters_changed: bool,
    /// Added to the salts of this run.
    run_offset: i64,
    steps: AfterCommit<Step>,
    events: VecDeque<MailEvent>,
}

impl Mailbox {
    pub fn restore(&mut self, row: &Row, config: &Config) -> Result<(), RestoreError> {
        match row.kind()? {
            Kind::Mail => {
                let key = MailKey(row.number()?);
                let position = self.entries.restore(key, row, config)?;
                self.counters.last_number =
                    self.counters.last_number.max(position.unwrap_or(0).max(key.0));
            }
            Kind::Counters => {
                let stored: Counters = row.value()?;
                if stored.last_number > u64::MAX / 2 {
                    return Err(row.damaged());
                }
                self.counters = Counters {
                    last_number: stored.last_number.max(self.counters.last_number),
                    ..stored
                };
            }
            Kind::Seen | Kind::SeenInFormat1 => self.seen.restore(row)?,
            Kind::Abandoned => self.abandoned.restore(row)?,
            Kind::StreamIn | Kind::StreamInByAddressee => self.streams.restore(row)?,
            Kind::StreamOut => self.numbering.restore(row)?,
            Kind::Continuity | Kind::HistoryBreak => self.continuity.restore(row)?,
            _ => self.history.restore(row)?,
        }
        Ok(())
    }

    /// Puts every restored entry in its place.
    pub fn start(&mut self, cx: &mut Context, random: u64) {
        self.seen.order_restored();
        self.start_salts(cx, random);
        self.note_breaks(cx, random);
        for key in self.entries.keys() {
            self.place(cx, key);
        }
        self.events
            .retain(|event| !matches!(event, MailEvent::Arrived { .. } | MailEvent::Progress(_)));
    }

    /// Call just before a batch is taken from the journal.
    pub fn before_commit(&mut self, journal: &mut Journal) {
        self.continuity.save(journal);
        if core::mem::take(&mut self.counters_changed) {
            journal.put(Key::only(Kind::Counters), &self.counters);
        }
    }

    pub fn committed(&mut self, cx: &mut Context, durable: Commit) {
        while let Some(step) = self.steps.pop_ready(durable) {
            match step {
                Step::Admit(key, identity) => self.admitted(cx, key, identity),
                Step::Reveal(key) => self.place(cx, key),
            }
        }
    }

    /// Forgets all mail that is not yet durable. Its senders are told, and keep it.
    pub fn commit_failed(&mut self, journal: &mut Journal) {
        let mut reveals = Vec::new();
        for step in self.steps.take_all().rev() {
            match step {
                Step::Admit(key, identity) => self.forget(journal, key, identity),
                Step::Reveal(key) => reveals.push(key),
            }
        }
        for key in reveals.into_iter().rev() {
            self.steps.push(journal.next_commit(), Step::Reveal(key));
        }
        self.fan_out = FanOut::default();
    }

    pub fn tick(&mut self, cx: &mut Context) {
        self.expire(cx);
        while let Some(key) = self.lanes.next_rested(cx.now) {
            self.enqueue(key);
        }
        self.skip_overdue_gaps(cx);
        self.retry_joins(cx.now);
    }

    fn expire(&mut self, cx: &mut Context) {
        for _ in 0..EXPIRIES_PER_TICK {
            let Some((key, reason)) = self.entries.next_expired(cx.now) else { break };
            self.time_is_up(cx, key, reason);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([
            self.entries.next_expiry(),
            self.lanes.poll_timeout(),
            self.streams.poll_timeout(),
            self.parts.poll_timeout(),
        ])
    }

    pub fn poll_event(&mut self) -> Option<MailEvent> {
        self.events.pop_front()
    }

    pub fn holds_expiring_mail(&self) -> bool {
        self.entries.next_expiry().is_some()
    }

    pub fn totals(&self) -> entries::Totals {
        self.entries.totals()
    }

    pub fn dropped(&self) -> impl Iterator<Item = &DropRecord> {
        self.history.dropped()
    }

    fn next_number(&mut self) -> u64 {
        self.counters.last_number += 1;
        self.counters_changed = true;
        self.counters.last_number
    }

    /// Moves a durable entry to where it belongs.
    fn place(&mut self, cx: &mut Context, key: MailKey) {
        let Some(entry) = self.entries.get(key) else { return };
        if entry.position.is_some() {
            self.show(key);
        } else if entry.label.heading.station != cx.config.callsign {
            self.numbering.note_queued(entry);
            self.enqueue(key);
        } else if entry.part().is_some() {
            self.hold_part(cx, key);
        } else {
            self.sequence(cx, key);
        }
    }

    /// Takes an entry out of its place, its indexes and the store.
    fn remove(&mut self, cx: &mut Context, key: MailKey) -> Option<Entry> {
        let entry = self.detach(cx, key)?;
        entry.bodies(key).for_each(|body| cx.journal.delete(Key::body(body)));
        Some(entry)
    }

    /// The same, but leaves its body in the store.
    fn detach(&mut self, cx: &mut Context, key: MailKey) -> Option<Entry> {
        let entry = self.entries.remove(key)?;
        self.seen.loan_ended(key);
        self.numbering.note_gone(&entry);
        cx.journal.delete(Key::numbered(Kind::Mail, key.0));
        match entry.place {
            Place::Queued | Place::Resting(_) => self.lanes.remove(key, &entry),
            Place::Inbox { .. } => self.inboxes.remove(&entry),
            Place::HeldPart => self.parts.remove(&entry),
            Place::HeldInStream => self.step_over(cx, &entry),
            Place::Uncommitted | Place::Lent => {}
        }
        Some(entry)
    }

    /// Ends custody other than by success, and records why.
    fn discard(&mut self, cx: &mut Context, key: MailKey, state: MailState, reason: String) {
        let Some(entry) = self.withdraw(cx, key) else { return };
        if entry.place == Place::HeldPart {
            self.step_over(cx, &entry);
        }
        let rest_bytes = self.abandon_rest(cx, key, &entry);
        self.record_drop(cx, &entry, u64::from(entry.len) + rest_bytes, (state, reason.clone()));
        if entry.position.is_none() && !entry.is_spare() {
            self.conclude(cx, &entry, state, Some(reason));
        }
    }

    fn record_drop(
        &mut self,
        cx: &mut Context,
        entry: &Entry,
        bytes: u64,
        (state, reason): (MailState, String),
    ) {
        if entry.label.app().is_some_and(|app| [FIND_APP, FOUND_APP].contains(&app.as_str())) {
            return;
        }
        let record = DropRecord {
            id: entry.shown_id,
            destination: entry.label.destination.as_ref().into(),
            via_callsign: entry.label.via(cx.config).clone(),
            bytes,
            created_at: cx.clock.wall(entry.created),
            dropped_at: cx.clock.wall(cx.now),
            reason,
            source_callsign: Some(entry.label.writer(cx.config).into()),
            ttl: entry.lifetime_seconds(),
        };
        self.history.add_drop(cx, record.clone());
        self.events.push_back(MailEvent::Dropped(record, state));
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}
