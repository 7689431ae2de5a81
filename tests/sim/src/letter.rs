//! The messages that a run sends. Each piece of most ends with a stamp, by which it is known on
//! any disk, whatever id or encoding it has been given.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Callsign, Submission};

use crate::plan::{APPS, Plan};
use crate::{StationId, noise};

pub const STAMP_MARK: &[u8] = b"\x01#\x02#";
pub const STAMP_LEN: usize = STAMP_MARK.len() + 6;

/// Names one piece of one letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    pub letter: usize,
    pub piece: usize,
}

impl Stamp {
    pub fn ending(bytes: &[u8]) -> Option<Self> {
        let &[a, b, c, d, e, f] = bytes.last_chunk::<STAMP_LEN>()?.strip_prefix(STAMP_MARK)? else {
            return None;
        };
        let (letter, piece) = (u32::from_be_bytes([a, b, c, d]), u16::from_be_bytes([e, f]));
        Some(Self { letter: letter as usize, piece: piece.into() })
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}.{}", self.letter, self.piece)
    }
}

#[derive(Clone, Copy)]
pub enum Filling {
    Noise,
    /// It compresses about as well as prose.
    Words,
}

pub struct Letter {
    pub at: Duration,
    pub from: StationId,
    pub to: StationId,
    /// An index into [`APPS`].
    pub app: usize,
    pub payload: Bytes,
    pub is_stamped: bool,
    /// Its address leaves out the SSID.
    pub to_base_call: bool,
    /// Where its sender will cut it.
    pub piece_len: usize,
    pub ttl: Option<u32>,
    /// The gap timeout, if it is ordered. Each app has one stream to each station.
    pub stream: Option<u32>,
    pub receipt: bool,
    pub cancel_after: Option<Duration>,
}

impl Letter {
    /// It is made a little longer than `len` if its last piece would have no room for a stamp.
    pub fn new(
        number: usize,
        from: StationId,
        to: StationId,
        (len, piece_len): (usize, usize),
        filling: Filling,
    ) -> Self {
        let last_piece = len.saturating_sub(1) % piece_len + len.min(1);
        let len = len + STAMP_LEN.saturating_sub(last_piece);
        let mut payload = match filling {
            Filling::Noise => noise(number as u64, len),
            Filling::Words => words(number as u64, len),
        };
        for (piece, bytes) in (0u16..).zip(payload.chunks_mut(piece_len)) {
            let stamp = [STAMP_MARK, &(number as u32).to_be_bytes(), &piece.to_be_bytes()].concat();
            bytes.last_chunk_mut::<STAMP_LEN>().expect("there is room").copy_from_slice(&stamp);
        }
        Self { is_stamped: true, ..Self::unstamped(from, to, payload.into(), piece_len) }
    }

    /// No other letter may have the same sender, address and payload.
    pub fn unstamped(from: StationId, to: StationId, payload: Bytes, piece_len: usize) -> Self {
        Self {
            at: Duration::ZERO,
            is_stamped: false,
            to_base_call: false,
            from,
            to,
            app: 0,
            payload,
            piece_len,
            ttl: None,
            stream: None,
            receipt: false,
            cancel_after: None,
        }
    }

    pub fn pieces(&self) -> usize {
        self.payload.len().div_ceil(self.piece_len)
    }

    pub fn piece(&self, index: usize) -> Option<&[u8]> {
        self.payload.chunks(self.piece_len).nth(index)
    }

    pub fn shares_a_stream_with(&self, other: &Self) -> bool {
        self.stream.is_some()
            && other.stream.is_some()
            && (self.from, self.to, self.app) == (other.from, other.to, other.app)
    }

    pub fn describe(&self, number: usize, plan: &Plan) -> String {
        let Self { ttl, stream, receipt, .. } = self;
        format!(
            "writes #{number}. to {}@{}: {} bytes in {} pieces, ttl {ttl:?}, gap timeout {stream:?}, receipt {receipt}",
            APPS[self.app],
            plan.station(self.to).config.callsign,
            self.payload.len(),
            self.pieces(),
        )
    }

    pub fn submission(&self, destination: Callsign) -> Submission {
        let app = APPS[self.app];
        let base_call = || destination.base().parse().expect("a callsign");
        let destination = if self.to_base_call { base_call() } else { destination };
        let mut submission =
            Submission::new(app.parse().expect("a name"), destination, self.payload.clone());
        submission.ttl = self.ttl.and_then(|ttl| ttl.try_into().ok());
        submission.stream = self.stream.map(|_| app.parse().expect("a name"));
        submission.gap_timeout = self.stream.unwrap_or(0);
        submission.receipt = self.receipt;
        submission
    }
}

fn words(seed: u64, len: usize) -> Vec<u8> {
    const WORDS: &str = "the road to north ridge is open again and we have water for two days \
                         at shelter please send more batteries when net closes tonight wind \
                         from west with heavy rain expected all stations report by morning";
    let (words, mut rng): (Vec<_>, _) =
        (WORDS.split(' ').collect(), fastrand::Rng::with_seed(seed));
    let text = std::iter::repeat_with(|| words[rng.usize(..words.len())].bytes().chain([b' ']));
    text.flatten().take(len).collect()
}
