//! Two letters with the same id. A salt follows the clock, so it is a matter of timing.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use super::Plan;
use crate::StationId;
use crate::legacy::id_of;
use crate::letter::{Filling, Letter};
use crate::world::START_MILLIS;

const LEN: usize = 220;
const EARLIEST_MILLIS: u64 = 40_000;

/// What a node adds to the time to make a salt, until it first restarts.
pub fn salt_offset(callsign: &str) -> i64 {
    i64::from_str_radix(&id_of(None, callsign.as_bytes()), 16).expect("an id is hex") >> 1
}

/// They must be a plan's first two letters, and be submitted without delay.
pub fn twins(plan: &Plan, from: [StationId; 2], to: StationId) -> [Letter; 2] {
    static TIMES: Mutex<BTreeMap<[i64; 2], [u64; 2]>> = Mutex::new(BTreeMap::new());
    let mut letters =
        [0, 1].map(|number| Letter::new(number, from[number], to, (LEN, LEN), Filling::Noise));
    let offsets = from.map(|station| match plan.is_legacy(station) {
        true => 0,
        false => salt_offset(plan.station(station).config.callsign.as_str()),
    });
    let id = |number: usize, millis: u64| {
        id_of(Some(START_MILLIS + offsets[number] + millis as i64), &letters[number].payload)
    };
    let times = *TIMES.lock().expect("no panic while locked").entry(offsets).or_insert_with(|| {
        let firsts: BTreeMap<_, _> =
            (EARLIEST_MILLIS..).take(16_000).map(|at| (id(0, at), at)).collect();
        (EARLIEST_MILLIS..)
            .find_map(|at| Some([*firsts.get(&id(1, at))?, at]))
            .expect("ids collide")
    });
    for (letter, millis) in letters.iter_mut().zip(times) {
        letter.at = Duration::from_millis(millis);
    }
    letters
}
