//! The step from format 1 to today's, on a disk that fills or loses power at any moment of it.

use std::collections::BTreeMap;
use std::time::Duration;

use dapps_core::{Event, STORE_FORMAT};
use redb::{Database, ReadableDatabase, ReadableTable};

use super::super::bench::{Bench, FAR, PEER, submit};
use super::super::disk::{Disk, Tear, after_power_cut};
use super::super::fixture::history::{arrivals, station};
use super::super::fixture::open;
use super::STORE;
use crate::storage::store::{BODIES, FORMAT_KEY, INDEX, META};

type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

/// The format number, the index and the bodies.
fn read(image: Vec<u8>) -> (u32, Rows, Rows) {
    let database = Database::builder().create_with_backend(Disk::holding(image)).unwrap();
    let transaction = database.begin_read().unwrap();
    let [index, bodies] = [INDEX, BODIES].map(|table| {
        let table = transaction.open_table(table).unwrap();
        let rows = table.iter().unwrap().map(Result::unwrap);
        rows.map(|(key, value)| (key.value().into(), value.value().into())).collect()
    });
    let format = transaction.open_table(META).unwrap().get(FORMAT_KEY).unwrap().unwrap().value();
    (format, index, bodies)
}

/// Starts on the format-1 store, takes a message and stops. Gives the number of changes that the
/// disk had had when the message was acknowledged, if it was.
fn first_run(disk: &Disk) -> Option<usize> {
    let mut bench = Bench::start(station(), disk.clone(), Duration::from_secs(1800)).unwrap();
    let (at, reply) = bench.ask_together([submit(FAR, "the first new mail")]).pop().unwrap();
    bench.handle([Event::Shutdown]);
    _ = bench.store.close();
    reply.ok().map(|_| at)
}

/// The store is either just as it was, or has the new number. Either way nothing is lost.
fn assert_whole(image: Vec<u8>, has_new_mail: bool) {
    let ((format, index, bodies), (_, old_index, old_bodies)) =
        (read(image.clone()), read(STORE.image()));
    assert!(format == STORE_FORMAT || (format, &index, &bodies) == (1, &old_index, &old_bodies));
    assert!(old_bodies.iter().all(|(key, body)| bodies.get(key) == Some(body)));
    assert!(!has_new_mail || bodies.len() == old_bodies.len() + 1);

    let mut bench = open(image);
    bench.hear(PEER, arrivals());
    assert_eq!(bench.payloads(), ["waiting", "first", "joined from two parts", "to ourselves"]);
    assert!(!bench.may_transmit());
    bench.ask(submit(FAR, "in service")).unwrap();
}

#[test]
fn the_first_write_raises_the_number_and_leaves_every_body_where_it_lies() {
    let disk = Disk::holding(STORE.image());
    assert!(first_run(&disk).is_some());

    assert_eq!(read(disk.image()).0, STORE_FORMAT);
    assert_whole(disk.image(), true);
}

#[test]
fn a_power_cut_at_any_write_loses_nothing() {
    let disk = Disk::holding(STORE.image());
    let acknowledged = first_run(&disk).unwrap();
    let changes = disk.state().changes.clone();

    for made in 0..changes.len() {
        for tear in [Tear::LastWrite, Tear::SomeWrites, Tear::SomeSectors] {
            let image = after_power_cut(STORE.image(), &changes[..=made], tear, made as u64);
            assert_whole(image, made >= acknowledged);
        }
    }
}

#[test]
fn a_disk_that_fills_at_any_write_loses_nothing() {
    let roomy = Disk::holding(STORE.image());
    first_run(&roomy);

    for full_from in 0..roomy.change_count() {
        let disk = Disk::holding(STORE.image());
        disk.state().failing = full_from..usize::MAX;
        let acknowledged = first_run(&disk).is_some();
        assert_whole(disk.image(), acknowledged);
    }
}
