//! `recv`.

use std::io::IsTerminal;

use base64::prelude::{BASE64_STANDARD, Engine};
use dapps_core::AppName;
use serde_json::{Value, json};
use ureq::http::Method;

use super::client::{Client, LONG_POLL_SECONDS, segment};
use super::output::{Output, aside, field, items, say, write};
use crate::failure::Failure;
use crate::text::printable;

/// A message is acknowledged only once it has been written out.
pub(super) fn recv(
    client: &Client,
    app: &AppName,
    once: bool,
    output: Output,
) -> Result<(), Failure> {
    let inbox = format!("/AppApi/inbound/{}", segment(app));
    let limit = if once { 1 } else { 100 };
    loop {
        for message in
            items(&client.get(&format!("{inbox}?limit={limit}&wait={LONG_POLL_SECONDS}"))?)
        {
            if output.json { say(message) } else { print(message, once) }?;
            // It may have expired meanwhile, and then there is nothing left to acknowledge.
            let ack = format!("{inbox}/{}/ack", field(message, "id"));
            client.call(Method::POST, &ack, Some(&json!({})))?;
            if once {
                return Ok(());
            }
        }
    }
}

fn print(message: &Value, once: bool) -> Result<(), Failure> {
    let (id, source) = (field(message, "id"), printable(&field(message, "sourceCallsign")));
    let encoded = field(message, "payload");
    let payload = BASE64_STANDARD.decode(&encoded).map_err(Failure::new)?;
    if once && !std::io::stdout().is_terminal() {
        aside(format_args!("{id} from {source}, {} bytes\n", payload.len()));
        return write(&payload);
    }
    match str::from_utf8(&payload) {
        // Indented, a message's later lines cannot pass for another station's.
        Ok(text) => {
            let lines: Vec<_> = text.lines().map(printable).collect();
            say(format_args!("[{source}] {}", lines.join("\n    ")))
        }
        Err(_) => say(format_args!("[{source}] {} bytes, in base64: {encoded}", payload.len())),
    }
}
