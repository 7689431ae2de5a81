//! Nothing acknowledged is lost, and nothing arrives twice.

use dapps_core::{MailState, Refusal, Table};
use dapps_sim::{Network, hours, minutes, noise, seconds};

use crate::peer::*;

const CALLS: [&str; 3] = ["N0AAA-7", "N0BBB-7", "N0CCC-7"];

#[test]
fn mail_crosses_a_relay_and_leaves_nothing_behind() {
    let mut net = Network::with_seed(1);
    let [ridge, relay, valley] = net.radio_chain(CALLS);
    let id = net.submit_with_ttl(ridge, valley, noise(1, 5000), hours(1));
    net.run_until_inbox_holds(valley, 1);

    let [delivery] = &net.deliveries(valley)[..] else { panic!("one message") };
    assert_eq!((delivery.id, delivery.source(), delivery.via.as_str()), (id, "N0AAA-7", "N0BBB-7"));
    assert_eq!(delivery.payload, noise(1, 5000));
    assert!((3400..3600).contains(&delivery.ttl.unwrap()));

    net.ack(valley, id).unwrap();
    net.run_for(minutes(5));
    assert_eq!([ridge, relay, valley].map(|station| net[station].disk.bodies()), [0; 3]);
    assert_eq!(net.state(ridge, id), Some(MailState::Forwarded));
}

#[test]
fn a_lost_ack_and_a_reboot_still_deliver_once() {
    for chain in [Network::radio_chain, Network::udp_chain] {
        let mut net = Network::with_seed(7);
        let [ridge, valley] = chain(&mut net, ["N0AAA-7", "N0BBB-7"]);
        let note = net.submit(ridge, valley, "Road open");
        net.run_until("it is being written", |net| net.status(valley).stored_bytes > 0);
        net.cut(ridge, valley);
        net.run_until_inbox_holds(valley, 1);
        net.ack(valley, note).unwrap();
        net.reboot(valley);
        assert_eq!(net.state(ridge, note), Some(MailState::Queued));

        net.mend(ridge, valley);
        net.run_for(minutes(10));
        assert_eq!(net.state(ridge, note), Some(MailState::Forwarded));
        assert_eq!(net.inbox(valley), [""; 0]);
    }
}

#[test]
fn a_power_cut_before_the_write_means_no_ack_and_a_second_try() {
    let mut net = Network::with_seed(3);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    net.submit(ridge, valley, "Road open");
    net.run_until("it is being written", |net| net.status(valley).stored_bytes > 0);
    net.reboot(valley);
    assert_eq!(net.inbox(valley), [""; 0]);
    net.run_for(minutes(10));
    assert_eq!(net.inbox(valley), ["Road open"]);
}

#[test]
fn a_restart_at_any_moment_of_a_split_transfer_loses_nothing() {
    for (moment, victim) in
        (0..150).step_by(7).flat_map(|moment| (0..3).map(move |victim| (moment, victim)))
    {
        let mut net = Network::with_seed(moment);
        let stations @ [ridge, _, valley] = net.radio_chain(CALLS);
        net[ridge].config.fragment_threshold_bytes = 1000;
        net.submit(ridge, valley, noise(2, 3500));
        net.run_for(seconds(moment));
        net.reboot(stations[victim]);
        net.run_for(minutes(20));
        let payloads: Vec<_> =
            net.deliveries(valley).into_iter().map(|delivery| delivery.payload).collect();
        assert!(payloads == [noise(2, 3500)], "station {victim} restarted after {moment} s");
    }
}

#[test]
fn mail_that_expires_at_a_relay_is_recorded_there() {
    let mut net = Network::with_seed(4);
    let [ridge, relay, valley] = net.radio_chain(CALLS);
    net.cut(relay, valley);
    net.submit_with_ttl(ridge, valley, "Lunch at noon", minutes(10));
    net.submit(ridge, valley, "No hurry");
    net.run_for(minutes(11));
    assert_eq!(net.drop_reasons(relay), ["it expired before a next hop took it"]);

    net.mend(relay, valley);
    net.run_for(minutes(10));
    assert_eq!(net.inbox(valley), ["No hurry"]);
}

