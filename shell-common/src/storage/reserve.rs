//! Disk space kept back for taking mail out of the store.
//!
//! redb needs fresh pages even to delete. Without these, a disk that mail has filled could never
//! be emptied again.

use std::fs;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;

use super::files::private_file;

pub(super) const RESERVE_BYTES: u64 = 1024 * 1024;

pub(super) struct Reserve {
    path: PathBuf,
    is_whole: bool,
}

impl Reserve {
    pub fn new(path: PathBuf) -> Self {
        let mut reserve = Self { path, is_whole: false };
        reserve.top_up();
        reserve
    }

    /// Frees the space while `work` runs, and takes back what it leaves before new mail can.
    pub fn lend<T>(&mut self, work: impl FnOnce() -> T) -> T {
        _ = fs::remove_file(&self.path);
        self.is_whole = false;
        let outcome = work();
        self.top_up();
        outcome
    }

    pub fn top_up(&mut self) {
        let fill = || {
            let mut file = private_file().open(&self.path)?;
            let lacking = RESERVE_BYTES.saturating_sub(file.seek(SeekFrom::End(0))?);
            io::copy(&mut io::repeat(0).take(lacking), &mut file)
        };
        self.is_whole = self.is_whole || fill().is_ok();
    }
}
