//! Two letters with the same id. A salt is the time of sending, so it is a matter of timing.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::time::Duration;

use crate::StationId;
use crate::legacy::id_of;
use crate::letter::{Filling, Letter};
use crate::world::START_MILLIS;

const LEN: usize = 220;
const EARLIEST_MILLIS: u64 = 40_000;

/// They must be a plan's first two letters, and be submitted without delay.
pub fn twins(from: [StationId; 2], to: StationId) -> [Letter; 2] {
    static TIMES: OnceLock<[u64; 2]> = OnceLock::new();
    let mut letters =
        [0, 1].map(|number| Letter::new(number, from[number], to, (LEN, LEN), Filling::Noise));
    let id = |number: usize, millis: u64| {
        id_of(Some(START_MILLIS + millis as i64), &letters[number].payload)
    };
    let times = TIMES.get_or_init(|| {
        let firsts: BTreeMap<_, _> =
            (EARLIEST_MILLIS..).take(16_000).map(|at| (id(0, at), at)).collect();
        (EARLIEST_MILLIS..)
            .find_map(|at| Some([*firsts.get(&id(1, at))?, at]))
            .expect("ids collide")
    });
    for (letter, &millis) in letters.iter_mut().zip(times) {
        letter.at = Duration::from_millis(millis);
    }
    letters
}