#[test]
fn mail_that_expires_while_it_waits_in_a_session_is_not_lent_again() {
    let mut net = Network::with_seed(4);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    net[ridge].config.fragment_threshold_bytes = 0;
    net.submit(ridge, valley, noise(1, 20_000));
    net.run_for(seconds(30));
    net.submit_with_ttl(ridge, valley, "Lunch at noon", seconds(10));
    net.run_for(minutes(4));
    assert_eq!(net.drop_reasons(ridge), ["it expired before a next hop took it"]);
    assert_eq!(net.inbox(valley).len(), 1);
}

#[test]
fn a_dead_neighbour_is_called_less_and_less_and_holds_up_no_other() {
    let mut net = Network::with_seed(5);
    let [dead, hub, alive] = net.radio_chain(CALLS);
    net.cut(dead, hub);
    net.submit(hub, dead, "anyone?");
    net.submit(hub, alive, "hello");
    net.run_for(minutes(1));
    assert_eq!(net.inbox(alive), ["hello"]);

    net.run_for(hours(1));
    let before = net.usage(hub).calls;
    net.run_for(hours(1));
    assert!((7..=11).contains(&(net.usage(hub).calls - before)));
}

#[test]
fn a_full_disk_refuses_new_mail_keeps_the_old_and_recovers() {
    let mut net = Network::with_seed(6);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    net.submit(valley, valley, "kept");
    net[valley].disk.full = true;
    let refusal = net.try_submit(valley, valley, "refused", |_| {}).unwrap_err();
    assert_eq!(refusal, Refusal::Storage("no space left on device".into()));

    let id = net.submit(ridge, valley, "patient");
    net.run_for(minutes(5));
    assert_eq!(net.state(ridge, id), Some(MailState::Queued));
    assert!(net.status(valley).store_error.is_some());

    net[valley].disk.full = false;
    net.run_for(minutes(20));
    assert_eq!(net.status(valley).store_error, None);
    net.reboot(valley);
    assert_eq!(net.inbox(valley), ["kept", "patient"]);
}

#[test]
fn a_neighbour_at_its_storage_limit_costs_no_mail() {
    for chain in [Network::radio_chain, Network::udp_chain] {
        let mut net = Network::with_seed(8);
        let [ridge, valley] = chain(&mut net, ["N0AAA-7", "N0BBB-7"]);
        net[valley].config.max_stored_bytes = 300;
        let first = net.submit(ridge, valley, "first");
        net.submit(ridge, valley, "second");
        net.run_for(minutes(5));
        assert_eq!(net.inbox(valley), ["first"]);
        net.ack(valley, first).unwrap();
        net.run_for(minutes(20));
        assert_eq!(net.inbox(valley), ["second"]);
    }
}

#[test]
fn two_messages_with_one_id_are_both_kept_and_acked_one_by_one() {
    let (mut net, node, peer) = node_and_peer();
    let (first, second) = colliding_salts("first", "second");
    call_and_exchange(&mut net, peer, node);
    let id = deliver(&mut net, peer, first, "first", "");
    assert_eq!(net.inbox(node), ["first"]);
    assert_eq!(deliver(&mut net, peer, second, "second", ""), id);

    net.ack(node, id).unwrap();
    net.ack(node, id).expect("a repeat succeeds, but clears nothing that the app has not seen");
    assert_eq!(net.inbox(node), ["second"]);
    net.ack(node, id).unwrap();
    assert_eq!(net.inbox(node), [""; 0]);
    assert_eq!(net.ack(node, "0000000".parse().unwrap()), Err(Refusal::NotFound));
}

