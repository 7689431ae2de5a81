//! The record of publishes that were refused for good. MQTT 3, QoS 0 and wills cannot carry a
//! refusal, and many MQTT 5 apps do not look for one, so this may be the only sign of them.
//!
//! They have a table of their own, so that a flood of them pushes out no record of stored mail.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};
use core::time::Duration;

use super::writer::harmless;
use crate::api::DropRecord;
use crate::model::{Callsign, Instant, MessageId, UnixTime};
use crate::store::{Extensible, Journal, Key, Kind, RestoreError, Row, Stored};

const KEPT: u64 = 500;
const LONGEST_TEXT: usize = 200;

/// A flood is more than `BURST` records beyond one in every `PACE`. Its records are written once
/// in every `PACE`, and nobody waits for them, or one faulty app could wear out an SD card.
const BURST: u32 = 250;
const PACE: Duration = Duration::from_secs(60);

/// A publish, as its record names it.
#[derive(Clone, Debug)]
pub(crate) struct Discard {
    pub client_id: String,
    pub topic: String,
    pub bytes: usize,
}

impl Discard {
    pub(super) fn new(client_id: &str, topic: &str, bytes: usize) -> Self {
        Self { client_id: clip(client_id), topic: clip(topic), bytes }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rate {
    Ordinary,
    Flood,
}

#[derive(Default)]
pub(crate) struct Discards {
    by_number: BTreeMap<u64, DropRecord>,
    /// When the records so far would all have been made, had they come one in every `PACE`.
    paced_until: Option<Instant>,
}

impl Discards {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        let (number, Stored(record)) = row.extended()?;
        self.by_number.insert(number, record);
        Ok(())
    }

    pub fn record(
        &mut self,
        journal: &mut Journal,
        (now, wall): (Instant, UnixTime),
        station: &Callsign,
        Discard { client_id, topic, bytes }: Discard,
        reason: &str,
    ) -> Rate {
        let paced_until = self.paced_until.map_or(now, |until| until.max(now));
        let (rate, write_from) = if paced_until.since(now) < PACE * BURST {
            self.paced_until = Some(paced_until + PACE);
            (Rate::Ordinary, now)
        } else {
            (Rate::Flood, now + PACE)
        };
        let number = self.by_number.last_key_value().map_or(0, |(last, _)| last.saturating_add(1));
        let record = DropRecord {
            id: MessageId::of(Some(number.cast_signed()), topic.as_bytes()),
            destination: topic,
            via_callsign: station.clone(),
            bytes: bytes as u64,
            created_at: wall,
            dropped_at: wall,
            reason: format!("refused from MQTT client {client_id}: {}", clip(reason)),
            source_callsign: Some(station.to_string()),
            ttl: None,
        };
        // Each overwrites the oldest, so a flood cannot swell the batch that waits to be written.
        let key = Key::numbered(Kind::Discard, number % KEPT);
        journal.put_unhurried(write_from, key, &(number, Stored(record.clone())).extended());
        self.by_number.insert(number, record);
        if self.by_number.len() as u64 > KEPT {
            self.by_number.pop_first();
        }
        rate
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &DropRecord> {
        self.by_number.values().rev()
    }
}

fn clip(text: &str) -> String {
    let (start, rest) = text.split_at(text.floor_char_boundary(LONGEST_TEXT));
    harmless(start) + if rest.is_empty() { "" } else { "..." }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_bounded_and_written_seldom() {
        let (mut discards, mut journal) = (Discards::default(), Journal::default());
        let (station, mut commits) = ("N0AAA-7".parse().unwrap(), 0);
        let mut record = |journal: &mut Journal, now| {
            let publish = Discard::new("shack", &"é".repeat(500), 1);
            discards.record(journal, (now, UnixTime::default()), &station, publish, "bad")
        };
        let burst = (0..1000).filter(|_| record(&mut journal, Instant::ZERO) == Rate::Ordinary);
        assert_eq!(burst.count(), BURST as usize);
        for tenths in 0..6000 {
            let now = Instant::ZERO + Duration::from_millis(tenths * 100);
            record(&mut journal, now);
            if journal.is_due(now) {
                assert!(journal.take_batch().len() <= KEPT as usize);
                journal.succeeded();
                commits += 1;
            }
        }
        assert!(commits <= 11, "{commits} commits in ten minutes");
        assert_eq!(discards.newest_first().count(), KEPT as usize);
        assert!(discards.newest_first().all(|it| it.destination.len() <= LONGEST_TEXT + 3));
    }
}
