//! Stations find each other by beacon, on radio and by multicast.

use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Channel, DiscoveryStatus, Event, LinkClass, Medium, Refusal, Request};
use dapps_sim::{Network, StationId, hours, minutes, seconds};

const PORT: Medium = Medium::Radio(1);
const GROUP: &str = "239.1.2.3:1881";

fn group() -> Medium {
    Medium::parse("udp", GROUP).unwrap()
}

/// Two stations in range, with no neighbours.
fn strangers(media: &[Medium]) -> (Network, StationId, StationId) {
    let mut net = Network::with_seed(5);
    let [a, b] = ["N0AAA-7", "N0BBB-7"].map(|callsign| net.station(callsign));
    net.put_in_range(a, b);
    for id in [a, b] {
        net[id].config.discovery.channels = media.iter().copied().map(Channel::new).collect();
    }
    (net, a, b)
}

fn channel(net: &mut Network, id: StationId) -> &mut Channel {
    &mut net[id].config.discovery.channels[0]
}

pub fn discovery(net: &Network, id: StationId) -> DiscoveryStatus {
    net.view(id, |node, now| node.discovery(now))
}

pub fn apply(net: &mut Network, id: StationId) {
    net.request(id, Request::Configure(Box::new(net[id].config.clone()))).unwrap();
}

pub fn audited(net: &Network, id: StationId, kind: &str) -> usize {
    net.view(id, |node, _| node.transmissions().filter(|row| row.kind == kind).count())
}

fn heard(net: &Network, id: StationId) -> Vec<String> {
    let peers = discovery(net, id).discovered_peers.into_iter();
    peers.map(|peer| format!("{} {}", peer.callsign, peer.channel_key)).collect()
}

fn hear_in_group(net: &mut Network, id: StationId, text: &str) {
    let (group, from) = (GROUP.parse().unwrap(), "127.9.9.9:40000".parse().unwrap());
    net.handle(id, Event::GroupDatagram { group, from, bytes: Bytes::from(text.to_owned()) });
}

#[test]
fn nothing_is_sent_or_heard_until_a_channel_is_added_and_nothing_once_it_is_disabled() {
    let (mut net, a, b) = strangers(&[PORT]);
    net[a].config.discovery.channels.clear();
    net.run_for(hours(3));
    assert!(net[a].transmitted.is_empty() && heard(&net, a).is_empty());

    net[a].config.discovery.channels.push(Channel::new(PORT));
    apply(&mut net, a);
    net.run_for(minutes(35));
    assert_eq!(
        (heard(&net, a), heard(&net, b)),
        (vec!["N0BBB-7 1".into()], vec!["N0AAA-7 1".into()])
    );

    channel(&mut net, a).enabled = false;
    apply(&mut net, a);
    net[a].transmitted.clear();
    net.run_for(hours(2));
    assert!(net[a].transmitted.is_empty() && heard(&net, a).is_empty());
    assert!(heard(&net, b).is_empty() && discovery(&net, b).counters.peers_aged_out == 1);
}

#[test]
fn stations_that_hear_each_other_trade_mail_by_the_cheaper_way() {
    for (media, bearer) in [(&[PORT][..], "agw"), (&[group()], "udp"), (&[group(), PORT], "agw")] {
        let (mut net, a, b) = strangers(media);
        net.run_for(seconds(20));
        net.submit(a, b, "there");
        net.run_until_inbox_holds(b, 1);
        net.submit(b, a, "back");
        net.run_for(minutes(1));
        assert_eq!(net.inbox(a), ["back"]);
        let forward =
            net.view(a, |node, _| node.transmissions().find(|it| it.kind == "forward").cloned());
        assert_eq!(forward.unwrap().bearer, bearer);
    }
}

#[test]
fn beacons_are_jittered_and_each_is_audited() {
    let (mut net, a, _) = strangers(&[PORT]);
    net.run_for(hours(24));
    let sent = &net[a].transmitted;
    assert!(sent[0].2.ends_with(b"DAPPS v1 callsign=N0AAA-7 hops=0 ttl=5400 end=1"));
    let mut gaps: Vec<Duration> = sent.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    gaps.sort();
    let (least, most) = (gaps[0], gaps[gaps.len() - 1]);
    assert!(minutes(27) <= least && least + minutes(3) < most && most <= minutes(33));
    assert_eq!(audited(&net, a, "beacon"), sent.len());
}

#[test]
fn a_closed_gate_silences_every_kind_of_discovery_but_not_hearing() {
    let (mut net, a, b) = strangers(&[PORT, group()]);
    net.join_by_radio(a, b);
    let config = &mut net[a].config.discovery;
    (config.probing_enabled, config.polling_enabled) = (true, true);
    channel(&mut net, b).solicit_interval = minutes(5);
    net.set_tx(a, false);
    net.run_for(hours(2));
    assert!(net[a].transmitted.is_empty());
    assert_eq!(heard(&net, a), ["N0BBB-7 1", "N0BBB-7 239.1.2.3:1881"]);
    let stopped = Err(Refusal::Unavailable("transmission is stopped".into()));
    assert_eq!(net.request(a, Request::Solicit { channel: group().id() }), stopped);

    net.set_tx(a, true);
    net.run_for(seconds(20));
    assert_eq!(audited(&net, a, "beacon"), 2, "one for each channel, and no backlog");
}

