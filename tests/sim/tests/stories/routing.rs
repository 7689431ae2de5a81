//! Finding the way: learning, gossip, searches, and messages that come back.

mod base_calls;
mod floods;
mod loops;
mod own_names;

use std::time::Duration;

use dapps_core::{MailState, Notice, Route};
use dapps_sim::{Network, StationId, hours, minutes, noise};

use crate::peer::*;

type Join = fn(&mut Network, StationId, StationId);

/// Stations that know only their neighbours.
fn network(seed: u64, links: &[(usize, usize)], join: Join) -> (Network, Vec<StationId>) {
    let mut net = Network::with_seed(seed);
    let count = links.iter().map(|&(a, b)| a.max(b) + 1).max().unwrap();
    let name = |n: usize| format!("N0{}-7", char::from(b'A' + n as u8).to_string().repeat(3));
    let stations: Vec<StationId> = (0..count).map(|n| net.station(&name(n))).collect();
    links.iter().for_each(|&(a, b)| join(&mut net, stations[a], stations[b]));
    (net, stations)
}

fn next_hop(net: &Network, at: StationId, to: &str) -> Option<String> {
    net.view(at, |node, now| node.route(now, &to.parse().unwrap()))
        .next_hop
        .map(|hop| hop.to_string())
}

/// Messages of any kind that a station has put on a link since `after`, an audit row's number.
fn transmissions(net: &Network, at: StationId, after: u64) -> usize {
    net.view(at, |node, _| node.transmissions())
        .filter(|row| row.id > after && row.kind.starts_with("forward"))
        .count()
}

fn last_audit_row(net: &Network, at: StationId) -> u64 {
    net.view(at, |node, _| node.transmissions()).next().map_or(0, |row| row.id)
}

#[test]
fn a_search_finds_a_far_station_and_leaves_nothing_behind() {
    for join in [Network::join_by_radio, Network::join_by_udp] {
        let (mut net, stations) =
            network(1, &[(0, 1), (1, 2), (2, 3), (3, 4), (1, 5), (5, 6)], join);
        let (near, far) = (stations[0], stations[4]);
        net.submit(near, far, noise(1, 5000));
        net.submit(near, far, "short");
        net.run_for(minutes(15));
        assert_eq!(net.inbox(far).len(), 2);
        assert!(stations.iter().all(|&station| net.status(station).pending_outbound_count == 0));

        net.reboot(far);
        assert_eq!(
            next_hop(&net, far, "N0AAA-7").unwrap(),
            "N0DDD-7",
            "the way back was learned, and stored"
        );
    }
}

