//! Estimates each radio port's time on air over the trailing hour, and holds mail to its share.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;
use core::time::Duration;

use super::history::History;
use crate::api::{Airtime, Config};
use crate::model::Instant;
use crate::store::{Journal, Key, Kind, RestoreError, Row};

const HOUR: Duration = Duration::from_secs(3600);
/// Frames this close together share one entry, which bounds the ledger.
const GRAIN: Duration = Duration::from_secs(30);
/// Addresses, control bytes, check sequence and flags.
const FRAME_OVERHEAD_BYTES: u64 = 22;
const FRAME_BYTES: u64 = 256;
/// A typical transmitter's delay and tail.
const KEY_UP: Duration = Duration::from_millis(350);
const FRAMES_PER_KEY_UP: u32 = 4;

pub(crate) struct AirtimeMeter {
    baud: u64,
    divisor: u32,
    limit: Duration,
    ports: BTreeMap<u8, Ledger>,
}

#[derive(Default)]
struct Ledger {
    /// Time on air, by when it leaves the trailing hour.
    spent: VecDeque<(Instant, Duration)>,
    total: Duration,
    history: History,
}

/// [`Ledger::spent`], in milliseconds.
type StoredLedger = Vec<(Instant, u32)>;

impl AirtimeMeter {
    /// A meter whose allowance is mail's, divided by `divisor`.
    pub fn new(config: &Config, divisor: u32) -> Self {
        let mut meter = Self { baud: 1, divisor, limit: HOUR, ports: BTreeMap::new() };
        meter.configure(config);
        meter
    }

    pub fn configure(&mut self, config: &Config) {
        self.baud = u64::from(config.baud.max(1));
        self.limit = HOUR * u32::from(config.airtime_limit_percent) / 100 / self.divisor;
    }

    /// The time that `bytes` take in full frames; a call counts as one empty frame.
    pub fn estimate(&self, bytes: u64) -> Duration {
        let frames = bytes.div_ceil(FRAME_BYTES).max(1);
        let bits = (bytes + frames * FRAME_OVERHEAD_BYTES) * 8;
        let full_frames = u32::try_from(bytes / FRAME_BYTES).unwrap_or(u32::MAX);
        // Full frames go in bursts; a short one ends its burst.
        let last_key_up = if u64::from(full_frames) < frames { KEY_UP } else { Duration::ZERO };
        Duration::from_millis(bits * 1000 / self.baud)
            + KEY_UP / FRAMES_PER_KEY_UP * full_frames
            + last_key_up
    }

    pub fn charge(&mut self, now: Instant, port: u8, bytes: u64) {
        let cost = self.estimate(bytes);
        let ledger = self.ports.entry(port).or_default();
        ledger.total += cost;
        ledger.history.charge(now, cost);
        match ledger.spent.back_mut() {
            Some((leaves, spent)) if *leaves >= now + HOUR => *spent += cost,
            _ => ledger.spent.push_back((now + HOUR + GRAIN, cost)),
        }
    }

    /// Otherwise a node that kept restarting would have a whole allowance each time.
    pub fn save(&self, now: Instant, port: u8, journal: &mut Journal) {
        let millis = |spent: &Duration| u32::try_from(spent.as_millis()).unwrap_or(u32::MAX);
        let spent = self.ports.get(&port).into_iter().flat_map(|ledger| &ledger.spent);
        let stored: StoredLedger = spent.map(|(leaves, spent)| (*leaves, millis(spent))).collect();
        journal.put_unhurried(now, Key::named(Kind::Airtime, &port), &stored);
    }

    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        let (port, stored): (u8, StoredLedger) = (row.name()?, row.value()?);
        let ledger = self.ports.entry(port).or_default();
        for (leaves, millis) in stored {
            let spent = Duration::from_millis(millis.into());
            ledger.total += spent;
            ledger.spent.push_back((leaves, spent));
        }
        Ok(())
    }

    /// Whether a message of `bytes` fits, beside the `promised` bytes that are on their way out.
    /// One that is larger than the whole allowance goes when the port has been nearly idle;
    /// otherwise it could never go.
    pub fn allows(&self, port: u8, promised: u64, bytes: u64) -> bool {
        let used = self.ports.get(&port).map_or(Duration::ZERO, |ledger| ledger.total);
        let oversized = self.estimate(bytes) > self.limit * 9 / 10;
        used + self.estimate(promised + bytes) <= self.limit
            || (oversized && promised == 0 && used < self.limit / 10)
    }

    pub fn tick(&mut self, now: Instant) {
        for ledger in self.ports.values_mut() {
            while let Some((_, spent)) = ledger.spent.pop_front_if(|(leaves, _)| *leaves <= now) {
                ledger.total -= spent;
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.ports.values().filter_map(|ledger| Some(ledger.spent.front()?.0)).min()
    }

    pub fn status(&self, port: u8) -> Airtime {
        let used_seconds = self.ports.get(&port).map_or(0, |ledger| ledger.total.as_secs());
        Airtime { port, used_seconds, limit_seconds: self.limit.as_secs() }
    }

    pub fn history(&self, now: Instant, port: u8) -> Vec<u64> {
        self.ports.get(&port).map_or(&History::default(), |it| &it.history).trailing_hours(now)
    }

    pub fn ports(&self) -> impl Iterator<Item = u8> {
        self.ports.keys().copied()
    }
}