#[test]
fn a_solicit_brings_a_beacon_within_seconds() {
    let (mut net, a, b) = strangers(&[PORT]);
    net.run_for(minutes(1));
    net.request(a, Request::ForgetHeard(net.callsign(b))).unwrap();
    assert!(heard(&net, a).is_empty());
    net.request(a, Request::Solicit { channel: PORT.id() }).unwrap();
    net.run_for(seconds(8));
    assert_eq!(heard(&net, a), ["N0BBB-7 1"]);
    assert_eq!((audited(&net, a, "solicit"), audited(&net, b, "solicit-reply")), (1, 1));
    assert_eq!(discovery(&net, a).airtime_consumed_seconds_last_hour, 2.0, "only its beacon");
    assert_eq!(net.request(a, Request::Solicit { channel: 9 }), Err(Refusal::NotFound));
}

#[test]
fn endless_solicits_get_few_replies() {
    let (mut net, a, _) = strangers(&[group()]);
    for _ in 0..600 {
        net.run_for(seconds(1));
        hear_in_group(&mut net, a, "DAPPS v1 solicit callsign=N0CCC end=1");
    }
    assert!((20..=40).contains(&audited(&net, a, "solicit-reply")));
}

#[test]
fn both_budgets_hold_in_every_hour() {
    for per_channel in [false, true] {
        let (mut net, a, b) = strangers(&[PORT]);
        (channel(&mut net, a).link_class, channel(&mut net, a).beacon_interval) =
            (LinkClass::Hf, minutes(1));
        match per_channel {
            true => channel(&mut net, a).airtime_budget = seconds(24),
            false => net[a].config.discovery.airtime_budget = seconds(24),
        }
        net.run_for(minutes(10));
        net.request(b, Request::Solicit { channel: PORT.id() }).unwrap();
        net.run_for(hours(3) - minutes(11));
        let sent = &net[a].transmitted;
        assert!(sent.len() == 9 && sent.windows(4).all(|four| four[3].0 - four[0].0 >= hours(1)));
        assert_eq!(audited(&net, a, "solicit-reply"), 0);
        assert!(discovery(&net, a).counters.budget_refusals > 0);
    }
}

#[test]
fn a_station_heard_by_radio_is_remembered_across_a_restart_with_few_writes() {
    let (mut net, a, b) = strangers(&[PORT]);
    channel(&mut net, b).beacon_interval = seconds(10);
    net.run_for(hours(1));
    assert!(net[a].disk.commits < 12, "{}", net[a].disk.commits);
    net.cut(a, b);
    net.reboot(a);
    assert_eq!(heard(&net, a), ["N0BBB-7 1"]);
    net.run_for(minutes(91));
    net.reboot(a);
    assert!(heard(&net, a).is_empty());
}

#[test]
fn a_beacon_cuts_a_back_off_short() {
    let (mut net, a, b) = strangers(&[PORT]);
    net.join_by_radio(a, b);
    net.cut(a, b);
    net.submit(a, b, "Road open");
    net.run_until("a long back-off begins", |net| net.status(a).neighbours[0].failure_count == 11);
    net.mend(a, b);
    net.reboot(b);
    net.run_for(seconds(60));
    assert_eq!(net.inbox(b), ["Road open"]);
}

#[test]
fn a_group_is_joined_once_the_network_is_up() {
    let (mut net, a, b) = strangers(&[group()]);
    net[a].offline = true;
    net.run_for(minutes(10));
    assert_eq!(discovery(&net, a).channel_problems, [(group().id(), "no such device".into())]);
    assert_eq!(
        net[a].notices.iter().filter(|(_, it)| it.to_string().contains("cannot join")).count(),
        1
    );
    net[a].offline = false;
    net.run_for(seconds(31));
    assert_eq!(heard(&net, b), ["N0AAA-7 239.1.2.3:1881"]);
}

#[test]
fn a_multicast_beacon_needs_a_port_and_a_crowd_does_not_grow_the_table() {
    let (mut net, a, b) = strangers(&[group()]);
    net.cut(a, b);
    net.run_for(seconds(5));
    hear_in_group(&mut net, a, "DAPPS v1 callsign=N0OLD hops=0 ttl=180");
    assert!(heard(&net, a).is_empty());
    for n in 0..300 {
        hear_in_group(&mut net, a, &format!("DAPPS v1 callsign=N{n} hops=0 ttl=9 udpport=1880"));
    }
    let peers = discovery(&net, a).discovered_peers;
    assert_eq!((peers.len(), peers[0].udp_endpoint), (256, "127.9.9.9:1880".parse().ok()));
}
