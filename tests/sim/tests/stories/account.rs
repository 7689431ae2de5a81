//! The airtime figure, its limit and the audit cover all that a station causes to be sent.

use dapps_sim::{Dialect, Make, Network, StationId, hours, minutes, noise, seconds};

use crate::peer::node_and_peer;

fn pair() -> (Network, StationId, StationId) {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    (net, ridge, valley)
}

fn figure(net: &Network, station: StationId) -> u64 {
    net.status(station).airtime[0].used_seconds
}

fn sessions(net: &Network, station: StationId) -> Vec<(bool, Option<String>)> {
    let rows = net.view(station, |node, _| node.transmissions());
    rows.filter(|row| row.kind == "session")
        .map(|row| (row.under_way, row.error_tag.clone()))
        .collect()
}

#[test]
fn calls_to_an_absent_neighbour_stay_within_the_limit() {
    let (mut net, ridge, valley) = pair();
    net[ridge].config.airtime_limit_percent = 1;
    net.cut(ridge, valley);
    net.submit(ridge, valley, "Road open");
    net.run_for(minutes(59));
    let on_air = net.usage(ridge).on_air;
    assert!(seconds(15) < on_air && on_air <= seconds(36), "{on_air:?}");
    assert!(net.status(ridge).waiting[0].reason.contains("airtime limit"));

    net.mend(ridge, valley);
    net.run_for(minutes(15));
    assert_eq!(net.inbox(valley), ["Road open"]);
}

#[test]
fn a_receiver_at_its_limit_hangs_up_and_takes_the_rest_in_later_hours() {
    let (mut net, ridge, valley) = pair();
    net[valley].config.airtime_limit_percent = 1;
    (0..30).for_each(|n| _ = net.submit(ridge, valley, noise(n, 4000)));
    net.run_for(minutes(59));
    assert!((1..30).contains(&net.inbox(valley).len()), "{}", net.inbox(valley).len());
    // Beyond the limit there are only the answer and the hang-up for each call.
    let turned_away = seconds(1) * net.usage(ridge).calls as u32;
    assert!(net.usage(valley).on_air <= seconds(36) + turned_away, "{:?}", net.usage(valley));

    net.run_for(hours(8));
    assert_eq!(net.inbox(valley).len(), 30);
}

#[test]
fn calls_are_made_only_for_as_much_mail_as_the_port_has_airtime_for() {
    let mut net = Network::with_seed(1);
    let hub = net.station("N0HUB-7");
    let users = ["N0AAA-7", "N0BBB-7", "N0CCC-7"].map(|callsign| net.station(callsign));
    users.iter().for_each(|&user| net.join_by_radio(hub, user));
    // 72 s of the hour, and each message takes over 30.
    net[hub].config.airtime_limit_percent = 2;
    users.iter().for_each(|&user| _ = net.submit(hub, user, noise(1, 4000)));
    for hour in 1..=3 {
        net.run_for(minutes(if hour == 1 { 50 } else { 63 }));
        assert_eq!(users.iter().map(|&user| net.inbox(user).len()).sum::<usize>(), hour);
    }
}

#[test]
fn a_crash_in_a_burst_forgets_no_airtime_and_a_quiet_port_is_stored_exactly() {
    let (mut net, ridge, valley) = pair();
    net.submit(ridge, valley, noise(1, 4000));
    net.run_until("a burst is out", |net| net.usage(ridge).data_bytes > 1500);
    let before = figure(&net, ridge);
    net.reboot(ridge);
    assert!((before..=before + 20).contains(&figure(&net, ridge)), "{before}");

    net.run_for(minutes(20));
    let before = figure(&net, ridge);
    net.reboot(ridge);
    assert_eq!(figure(&net, ridge), before);
}

#[test]
fn a_session_is_in_the_audit_while_it_lasts_and_after_a_crash() {
    let (mut net, ridge, valley) = pair();
    net.submit(ridge, valley, "Road open");
    net.run_until("it has arrived", |net| net.status(valley).undelivered_local_count == 1);
    assert_eq!(sessions(&net, valley), [(true, None)]);

    net.reboot(valley);
    assert_eq!(sessions(&net, valley), [(false, Some("the node stopped before it ended".into()))]);
}

#[test]
fn a_caller_that_keeps_calling_does_not_keep_a_port_at_its_limit() {
    let mut net = Network::with_seed(1);
    let (node, caller) = (net.station("N0AAA-7"), net.legacy_station("N0BBB-7", Dialect::Classic));
    net.join_by_radio(node, caller);
    net[node].config.airtime_limit_percent = 1;
    net.run_for(seconds(1));
    (0..16).for_each(|n| net.legacy_submit(caller, node, noise(n, 4000)));
    net.run_for(minutes(59));
    assert!(net.inbox(node).len() < 16);
    net.run_for(hours(4));
    assert_eq!(net.inbox(node).len(), 16);
}

#[test]
fn a_port_at_its_limit_greets_nobody() {
    for make in [Make::DireWolf, Make::LinBpq, Make::Pdn] {
        let (mut net, ridge, valley) = pair();
        net.set_make(valley, make);
        net[valley].config.airtime_limit_percent = 1;
        (0..30).for_each(|n| _ = net.submit(ridge, valley, noise(n, 4000)));
        net.run_for(minutes(30));
        let (calls, said) = (net.usage(ridge).calls, net.usage(valley).data_bytes);
        net.run_for(minutes(25));
        assert!(net.usage(ridge).calls > calls, "{make:?}");
        assert_eq!(net.usage(valley).data_bytes, said, "{make:?}");
    }
}

#[test]
fn a_list_of_routes_is_cut_to_what_the_port_can_afford() {
    let lines = |percent| {
        let (mut net, node, peer) = node_and_peer();
        net[node].config.airtime_limit_percent = percent;
        for letter in 'A'..='Z' {
            let far = net.terminal(&format!("N0FA{letter}-15"));
            net.join_by_radio(node, far);
        }
        net[node].config.baud = 300;
        net.call(peer, node);
        while net.read_line(peer) != "DAPPSv1>" {}
        net.say(peer, "routes\n");
        std::iter::repeat_with(|| net.read_line(peer)).take_while(|line| line != "end").count()
    };
    assert_eq!(lines(50), 26);
    assert!((1..8).contains(&lines(1)));
}
