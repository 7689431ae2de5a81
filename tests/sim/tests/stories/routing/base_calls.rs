//! Mail for our own base callsign, with no SSID or another one.

use dapps_core::{MailState, Notice};
use dapps_sim::{Network, StationId, hours, minutes, noise, seconds};

fn searches(net: &Network, at: StationId) -> usize {
    let is_search = |notice: &Notice| notice.to_string().starts_with("searching");
    net[at].notices.iter().filter(|(_, notice)| is_search(notice)).count()
}

#[test]
fn mail_for_the_base_callsign_is_delivered_near_and_far_with_its_receipt() {
    let mut net = Network::with_seed(1);
    let stations = ["N0BBB-7", "N0AAA-7", "N0CCC-7", "N0DDD-7"].map(|call| net.station(call));
    stations.windows(2).for_each(|pair| net.join_by_udp(pair[0], pair[1]));
    let (home, base) = (stations[0], net.terminal("N0BBB"));
    for (count, sender) in (1..).zip(stations.into_iter().rev()) {
        let id = net.try_submit(sender, base, noise(count, 5000), |it| it.receipt = true).unwrap();
        net.run_for(seconds(30));
        assert_eq!(net.inbox(home).len(), count as usize);
        assert_eq!(net.state(sender, id), Some(MailState::Delivered));
    }
    assert_eq!((searches(&net, home), net.status(home).pending_outbound_count), (0, 0));
}

#[test]
fn a_station_of_exactly_that_name_gets_its_own_mail() {
    let mut net = Network::with_seed(1);
    let [sender, home, base] = ["N0AAA-7", "N0BBB-7", "N0BBB"].map(|call| net.station(call));
    net.join_by_udp(sender, home);
    net.join_by_udp(home, base);
    net.cut(home, base);
    net.submit(sender, base, "for you alone");
    net.run_for(hours(2));
    net.mend(home, base);
    net.run_for(minutes(5));
    assert_eq!((net.inbox(home).len(), net.inbox(base).len()), (0, 1));
}

#[test]
fn another_ssid_is_another_station_and_the_searches_for_it_end() {
    let mut net = Network::with_seed(1);
    let [sender, home, relay, portable] =
        ["N0AAA-7", "N0BBB-7", "N0CCC-7", "N0BBB-9"].map(|call| net.station(call));
    for (a, b) in [(sender, home), (home, relay), (relay, portable)] {
        net.join_by_udp(a, b);
    }
    let mistyped = net.terminal("N0BBB-3");
    net.cut(relay, portable);
    net.power_off(relay);
    net.submit(sender, portable, "real");
    let id = net.submit(home, mistyped, "for nobody");
    net.run_for(hours(2));
    net.mend(relay, portable);
    net.power_on(relay);
    net.run_for(hours(4 * 24));
    assert_eq!(net.inbox(portable), ["real"]);
    assert_eq!((net.inbox(home).len(), net.state(home, id)), (0, Some(MailState::Queued)));

    let so_far = searches(&net, home);
    net.run_for(hours(4 * 24));
    assert_eq!(searches(&net, home), so_far);
}
