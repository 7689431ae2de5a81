//! Serves the folder named by `apps_dir` at `/apps/`.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use axum::Extension;
use axum::body::Body;
use axum::http::{StatusCode, Uri, header};
use axum::response::IntoResponse;
use blocking::{Unblock, unblock};
use futures_lite::{AsyncReadExt, stream};
use percent_encoding::percent_decode_str;

use super::reply::{Answer, Problem, redirect};
use super::visitor::Visitor;
use super::{State, pages};

const INDEX: &str = "index.html";
const CHUNK_BYTES: usize = 64 * 1024;

enum Found {
    File {
        path: PathBuf,
        file: File,
        length: u64,
    },
    /// A folder, asked for without its final slash.
    Folder,
    /// The top folder has no index page; these folders in it do.
    Apps(Vec<String>),
}

pub(super) async fn serve(site: State, visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let missing = |why| Problem::new(StatusCode::NOT_FOUND, why);
    let root = site.settings.apps_dir.clone().ok_or_else(|| missing("apps_dir is not set"))?;
    let wanted = uri.path().strip_prefix("/apps").unwrap_or_default();
    let wanted = percent_decode_str(wanted).decode_utf8_lossy().into_owned();
    match unblock(move || find(&root, &wanted))
        .await
        .map_err(|_| missing("there is no such file"))?
    {
        Found::Folder => Ok(redirect(&format!("{}{}/", visitor.prefix, uri.path()))),
        Found::Apps(names) => Ok(pages::apps(&site, &visitor, &names)),
        Found::File { path, file, length } => {
            let kind =
                mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream");
            let charset = if kind.starts_with("text/") { "; charset=utf-8" } else { "" };
            let headers = [
                (header::CONTENT_TYPE, format!("{kind}{charset}")),
                (header::CONTENT_LENGTH, length.to_string()),
            ];
            Ok((headers, content(file)).into_response())
        }
    }
}

fn find(root: &Path, wanted: &str) -> io::Result<Found> {
    let root = root.canonicalize()?;
    let names = wanted.split('/').filter(|name| !name.is_empty());
    if names.clone().any(|name| name.starts_with('.')) {
        return Err(io::ErrorKind::NotFound.into());
    }
    let mut path = root.join(names.collect::<PathBuf>());
    if path.is_dir() {
        if !wanted.ends_with('/') {
            return Ok(Found::Folder);
        }
        if path == root && !root.join(INDEX).exists() {
            return list_apps(&root).map(Found::Apps);
        }
        path.push(INDEX);
    }
    // A link may lead out of the folder, and opening a pipe would wait for ever.
    if !path.canonicalize()?.starts_with(&root) || !path.is_file() {
        return Err(io::ErrorKind::NotFound.into());
    }
    let file = File::open(&path)?;
    Ok(Found::File { path, length: file.metadata()?.len(), file })
}

fn list_apps(root: &Path) -> io::Result<Vec<String>> {
    let folders = root.read_dir()?.flatten().filter(|entry| entry.path().join(INDEX).is_file());
    let names = folders.filter_map(|entry| entry.file_name().into_string().ok());
    let mut names: Vec<_> = names.filter(|name| !name.starts_with('.')).collect();
    names.sort();
    Ok(names)
}

fn content(file: File) -> Body {
    let file = Unblock::with_capacity(CHUNK_BYTES, file);
    Body::from_stream(stream::try_unfold(file, async |mut file| -> io::Result<_> {
        let mut chunk = vec![0; CHUNK_BYTES];
        let length = file.read(&mut chunk).await?;
        chunk.truncate(length);
        Ok((length > 0).then_some((chunk, file)))
    }))
}
