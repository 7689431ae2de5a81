//! Bulk transfers into a model of a modem whose `Y` may misbehave.

use std::prelude::rust_2024::*;

use super::bench::*;
use crate::radio::LinkId;

const STEP: u64 = 20;
/// A burst of four full frames at 1200 baud, and its acknowledgement.
const SLOW_BURST: u64 = 8_400;
const FRAMES: u32 = 120;

/// Gives the reading from the frames held and the frames ever written.
type Reading = fn(u32, u32) -> Option<u32>;

struct Modem {
    reading: Reading,
    burst_millis: u64,
    held: u32,
    written: u32,
    most_held: u32,
    queries: u32,
    /// The frames on air, and when they will be acknowledged.
    burst: Option<(u32, u64)>,
    hung_up: bool,
}

impl Modem {
    fn new(burst_millis: u64, reading: Reading) -> Self {
        Self {
            reading,
            burst_millis,
            held: 0,
            written: 0,
            most_held: 0,
            queries: 0,
            burst: None,
            hung_up: false,
        }
    }

    fn step(&mut self, bench: &mut Bench) {
        let now = bench.now.as_millis();
        self.held -= self.burst.take_if(|(_, at)| *at <= now).map_or(0, |(frames, _)| frames);
        for written in core::mem::take(&mut bench.written) {
            match written[4] {
                b'D' => (self.held, self.written) = (self.held + 1, self.written + 1),
                b'd' => self.hung_up = true,
                b'Y' => {
                    self.queries += 1;
                    if let Some(count) = (self.reading)(self.held, self.written) {
                        bench.feed(&frame(0, b'Y', US, PEER, &count.to_le_bytes()));
                    }
                }
                _ => {}
            }
        }
        self.most_held = self.most_held.max(self.held);
        if self.burst.is_none() && self.held > 0 {
            let frames = self.held.min(4);
            self.burst = Some((frames, now + self.burst_millis * u64::from(frames + 1) / 5));
        }
        bench.wait(STEP);
    }

    /// Sends `FRAMES` full frames and hangs up. Gives the share of a bare connection's goodput.
    fn transfer(&mut self) -> f64 {
        let (mut bench, link) = Bench::linked();
        let mut left = FRAMES;
        while !self.hung_up {
            while left > 0 && bench.agw.room(link) > 0 {
                bench.write(link, &[0; 236]);
                left -= 1;
                if left == 0 {
                    bench.hang_up(link, true);
                }
            }
            self.step(&mut bench);
        }
        assert_eq!((self.written, self.held), (FRAMES, 0), "the hang-up cost data");
        assert!(u64::from(self.queries) <= 2 + bench.now.as_millis() / 500);
        (u64::from(FRAMES) / 4 * self.burst_millis) as f64 / bench.now.as_millis() as f64
    }
}

#[test]
fn a_working_count_keeps_one_burst_in_the_modem_at_nearly_full_speed() {
    for burst_millis in [SLOW_BURST, SLOW_BURST + 140, SLOW_BURST + 380] {
        let mut modem = Modem::new(burst_millis, |held, _| Some(held));
        let speed = modem.transfer();
        assert!(speed >= 0.94, "{speed}");
        assert_eq!(modem.most_held, 4);
    }
}

#[test]
fn frames_left_in_the_count_by_an_earlier_session_do_not_slow_it() {
    let readings: [Reading; 2] =
        [|held, _| Some(held + 4), |held, written| Some(held + if written < 20 { 3 } else { 0 })];
    for reading in readings {
        let mut modem = Modem::new(SLOW_BURST, reading);
        let speed = modem.transfer();
        assert!(speed >= 0.93 && modem.most_held <= 8, "{speed}, {}", modem.most_held);
    }
}

#[test]
fn a_link_faster_than_the_baud_setting_is_not_held_to_it() {
    // The clock alone would take 8.8 s for each burst.
    for (burst_millis, least) in [(1_000, 0.6), (100, 0.12)] {
        let speed = Modem::new(burst_millis, |held, _| Some(held)).transfer();
        assert!(speed >= least, "{burst_millis} ms a burst: {speed}");
    }
}

#[test]
fn a_count_that_is_useless_from_the_start_leaves_the_pace_to_the_clock() {
    let readings: [Reading; 3] = [|_, _| None, |_, _| Some(0), |_, _| Some(7)];
    for reading in readings {
        let mut modem = Modem::new(SLOW_BURST, reading);
        let speed = modem.transfer();
        // One burst on air, and the next being gathered.
        assert!(speed >= 0.9 && modem.most_held <= 8, "{speed}, {}", modem.most_held);
    }
}

#[test]
fn a_count_that_fails_in_mid_transfer_neither_stalls_it_nor_floods_the_modem() {
    let readings: [Reading; 5] = [
        |held, written| (written < 20).then_some(held),
        |held, written| Some(if written < 20 { held } else { 0 }),
        |held, written| Some(if written < 20 { held } else { 3 }),
        |held, written| Some(if written < 20 { held } else { 4 }),
        |_, written| Some(written),
    ];
    for (case, reading) in readings.into_iter().enumerate() {
        let mut modem = Modem::new(SLOW_BURST, reading);
        let speed = modem.transfer();
        assert!(speed >= 0.75 && modem.most_held <= 24, "{case}: {speed}, {}", modem.most_held);
    }
}

#[test]
fn short_writes_go_at_once_and_an_idle_link_is_not_polled() {
    let (mut bench, link) = Bench::linked();
    let mut modem = Modem::new(SLOW_BURST, |held, _| Some(held));
    for _ in 0..10 {
        bench.write(link, b"ack 1234567\n");
        assert_eq!(bench.written.last().unwrap()[4], b'D');
        (0..8_000 / STEP).for_each(|_| modem.step(&mut bench));
    }
    modem.queries = 0;
    (0..120_000 / STEP).for_each(|_| modem.step(&mut bench));
    assert_eq!(modem.queries, 0);
}

#[test]
fn busy_links_take_turns_and_share_the_ports_window() {
    let (mut bench, first) = Bench::linked();
    let second = bench.called_by("N0CCC-7");
    for link in [first, second] {
        bench.agw.write(link, &[0; 4096]);
    }
    let turns: Vec<LinkId> =
        core::iter::from_fn(|| bench.agw.poll_transmit(bench.now)?.link).collect();
    assert_eq!(turns, [first, second, first, second]);
}

#[test]
fn a_drain_that_gets_nowhere_is_cut_short() {
    let (mut bench, link) = Bench::linked();
    bench.write(link, &[0; 100_000]);
    bench.hang_up(link, true);
    bench.wait(60_000);
    assert!(bench.kinds().ends_with("Dd"));
}