#[test]
fn cutting_the_link_in_use_moves_mail_to_the_other_path() {
    let ring = [(0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (5, 6), (6, 3)];
    for (join, cut) in [Network::join_by_radio, Network::join_by_udp]
        .into_iter()
        .flat_map(|join| (0..3).map(move |cut| (join, cut)))
    {
        let (mut net, stations) = network(2, &ring, join);
        let (near, far) = (stations[0], stations[3]);
        net.submit(near, far, "before");
        net.run_for(hours(1));
        assert_eq!(next_hop(&net, near, "N0DDD-7").unwrap(), "N0BBB-7");

        net.cut(stations[cut], stations[cut + 1]);
        net.submit(near, far, "after");
        net.run_for(minutes(30));
        assert_eq!(net.inbox(far), ["before", "after"], "link {cut}");
    }
}

#[test]
fn a_dead_neighbour_is_tried_again_and_hearing_it_cuts_the_wait() {
    let (mut net, stations) = network(3, &[(0, 1)], Network::join_by_radio);
    let [ridge, valley] = stations[..] else { unreachable!() };
    net.cut(ridge, valley);
    net.submit(ridge, valley, "down");
    net.run_for(hours(2));
    net.run_until("a call has just failed", |net| {
        net.status(ridge).neighbours[0].next_try_at.is_some()
    });
    net.mend(ridge, valley);
    net.submit(valley, ridge, "up");
    net.run_for(minutes(1));
    assert_eq!(net.inbox(valley), ["down"]);
}

#[test]
fn another_ssid_does_not_stand_in_for_a_neighbour_that_is_down() {
    let mut net = Network::with_seed(3);
    let [ridge, valley, sibling] = ["N0AAA-7", "N0BBB-7", "N0BBB-3"].map(|call| net.station(call));
    net.join_by_radio(ridge, valley);
    net.join_by_radio(ridge, sibling);
    net.cut(ridge, valley);
    let id = net.submit(ridge, valley, "for you alone");
    net.run_for(hours(1));
    assert!(
        !net[sibling].notices.iter().any(
            |(_, notice)| matches!(notice, Notice::Received { id: taken, .. } if *taken == id)
        )
    );
    net.mend(ridge, valley);
    net.run_for(minutes(10));
    assert_eq!(net.inbox(valley), ["for you alone"]);
    assert_eq!(next_hop(&net, ridge, "N0BBB-1").unwrap(), "N0BBB-3");
}

#[test]
fn a_day_of_mail_for_nobody_costs_each_link_a_few_transmissions() {
    let links = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (4, 5), (5, 3)];
    let (mut net, stations) = network(4, &links, Network::join_by_radio);
    let nobody = net.station("N0TYP0");
    for minute in 0..24 * 60 {
        net.submit_with_ttl(stations[0], nobody, format!("reading {minute}"), hours(24));
        net.run_for(minutes(1));
    }
    let total: usize = stations.iter().map(|&station| transmissions(&net, station, 0)).sum();
    println!("{total} transmissions on {} links", links.len());
    assert!((links.len()..=6 * links.len()).contains(&total), "{total}");
    assert!(stations[1..].iter().all(|&relay| net.status(relay).stored_bytes == 0));
}

#[test]
fn a_legacy_node_is_offered_real_mail_and_has_it_only_once_it_acknowledges() {
    let (mut net, node, peer) = node_and_peer();
    let far = net.station("N0ZZZ-7");
    let [first, second] = ["one", "two"].map(|text| net.submit(node, far, text));
    answer_and_exchange(&mut net, peer, RULES);
    assert!(read_msg(&mut net, peer).starts_with(&format!("msg {first} ")));
    assert!(read_msg(&mut net, peer).starts_with(&format!("msg {second} ")));
    assert_eq!(net.state(node, first), Some(MailState::Queued));

    net.say(peer, format!("ack {first}\n"));
    assert_eq!(net.unread(peer), "");
    assert_eq!(net.state(node, first), Some(MailState::Forwarded));
    assert_eq!(net.state(node, second), Some(MailState::Queued));
}

#[test]
fn a_flood_that_reached_nobody_waits_for_a_neighbour_to_come_back() {
    let (mut net, node, peer) = node_and_peer();
    let far = net.station("N0ZZZ-7");
    call_and_exchange(&mut net, peer, node);
    net.await_hang_up(peer);
    net.cut(node, peer);
    let id = net.submit(node, far, "patient");
    net.run_for(minutes(45));

    net.mend(node, peer);
    answer_and_exchange(&mut net, peer, RULES);
    assert!(read_msg(&mut net, peer).starts_with(&format!("msg {id} ")));
}

/// Our node between three neighbours that the test speaks for, each with a session open.
fn hub() -> (Network, StationId, [StationId; 3]) {
    let mut net = Network::with_seed(5);
    let node = net.station("N0BBB-2");
    let peers = ["N0AAA-7", "N0CCC-7", "N0DDD-7"].map(|callsign| net.terminal(callsign));
    peers.iter().for_each(|&peer| net.join_by_radio(node, peer));
    net[node].config.routes = ["N0CCC-7", "N0DDD-7"]
        .map(|via| Route::new("N0YYY".parse().ok(), via.parse().unwrap()))
        .into();
    peers.iter().for_each(|&peer| call_and_exchange(&mut net, peer, node));
    (net, node, peers)
}

