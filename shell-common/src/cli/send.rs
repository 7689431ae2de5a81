//! `send`.

use std::fmt::Display;
use std::io::{self, IsTerminal, Read};
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use dapps_core::Submission;
use serde_json::{Map, Value, json};
use ureq::http::Method;

use super::args::SendArgs;
use super::cannot_read;
use super::client::Client;
use super::home::Home;
use super::output::{Output, aside, field, number, optional};
use crate::failure::Failure;
use crate::text::printable;

/// More than `max_message_bytes` can be set to.
const LARGEST_INPUT: u64 = 256 * 1024 * 1024;

const LOOK_EVERY: Duration = Duration::from_millis(250);
const BAR_WIDTH: u64 = 30;

pub(super) fn send(home: &Home, args: &SendArgs, output: Output) -> Result<(), Failure> {
    let client = home.client()?;
    let (app, station) = &args.to;
    let mut message = options(args);
    message.insert("app".into(), json!(app));
    message.insert("destCallsign".into(), json!(station));
    message.insert("payload".into(), BASE64_STANDARD.encode(payload(args)?).into());
    let reply = client.post("/AppApi/outbound", &message.into())?;
    let id = field(&reply, "id");
    if !args.wait {
        return output.line(&reply, format_args!("{id} queued for {app}@{station}"));
    }
    let status = follow(home, client, &id, Duration::from_secs(args.timeout))?;
    let reason = reason(&status);
    let outcome = match field(&status, "state").as_str() {
        "delivered" => Ok(format!("{id} delivered to {app}@{station}")),
        "forwarded" => Ok(format!("{id} forwarded, no receipt{reason}")),
        "queued" => Err(format!("{id} is still queued, and the node keeps trying{reason}")),
        state => Err(format!("{id} {state}{reason}")),
    };
    output.show(&status, |_| outcome.iter().cloned().collect())?;
    outcome.map(drop).map_err(Failure::new)
}

/// The options, by their JSON keys.
fn options(args: &SendArgs) -> Map<String, Value> {
    if args.gap_timeout.is_some() && args.stream.is_none() {
        aside("--gap-timeout does nothing without --stream.\n");
    }
    let given = |flag| match flag {
        "--ttl" => args.ttl.as_deref(),
        "--stream" => args.stream.as_deref(),
        "--gap-timeout" => args.gap_timeout.as_deref(),
        "--wait" => args.wait.then_some("true"),
        _ => None,
    };
    Submission::OPTIONS
        .iter()
        .map(|option| (option.key.into(), json!(given(option.flag))))
        .collect()
}

fn payload(args: &SendArgs) -> Result<Vec<u8>, Failure> {
    let read = |source: &mut dyn Read| {
        let mut bytes = Vec::new();
        source.take(LARGEST_INPUT).read_to_end(&mut bytes).map(|_| bytes)
    };
    let bytes = match (&args.text, &args.file) {
        (Some(text), _) => text.clone().into_bytes(),
        (None, Some(path)) => std::fs::File::open(path)
            .and_then(|mut file| read(&mut file))
            .map_err(|why| cannot_read(path, why))?,
        (None, None) => {
            if io::stdin().is_terminal() {
                aside("Type the message, then press Ctrl-D.\n");
            }
            read(&mut io::stdin())
                .map_err(|why| Failure::new(format!("cannot read input: {why}")))?
        }
    };
    match bytes.len() as u64 {
        0 => Err(Failure::usage("the message is empty; give TEXT, --file or standard input")),
        LARGEST_INPUT => Err(Failure::new("the message is larger than max_message_bytes")),
        _ => Ok(bytes),
    }
}

/// The message's status when it is final, or has made no progress for `patience`. The node may
/// restart meanwhile, and a bare failure then would have the user send the message twice.
fn follow(home: &Home, mut client: Client, id: &str, patience: Duration) -> Result<Value, Failure> {
    let mut line = StatusLine::default();
    let mut last = (None, Instant::now());
    loop {
        let status = match client.call(Method::GET, &format!("/AppApi/outbound/{id}"), None) {
            Ok(Some(status)) => status,
            Ok(None) => return Err(lost_track(id, "the node does not remember how it ended")),
            Err(why) if last.1.elapsed() >= patience => return Err(lost_track(id, why)),
            Err(_) => {
                line.show(format!("{id} is stored; waiting for the node to come back"));
                std::thread::sleep(LOOK_EVERY);
                client = home.client().unwrap_or(client);
                continue;
            }
        };
        let state = field(&status, "state");
        let progress = Some((state.clone(), number(&status, "forwardedBytes")));
        if progress != last.0 {
            last = (progress, Instant::now());
        }
        if !matches!(state.as_str(), "queued" | "forwarded") || last.1.elapsed() >= patience {
            return Ok(status);
        }
        line.show(format!("{id} {}", describe(&status)));
        std::thread::sleep(LOOK_EVERY);
    }
}

fn lost_track(id: &str, why: impl Display) -> Failure {
    Failure::new(format!("{id} was stored, so sending it again would make a second copy; {why}"))
}

fn reason(status: &Value) -> String {
    optional(status, "reason").map(|why| format!(": {why}")).unwrap_or_default()
}

fn describe(status: &Value) -> String {
    let (sent, total) = (number(status, "forwardedBytes"), number(status, "totalBytes"));
    if field(status, "state") == "forwarded" {
        return "forwarded; waiting for the receipt".into();
    }
    let reason = reason(status);
    match sent.saturating_mul(BAR_WIDTH).checked_div(total).filter(|_| sent > 0) {
        Some(done) => {
            let bar: String =
                (0..BAR_WIDTH).map(|cell| if cell < done { '#' } else { '-' }).collect();
            format!("[{bar}] {sent} of {total} bytes{reason}")
        }
        None => format!("queued{reason}"),
    }
}

/// Progress on standard error: one line rewritten on a terminal, a line for each change elsewhere.
#[derive(Default)]
struct StatusLine(String);

impl StatusLine {
    fn show(&mut self, text: String) {
        if text != self.0 {
            match io::stderr().is_terminal() {
                true => aside(format_args!("\r\x1b[K{:.79}", printable(&text))),
                false => aside(format_args!("{}\n", printable(&text))),
            }
            self.0 = text;
        }
    }
}

impl Drop for StatusLine {
    fn drop(&mut self) {
        if !self.0.is_empty() && io::stderr().is_terminal() {
            aside("\r\x1b[K");
        }
    }
}
