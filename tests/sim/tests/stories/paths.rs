//! A neighbour that can be reached in more than one way, and a hub with many that cannot be.

use dapps_core::{Link, Neighbour};
use dapps_sim::{Network, StationId, hours, minutes, seconds};

/// The radio path is listed first, so that the order of the list decides nothing.
fn pair_by_radio_and_udp() -> (Network, StationId, StationId) {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    net.join_by_udp(ridge, valley);
    net.run_for(seconds(5));
    (net, ridge, valley)
}

fn bearers_of_mail(net: &Network, station: StationId) -> Vec<String> {
    let rows = net.view(station, |node, _| node.transmissions());
    let mut bearers: Vec<_> = rows
        .filter(|row| row.kind == "forward" && row.success)
        .map(|row| row.bearer.clone())
        .collect();
    bearers.reverse();
    bearers
}

#[test]
fn mail_takes_the_cheapest_path_that_works_and_returns_to_it() {
    let (mut net, ridge, valley) = pair_by_radio_and_udp();
    net.submit(ridge, valley, "first");
    net.run_for(minutes(1));
    assert_eq!(net.usage(ridge).key_ups, 0);

    net.set_udp_cut(ridge, valley, true);
    net.submit(ridge, valley, "second");
    net.run_for(minutes(2));
    assert_eq!(net.inbox(valley), ["first", "second"]);
    assert_eq!(net.status(ridge).neighbours[0].link, "radio port 1");

    net.set_udp_cut(ridge, valley, false);
    net.run_for(minutes(20));
    net.submit(ridge, valley, "third");
    net.run_for(minutes(1));
    assert_eq!(net.inbox(valley), ["first", "second", "third"]);
    assert_eq!(bearers_of_mail(&net, ridge), ["udp", "agw", "udp"]);
    assert_eq!(net.status(ridge).neighbours[0].paths.len(), 2);
}

#[test]
fn when_every_path_has_failed_mail_takes_whichever_comes_back() {
    for radio_comes_back in [true, false] {
        let (mut net, ridge, valley) = pair_by_radio_and_udp();
        net.submit(ridge, valley, "first");
        net.run_for(minutes(1));
        net.cut(ridge, valley);
        net.submit(ridge, valley, "second");
        net.run_for(hours(2));

        if radio_comes_back {
            net.mend(ridge, valley);
            net.set_udp_cut(ridge, valley, true);
        } else {
            net.set_udp_cut(ridge, valley, false);
            net.set_udp_cut(valley, ridge, false);
        }
        net.run_for(minutes(10));
        assert_eq!(net.inbox(valley), ["first", "second"], "radio: {radio_comes_back}");
    }
}

#[test]
fn a_path_that_can_never_work_does_not_hold_up_one_that_can() {
    let nameless = Link::Udp { host: "nowhere.invalid".into(), port: 1880, no_ack: false };
    for link in [nameless, Link::Radio { port: 9 }] {
        let mut net = Network::with_seed(1);
        let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
        let broken = Neighbour::new(net.callsign(valley), link.clone());
        net[ridge].config.neighbours.insert(0, broken);
        for count in 1..=3 {
            net.submit(ridge, valley, format!("note {count}"));
            net.run_for(minutes(3));
            assert_eq!(net.inbox(valley).len(), count, "{link:?}");
            net.run_for(hours(1));
        }
    }
}

#[test]
fn many_dead_neighbours_do_not_keep_a_living_one_waiting() {
    let mut net = Network::with_seed(1);
    let [hub, alive] = net.radio_chain(["N0HUB-7", "N0ZZZ-7"]);
    let dead: Vec<_> = (0..40).map(|n| net.station(&format!("N{n}A-7"))).collect();
    for &station in &dead {
        net.join_by_radio(hub, station);
        net.cut(hub, station);
    }
    dead.iter().for_each(|&station| _ = net.submit(hub, station, "waits"));
    net.run_for(hours(1));

    net.submit(hub, alive, "Road open");
    net.run_for(minutes(1));
    assert_eq!(net.inbox(alive), ["Road open"]);

    net.mend(hub, dead[17]);
    net.run_for(hours(1));
    assert_eq!(net.inbox(dead[17]), ["waits"], "and each of the dead still has its turn");
}

#[test]
fn a_udp_neighbour_under_the_wrong_callsign_is_named_and_not_taken_for_a_legacy_node() {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.udp_chain(["N0AAA-7", "N0BBB-7"]);
    let mistyped = net.terminal("N0BBB-1");
    net[ridge].config.neighbours[0].callsign = net.callsign(mistyped);
    net.submit(ridge, valley, "Road open");
    net.run_for(minutes(2));
    let status = net.status(ridge);
    let advice = "give the neighbour as N0BBB-7@udp:";
    assert!(status.waiting[0].reason.contains(advice), "{:?}", status.waiting);
    assert!(status.warnings.iter().any(|it| it.contains(advice)), "{:?}", status.warnings);
}
