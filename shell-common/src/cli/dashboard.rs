//! `dashboard` and `reset-admin-password`.

use serde_json::json;
use ureq::http::Method;

use super::client::Client;
use super::output::{Output, aside, field};
use crate::failure::Failure;

pub(super) fn link(client: &Client, output: Output) -> Result<(), Failure> {
    let path = field(&client.post("/Login/link", &json!({}))?, "path");
    let url = format!("{}{path}", client.dashboard_url);
    output.line(&json!({ "url": url }), &url)
}

pub(super) fn reset_password(client: &Client, output: Output) -> Result<(), Failure> {
    client.call(Method::DELETE, "/Config/admin-password", None)?;
    aside("The password is removed. Log in with this link, and set one under Settings:\n");
    link(client, output)
}
