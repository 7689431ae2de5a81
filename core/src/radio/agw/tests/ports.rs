//! The port, the path and the callsign that a frame goes out with.

use std::panic;
use std::prelude::rust_2024::*;

use super::bench::*;
use crate::radio::{Dial, DialError};
use crate::wire::ax25;

const TWO_RADIOS: &str = "2;1 with VHF;2 with UHF;";

fn hear_beacon(bench: &mut Bench, byte: u8) -> Vec<String> {
    let raw = [&[0][..], &ax25::encode_ui(&call(PEER), &call("DAPPS"), b"hi")].concat();
    bench.agw.listen_for_ui(true);
    bench.feed(&frame(byte, b'K', "", "", &raw));
    bench.news()
}

/// The port bytes of a call and of a UI frame on `port`.
fn bytes_for(bench: &mut Bench, port: u8) -> [u8; 2] {
    bench.agw.dial(&dial(port, "N0ZZZ")).unwrap();
    bench.agw.send_ui(port.into(), "DAPPS", b"hi");
    bench.flush();
    b"CK".map(|kind| bench.written.iter().rfind(|frame| frame[4] == kind).unwrap()[0])
}

fn refusal(bench: &mut Bench, dial: &Dial) -> String {
    match bench.agw.dial(dial) {
        Err(DialError::Impossible(why)) => why,
        other => panic!("{other:?}"),
    }
}

fn via(path: &[&str]) -> Dial {
    Dial { digipeaters: path.iter().map(|it| call(it)).collect(), ..dial(1, PEER) }
}

#[test]
fn dire_wolfs_channels_go_by_their_labels_and_each_is_registered_on_once() {
    for list in [
        "2;Port1 first soundcard mono;Port2 INVALID CHANNEL;Port3 second soundcard mono;Port4 INVALID CHANNEL;",
        "2;Port1 first soundcard mono;Port3 second soundcard mono;",
    ] {
        let mut bench = Bench::new(US, 1200).serving(DIRE_WOLF, list);
        bench.register();
        bench.gate(true);
        bench.feed(&frame(2, b'X', US, "", &[0]));
        bench.wait(60_000);
        let registered = bench.written.iter().filter(|frame| frame[4] == b'X');
        assert_eq!(registered.map(|frame| frame[0]).collect::<Vec<_>>(), [0, 2]);
        assert_eq!(bytes_for(&mut bench, 3), [2, 2]);
        assert_eq!(
            refusal(&mut bench, &dial(2, PEER)),
            "the packet node has no radio port 2; it has 1 (first soundcard mono), 3 (second soundcard mono)"
        );
        bench.feed(&frame(2, b'C', PEER, US, TO));
        assert_eq!(bench.news(), ["connect", "called by N0BBB-7 on 3"]);
    }
}

#[test]
fn a_hidden_bpq_port_shifts_calls_but_not_ui_frames_and_is_never_used() {
    let mut bench = Bench::on(BPQ, "3;2 with Radio 2;3 with Radio 3;");
    assert_eq!(bytes_for(&mut bench, 2), [0, 1]);
    assert!(refusal(&mut bench, &dial(1, PEER)).ends_with("it has 2 (Radio 2), 3 (Radio 3)"));
    assert_eq!(hear_beacon(&mut bench, 1), ["ui N0BBB-7 on 2: hi"]);
    assert!(hear_beacon(&mut bench, 0).is_empty());
}

#[test]
fn a_bpq_with_one_radio_hears_on_it_whatever_its_portnum() {
    for (list, byte, port, is_odd) in [
        ("2;1 with Radio;2 with Telnet;", 0, 1, false),
        ("2;1 with Telnet;2 with Radio;", 1, 2, false),
        ("2;1 with Telnet;2 with Radio;", 2, 2, true),
        ("2;1 with Telnet;2 with Radio;", 0, 2, true),
        ("1;1 with Radio;", 6, 1, true),
    ] {
        let mut bench = Bench::on(BPQ, list);
        assert_eq!(hear_beacon(&mut bench, byte), [std::format!("ui N0BBB-7 on {port}: hi")]);
        assert_eq!(bench.agw.status().warning.is_some(), is_odd, "{list} {byte}");
    }
}