#[test]
fn the_first_copy_teaches_the_route_and_it_ages_out() {
    let (mut net, node, [first, second, _]) = hub();
    deliver(&mut net, first, 1, "hello", " src=N0ZZZ-7");
    deliver(&mut net, second, 1, "hello", " src=N0ZZZ-7");
    assert_eq!(next_hop(&net, node, "N0ZZZ-7").unwrap(), "N0AAA-7");
    net.run_for(hours(7 * 24));
    assert_eq!(next_hop(&net, node, "N0ZZZ-7"), None);
}

#[test]
fn a_flood_goes_on_while_it_has_hops_left_and_never_back() {
    let (mut net, node, [from, others @ ..]) = hub();
    deliver(&mut net, from, 2, "spent", " dst=chat@N0ZZZ-7 src=N0XXX-7 flood=0");
    let id = deliver(&mut net, from, 3, "onward", " dst=chat@N0ZZZ-7 src=N0XXX-7 flood=3");
    for other in others {
        let line = read_msg(&mut net, other);
        assert!(
            line.starts_with(&format!("msg {id} ")) && field(&line, "flood") == Some("2"),
            "{line}"
        );
        net.say(other, format!("ack {id}\n"));
    }
    assert_eq!([from, others[0], others[1]].map(|peer| net.unread(peer)), ["", "", ""]);
    assert_eq!(net.status(node).pending_outbound_count, 1, "the spent one is held");
}

#[test]
fn the_first_relay_of_a_legacy_nodes_flood_keeps_the_mail_and_the_answer() {
    let (mut net, node, old) = node_and_peer();
    let [second, third, far] = ["N0CCC-7", "N0DDD-7", "N0ZZZ-7"].map(|call| net.station(call));
    for (a, b) in [(node, second), (second, third), (third, far)] {
        net.join_by_udp(a, b);
    }
    let flooded = |to: &str| format!(" dst=chat@{to} src=N0AAA-7 flood=6");
    call_and_exchange(&mut net, old, node);
    deliver(&mut net, old, 1, "found", &flooded("N0ZZZ-7"));
    deliver(&mut net, old, 2, "not yet", &flooded("N0YYY-7"));
    net.run_for(minutes(1));
    assert_eq!(net.unread(old), "", "it could do nothing with an answer");
    assert_eq!(net.inbox(far), ["found"]);
    net.run_for(hours(1));
    assert_eq!(net.inbox(far), ["found"]);
    assert_eq!(net.status(node).pending_outbound_count, 1, "nobody else has the other");
}

#[test]
fn a_message_that_comes_back_tries_another_way_and_a_lost_ack_does_not() {
    let (mut net, _, [from, first, second]) = hub();
    let fields = " dst=chat@N0YYY-1 src=N0XXX-7";
    let id = deliver(&mut net, from, 1, "boomerang", fields);
    accept_offer(&mut net, first);
    net.say(first, format!("ack {id}\n"));
    deliver(&mut net, from, 1, "boomerang", fields);
    assert_eq!([net.unread(first), net.unread(second)], ["", ""]);

    deliver(&mut net, first, 1, "boomerang", fields);
    assert!(accept_offer(&mut net, second).starts_with(&format!("ihave {id} ")));
}

