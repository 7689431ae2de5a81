//! The operator's stop, the publisher's kill-switch, and the airtime limit.

use std::time::Duration;

use dapps_core::{Event, Refusal, Request, RequestId, TxStatus};
use dapps_sim::{Network, Publisher, StationId, hours, minutes, noise, seconds};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::peer::*;

const TICK: Duration = Duration::from_millis(1);

fn blocking() -> Publisher {
    Publisher::Serving(
        r#"{"txAllowed": false, "reason": "retry storm", "appliesTo": ["N0AAA-*"]}"#.into(),
    )
}

fn allowing() -> Publisher {
    Publisher::Serving(r#"{"txAllowed": true}"#.into())
}

fn pair(publisher: Publisher) -> (Network, StationId, StationId) {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    net[ridge].publisher = publisher;
    (net, ridge, valley)
}

fn tx(net: &Network, at: StationId) -> TxStatus {
    net.view(at, |node, now| node.tx_status(now))
}

/// Oldest first.
fn audit(net: &Network, at: StationId, kind: &str) -> Vec<String> {
    let rows = net.view(at, |node, _| node.transmissions()).filter(|row| row.kind == kind);
    rows.map(|row| format!("{}: {}", row.bearer, row.reason))
        .collect::<Vec<_>>()
        .into_iter()
        .rev()
        .collect()
}

#[test]
fn a_stop_survives_a_power_cut_and_mail_goes_after_the_resume() {
    let (mut net, ridge, valley) = pair(allowing());
    net.set_tx(ridge, false);
    net.submit(ridge, valley, "waiting");
    net.reboot(ridge);
    net.run_for(hours(1));
    assert!(net[ridge].transmitted.is_empty());
    assert_eq!(
        net.status(ridge).waiting[0].reason,
        "transmission is stopped: operator pressed master TX-stop"
    );

    net.set_tx(ridge, true);
    let resumed = net.time();
    net.run_until_inbox_holds(valley, 1);
    assert!(net[ridge].transmitted[0].0 - resumed <= seconds(5));
    assert_eq!(
        audit(&net, ridge, "tx-control"),
        ["ui: operator pressed master TX-stop", "ui: operator resumed transmission"]
    );
}

#[test]
fn with_a_full_disk_a_stop_holds_and_a_resume_does_not() {
    let (mut net, ridge, _) = pair(allowing());
    net[ridge].disk.full = true;
    for enabled in [false, true] {
        assert!(matches!(
            net.request(ridge, Request::SetTxEnabled(enabled)),
            Err(Refusal::Storage(_))
        ));
        assert!(!tx(&net, ridge).tx_allowed);
    }
    net[ridge].disk.full = false;
    net.run_for(minutes(1));
    net.reboot(ridge);
    assert!(!tx(&net, ridge).tx_allowed);
}

#[test]
fn a_stop_during_a_shutdown_on_a_slow_disk_is_obeyed_and_stored() {
    for delay in (0..12).map(|step| seconds(10 * step + 1)) {
        let (mut net, ridge, valley) = pair(allowing());
        net.submit(ridge, valley, noise(1, 20_000));
        net.run_for(seconds(30));
        net[ridge].disk.commit_time = seconds(60);
        net.handle(ridge, Event::Request(RequestId(u64::MAX), Request::SetTxEnabled(true)));
        net.handle(ridge, Event::Shutdown);
        net.run_for(delay);

        let sent = net[ridge].transmitted.len();
        net.set_tx(ridge, false);
        net.run_until("the shutdown ends", |net| !net[ridge].is_running());
        net.power_on(ridge);
        net.run_for(minutes(10));
        assert!(!tx(&net, ridge).local_allowed);
        assert_eq!(net[ridge].transmitted.len(), sent);
    }
}

#[test]
fn a_stop_in_mid_transfer_blames_nobody_and_the_message_arrives_once() {
    let (mut net, ridge, valley) = pair(allowing());
    net.submit(ridge, valley, noise(1, 20_000));
    net.run_for(minutes(1));
    net.set_tx(ridge, false);
    let sent = net[ridge].transmitted.len();
    net.run_for(minutes(10));
    assert_eq!(net[ridge].transmitted.len(), sent);
    let neighbour = &net.status(ridge).neighbours[0];
    assert_eq!((neighbour.connected, neighbour.failure_count), (false, 0));

    net.set_tx(ridge, true);
    net.run_for(minutes(10));
    let payloads: Vec<_> =
        net.deliveries(valley).into_iter().map(|delivery| delivery.payload).collect();
    assert!(payloads == [noise(1, 20_000)]);
}

#[test]
fn a_stopped_station_still_stores_what_a_new_call_brings() {
    let (mut net, node, peer) = node_and_peer();
    net.set_tx(node, false);
    net.call(peer, node);
    net.say(peer, format!("{RULES}\n{}", msg(1, "heard anyway", "").1));
    assert!(net.await_hang_up(peer) < seconds(30));
    assert_eq!(net.inbox(node), ["heard anyway"]);
    assert!(net[node].transmitted.is_empty());
}

#[test]
fn a_node_that_restarts_in_a_loop_cannot_transmit_through_a_block() {
    let (mut net, ridge, valley) = pair(blocking());
    net.submit(ridge, valley, "storm");
    for uptime in [500, 999, 1000, 2000, 20_000] {
        net.run_for(TICK * uptime);
        net.reboot(ridge);
    }
    assert!(net[ridge].transmitted.is_empty());
}

#[test]
fn a_first_poll_that_hangs_holds_transmission_for_three_seconds() {
    let (mut net, ridge, valley) = pair(Publisher::Hanging);
    net.submit(ridge, valley, "hello");
    net.run_for(minutes(11));
    assert_eq!(net[ridge].transmitted[0].0, seconds(3));
    assert_eq!(net[ridge].kill_switch_polls, [0, 310, 620].map(seconds));
    assert_eq!(tx(&net, ridge).kill_switch.last_error.unwrap(), "timed out");
}

#[test]
fn a_block_stands_for_exactly_thirty_minutes_without_an_answer() {
    for silence in [
        Publisher::Unreachable,
        Publisher::Hanging,
        Publisher::Serving("<html>".into()),
        Publisher::Serving("null".into()),
    ] {
        let (mut net, ridge, valley) = pair(blocking());
        net.run_for(seconds(1));
        let status = tx(&net, ridge);
        assert_eq!(status.block_reason.unwrap(), "dev-time kill-switch: retry storm");
        let (success, stale) = (
            status.kill_switch.last_success_at.unwrap(),
            status.kill_switch.block_stale_at.unwrap(),
        );
        assert_eq!(stale.as_millis() - success.as_millis(), 1_800_000);

        net[ridge].publisher = silence;
        net.run_for(minutes(30));
        assert!(!tx(&net, ridge).tx_allowed);
        net.run_for(TICK);
        assert!(tx(&net, ridge).tx_allowed);
        assert!(audit(&net, ridge, "tx-control")[1].contains("went stale"));
        net.submit(ridge, valley, "free");
        net.run_until_inbox_holds(valley, 1);
    }
}

#[test]
fn a_block_is_renewed_by_each_poll_lifted_by_the_next_and_never_stored() {
    let (mut net, ridge, _) = pair(blocking());
    net.run_for(hours(2));
    assert!(!tx(&net, ridge).remote_allowed);
    net[ridge].publisher = allowing();
    net.run_for(seconds(301));
    assert_eq!(
        audit(&net, ridge, "tx-control"),
        ["remote: dev-time kill-switch: retry storm", "remote: dev-time kill-switch lifted"]
    );

    net[ridge].publisher = blocking();
    net.run_for(seconds(301));
    net[ridge].publisher = Publisher::Unreachable;
    net.reboot(ridge);
    assert!(tx(&net, ridge).tx_allowed);
}

#[test]
fn neither_switch_overrides_the_other() {
    let (mut net, ridge, valley) = pair(blocking());
    net[valley].publisher = blocking();
    net.set_tx(ridge, false);
    net.run_for(seconds(2));
    assert_eq!(
        tx(&net, ridge).block_reason.unwrap(),
        "operator pressed master TX-stop; dev-time kill-switch: retry storm"
    );
    assert!(tx(&net, valley).tx_allowed, "the block does not name it");

    net.set_tx(ridge, true);
    assert!(!tx(&net, ridge).tx_allowed);
    net.set_tx(ridge, false);
    net[ridge].publisher = allowing();
    net.run_for(minutes(6));
    assert_eq!(tx(&net, ridge).block_reason.unwrap(), "operator pressed master TX-stop");
}

#[test]
fn a_runaway_app_is_held_to_its_share_of_every_hour() {
    let (mut net, ridge, valley) = pair(allowing());
    net[ridge].config.airtime_limit_percent = 10;
    for n in 0..40 {
        net.submit(ridge, valley, noise(n, 3000));
    }
    let mut on_air = vec![Duration::ZERO];
    for _ in 0..24 {
        net.run_for(minutes(10));
        on_air.push(net.usage(ridge).on_air);
        if on_air.len() == 4 {
            assert_eq!(
                net.status(ridge).waiting[0].reason,
                "radio port 1 is at its airtime limit (10% of the hour)"
            );
        }
    }
    // The modem's own acknowledgements and disconnects are not mail, and come on top.
    assert!(on_air.windows(7).all(|hour| hour[6] - hour[0] <= seconds(380)), "{on_air:?}");
    assert_eq!(net.inbox(valley).len(), 40);
}

#[test]
fn the_audit_accounts_for_every_byte_and_is_bounded_and_stored() {
    let (mut net, ridge, valley) = pair(allowing());
    net[ridge].config.transmission_audit_rows = 3;
    (0..5).for_each(|n| _ = net.submit(ridge, valley, format!("note {n}")));
    net.run_for(minutes(5));
    net.reboot(ridge);

    let rows: Vec<_> = net
        .view(ridge, |node, _| node.transmissions())
        .map(|row| (row.id, row.kind.as_str(), row.bytes))
        .collect();
    // Each of the six rows was pushed out while it was under way, and is made again at its end.
    assert_eq!(
        rows,
        [(12, "session", net.usage(ridge).data_bytes), (11, "forward", 6), (10, "forward", 6)]
    );
    assert_eq!(audit(&net, ridge, "forward")[0], "agw: sending mail for chat@N0BBB-7");
}

#[derive(Clone, Debug)]
enum Action {
    Submit { from: usize, to: usize, len: usize },
    Switch(bool),
    Publish { block: bool },
    Reboot(usize),
    Link { to: usize, up: bool },
    Wait(u32),
}

fn action() -> impl Strategy<Value = Action> {
    prop_oneof![
        3 => (0..3usize, 0..3usize, prop_oneof![8..60usize, 300..6000usize]).prop_map(|(from, to, len)| Action::Submit { from, to, len }),
        2 => any::<bool>().prop_map(Action::Switch),
        1 => any::<bool>().prop_map(|block| Action::Publish { block }),
        1 => (0..3usize).prop_map(Action::Reboot),
        1 => (prop_oneof![Just(0), Just(2)], any::<bool>()).prop_map(|(to, up)| Action::Link { to, up }),
        4 => prop_oneof![0..50u32, 50..20_000u32, 20_000..400_000u32].prop_map(Action::Wait),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default() })]

    /// The test keeps its own account of when the gate must be closed, and does not ask the node.
    #[test]
    fn nothing_passes_a_closed_gate_and_everything_arrives_once_it_opens(seed: u64, actions in prop::collection::vec(action(), 1..40)) {
        let mut net = Network::with_seed(seed);
        let stations @ [by_radio, hub, by_udp] = ["N0BBB-7", "N0AAA-7", "N0CCC-7"].map(|callsign| net.station(callsign));
        net.join_by_radio(by_radio, hub);
        net.join_by_udp(hub, by_udp);
        net.route(by_radio, by_udp, hub);
        net.route(by_udp, by_radio, hub);
        net[hub].publisher = allowing();
        net.run_for(Duration::ZERO);

        let mut expected = [const { Vec::new() }; 3];
        let mut stopped = false;
        // When the publisher began to block.
        let mut blocking_since = None;
        for (n, action) in (0..).zip(actions) {
            let already_sent = net[hub].transmitted.len();
            match action {
                Action::Submit { from, to, len } => {
                    net.submit(stations[from], stations[to], noise(n, len));
                    expected[to].push(noise(n, len));
                }
                Action::Switch(enabled) => {
                    net.set_tx(hub, enabled);
                    stopped = !enabled;
                }
                Action::Publish { block } => {
                    net[hub].publisher = if block { blocking() } else { allowing() };
                    blocking_since = block.then(|| blocking_since.unwrap_or(net.time()));
                }
                Action::Reboot(station) => net.reboot(stations[station]),
                Action::Link { to, up: true } => net.mend(hub, stations[to]),
                Action::Link { to, up: false } => net.cut(hub, stations[to]),
                Action::Wait(millis) => net.run_for(TICK * millis),
            }
            let blocked_from = blocking_since.and_then(|since| net[hub].kill_switch_polls.iter().find(|&&poll| poll > since));
            for (at, ..) in &net[hub].transmitted[already_sent..] {
                prop_assert!(!stopped, "transmitted while stopped, at {at:?}");
                prop_assert!(blocked_from.is_none_or(|&poll| *at <= poll + seconds(1)), "transmitted while blocked, at {at:?}");
            }
        }

        net[hub].publisher = allowing();
        net.set_tx(hub, true);
        stations.iter().for_each(|&station| net.mend(hub, station));
        net.run_for(hours(2));
        for (station, mut expected) in stations.into_iter().zip(expected) {
            let mut arrived: Vec<Vec<u8>> = net.deliveries(station).iter().map(|delivery| delivery.payload.to_vec()).collect();
            arrived.sort();
            expected.sort();
            prop_assert!(arrived == expected, "{} of {} arrived at {station:?}", arrived.len(), expected.len());
        }
    }
}

#[test]
fn restarts_give_no_fresh_allowance_of_airtime() {
    let (mut net, ridge, valley) = pair(allowing());
    // 72 s of the hour, and each message takes 27.
    net[ridge].config.airtime_limit_percent = 2;
    for seed in 0..6 {
        net.submit(ridge, valley, noise(seed, 3500));
    }
    for _ in 0..5 {
        net.run_for(minutes(10));
        net.reboot(ridge);
    }
    assert_eq!(net.deliveries(valley).len(), 2);
    net.run_for(minutes(180));
    assert_eq!(net.deliveries(valley).len(), 6);
}
