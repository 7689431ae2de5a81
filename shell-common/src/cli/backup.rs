//! `backup` and `restore`.

use std::path::Path;

use serde_json::json;

use super::client::Client;
use super::output::Output;
use crate::failure::Failure;
use crate::storage;

/// The file appears only once it is whole, and only its owner can read it.
pub(super) fn backup(client: &Client, file: &Path, output: Output) -> Result<(), Failure> {
    let failed =
        |why: std::io::Error| Failure::new(format!("cannot write {}: {why}", file.display()));
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty());
    let mut draft =
        tempfile::NamedTempFile::new_in(folder.unwrap_or(Path::new("."))).map_err(failed)?;
    let bytes = std::io::copy(&mut client.download("/Backup")?, &mut draft).map_err(failed)?;
    draft.as_file().sync_all().map_err(failed)?;
    draft.persist(file).map_err(|refused| failed(refused.error))?;
    output.show(&json!({ "file": file.display().to_string(), "bytes": bytes }), |_| {
        vec![format!("The backup is in {} ({bytes} bytes).", file.display())]
    })
}

/// Replacing the running node's own files would lose what it goes on to store.
pub(super) fn check_target(file: &Path, data_dir: &Path) -> Result<(), Failure> {
    match (file.canonicalize(), data_dir.canonicalize()) {
        (Ok(file), Ok(data_dir)) if file.parent() == Some(&data_dir) => {
            Err(Failure::usage(format!(
                "{} is a file of the data directory; put the backup somewhere else",
                file.display()
            )))
        }
        _ => Ok(()),
    }
}

pub(super) fn restore(file: &Path, data_dir: &Path, output: Output) -> Result<(), Failure> {
    let kept = storage::restore(file, data_dir)?;
    output.show(&json!({ "previousStore": kept }), |_| {
        let done = "Restored. The node starts with transmission stopped, until `dapps tx resume`.";
        let kept = kept.iter().map(|path| format!("The store that was there is now {path}."));
        std::iter::once(done.into()).chain(kept).collect()
    })
}
