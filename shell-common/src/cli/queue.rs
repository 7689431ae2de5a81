//! `queue`.

use serde_json::{Value, json};
use ureq::http::Method;

use super::args::{QueueArgs, QueueCommand, Which};
use super::client::{Client, segment};
use super::output::{Output, columns, field, is, items, number, optional, part};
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
        Some(QueueCommand::Show(which)) => {
            output.show(&about(client, Method::GET, "/Events/payload/{}", which)?, payload)
        }
        Some(QueueCommand::Drop(which)) => {
            about(client, Method::DELETE, "/Message/{}", which)?;
            output.show(&json!({ "id": which.id }), |_| vec![format!("{} is dropped.", which.id)])
        }
        Some(QueueCommand::Retry { id, key }) => {
            match *id {
                Some(id) => {
                    about(client, Method::POST, "/Message/{}/retry", &Which { id, key: *key })?
                }
                None => client.post("/Message/dorun", &json!({}))?,
            };
            output.show(&json!({ "id": id }), |_| vec!["It is tried as soon as it can be.".into()])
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
            let heading = ["ID", "TO", "FROM", "BYTES", "AGE", "WHY IT WAITS"].map(String::from);
            lines.extend(columns(&[vec![heading], rows.iter().map(row).collect()].concat()));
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
    let heading = ["TIME", "ID", "TO", "BYTES", "WHY"].map(String::from);
    let row = |it| ["droppedAt", "id", "destination", "bytes", "reason"].map(|key| field(it, key));
    columns(&[vec![heading], items(records).iter().map(row).collect()].concat())
}

fn payload(message: &Value) -> Vec<String> {
    let [id, to, from, bytes] =
        ["id", "destination", "sourceCallsign", "byteLength"].map(|key| field(message, key));
    let cut = if is(message, "truncated") { ", shown in part" } else { "" };
    let content = optional(message, "text").unwrap_or_else(|| field(message, "hex"));
    let title = format!("{id} for {to} from {from}, {bytes} bytes{cut}:");
    std::iter::once(title).chain(content.lines().map(String::from)).collect()
}
