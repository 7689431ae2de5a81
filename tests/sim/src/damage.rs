//! Bytes that arrive other than as they were sent.
//!
//! A message's id covers its payload and not its header, so two kinds of damage cannot be
//! found, and are never made here: one wrong byte in a header, and a stale frame that begins or
//! finishes the text of an offer. Otherwise whole frames are spoiled anywhere.

use bytes::Bytes;

use crate::letter::STAMP_MARK;

pub struct Damage {
    /// The share of frames or datagrams that are spoiled.
    pub rate: f64,
    pub count: u64,
    rng: fastrand::Rng,
}

impl Damage {
    pub fn new(seed: u64) -> Self {
        Self { rate: 0.0, count: 0, rng: fastrand::Rng::with_seed(seed ^ 0xbad) }
    }

    /// What is handed over for `frame`, on a link that has carried `earlier`, newest first.
    pub fn frame(&mut self, frame: &Bytes, earlier: &[Bytes]) -> Bytes {
        if self.rate == 0.0 || self.rng.f64() >= self.rate {
            return frame.clone();
        }
        self.count += 1;
        match (self.rng.u8(..3), self.rng.choice(earlier)) {
            (0, Some(stale)) if !ends_mid_offer(stale) && !ends_mid_offer(&earlier[0]) => {
                Some(stale.clone())
            }
            (1, _) => self.with_a_wrong_payload_byte(frame),
            _ => None,
        }
        .unwrap_or_else(|| crate::noise(self.rng.u64(..), frame.len()).into())
    }

    fn with_a_wrong_payload_byte(&mut self, frame: &Bytes) -> Option<Bytes> {
        let at = frame.windows(STAMP_MARK.len()).position(|bytes| bytes == STAMP_MARK)?;
        let mut spoiled = frame.to_vec();
        spoiled[at] ^= 1 << self.rng.u8(..8);
        Some(spoiled.into())
    }
}

fn ends_mid_offer(frame: &[u8]) -> bool {
    let last_line = frame.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
    last_line.windows(5).any(|word| word == b"ihave")
}
