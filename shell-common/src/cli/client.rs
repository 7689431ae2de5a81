//! Talks to the running node, as its admin.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use ureq::http::{Method, Request};

use crate::failure::Failure;
use crate::storage::{Announcement, Unreached, find_node, read_admin_token};

/// How long the node is asked to hold a request open for mail.
pub(super) const LONG_POLL_SECONDS: u64 = 30;

const TIME_LIMIT: Duration = Duration::from_secs(LONG_POLL_SECONDS + 60);

pub(super) struct Client {
    /// For a browser.
    pub dashboard_url: String,
    url: String,
    token: String,
    agent: ureq::Agent,
}

impl Client {
    pub fn find(data_dir: &Path) -> Result<Self, Unreached> {
        let visitor = Self::find_as_visitor(data_dir)?;
        Ok(Self { token: read_admin_token(data_dir).map_err(Unreached::NoToken)?, ..visitor })
    }

    /// It can use only the routes that are open to all.
    pub fn find_as_visitor(data_dir: &Path) -> Result<Self, Unreached> {
        let Announcement { addresses, commands } = find_node(data_dir)?;
        let url = commands.map_or_else(|| addresses.url(), |address| format!("http://{address}"));
        let (dashboard_url, token) = (addresses.url(), String::new());
        Ok(Self { dashboard_url, url, token, agent: agent(TIME_LIMIT) })
    }

    pub fn within(self, time_limit: Duration) -> Self {
        Self { agent: agent(time_limit), ..self }
    }

    pub fn get(&self, path: &str) -> Result<Value, Failure> {
        self.call(Method::GET, path, None)?.ok_or_else(|| not_found(path))
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Value, Failure> {
        self.call(Method::POST, path, Some(body))?.ok_or_else(|| not_found(path))
    }

    /// `None` for a 404, and null for a reply with no body.
    pub fn call(
        &self,
        method: Method,
        path: &str,
        body: Option<&Value>,
    ) -> Result<Option<Value>, Failure> {
        let (status, reply) = self.exchange(method, path, body).map_err(|why| self.lost(&why))?;
        match status {
            404 => Ok(None),
            204 => Ok(Some(Value::Null)),
            200 => serde_json::from_slice(&reply).map_err(|why| {
                Failure::new(format!("the reply from {} is not JSON: {why}", self.url))
            }),
            401 => Err(Failure::new(
                "admin-token has changed since the node started; restart the node to use it",
            )),
            _ => Err(refusal(status, &reply)),
        }
    }

    /// A body that may be large and slow to come.
    pub fn download(&self, path: &str) -> Result<impl Read + use<>, Failure> {
        let request = self.agent.get(format!("{}{path}", self.url));
        let request = request.header("authorization", format!("Bearer {}", self.token));
        let response = request.config().timeout_global(None).build().call();
        let (head, mut body) = response.map_err(|why| self.lost(&why))?.into_parts();
        match head.status.is_success() {
            true => Ok(body.into_reader()),
            false => Err(refusal(head.status.as_u16(), &body.read_to_vec().unwrap_or_default())),
        }
    }

    fn lost(&self, why: &ureq::Error) -> Failure {
        Failure::new(format!("no answer from the node at {}: {why}", self.url))
    }

    fn exchange(
        &self,
        method: Method,
        path: &str,
        body: Option<&Value>,
    ) -> Result<(u16, Vec<u8>), ureq::Error> {
        let body = body.map(Value::to_string).unwrap_or_default();
        let mut request = Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.url))
            .header("authorization", format!("Bearer {}", self.token))
            .header("accept", "application/json")
            .header("content-type", "application/json");
        // The node refuses a body that is too large unread, which would look like a lost connection.
        if body.len() > 64 * 1024 {
            request = request.header("expect", "100-continue");
        }
        let mut response = match body.is_empty() {
            true => self.agent.run(request.body(())?)?,
            false => self.agent.run(request.body(body)?)?,
        };
        let reply = response.body_mut().with_config().limit(u64::MAX).read_to_vec()?;
        Ok((response.status().as_u16(), reply))
    }
}

fn agent(time_limit: Duration) -> ureq::Agent {
    let config = ureq::Agent::config_builder()
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .timeout_global(Some(time_limit));
    config.build().new_agent()
}

fn refusal(status: u16, reply: &[u8]) -> Failure {
    match String::from_utf8_lossy(reply).trim() {
        "" => Failure::new(format!("the node answered {status}")),
        reason => Failure::new(reason),
    }
}

fn not_found(path: &str) -> Failure {
    Failure::new(format!("the node has nothing at {path}"))
}

/// A name as one segment of a path, or one value of a query.
pub(super) fn segment(name: impl ToString) -> String {
    utf8_percent_encode(&name.to_string(), NON_ALPHANUMERIC).to_string()
}
