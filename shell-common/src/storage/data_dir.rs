//! The data directory, which one node at a time may use.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Records, StopMarker, Store};
use crate::failure::Failure;
use crate::secret;
use crate::station::Addresses;

const STORE: &str = "store.redb";
const ADMIN_TOKEN: &str = "admin-token";
/// Locked while a node runs, and not empty once the directory has had a store.
const LOCK: &str = "node.lock";
/// Where the running node listens.
const ADDRESSES: &str = "node.json";
/// Followed by a number, it names a store that was set aside.
const DAMAGED: &str = "store.redb.damaged-";

const SHORTEST_ADMIN_TOKEN: usize = 16;

/// A data directory that this process has to itself.
pub(crate) struct DataDir {
    path: PathBuf,
    lock: File,
}

impl DataDir {
    pub fn claim(path: &Path) -> Result<Self, Failure> {
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(path).map_err(|error| unusable(path, &error))?;
        let lock = private_file().open(path.join(LOCK)).map_err(|error| unusable(path, &error))?;
        // A client command holds the lock for an instant, to see whether a node does.
        for _ in 0..10 {
            match lock.try_lock() {
                Ok(()) => {
                    _ = fs::remove_file(path.join(ADDRESSES));
                    return Ok(Self { path: path.into(), lock });
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(30)),
                Err(TryLockError::Error(error)) => return Err(unusable(path, &error)),
            }
        }
        Err(Failure::settings(format!(
            "another node is already running in {}; stop it, or give this one its own --data-dir",
            path.display()
        )))
    }

    pub fn store_path(&self) -> PathBuf {
        self.path.join(STORE)
    }

    pub fn stop_marker(&self) -> StopMarker {
        StopMarker::new(&self.path)
    }

    /// A store that has gone missing may have held a TX stop. Call this before making a new one.
    pub(super) fn stop_if_store_is_missing(&self) -> Result<bool, Failure> {
        let check = || {
            let missing = self.lock.metadata()?.len() > 0 && !self.store_path().try_exists()?;
            if missing {
                self.stop_marker().set(true)?;
            }
            Ok(missing)
        };
        check().map_err(|error| unusable(&self.path, &error))
    }

    /// Stops transmission, then renames the store. No earlier one is replaced.
    pub(super) fn set_store_aside(&self) -> Result<(), Failure> {
        let number = self.last_set_aside().unwrap_or(0).saturating_add(1);
        let kept = self.path.join(format!("{DAMAGED}{number}"));
        let stopped = self.stop_marker().set(true);
        stopped
            .and_then(|()| rename_durably(&self.store_path(), &kept))
            .map_err(|error| unusable(&self.path, &error))
    }

    /// The latest store that was set aside, and is still here.
    pub(super) fn damaged_store(&self) -> Option<PathBuf> {
        Some(self.path.join(format!("{DAMAGED}{}", self.last_set_aside()?)))
    }

    fn last_set_aside(&self) -> Option<u64> {
        let names = fs::read_dir(&self.path).ok()?.flatten().map(|entry| entry.file_name());
        names.filter_map(|name| name.to_str()?.strip_prefix(DAMAGED)?.parse().ok()).max()
    }

    pub(super) fn note_store_exists(&self) -> Result<(), Failure> {
        let note = || {
            if self.lock.metadata()?.len() == 0 {
                (&self.lock).write_all(b"This directory has held a store.\n")?;
                self.lock.sync_all()?;
            }
            Ok(())
        };
        note().map_err(|error| unusable(&self.path, &error))
    }

    /// Reads the admin token, or makes one.
    pub fn admin_token(&self) -> Result<String, Failure> {
        let make = || {
            let token = secret::generate()?;
            self.replace(ADMIN_TOKEN, format!("{token}\n").as_bytes()).map(|()| token)
        };
        let token = match read_admin_token(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => make(),
            Err(error) if error.kind() == ErrorKind::InvalidData => {
                log::warn!("{ADMIN_TOKEN} has been replaced: {error}");
                make()
            }
            other => other,
        };
        token.map_err(|error| unusable(&self.path, &error))
    }

    /// Tells the client commands where to find this node.
    pub fn announce(&self, addresses: &Addresses) -> io::Result<()> {
        self.replace(ADDRESSES, &serde_json::to_vec(addresses)?)
    }

    fn replace(&self, name: &str, content: &[u8]) -> io::Result<()> {
        let draft = self.path.join(name).with_extension("new");
        let mut file = private_file().truncate(true).open(&draft)?;
        file.write_all(content)?;
        file.sync_all()?;
        rename_durably(&draft, &self.path.join(name))
    }
}

