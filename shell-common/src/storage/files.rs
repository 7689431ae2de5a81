//! Making files private and durable, for the right user, and saying why that failed.

use std::fs::{self, DirBuilder, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::failure::{Failure, may_pass};

pub(super) fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

/// Makes a directory that only its owner can enter, and the ordinary ones that lead to it. Gives
/// those that it made, outermost first.
pub(super) fn private_directory(path: &Path) -> io::Result<Vec<&Path>> {
    let is_missing = |it: &&Path| !it.as_os_str().is_empty() && !it.exists();
    let mut made: Vec<_> = path.ancestors().take_while(is_missing).collect();
    made.reverse();
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)?;
    // Not every file system can sync a directory, nor every user read the one above its own.
    made.iter().for_each(|directory| _ = sync_directory_of(directory));
    Ok(made)
}

pub(super) fn rename_durably(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    sync_directory_of(to)
}

pub(crate) fn sync_directory_of(file: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(directory_of(file))?.sync_all() } else { Ok(()) }
}

pub(super) fn directory_of(file: &Path) -> &Path {
    file.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Files whose names are this prefix and a number.
pub(super) struct Numbered(pub &'static str);

impl Numbered {
    pub fn last(&self, directory: &Path) -> Option<PathBuf> {
        Some(directory.join(format!("{}{}", self.0, self.last_number(directory)?)))
    }

    pub fn next(&self, directory: &Path) -> PathBuf {
        let number = self.last_number(directory).unwrap_or(0).saturating_add(1);
        directory.join(format!("{}{number}", self.0))
    }

    fn last_number(&self, directory: &Path) -> Option<u64> {
        let names = fs::read_dir(directory).ok()?.flatten().map(|entry| entry.file_name());
        names.filter_map(|name| name.to_str()?.strip_prefix(self.0)?.parse().ok()).max()
    }
}

/// Whether `path` still leads to the file that is `open`.
pub(super) fn is_at(open: &Metadata, path: &Path) -> io::Result<bool> {
    #[cfg(unix)]
    let identity = |file: &Metadata| {
        use std::os::unix::fs::MetadataExt;
        (file.dev(), file.ino())
    };
    #[cfg(not(unix))]
    let identity = |file: &Metadata| file.created().ok();
    Ok(identity(open) == identity(&path.metadata()?))
}

/// Whether an open file has no name left.
pub(super) fn is_deleted(open: &Metadata) -> bool {
    #[cfg(unix)]
    return std::os::unix::fs::MetadataExt::nlink(open) == 0;
    #[cfg(not(unix))]
    return !open.is_file();
}

pub(super) fn unusable(path: &Path, error: &io::Error) -> Failure {
    let problem = format!("cannot use the data directory {}: {error}", path.display());
    let strangers = || (error.kind() == ErrorKind::PermissionDenied).then(|| strangers(path))?;
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
            Failure::new(format!("{problem}; make room on the disk"))
        }
        _ if may_pass(error) => Failure::new(problem),
        _ => Failure::settings(match strangers() {
            Some(whose) => format!("{problem}; {whose}"),
            None => format!("{problem}; mend it, or choose another with --data-dir"),
        }),
    }
}

/// Says so if the directory, or a file in it, is another user's.
#[cfg(unix)]
pub(super) fn strangers(directory: &Path) -> Option<String> {
    use std::os::unix::fs::MetadataExt;

    let us = rustix::process::geteuid().as_raw();
    let files = directory.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let files = files.filter(|file| file.is_file());
    let owned = |path: PathBuf| Some((path.metadata().ok()?.uid(), path));
    let mut owners = std::iter::once(directory.into()).chain(files).filter_map(owned);
    let (owner, path) = owners.find(|(owner, _)| *owner != us)?;
    Some(format!(
        "{} belongs to user {owner}, and this is user {us}; run as its owner, or chown it",
        path.display()
    ))
}

#[cfg(not(unix))]
pub(super) fn strangers(_: &Path) -> Option<String> {
    None
}

/// Gives what root has just made to the owner of the directory that it is in.
pub(super) fn hand_over(made: &Path) -> io::Result<()> {
    #[cfg(unix)]
    if rustix::process::geteuid().is_root() {
        use std::os::unix::fs::{MetadataExt, lchown};
        let owner = directory_of(made).metadata()?;
        if owner.uid() != 0 {
            lchown(made, Some(owner.uid()), Some(owner.gid()))?;
        }
    }
    Ok(())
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
