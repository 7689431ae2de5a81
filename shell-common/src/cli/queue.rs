//! `queue`.

use serde_json::{Value, json};
use ureq::http::Method;

use super::args::{QueueArgs, QueueCommand, Which};
use super::client::{Client, segment};
use super::output::{Output, field, is, items, number, optional, part, table};
use crate::failure::Failure;
use crate::text::span;

pub(super) fn run(client: &Client, args: &QueueArgs, output: Output) -> Result<(), Failure> {
    let filter = segment(args.filter.as_deref().unwrap_or_default());
    let query = format!("?limit={}&q={filter}", args.limit);
    match &args.command {
        None => output.show(&client.get(&format!("/Events/queue{query}"))?, describe),
        Some(QueueCommand::Dropped) => {
            output.show(&client.get(&format!("/Events/dropped{query}"))?, dropped)
        }
        // Passed over, it would have `retry` call every neighbour when one was meant.
        Some(_) if args.filter.is_some() => {
            Err(Failure::usage("--filter only narrows a list; name one message by its id"))
        }
        Some(QueueCommand::Show(which)) => {
            output.show(&about(client, Method::GET, "/Events/payload/{}", which)?, payload)
        }
        Some(QueueCommand::Drop(which)) => {
            about(client, Method::DELETE, "/Message/{}", which)?;
            output.line(&json!({ "id": which.id }), format_args!("{} is dropped.", which.id))
        }
        Some(QueueCommand::Retry { id, key }) => {
            match *id {
                Some(id) => {
                    about(client, Method::POST, "/Message/{}/retry", &Which { id, key: *key })?
                }
                None => client.post("/Message/dorun", &json!({}))?,
            };
            let what = id.map_or("All waiting mail".into(), |id| id.to_string());
            output.line(&json!({ "id": id }), format_args!("{what} is tried as soon as it can be."))
        }
    }
}

/// `path` has `{}` where the id goes.
fn about(client: &Client, method: Method, path: &str, which: &Which) -> Result<Value, Failure> {
    let key = which.key.map(|key| format!("?key={key}")).unwrap_or_default();
    let path = path.replace("{}", &which.id.to_string()) + &key;
    let body = (method == Method::POST).then(|| json!({}));
    client.call(method, &path, body.as_ref())?.ok_or_else(|| {
        Failure::new(format!("{} is not in a queue; `dapps queue` shows what is", which.id))
    })
}

fn describe(queues: &Value) -> Vec<String> {
    let mut lines = Vec::new();
    for (title, key, total) in [
        ("Outbound", "outbound", "pendingOutbound"),
        ("For apps", "localInbox", "undeliveredLocal"),
        ("Held", "held", "heldCount"),
    ] {
        let rows = items(part(queues, key));
        if !rows.is_empty() {
            lines.push(format!(
                "{title} ({} of {}, newest first)",
                rows.len(),
                number(queues, total)
            ));
            let heading = ["ID", "TO", "FROM", "BYTES", "AGE", "WHY IT WAITS"];
            lines.extend(table(heading, rows.iter().map(row)));
            lines.push(String::new());
        }
    }
    match lines.pop() {
        Some(_) => lines,
        None if number(queues, "totalMessages") == 0 => vec!["No mail is waiting.".into()],
        None => vec!["No waiting mail matches.".into()],
    }
}

fn row(mail: &Value) -> [String; 6] {
    let [id, to, from, bytes, why] =
        ["id", "destination", "sourceCallsign", "bytes", "reason"].map(|key| field(mail, key));
    let next = optional(mail, "nextTryAt").map(|at| format!("; next try at {at}"));
    [id, to, from, bytes, span(number(mail, "ageSeconds")), why + &next.unwrap_or_default()]
}

fn dropped(records: &Value) -> Vec<String> {
    if items(records).is_empty() {
        return vec!["Nothing has been dropped.".into()];
    }
    let row = |it| ["droppedAt", "id", "destination", "bytes", "reason"].map(|key| field(it, key));
    table(["TIME", "ID", "TO", "BYTES", "WHY"], items(records).iter().map(row))
}

fn payload(message: &Value) -> Vec<String> {
    let [id, to, from, bytes] =
        ["id", "destination", "sourceCallsign", "byteLength"].map(|key| field(message, key));
    let cut = if is(message, "truncated") { ", shown in part" } else { "" };
    let content = optional(message, "text").unwrap_or_else(|| field(message, "hex"));
    let title = format!("{id} for {to} from {from}, {bytes} bytes{cut}:");
    std::iter::once(title).chain(content.lines().map(String::from)).collect()
}
