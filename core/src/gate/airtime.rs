//! The account of each radio port's time on air, which outlasts a restart or a crash.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::time::Duration;

use super::history::History;
use super::ledger::{HOUR, Ledgers, leaves_at};
use crate::api::{Airtime, Config, RadioPort};
use crate::model::{Instant, earliest};
use crate::store::{Journal, Key, Kind, RestoreError, Row};

/// A write for each frame would wear the disk, and a delayed one can be lost in a crash. So while
/// a link is busy, the stored account is kept up to this much ahead of the true one.
const ADVANCE: Duration = Duration::from_secs(20);
/// The advance is taken back once the port has been quiet for this long.
const QUIET: Duration = Duration::from_secs(30);

/// A port's ledger: when each entry leaves the trailing hour, and its milliseconds.
type StoredLedger = Vec<(Instant, u32)>;

pub(crate) fn airtime_limit(config: &Config, port: RadioPort) -> Duration {
    HOUR * config.airtime_percent_of(port).into() / 100
}

/// What a transmission is part of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Usage {
    /// A call or a link, so more is likely to follow.
    Link,
    /// A link on a port that is at its limit, which we hang up at once.
    TurningAway,
    Unlinked,
}

#[derive(Default)]
pub(crate) struct AirtimeMeter {
    spent: Ledgers,
    /// All of that but the turning away of callers.
    counted: Ledgers,
    /// The part that was beacons and other frames outside links, since the node started.
    unlinked: Ledgers,
    histories: BTreeMap<RadioPort, History>,
    /// What is left of each advance, and when it is taken back.
    advances: BTreeMap<RadioPort, (Duration, Instant)>,
}

impl AirtimeMeter {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        let port = match row.name()? {
            0_u8 => row.name::<(u8, RadioPort)>()?.1,
            number => number.into(),
        };
        for (leaves, millis) in row.value::<StoredLedger>()? {
            let time = Duration::from_millis(millis.into());
            self.spent.add(port, leaves, time);
            self.counted.add(port, leaves, time);
        }
        Ok(())
    }

    pub fn charge(
        &mut self,
        now: Instant,
        journal: &mut Journal,
        port: RadioPort,
        time: Duration,
        usage: Usage,
    ) {
        self.spent.charge(now, port, time);
        if usage != Usage::TurningAway {
            self.counted.charge(now, port, time);
        }
        if usage == Usage::Unlinked {
            self.unlinked.charge(now, port, time);
        }
        self.histories.entry(port).or_default().charge(now, time);
        let left = self.advances.get(&port).map(|(left, _)| left.saturating_sub(time));
        let left = match left {
            Some(left) if left > ADVANCE / 2 => left,
            None if usage == Usage::Unlinked => {
                return journal.put(key(port), &self.stored(port, None));
            }
            _ => {
                journal.put(key(port), &self.stored(port, Some((leaves_at(now + QUIET), ADVANCE))));
                ADVANCE
            }
        };
        self.advances.insert(port, (left, now + QUIET));
    }

    /// What counts against the limit.
    pub fn counted(&self, port: RadioPort) -> Duration {
        self.counted.total(port)
    }

    /// The part of that which was spent on calls and links.
    pub fn counted_on_links(&self, port: RadioPort) -> Duration {
        self.counted(port).saturating_sub(self.unlinked.total(port))
    }

    /// Tells of each port that has had airtime back.
    pub fn tick(&mut self, now: Instant, journal: &mut Journal, has_room: impl FnMut(RadioPort)) {
        self.spent.tick(now, drop);
        self.unlinked.tick(now, drop);
        self.counted.tick(now, has_room);
        self.take_back(now, journal, |due| due <= now);
    }

    /// Nothing more will be sent, so the stored account can be exact.
    pub fn close(&mut self, now: Instant, journal: &mut Journal) {
        self.take_back(now, journal, |_| true);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.spent.poll_timeout(), self.advances.values().map(|(_, due)| *due).min()])
    }

    pub fn status(&self, config: &Config, port: RadioPort) -> Airtime {
        Airtime {
            port: port.port.number().unwrap_or(0),
            radio_port: port,
            baud: config.baud_of(port),
            used_seconds: self.spent.total(port).as_secs(),
            limit_seconds: airtime_limit(config, port).as_secs(),
        }
    }

    pub fn history(&self, now: Instant, port: RadioPort) -> Vec<u64> {
        self.histories.get(&port).unwrap_or(&History::default()).trailing_hours(now)
    }

    pub fn ports(&self) -> impl Iterator<Item = RadioPort> {
        self.spent.ports()
    }

    fn take_back(&mut self, now: Instant, journal: &mut Journal, is_due: impl Fn(Instant) -> bool) {
        let due: Vec<_> = self.advances.extract_if(.., |_, (_, due)| is_due(*due)).collect();
        for (port, _) in due {
            journal.put_unhurried(now, key(port), &self.stored(port, None));
        }
    }

    fn stored(&self, port: RadioPort, advance: Option<(Instant, Duration)>) -> StoredLedger {
        let millis = |time: Duration| u32::try_from(time.as_millis()).unwrap_or(u32::MAX);
        self.spent
            .entries(port)
            .chain(advance)
            .map(|(leaves, time)| (leaves, millis(time)))
            .collect()
    }
}

/// The unnamed radio's ports go by their numbers, which are never 0.
fn key(port: RadioPort) -> Key {
    match port.port.number().filter(|_| port.radio.is_unnamed()) {
        Some(number) => Key::named(Kind::Airtime, &number),
        None => Key::named(Kind::Airtime, &(0_u8, port)),
    }
}
