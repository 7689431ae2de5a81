use std::format;
use std::prelude::rust_2024::*;

use super::bench::*;
use crate::radio::DialError;

#[test]
fn no_data_goes_before_the_call_is_up_and_small_writes_share_a_frame() {
    let mut bench = Bench::ready();
    let link = bench.dial();
    assert_eq!(bench.agw.room(link), 0);
    assert_eq!(bench.agw.dial(&dial(2, PEER)), Err(DialError::Busy));
    assert_eq!(bench.kinds(), "C");

    bench.says(b'C', WITH);
    bench.agw.write(link, &[1; 200]);
    bench.write(link, &[2; 200]);
    let shapes: Vec<_> = bench.written.iter().map(|frame| (frame[4], frame.len() - 36)).collect();
    assert_eq!(shapes, [(b'Y', 0), (b'D', 236), (b'D', 164)]);
}

#[test]
fn a_call_that_can_never_work_says_why() {
    let mut bench = Bench::ready();
    for (port, peer, why) in
        [(0, PEER, "port 0"), (3, PEER, "port 3"), (1, "N0BBBBB", "AX.25"), (1, US, "this station")]
    {
        let result = bench.agw.dial(&dial(port, peer));
        assert!(
            matches!(&result, Err(DialError::Impossible(text)) if text.contains(why)),
            "{result:?}"
        );
    }
}

#[test]
fn a_call_that_overtakes_ours_takes_its_id_and_holds_data_until_ours_lands() {
    for ours_lands in [true, false] {
        let mut bench = Bench::ready();
        let link = bench.dial();
        bench.says(b'C', TO);
        bench.write(link, b"hello");
        assert_eq!((bench.link, bench.kinds().as_str()), (Some(link), "C"));

        if ours_lands {
            bench.says(b'C', WITH)
        } else {
            bench.wait(5_000)
        }
        assert_eq!(bench.kinds(), "D");
        assert_eq!(bench.news(), ["called by N0BBB-7 on 1"]);
    }
}

#[test]
fn a_call_not_yet_written_is_not_made_once_the_peer_has_called() {
    let mut bench = Bench::ready();
    let link = bench.agw.dial(&dial(2, PEER)).unwrap();
    assert_eq!(bench.called_by(PEER), link);
    assert_eq!(bench.kinds(), "");
}

#[test]
fn a_fresh_connect_replaces_a_stale_link_and_its_unsent_bytes() {
    let (mut bench, old) = Bench::linked();
    bench.write(old, &[0; 2000]);
    bench.kinds();
    bench.says(b'C', TO);
    assert_eq!(bench.news(), ["Replaced", "called by N0BBB-7 on 1"]);
    assert_ne!(bench.link, Some(old));
    bench.hang_up(old, false);
    bench.wait(30_000);
    assert_eq!(bench.kinds(), "");
}

#[test]
fn we_answer_on_the_callers_port_and_take_its_end_from_any() {
    let mut bench = Bench::ready();
    bench.feed(&frame(1, b'C', PEER, US, TO));
    let link = bench.link.unwrap();
    bench.write(link, b"hello");
    assert!(bench.written.iter().all(|frame| frame[0] == 1));

    bench.says(b'd', RETRYOUT);
    assert_eq!(bench.news(), ["called by N0BBB-7 on 2", "RetriedOut"]);
    bench.hang_up(link, false);
    assert_eq!(bench.kinds(), "D", "no `d` for a link that the server ended");
}

#[test]
fn the_second_answer_to_our_hang_up_does_not_end_a_newer_link() {
    let (mut bench, link) = Bench::linked();
    bench.hang_up(link, false);
    bench.hang_up(link, false);
    bench.says(b'd', RETRYOUT);
    bench.says(b'C', TO);
    bench.says(b'd', FROM);
    bench.says(b'D', b"still here");
    bench.says(b'd', FROM);
    assert_eq!(bench.news(), ["called by N0BBB-7 on 1", "data still here", "PeerHungUp"]);
    assert_eq!(bench.kinds(), "d");
}

#[test]
fn a_peer_is_not_called_until_our_hang_up_has_been_answered_and_has_cooled() {
    let (mut bench, link) = Bench::linked();
    bench.hang_up(link, false);
    bench.wait(20_000);
    bench.says(b'd', FROM);
    assert_eq!(bench.agw.dial(&dial(1, PEER)), Err(DialError::Busy));
    bench.wait(1_500);
    assert_ne!(bench.dial(), link);
}

#[test]
fn a_call_that_the_server_forgets_ends_by_itself() {
    let mut bench = Bench::ready();
    bench.dial();
    bench.wait(180_000);
    assert_eq!(bench.news(), ["NoAnswer"]);
}

#[test]
fn a_stop_during_a_call_closes_the_socket_and_only_dire_wolf_is_then_known_quiet() {
    for (version, quiet) in [([2005_u32, 127], true), ([2003, 999], false)] {
        let mut bench = Bench::ready();
        bench.feed(&frame(0, b'R', "", "", version.map(u32::to_le_bytes).as_flattened()));
        bench.dial();
        bench.gate(false);
        assert!(bench.agw.may_be_calling());
        bench.wait(3_000);
        assert_eq!(bench.news(), ["Cancelled", "disconnect", "connect"]);
        assert_eq!(bench.agw.may_be_calling(), !quiet);
        bench.register();
        bench.wait(120_000);
        assert!(!bench.agw.may_be_calling() && bench.warnings.is_empty());
    }
}

#[test]
fn a_stop_spares_other_links_and_hangs_up_on_a_call_that_connects_late() {
    let mut bench = Bench::ready();
    bench.called_by("N0CCC-7");
    bench.dial();
    bench.gate(false);
    bench.says(b'd', RETRYOUT);
    bench.says(b'd', FROM);
    assert!(bench.agw.may_be_calling(), "BPQ confirms, and goes on calling");

    bench.wait(10_000);
    bench.says(b'C', WITH);
    assert_eq!(bench.kinds(), "Cdd");
    assert_eq!(bench.news(), ["Cancelled"]);
    assert!(!bench.agw.may_be_calling());
}

#[test]
fn a_stop_drops_an_unwritten_call_and_ends_a_drain_but_still_lets_data_in() {
    let (mut bench, link) = Bench::linked();
    bench.write(link, &[0; 2000]);
    bench.hang_up(link, true);
    bench.agw.dial(&dial(1, "N0CCC-7")).unwrap();
    bench.gate(false);
    assert_eq!(bench.kinds(), "DDDDd");

    bench.says(b'C', TO);
    bench.says(b'D', b"mail");
    assert_eq!(bench.news(), ["Cancelled", "called by N0BBB-7 on 1", "data mail"]);
}

#[test]
fn callers_beyond_the_limit_are_turned_away() {
    let mut bench = Bench::ready();
    for number in 0..65 {
        bench.feed(&frame(0, b'C', &format!("N{number}X"), US, TO));
    }
    assert_eq!((bench.news().len(), bench.kinds().as_str()), (64, "d"));
}
