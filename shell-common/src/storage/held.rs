//! Lets redb open and recover a file without changing it.
//!
//! Opening a database writes to it, and after a crash it cannot be read until it is repaired. With
//! those writes held in memory, a newer or damaged store is refused untouched, and a store on a
//! full disk can still be read.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use redb::{BackendError, StorageBackend};

#[derive(Clone, Debug)]
pub(super) enum Change {
    Write(u64, Vec<u8>),
    SetLen(u64),
    Sync,
}

impl Change {
    fn apply(&self, file: &dyn StorageBackend) -> Result<(), BackendError> {
        match self {
            Self::Write(offset, data) => file.write(*offset, data),
            Self::SetLen(len) => file.set_len(*len),
            Self::Sync => file.sync_data(),
        }
    }

    /// Shows this change in `window`, which holds the bytes from `start` on.
    fn overlay(&self, start: u64, window: &mut [u8]) {
        let beyond = |at: u64, base| usize::try_from(at.saturating_sub(base)).unwrap_or(usize::MAX);
        match self {
            Self::Write(offset, data) => {
                let covered = window.iter_mut().skip(beyond(*offset, start));
                covered
                    .zip(data.iter().skip(beyond(start, *offset)))
                    .for_each(|(to, by)| *to = *by);
            }
            Self::SetLen(len) => window.get_mut(beyond(*len, start)..).unwrap_or_default().fill(0),
            Self::Sync => {}
        }
    }
}

#[derive(Debug)]
struct Backlog {
    changes: Vec<Change>,
    len_on_disk: u64,
    len: u64,
}

/// A file whose changes wait for [`release`](Self::release). Clones are the same file.
#[derive(Clone, Debug)]
pub(super) struct HeldFile {
    file: Arc<dyn StorageBackend>,
    /// `None` once released.
    backlog: Arc<Mutex<Option<Backlog>>>,
}

impl HeldFile {
    pub fn new(file: Arc<dyn StorageBackend>) -> Result<Self, BackendError> {
        let len = file.len()?;
        let backlog = Backlog { changes: Vec::new(), len_on_disk: len, len };
        Ok(Self { file, backlog: Arc::new(Mutex::new(Some(backlog))) })
    }

    /// Makes the held changes, with their syncs and in their order, so that a power cut meanwhile
    /// is one that redb expects. Later changes go straight through. After an error, open anew.
    pub fn release(&self) -> Result<(), BackendError> {
        let mut backlog = self.backlog();
        let mut changes = backlog.iter().flat_map(|backlog| &backlog.changes);
        changes.try_for_each(|change| change.apply(&*self.file))?;
        *backlog = None;
        Ok(())
    }

    fn backlog(&self) -> MutexGuard<'_, Option<Backlog>> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl StorageBackend for HeldFile {
    fn len(&self) -> Result<u64, BackendError> {
        self.backlog().as_ref().map_or_else(|| self.file.len(), |backlog| Ok(backlog.len))
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let Some(backlog) = &*self.backlog() else { return self.file.read(offset, out) };
        if offset.saturating_add(out.len() as u64) > backlog.len {
            return Err(io::Error::from(ErrorKind::UnexpectedEof).into());
        }
        let on_disk = backlog.len_on_disk.saturating_sub(offset).min(out.len() as u64);
        let (old, grown) = out.split_at_mut(on_disk as usize);
        if !old.is_empty() {
            self.file.read(offset, old)?;
        }
        grown.fill(0);
        backlog.changes.iter().for_each(|change| change.overlay(offset, out));
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let Some(backlog) = &mut *self.backlog() else { return self.file.set_len(len) };
        backlog.len = len;
        backlog.changes.push(Change::SetLen(len));
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let Some(backlog) = &mut *self.backlog() else { return self.file.sync_data() };
        backlog.changes.push(Change::Sync);
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let Some(backlog) = &mut *self.backlog() else { return self.file.write(offset, data) };
        backlog.len = backlog.len.max(offset.saturating_add(data.len() as u64));
        backlog.changes.push(Change::Write(offset, data.into()));
        Ok(())
    }
}