impl Drop for DataDir {
    fn drop(&mut self) {
        _ = fs::remove_file(self.path.join(ADDRESSES));
    }
}

/// Why a command cannot talk to a node.
pub(crate) enum Unreached {
    Stopped,
    Starting,
    Unreadable(io::Error),
}

/// The addresses and admin token of the node that is running in `path`.
pub(crate) fn find_node(path: &Path) -> Result<(Addresses, String), Unreached> {
    let if_missing = |meaning, error: io::Error| match error.kind() {
        ErrorKind::NotFound => meaning,
        _ => Unreached::Unreadable(error),
    };
    let lock = File::open(path.join(LOCK)).map_err(|why| if_missing(Unreached::Stopped, why))?;
    // Without a lock the addresses are stale, and the token would go to whoever has the port.
    if lock.try_lock_shared().is_ok() {
        return Err(Unreached::Stopped);
    }
    let addresses =
        fs::read(path.join(ADDRESSES)).map_err(|why| if_missing(Unreached::Starting, why))?;
    let read = || Ok((serde_json::from_slice(&addresses)?, read_admin_token(path)?));
    read().map_err(Unreached::Unreadable)
}

/// Has the next node that starts in `path` start stopped. `false` if none has ever run there.
pub(crate) fn leave_stop(path: &Path) -> Result<bool, Failure> {
    if !path.join(LOCK).exists() {
        return Ok(false);
    }
    let mark = || StopMarker::new(path).set(true).map_err(|error| unusable(path, &error));
    for_its_owner(path, mark).map(|()| true)
}

/// When root does `work` in another user's directory, that user gets the files that it makes.
#[cfg(unix)]
pub(crate) fn for_its_owner<T>(
    path: &Path,
    work: impl FnOnce() -> Result<T, Failure>,
) -> Result<T, Failure> {
    use std::os::unix::fs::{MetadataExt, lchown};

    let is_root = rustix::process::geteuid().is_root();
    let Some(owner) = path.metadata().ok().filter(|folder| is_root && folder.uid() != 0) else {
        return work();
    };
    let list = || -> io::Result<Vec<_>> {
        let describe = |entry: fs::DirEntry| Ok((entry.path(), entry.metadata()?));
        path.read_dir()?.map(|entry| describe(entry?)).collect()
    };
    let before = list().map_err(|error| unusable(path, &error))?;
    // Following it, root would write wherever that user chose.
    if let Some((link, _)) = before.iter().find(|(_, file)| file.is_symlink()) {
        let link = link.display();
        return Err(Failure::settings(format!("{link} is a link; run this as the node's user")));
    }
    let outcome = work();
    let was_roots = |ino| before.iter().any(|(_, old)| old.uid() == 0 && old.ino() == ino);
    let hand_over = || {
        let files = list()?.into_iter();
        let mut made = files.filter(|(_, file)| file.uid() == 0 && !was_roots(file.ino()));
        made.try_for_each(|(name, _)| lchown(name, Some(owner.uid()), Some(owner.gid())))
    };
    hand_over().map_err(|error| unusable(path, &error)).and(outcome)
}

#[cfg(not(unix))]
pub(crate) fn for_its_owner<T>(_: &Path, work: impl FnOnce() -> T) -> T {
    work()
}

/// The shell's records, from the store of a node that is not running. Nothing is written.
pub(crate) fn peek_records(path: &Path) -> Result<Records, String> {
    match path.join(STORE) {
        store if store.exists() => Store::at(store).records().map_err(|error| error.to_string()),
        _ => Ok(Records::new()),
    }
}

fn read_admin_token(directory: &Path) -> io::Result<String> {
    let text = crate::text::decode(fs::read(directory.join(ADMIN_TOKEN))?).unwrap_or_default();
    let token = text.trim();
    if token.len() < SHORTEST_ADMIN_TOKEN || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        let rule = format!("a token needs {SHORTEST_ADMIN_TOKEN} or more printable characters");
        return Err(io::Error::new(ErrorKind::InvalidData, rule));
    }
    Ok(token.into())
}

pub(super) fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

pub(super) fn rename_durably(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    sync_directory_of(to)
}

pub(crate) fn sync_directory_of(file: &Path) -> io::Result<()> {
    match file.parent() {
        Some(directory) if cfg!(unix) => File::open(directory)?.sync_all(),
        _ => Ok(()),
    }
}

fn unusable(path: &Path, error: &io::Error) -> Failure {
    let problem = format!("cannot use the data directory {}: {error}", path.display());
    match error.kind() {
        ErrorKind::StorageFull => Failure::new(format!("{problem}; make room on the disk")),
        _ => Failure::settings(format!("{problem}; mend it, or choose another with --data-dir")),
    }
}
