mod captures;
mod stand_in;

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;
use serde_json::json;

use self::stand_in::{Bench, Make, StandIn, dial};
use crate::radio::{Dial, DialError};

const BOTH: [Make; 2] = [Make::XRouter, Make::Pdn];

fn problem(bench: &Bench) -> String {
    bench.rhp.status().problem.unwrap_or_default()
}

#[test]
fn a_login_comes_first_and_is_never_shown() {
    for make in BOTH {
        for (ours, expected) in [
            (Some("sesame"), ""),
            (Some("wrong"), "it refused our login; check rhp_user and rhp_pass"),
            (None, "it wants a login; set rhp_user and rhp_pass"),
        ] {
            let mut server = StandIn::default();
            (server.make, server.password) = (make, Some("sesame"));
            let mut bench = Bench::new(server, ours);
            bench.run_for(60);
            assert_eq!(problem(&bench).split(". ").next(), Some(expected));
            assert_eq!(bench.server.connections > 1, ours.is_none());
            assert!(bench.server.connections < 12);
            let told = bench.told();
            assert!(told.matches("Notice").count() == 1 && !told.contains("sesame"), "{told}");
        }
    }
}

#[test]
fn a_callsign_that_is_taken_is_explained_and_tried_again() {
    for step in ["bind", "listen"] {
        let mut bench = Bench::new(StandIn::default(), None);
        bench.server.refuse.insert(step, 9);
        bench.run_for(0);
        assert_eq!(problem(&bench), "it refused N0AAA-7; another program has that callsign");
        bench.run_for(2);
        assert!(bench.rhp.status().registered);
    }
}

#[test]
fn a_server_that_falls_silent_or_talks_nonsense_is_left() {
    let (mut bench, _) = Bench::linked(Make::Pdn);
    bench.run_for(600);
    assert_eq!(bench.server.connections, 1);
    bench.server.ignore = ["keepalive", "socket"].into();
    bench.run_for(26);
    assert!(bench.told().contains("PacketNodeLost") && !bench.rhp.status().registered);
    bench.run_for(15);
    assert_eq!(problem(&bench), "it did not answer; it may not be an RHPv2 port");

    let mut bench = Bench::listening(Make::Pdn);
    bench.rhp.received(bench.now, Bytes::from_static(b"\0\0"));
    assert_eq!(problem(&bench), "it sent something that is not RHPv2");
}

