//! Answers: JSON, redirects, and errors as one line of text.

use std::fmt::Display;

use axum::http::{HeaderName, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use dapps_core::{NameError, Refusal};
use serde::Serialize;

pub(super) const JSON_TYPE: &str = "application/json; charset=utf-8";

pub(super) type Answer = Result<Response, Problem>;

#[derive(Debug)]
pub(super) struct Problem {
    status: StatusCode,
    message: String,
    header: Option<Box<(HeaderName, String)>>,
}

impl Problem {
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self { status, message: message.to_string(), header: None }
    }

    pub fn bad_request(message: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn internal(message: impl Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, message)
    }

    pub fn unexpected_reply() -> Self {
        Self::internal("the core answered with the wrong kind of reply")
    }

    pub fn with(self, name: HeaderName, value: impl Display) -> Self {
        Self { header: Some(Box::new((name, value.to_string()))), ..self }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let headers = AppendHeaders(self.header.map(|header| *header));
        (self.status, headers, self.message + "\n").into_response()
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
            Refusal::LockedOut { seconds } => {
                problem(StatusCode::TOO_MANY_REQUESTS).with(header::RETRY_AFTER, seconds)
            }
            Refusal::Full { .. } | Refusal::Storage(_) => problem(StatusCode::INSUFFICIENT_STORAGE),
            _ => problem(StatusCode::SERVICE_UNAVAILABLE),
        }
    }
}

pub(super) fn json(value: &impl Serialize) -> Answer {
    let body = serde_json::to_vec(value).map_err(Problem::internal)?;
    Ok(([(header::CONTENT_TYPE, JSON_TYPE)], body).into_response())
}

pub(super) fn no_content() -> Answer {
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub(super) fn redirect(location: &str) -> Response {
    (StatusCode::FOUND, [(header::LOCATION, location)]).into_response()
}
