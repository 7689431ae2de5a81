//! Streams and mail across a restore, a lost store and a change of callsign.

use dapps_core::{MailState, MessageId, Request, history_break, unknown_history};
use dapps_sim::{Network, StationId, hours, minutes, noise, seconds};

use crate::peer::*;

fn log(net: &mut Network, from: StationId, to: StationId, text: &'static str) -> MessageId {
    net.try_submit(from, to, text, |it| it.stream = "log".parse().ok()).unwrap()
}

/// Runs `meanwhile`, then puts the store back as it was. With `told`, as `dapps restore` does.
fn put_back(net: &mut Network, at: StationId, told: bool, meanwhile: impl FnOnce(&mut Network)) {
    let mut rows = net[at].disk.rows.clone();
    meanwhile(net);
    let mark = history_break();
    rows.extend(mark.value.filter(|_| told).map(|value| ((mark.table, mark.key), value)));
    net.power_off(at);
    net[at].disk.rows = rows;
    net.power_on(at);
}

fn numbered(number: u32) -> String {
    format!(" src=N0AAA-7 sid=log sn={number} gt=0")
}

#[test]
fn a_stream_goes_on_when_either_end_is_put_back_or_emptied() {
    for case in 0..8 {
        let [is_sender, told, is_emptied] = [1, 2, 4].map(|bit| case & bit != 0);
        let mut net = Network::with_seed(1);
        let [ridge, valley] = net.udp_chain(["N0AAA-7", "N0BBB-7"]);
        let exchange = |net: &mut Network, texts: &[&'static str]| {
            texts.iter().for_each(|text| _ = log(net, ridge, valley, text));
            net.run_for(minutes(2));
            let mail = net.deliveries(valley);
            mail.iter().for_each(|it| net.ack(valley, it.id).unwrap());
            assert!(mail.iter().all(|it| it.stream.as_ref().unwrap().0 == "log"));
            let payloads: Vec<_> = mail.into_iter().map(|it| it.payload).collect();
            assert_eq!(payloads, texts, "case {case}");
        };
        if !is_emptied {
            exchange(&mut net, &["one"]);
        }
        let end = if is_sender { ridge } else { valley };
        put_back(&mut net, end, told, |net| exchange(net, &["two", "three"]));

        exchange(&mut net, &["four", "five", "six"]);
        net.reboot(end);
        exchange(&mut net, &["seven"]);
    }
}

#[test]
fn a_restored_sender_gives_a_legacy_node_a_stream_that_it_has_not_had() {
    let (mut net, node, peer) = node_and_peer();
    put_back(&mut net, node, true, |_| {});
    log(&mut net, node, peer, "one");
    net.reboot(node);
    log(&mut net, node, peer, "two");

    answer_and_exchange(&mut net, peer, RULES);
    let lines = [0; 2].map(|_| read_msg(&mut net, peer));
    let sid = field(&lines[0], "sid").unwrap();
    assert!(sid.starts_with("log~"));
    for (line, number) in lines.iter().zip(1..) {
        assert!(line.ends_with(&format!(" sid={sid} sn={number} gt=0")), "{line}");
    }
}

#[test]
fn a_restored_receiver_finds_its_place_in_a_legacy_stream_and_then_keeps_order() {
    let (mut net, node, peer) = node_and_peer();
    put_back(&mut net, node, true, |_| {});
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 8, "eight", &numbered(8));
    net.run_for(seconds(6));
    deliver(&mut net, peer, 10, "ten", &numbered(10));
    net.run_for(seconds(60));
    assert_eq!(net.inbox(node), ["eight"]);

    deliver(&mut net, peer, 9, "nine", &numbered(9));
    deliver(&mut net, peer, 7, "seven, late", &numbered(7));
    assert_eq!(net.inbox(node), ["eight", "nine", "ten", "seven, late"]);
}

#[test]
fn a_legacy_sender_that_begins_again_is_heard_but_an_old_repeat_is_not() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 100, "one", &numbered(1));
    deliver(&mut net, peer, 200, "two", &numbered(2));
    net.run_for(hours(31 * 24));

    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 100, "one", &numbered(1));
    deliver(&mut net, peer, 300, "one anew", &numbered(1));
    deliver(&mut net, peer, 400, "two anew", &numbered(2));
    assert_eq!(net.inbox(node), ["one", "two", "one anew", "two anew"]);
}