#[test]
fn a_call_is_up_only_when_answered_and_then_carries_any_bytes() {
    for make in BOTH {
        let mut bench = Bench::listening(make);
        let link = bench.dial();
        // A server may hold other answers back while it calls.
        bench.server.ignore.extend((make == Make::Pdn).then_some("keepalive"));
        bench.run_for(60);
        assert_eq!(bench.told(), "");
        bench.server.ignore.clear();
        bench.server.notify(json!({"type": "recv", "handle": bench.server.call.1, "data": "\0ÿ"}));
        bench.server.resolve_call(true);
        let told = bench.told();
        assert!(told.starts_with("LinkUp") && told.ends_with(r#"b"\0\xff")"#), "{told}");

        let bytes: Vec<u8> = (0..=255).cycle().take(3000).collect();
        bench.rhp.write(link, &bytes);
        bench.rhp.hang_up(bench.now, link, true);
        bench.run_for(0);
        assert_eq!(bench.server.data_sent().len(), 4 * 236, "the server gets a few seconds' worth");
        bench.run_for(20);
        assert!(bench.server.requests_of("close").is_empty());
        bench.run_for(20);
        assert_eq!(bench.server.data_sent(), bytes);
        assert_eq!((bench.server.sockets.len(), bench.server.connections), (1, 1));
    }
}

#[test]
fn a_failed_call_is_reported_and_leaves_no_socket() {
    for make in BOTH {
        let mut bench = Bench::listening(make);
        let link = bench.dial();
        bench.server.resolve_call(false);
        assert_eq!(bench.told(), format!("LinkDown({link:?}, NoAnswer)"));
        assert_eq!(bench.server.sockets.len(), 1);

        bench.run_for(5);
        bench.server.refuse.insert("open", 10);
        bench.dial();
        assert!(bench.told().contains("no such radio port"));

        bench.run_for(5);
        let link = bench.dial();
        bench.run_for(301);
        assert!(bench.told().contains(&format!("LinkDown({link:?}, NoAnswer)")));
        assert!(bench.rhp.may_be_calling());
    }
}

#[test]
fn a_server_with_no_word_on_status_is_taken_to_have_connected() {
    let mut bench = Bench::listening(Make::XRouter);
    bench.server.ignore.push("status");
    bench.dial();
    bench.run_for(4);
    assert_eq!(bench.told(), "");
    bench.run_for(1);
    assert!(bench.told().starts_with("LinkUp"));

    for (code, is_up) in [(16, true), (17, false)] {
        let mut bench = Bench::listening(Make::XRouter);
        bench.server.refuse.insert("status", code);
        bench.dial();
        bench.run_for(30);
        assert_eq!(bench.told().starts_with("LinkUp"), is_up);
    }
}

#[test]
fn a_callsign_that_would_hang_xrouter_is_never_sent() {
    let mut bench = Bench::listening(Make::XRouter);
    let result = bench.rhp.dial(&dial("1", "N0TOOLONG"));
    assert!(matches!(result, Err(DialError::Impossible(_))));
}

#[test]
fn a_call_to_us_is_taken_and_its_handle_freed_afterwards() {
    for make in BOTH {
        let mut bench = Bench::listening(make);
        let child = bench.server.call_from("N0BBB-7");
        assert!(bench.told().ends_with("peer: N0BBB-7, port: 2, dialled: false }"));
        bench.server.notify(json!({"type": "close", "handle": child}));
        bench.server.call_from("N0BBB-S");
        assert!(bench.told().ends_with("PeerHungUp)"));
        assert_eq!(bench.server.sockets.len(), 1);
    }
}

#[test]
fn a_second_call_replaces_a_link_without_disconnecting_it() {
    let (mut bench, link) = Bench::linked(Make::XRouter);
    let child = bench.server.call_from("N0BBB-7");
    assert!(bench.told().starts_with(&format!("LinkDown({link:?}, Replaced)\nLinkUp")));
    bench.rhp.write(bench.latest_link, b"hello");
    bench.run_for(1);
    assert_eq!(bench.server.requests_of("send")[0]["handle"], child);
    assert!(bench.server.requests_of("close").is_empty());
    bench.rhp.hang_up(bench.now, bench.latest_link, false);
    bench.run_for(0);
    assert_eq!(bench.server.sockets.len(), 1);
}

#[test]
fn crossed_calls_become_one_link() {
    for make in BOTH {
        let mut bench = Bench::listening(make);
        let link = bench.dial();
        bench.server.call_from("N0BBB-7");
        bench.server.resolve_call(false);
        assert!(bench.told().ends_with("dialled: false }") && bench.latest_link == link);
        bench.rhp.write(link, b"hello");
        bench.run_for(4);
        assert_eq!(bench.server.data_sent(), b"");
        bench.run_for(2);
        assert_eq!(bench.server.data_sent(), b"hello");
    }
    let mut bench = Bench::listening(Make::Pdn);
    let link = bench.dial();
    let (id, handle) = bench.server.call.clone();
    bench.server.notify(json!({"type": "openReply", "id": id, "handle": handle, "crossed": true}));
    assert!(bench.told().ends_with(&format!("dialled: true }}\nCrossed({link:?})")));
}

#[test]
fn sending_waits_for_each_reply_and_for_a_busy_link_and_repeats_what_was_refused() {
    let (mut bench, link) = Bench::linked(Make::Pdn);
    bench.server.busy = true;
    bench.rhp.write(link, &[b'a'; 300]);
    bench.run_for(60);
    assert_eq!(bench.server.data_sent().len(), 236);
    bench.server.busy = false;
    bench.server.refuse.insert("send", 13);
    bench.run_for(10);
    assert_eq!(bench.server.data_sent().len(), 236 + 64 + 64);

    bench.server.ignore.push("send");
    bench.rhp.write(link, &[b'b'; 600]);
    bench.run_for(60);
    assert_eq!(bench.server.requests_of("send").len(), 4);
}

#[test]
fn closing_the_gate_holds_data_and_cancels_a_call() {
    for make in BOTH {
        let (mut bench, link) = Bench::linked(make);
        bench.rhp.write(link, b"held");
        bench.rhp.dial(&dial("1", "N0CCC-7")).unwrap();
        bench.rhp.send_ui(1.into(), "DAPPS", b"dropped");
        bench.rhp.set_gate(bench.now, false);
        bench.run_for(60);
        bench.rhp.set_gate(bench.now, true);
        assert_eq!(bench.server.data_sent(), b"");
        bench.run_for(1);
        assert_eq!(bench.server.data_sent(), b"held");
        assert_eq!(bench.server.requests_of("open").len(), 1);
        assert!(bench.server.requests_of("sendto").is_empty() && bench.server.sockets.len() == 2);

        let mut bench = Bench::listening(make);
        let link = bench.dial();
        bench.rhp.set_gate(bench.now, false);
        bench.run_for(1);
        assert!(bench.told().starts_with(&format!("LinkDown({link:?}, Cancelled)")));
        assert!(bench.server.sockets.len() == 1 && bench.rhp.may_be_calling());
        bench.run_for(120);
        assert!(bench.rhp.status().registered && !bench.rhp.may_be_calling());
    }
}

#[test]
fn beacons_go_one_at_a_time_and_are_heard_again_after_a_reconnection() {
    for make in BOTH {
        let mut bench = Bench::listening(make);
        bench.server.refuse.insert("bind", 10);
        [9, 1, 2].into_iter().for_each(|port| bench.rhp.send_ui(port.into(), "DAPPS", b"here"));
        assert!(bench.told().contains("a UI frame was not sent: no such radio port"));
        let sent = bench.server.requests_of("sendto");
        assert_eq!(sent.iter().map(|it| &it["port"]).collect::<Vec<_>>(), ["1", "2"]);
        assert!(sent[0]["remote"] == "DAPPS" && sent[0]["data"] == "here");
        assert_eq!(bench.server.sockets.len(), 1);

        bench.rhp.listen_for_ui(true);
        bench.run_for(0);
        bench.rhp.closed(bench.now, "reset".into());
        bench.run_for(2);
        let ear = bench.server.bound_to("DAPPS").unwrap();
        bench.server.notify(
            json!({"type": "recv", "handle": ear, "remote": "N0BBB", "port": 2, "data": "hi"}),
        );
        assert!(bench.told().ends_with(r#"Ui { port: 2, from: N0BBB, payload: b"hi" }"#));
        bench.rhp.listen_for_ui(false);
        bench.run_for(0);
        assert_eq!(bench.server.bound_to("DAPPS"), None);
    }
}

#[test]
fn the_ear_is_bound_afresh_so_that_a_modem_that_comes_up_late_is_heard() {
    let mut bench = Bench::listening(Make::Pdn);
    bench.server.refuse.insert("bind", 10);
    bench.rhp.listen_for_ui(true);
    assert!(
        bench.told().contains("beacons cannot be heard") && bench.rhp.status().warning.is_some()
    );
    let mut ears = Vec::new();
    for _ in 0..3 {
        bench.run_for(15);
        ears.push(bench.server.bound_to("DAPPS").unwrap());
        assert_eq!((bench.server.sockets.len(), bench.rhp.status().warning), (2, None));
    }
    assert!(ears[0] < ears[1] && ears[1] < ears[2]);

    let mut bench = Bench::listening(Make::XRouter);
    bench.rhp.listen_for_ui(true);
    bench.run_for(600);
    assert_eq!((bench.server.requests_of("bind").len(), bench.server.sockets.len()), (3, 2));
    assert_eq!(bench.told(), "");
}

#[test]
fn a_link_that_is_already_up_is_nobodys_fault_and_costs_nothing() {
    let mut bench = Bench::listening(Make::Pdn);
    bench.server.refuse.insert("open", 18);
    let link = bench.dial();
    assert_eq!(bench.told(), format!("LinkDown({link:?}, AlreadyUp)"));
    bench.run_for(10);
    assert!(bench.on_air.is_zero() && crate::radio::LinkEnd::AlreadyUp.is_blameless());
    bench.server.call_from("N0BBB-7");
    assert!(bench.told().ends_with("dialled: false }"));
}

#[test]
fn a_call_goes_from_its_own_ssid_on_a_named_port_but_not_through_digipeaters() {
    let (mut bench, _) = Bench::linked(Make::Pdn);
    let second = Dial { from: "N0AAA-3".parse().unwrap(), ..dial("UHF", "N0BBB-7") };
    let digipeated = Dial { digipeaters: ["N0DIG".parse().unwrap()].into(), ..second.clone() };
    assert!(
        matches!(bench.rhp.dial(&digipeated), Err(DialError::Impossible(why)) if why.contains("digipeaters"))
    );
    bench.rhp.dial(&second).unwrap();
    bench.run_for(0);
    let open = bench.server.requests_of("open")[1];
    assert!(open["local"] == "N0AAA-3" && open["port"] == "uhf", "{open}");
}
