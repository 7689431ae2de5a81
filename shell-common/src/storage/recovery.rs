//! From a data directory to a node, whatever state the last run left it in.

use std::io::ErrorKind;
use std::path::Path;

use dapps_core::Restore;

use super::data_dir::{DataDir, STORE};
use super::files::{directory_of, strangers};
use super::store::{Records, Store, StoreError};
use crate::failure::Failure;

/// Opens the store and reads it into a node from `begin`. A damaged store is set aside and an empty
/// one takes its place, so that the operator can still reach an unattended station.
pub(crate) fn recover(
    data_dir: &DataDir,
    begin: impl Fn(&Records) -> Restore,
) -> Result<(Restore, Store, Records), Failure> {
    let path = data_dir.store_path();
    let open = |replaces_a_lost_one| {
        let mut store = Store::open(path.clone(), replaces_a_lost_one)?;
        let records = store.records()?;
        let mut restore = begin(&records);
        let store = store.replay(|key, value| restore.record(key, value))?;
        Ok((restore, store.with_reserve(path.with_extension("reserve")), records))
    };
    let is_lost = data_dir.make_up_for_missing_store()?;
    let opened = match open(is_lost) {
        Err(StoreError::Damaged(cause)) => {
            // If the power fails next, this is how the following start knows of the loss.
            data_dir.note_store_exists()?;
            data_dir.set_store_aside()?;
            log::warn!(
                "{} is damaged ({cause}), so the node starts with an empty store",
                path.display()
            );
            open(true)
        }
        other => other,
    };
    let opened = opened.map_err(|error| refusal(&path, &error))?;
    data_dir.note_store_exists()?;
    Ok(opened)
}

/// The shell's records, from the store of a node that is not running. Nothing is written.
pub(crate) fn peek_records(path: &Path) -> Result<Records, String> {
    match path.join(STORE) {
        store if store.exists() => Store::at(store).records().map_err(|error| error.to_string()),
        _ => Ok(Records::new()),
    }
}

fn refusal(path: &Path, error: &StoreError) -> Failure {
    let problem = format!("cannot open {}: {error}", path.display());
    match error {
        StoreError::Newer(_) => {
            Failure::settings(format!("{problem}; it is unchanged, so run the newer version again"))
        }
        StoreError::Unknown(_) | StoreError::Damaged(_) => Failure::settings(format!(
            "{problem}; run the version that wrote it, put a backup in its place, or rename it \
             and the node will start empty, with transmission stopped"
        )),
        StoreError::Io(error) if error.kind() == ErrorKind::PermissionDenied => {
            let advice =
                strangers(directory_of(path)).unwrap_or("let its owner write to it".into());
            Failure::settings(format!("{problem}; {advice}"))
        }
        _ if error.is_disk_full() => Failure::new(format!("{problem}; make room on the disk")),
        StoreError::Io(_) => Failure::new(problem),
    }
}
