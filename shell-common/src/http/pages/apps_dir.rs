//! Serves the folder named by `apps_dir` at `/apps/`, on a port of its own. That makes it
//! another origin, so no page there can read the dashboard or act with the operator's login.

use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use axum::Extension;
use axum::http::{StatusCode, Uri, header};
use axum::response::IntoResponse;
use blocking::unblock;
use maud::html;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::frame::{Frame, page};
use crate::failure::Failure;
use crate::http::server::reply::{Answer, Problem, file_body, redirect};
use crate::http::server::site::{Site, State};
use crate::http::server::visitor::Visitor;
use crate::listen::Port;
use crate::runtime::Runtime;
use crate::settings::Settings;

const INDEX: &str = "index.html";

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

/// Browsers keep an app's data by port, so the default is one that stays the same.
pub(crate) fn bind(
    runtime: &dyn Runtime,
    settings: &Settings,
    http: SocketAddr,
) -> Result<Option<Port>, Failure> {
    let at = |port| Port::bind(runtime, "apps", SocketAddr::new(http.ip(), port));
    match (&settings.apps_dir, settings.apps_port) {
        (None, _) => Ok(None),
        (Some(_), Some(port)) => at(port).map(Some),
        (Some(_), None) => at(http.port().wrapping_add(1)).map(Some).or_else(|_| {
            log::warn!("the port after the dashboard's is taken, so set apps_port");
            at(0).map(Some)
        }),
    }
}

/// `/apps/` on the dashboard's port.
pub(crate) async fn send_to_apps(site: State, visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let port = site.ports.1.ok_or_else(|| missing("apps_dir is not set"))?;
    let page = uri.path_and_query().map_or("/apps/", |page| page.as_str());
    match (&visitor.direct_host, &site.settings().apps_url) {
        (Some(host), _) => Ok(redirect(&format!("http://{host}:{port}{page}"))),
        (None, Some(origin)) => Ok(redirect(&format!("{origin}{page}"))),
        (None, None) => {
            Err(missing("behind a proxy, apps need an origin of their own: set apps_url"))
        }
    }
}

/// `/` and `/pair` on the apps' port.
pub(crate) async fn send_to_dashboard(
    site: State,
    visitor: Extension<Visitor>,
    uri: Uri,
) -> Answer {
    let advice = "make a token on the dashboard's Tokens page, and paste it into the app";
    let host = visitor.direct_host.as_ref().ok_or_else(|| missing(advice))?;
    let page = uri.path_and_query().map_or("/", |page| page.as_str());
    Ok(redirect(&format!("http://{host}:{}{page}", site.ports.0)))
}

fn missing(why: &str) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, why)
}

pub(crate) async fn serve(site: State, visitor: Extension<Visitor>, uri: Uri) -> Answer {
    let root = site.settings().apps_dir.clone().ok_or_else(|| missing("apps_dir is not set"))?;
    let wanted = uri.path().strip_prefix("/apps").unwrap_or_default();
    let wanted = percent_decode_str(wanted).decode_utf8_lossy().into_owned();
    match unblock(move || find(&root, &wanted))
        .await
        .map_err(|_| missing("there is no such file"))?
    {
        Found::Folder => Ok(redirect(&format!("{}{}/", visitor.prefix, uri.path()))),
        Found::Apps(names) => index(&site, &visitor, &names).await,
        Found::File { path, file, length } => {
            let kind =
                mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream");
            let charset = if kind.starts_with("text/") { "; charset=utf-8" } else { "" };
            let headers = [
                (header::CONTENT_TYPE, format!("{kind}{charset}")),
                (header::CONTENT_LENGTH, length.to_string()),
            ];
            Ok((headers, file_body(file)).into_response())
        }
    }
}

async fn index(site: &Site, visitor: &Visitor, names: &[String]) -> Answer {
    let content = html! {
        h1 { "Apps" }
        @if names.is_empty() { p { "No folder in apps_dir has an index.html." } }
        ul {
            @for name in names {
                li { a href={ (utf8_percent_encode(name, NON_ALPHANUMERIC)) "/" } { (name) } }
            }
        }
    };
    page(site, visitor, Frame::Public("Apps"), &content).await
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
