//! The core's two tables and the shell's own records, in one redb file.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use dapps_core::{STORE_FORMAT, Table, Write};
use redb::backends::FileBackend;
use redb::{
    CompactionMode, Database, ReadableDatabase, ReadableTable, ReadableTableMetadata,
    StorageBackend, TableDefinition, WriteTransaction,
};

use super::files::{private_file, rename_durably};
use super::held::HeldFile;
use super::reserve::Reserve;
use super::rows;

pub(super) const INDEX: TableDefinition<&[u8], &[u8]> = TableDefinition::new("index");
pub(super) const BODIES: TableDefinition<&[u8], &[u8]> = TableDefinition::new("bodies");
pub(super) const RECORDS: TableDefinition<&str, &str> = TableDefinition::new("shell");
pub(super) const META: TableDefinition<&str, u32> = TableDefinition::new("meta");
pub(super) const FORMAT_KEY: &str = "format";

/// The system's page cache does the rest.
pub(super) const CACHE_BYTES: usize = 1024 * 1024;

/// Up to this size every page is checked at every start. A larger file takes too long to read
/// from an SD card, so it is checked only after an unclean stop.
const ALWAYS_CHECKED_BYTES: u64 = 128 * 1024 * 1024;

pub(super) const PANICKED: &str = "a page is unreadable";

/// Where each of redb's two commit slots gives the version of its layout, and the one that it knows.
const LAYOUT_VERSIONS_AT: [u64; 2] = [64, 192];
const KNOWN_LAYOUT: u8 = 3;

/// Opens the store's file, as often as it is asked.
pub(super) type Medium = Box<dyn Fn() -> io::Result<Arc<dyn StorageBackend>> + Send>;

/// What the shell keeps for itself, by name.
pub(crate) type Records = BTreeMap<String, String>;

pub(crate) struct Store {
    medium: Medium,
    /// `None` after a failure, since redb then refuses everything until it is opened again.
    opened: Option<Opened>,
    reserve: Option<Reserve>,
    /// Bodies removed since the file was compacted; `u64::MAX` if it has not been in this run.
    removals: u64,
}

/// The store as it was at one moment.
pub(crate) struct Snapshot(pub(super) redb::ReadTransaction);

struct Opened {
    database: Database,
    file: HeldFile,
    /// The number in the file.
    format: u32,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum StoreError {
    #[error("it has format {0}, newer than this program's {STORE_FORMAT}")]
    Newer(u32),
    /// The file may well be sound, but its layout or one of its rows is strange to this version.
    #[error("{0}")]
    Unknown(String),
    #[error("it is damaged ({0})")]
    Damaged(String),
    #[error("{0}")]
    Io(io::Error),
}

impl StoreError {
    pub fn is_disk_full(&self) -> bool {
        let is_full = |kind| matches!(kind, ErrorKind::StorageFull | ErrorKind::QuotaExceeded);
        matches!(self, Self::Io(error) if is_full(error.kind()))
    }
}

impl<E: Into<redb::Error>> From<E> for StoreError {
    fn from(error: E) -> Self {
        let is_damage = |kind| matches!(kind, ErrorKind::InvalidData | ErrorKind::UnexpectedEof);
        match error.into() {
            redb::Error::Io(error) if !is_damage(error.kind()) => Self::Io(error),
            error @ redb::Error::PreviousIo => Self::Io(io::Error::other(error)),
            error => Self::Damaged(error.to_string()),
        }
    }
}

impl Store {
    /// Makes the store if there is none. Follow with [`replay`](Self::replay); until that has
    /// succeeded, the file is left as it was.
    pub(super) fn open(path: PathBuf, replaces_a_lost_one: bool) -> Result<Self, StoreError> {
        if !path.try_exists()? {
            create(&path, replaces_a_lost_one)?;
        }
        Ok(Self::at(path))
    }

    pub(super) fn at(path: PathBuf) -> Self {
        let file = move || File::options().read(true).write(true).open(&path);
        Self::on(Box::new(move || Ok(Arc::new(FileBackend::new(file()?)))))
    }

    pub(super) fn on(medium: Medium) -> Self {
        Self { medium, opened: None, reserve: None, removals: u64::MAX }
    }

    pub(super) fn with_reserve(self, path: PathBuf) -> Self {
        Self { reserve: Some(Reserve::new(path)), ..self }
    }

