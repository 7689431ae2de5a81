//! A second record of the operator's TX stop, outside the store.
//!
//! It is an empty file, so it can be made on a full disk, and it outlasts a store that is damaged,
//! rolled back or replaced by an older backup. A node that finds it stops, whoever made it.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::files::{hand_over, private_directory, private_file, sync_directory_of, unusable};
use crate::failure::Failure;

#[derive(Clone)]
pub(crate) struct StopMarker(PathBuf);

impl StopMarker {
    pub(super) fn new(directory: &Path) -> Self {
        Self(directory.join("tx-stopped"))
    }

    /// In doubt, it is.
    pub fn is_set(&self) -> bool {
        !self.0.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound)
    }

    /// In doubt, it is not: a disk that fails for a moment must not stop a station for good.
    pub fn is_seen(&self) -> bool {
        self.0.symlink_metadata().is_ok()
    }

    pub(super) fn set(&self, stopped: bool) -> io::Result<()> {
        match stopped {
            // One that is there may be another user's, or a link that root must not follow.
            true => match private_file().create_new(true).open(&self.0) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                made => made.and_then(|file| hand_over(&self.0).and(file.sync_all()))?,
            },
            false => match fs::remove_file(&self.0) {
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
                removed => removed?,
            },
        }
        sync_directory_of(&self.0)
    }
}

/// Stops the node that runs in `directory`, or the next that does, even if that is the first.
pub(crate) fn leave_stop(directory: &Path) -> Result<(), Failure> {
    let leave = || {
        private_directory(directory)?.into_iter().try_for_each(hand_over)?;
        StopMarker::new(directory).set(true)
    };
    leave().map_err(|error| unusable(directory, &error))
}
