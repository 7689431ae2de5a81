//! What the operator should know about the data directory, and the core cannot see.

use std::path::{Path, PathBuf};

use super::DataDir;

pub(crate) struct StorageHealth {
    store: PathBuf,
    damaged_store: Option<PathBuf>,
}

impl StorageHealth {
    pub fn new(data_dir: &DataDir) -> Self {
        Self { store: data_dir.store_path(), damaged_store: data_dir.damaged_store() }
    }

    pub fn problems(&self) -> impl Iterator<Item = String> {
        let damage = self.damaged_store.as_ref().filter(|kept| kept.exists()).map(|kept| {
            format!(
                "a damaged store was set aside as {}, with its mail and tokens; \
                 restore a backup or carry on without them, then remove that file",
                kept.display()
            )
        });
        // Small writes may still succeed, and so hide this from the core.
        let full = is_disk_full(&self.store)
            .then(|| format!("the disk that holds {} is full", self.store.display()));
        damage.into_iter().chain(full)
    }
}

#[cfg(unix)]
fn is_disk_full(file: &Path) -> bool {
    rustix::fs::statvfs(file).is_ok_and(|disk| {
        // Some file systems have no size, and report no room either.
        disk.f_blocks > 0
            && disk.f_bavail.saturating_mul(disk.f_frsize) < super::reserve::RESERVE_BYTES
    })
}

#[cfg(not(unix))]
fn is_disk_full(_file: &Path) -> bool {
    false
}
