//! The data directory, which one node at a time may use.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use super::disk;
use super::files::{Numbered, is_at, private_directory, private_file, rename_durably, unusable};
use super::running_node::{ADMIN_TOKEN, ANNOUNCEMENT, Announcement, LOCK, read_admin_token};
use super::stop_marker::StopMarker;
use super::store_file::RESCUED;
use crate::failure::Failure;
use crate::secret;

pub(super) const STORE: &str = "store.redb";
/// A store that was set aside.
const DAMAGED: Numbered = Numbered("store.redb.damaged-");

/// A data directory that this process has to itself.
pub(crate) struct DataDir {
    path: PathBuf,
    lock: Mutex<Lock>,
    admin_token: OnceLock<String>,
    announcement: OnceLock<Vec<u8>>,
}

struct Lock {
    file: File,
    /// Locked too where that can be done, so that deleting the file lets no second node in.
    directory: Option<File>,
}

impl Lock {
    /// `None` if another node has it.
    fn take(path: &Path) -> io::Result<Option<Self>> {
        let directory = File::open(path).ok();
        // A client command holds the lock for an instant, to see whether a node does.
        for _ in 0..10 {
            if !matches!(
                directory.as_ref().map(File::try_lock),
                Some(Err(TryLockError::WouldBlock))
            ) {
                let file = private_file().open(path.join(LOCK))?;
                match file.try_lock() {
                    Ok(()) => return Ok(Some(Self { file, directory })),
                    Err(TryLockError::WouldBlock) => {}
                    Err(TryLockError::Error(error)) => return Err(error),
                }
            }
            std::thread::sleep(Duration::from_millis(30));
        }
        Ok(None)
    }

    fn is_in(&self, path: &Path) -> bool {
        self.file.metadata().and_then(|open| is_at(&open, &path.join(LOCK))).unwrap_or(false)
    }

    fn note_store_exists(&mut self) -> io::Result<()> {
        if self.file.metadata()?.len() == 0 {
            self.file.write_all(b"This directory has held a store.\n")?;
            self.file.sync_all()?;
        }
        Ok(())
    }
}

