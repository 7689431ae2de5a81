//! Our node in the place of a legacy node delivers what that node did.

use dapps_sim::{Dialect, Network, noise, seconds};

#[test]
fn the_first_of_three_legacy_stations_on_udp_is_replaced_and_the_last_gets_all_its_mail() {
    let mail = [b"one".to_vec(), b"two".to_vec(), b"three".to_vec(), noise(1, 2048)];
    for dialect in [Dialect::Classic, Dialect::Exchange] {
        for join in [Network::join_by_udp, Network::join_by_udp_without_acks] {
            let mut net = Network::with_seed(1);
            let first = net.station("N0AAA-7");
            let [relay, last] =
                ["N0BBB-7", "N0CCC-7"].map(|call| net.legacy_station(call, dialect));
            join(&mut net, first, relay);
            join(&mut net, relay, last);

            mail.iter().for_each(|payload| _ = net.submit(first, last, payload));
            net.run_for(seconds(15));
            assert_eq!(net.legacy_inbox(last), mail, "{dialect:?}");
        }
    }
}
