//! A layout from a seed.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use fastrand::Rng;

use super::layout::{Hint, Layout, Path, Post, Site};
use crate::Dialect;

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn percent(rng: &mut Rng, chance: u8) -> bool {
    rng.u8(..100) < chance
}

impl Layout {
    pub fn from_seed(seed: u64) -> Self {
        // Neighbouring seeds would otherwise begin alike.
        let rng = &mut Rng::with_seed(seed).fork();
        let (stations, links, hints, letters) = Default::default();
        let mut layout = Self { seed, stations, links, hints, letters };
        layout.add_stations(rng);
        layout.add_links(rng);
        layout.add_hints(rng);
        layout.add_letters(rng);
        layout
    }

    fn add_stations(&mut self, rng: &mut Rng) {
        let classic_share = pick(rng, &[0, 0, 100, 100, 50]);
        for number in 0..pick(rng, &[2, 3, 3, 3, 4, 4, 4, 5, 5, 6, 8]) {
            let ssid = pick(rng, &["-7", "-7", "-7", "-2", ""]);
            let callsign = format!("N0AA{}{ssid}", (b'A' + number as u8) as char);
            let dialect =
                if percent(rng, classic_share) { Dialect::Classic } else { Dialect::Exchange };
            self.stations.insert(number, Site { callsign, dialect });
        }
    }

    fn add_links(&mut self, rng: &mut Rng) {
        let count = self.stations.len();
        let line = (1..count).map(|next| [next - 1, next]);
        let mut all: Vec<[usize; 2]> = match rng.u8(..4) {
            0 => line.collect(),
            1 => line.chain([[0, count - 1]]).collect(),
            2 => (1..count).map(|spoke| [0, spoke]).collect(),
            // A tree, and some links across it.
            _ => (1..count).chain(3..count).map(|next| [rng.usize(..next), next]).collect(),
        };
        all.sort();
        all.dedup();
        let udp_share = pick(rng, &[0, 50, 100]);
        for ends in all {
            // The two releases can pass no mail by radio, which most operators would notice.
            let [a, b] = ends.map(|end| self.stations[&end].dialect);
            let is_udp = percent(rng, udp_share) || (a != b && percent(rng, 80));
            self.links.push(Path { ends, is_udp });
        }
    }

    /// None, some or all of the hints by fewest hops, and at times `*` where there is one way out.
    fn add_hints(&mut self, rng: &mut Rng) {
        let (share, default_share) = (pick(rng, &[0, 0, 40, 100]), pick(rng, &[0, 0, 70]));
        for &station in self.stations.keys() {
            let (mut reached, mut frontier) = (vec![station], VecDeque::from([station]));
            while let Some(via) = frontier.pop_front() {
                for at in
                    self.neighbours(via).filter(|at| !reached.contains(at)).collect::<Vec<_>>()
                {
                    reached.push(at);
                    frontier.push_back(at);
                    if via != station && percent(rng, share) {
                        self.hints.push(Hint { at, destination: Some(station), via });
                    }
                }
            }
            if let [via] = self.neighbours(station).collect::<Vec<_>>()[..]
                && percent(rng, default_share)
            {
                self.hints.push(Hint { at: station, destination: None, via });
            }
        }
    }

    fn add_letters(&mut self, rng: &mut Rng) {
        let (count, mut letters) = (self.stations.len(), BTreeMap::new());
        let len = |rng: &mut Rng| match rng.u8(..100) {
            0..70 => rng.usize(10..200),
            70..90 => rng.usize(200..3000),
            _ => rng.usize(4200..9000),
        };
        for _ in 0..rng.u8(1..=3) {
            let from = rng.usize(..count);
            let to = (from + rng.usize(1..count)) % count;
            let ttl = pick(rng, &[None, Some(3600), Some(86_400)]);
            let mut wait = Duration::from_millis(rng.u64(10_000..600_000));
            for _ in 0..pick(rng, &[1, 1, 2, 3, 3, 6]) {
                let (number, post) =
                    (letters.len(), Post { from, to, len: len(rng), ttl, wait, answers: None });
                letters.insert(number, post);
                let longest_pause = pick(rng, &[100, 2000, 60_000]);
                wait += Duration::from_millis(rng.u64(10..longest_pause));
                if percent(rng, 25) {
                    let (wait, answers) = (Duration::from_millis(rng.u64(..60_000)), Some(number));
                    let reply = Post { from: to, to: from, len: len(rng), wait, answers, ..post };
                    letters.insert(number + 1, reply);
                }
            }
        }
        self.letters = letters;
    }
}
