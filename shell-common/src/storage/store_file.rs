//! Notices when the store's file is deleted, moved or overwritten under a running node.
//!
//! Writes to a file that has lost its name succeed, and a restart then loses them. Writes to one
//! that has been overwritten ruin what was put there.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::files::{
    Numbered, directory_of, is_at, is_deleted, private_directory, private_file, rename_durably,
};

/// A copy of a store that was deleted while it was open.
pub(super) const RESCUED: Numbered = Numbered("store.redb.rescued-");

/// redb's header, which every commit changes.
const HEADER_BYTES: u64 = 320;

pub(crate) struct StoreFile {
    path: PathBuf,
    /// Held while the store is in use, so that it is only ever looked at between commits.
    held: Mutex<Held>,
    /// As last seen.
    problem: Mutex<Option<String>>,
}

struct Held {
    file: File,
    /// As we left it.
    header: Vec<u8>,
    is_overwritten: bool,
    rescued: Option<PathBuf>,
}

/// What may be done with the store.
pub(super) enum Usable {
    Fully,
    /// The open file can be read, but its name leads to another or to none.
    WhileOpen(String),
    No(String),
}

impl StoreFile {
    pub fn open(path: PathBuf) -> io::Result<Self> {
        let file = File::open(&path)?;
        let held = Held { header: read_header(&file)?, file, is_overwritten: false, rescued: None };
        Ok(Self { path, held: held.into(), problem: Mutex::default() })
    }

    /// Why nothing may be written. It does not wait for a commit, which looks for itself.
    pub fn problem(&self) -> Option<String> {
        if let Ok(mut held) = self.held.try_lock() {
            self.look(&mut held);
        }
        lock(&self.problem).clone()
    }

    /// Every use of the store goes through here.
    pub(super) fn using<T>(&self, work: impl FnOnce(Usable) -> T) -> T {
        let mut held = lock(&self.held);
        let outcome = work(self.look(&mut held));
        if let Ok(header) = read_header(&held.file) {
            held.header = header;
        }
        outcome
    }

    /// Succeeds only if the file was in its place both before and after.
    pub(super) fn write(&self, work: impl FnOnce() -> Result<(), String>) -> Result<(), String> {
        let only_if_in_place = |usable| match usable {
            Usable::Fully => Ok(()),
            Usable::WhileOpen(why) | Usable::No(why) => Err(why),
        };
        self.using(|usable| only_if_in_place(usable).and_then(|()| work()))?;
        self.using(only_if_in_place)
    }

    fn look(&self, held: &mut Held) -> Usable {
        held.is_overwritten |= read_header(&held.file).is_ok_and(|header| header != held.header);
        let usable = match held.is_overwritten {
            true => Usable::No(format!(
                "{} was overwritten by another program; restart the node to use it as it is now",
                self.path.display()
            )),
            false => self.misplacement(held).map_or(Usable::Fully, Usable::WhileOpen),
        };
        *lock(&self.problem) = match &usable {
            Usable::Fully => None,
            Usable::WhileOpen(why) | Usable::No(why) => Some(why.clone()),
        };
        usable
    }

    fn misplacement(&self, held: &mut Held) -> Option<String> {
        let shown = self.path.display();
        // A disk that fails here fails the write too, and that names the cause.
        let open = held.file.metadata().ok()?;
        let fate = match is_at(&open, &self.path) {
            Ok(true) => return None,
            Ok(false) => "was replaced",
            Err(error) if error.kind() == ErrorKind::NotFound => "is missing",
            Err(error) => return Some(format!("{shown} cannot be reached: {error}")),
        };
        if !is_deleted(&open) {
            return Some(format!("{shown} {fate}; move the node's own back, or mount its disk"));
        }
        Some(match self.rescue(held) {
            Ok(copy) => {
                format!(
                    "{shown} {fate}; its mail is saved in {}, so restart the node",
                    copy.display()
                )
            }
            Err(error) => format!(
                "{shown} {fate}, and stopping the node will lose its mail, \
                 which cannot be saved: {error}"
            ),
        })
    }

    /// The open file is all that is left. Nothing more is written to it, so one copy has it all.
    fn rescue(&self, held: &mut Held) -> io::Result<PathBuf> {
        if let Some(copy) = held.rescued.as_ref().filter(|copy| copy.exists()) {
            return Ok(copy.clone());
        }
        let (directory, draft) = (directory_of(&self.path), self.path.with_extension("rescuing"));
        private_directory(directory)?;
        let mut file = private_file().truncate(true).open(&draft)?;
        held.file.rewind()?;
        io::copy(&mut held.file, &mut file).inspect_err(|_| _ = file.set_len(0))?;
        file.sync_all()?;
        let copy = RESCUED.next(directory);
        rename_durably(&draft, &copy)?;
        Ok(held.rescued.insert(copy).clone())
    }
}

fn read_header(mut file: &File) -> io::Result<Vec<u8>> {
    let mut header = Vec::with_capacity(HEADER_BYTES as usize);
    file.rewind()?;
    file.take(HEADER_BYTES).read_to_end(&mut header)?;
    Ok(header)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
