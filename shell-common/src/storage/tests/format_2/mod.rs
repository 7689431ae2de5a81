//! A store of format 2, with every kind of record, that every later version must read alike. It
//! has just been restored from a backup. If these tests fail, mend the reader.

mod make;

use dapps_core::{Write, history_break};

use super::bench::{Bench, PEER};
use super::disk::Disk;
use super::fixture::history::{datagram_for, halves, in_stream_for};
use super::fixture::{Fixture, assert_queue_goes, open};
use crate::storage::Store;

const STORE: Fixture = Fixture("format_2");
const FORMER: &str = "N0OLD-7";
const BASE: &str = "N0AAA";
/// A message and its salt. The operator dropped its first half.
const ABANDONED: (&str, i64) = ("half dropped, half to come", 50);

/// As it was when the backup was taken.
fn open_without_the_break() -> Bench {
    let disk = Disk::holding(STORE.image());
    let mut store = Store::on(disk.medium()).replay(|_, _| Ok::<_, String>(())).unwrap();
    store.commit(&[Write { value: None, ..history_break() }]).unwrap();
    store.close().unwrap();
    open(disk.image())
}

#[test]
fn it_is_the_file_that_was_released() {
    assert_eq!(STORE.sha256(), "a137b6173f80a9c6a95d6846b54641e4002ef874477baff9572f91fa98936b0a");
}

#[test]
fn it_holds_every_kind_of_record() {
    assert_eq!(STORE.kinds(), "BCFISadeghiklmnopqrstux");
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
fn it_still_answers_to_its_former_callsign_and_knows_what_it_abandoned() {
    let mut bench = STORE.open();
    let (before, held) = (bench.payloads().len(), bench.node.status(bench.now()).held_count);
    let [_, second_half] = halves(ABANDONED.0, ABANDONED.1);

    bench.hear(PEER, [datagram_for(FORMER, 70, "to the old name", 0, &[]), second_half]);

    assert_eq!(bench.payloads()[before..], ["to the old name"]);
    assert_eq!(bench.node.status(bench.now()).held_count, held);
}

#[test]
fn it_keeps_its_place_in_the_stream_to_its_base_callsign() {
    let mut bench = STORE.open();
    let before = bench.payloads().len();
    bench.hear(PEER, [in_stream_for(BASE, 61, 2, "two")]);
    assert_eq!(bench.payloads()[before..], ["two"]);
}

#[test]
fn its_queued_mail_still_reaches_the_neighbour_and_its_stream_goes_on_unless_it_was_restored() {
    assert_queue_goes(open_without_the_break(), 2);
    assert_queue_goes(STORE.open(), 1);
}
