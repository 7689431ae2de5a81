//! Calls that carry no mail of ours: probes and polls.

use std::time::Duration;

use dapps_core::{Channel, Medium, ProbeStrategy, ProbedNode, Refusal, Request, Round};
use dapps_sim::{LegacyLetter, LegacyPeer, Network, StationId, hours, minutes, seconds};

use crate::beacons::{apply, audited, discovery};
use crate::peer::node_and_peer;

/// A hub that probes, and three neighbours.
fn hub() -> (Network, StationId, [StationId; 3]) {
    let mut net = Network::with_seed(3);
    let hub = net.station("N0HUB");
    let spokes = ["N0AAA", "N0BBB", "N0CCC"].map(|callsign| net.station(callsign));
    spokes.into_iter().for_each(|spoke| net.join_by_radio(hub, spoke));
    net[hub].config.discovery.probing_enabled = true;
    (net, hub, spokes)
}

fn probed(net: &Network, at: StationId, callsign: &str) -> ProbedNode {
    let mut rows = discovery(net, at).probed_nodes.into_iter();
    rows.find(|row| row.callsign.as_str() == callsign).expect("a row")
}

fn call_times(net: &Network, id: StationId) -> Vec<Duration> {
    net[id].transmitted.iter().filter(|(.., frame)| frame[4] == b'C').map(|(at, ..)| *at).collect()
}

#[test]
fn a_sweep_begins_after_a_quarter_hour_leaves_gaps_and_repeats_daily() {
    let (mut net, hub, [_, _, dead]) = hub();
    net.cut(hub, dead);
    net.run_for(hours(30));
    let calls = call_times(&net, hub);
    assert_eq!((calls.len(), audited(&net, hub, "probe")), (6, 6));
    assert!((minutes(15)..minutes(19)).contains(&calls[0]) && calls[3] - calls[0] >= hours(24));
    assert!(calls.windows(2).all(|pair| pair[1] - pair[0] > seconds(10)));

    let (live, dead) = (probed(&net, hub, "N0AAA"), probed(&net, hub, "N0CCC"));
    assert_eq!((live.success_count, live.last_error, live.source), (2, None, "neighbour".into()));
    assert_eq!(
        (dead.consecutive_failures, dead.last_error.unwrap()),
        (2, "the call was not answered".into())
    );
    assert_eq!(net.status(hub).neighbours[2].failure_count, 0, "a failed probe changes no route");
}

#[test]
fn an_answer_teaches_routes_and_names_stations_to_try_a_few_times() {
    let (mut net, hub, [relay, ..]) = hub();
    let far = net.station("N0FAR");
    net.join_by_radio(relay, far);
    net[hub].config.route_gossip_interval = None;
    net[hub].config.discovery.probe_interval = hours(1);
    net.run_for(hours(1));
    net.set_tx(hub, false);
    net.submit(hub, far, "Road open");
    assert_eq!(net.status(hub).waiting[0].next_hop, Some(net.callsign(relay)));
    net.set_tx(hub, true);
    net.run_for(hours(7));
    let row = probed(&net, hub, "N0FAR");
    assert_eq!((row.source, row.consecutive_failures), ("via:N0AAA".into(), 3));
}

#[test]
fn an_opt_out_and_recent_results_survive_a_restart() {
    let (mut net, hub, [shy, ..]) = hub();
    let station = net.callsign(shy);
    net.request(
        hub,
        Request::OptOut { round: Round::Probe, station: station.clone(), opt_out: true },
    )
    .unwrap();
    for _ in 0..3 {
        net.reboot(hub);
        net.run_for(hours(1));
    }
    assert_eq!((call_times(&net, hub).len(), probed(&net, hub, "N0AAA").last_probed_at), (2, None));

    net.request(hub, Request::Visit(Round::Probe, station.clone())).unwrap();
    let row = probed(&net, hub, "N0AAA");
    assert!(row.opt_out && row.success_count == 1);
    net.request(hub, Request::Forget(Round::Probe, station.clone())).unwrap();
    net.reboot(hub);
    assert_eq!(net.request(hub, Request::Forget(Round::Probe, station)), Err(Refusal::NotFound));
}

#[test]
fn a_tight_budget_stops_a_sweep_but_not_the_operator() {
    let (mut net, hub, _) = hub();
    net[hub].config.discovery.airtime_budget = seconds(16);
    net[hub].config.discovery.probe_interval = hours(2);
    net.run_for(hours(2));
    assert_eq!(discovery(&net, hub).probed_nodes.len(), 2);
    net.run_for(hours(2));
    assert_eq!(probed(&net, hub, "N0CCC").success_count, 1, "it goes first next time");
    net.request(hub, Request::Sweep(Round::Probe)).unwrap();
    net.run_for(minutes(3));
    assert_eq!(call_times(&net, hub).len(), 2 + 2 + 3);
}

