//! `/AppApi`: submitting, following, cancelling and acknowledging mail.

use axum::Extension;
use axum::extract::{Path, Request as HttpRequest};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use dapps_core::{AppName, MessageId, Refusal, Reply, Request, Submission};
use serde_json::json;

use crate::http::server::budget::Lease;
use crate::http::server::doors::Scope;
use crate::http::server::input::{Fields, SMALL_BODY};
use crate::http::server::reply::{Answer, OrMissing, Problem, json, no_content};
use crate::http::server::site::{Site, State};

pub(crate) async fn submit(site: State, scope: Extension<Scope>, request: HttpRequest) -> Answer {
    let limit = site.settings().node.max_message_bytes;
    // Base64 adds a third, and some encoders escape its `+` or `/`.
    let room = limit as usize / 2 * 3 + SMALL_BODY;
    let too_large = Refusal::TooLarge { limit };
    let (body, lease) = Fields::from_json(&site, request, room, too_large).await?;
    let submission = read_submission(body)?;
    scope.check(&submission.app)?;
    store(&site, submission, lease).await
}

/// The lease lasts until the payload is on disk, even if the client hangs up.
pub(crate) async fn store(site: &Site, submission: Submission, lease: Lease) -> Answer {
    let node = site.node.clone();
    let storing = site.tasks.see_through(async move {
        let _until_stored = lease;
        node.request(Request::Submit(submission)).await
    });
    match storing.await.ok_or(Refusal::ShuttingDown)?? {
        Reply::Submitted(id) => json(&json!({ "id": id })),
        _ => Err(Problem::unexpected_reply()),
    }
}

fn read_submission(body: Fields) -> Result<Submission, Problem> {
    let (app, destination) = (body.required("app")?, body.required("destCallsign")?);
    let mut submission = Submission::new(app, destination, read_payload(&body)?);
    read_options(&body, &mut submission)?;
    Ok(submission)
}

pub(crate) fn read_options(body: &Fields, submission: &mut Submission) -> Result<(), Problem> {
    // Otherwise `false` would name a stream.
    body.text("streamId")?;
    for option in Submission::OPTIONS {
        if let Some(text) = body.single(option.key)? {
            option.set(submission, option.key, text)?;
        }
    }
    Ok(())
}

fn read_payload(body: &Fields) -> Result<Bytes, Problem> {
    let text = body.text("payload")?.unwrap_or_default();
    // The `base64` command breaks its output into lines.
    let payload = match text.contains(['\r', '\n']) {
        true => BASE64_STANDARD.decode(text.replace(['\r', '\n'], "")),
        false => BASE64_STANDARD.decode(text),
    };
    match payload {
        Ok(payload) if payload.is_empty() => {
            Err(Problem::bad_request("payload is missing or empty"))
        }
        Ok(payload) => Ok(payload.into()),
        Err(why) => Err(Problem::bad_request(format!("payload must be padded base64: {why}"))),
    }
}

pub(crate) async fn status(site: State, scope: Extension<Scope>, Path(id): Path<String>) -> Answer {
    let (Scope(app), id) = (scope.0, message_id(&id)?);
    let missing = not_sent_here(id, app.as_ref());
    let status = site.node.view(move |node, now| node.mail_status(now, app.as_ref(), id)).await?;
    json(&status.ok_or(missing)?)
}

pub(crate) async fn cancel(site: State, scope: Extension<Scope>, Path(id): Path<String>) -> Answer {
    let (Scope(app), id) = (scope.0, message_id(&id)?);
    let missing = not_sent_here(id, app.as_ref());
    site.node.request(Request::Cancel { app, id }).await.or_missing(missing)?;
    no_content()
}

pub(crate) async fn ack(
    site: State,
    scope: Extension<Scope>,
    Path((app, id)): Path<(String, String)>,
) -> Answer {
    let app: AppName = app.parse()?;
    scope.check(&app)?;
    let id = message_id(&id)?;
    let missing = Problem::not_found(format!("message {id} is not in the inbox of {app}"));
    site.node.request(Request::Ack { app, id }).await.or_missing(missing)?;
    no_content()
}

pub(crate) fn message_id(text: &str) -> Result<MessageId, Problem> {
    text.parse().map_err(Problem::not_found)
}

fn not_sent_here(id: MessageId, app: Option<&AppName>) -> Problem {
    let by = app.map(|app| format!(" by {app}")).unwrap_or_default();
    Problem::not_found(format!(
        "no message with the id {id} was sent from here{by}, or it is too old to be remembered"
    ))
}
