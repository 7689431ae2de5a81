//! Reaching neighbours through an ordinary packet node, which the test plays.

use dapps_core::{Link, Neighbour};
use dapps_sim::{LegacyPeer, Network, StationId, hours, seconds};

/// Our node, the first hop N0HIL, and two stations that only N0HIL can reach.
fn behind_a_first_hop() -> (Network, StationId, StationId, [StationId; 2]) {
    let mut net = Network::with_seed(1);
    let (node, first_hop) = (net.station("N0BBB-2"), net.terminal("N0HIL"));
    net.put_in_range(node, first_hop);
    let far = ["N0AAA-7", "N0CCC-7"].map(|callsign| {
        let mut neighbour = Neighbour::new(callsign.parse().unwrap(), Link::Radio { port: 1 });
        let script = format!("C {}|Connected|20\nDAPPS|DAPPSv1>", &callsign[..5]);
        neighbour.connect_script = script.parse().ok();
        neighbour.connect_via = "N0HIL".parse().ok();
        net[node].config.neighbours.push(neighbour);
        net.terminal(callsign)
    });
    (net, node, first_hop, far)
}

#[track_caller]
fn expect(net: &mut Network, first_hop: StationId, typed: &str) {
    assert_eq!(String::from_utf8_lossy(&net.read_bytes(first_hop, typed.len())), typed);
}

#[track_caller]
fn put_through(net: &mut Network, first_hop: StationId, base: &str) {
    net.await_link(first_hop);
    expect(net, first_hop, &format!("C {base}\r"));
    net.say(first_hop, "Welcome to the hill\rHILL:N0HIL} Conn");
    net.run_for(seconds(3));
    net.say(first_hop, format!("ected to {base}\r"));
    expect(net, first_hop, "DAPPS\r");
}

fn last_error(net: &Network, node: StationId, index: usize) -> Option<String> {
    net.status(node).neighbours[index].last_error.clone()
}

#[test]
fn a_script_leads_to_a_node_of_either_dialect() {
    let (mut net, node, first_hop, [far, _]) = behind_a_first_hop();
    net.submit(node, far, "first");
    put_through(&mut net, first_hop, "N0AAA");
    let mut classic = LegacyPeer::classic(first_hop);
    classic.answer(&mut net).unwrap();
    assert_eq!(classic.payloads(), [b"first"]);

    net.submit(node, far, "second");
    put_through(&mut net, first_hop, "N0AAA");
    let mut exchange = LegacyPeer::exchange(first_hop);
    exchange.answer(&mut net).unwrap();
    assert_eq!(exchange.payloads(), [b"second"]);
    assert_eq!(last_error(&net, node, 0), None);
}

#[test]
fn rules_that_a_script_swallowed_still_count() {
    let (mut net, node, first_hop, [far, _]) = behind_a_first_hop();
    net[node].config.route_gossip_interval = None;
    net.submit(node, far, "Road open");
    put_through(&mut net, first_hop, "N0AAA");
    net.say(first_hop, "exchange id=aaaaaa inline=256\r\nDAPPSv1>\r\n");
    assert!(net.read_line(first_hop).starts_with("exchange id="));
    assert!(net.read_line(first_hop).starts_with("msg "));
}

#[test]
fn a_leading_connect_step_names_the_first_hop() {
    let (mut net, node, first_hop, [far, _]) = behind_a_first_hop();
    let neighbour = &mut net[node].config.neighbours[0];
    neighbour.connect_via = None;
    neighbour.connect_script = "c n0hil|Connected\nC N0AAA-7|DAPPSv1>".parse().ok();
    net.submit(node, far, "Road open");
    expect(&mut net, first_hop, "C N0AAA-7\r");
}

#[test]
fn a_failed_step_shows_what_was_expected_and_what_came() {
    let (mut net, node, first_hop, [far, _]) = behind_a_first_hop();
    net.submit(node, far, "Road open");
    expect(&mut net, first_hop, "C N0AAA\r");
    net.say(first_hop, "Failure with N0AAA\r");
    assert!(net.await_hang_up(first_hop) < seconds(5));
    let shown = r#"connect script: after "C N0AAA" we expected "Connected" and got "Failure with N0AAA\r"; a packet node on the way could not make the call"#;
    assert_eq!(last_error(&net, node, 0).unwrap(), shown);
    assert_eq!(last_error(&net, node, 1), None, "the first hop itself answered");

    put_through(&mut net, first_hop, "N0AAA");
    net.hang_up(first_hop);
    net.run_for(seconds(1));
    let error = last_error(&net, node, 0).unwrap();
    assert!(error.contains(r#"script: we expected "DAPPSv1>""#), "{error}");
    assert!(error.ends_with("the other station hung up"), "{error}");
    assert_eq!(net.status(node).pending_outbound_count, 1);
}

#[test]
fn a_failed_script_gives_no_password_away_even_if_it_is_echoed() {
    for (echo, answers) in [("PASS hunter2\rNo: hunter2\r", false), ("Late: hunter2\r", true)] {
        let (mut net, node, first_hop, [far, _]) = behind_a_first_hop();
        let script = "PASS hunter2|Welcome\nC N0AAA-7|DAPPSv1>";
        net[node].config.neighbours[0].connect_script = script.parse().ok();
        net.submit(node, far, "Road open");
        expect(&mut net, first_hop, "PASS hunter2\r");
        if answers {
            net.say(first_hop, "Welcome\r");
        }
        net.say(first_hop, echo);
        net.run_until("the script fails", |net| last_error(net, node, 0).is_some());
        net.run_for(seconds(5));
        assert!(last_error(&net, node, 0).unwrap().contains(": ***"));
        let views = net.view(node, |node, now| {
            let audit: Vec<_> = node.transmissions().collect();
            format!("{:?} {:?} {audit:?}", node.status(now), node.activity())
        });
        let told = format!("{views} {:?}", net[node].notices);
        assert!(!told.contains("hunter2"), "{told}");
    }
}

#[test]
fn an_idle_session_gives_the_first_hop_up_to_the_other_neighbour() {
    let (mut net, node, first_hop, far) = behind_a_first_hop();
    far.into_iter().for_each(|far| _ = net.submit(node, far, "Road open"));
    let mut exchange = LegacyPeer::exchange(first_hop);
    let lasted = ["N0AAA", "N0CCC"].map(|base| {
        put_through(&mut net, first_hop, base);
        let began = net.time();
        exchange.answer(&mut net).unwrap();
        net.time() - began
    });
    let destinations: Vec<_> = exchange.inbox.iter().map(|it| &it.destination).collect();
    assert_eq!(destinations, ["chat@N0AAA-7", "chat@N0CCC-7"]);
    assert!(lasted[0] < seconds(40) && lasted[1] > seconds(120), "{lasted:?}");
}

#[test]
fn a_silent_first_hop_is_called_no_more_often_for_two_neighbours_than_for_one() {
    let calls = [1, 2].map(|count| {
        let (mut net, node, first_hop, far) = behind_a_first_hop();
        net.cut(node, first_hop);
        far[..count].iter().for_each(|&far| _ = net.submit(node, far, "Road open"));
        net.run_until("a call fails", |net| last_error(net, node, 0).is_some());
        let error = last_error(&net, node, 1).unwrap();
        assert_eq!(error, "first hop N0HIL: the call was not answered");
        net.run_for(hours(3));
        net.usage(node).calls
    });
    assert!(calls[1] <= calls[0] * 5 / 4, "{calls:?}");
}
