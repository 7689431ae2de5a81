//! The messages that a run sends. Each piece of one ends with a stamp, by which it is known on
//! any disk, whatever id or encoding it has been given.

use std::fmt;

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
