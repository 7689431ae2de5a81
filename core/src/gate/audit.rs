//! The stored account of what was transmitted and why, and of every change to the gate. A row is
//! written when its transmission begins, and completed when that ends.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use crate::api::{AuditRow, Config};
use crate::model::{Callsign, Instant, MailKey, MessageId, UnixTime};
use crate::radio::LinkId;
use crate::store::{Journal, Kind, RestoreError, Ring, Row, Stored};

/// Beyond this many tallies, those for further stations share one.
const MOST_TALLIES: usize = 64;
/// A tally is often followed by another within this time, and the two can then share a write.
const NEXT_TALLY: Duration = Duration::from_secs(60);
/// How a row reads on disk until it is completed.
const CUT_SHORT: &str = "the node stopped before it ended";

/// What a row is about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum AuditKind {
    #[default]
    Forward,
    Flood,
    /// A call that was not answered.
    Call,
    Session,
    Probe,
    ProbeAtPrompt,
    Poll,
    Ack,
    /// A datagram that asks for a sign of life.
    Ping,
    Beacon,
    Solicit,
    SolicitReply,
    TxControl,
}

impl AuditKind {
    fn name(self) -> &'static str {
        match self {
            Self::Forward => "forward",
            Self::Flood => "forward-flood",
            Self::Call => "call",
            Self::Session => "session",
            Self::Probe | Self::Ping => "probe",
            Self::ProbeAtPrompt => "probe-nodeprompt",
            Self::Poll => "poll",
            Self::Ack => "ack",
            Self::Beacon => "beacon",
            Self::Solicit => "solicit",
            Self::SolicitReply => "solicit-reply",
            Self::TxControl => "tx-control",
        }
    }
}

/// An [`AuditRow`] before it has its number and time.
#[derive(Clone, Debug, Default)]
pub(crate) struct Entry {
    pub kind: AuditKind,
    pub bearer: &'static str,
    pub channel: String,
    pub target: Option<Callsign>,
    pub message: Option<MessageId>,
    pub bytes: u64,
    pub took: Duration,
    pub reason: String,
    pub error: Option<String>,
}

/// What a row that is not complete is about.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Link(LinkId),
    Mail(MailKey),
}

#[derive(Debug)]
pub(crate) enum Account {
    /// Something that was over at once.
    Whole(Entry),
    /// Begins a row, or brings it up to date.
    UnderWay(Subject, Entry),
    Ended(Subject, Entry),
    /// Small packets of one kind to one station share a row for this long.
    Tally(Entry, Duration),
}

pub(crate) struct Audit {
    /// With the time on the node's timeline, so that a wall-clock jump purges nothing.
    rows: Ring<(Instant, Stored<AuditRow>)>,
    under_way: BTreeMap<Subject, u64>,
    /// The number of each tally's row, and when it ends.
    tallies: BTreeMap<(AuditKind, Option<Callsign>), (u64, Instant)>,
    next_tally_end: Option<Instant>,
    completed: VecDeque<(AuditKind, AuditRow)>,
}

