//! Stored records: a used store is altered, and a node starts from it and runs.

#![no_main]

use std::sync::LazyLock;

use arbitrary::Arbitrary;
use dapps_core::Table;
use dapps_fuzz::{Disk, World};

#[derive(Arbitrary, Debug)]
enum Edit {
    SetByte {
        at: u8,
        to: u8,
    },
    Insert {
        at: u8,
        bytes: Vec<u8>,
    },
    /// Makes the number at this place as large as its encoding allows.
    Enlarge {
        at: u8,
        width: u8,
        last: u8,
    },
    Replace(Vec<u8>),
    CopyToKey(Vec<u8>),
    Delete,
}

static USED: LazyLock<Disk> = LazyLock::new(World::used_disk);

libfuzzer_sys::fuzz_target!(|edits: Vec<(u8, Edit)>| {
    let mut disk = USED.clone();
    edits.into_iter().take(16).for_each(|(row, edit)| apply(&mut disk, row.into(), edit));
    let bodies = disk.iter().filter(|((table, _), _)| *table == Table::Bodies);
    bodies.for_each(|(_, body)| dapps_core::fuzzing::stored_body(body));
    World::run_on_damaged(disk);
});

fn apply(disk: &mut Disk, row: usize, edit: Edit) {
    let Some(key) = disk.keys().nth(row % disk.len().max(1)).cloned() else { return };
    let mut value = disk[&key].to_vec();
    let len = value.len();
    let span = |at: u8, width| len.min(at.into())..len.min(usize::from(at) + width);
    match edit {
        Edit::SetByte { at, to } => drop(value.splice(span(at, 1), [to])),
        Edit::Insert { at, bytes } => drop(value.splice(span(at, 0), bytes)),
        Edit::Enlarge { at, width, last } => {
            let digits = std::iter::repeat_n(0xff, usize::from(width % 10)).chain([last & 0x7f]);
            value.splice(span(at, 1), digits);
        }
        Edit::Replace(bytes) => value = bytes,
        Edit::CopyToKey(name) => {
            let other = key.1.iter().copied().take(1).chain(name).collect();
            disk.insert((key.0, other), value.clone().into());
        }
        Edit::Delete => return drop(disk.remove(&key)),
    }
    disk.insert(key, value.into());
}
