//! The core's two tables, in one redb file.

use std::fmt::Display;
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use dapps_core::{STORE_FORMAT, Table, Write};
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::data_dir::{private_file, rename_durably};
use crate::failure::Failure;

const INDEX: TableDefinition<&[u8], &[u8]> = TableDefinition::new("index");
const BODIES: TableDefinition<&[u8], &[u8]> = TableDefinition::new("bodies");
const META: TableDefinition<&str, u32> = TableDefinition::new("meta");
const FORMAT_KEY: &str = "format";

/// The system's page cache does the rest.
const CACHE_BYTES: usize = 1024 * 1024;

pub(crate) struct Store {
    path: PathBuf,
    /// `None` after a failure, since redb then refuses everything until it is opened again.
    database: Option<Database>,
}

enum OpenError {
    Newer(u32),
    Damaged(String),
    Io(std::io::Error),
}

impl<E: Into<redb::Error>> From<E> for OpenError {
    fn from(error: E) -> Self {
        let is_damage = |kind| matches!(kind, ErrorKind::InvalidData | ErrorKind::UnexpectedEof);
        match error.into() {
            redb::Error::Io(error) if !is_damage(error.kind()) => Self::Io(error),
            error @ redb::Error::DatabaseAlreadyOpen => Self::Io(std::io::Error::other(error)),
            error => Self::Damaged(error.to_string()),
        }
    }
}

impl Store {
    /// Opens or makes the store, and shows `restore` each row of the index in key order.
    pub fn open<E: Display>(
        path: PathBuf,
        restore: impl FnMut(&[u8], &[u8]) -> Result<(), E>,
    ) -> Result<Self, Failure> {
        // redb trusts pages that it has no reason to check, and may panic on a damaged one.
        let opened = catch_unwind(AssertUnwindSafe(|| open(&path, restore)))
            .unwrap_or_else(|_| Err(OpenError::Damaged("a page is unreadable".into())));
        let shown = path.display();
        match opened {
            Ok(database) => Ok(Self { path, database: Some(database) }),
            Err(OpenError::Newer(format)) => Err(Failure::settings(format!(
                "{shown} has format {format}, newer than this program's {STORE_FORMAT}; \
                 it is unchanged, so run the newer version again"
            ))),
            Err(OpenError::Damaged(cause)) => Err(Failure::settings(format!(
                "{shown} is damaged ({cause}); put a backup in its place, or rename it \
                 and the node will start empty, with transmission stopped"
            ))),
            Err(OpenError::Io(error)) if error.kind() == ErrorKind::PermissionDenied => {
                Err(Failure::settings(format!("cannot open {shown}: {error}; run as its owner")))
            }
            Err(OpenError::Io(error)) => Err(Failure::new(format!("cannot open {shown}: {error}"))),
        }
    }

    /// Makes all of the writes durable, or none.
    pub fn commit(&mut self, batch: &[Write]) -> Result<(), String> {
        self.attempt(|database| {
            let transaction = database.begin_write()?;
            let mut index = transaction.open_table(INDEX)?;
            let mut bodies = transaction.open_table(BODIES)?;
            for Write { table, key, value } in batch {
                let table = match table {
                    Table::Index => &mut index,
                    Table::Bodies => &mut bodies,
                };
                match value {
                    Some(value) => table.insert(key.as_ref(), value.as_ref())?,
                    None => table.remove(key.as_ref())?,
                };
            }
            drop((index, bodies));
            Ok(transaction.commit()?)
        })
    }

    pub fn load(&mut self, keys: &[Bytes]) -> Result<Vec<Option<Bytes>>, String> {
        self.attempt(|database| {
            let transaction = database.begin_read()?;
            let bodies = transaction.open_table(BODIES)?;
            let load = |key: &Bytes| {
                Ok(bodies.get(key.as_ref())?.map(|body| Bytes::copy_from_slice(body.value())))
            };
            keys.iter().map(load).collect()
        })
    }

    pub fn close(self) -> Result<(), String> {
        self.database.map_or(Ok(()), Database::close).map_err(|error| error.to_string())
    }

    fn attempt<T>(
        &mut self,
        work: impl FnOnce(&Database) -> Result<T, redb::Error>,
    ) -> Result<T, String> {
        let attempt = || -> Result<T, redb::Error> {
            let database = match self.database.take() {
                Some(database) => database,
                None => builder().open(&self.path)?,
            };
            let outcome = work(&database)?;
            self.database = Some(database);
            Ok(outcome)
        };
        match catch_unwind(AssertUnwindSafe(attempt)) {
            Ok(outcome) => outcome.map_err(|error| error.to_string()),
            Err(_) => Err(format!("{} is damaged", self.path.display())),
        }
    }
}

fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

fn open<E: Display>(
    path: &Path,
    mut restore: impl FnMut(&[u8], &[u8]) -> Result<(), E>,
) -> Result<Database, OpenError> {
    if !path.try_exists()? {
        create(path)?;
    }
    // Opening for writing changes the header, so look first. After a crash that cannot be done.
    if let Ok(database) = builder().open_read_only(path) {
        check_format(&database)?;
    }
    let database = builder().open(path)?;
    check_format(&database)?;
    let transaction = database.begin_read()?;
    for row in transaction.open_table(INDEX)?.iter()? {
        let (key, value) = row?;
        restore(key.value(), value.value())
            .map_err(|error| OpenError::Damaged(error.to_string()))?;
    }
    drop(transaction);
    Ok(database)
}

/// Builds it under another name, so that a file with the real name is either whole or damaged.
fn create(path: &Path) -> Result<(), OpenError> {
    let draft = path.with_extension("new");
    private_file().truncate(true).open(&draft)?;
    let database = builder().create(&draft)?;
    let transaction = database.begin_write()?;
    transaction.open_table(INDEX)?;
    transaction.open_table(BODIES)?;
    transaction.open_table(META)?.insert(FORMAT_KEY, STORE_FORMAT)?;
    transaction.commit()?;
    database.close()?;
    Ok(rename_durably(&draft, path)?)
}

fn check_format(database: &impl ReadableDatabase) -> Result<(), OpenError> {
    let transaction = database.begin_read()?;
    let meta = transaction.open_table(META)?;
    match meta.get(FORMAT_KEY)?.map(|format| format.value()) {
        Some(STORE_FORMAT) => Ok(()),
        Some(format) if format > STORE_FORMAT => Err(OpenError::Newer(format)),
        _ => Err(OpenError::Damaged("it has no format number".into())),
    }
}

#[cfg(test)]
#[path = "store_tests.rs"]
mod tests;
