//! The stored account of what was transmitted and why, and of every change to the gate.

use alloc::string::String;
use core::time::Duration;

use crate::api::{AuditRow, Config};
use crate::model::{Callsign, Instant, MessageId, UnixTime};
use crate::store::{Journal, Kind, RestoreError, Ring, Row, Stored};

/// An [`AuditRow`] before it has its number and time.
#[derive(Default)]
pub(crate) struct Entry {
    pub kind: &'static str,
    pub bearer: &'static str,
    pub channel: String,
    pub target: Option<Callsign>,
    pub message: Option<MessageId>,
    pub bytes: u64,
    pub took: Duration,
    pub reason: String,
    pub error: Option<String>,
}

pub(crate) struct Audit {
    /// With the time on the node's timeline, so that a wall-clock jump purges nothing.
    rows: Ring<(Instant, Stored<AuditRow>)>,
}

impl Audit {
    pub fn new() -> Self {
        Self { rows: Ring::new(Kind::Audit) }
    }

    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.rows.restore(row)
    }

    pub fn record(
        &mut self,
        (now, at): (Instant, UnixTime),
        config: &Config,
        journal: &mut Journal,
        entry: Entry,
    ) {
        let row = AuditRow {
            id: self.rows.next_number(),
            at,
            kind: entry.kind.into(),
            bearer: entry.bearer.into(),
            channel_key: entry.channel,
            target_callsign: entry.target,
            message_id: entry.message,
            bytes: entry.bytes,
            duration_ms: u64::try_from(entry.took.as_millis()).unwrap_or(u64::MAX),
            success: entry.error.is_none(),
            reason: entry.reason,
            error_tag: entry.error,
        };
        self.rows.push(now, journal, (now, Stored(row)));
        let capacity = config.transmission_audit_rows as usize;
        let retention = config.transmission_audit_retention.unwrap_or(Duration::MAX);
        while self.rows.trim_one(journal, capacity, |(at, _)| now.since(*at) > retention).is_some()
        {
        }
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &AuditRow> {
        self.rows.newest_first().map(|(_, Stored(row))| row)
    }
}
