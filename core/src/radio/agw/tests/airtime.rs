//! What is charged, against what Dire Wolf was measured to send on the radio rig.

use std::prelude::rust_2024::*;

use super::bench::*;
use crate::api::Config;
use crate::radio::Timing;

fn shows(bench: &mut Bench, from: &str, description: &str) {
    let text = std::format!(" 1:Fm {from} To {PEER} {description}[06:13:18]\ra\r\0");
    bench.feed(&frame(0, b'T', from, PEER, text.as_bytes()));
}

fn assert_near(bench: &mut Bench, seconds: f64) {
    let charged = bench.take_seconds_on_air();
    assert!((charged - seconds).abs() <= seconds * 0.1, "{charged} s, not {seconds} s");
}

#[test]
fn dire_wolfs_own_word_is_taken_for_our_frames_and_no_others() {
    let mut bench = Bench::on(DIRE_WOLF, "1;Port1 mono;");
    let link = bench.dial();
    bench.wait(830);
    shows(&mut bench, US, "<SABME P=1 >");
    bench.wait(2_030);
    bench.says(b'C', WITH);
    bench.write(link, &[b'a'; 3 * 236]);
    bench.wait(1_320);
    shows(&mut bench, US, "<XID P=1 Len=27 >");
    (0..3).for_each(|_| shows(&mut bench, US, "<I S0 R0 pid=0xF0 Len=236 P=0 >"));
    bench.wait(9_000);
    shows(&mut bench, "N0AAA-9", "<UI pid=F0 Len=200 >");
    bench.hang_up(link, false);
    shows(&mut bench, US, "<DISC P=1 >");
    bench.wait(2_000);
    shows(&mut bench, US, "Via N0DIG,N0DIG-2 <SABME P=1 >");
    assert_near(&mut bench, 7.48);
}

#[test]
fn the_tries_of_a_call_are_charged_as_they_are_made() {
    let mut bench = Bench::ready();
    bench.dial();
    bench.wait(10_000);
    assert_near(&mut bench, 3.0 * 0.48);
    bench.wait(38_000);
    bench.says(b'd', RETRYOUT);
    bench.wait(100_000);
    assert_near(&mut bench, 8.0 * 0.48);
}

#[test]
fn a_call_that_a_stop_cannot_end_is_charged_in_full() {
    let mut bench = Bench::on(BPQ, "1;1 with Radio;");
    bench.dial();
    bench.wait(1_000);
    bench.gate(false);
    assert_near(&mut bench, 11.0 * 0.48);
}

#[test]
fn a_station_that_only_listens_is_charged_for_its_answers() {
    let (mut bench, _) = Bench::linked();
    for frame in 0..8 {
        bench.wait(if frame % 4 == 0 { 4_000 } else { 1_750 });
        bench.says(b'D', &[0; 236]);
    }
    bench.wait(5_000);
    bench.says(b'd', FROM);
    // Two bursts are acknowledged, and the call and the hang-up are answered.
    assert_near(&mut bench, 4.0 * 0.48);
}

#[test]
fn the_raw_monitor_is_on_while_a_link_is_up_so_that_answers_to_polls_are_charged() {
    let (mut bench, _) = Bench::linked();
    assert!(bench.raw_monitor);
    bench.take_seconds_on_air();
    // RR as a command, as a response, and as a command for another SSID.
    for (to_ssid, from_ssid) in [(0xee, 0x6f), (0x6e, 0xef), (0xe2, 0x6f)] {
        let [to, from] = [b"N0AAA ", b"N0BBB "].map(|call| call.map(|letter| letter << 1));
        let raw = [&[0][..], &to, &[to_ssid], &from, &[from_ssid, 0x11]].concat();
        bench.wait(4_000);
        bench.says(b'K', &raw);
    }
    assert_near(&mut bench, 0.48);
    bench.says(b'd', FROM);
    assert!(!bench.raw_monitor);
}

#[test]
fn mail_on_a_clean_link_costs_no_more_than_was_foreseen_at_any_speed() {
    for baud in [300, 1200, 9600] {
        for bytes in [1, 236, 237, 5_000] {
            let mut bench = Bench::ready_as(US, baud);
            let link = bench.called_by(PEER);
            bench.wait(5_000);
            bench.take_seconds_on_air();
            bench.write(link, &std::vec![0; bytes]);
            bench.wait(175_000);
            bench.says(b'D', b"ack");
            bench.wait(5_000);
            let config = Config { baud, ..Config::new(call(US)) };
            let foreseen = Timing::of(&config, 1.into(), 0).mail(bytes as u64).as_secs_f64();
            let charged = bench.take_seconds_on_air();
            assert!(charged <= foreseen && charged > foreseen * 0.7, "{baud} {bytes}: {charged}");
        }
    }
}

#[test]
fn frames_that_stay_unacknowledged_are_charged_again() {
    let charged = |acknowledged_after: u64| {
        let (mut bench, link) = Bench::linked();
        bench.feed(&frame(0, b'Y', US, PEER, &[0; 4]));
        bench.write(link, &[0; 4 * 236]);
        for half_second in 0..60 {
            let held = if half_second < 2 * acknowledged_after { 4 } else { 0 };
            bench.wait(500);
            bench.feed(&frame(0, b'Y', US, PEER, &[held, 0, 0, 0]));
        }
        bench.take_seconds_on_air()
    };
    assert!((3.0..8.0).contains(&(charged(20) - charged(10))));
}
