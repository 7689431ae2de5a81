//! `backup` and `restore`.

use std::io;
use std::path::Path;

use serde_json::json;

use super::home::Home;
use super::output::Output;
use crate::failure::Failure;
use crate::storage;

/// The file appears only once it is whole, and only its owner can read it.
pub(super) fn backup(home: &Home, file: &Path, output: Output) -> Result<(), Failure> {
    check_target(file, &home.path)?;
    let client = home.client()?;
    let failed = |why: io::Error| Failure::new(format!("cannot save {}: {why}", file.display()));
    let target = std::path::absolute(file).map_err(failed)?;
    let mut draft =
        tempfile::NamedTempFile::new_in(target.parent().unwrap_or(&target)).map_err(failed)?;
    let bytes = io::copy(&mut client.download("/Backup")?, &mut draft).map_err(failed)?;
    draft.as_file().sync_all().map_err(failed)?;
    draft.persist(&target).map_err(|refused| failed(refused.error))?;
    // The stick may be pulled out as soon as this returns.
    storage::sync_directory_of(&target).map_err(failed)?;
    let result = json!({ "file": file.display().to_string(), "bytes": bytes });
    output.line(&result, format_args!("The backup is in {} ({bytes} bytes).", file.display()))
}

/// The backup takes the place of whatever has its name: as root, even of a device.
fn check_target(file: &Path, data_dir: &Path) -> Result<(), Failure> {
    let Ok(existing) = file.symlink_metadata() else { return Ok(()) };
    let problem = match (file.canonicalize(), data_dir.canonicalize()) {
        (Ok(file), Ok(data_dir)) if file.parent() == Some(&data_dir) => {
            "a file of the data directory; put the backup somewhere else"
        }
        _ if !existing.is_file() => "a folder, link or device; give the name of a plain file",
        _ => return Ok(()),
    };
    Err(Failure::usage(format!("{} is {problem}", file.display())))
}

pub(super) fn restore(home: &Home, file: &Path, output: Output) -> Result<(), Failure> {
    let kept = storage::for_its_owner(&home.path, || storage::restore(file, &home.path))?;
    output.show(&json!({ "previousStore": kept }), |_| {
        let done = format!(
            "Restored into {}. The node starts with transmission stopped, until `dapps tx resume`.",
            home.path.display()
        );
        let kept = kept.iter().map(|path| format!("The store that was there is now {path}."));
        std::iter::once(done).chain(kept).collect()
    })
}
