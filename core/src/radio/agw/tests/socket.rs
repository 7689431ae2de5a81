use std::prelude::rust_2024::*;

use super::bench::*;
use crate::model::Rng;
use crate::radio::DialError;

#[test]
fn an_open_port_is_not_enough_to_be_registered() {
    let mut bench = Bench::new(US, 1200);
    bench.gate(true);
    bench.agw.connected(bench.now);
    bench.wait(9_999);
    bench.flush();
    assert_eq!(bench.kinds(), "RX");
    assert!(!bench.agw.status().registered);
    assert_eq!(bench.agw.dial(&dial(1, PEER)), Err(DialError::NotReady));

    bench.wait(1_000);
    assert_eq!(bench.news(), ["connect", "disconnect", "connect"]);
    assert!(bench.agw.status().problem.unwrap().contains("did not answer"));
    bench.register();
    assert_eq!((bench.agw.status().registered, bench.agw.status().problem), (true, None));
}

#[test]
fn a_refused_callsign_is_named() {
    let mut bench = Bench::new(US, 1200);
    bench.agw.connected(bench.now);
    bench.feed(&frame(0, b'X', US, "", &[0]));
    assert_eq!(bench.news(), ["connect", "disconnect"]);
    assert!(bench.warnings[0].contains("refused N0AAA-7"));
}

#[test]
fn an_absent_server_is_tried_less_and_less_and_logged_once() {
    let mut bench = Bench::new(US, 1200);
    let mut tries = 0;
    for _ in 0..6_000 {
        if bench.news() == ["connect"] {
            tries += 1;
            bench.agw.closed(bench.now, "connection refused".into());
            bench.flush();
        }
        bench.wait(100);
    }
    assert!((40..70).contains(&tries), "{tries} tries in ten minutes");
    assert_eq!(bench.warnings.len(), 1);
}

#[test]
fn a_server_that_goes_quiet_loses_its_links_and_is_set_up_again() {
    let mut bench = Bench::ready();
    bench.agw.listen_for_ui(true);
    bench.agw.listen_for_ui(true);
    bench.called_by(PEER);
    bench.wait(60_000);
    assert_eq!(bench.written.iter().filter(|frame| frame[4] == b'G').count(), 4);
    assert_eq!(bench.kinds(), "k");

    bench.answers_checks = false;
    bench.wait(26_000);
    assert_eq!(bench.news(), ["disconnect", "PacketNodeLost", "connect"]);
    bench.register();
    assert_eq!(bench.kinds(), "RXXk");
}

#[test]
fn another_protocol_on_the_port_is_refused_before_it_is_buffered() {
    let mut bench = Bench::ready();
    bench.feed(b"HTTP/1.1 400 Bad Request\r\nContent-Type: text/html\r\n");
    assert_eq!(bench.news(), ["disconnect"]);
    assert!(bench.warnings[0].contains("not an AGW port"));
}

#[test]
fn a_callsign_that_ax25_cannot_carry_is_explained() {
    let mut bench = Bench::new("N0AAABBB", 1200);
    bench.wait(60_000);
    assert!(bench.news().is_empty());
    assert!(bench.agw.status().problem.unwrap().contains("too long for AX.25"));
}

#[test]
fn shutting_down_hangs_up_first_and_never_reconnects() {
    let (mut bench, _) = Bench::linked();
    bench.agw.shut_down(bench.now, "stopping");
    bench.flush();
    assert_eq!(bench.kinds(), "d");
    assert_eq!(bench.news(), ["Cancelled", "disconnect"]);
    assert_eq!(bench.agw.poll_timeout(), None);
}

#[test]
fn ui_frames_go_raw_and_only_through_an_open_gate() {
    let mut bench = Bench::ready();
    bench.agw.send_ui(2.into(), "DAPPS", b"\0<0x41>");
    bench.agw.send_ui(1.into(), "DAPPS", &[0; 257]);
    bench.flush();
    assert_eq!(bench.written[0][0], 1);
    assert!(bench.written[0].ends_with(b"\x03\xf0\0<0x41>"));
    assert_eq!(bench.kinds(), "K");
    assert!(bench.warnings[0].contains("over 256 bytes"));

    bench.agw.send_ui(1.into(), "DAPPS", b"before");
    bench.gate(false);
    bench.agw.send_ui(1.into(), "DAPPS", b"during");
    bench.gate(true);
    assert_eq!(bench.kinds(), "");
}

#[test]
fn any_run_of_events_keeps_the_gate_and_never_spins() {
    for seed in 0..100 {
        let (mut bench, mut link) = Bench::linked();
        let (mut rng, mut open) = (Rng::new(seed), true);
        for _ in 0..300 {
            let (step, number) = (rng.next_u64() % 13, rng.next_u64());
            let port = [0, 0, 1, 255][number as usize % 4];
            let count = [0, 1, 4, u32::MAX][(number >> 8) as usize % 4].to_le_bytes();
            bench.written.clear();
            match step {
                0 | 1 => bench.feed(&frame(port, b'C', PEER, US, [TO, WITH][step as usize])),
                2 => bench.feed(&frame(
                    port,
                    b'd',
                    PEER,
                    US,
                    [FROM, RETRYOUT][(number >> 8) as usize % 2],
                )),
                3 | 4 => bench.feed(&frame(port, b'Y', US, PEER, &count)),
                5 => bench.feed(&frame(port, (number >> 8) as u8, PEER, US, &number.to_le_bytes())),
                6 => link = bench.agw.dial(&dial(1, PEER)).ok().or(bench.link).unwrap(),
                7 | 8 => bench.write(link, &[0; 700]),
                9 => bench.hang_up(link, number % 2 == 0),
                10 => {
                    open = !open;
                    bench.gate(open);
                }
                11 => bench.register(),
                _ => bench.wait(number % 20_000),
            }
            assert!(bench.written.iter().all(|frame| frame.len() <= 36 + 236));
            assert!(open || !bench.kinds().contains(['C', 'D']), "seed {seed}");
        }
    }
}
