//! Streams, split messages, and who goes first.

use dapps_core::MessageId;
use dapps_sim::{Network, hours, minutes, noise, seconds};

use crate::peer::*;

fn numbered(number: u32, gap_timeout: u32) -> String {
    format!(" src=N0AAA-7 sid=log sn={number} gt={gap_timeout}")
}

#[test]
fn a_gap_holds_a_stream_across_a_restart_until_it_is_filled() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    for (number, text) in [(1, "one"), (4, "four"), (3, "three")] {
        deliver(&mut net, peer, number.into(), text, &numbered(number, 0));
    }
    net.run_for(hours(20));
    net.reboot(node);
    assert_eq!(net.inbox(node), ["one"]);

    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 2, "two", &numbered(2, 0));
    assert_eq!(net.inbox(node), ["one", "two", "three", "four"]);
    net.reboot(node);
    assert_eq!(net.inbox(node), ["one", "two", "three", "four"]);
}

#[test]
fn a_gap_is_given_up_at_its_timeout_and_the_latecomer_is_stale() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 2, "two", &numbered(2, 60));
    net.run_for(seconds(50));
    assert_eq!(net.inbox(node), [""; 0]);
    net.run_for(seconds(10));
    assert_eq!(net.inbox(node), ["two"]);

    deliver(&mut net, peer, 1, "one", &numbered(1, 60));
    assert_eq!(net.inbox(node), ["two"]);
    assert_eq!(net.drop_reasons(node), ["stream log has already had or given up number 1"]);
}

#[test]
fn a_stream_steps_over_a_message_that_expired_while_held() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 2, "two", &(numbered(2, 0) + " ttl=20"));
    deliver(&mut net, peer, 3, "three", &numbered(3, 0));
    net.run_for(seconds(30));
    deliver(&mut net, peer, 1, "one", &numbered(1, 0));
    assert_eq!(net.inbox(node), ["one", "three"]);
}

#[test]
fn a_stream_steps_over_a_split_message_that_expired_unfinished() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 1, "half", &(numbered(1, 0) + " ttl=20 mid=1111111 frag=1/2"));
    deliver(&mut net, peer, 5, "two", &numbered(2, 0));
    net.run_for(seconds(30));
    assert_eq!(net.inbox(node), ["two"]);
}

#[test]
fn a_refused_submission_leaves_no_gap_in_its_stream() {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    for (text, full) in [("one", false), ("refused", true), ("two", false)] {
        net[ridge].disk.full = full;
        assert_eq!(
            net.try_submit(ridge, valley, text, |it| it.stream = "log".parse().ok()).is_err(),
            full
        );
    }
    net.reboot(ridge);
    net.try_submit(ridge, valley, "three", |it| it.stream = "log".parse().ok()).unwrap();
    net.run_for(minutes(2));
    assert_eq!(net.inbox(valley), ["one", "two", "three"]);
}

#[test]
fn mail_held_behind_a_gap_does_not_keep_out_the_split_message_that_fills_it() {
    let (mut net, node, peer) = node_and_peer();
    net[node].config.max_held_bytes_per_peer = 600;
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 20, "two", &numbered(2, 0));
    let master = MessageId::of(Some(1), b"one");
    for (index, text) in [(1, "on"), (2, "e")] {
        let fields = format!("{} mid={master} frag={index}/2", numbered(1, 0));
        deliver(&mut net, peer, index, text, &fields);
    }
    assert_eq!(net.inbox(node), ["one", "two"]);
}

#[test]
fn a_short_message_passes_a_long_one_unless_they_share_a_stream() {
    for stream in [None, "log".parse().ok()] {
        let mut net = Network::with_seed(2);
        let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
        let long = net
            .try_submit(ridge, valley, noise(1, 100_000), |it| it.stream = stream.clone())
            .unwrap();
        net.run_for(minutes(1));
        let short = net
            .try_submit(ridge, valley, "urgent", |it| {
                (it.stream, it.gap_timeout) = (stream.clone(), 60)
            })
            .unwrap();

        net.run_for(seconds(90));
        assert_eq!(net.inbox(valley).len(), usize::from(stream.is_none()));
        net.run_until_inbox_holds(valley, 2);
        let ids: Vec<_> = net.deliveries(valley).iter().map(|delivery| delivery.id).collect();
        assert_eq!(ids, if stream.is_some() { [long, short] } else { [short, long] });
    }
}

#[test]
fn an_unfinished_message_is_given_up_after_a_week_and_frees_its_senders_share() {
    let (mut net, node, peer) = node_and_peer();
    net[node].config.max_held_bytes_per_peer = 1000;
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 1, "alpha", " mid=1111111 frag=1/3");
    let (id, another) = msg(10, "bravo", " mid=2222222 frag=1/3");
    net.say(peer, another);
    assert_eq!(
        net.read_line(peer),
        format!("error {id} the node is full: max_held_bytes_per_peer (1000) has been reached")
    );
    let (id, huge) = msg(20, "charlie", " mid=3333333 frag=1/9000000");
    net.say(peer, huge);
    assert!(
        net.read_line(peer)
            .starts_with(&format!("no {id} the message is larger than max_message_bytes"))
    );

    net.run_for(hours(7 * 24));
    assert_eq!(net.drop_reasons(node), ["it expired before its other parts came"]);
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 10, "bravo", " mid=2222222 frag=1/3");
}
