//! A second record of the operator's TX stop, outside the store.
//!
//! It is an empty file, so it can be made on a full disk, and it outlasts a store that is damaged,
//! rolled back or replaced by an older backup. A node that finds it starts stopped.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::data_dir::{private_file, sync_directory_of};

pub(crate) struct StopMarker(PathBuf);

impl StopMarker {
    pub(super) fn new(directory: &Path) -> Self {
        Self(directory.join("tx-stopped"))
    }

    /// In doubt, it is.
    pub fn is_set(&self) -> bool {
        self.0.try_exists().unwrap_or(true)
    }

    pub(super) fn set(&self, stopped: bool) -> io::Result<()> {
        match stopped {
            true => private_file().open(&self.0)?.sync_all()?,
            false => match fs::remove_file(&self.0) {
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
                removed => removed?,
            },
        }
        sync_directory_of(&self.0)
    }
}
