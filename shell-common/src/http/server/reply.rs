//! Answers: JSON, redirects, and errors as one line of text.

use std::fmt::Display;
use std::fs::File;
use std::io;

use axum::body::Body;
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use blocking::Unblock;
use dapps_core::{NameError, Refusal};
use futures_lite::{AsyncReadExt, stream};
use serde::Serialize;

use crate::text::printable;

pub(crate) const JSON_TYPE: &str = "application/json; charset=utf-8";

const CHUNK_BYTES: usize = 64 * 1024;

pub(crate) type Answer = Result<Response, Problem>;

#[derive(Debug)]
pub(crate) struct Problem {
    status: StatusCode,
    message: String,
    header: Option<Box<(HeaderName, String)>>,
}

impl Problem {
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self { status, message: printable(&message.to_string()), header: None }
    }

    pub fn bad_request(message: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn not_found(message: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, message)
    }

    pub fn internal(message: impl Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, message)
    }

    pub fn unexpected_reply() -> Self {
        Self::internal("the core answered with the wrong kind of reply")
    }

    pub fn locked_out(what: &str, seconds: u64) -> Self {
        let message = format!("too many wrong {what}; try again in {seconds} s");
        Self::new(StatusCode::TOO_MANY_REQUESTS, message).with(header::RETRY_AFTER, seconds)
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    /// Its status and header, on a page that explains it.
    pub fn shown_as(self, page: Response) -> Response {
        (self.status, AppendHeaders(self.header.map(|header| *header)), page).into_response()
    }

    pub fn with(self, name: HeaderName, value: impl Display) -> Self {
        Self { header: Some(Box::new((name, value.to_string()))), ..self }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let text = format!("{}\n", self.message);
        self.shown_as(text.into_response())
    }
}

impl From<NameError> for Problem {
    fn from(error: NameError) -> Self {
        Self::bad_request(error)
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        let problem = |status| Self::new(status, &refusal);
        match refusal {
            Refusal::Invalid(_) => problem(StatusCode::BAD_REQUEST),
            Refusal::BadToken => problem(StatusCode::UNAUTHORIZED)
                .with(header::WWW_AUTHENTICATE, r#"Bearer error="invalid_token""#),
            Refusal::NotFound => problem(StatusCode::NOT_FOUND),
            Refusal::TooLate => problem(StatusCode::CONFLICT),
            Refusal::TooLarge { .. } => problem(StatusCode::PAYLOAD_TOO_LARGE),
            Refusal::LockedOut { seconds } => Self::locked_out("tokens", seconds),
            Refusal::Full { .. } | Refusal::LargerThanStore { .. } | Refusal::Storage(_) => {
                problem(StatusCode::INSUFFICIENT_STORAGE)
            }
            _ => problem(StatusCode::SERVICE_UNAVAILABLE),
        }
    }
}

/// The core does not say what it did not find, but the handler that asked knows.
pub(crate) trait OrMissing<T> {
    fn or_missing(self, missing: Problem) -> Result<T, Problem>;
}

impl<T> OrMissing<T> for Result<T, Refusal> {
    fn or_missing(self, missing: Problem) -> Result<T, Problem> {
        self.map_err(|refusal| if refusal == Refusal::NotFound { missing } else { refusal.into() })
    }
}

pub(crate) fn json(value: &impl Serialize) -> Answer {
    let body = serde_json::to_vec(value).map_err(Problem::internal)?;
    Ok(([(header::CONTENT_TYPE, JSON_TYPE)], body).into_response())
}

pub(crate) fn no_content() -> Answer {
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub(crate) fn redirect(location: &str) -> Response {
    (StatusCode::FOUND, [(header::LOCATION, location)]).into_response()
}

pub(crate) fn file_body(file: File) -> Body {
    let file = Unblock::with_capacity(CHUNK_BYTES, file);
    Body::from_stream(stream::try_unfold(file, async |mut file| -> io::Result<_> {
        let mut chunk = vec![0; CHUNK_BYTES];
        let length = file.read(&mut chunk).await?;
        chunk.truncate(length);
        Ok((length > 0).then_some((chunk, file)))
    }))
}
