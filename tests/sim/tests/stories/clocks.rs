//! Wall clocks are wrong, jump, and go back. Lifetimes must not.

use dapps_sim::{Network, StationId, hours, minutes};

const YEAR_MILLIS: i64 = 365 * 24 * 3600 * 1000;

fn station_holding_a_days_mail(clock_error_millis: i64) -> (Network, StationId) {
    let mut net = Network::with_seed(1);
    let pi = net.station("N0AAA-7");
    net[pi].clock_error_millis = clock_error_millis;
    net.submit_with_ttl(pi, pi, "note", hours(24));
    (net, pi)
}

fn hours_left(net: &mut Network, at: StationId) -> u32 {
    (net.deliveries(at)[0].ttl.unwrap() + 1800) / 3600
}

#[test]
fn time_spent_switched_off_counts() {
    let (mut net, pi) = station_holding_a_days_mail(0);
    net.power_off(pi);
    net.run_for(hours(5));
    net.power_on(pi);
    assert_eq!(hours_left(&mut net, pi), 19);
}

#[test]
fn a_leap_forward_expires_nothing_even_after_a_power_cut() {
    let (mut net, pi) = station_holding_a_days_mail(-YEAR_MILLIS / 2);
    net[pi].clock_error_millis = 0;
    net.run_for(minutes(6));
    net.reboot(pi);
    assert_eq!(hours_left(&mut net, pi), 24);
}

#[test]
fn a_life_spent_in_1970_expires_nothing() {
    let (mut net, pi) = station_holding_a_days_mail(-56 * YEAR_MILLIS);
    net.power_off(pi);
    net[pi].clock_error_millis = 0;
    net.power_on(pi);
    assert_eq!(hours_left(&mut net, pi), 24);
}

#[test]
fn a_boot_on_an_old_date_neither_adds_life_nor_takes_it_later() {
    let (mut net, pi) = station_holding_a_days_mail(0);
    net.run_for(hours(10));
    net.shut_down(pi);
    net[pi].clock_error_millis = -YEAR_MILLIS / 2;
    net.power_on(pi);
    assert_eq!(hours_left(&mut net, pi), 14);

    net.run_for(hours(2));
    net.shut_down(pi);
    net[pi].clock_error_millis = 0;
    net.power_on(pi);
    assert_eq!(hours_left(&mut net, pi), 12);
}

#[test]
fn the_same_words_after_the_clock_goes_back_are_a_new_message() {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.udp_chain(["N0AAA-7", "N0BBB-7"]);
    net.submit(ridge, valley, "ping");
    net.run_for(minutes(1));
    net[ridge].clock_error_millis = -(net.time().as_millis() as i64);
    net.reboot(ridge);
    net.submit(ridge, valley, "ping");
    net.run_for(minutes(1));
    assert_eq!(net.inbox(valley), ["ping", "ping"]);
}

#[test]
fn a_boot_on_an_absurd_date_expires_nothing() {
    let (mut net, pi) = station_holding_a_days_mail(0);
    net.power_off(pi);
    net[pi].clock_error_millis = 1000 * YEAR_MILLIS;
    net.power_on(pi);
    assert_eq!(hours_left(&mut net, pi), 24);
}
