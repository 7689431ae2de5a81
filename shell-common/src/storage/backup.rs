//! Copying a store while its node runs, and putting such a copy back.

use std::fs::{self, File};
use std::path::Path;

use dapps_core::{Config, Node};
use redb::{Database, ReadableTable, TableDefinition};

use super::data_dir::DataDir;
use super::files::{private_file, rename_durably};
use super::store::{BODIES, CACHE_BYTES, INDEX, META, RECORDS, Snapshot, Store};
use crate::failure::Failure;

impl Snapshot {
    /// Writes a store with no spare room in it, to a nameless file in `folder`.
    pub fn copy(self, folder: &Path) -> Result<File, redb::Error> {
        let file = tempfile::tempfile_in(folder)?;
        let copy = Database::builder()
            .set_cache_size(CACHE_BYTES)
            .create_with_backend(redb::backends::FileBackend::new(file.try_clone()?))?;
        self.copy_table(&copy, META)?;
        self.copy_table(&copy, RECORDS)?;
        self.copy_table(&copy, INDEX)?;
        self.copy_table(&copy, BODIES)?;
        copy.close()?;
        Ok(file)
    }

    fn copy_table<K: redb::Key, V: redb::Value>(
        &self,
        copy: &Database,
        table: TableDefinition<K, V>,
    ) -> Result<(), redb::Error> {
        let source = match self.0.open_table(table) {
            Err(redb::TableError::TableDoesNotExist(_)) => return Ok(()),
            source => source?,
        };
        let transaction = copy.begin_write()?;
        let mut target = transaction.open_table(table)?;
        for row in source.iter()? {
            let (key, value) = row?;
            target.insert(key.value(), value.value())?;
        }
        drop(target);
        Ok(transaction.commit()?)
    }
}

/// Makes `backup` the store of a node that is not running. Gives where the old store went.
pub(crate) fn restore(backup: &Path, data_dir: &Path) -> Result<Option<String>, Failure> {
    let data_dir = DataDir::claim(data_dir)?;
    let store = data_dir.store_path();
    let draft = store.with_extension("restoring");
    let refuse = |why: &dyn std::fmt::Display| {
        _ = fs::remove_file(&draft);
        Failure::new(format!("cannot restore {}: {why}", backup.display()))
    };
    let copy = || {
        let mut file = private_file().truncate(true).open(&draft)?;
        std::io::copy(&mut File::open(backup)?, &mut file)?;
        file.sync_all()
    };
    copy().map_err(|why| refuse(&why))?;
    let mut checked = check(&draft)
        .ok_or_else(|| refuse(&"it is not a whole backup that this version can read"))?;
    checked.mark_history_break().map_err(|why| refuse(&why))?;
    checked.close().map_err(|why| refuse(&why))?;

    let kept = store.with_extension(format!("before-{}", crate::clock::wall_time().as_millis()));
    let swap = || -> std::io::Result<_> {
        // The backup may be older than a TX stop.
        data_dir.stop_marker().set(true)?;
        let had_one = store.try_exists()?;
        if had_one {
            fs::rename(&store, &kept)?;
        }
        rename_durably(&draft, &store)?;
        Ok(had_one.then(|| kept.display().to_string()))
    };
    swap().map_err(|why| refuse(&why))
}

fn check(path: &Path) -> Option<Store> {
    let mut node = Node::restore(Config::new("N0CALL".parse().ok()?), 0);
    Store::at(path.into()).replay(|key, value| node.record(key, value)).ok()
}
