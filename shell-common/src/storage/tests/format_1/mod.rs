//! A store of format 1, with every kind of record, that every later version must read alike.
//!
//! A release wrote `store.redb`, and no later code can. If these tests fail, mend the reader.

mod migration;

use super::bench::PEER;
use super::fixture::history::{in_stream, in_stream_with_salt};
use super::fixture::{Fixture, assert_queue_goes};

pub const STORE: Fixture = Fixture("format_1");

#[test]
fn it_is_the_file_that_was_released() {
    assert_eq!(STORE.sha256(), "750a3e66840866d266a6334627302f1edc3e38af52411185d48abae0656fa9af");
}

#[test]
fn it_holds_every_kind_of_record() {
    assert_eq!(STORE.kinds(), "adghiklmnopqrstux");
}

#[test]
fn it_reads_back_as_it_did_when_it_was_written() {
    STORE.assert_reads_as_recorded();
}

#[test]
fn repeats_are_still_known_and_held_mail_is_still_completed() {
    STORE.assert_knows_repeats_and_completes_held_mail();
}

#[test]
fn its_token_still_opens_its_slot() {
    STORE.assert_token_opens_its_slot();
}

#[test]
fn its_saved_settings_and_password_still_work() {
    STORE.assert_settings_and_password_work();
}

#[test]
fn its_stream_refuses_old_mail_under_a_used_number_but_hears_a_sender_that_begins_again() {
    let mut bench = STORE.open();
    let before = bench.payloads().len();
    let now = i64::try_from(bench.now().wall.as_millis()).unwrap();
    let yesterday = now - 86_400_000;

    bench.hear(PEER, [in_stream_with_salt(yesterday, 1, "forgotten")]);
    assert_eq!(bench.payloads().len(), before);
    bench.hear(PEER, [in_stream(2, "second"), in_stream_with_salt(yesterday, 3, "forgotten too")]);
    bench.hear(PEER, [in_stream_with_salt(now, 1, "first anew")]);
    assert_eq!(bench.payloads()[before..], ["second", "third", "first anew"]);
}

#[test]
fn its_queued_mail_still_reaches_the_neighbour_and_its_stream_goes_on() {
    assert_queue_goes(STORE.open(), 2);
}