impl Audit {
    pub fn new() -> Self {
        let (under_way, tallies, next_tally_end, completed) = Default::default();
        Self { rows: Ring::new(Kind::Audit), under_way, tallies, next_tally_end, completed }
    }

    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.rows.restore(row)
    }

    pub fn record(
        &mut self,
        at: (Instant, UnixTime),
        config: &Config,
        journal: &mut Journal,
        account: Account,
    ) {
        match account {
            Account::Whole(entry) => {
                let (kind, number) = (entry.kind, self.begin(at, journal, entry));
                self.complete(kind, number);
            }
            Account::UnderWay(subject, entry) => {
                let number = match self.under_way.get(&subject) {
                    Some(number) => *number,
                    None => self.begin(
                        at,
                        journal,
                        Entry { error: Some(CUT_SHORT.into()), ..entry.clone() },
                    ),
                };
                self.under_way.insert(subject, number);
                self.rows.get_mut(number).into_iter().for_each(|(_, Stored(row))| {
                    *row = AuditRow { under_way: true, ..entry.clone().into_row(number, row.at) }
                });
            }
            Account::Ended(subject, entry) => {
                let number = self.under_way.remove(&subject);
                let Some((number, (_, Stored(row)))) =
                    number.and_then(|it| Some((it, self.rows.get_mut(it)?)))
                else {
                    return self.record(at, config, journal, Account::Whole(entry));
                };
                let kind = entry.kind;
                *row = entry.into_row(number, row.at);
                self.complete(kind, number);
                self.rows.save(at.0, journal, number);
            }
            Account::Tally(entry, span) => self.tally(at, journal, entry, span),
        }
        let capacity = config.transmission_audit_rows as usize;
        let retention = config.transmission_audit_retention.unwrap_or(Duration::MAX);
        while self
            .rows
            .trim_one(journal, capacity, |(began, _)| at.0.since(*began) > retention)
            .is_some()
        {}
    }

    /// Completes the tallies that have ended by `until`.
    pub fn tick(&mut self, now: Instant, until: Instant, journal: &mut Journal) {
        if self.next_tally_end.is_none_or(|end| end > until) {
            return;
        }
        let ended: Vec<_> = self.tallies.extract_if(.., |_, (_, end)| *end <= until).collect();
        for ((kind, _), (number, _)) in ended {
            self.complete(kind, number);
            if self.row(number).is_some_and(|row| row.duration_ms > 0) {
                self.rows.save(now + NEXT_TALLY, journal, number);
            }
        }
        self.next_tally_end = self.tallies.values().map(|(_, end)| *end).min();
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.next_tally_end
    }

    pub fn poll_completed(&mut self) -> Option<(AuditKind, AuditRow)> {
        self.completed.pop_front()
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &AuditRow> {
        self.rows.newest_first().map(|(_, Stored(row))| row)
    }

    fn tally(
        &mut self,
        at: (Instant, UnixTime),
        journal: &mut Journal,
        mut entry: Entry,
        span: Duration,
    ) {
        if self.tallies.len() >= MOST_TALLIES
            && !self.tallies.contains_key(&(entry.kind, entry.target.clone()))
        {
            (entry.target, entry.channel) = (None, "several".into());
        }
        let name = (entry.kind, entry.target.clone());
        match self.tallies.get(&name).and_then(|(number, _)| self.rows.get_mut(*number)) {
            Some((began, Stored(row))) => {
                row.bytes += entry.bytes;
                row.duration_ms = millis(at.0.since(*began)).max(1);
            }
            None => {
                let (number, end) = (self.begin(at, journal, entry), at.0 + span);
                self.tallies.insert(name, (number, end));
                self.next_tally_end = Some(self.next_tally_end.map_or(end, |next| next.min(end)));
            }
        }
    }

    /// The row goes to disk at once, so that a crash does not hide the transmission.
    fn begin(
        &mut self,
        (now, at): (Instant, UnixTime),
        journal: &mut Journal,
        entry: Entry,
    ) -> u64 {
        let number = self.rows.next_number();
        self.rows.push(now, journal, (now, Stored(entry.into_row(number, at))));
        journal.barrier();
        number
    }

    fn complete(&mut self, kind: AuditKind, number: u64) {
        self.completed.extend(self.row(number).map(|row| (kind, row.clone())));
    }

    fn row(&self, number: u64) -> Option<&AuditRow> {
        self.rows.get(number).map(|(_, Stored(row))| row)
    }
}

impl Entry {
    fn into_row(self, id: u64, at: UnixTime) -> AuditRow {
        AuditRow {
            id,
            at,
            kind: self.kind.name().into(),
            bearer: self.bearer.into(),
            channel_key: self.channel,
            target_callsign: self.target,
            message_id: self.message,
            bytes: self.bytes,
            duration_ms: millis(self.took),
            success: self.error.is_none(),
            reason: self.reason,
            error_tag: self.error,
            under_way: false,
        }
    }
}

fn millis(span: Duration) -> u64 {
    u64::try_from(span.as_millis()).unwrap_or(u64::MAX)
}
