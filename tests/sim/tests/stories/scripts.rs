//! Reaching neighbours through an ordinary packet node, which the test plays.

use dapps_core::{Link, Neighbour};
use dapps_sim::{Network, StationId, hours, seconds};

use crate::strict::{Classic, Exchange, payloads};

/// Our node, the stepping stone N0HIL, and two stations that only the stone can reach.
fn behind_a_stone() -> (Network, StationId, StationId, [StationId; 2]) {
    let mut net = Network::with_seed(1);
    let (node, stone) = (net.station("N0BBB-2"), net.terminal("N0HIL"));
    net.put_in_range(node, stone);
    let far = ["N0AAA-7", "N0CCC-7"].map(|callsign| {
        let mut neighbour = Neighbour::new(callsign.parse().unwrap(), Link::Radio { port: 1 });
        let script = format!("C {}|Connected|20\nDAPPS|DAPPSv1>", &callsign[..5]);
        neighbour.connect_script = script.parse().ok();
        neighbour.connect_via = "N0HIL".parse().ok();
        net[node].config.neighbours.push(neighbour);
        net.terminal(callsign)
    });
    (net, node, stone, far)
}

#[track_caller]
fn expect(net: &mut Network, stone: StationId, typed: &str) {
    assert_eq!(String::from_utf8_lossy(&net.read_bytes(stone, typed.len())), typed);
}

#[track_caller]
fn put_through(net: &mut Network, stone: StationId, base: &str) {
    net.await_link(stone);
    expect(net, stone, &format!("C {base}\r"));
    net.say(stone, "Welcome to the hill\rHILL:N0HIL} Conn");
    net.run_for(seconds(3));
    net.say(stone, format!("ected to {base}\r"));
    expect(net, stone, "DAPPS\r");
}

fn last_error(net: &Network, node: StationId, index: usize) -> Option<String> {
    net.status(node).neighbours[index].last_error.clone()
}

#[test]
fn a_script_leads_to_a_node_of_either_dialect() {
    let (mut net, node, stone, [far, _]) = behind_a_stone();
    net.submit(node, far, "first");
    put_through(&mut net, stone, "N0AAA");
    let mut classic = Classic::new(stone);
    classic.answer(&mut net).unwrap();
    assert_eq!(payloads(&classic.inbox), [b"first"]);

    net.submit(node, far, "second");
    put_through(&mut net, stone, "N0AAA");
    let mut exchange = Exchange::new(stone);
    exchange.answer(&mut net).unwrap();
    assert_eq!(payloads(&exchange.inbox), [b"second"]);
    assert_eq!(last_error(&net, node, 0), None);
}

#[test]
fn rules_that_a_script_swallowed_still_count() {
    let (mut net, node, stone, [far, _]) = behind_a_stone();
    net[node].config.route_gossip_interval = None;
    net.submit(node, far, "Road open");
    put_through(&mut net, stone, "N0AAA");
    net.say(stone, "exchange id=aaaaaa inline=256\r\nDAPPSv1>\r\n");
    assert!(net.read_line(stone).starts_with("exchange id="));
    assert!(net.read_line(stone).starts_with("msg "));
}

#[test]
fn a_leading_connect_step_names_the_first_hop() {
    let (mut net, node, stone, [far, _]) = behind_a_stone();
    let neighbour = &mut net[node].config.neighbours[0];
    neighbour.connect_via = None;
    neighbour.connect_script = "c n0hil|Connected\nC N0AAA-7|DAPPSv1>".parse().ok();
    net.submit(node, far, "Road open");
    expect(&mut net, stone, "C N0AAA-7\r");
}

#[test]
fn a_failed_step_shows_what_was_expected_and_what_came() {
    let (mut net, node, stone, [far, _]) = behind_a_stone();
    net.submit(node, far, "Road open");
    expect(&mut net, stone, "C N0AAA\r");
    net.say(stone, "Failure with N0AAA\r");
    assert!((seconds(15)..seconds(25)).contains(&net.await_hang_up(stone)));
    let shown = r#"connect script: after "C N0AAA" we expected "Connected" and got "Failure with N0AAA\r"; then time ran out"#;
    assert_eq!(last_error(&net, node, 0).unwrap(), shown);
    assert_eq!(last_error(&net, node, 1), None, "the stone itself answered");

    put_through(&mut net, stone, "N0AAA");
    net.hang_up(stone);
    net.run_for(seconds(1));
    let error = last_error(&net, node, 0).unwrap();
    assert!(error.contains(r#"script: we expected "DAPPSv1>""#), "{error}");
    assert!(error.ends_with("the other station hung up"), "{error}");
    assert_eq!(net.status(node).pending_outbound_count, 1);
}

#[test]
fn a_failed_script_gives_no_password_away_even_if_it_is_echoed() {
    for (echo, answers) in [("PASS hunter2\rNo: hunter2\r", false), ("Late: hunter2\r", true)] {
        let (mut net, node, stone, [far, _]) = behind_a_stone();
        let script = "PASS hunter2|Welcome\nC N0AAA-7|DAPPSv1>";
        net[node].config.neighbours[0].connect_script = script.parse().ok();
        net.submit(node, far, "Road open");
        expect(&mut net, stone, "PASS hunter2\r");
        if answers {
            net.say(stone, "Welcome\r");
        }
        net.say(stone, echo);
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
fn an_idle_session_gives_the_stone_up_to_the_other_neighbour() {
    let (mut net, node, stone, far) = behind_a_stone();
    far.into_iter().for_each(|far| _ = net.submit(node, far, "Road open"));
    let mut exchange = Exchange::new(stone);
    let lasted = ["N0AAA", "N0CCC"].map(|base| {
        put_through(&mut net, stone, base);
        let began = net.time();
        exchange.answer(&mut net).unwrap();
        net.time() - began
    });
    let destinations: Vec<_> = exchange.inbox.iter().map(|it| &it.destination).collect();
    assert_eq!(destinations, ["chat@N0AAA-7", "chat@N0CCC-7"]);
    assert!(lasted[0] < seconds(40) && lasted[1] > seconds(120), "{lasted:?}");
}

#[test]
fn a_silent_stone_is_called_no_more_often_for_two_neighbours_than_for_one() {
    let calls = [1, 2].map(|count| {
        let (mut net, node, stone, far) = behind_a_stone();
        net.cut(node, stone);
        far[..count].iter().for_each(|&far| _ = net.submit(node, far, "Road open"));
        net.run_until("a call fails", |net| last_error(net, node, 0).is_some());
        let error = last_error(&net, node, 1).unwrap();
        assert_eq!(error, "first hop N0HIL: the call was not answered");
        net.run_for(hours(3));
        net.usage(node).calls
    });
    assert!(calls[1] <= calls[0] * 5 / 4, "{calls:?}");
}