#[test]
fn overnight_probes_keep_to_the_local_night() {
    let (mut net, hub, _) = hub();
    let config = &mut net[hub].config.discovery;
    (config.probe_strategy, config.utc_offset_seconds) = (ProbeStrategy::Overnight, -5 * 3600);
    (config.overnight_start_hour, config.overnight_end_hour) = (23, 3);
    net.run_for(hours(40));
    // The simulation begins at 14:40 UTC.
    let local_hour = |at: Duration| (at + hours(9) + minutes(40)).as_secs() / 3600 % 24;
    assert_eq!(call_times(&net, hub).into_iter().map(local_hour).collect::<Vec<_>>(), [23; 6]);
}

#[test]
fn quiet_probes_wait_for_mail_to_stop() {
    let (mut net, hub, [spoke, ..]) = hub();
    net[hub].config.discovery.probe_strategy = ProbeStrategy::WhenQuiet;
    for count in 0..15 {
        net.submit(spoke, hub, format!("{count}"));
        net.run_for(minutes(4));
    }
    assert!(call_times(&net, hub).is_empty());
    net.run_for(minutes(6));
    assert_eq!(call_times(&net, hub).len(), 3);
}

#[test]
fn turning_probes_off_ends_a_sweep() {
    let (mut net, hub, _) = hub();
    net[hub].config.discovery.probe_interval = hours(1);
    net.run_until("the sweep begins", |net| !net[hub].transmitted.is_empty());
    net[hub].config.discovery.probing_enabled = false;
    apply(&mut net, hub);
    net.run_for(hours(3));
    assert_eq!(call_times(&net, hub).len(), 1);
}

#[test]
fn a_station_with_a_session_open_is_pinged_and_not_dialled() {
    let (mut net, hub, [spoke, ..]) = hub();
    net.submit(spoke, hub, "Road open");
    net.run_until_inbox_holds(hub, 1);
    for round in [Round::Probe, Round::Poll] {
        net.request(hub, Request::Visit(round, net.callsign(spoke))).unwrap();
    }
    assert!(call_times(&net, hub).is_empty());
    assert_eq!(
        discovery(&net, hub).counters.poll_success + probed(&net, hub, "N0AAA").success_count,
        2
    );

    net.set_tx(spoke, false);
    net.cut(hub, spoke);
    net.request(hub, Request::Visit(Round::Probe, net.callsign(spoke))).unwrap();
    assert_eq!(probed(&net, hub, "N0AAA").consecutive_failures, 1);
}

#[test]
fn the_operator_is_told_why_a_probe_cannot_be_made() {
    let (mut net, hub, [spoke, ..]) = hub();
    net.run_for(seconds(5));
    let unknown = net.request(hub, Request::Visit(Round::Probe, "N0WHO".parse().unwrap()));
    assert!(matches!(unknown, Err(Refusal::Invalid(_))));
    net.set_tx(hub, false);
    let stopped = net.request(hub, Request::Visit(Round::Probe, net.callsign(spoke)));
    assert_eq!(stopped, Err(Refusal::Unavailable("transmission is stopped".into())));
}

#[test]
fn a_beacons_base_callsign_is_probed_as_a_node_prompt() {
    let mut net = Network::with_seed(3);
    let [node, beaconer] = ["N0AAA-7", "N0BBB-7"].map(|callsign| net.station(callsign));
    let prompt = net.terminal("N0BBB");
    for id in [beaconer, prompt] {
        net.put_in_range(node, id);
    }
    for id in [node, beaconer] {
        net[id].config.discovery.channels.push(Channel::new(Medium::Radio(1)));
    }
    let config = &mut net[node].config.discovery;
    (config.probing_enabled, config.probe_node_prompts) = (true, true);
    config.node_prompt_command = "MAIL".into();

    assert_eq!(net.read_bytes(prompt, 5), b"MAIL\r");
    let mut classic = LegacyPeer::classic(prompt);
    classic.answer(&mut net).unwrap();
    assert_eq!(classic.commands, ["peers", "quit"]);
    net.run_for(minutes(2));
    let row = probed(&net, node, "N0BBB");
    assert_eq!((row.source, row.success_count), ("node-prompt:N0BBB-7".into(), 1));
    assert_eq!(
        (audited(&net, node, "probe-nodeprompt"), probed(&net, node, "N0BBB-7").source),
        (1, "beacon".into())
    );
}

#[test]
fn polls_collect_from_either_dialect_every_six_hours() {
    let (mut net, node, peer) = node_and_peer();
    net[node].config.discovery.polling_enabled = true;
    let mut classic = LegacyPeer::classic(peer);
    classic.outbox.push(LegacyLetter::new("N0AAA-7", "N0BBB-2", "first"));
    classic.answer(&mut net).unwrap();
    let mut exchange = LegacyPeer::exchange(peer);
    exchange.outbox.push(LegacyLetter::new("N0AAA-7", "N0BBB-2", "second"));
    exchange.answer(&mut net).unwrap();

    assert_eq!(net.inbox(node), ["first", "second"]);
    assert!((hours(6) + minutes(15)..hours(7)).contains(&net.time()));
    let row = &discovery(&net, node).polled_nodes[0];
    assert_eq!((row.messages_drained, &row.last_error, audited(&net, node, "poll")), (2, &None, 2));
}
