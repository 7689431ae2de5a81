//! The half-duplex channel: who hears whom, who must wait, and what is lost.

use std::collections::BTreeSet;
use std::time::Duration;

pub const KEY_UP: Duration = Duration::from_millis(350);
const FRAME_OVERHEAD: usize = 21;

/// What one transmitter has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub key_ups: u64,
    pub on_air: Duration,
    pub calls: u64,
    pub data_bytes: u64,
}

#[derive(Default)]
pub struct Transceiver {
    pub busy_until: Duration,
    pub usage: Usage,
    /// The stations that it reaches.
    pub reaches: BTreeSet<usize>,
}

pub struct Channel {
    pub baud: u32,
    pub loss: f64,
    /// Stations that cannot hear each other spoil each other's transmissions.
    pub collisions: bool,
    pub radios: Vec<Transceiver>,
    pub rng: fastrand::Rng,
}

impl Channel {
    pub fn new(seed: u64) -> Self {
        let rng = fastrand::Rng::with_seed(seed);
        Self { baud: 1200, loss: 0.0, collisions: false, radios: Vec::new(), rng }
    }

    /// Whether a transmission that begins at `at` gets through. Ask before [`Channel::occupy`].
    pub fn carries(&mut self, from: usize, to: usize, at: Duration) -> bool {
        self.radios[from].reaches.contains(&to)
            && !(self.collisions && self.radios[to].busy_until > at)
            && self.rng.f64() >= self.loss
    }

    /// The same for a reply, which has the channel to itself.
    pub fn carries_reply(&mut self, from: usize, to: usize) -> bool {
        self.carries(from, to, Duration::MAX)
    }

    /// Everyone in range waits for the channel to clear.
    pub fn occupy(&mut self, station: usize, from: Duration, until: Duration) {
        let radio = &mut self.radios[station];
        radio.usage.key_ups += 1;
        radio.usage.on_air += until - from;
        let reaches = std::mem::take(&mut radio.reaches);
        for &other in reaches.iter().chain([&station]) {
            self.radios[other].busy_until = self.radios[other].busy_until.max(until);
        }
        self.radios[station].reaches = reaches;
    }

    /// A modem's wait for its slot. Where collisions happen it is random, or they would repeat.
    pub fn access_delay(&mut self) -> Duration {
        Duration::from_millis(if self.collisions { self.rng.u64(100..1000) } else { 400 })
    }

    pub fn frame_time(&self, len: usize) -> Duration {
        Duration::from_millis((len + FRAME_OVERHEAD) as u64 * 8000 / u64::from(self.baud))
    }
}
