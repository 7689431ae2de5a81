//! How long AX.25 frames hold the channel.

use alloc::vec::Vec;
use core::time::Duration;

use super::account::FRAMES_IN_A_BURST;
use crate::api::{Config, PortName, RadioName, RadioPort};
use crate::wire::ax25::NET_ROM_BYTES;

/// A typical transmitter's delay and tail.
pub(super) const KEY_UP: Duration = Duration::from_millis(360);
/// How often a packet node usually sends a call or a poll before it gives up.
pub(super) const TRIES: u32 = 11;
/// Two addresses, control, protocol id, check sequence and flags.
const FRAME_OVERHEAD_BYTES: u64 = 20;
const ADDRESS_BYTES: u64 = 7;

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

impl Timing {
    pub fn of(config: &Config, port: RadioPort, digipeaters: usize) -> Self {
        Self::new(config.baud_of(port), digipeaters)
    }

    pub(super) fn new(baud: u32, digipeaters: usize) -> Self {
        let overhead_bytes = FRAME_OVERHEAD_BYTES + ADDRESS_BYTES * digipeaters as u64;
        Self { baud: baud.max(1).into(), overhead_bytes }
    }

    /// Every try of a call to a station that is not there.
    pub fn unanswered_call(self) -> Duration {
        self.frame(0) * TRIES
    }

    /// Every try of a full burst that does not get through.
    pub fn stalled_burst(self) -> Duration {
        self.frame(NET_ROM_BYTES as u64) * FRAMES_IN_A_BURST as u32 * TRIES
    }

    /// The most that `bytes` cost on a clean link, with our acknowledgement of the reply. Frames
    /// that share a key-up cost less.
    pub fn mail(self, bytes: u64) -> Duration {
        let frames = u32::try_from(bytes.div_ceil(NET_ROM_BYTES as u64)).unwrap_or(u32::MAX);
        // The millisecond covers rounding, which each frame's charge does by itself.
        let each = self.frame(0) + Duration::from_millis(1);
        self.bytes(bytes).saturating_add(each.saturating_mul(frames.saturating_add(1)))
    }

    /// One frame in a transmission of its own.
    pub fn frame(self, payload_bytes: u64) -> Duration {
        KEY_UP + self.bytes(payload_bytes + self.overhead_bytes)
    }

    pub fn hang_up(self) -> Duration {
        self.frame(0)
    }

    /// The bytes that can go in `time`, in frames of the usual size.
    pub fn bytes_in(self, time: Duration) -> usize {
        let per_frame = self.frame(NET_ROM_BYTES as u64).as_millis();
        usize::try_from(time.as_millis() * NET_ROM_BYTES as u128 / per_frame).unwrap_or(usize::MAX)
    }

    /// With the bit in 62 that stuffing adds to random data.
    fn bytes(self, bytes: u64) -> Duration {
        Duration::from_millis(bytes.saturating_mul(8130) / self.baud)
    }
}