    /// Shows `restore` each row of the index in key order, and makes the store ready for writes.
    pub(super) fn replay<E: Display>(
        self,
        mut restore: impl FnMut(&[u8], &[u8]) -> Result<(), E>,
    ) -> Result<Self, StoreError> {
        let mut store = self;
        store.attempt(|opened| {
            let transaction = opened.database.begin_read()?;
            for row in transaction.open_table(INDEX)?.iter()? {
                let (key, value) = row?;
                restore(key.value(), value.value())
                    .map_err(|error| StoreError::Unknown(error.to_string()))?;
            }
            Ok(())
        })?;
        if let Err(error) = store.attempt(|opened| opened.make_writable()) {
            log::warn!("the store can be read but not written, so new mail is refused: {error}");
        }
        Ok(store)
    }

    pub(super) fn records(&mut self) -> Result<Records, StoreError> {
        self.attempt(|opened| match opened.database.begin_read()?.open_table(RECORDS) {
            Err(redb::TableError::TableDoesNotExist(_)) => Ok(Records::new()),
            table => table?
                .iter()?
                .map(|row| Ok(row.map(|(name, text)| (name.value().into(), text.value().into()))?))
                .collect(),
        })
    }

    pub(super) fn put_record(&mut self, name: &str, text: &str) -> Result<(), String> {
        let put = |opened: &mut Opened| {
            opened.write(|transaction| {
                transaction.open_table(RECORDS)?.insert(name, text)?;
                Ok(())
            })
        };
        self.attempt(put).map_err(|error| error.to_string())
    }

    pub(super) fn snapshot(&mut self) -> Result<Snapshot, String> {
        let snapshot = self.attempt(|opened| Ok(Snapshot(opened.database.begin_read()?)));
        snapshot.map_err(|error| error.to_string())
    }

    /// Tells the next node to start from it that it is not the store that the last one left.
    pub(super) fn mark_history_break(&mut self) -> Result<(), StoreError> {
        self.attempt(|opened| opened.commit(&[dapps_core::history_break()]))
    }

    /// Makes all of the writes durable, or none.
    pub fn commit(&mut self, batch: &[Write]) -> Result<(), String> {
        let mut outcome = self.attempt(|opened| opened.commit(batch));
        if let Some(mut reserve) = self.reserve.take() {
            match &outcome {
                Ok(()) => reserve.top_up(),
                Err(error) if error.is_disk_full() => {
                    outcome = self.make_room_for(batch, &mut reserve).unwrap_or(outcome);
                }
                Err(_) => {}
            }
            self.reserve = Some(reserve);
        }
        outcome.map_err(|error| error.to_string())?;
        let removed = batch.iter().filter(|it| it.table == Table::Bodies && it.value.is_none());
        self.removals = self.removals.saturating_add(removed.count() as u64);
        Ok(())
    }

    /// Tries a batch again on a full disk, if there is a way.
    fn make_room_for(
        &mut self,
        batch: &[Write],
        reserve: &mut Reserve,
    ) -> Option<Result<(), StoreError>> {
        if !batch.iter().any(|it| it.table == Table::Bodies && it.value.is_some()) {
            return Some(reserve.lend(|| self.attempt(|opened| opened.commit(batch))));
        }
        // The file is sparse, and redb may keep choosing a hole over pages that mail has left.
        // Compacting is slow, so it waits until a fifth of the mail has gone.
        let held =
            self.attempt(|opened| Ok(opened.database.begin_read()?.open_table(BODIES)?.len()?));
        if self.removals <= held.ok()? / 4 {
            return None;
        }
        reserve.lend(|| self.compact()).ok()?;
        Some(self.attempt(|opened| opened.commit(batch)))
    }

    pub(super) fn compact(&mut self) -> Result<(), StoreError> {
        self.removals = 0;
        self.attempt(|opened| {
            opened.make_writable()?;
            Ok(opened.database.compact(CompactionMode::Balanced).map(drop)?)
        })
    }

    pub fn load(&mut self, keys: &[Bytes]) -> Result<Vec<Option<Bytes>>, String> {
        let load = |opened: &mut Opened| {
            let transaction = opened.database.begin_read()?;
            let bodies = transaction.open_table(BODIES)?;
            let load = |key: &Bytes| {
                Ok(bodies.get(key.as_ref())?.map(|body| Bytes::copy_from_slice(body.value())))
            };
            keys.iter().map(load).collect()
        };
        self.attempt(load).map_err(|error| error.to_string())
    }

    /// If not, the next use opens whatever file has its name.
    pub(super) fn is_open(&self) -> bool {
        self.opened.is_some()
    }

    pub fn close(self) -> Result<(), String> {
        let closed = self.opened.map_or(Ok(()), |opened| opened.database.close());
        closed.map_err(|error| error.to_string())
    }