#[test]
fn a_damaged_stored_copy_is_dropped_and_not_passed_on() {
    let mut net = Network::with_seed(9);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    net.submit(ridge, valley, "intact");
    for (_, body) in
        net[ridge].disk.rows.iter_mut().filter(|((table, _), _)| *table == Table::Bodies)
    {
        *body = body.slice(..body.len() - 1);
    }
    net.run_for(minutes(2));
    assert_eq!(net.drop_reasons(ridge), ["its stored copy is damaged"]);
    assert_eq!(net.inbox(valley), [""; 0]);
}

#[test]
fn parts_keep_their_fields_from_udp_to_radio_through_loss() {
    let mut net = Network::with_seed(10);
    let [ridge, relay, valley] = CALLS.map(|callsign| net.station(callsign));
    net.join_by_udp(ridge, relay);
    net.join_by_radio(relay, valley);
    net.route(ridge, valley, relay);
    net.udp_loss = 0.2;
    net.set_radio_loss(0.2);
    let id = net
        .try_submit(ridge, valley, noise(3, 10_000), |it| it.stream = "s1".parse().ok())
        .unwrap();
    net.run_until_inbox_holds(valley, 1);

    let [delivery] = &net.deliveries(valley)[..] else { panic!("one message") };
    assert_eq!(
        (delivery.id, delivery.source(), &delivery.stream),
        (id, "N0AAA-7", &Some(("s1".into(), 1)))
    );
    assert_eq!(delivery.payload, noise(3, 10_000));
}

#[test]
fn an_idle_station_writes_and_transmits_nothing() {
    let mut net = Network::with_seed(11);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    net.submit(ridge, valley, "hello");
    net.run_for(minutes(10));
    let activity = |net: &Network| {
        [ridge, valley].map(|station| (net[station].disk.commits, net.usage(station)))
    };
    let before = activity(&net);
    net.run_for(hours(24));
    assert_eq!(activity(&net), before);
}

#[test]
fn long_headers_count_against_the_storage_limit_also_after_a_reboot() {
    let (mut net, node, peer) = node_and_peer();
    net[node].config.max_stored_bytes = 10_000;
    net.run_for(seconds(5));
    call_and_exchange(&mut net, peer, node);
    let padding = format!(" note={}", "x".repeat(4000));
    let taken = [1, 2].map(|salt| deliver(&mut net, peer, salt, "hi", &padding));

    let (id, third) = msg(3, "hi", &padding);
    net.say(peer, third);
    assert!(net.read_line(peer).starts_with(&format!("error {id}")));

    net.reboot(node);
    assert!((8000..10_000).contains(&net.status(node).stored_bytes));
    taken.into_iter().for_each(|id| net.ack(node, id).unwrap());
    assert_eq!(net.status(node).stored_bytes, 0);
}

#[test]
fn long_headers_count_against_a_relays_airtime() {
    let (mut net, node, peer) = node_and_peer();
    let far = net.station("N0CCC-7");
    net.join_by_radio(node, far);
    // 108 s of the hour. Taking the messages in uses about 25, and each takes over 30 to send.
    (net[node].config.airtime_limit_percent, net[node].config.compression) = (3, false);
    net.run_for(seconds(5));
    net.set_tx(far, false);
    call_and_exchange(&mut net, peer, node);
    for salt in 1..=8 {
        let padding = format!(" note={}", salt.to_string().repeat(4000));
        let (id, bytes) = msg(salt, "hi", &padding);
        net.say(peer, bytes.replace("N0BBB-2", "N0CCC-7"));
        assert_eq!(net.read_line(peer), format!("ack {id}"));
    }

    net.set_tx(far, true);
    net.run_for(minutes(20));
    assert!((1..=2).contains(&net.inbox(far).len()), "{}", net.inbox(far).len());
    net.run_for(minutes(8 * 60));
    assert_eq!(net.inbox(far).len(), 8);
}
