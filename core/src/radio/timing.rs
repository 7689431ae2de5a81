//! How long AX.25 frames hold the channel.

use alloc::vec::Vec;
use core::time::Duration;

use crate::api::{Config, PortName, RadioName, RadioPort};

/// A typical transmitter's delay and tail.
const KEY_UP: Duration = Duration::from_millis(400);
/// Two addresses, control, protocol id, check sequence and flags.
const FRAME_OVERHEAD_BYTES: u64 = 21;
const ADDRESS_BYTES: u64 = 7;
const FRAME_BYTES: u64 = 236;
const FRAMES_PER_KEY_UP: u64 = 2;
const TRIES_OF_A_CALL: u32 = 10;

/// The speed of each port of one radio.
#[derive(Clone)]
pub(super) struct Speeds {
    usual: u32,
    others: Vec<(PortName, u32)>,
}

impl Speeds {
    pub fn of(config: &Config, radio: RadioName) -> Self {
        let settings = config.radio(radio);
        let ports = settings.iter().flat_map(|radio| &radio.ports);
        Self {
            usual: settings.and_then(|radio| radio.baud).unwrap_or(config.baud),
            others: ports.filter_map(|it| Some((it.port, it.baud?))).collect(),
        }
    }

    pub fn baud(&self, port: PortName) -> u32 {
        self.others.iter().find(|(other, _)| *other == port).map_or(self.usual, |(_, baud)| *baud)
    }
}

/// What our transmissions cost on one port, by one path.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    baud: u64,
    overhead_bytes: u64,
}

#[allow(dead_code)]
impl Timing {
    pub fn of(config: &Config, port: RadioPort, digipeaters: usize) -> Self {
        let overhead_bytes = FRAME_OVERHEAD_BYTES + ADDRESS_BYTES * digipeaters as u64;
        Self { baud: config.baud_of(port).max(1).into(), overhead_bytes }
    }

    /// Every try of a call to a station that is not there.
    pub fn unanswered_call(self) -> Duration {
        self.frame(0) * TRIES_OF_A_CALL
    }

    /// `bytes` written to a link, and our acknowledgement of the reply.
    pub fn mail(self, bytes: u64) -> Duration {
        let frames = bytes.div_ceil(FRAME_BYTES);
        let key_ups = u32::try_from(frames.div_ceil(FRAMES_PER_KEY_UP)).unwrap_or(u32::MAX);
        self.bytes(bytes + frames * self.overhead_bytes) + KEY_UP * key_ups + self.frame(0)
    }

    /// One frame in a transmission of its own.
    pub fn frame(self, payload_bytes: u64) -> Duration {
        KEY_UP + self.bytes(payload_bytes + self.overhead_bytes)
    }

    pub fn hang_up(self) -> Duration {
        self.frame(0)
    }

    /// With the bit in 62 that stuffing adds to random data.
    fn bytes(self, bytes: u64) -> Duration {
        Duration::from_millis(bytes.saturating_mul(8130) / self.baud)
    }
}
