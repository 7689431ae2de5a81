//! A disk in memory that records every change, so that it can be replayed up to a power cut.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use fastrand::Rng;
use redb::{BackendError, StorageBackend};

use crate::storage::held::Change;
use crate::storage::store::{Medium, format};

const SECTOR: usize = 512;

#[derive(Debug, Default)]
pub struct State {
    pub image: Vec<u8>,
    pub changes: Vec<Change>,
    /// The changes that fail, by number. A write that fails is half made.
    pub failing: Range<usize>,
    pub bytes_read: usize,
}

/// Clones are the same disk.
#[derive(Clone, Debug, Default)]
pub struct Disk(Arc<Mutex<State>>);

impl Disk {
    pub fn holding(image: Vec<u8>) -> Self {
        Self(Arc::new(Mutex::new(State { image, ..State::default() })))
    }

    pub fn with_empty_store() -> Self {
        let disk = Self::default();
        format(disk.clone()).unwrap();
        Self::holding(disk.image())
    }

    pub fn medium(&self) -> Medium {
        let disk = self.clone();
        Box::new(move || Ok(Arc::new(disk.clone())))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub fn image(&self) -> Vec<u8> {
        self.state().image.clone()
    }

    pub fn change_count(&self) -> usize {
        self.state().changes.len()
    }

    fn change(&self, mut change: Change) -> Result<(), BackendError> {
        let mut state = self.state();
        let fails = state.failing.contains(&state.changes.len());
        if fails {
            change = match change {
                Change::Write(offset, data) => Change::Write(offset, data[..data.len() / 2].into()),
                _ => Change::Write(0, Vec::new()),
            };
        }
        apply(&mut state.image, &change);
        state.changes.push(change);
        if fails { Err(io::Error::from(ErrorKind::StorageFull).into()) } else { Ok(()) }
    }
}

impl StorageBackend for Disk {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.state().image.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let mut state = self.state();
        state.bytes_read += out.len();
        let mut rest = state.image.get(offset as usize..).unwrap_or_default();
        Ok(io::Read::read_exact(&mut rest, out)?)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.change(Change::SetLen(len))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.change(Change::Sync)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.change(Change::Write(offset, data.into()))
    }
}

fn apply(image: &mut Vec<u8>, change: &Change) {
    match change {
        Change::Write(offset, data) => put(image, *offset as usize, data),
        Change::SetLen(len) => resize(image, *len as usize),
        Change::Sync => {}
    }
}

fn put(image: &mut Vec<u8>, offset: usize, data: &[u8]) {
    resize(image, image.len().max(offset + data.len()));
    image[offset..][..data.len()].copy_from_slice(data);
}

/// `Vec::resize` goes byte by byte in an unoptimised build.
fn resize(image: &mut Vec<u8>, len: usize) {
    image.extend_from_slice(&vec![0; len.saturating_sub(image.len())]);
    image.truncate(len);
}

/// What a power cut does to the changes made since the last sync.
#[derive(Clone, Copy, Debug)]
pub enum Tear {
    /// They reach the disk in order, and the last stops at any byte.
    LastWrite,
    /// Each reaches the disk whole, or not at all.
    SomeWrites,
    /// Each sector of each reaches the disk, or does not.
    SomeSectors,
}

/// What `image` holds if the power goes while the last of `changes` is being made.
pub fn after_power_cut(mut image: Vec<u8>, changes: &[Change], tear: Tear, seed: u64) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    let last = changes.len() - 1;
    let synced = changes[..last].iter().rposition(|change| matches!(change, Change::Sync));
    for (number, change) in changes.iter().enumerate() {
        match (tear, change) {
            _ if Some(number) <= synced => apply(&mut image, change),
            (Tear::LastWrite, Change::Write(offset, data)) if number == last => {
                put(&mut image, *offset as usize, &data[..rng.usize(..=data.len())]);
            }
            (Tear::SomeSectors, Change::Write(offset, data)) => {
                for (index, sector) in data.chunks(SECTOR).enumerate().filter(|_| rng.u8(..4) > 0) {
                    put(&mut image, *offset as usize + index * SECTOR, sector);
                }
            }
            (Tear::SomeWrites | Tear::SomeSectors, _) if rng.bool() => {}
            _ => apply(&mut image, change),
        }
    }
    image
}