#[test]
fn a_stream_does_not_wait_for_what_ended_at_its_sender() {
    let mut net = Network::with_seed(1);
    let [ridge, relay, valley] = net.udp_chain(["N0AAA-7", "N0BBB-7", "N0CCC-7"]);
    for to in [relay, valley] {
        net.set_tx(ridge, false);
        net.try_submit(ridge, to, noise(1, 9000), |it| it.stream = "log".parse().ok()).unwrap();
        let id = log(&mut net, ridge, to, "cancelled");
        log(&mut net, ridge, to, "last");
        net.request(ridge, Request::Cancel { app: None, id }).unwrap();
        net.set_tx(ridge, true);
        net.run_for(minutes(5));

        let lengths: Vec<_> = net.deliveries(to).iter().map(|it| it.payload.len()).collect();
        assert_eq!(lengths, [9000, 4]);
    }
}

#[test]
fn a_new_callsign_strands_neither_held_mail_nor_mail_for_that_name() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 2, "two", " src=N0AAA-7 sid=log sn=2 gt=600");
    let new_name: dapps_core::Callsign = "N0NEW-1".parse().unwrap();
    let id = net.try_submit(node, peer, "early", |it| it.destination = new_name.clone()).unwrap();

    net.power_off(node);
    net[node].config.callsign = new_name;
    net.power_on(node);
    net.run_for(minutes(11));

    assert_eq!(net.inbox(node), ["early", "two"]);
    assert_eq!(net.state(node, id), Some(MailState::Delivered));
}

#[test]
fn mail_and_receipts_that_are_on_their_way_to_an_old_callsign_arrive() {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.udp_chain(["N0AAA-7", "N0BBB-7"]);
    net.set_tx(ridge, false);
    net.set_tx(valley, false);
    let there = net.try_submit(ridge, valley, "there", |it| it.receipt = true).unwrap();
    let back = net.try_submit(valley, ridge, "back", |it| it.receipt = true).unwrap();
    let old_name = net.callsign(valley);
    net.change_callsign(valley, "N0NEW-1".parse().unwrap());
    let mut config = net[ridge].config.clone();
    config.routes.push(dapps_core::Route::new(Some(old_name), net.callsign(valley)));
    net.request(ridge, Request::Configure(Box::new(config))).unwrap();
    net.set_tx(ridge, true);
    net.set_tx(valley, true);
    net.run_for(minutes(10));

    assert_eq!([net.inbox(valley), net.inbox(ridge)], [["there"], ["back"]]);
    assert_eq!([net.state(ridge, there), net.state(valley, back)], [Some(MailState::Delivered); 2]);
}

#[test]
fn a_new_store_waits_ten_minutes_for_the_beginning_of_a_stream_and_for_ever_at_later_gaps() {
    for (first, wanted) in [(None, &["three"][..]), (Some(1), &["one"])] {
        let (mut net, node, peer) = node_and_peer();
        let mark = unknown_history();
        net.power_off(node);
        net[node].disk.rows.extend(mark.value.map(|value| ((mark.table, mark.key), value)));
        net.power_on(node);
        net.submit(node, node, "a write");
        let id = net.deliveries(node)[0].id;
        net.ack(node, id).unwrap();
        net.reboot(node);
        call_and_exchange(&mut net, peer, node);
        deliver(&mut net, peer, 3, "three", &numbered(3));
        first.into_iter().for_each(|it| _ = deliver(&mut net, peer, 1, "one", &numbered(it)));
        net.run_for(minutes(9));
        assert!(!net.inbox(node).contains(&"three".into()));
        net.reboot(node);
        net.run_for(minutes(2));
        assert_eq!(net.inbox(node), wanted);

        net.run_for(minutes(10));
        call_and_exchange(&mut net, peer, node);
        deliver(&mut net, peer, 5, "five", &numbered(5));
        net.run_for(hours(2));
        assert_eq!(net.inbox(node), wanted);
        call_and_exchange(&mut net, peer, node);
        deliver(&mut net, peer, 2, "two", &numbered(2));
        assert_eq!(net.inbox(node)[1], "two");
    }
}

#[test]
fn a_restored_receiver_does_not_wait_for_a_message_that_had_come_early() {
    let (mut net, node, peer) = node_and_peer();
    put_back(&mut net, node, true, |_| {});
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 1, "one", &numbered(1));
    deliver(&mut net, peer, 3, "three", &numbered(3));
    net.run_for(seconds(6));
    assert_eq!(net.inbox(node), ["one", "three"]);
}
