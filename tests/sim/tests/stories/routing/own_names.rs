//! What does and does not show that another station has a name which we answer to.

use dapps_sim::{Dialect, Network, StationId, hours, minutes, seconds};

use crate::peer::*;

/// Our node N0NEW-1, which has written one message as N0BBB-2, and that message's salt.
fn renamed_node_and_peer() -> (Network, StationId, StationId, i64) {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    let id = net.submit(node, peer, "old");
    let salt = field(&read_msg(&mut net, peer), "s").unwrap().parse().unwrap();
    net.say(peer, format!("ack {id}\n"));
    net.run_for(minutes(10));
    net.change_callsign(node, "N0NEW-1".parse().unwrap());
    net.run_for(minutes(10));
    net.reboot(node);
    net.run_for(minutes(1));
    net.unread(peer);
    call_and_exchange(&mut net, peer, node);
    (net, node, peer, salt)
}

#[test]
fn an_answer_that_passes_through_us_does_not_take_our_names_away() {
    let (mut net, node, peer, _) = renamed_node_and_peer();
    for (salt, name, answer) in [(1, "N0NEW", "N0NEW 1"), (3, "N0BBB-2", "N0BBB-2 0")] {
        deliver(&mut net, peer, salt, answer, " dst=dapps.found@N0ZZZ-7 src=N0XXX-7 hop=1 ttl=60");
        deliver(&mut net, peer, salt + 1, name, &format!(" dst=chat@{name} src=N0ZZZ-7"));
    }
    assert_eq!(net.inbox(node), ["N0NEW", "N0BBB-2"]);
}

#[test]
fn our_own_old_mail_is_no_sign_of_a_successor_but_later_mail_is() {
    let (mut net, node, peer, salt) = renamed_node_and_peer();
    deliver(&mut net, peer, salt, "old", " dst=chat@N0ZZZ-7 src=N0BBB-2 hop=3");
    deliver(&mut net, peer, 1, "for us", " src=N0AAA-7");
    assert_eq!(net.inbox(node), ["for us"]);

    let later = salt + minutes(20).as_millis() as i64;
    deliver(&mut net, peer, later, "hello", " dst=chat@N0NEW-1 src=N0BBB-2");
    deliver(&mut net, peer, 2, "for the successor", " src=N0AAA-7");
    assert_eq!(net.inbox(node), ["for us", "hello"]);
}

#[test]
fn mail_for_another_name_of_ours_is_delivered_once_however_far_its_copies_came() {
    let (mut net, node, peer, _) = renamed_node_and_peer();
    for hops in [1, 2, 5] {
        for (salt, name) in [(1, "N0NEW"), (2, "N0BBB-2")] {
            let fields = format!(" dst=chat@{name} src=N0ZZZ-7 hop={hops}");
            deliver(&mut net, peer, salt, name, &fields);
        }
    }
    assert_eq!(net.inbox(node), ["N0NEW", "N0BBB-2"]);
}

#[test]
fn mail_that_we_relayed_to_a_callsign_is_no_repeat_once_we_have_taken_that_callsign() {
    let (mut net, node, peer) = node_and_peer();
    let (relay, new_name) = (net.station("N0CCC-7"), net.terminal("N0NEW-1"));
    net.join_by_udp(node, relay);
    net.route(node, new_name, relay);
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 1, "early", " dst=chat@N0NEW-1 src=N0AAA-7");
    net.run_for(minutes(1));
    assert_eq!(net.status(relay).pending_outbound_count, 1);

    net[node].config.routes.clear();
    net.change_callsign(node, "N0NEW-1".parse().unwrap());
    net.run_for(hours(1));
    assert_eq!(net.inbox(node), ["early"]);
}

#[test]
fn an_answer_that_has_lost_its_way_back_does_not_go_to_a_silent_neighbour() {
    let (mut net, node, peer) = node_and_peer();
    let legacy = net.legacy_station("N0OLD-7", Dialect::Exchange);
    net.join_by_udp(node, legacy);
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 1, "N0ZZZ-7 0", " dst=dapps.found@N0OLD-7 src=N0ZZZ-7 hop=1 ttl=600");
    net.run_for(seconds(30));
    assert!(net.legacy_inbox(legacy).is_empty());
}

#[test]
fn mail_written_under_a_former_callsign_leaves_with_a_count_of_its_links() {
    let (mut net, node, peer) = node_and_peer();
    net.set_tx(node, false);
    net.submit(node, peer, "old");
    net.change_callsign(node, "N0NEW-1".parse().unwrap());
    net.set_tx(node, true);
    answer_and_exchange(&mut net, peer, RULES);
    let line = read_msg(&mut net, peer);
    assert_eq!((field(&line, "src"), field(&line, "hop")), (Some("N0BBB-2"), Some("0")));
}