#[test]
fn a_refusal_sends_mail_the_other_way_before_dropping_it() {
    let (mut net, node, [from, first, second]) = hub();
    let id = deliver(&mut net, from, 1, "unwanted", " dst=chat@N0YYY-1");
    for peer in [first, second] {
        read_msg(&mut net, peer);
        net.say(peer, format!("no {id} too late\n"));
    }
    net.run_for(minutes(1));
    assert_eq!(
        net.drop_reasons(node),
        [r#"N0DDD-7 refused it, and there is no other way: it answered "no too late""#]
    );
}

#[test]
fn static_routes_in_a_circle_neither_loop_for_ever_nor_lose_mail_silently() {
    let (mut net, stations) = network(6, &[(0, 1), (1, 2), (2, 0)], Network::join_by_radio);
    let nobody = net.station("N0ZZZ");
    (0..3).for_each(|n| net.route(stations[n], nobody, stations[(n + 1) % 3]));
    net.submit_with_ttl(stations[0], nobody, "round and round", hours(2));
    net.run_for(hours(3));
    let reasons: Vec<String> =
        stations.iter().flat_map(|&station| net.drop_reasons(station)).collect();
    assert_eq!(reasons, ["it expired before a next hop took it"]);
}

#[test]
fn an_answer_that_the_mail_cannot_use_does_not_bring_the_next_search_sooner() {
    let mut net = Network::with_seed(8);
    let [node, relay] = ["N0BBB-2", "N0CCC-7"].map(|callsign| net.station(callsign));
    let [peer, far] = ["N0AAA-7", "N0ZZZ-7"].map(|callsign| net.terminal(callsign));
    [(node, peer), (node, relay), (relay, far)]
        .into_iter()
        .for_each(|(a, b)| net.join_by_radio(a, b));
    net.route(node, far, relay);
    let id = net.submit(node, far, "boomerang");
    call_and_exchange(&mut net, peer, node);
    net.await_link(far);
    answer_and_exchange(&mut net, far, RULES);
    let salt = field(&read_msg(&mut net, far), "s").unwrap().parse().unwrap();
    net.say(far, format!("ack {id}\n"));
    net.run_until("the relay has it", |net| net.state(node, id) == Some(MailState::Forwarded));

    deliver(&mut net, peer, salt, "boomerang", " dst=chat@N0ZZZ-7 src=N0BBB-2");
    net.run_for(hours(24));
    let searches =
        net[node].notices.iter().filter(|(_, notice)| notice.to_string().starts_with("searching"));
    assert!((1..=6).contains(&searches.count()));
}

#[test]
fn a_search_that_waits_for_its_own_share_does_not_blame_the_ports_limit() {
    let (mut net, stations) = network(1, &[(0, 1)], Network::join_by_radio);
    let near = stations[0];
    net[near].config.airtime_limit_percent = 2;
    for n in 0..20 {
        let nobody = net.terminal(&format!("N0Z{n}"));
        net.submit(near, nobody, "anyone there?");
    }
    net.run_for(minutes(10));
    let status = net.status(near);
    assert!(status.airtime[0].used_seconds < status.airtime[0].limit_seconds / 2, "{status:?}");
    let reasons = format!("{:?}", status.waiting);
    assert!(reasons.contains("searches have used their share"), "{reasons}");
    assert!(!reasons.contains("airtime limit"), "{reasons}");
}

#[test]
fn gossip_carries_true_hop_counts_with_split_horizon_and_omits_the_dead() {
    let (mut net, stations) =
        network(7, &[(0, 1), (1, 2), (2, 3), (3, 4), (0, 5)], Network::join_by_radio);
    let asker = net.terminal("N0ASK");
    net.join_by_radio(stations[0], asker);
    net.cut(stations[0], stations[5]);
    net.cut(stations[0], asker);
    for near in (0..3).rev() {
        net.submit(stations[near], stations[near + 1], "hello");
        net.run_for(minutes(5));
    }
    assert_eq!(next_hop(&net, stations[1], "N0AAA-7").unwrap(), "N0AAA-7");
    assert_eq!(
        net.view(stations[1], |node, now| node.route(now, &"N0DDD-7".parse().unwrap()))
            .candidates
            .len(),
        1
    );
    net.submit_with_ttl(stations[0], stations[5], "anyone?", minutes(2));
    net.run_for(minutes(5));

    net.mend(stations[0], asker);
    net.call(asker, stations[0]);
    net.unread(asker);
    net.say(asker, "routes\n");
    let answer = net.unread(asker);
    let without_ages: Vec<String> = answer
        .lines()
        .map(|line| {
            line.split(' ').filter(|token| !token.starts_with("age")).collect::<Vec<_>>().join(" ")
        })
        .collect();
    assert_eq!(
        without_ages,
        [
            "route N0BBB-7 hops=1",
            "route N0CCC-7 hops=2 via=N0BBB-7",
            "route N0DDD-7 hops=3 via=N0BBB-7,N0CCC-7",
            "route N0EEE-7 hops=4 via=N0BBB-7,N0CCC-7,N0DDD-7",
            "end"
        ]
    );
}

const STATIONS: usize = 25;
const OUTAGE_SLOT: Duration = minutes(20);

/// A random tree, and a dozen more links.
fn random_links(rng: &mut fastrand::Rng) -> Vec<(usize, usize)> {
    let mut links: Vec<(usize, usize)> = (1..STATIONS).map(|n| (rng.usize(..n), n)).collect();
    while links.len() < STATIONS + 11 {
        let link = (rng.usize(..STATIONS), rng.usize(..STATIONS));
        links.extend((link.0 < link.1 && !links.contains(&link)).then_some(link));
    }
    links
}

fn shortest_path(links: &[(usize, usize)], from: usize, to: usize) -> usize {
    let mut reached = vec![from];
    (0..)
        .find(|_| {
            let before = reached.clone();
            reached.extend(
                links
                    .iter()
                    .filter(|(a, b)| before.contains(a) != before.contains(b))
                    .flat_map(|&(a, b)| [a, b]),
            );
            before.contains(&to)
        })
        .unwrap()
}

/// Fifteen pairs of stations write to each other for `busy_slots`. Gives the transmissions made after the
/// first six hours, and the fewest that the same messages could have taken.
fn flapping_network(seed: u64, busy_slots: usize) -> (usize, usize) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let links = random_links(&mut rng);
    let (mut net, stations) = network(seed, &links, Network::join_by_radio);
    net.set_radio_loss(0.2);
    let pairs: Vec<(usize, usize)> = (0..15)
        .map(|_| rng.usize(..STATIONS))
        .map(|a| (a, (a + 1 + a * 7 % 23) % STATIONS))
        .collect();

    let mut expected = vec![Vec::new(); STATIONS];
    let (mut learned_at, mut least) = (vec![0; STATIONS], 0);
    for slot in 0..144 {
        for &(a, b) in &links {
            if rng.f64() < 0.3 {
                net.cut(stations[a], stations[b])
            } else {
                net.mend(stations[a], stations[b])
            }
        }
        if slot == 18 {
            (learned_at, least) =
                (stations.iter().map(|&station| last_audit_row(&net, station)).collect(), 0);
        }
        for n in (0..5).filter(|_| slot < busy_slots) {
            let (a, b) = pairs[rng.usize(..pairs.len())];
            let (from, to) = if rng.bool() { (a, b) } else { (b, a) };
            let text = format!("message {n} of slot {slot}");
            net.submit_with_ttl(stations[from], stations[to], &text, hours(24));
            expected[to].push(text);
            least += shortest_path(&links, from, to);
        }
        net.run_for(OUTAGE_SLOT);
        if slot >= busy_slots
            && stations.iter().all(|&station| net.status(station).pending_outbound_count == 0)
        {
            break;
        }
    }
    for (&station, mut expected) in stations.iter().zip(expected) {
        let arrivals = net[station]
            .notices
            .iter()
            .filter(|(_, notice)| matches!(notice, Notice::Arrived { .. }))
            .count();
        assert_eq!(arrivals, expected.len(), "seed {seed}: arrivals at {}", net.callsign(station));
        // Some have outlived their TTL in the inbox by now.
        let inbox = net.inbox(station);
        assert!(
            inbox.iter().all(|text| expected.extract_if(.., |it| it == text).count() == 1),
            "seed {seed}"
        );
    }
    (
        stations
            .iter()
            .zip(learned_at)
            .map(|(&station, after)| transmissions(&net, station, after))
            .sum(),
        least,
    )
}

#[test]
fn every_message_crosses_a_lossy_flapping_network_exactly_once() {
    flapping_network(0, 6);
}

/// With `--nocapture` this gives the manual's figure.
#[test]
#[ignore = "it needs an optimised build; see docs/routing.md"]
fn flapping_networks_cost_at_most_half_as_much_again_as_their_shortest_paths() {
    let (mut made, mut least) = (0, 0);
    for seed in 0..12 {
        let (transmissions, shortest) = flapping_network(seed, 72);
        println!("seed {seed}: {transmissions} transmissions, {shortest} on shortest paths");
        (made, least) = (made + transmissions, least + shortest);
    }
    println!("{:.2} times the shortest paths", made as f64 / least as f64);
    assert!(made * 2 <= least * 3);
}