#[test]
fn a_beacon_that_either_of_two_bpq_radios_may_have_heard_is_not_used_until_that_is_known() {
    let unsure = || {
        let mut bench = Bench::on(BPQ, TWO_RADIOS);
        assert!(hear_beacon(&mut bench, 1).is_empty());
        let warning = bench.agw.status().warning.unwrap();
        assert!(warning.contains("1 (VHF), 2 (UHF). Beacons heard on PORTNUM 2"), "{warning}");
        bench
    };
    for (other_byte, port) in [(0, 2), (2, 1)] {
        let mut bench = unsure();
        hear_beacon(&mut bench, other_byte);
        assert_eq!(hear_beacon(&mut bench, 1), [std::format!("ui N0BBB-7 on {port}: hi")]);
    }
    for port in [1, 2] {
        let mut bench = unsure();
        bench.agw.dial(&dial(port, "N0CCC")).unwrap();
        bench.flush();
        let mut answer = ax25::encode_ui(&call("N0CCC"), &call(US), b"");
        answer.splice(14.., [0x73]);
        bench.feed(&frame(1, b'K', "", "", &[&[0][..], &answer].concat()));
        assert_eq!(hear_beacon(&mut bench, 1), [std::format!("ui N0BBB-7 on {port}: hi")]);
    }
}

#[test]
fn a_net_rom_circuit_is_answered_on_its_own_byte_and_charged_to_a_radio() {
    let mut bench = Bench::on(BPQ, "2;1 with Telnet;2 with Radio;");
    bench.feed(&frame(63, b'C', PEER, US, TO));
    bench.write(bench.link.unwrap(), &[0; 256]);
    assert_eq!(bench.news(), ["called by N0BBB-7 on 2"]);
    assert!(bench.written.iter().all(|frame| frame[0] == 63 && frame.len() <= 36 + 236));
    assert_eq!(bench.on_air.keys().collect::<Vec<_>>(), [&2.into()]);
}

#[test]
fn dire_wolf_gets_full_frames_unless_the_link_leads_through_a_packet_node() {
    let mut bench = Bench::on(DIRE_WOLF, "1;Port1 mono;");
    let link = bench.called_by(PEER);
    bench.write(link, &[0; 256]);
    bench.agw.keep_to_net_rom_size(link);
    bench.write(link, &[0; 256]);
    let data = bench.written.iter().filter(|frame| frame[4] == b'D');
    assert_eq!(data.map(|frame| frame.len() - 36).collect::<Vec<_>>(), [256, 236, 20]);
}

#[test]
fn a_call_names_its_digipeaters_nearest_first() {
    let mut bench = Bench::on(BPQ, TWO_RADIOS);
    assert!(refusal(&mut bench, &via(&["N0DIG"; 8])).contains("at most 7"));
    assert!(refusal(&mut bench, &via(&["N0TOOLONG"])).contains("AX.25"));
    bench.agw.dial(&via(&["N0DIG", "N0HIL-15"])).unwrap();
    bench.flush();
    assert_eq!(bench.written, [frame(0, b'v', US, PEER, b"\x02N0DIG\0\0\0\0\0N0HIL-15\0\0")]);
}

#[test]
fn dire_wolf_gets_a_new_socket_for_a_new_path_once_other_links_have_ended() {
    for (first, second, kind) in
        [(via(&[]), via(&["N0DIG"]), "v"), (via(&["N0DIG"]), via(&[]), "C")]
    {
        let mut bench = Bench::on(DIRE_WOLF, "1;Port1 mono;");
        bench.agw.dial(&first).unwrap();
        bench.flush();
        bench.says(b'd', RETRYOUT);
        bench.called_by("N0CCC");
        bench.wait(2_000);
        assert_eq!(bench.agw.dial(&second), Err(DialError::Busy));
        bench.wait(60_000);
        assert!(bench.news().is_empty() && bench.agw.status().warning.unwrap().contains(PEER));

        bench.feed(&frame(0, b'd', "N0CCC", US, FROM));
        bench.wait(1_000);
        assert_eq!(bench.news(), ["PeerHungUp", "disconnect", "connect"]);
        assert_eq!(bench.freed, [call(PEER)]);
        bench.register();
        bench.kinds();
        bench.agw.dial(&second).unwrap();
        bench.flush();
        assert_eq!(bench.kinds(), kind);
    }
}