    fn attempt<T>(
        &mut self,
        work: impl FnOnce(&mut Opened) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let attempt = || {
            let mut opened = match self.opened.take() {
                Some(opened) => opened,
                None => Opened::new((self.medium)()?)?,
            };
            let outcome = work(&mut opened)?;
            self.opened = Some(opened);
            Ok(outcome)
        };
        // redb trusts pages that it has not checked, and may panic on a damaged one.
        catch_unwind(AssertUnwindSafe(attempt))
            .unwrap_or_else(|_| Err(StoreError::Damaged(PANICKED.into())))
    }
}

impl Opened {
    fn new(file: Arc<dyn StorageBackend>) -> Result<Self, StoreError> {
        let file = HeldFile::new(file)?;
        if has_later_layout(&file) {
            return Err(StoreError::Unknown("its layout is that of a later version".into()));
        }
        let database = Database::builder()
            .set_cache_size(CACHE_BYTES)
            .set_check_integrity_on_open(file.len()? <= ALWAYS_CHECKED_BYTES)
            .create_with_backend(file.clone())?;
        let format = readable_format(&database)?;
        Ok(Self { database, file, format })
    }

    fn commit(&mut self, batch: &[Write]) -> Result<(), StoreError> {
        self.write(|transaction| {
            for (table, definition) in [(Table::Index, INDEX), (Table::Bodies, BODIES)] {
                let writes = batch.iter().filter(|write| write.table == table);
                rows::apply(&mut transaction.open_table(definition)?, writes)?;
            }
            Ok(())
        })
    }

    /// The core reads an older format's rows where they lie, so migrating is only a matter of
    /// raising the number. That shares a transaction with the first rows that need it.
    fn write(
        &mut self,
        change: impl FnOnce(&WriteTransaction) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        self.make_writable()?;
        let transaction = self.database.begin_write()?;
        if self.format < STORE_FORMAT {
            transaction.open_table(META)?.insert(FORMAT_KEY, STORE_FORMAT)?;
        }
        change(&transaction)?;
        transaction.commit()?;
        self.format = STORE_FORMAT;
        Ok(())
    }

    fn make_writable(&self) -> Result<(), StoreError> {
        Ok(self.file.release()?)
    }
}

/// redb has no error of its own for this. A later redb would write one version in both slots of a
/// header that is otherwise sound; anything else there is damage.
fn has_later_layout(file: &HeldFile) -> bool {
    let byte_at = |offset| {
        let mut byte = [0];
        file.read(offset, &mut byte).ok().and(byte.first().copied())
    };
    let is_redb = (0..).zip(b"redb").all(|(offset, letter)| byte_at(offset) == Some(*letter));
    let [first, second] = LAYOUT_VERSIONS_AT.map(byte_at);
    // Erased flash reads as all ones.
    is_redb && first == second && first.is_some_and(|it| it > KNOWN_LAYOUT && it != u8::MAX)
}

/// Builds it under another name, so that a file with the real name is either whole or damaged.
fn create(path: &Path, replaces_a_lost_one: bool) -> Result<(), StoreError> {
    let draft = path.with_extension("new");
    let file = private_file().truncate(true).open(&draft)?;
    let build = || {
        format(FileBackend::new(file))?;
        let mark = match replaces_a_lost_one {
            true => dapps_core::history_break(),
            false => dapps_core::unknown_history(),
        };
        let mut store = Store::at(draft.clone());
        store.attempt(|opened| opened.commit(std::slice::from_ref(&mark)))?;
        store.close().map_err(io::Error::other)?;
        Ok::<_, StoreError>(())
    };
    build().inspect_err(|_| _ = fs::remove_file(&draft))?;
    Ok(rename_durably(&draft, path)?)
}

/// Makes an empty store of an empty file.
pub(super) fn format(file: impl StorageBackend) -> Result<(), StoreError> {
    let database = Database::builder().set_cache_size(CACHE_BYTES).create_with_backend(file)?;
    let transaction = database.begin_write()?;
    transaction.open_table(INDEX)?;
    transaction.open_table(BODIES)?;
    transaction.open_table(META)?.insert(FORMAT_KEY, STORE_FORMAT)?;
    transaction.commit()?;
    Ok(database.close()?)
}

fn readable_format(database: &Database) -> Result<u32, StoreError> {
    let transaction = database.begin_read()?;
    let format = match transaction.open_table(META) {
        Err(redb::TableError::TableDoesNotExist(_)) => None,
        meta => meta?.get(FORMAT_KEY)?.map(|format| format.value()),
    };
    match format {
        Some(format @ 1..=STORE_FORMAT) => Ok(format),
        Some(format) if format > STORE_FORMAT => Err(StoreError::Newer(format)),
        _ => Err(StoreError::Damaged("it has no format number".into())),
    }
}
