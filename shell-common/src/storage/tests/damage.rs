//! Files that are not what this version wrote.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dapps_core::{Node, Request, STORE_FORMAT, Table, Write};
use redb::Database;

use super::bench::{Bench, HERE, config, submission};
use super::disk::Disk;
use crate::failure::Failure;
use crate::storage::store::{FORMAT_KEY, META, PANICKED, StoreError};
use crate::storage::{DataDir, Store, recover};

const PAGE: usize = 4096;
const MAIL: [&str; 3] = ["one", "two", "three"];

/// A stopped station's store as a crash leaves it, and after a clean stop.
fn images() -> [Vec<u8>; 2] {
    let mut bench = Bench::new(HERE);
    bench.ask(Request::SetTxEnabled(false)).unwrap();
    MAIL.into_iter().for_each(|text| _ = bench.send(submission(HERE, text)));
    let crashed = bench.disk.image();
    bench.store.close().unwrap();
    [crashed, bench.disk.image()]
}

/// Starts on a data directory that holds `image`, and says whether it is marked as stopped.
fn start_in(directory: &Path, image: &[u8]) -> (PathBuf, Result<bool, Failure>) {
    let data_dir = DataDir::claim(directory).unwrap();
    fs::write(data_dir.store_path(), image).unwrap();
    let outcome = recover(&data_dir, |_| Node::restore(config(HERE), 1));
    let outcome = outcome.map(|(restore, store, _)| (restore, store));
    (data_dir.store_path(), outcome.map(|_| data_dir.stop_marker().is_set()))
}

#[test]
fn a_zeroed_or_shortened_store_is_set_aside_untouched_and_transmission_is_stopped() {
    let directory = tempfile::tempdir().unwrap();
    let damage = |whole: Vec<u8>| {
        let hollow = [&whole[..PAGE], &vec![0; whole.len() - PAGE]].concat();
        [vec![], vec![0; whole.len()], whole[..100].into(), whole[..2 * PAGE].into(), hollow]
    };
    for (number, damaged) in (1..).zip(images().into_iter().flat_map(damage)) {
        let (path, stopped) = start_in(directory.path(), &damaged);

        assert!(stopped.unwrap());
        let kept = path.with_extension(format!("redb.damaged-{number}"));
        assert!(fs::read(kept).unwrap() == damaged, "case {number}");
        fs::remove_file(directory.path().join("tx-stopped")).unwrap();
    }
}

#[test]
fn whichever_page_is_zeroed_garbled_or_cut_off_nothing_panics_and_nothing_false_is_read() {
    let mut refused = 0;
    for (whole, was_closed) in images().into_iter().zip([false, true]) {
        let used = whole.iter().rposition(|&byte| byte != 0).unwrap();
        for start in (0..used).step_by(PAGE) {
            let (mut zeroed, mut garbled) = (whole.clone(), whole.clone());
            zeroed[start..][..PAGE].fill(0);
            garbled[start + 2..][..PAGE / 2].iter_mut().step_by(7).for_each(|byte| *byte ^= 0x11);
            for image in [zeroed, garbled, whole[..start].into()] {
                let disk = Disk::holding(image);
                match Bench::start(config(HERE), disk.clone(), Duration::ZERO) {
                    Ok(mut bench) => {
                        // After a crash, damage to the last commit looks like an unfinished one.
                        let mail = bench.payloads();
                        assert!(mail == MAIL || !was_closed && mail == MAIL[..2], "{mail:?}");
                        assert!(!bench.may_transmit());
                    }
                    Err(StoreError::Damaged(cause)) => {
                        assert_ne!(cause, PANICKED, "at byte {start}");
                        assert_eq!(disk.change_count(), 0);
                        refused += 1;
                    }
                    Err(other) => panic!("at byte {start}: {other:?}"),
                }
            }
        }
    }
    assert!(refused > 10);
}

#[test]
fn a_newer_format_is_refused_untouched_even_after_a_crash() {
    let disk = Disk::with_empty_store();
    let database = Database::builder().create_with_backend(disk.clone()).unwrap();
    let transaction = database.begin_write().unwrap();
    transaction.open_table(META).unwrap().insert(FORMAT_KEY, STORE_FORMAT + 1).unwrap();
    transaction.commit().unwrap();
    let crashed = disk.image();
    database.close().unwrap();

    for image in [crashed, disk.image()] {
        assert_refused_untouched(&image, "run the newer version");
    }
}

#[test]
fn a_file_from_a_later_redb_is_refused_untouched_and_not_taken_for_damage() {
    const VERSIONS_OF_THE_TWO_COMMIT_SLOTS: [usize; 2] = [64, 192];
    for mut image in images() {
        VERSIONS_OF_THE_TWO_COMMIT_SLOTS.into_iter().for_each(|at| image[at] += 1);
        assert_refused_untouched(&image, "a later version; run the version that wrote it");
    }
}

#[test]
fn commit_slots_that_do_not_agree_on_a_later_version_are_damage() {
    for whole in images() {
        for (bytes, fill) in
            [(64..192, 0), (192..320, 0), (64..320, 0), (64..320, 0xff), (64..65, 4), (0..320, 4)]
        {
            let (directory, mut image) = (tempfile::tempdir().unwrap(), whole.clone());
            image[bytes.clone()].fill(fill);
            let (path, stopped) = start_in(directory.path(), &image);

            assert!(stopped.unwrap(), "{bytes:?} {fill}");
            assert!(fs::read(path.with_extension("redb.damaged-1")).unwrap() == image);
        }
    }
}

#[test]
fn a_sound_file_with_an_unknown_record_is_refused_untouched() {
    let mut bench = Bench::new(HERE);
    let row = Write { table: Table::Index, key: "?".into(), value: Some("later".into()) };
    bench.store.commit(&[row]).unwrap();

    assert_refused_untouched(&bench.disk.image(), "run the version that wrote it");
}

#[test]
fn a_new_store_says_whether_it_replaces_a_lost_one_from_the_moment_that_it_has_its_name() {
    let marks = [(false, dapps_core::unknown_history()), (true, dapps_core::history_break())];
    for (replaces_a_lost_one, mark) in marks {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("store.redb");
        drop(Store::open(path.clone(), replaces_a_lost_one).unwrap());

        let mut is_marked = false;
        let look = |key: &[u8], value: &[u8]| {
            is_marked |= mark.key == key && mark.value.as_deref() == Some(value);
            Ok::<_, String>(())
        };
        Store::at(path).replay(look).unwrap();
        assert!(is_marked);
    }
}

fn assert_refused_untouched(image: &[u8], advice: &str) {
    let directory = tempfile::tempdir().unwrap();
    let (path, outcome) = start_in(directory.path(), image);
    let failure = outcome.unwrap_err();
    assert!(failure.to_string().contains(advice), "{failure}");
    assert_eq!(failure.exit_code(), 78);
    assert!(fs::read(path).unwrap() == image);
}