#[test]
fn a_caller_that_dire_wolf_would_answer_by_an_old_path_gets_a_new_socket() {
    for (path, is_new) in [("N0HIL,N0DIG*", false), ("N0HIL", true)] {
        let mut bench = Bench::on(DIRE_WOLF, "1;Port1 mono;");
        bench.agw.dial(&via(&["N0DIG", "N0HIL"])).unwrap();
        bench.flush();
        bench.says(b'd', RETRYOUT);
        let heard = std::format!(" 1:Fm {PEER} To {US} Via {path} <SABME P=1 >[06:13:15]\r\0");
        bench.feed(
            &[frame(0, b'S', PEER, US, heard.as_bytes()), frame(0, b'C', PEER, US, TO)].concat(),
        );
        assert_eq!(bench.news().contains(&"disconnect".into()), is_new);
    }
}

#[test]
fn two_of_our_ssids_have_a_link_each_with_one_station() {
    for (version, kinds) in [(DIRE_WOLF, "CC"), ([1, 1], "CXC")] {
        let mut bench = Bench::on(version, "1;Port1 mono;");
        let first = bench.dial();
        let second = bench.agw.dial(&Dial { from: call("N0AAA-3"), ..dial(1, PEER) }).unwrap();
        bench.flush();
        assert_eq!(bench.kinds(), kinds);
        bench.says(b'C', WITH);
        assert_eq!(bench.link, Some(first));
        bench.feed(&frame(0, b'C', PEER, "N0AAA-3", WITH));
        assert_eq!(bench.link, Some(second));
        bench.write(second, b"hello");
        assert!(bench.written.last().unwrap()[8..].starts_with(b"N0AAA-3\0"));
        bench.feed(&frame(0, b'd', PEER, "N0AAA-3", FROM));
        assert_eq!([first, second].map(|link| bench.agw.room(link) > 0), [true, false]);
    }
}

#[test]
fn a_source_ssid_that_cannot_be_used_is_explained() {
    let other = Dial { from: call("N0AAA-3"), ..dial(1, PEER) };
    let why = refusal(&mut Bench::on(BPQ, TWO_RADIOS), &other);
    assert!(why.starts_with("BPQ would call from N0AAA-7, not N0AAA-3"), "{why}");

    let mut bench = Bench::ready();
    bench.agw.dial(&other).unwrap();
    bench.feed(&frame(0, b'X', "N0AAA-3", "", &[0]));
    assert_eq!(bench.news(), [r#"Refused("another program may have the callsign N0AAA-3")"#]);
    assert!(bench.agw.status().registered);
}

#[test]
fn every_station_that_was_busy_is_freed_even_if_others_do_not_take_their_places() {
    let mut bench = Bench::ready();
    let names: Vec<_> = (0..70).map(|number| std::format!("N{number}X")).collect();
    let links: Vec<_> = names.iter().filter_map(|it| bench.agw.dial(&dial(1, it)).ok()).collect();
    assert_eq!(links.len(), 64);
    bench.hang_up(links[0], false);
    assert_eq!(bench.freed.len(), 1);
    bench.wait(10_000);
    assert_eq!(bench.freed, names[64..].iter().map(|it| call(it)).collect::<Vec<_>>());

    let mut bench = Bench::ready();
    bench.gate(false);
    assert_eq!(bench.agw.dial(&dial(1, PEER)), Err(DialError::Busy));
    bench.gate(true);
    assert_eq!(bench.freed, [call(PEER)]);
}