impl DataDir {
    pub fn claim(path: &Path) -> Result<Self, Failure> {
        let shown = path.display();
        if let Some(why) = (!path.join(STORE).exists()).then(|| disk::absence(path)).flatten() {
            return Err(Failure::new(format!("cannot use the data directory {shown}: {why}")));
        }
        let lock = private_directory(path).and_then(|_| Lock::take(path));
        let lock = lock.map_err(|error| unusable(path, &error))?.ok_or_else(|| {
            Failure::settings(format!(
                "another node is already running in {shown}; \
                 stop it, or give this one its own --data-dir"
            ))
        })?;
        _ = fs::remove_file(path.join(ANNOUNCEMENT));
        let (admin_token, announcement) = Default::default();
        Ok(Self { path: path.into(), lock: lock.into(), admin_token, announcement })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn store_path(&self) -> PathBuf {
        self.path.join(STORE)
    }

    pub fn stop_marker(&self) -> StopMarker {
        StopMarker::new(&self.path)
    }

    /// A store that has gone missing may have held a TX stop. Call this before making a new one.
    /// It says whether a store is lost, with no rescued copy to take its place.
    pub(super) fn make_up_for_missing_store(&self) -> Result<bool, Failure> {
        let (store, rescued) = (self.store_path(), RESCUED.last(&self.path));
        let make_up = || {
            let had_one = rescued.is_some() || self.lock().file.metadata()?.len() > 0;
            if !had_one || store.try_exists()? {
                return Ok(false);
            }
            self.stop_marker().set(true)?;
            let instead = match &rescued {
                Some(copy) => rename_durably(copy, &store).map(|()| copy.display().to_string())?,
                None => "an empty store".into(),
            };
            log::warn!("{} is missing, so the node starts with {instead}", store.display());
            Ok(rescued.is_none())
        };
        make_up().map_err(|error| unusable(&self.path, &error))
    }

    /// Stops transmission, then renames the store. No earlier one is replaced.
    pub(super) fn set_store_aside(&self) -> Result<(), Failure> {
        let stopped = self.stop_marker().set(true);
        stopped
            .and_then(|()| rename_durably(&self.store_path(), &DAMAGED.next(&self.path)))
            .map_err(|error| unusable(&self.path, &error))
    }

    pub(super) fn note_store_exists(&self) -> Result<(), Failure> {
        self.lock().note_store_exists().map_err(|error| unusable(&self.path, &error))
    }

    /// Reads the admin token, or makes one.
    pub fn admin_token(&self) -> Result<&str, Failure> {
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
        let token = token.map_err(|error| unusable(&self.path, &error))?;
        Ok(self.admin_token.get_or_init(|| token))
    }

    /// Gives [`mend_and_warn`](Self::mend_and_warn) what it tells the client commands.
    pub fn announce(&self, announcement: &Announcement) {
        self.announcement.get_or_init(|| serde_json::json!(announcement).to_string().into());
    }

    /// What makes the station unhealthy.
    pub fn problems(&self) -> impl Iterator<Item = String> {
        let damage = DAMAGED.last(&self.path).map(|kept| {
            format!(
                "a damaged store was set aside as {}, with its mail and tokens; \
                 restore a backup or carry on without them, then remove that file",
                kept.display()
            )
        });
        // Small writes may still succeed, and so hide this from the core.
        let store = self.store_path();
        let full = disk::is_full(&store)
            .then(|| format!("the disk that holds {} is full", store.display()));
        damage.into_iter().chain(full)
    }

    /// Puts back the lock and the announcement if they have gone, and says what else is amiss.
    pub fn mend_and_warn(&self) -> Vec<String> {
        let shown = self.path.display();
        let unmended = self.mend().err().map(|error| {
            format!("commands such as `dapps status` will not find this node in {shown}: {error}")
        });
        let volatile = disk::volatile_kind(&self.path).map(|kind| {
            format!(
                "the data directory {shown} is on {kind}, and with it mail and a TX stop; \
                 give --data-dir a folder on a lasting disk"
            )
        });
        // Deleting it is how a token is withdrawn, so it is not put back.
        let token_differs = read_admin_token(&self.path).ok().as_ref() != self.admin_token.get();
        let token = token_differs.then(|| {
            format!("{ADMIN_TOKEN} is changed or unreadable; the old token works until a restart")
        });
        let rescued = RESCUED.last(&self.path).filter(|_| self.store_path().exists()).map(|copy| {
            format!(
                "{} is a store that was replaced while in use; `dapps restore` it, or remove it",
                copy.display()
            )
        });
        [unmended, volatile, token, rescued].into_iter().flatten().collect()
    }

    fn mend(&self) -> io::Result<()> {
        let mut lock = self.lock();
        if !lock.is_in(&self.path) {
            // Our own lock on the directory would keep us out.
            lock.directory
                .take_if(|it| it.metadata().and_then(|it| is_at(&it, &self.path)).unwrap_or(false));
            let taken = Lock::take(&self.path)?;
            *lock = taken.ok_or_else(|| io::Error::other("another node is running there"))?;
            lock.note_store_exists()?;
        }
        let is_there =
            |text: &&Vec<u8>| fs::read(self.path.join(ANNOUNCEMENT)).is_ok_and(|it| it == **text);
        let missing = self.announcement.get().filter(|text| !is_there(text));
        missing.map_or(Ok(()), |text| self.replace(ANNOUNCEMENT, text))
    }

    fn replace(&self, name: &str, content: &[u8]) -> io::Result<()> {
        let draft = self.path.join(name).with_extension("new");
        let mut file = private_file().truncate(true).open(&draft)?;
        file.write_all(content)?;
        file.sync_all()?;
        rename_durably(&draft, &self.path.join(name))
    }

    fn lock(&self) -> MutexGuard<'_, Lock> {
        self.lock.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for DataDir {
    fn drop(&mut self) {
        if self.lock().is_in(&self.path) {
            _ = fs::remove_file(self.path.join(ANNOUNCEMENT));
        }
    }
}
