//! `/Backup`.

use std::io::Seek;

use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use dapps_core::Refusal;

use crate::clock::wall_time;
use crate::http::server::reply::{Answer, Problem, file_body};
use crate::http::server::site::State;

/// The copy is finished before any of it is sent, so a slow reader holds no snapshot open.
pub(crate) async fn download(site: State) -> Answer {
    let settings = site.settings();
    let snapshot = site.shelf.snapshot().await.map_err(Refusal::Storage)?;
    let folder = settings.data_dir.clone();
    let copied = blocking::unblock(move || -> Result<_, redb::Error> {
        let mut file = snapshot.copy(&folder)?;
        file.rewind()?;
        Ok((file.metadata()?.len(), file))
    });
    let (length, file) = copied.await.map_err(|why| {
        let problem = format!("cannot make a copy in the data directory: {why}");
        Problem::new(StatusCode::INSUFFICIENT_STORAGE, problem)
    })?;
    let day: String = wall_time().to_string().chars().take(10).collect();
    let name = format!("dapps-{}-{day}.redb", settings.node.callsign);
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::CONTENT_LENGTH, length.to_string()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")),
    ];
    Ok((headers, file_body(file)).into_response())
}
