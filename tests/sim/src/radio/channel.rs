//! The half-duplex channel: who hears whom, who must wait, and what is lost.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

pub const KEY_UP: Duration = Duration::from_millis(350);
const FRAME_OVERHEAD: usize = 21;
/// The size of frame for which [`Channel::loss`] is given.
const TYPICAL_FRAME: f64 = 128.0;
/// How long a modem takes to notice a carrier.
const CARRIER_DETECT: Duration = Duration::from_millis(50);
/// The chance that a frame is so much the stronger that it survives a collision.
const CAPTURE: f64 = 0.1;
/// No frame takes longer, at 300 baud.
const LONGEST_FRAME: Duration = Duration::from_secs(12);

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
    /// The recent transmissions that reach it, its own too, and whose they are.
    signals: Vec<(usize, Range<Duration>)>,
    /// It keeps off the channel until then, for a reply that has not begun.
    gives_way_until: Duration,
    pub usage: Usage,
    /// The stations that it reaches.
    pub reaches: BTreeSet<usize>,
}

pub struct Channel {
    pub baud: u32,
    /// The share of 128-byte frames that are lost. Longer ones fare worse, and shorter ones better.
    pub loss: f64,
    /// Without them stations take perfect turns, which gives a story the same timing every time.
    pub collisions: bool,
    pub frames_collided: u64,
    pub radios: Vec<Transceiver>,
    rng: fastrand::Rng,
}

impl Channel {
    pub fn new(seed: u64) -> Self {
        let rng = fastrand::Rng::with_seed(seed);
        let radios = Vec::new();
        Self { baud: 1200, loss: 0.0, collisions: false, frames_collided: 0, radios, rng }
    }

    /// Whether a frame of `len` bytes that ends at `now` has got through.
    pub fn carried(&mut self, [from, to]: [usize; 2], len: usize, now: Duration) -> bool {
        if !self.radios[from].reaches.contains(&to) {
            return false;
        }
        let began = now - self.frame_time(len);
        let mut rivals = self.radios[to]
            .signals
            .iter()
            .filter(|(sender, span)| *sender != from && span.start < now && span.end > began);
        if self.collisions && rivals.any(|(sender, _)| *sender == to || self.rng.f64() >= CAPTURE) {
            self.frames_collided += 1;
            return false;
        }
        // Half of a typical frame's risk is in being found at all, and half is in its bytes.
        let exposure = (1.0 + len as f64 / TYPICAL_FRAME) / 2.0;
        self.loss == 0.0 || self.rng.f64() < (1.0 - self.loss).powf(exposure)
    }

    /// When the channel will be clear, if the station knows that it is not.
    pub fn busy_until(&self, station: usize, now: Duration) -> Option<Duration> {
        let radio = &self.radios[station];
        let noticed = radio.signals.iter().filter(|(sender, span)| {
            !self.collisions || *sender == station || span.start + CARRIER_DETECT <= now
        });
        let until = noticed.map(|(_, span)| span.end).fold(radio.gives_way_until, Duration::max);
        (until > now).then_some(until)
    }

    pub fn transmit(&mut self, station: usize, span: Range<Duration>) {
        let usage = &mut self.radios[station].usage;
        usage.key_ups += 1;
        usage.on_air += span.end - span.start;
        self.around(station, |radio| {
            radio.signals.retain(|(_, earlier)| earlier.end + LONGEST_FRAME > span.start);
            radio.signals.push((station, span.clone()));
        });
    }

    /// Where stations take perfect turns, keeps the channel for a reply to what ends at `after`.
    pub fn keep_for_reply(&mut self, replier: usize, after: Duration) {
        if !self.collisions {
            let until = after + self.access_delay() + self.turn_time(0);
            self.around(replier, |radio| radio.gives_way_until = radio.gives_way_until.max(until));
        }
    }

    /// A modem's wait for its slot. Where collisions happen it is random, or they would repeat.
    pub fn access_delay(&mut self) -> Duration {
        Duration::from_millis(if self.collisions { self.rng.u64(100..1000) } else { 400 })
    }

    /// A random wait, where there are collisions to avoid.
    pub fn scatter(&mut self, most: Duration) -> Duration {
        if self.collisions { most.mul_f64(self.rng.f64()) } else { Duration::ZERO }
    }

    pub fn frame_time(&self, len: usize) -> Duration {
        Duration::from_millis((len + FRAME_OVERHEAD) as u64 * 8000 / u64::from(self.baud))
    }

    /// The time that one frame takes when it is sent alone.
    pub fn turn_time(&self, len: usize) -> Duration {
        KEY_UP + self.frame_time(len)
    }

    fn around(&mut self, station: usize, mut act: impl FnMut(&mut Transceiver)) {
        let reaches = std::mem::take(&mut self.radios[station].reaches);
        reaches.iter().chain([&station]).for_each(|&other| act(&mut self.radios[other]));
        self.radios[station].reaches = reaches;
    }
}
