//! Who is let in, and how records are put together.

use std::format;
use std::prelude::rust_2024::*;

use super::net::*;
use crate::model::Instant;
use crate::wire::datagram::tests::hex;

const START: Instant = Instant::ZERO;

fn station(accept_unknown: bool) -> End {
    let east = neighbour(EAST, EAST_ADDRESS, false);
    End::new(WEST, east, 1, |config| config.udp_accept_unknown = accept_unknown)
}

#[test]
fn a_sender_is_known_by_its_address_and_link_source() {
    let cases = [
        ("192.0.2.2:50123", Some(EAST), Some(EAST), EAST),
        ("[::ffff:192.0.2.2]:50123", Some("n0bbb-7"), Some(EAST), EAST),
        ("192.0.2.2:50123", None, Some(EAST), EAST),
        ("192.0.2.2:50123", Some("N0ZZZ"), None, "N0ZZZ"),
        ("192.0.2.9:1880", Some(EAST), None, EAST),
        ("192.0.2.9:1880", None, None, "UDP"),
    ];
    for (from, link_source, when_strict, when_open) in cases {
        for (open, expected) in [(false, when_strict), (true, Some(when_open))] {
            let mut end = station(open);
            end.hear(START, from, &unmarked(link_source, b"hello"));
            assert_eq!(end.inbox.first().map(|(from, _)| from.as_str()), expected, "{from}");
            // East's mail is taken there, but ours would not go there.
            let has_moved = from.starts_with("192.0.2.9") && link_source.is_some();
            let warnings = end.notices.iter().filter(|text| !text.contains("noack"));
            assert_eq!(warnings.count(), usize::from(expected.is_none() || has_moved));
        }
    }
}

#[test]
fn pieces_of_any_size_come_in_any_order_and_senders_do_not_mix() {
    let first =
        hex("63323262356639 0000 0200 1400 070000633232623566390c0063686174404e3042").into();
    let second = [hex("63323262356639 0100 0200 0a00 42422d37020000006869").into()];
    let first = [first];
    let mut end = station(true);
    end.hear(START, EAST_ADDRESS, &second);
    end.hear(START, EAST_ADDRESS, &second);
    end.hear(START, "192.0.2.9:1880", &first);
    assert!(end.inbox.is_empty());
    end.hear(START, EAST_ADDRESS, &first);
    assert_eq!(end.inbox[0].1.payload, "hi");
}

#[test]
fn a_partial_record_lasts_two_minutes() {
    for (millis, delivered) in [(119_999, 1), (120_000, 0)] {
        let (mut end, pieces) = (station(false), unmarked(Some(EAST), &[7; 200]));
        end.hear(START, EAST_ADDRESS, &pieces[..1]);
        let now = Instant::from_millis(millis);
        end.udp.tick(now);
        end.hear(now, EAST_ADDRESS, &pieces[1..]);
        assert_eq!(end.inbox.len(), delivered);
    }
}

#[test]
fn one_hosts_unfinished_records_push_out_only_its_own() {
    let (mut end, pieces) = (station(true), unmarked(Some(EAST), &[7; 200]));
    let senders = [EAST_ADDRESS, "192.0.2.9:1"];
    senders.iter().for_each(|from| end.hear(START, from, &pieces[..1]));
    let later = Instant::from_millis(1);
    (2..600).for_each(|port| end.hear(later, &format!("192.0.2.9:{port}"), &pieces[..1]));
    for from in senders {
        end.hear(later, from, &pieces[1..]);
        assert_eq!(end.inbox.len(), 1);
    }
}

#[test]
fn a_record_of_the_largest_size_is_not_pushed_out_by_its_own_pieces() {
    let payload = std::vec![7; 6 << 20];
    let east = neighbour(EAST, EAST_ADDRESS, false);
    let mut end = End::new(WEST, east, 1, |config| config.max_message_bytes = 6 << 20);
    end.hear(START, EAST_ADDRESS, &unmarked(Some(EAST), &payload));
    assert_eq!(end.inbox.len(), 1);
}
