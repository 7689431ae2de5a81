//! What is remembered of messages that have gone.

use alloc::collections::BTreeSet;
use alloc::string::String;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::Context;
use crate::api::{DropRecord, MailState};
use crate::model::{AppName, Callsign, Instant, MessageId};
use crate::store::{Extensible, Kind, RestoreError, Ring, Row, StateLayout, Stored};

const MAX_DROPS: usize = 2000;
const MAX_FINISHED: usize = 5000;
const FINISHED_KEPT: Duration = Duration::from_secs(30 * 24 * 3600);

/// How a message that began here ended.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Outcome {
    pub app: AppName,
    pub station: Callsign,
    #[serde(with = "StateLayout")]
    pub state: MailState,
    pub reason: Option<String>,
    pub bytes: u32,
}

impl Extensible for Outcome {}

impl Extensible for AppName {}

/// Recent rows that can be found by message id.
struct Finished<T> {
    rows: Ring<((MessageId, Instant), T)>,
    by_id: BTreeSet<(MessageId, u64)>,
}

impl<T: Extensible> Finished<T> {
    fn new(kind: Kind) -> Self {
        Self { rows: Ring::new(kind), by_id: BTreeSet::new() }
    }

    fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.rows.restore(row)?;
        let number = row.number()?;
        self.by_id.extend(self.rows.get(number).map(|((id, _), _)| (*id, number)));
        Ok(())
    }

    fn add(&mut self, cx: &mut Context, id: MessageId, row: T) {
        self.by_id.insert((id, self.rows.next_number()));
        self.rows.push(cx.now, cx.journal, ((id, cx.now), row));
        let now = cx.now;
        while let Some((number, ((id, _), _))) =
            self.rows
                .trim_one(cx.journal, MAX_FINISHED, |((_, at), _)| now.since(*at) > FINISHED_KEPT)
        {
            self.by_id.remove(&(id, number));
        }
    }

    /// Newest first.
    fn with_id(&self, id: MessageId) -> impl Iterator<Item = (Instant, &T)> {
        let numbers = self.by_id.range((id, 0)..=(id, u64::MAX)).rev();
        numbers.filter_map(|&(_, number)| self.rows.get(number)).map(|((_, at), row)| (*at, row))
    }
}

pub(super) struct History {
    drops: Ring<Stored<DropRecord>>,
    acks: Finished<AppName>,
    outcomes: Finished<Outcome>,
}

impl Default for History {
    fn default() -> Self {
        Self {
            drops: Ring::new(Kind::Dropped),
            acks: Finished::new(Kind::Acked),
            outcomes: Finished::new(Kind::Outcome),
        }
    }
}

impl History {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        match row.kind()? {
            Kind::Dropped => self.drops.restore(row),
            Kind::Acked => self.acks.restore(row),
            Kind::Outcome => self.outcomes.restore(row),
            _ => Err(row.damaged()),
        }
    }

    pub fn add_drop(&mut self, cx: &mut Context, record: DropRecord) {
        self.drops.push(cx.now, cx.journal, Stored(record));
        while self.drops.trim_one(cx.journal, MAX_DROPS, |_| false).is_some() {}
    }

    pub fn add_ack(&mut self, cx: &mut Context, app: AppName, id: MessageId) {
        self.acks.add(cx, id, app);
    }

    pub fn add_outcome(&mut self, cx: &mut Context, id: MessageId, outcome: Outcome) {
        self.outcomes.add(cx, id, outcome);
    }

    pub fn dropped(&self) -> impl Iterator<Item = &DropRecord> {
        self.drops.newest_first().map(|Stored(record)| record)
    }

    pub fn was_acked(&self, app: &AppName, id: MessageId) -> bool {
        self.acks.with_id(id).any(|(_, acked_by)| acked_by == app)
    }

    /// Newest first.
    pub fn outcomes(&self, id: MessageId) -> impl Iterator<Item = (Instant, &Outcome)> {
        self.outcomes.with_id(id)
    }

    pub fn knows(&self, id: MessageId) -> bool {
        self.acks.with_id(id).next().is_some() || self.outcomes(id).next().is_some()
    }
}
