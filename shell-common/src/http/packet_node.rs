//! Asking a packet node what it is, on a connection of its own. Nothing here registers a callsign
//! or goes on air.

use std::io;
use std::time::Duration;

use axum::http::{StatusCode, Uri};
use dapps_core::PacketNode;
use futures_lite::{AsyncReadExt, AsyncWriteExt};
use serde_json::{Value, json};

use super::input::Fields;
use super::reply::{Answer, Problem, json};
use super::{Site, State};
use crate::driver::dial;

const TIME_LIMIT: Duration = Duration::from_secs(4);
const AGW_HEADER_BYTES: usize = 36;
const LONGEST_REPLY: usize = 8192;
/// Every RHPv2 server answers this, if only to say that there is no such handle.
const RHP_QUESTION: &[u8] = br#"{"type":"status","id":1,"handle":0}"#;

/// With `agwPort` or `rhpPort`, only that is tried.
pub(super) async fn detect(site: State, uri: Uri) -> Answer {
    let (query, settings) = (Fields::from_query(&uri), site.settings());
    let host = query.word("host").unwrap_or(&settings.node_host).trim_matches(['[', ']']);
    let port = |key| query.number(key, 1..=u16::MAX);
    let (agw_port, rhp_port) = match (port("agwPort")?, port("rhpPort")?) {
        (None, None) => (Some(settings.agw_port), Some(settings.rhp_port)),
        given => given,
    };
    let mut notes = Vec::new();
    let mut note = |bearer, port, outcome: io::Result<String>| {
        notes.push(match &outcome {
            Ok(detail) => format!("{bearer} answers at {host}:{port}{detail}."),
            Err(why) => format!("No {bearer} at {host}:{port}: {why}."),
        });
        outcome.is_ok()
    };
    let (mut agw, mut rhpv2) = (false, false);
    if let Some(port) = agw_port {
        let names = within_limit(&site, ask_agw(&site, host, port)).await;
        agw = note("AGW", port, names.map(|names| format!(", with: {}", names.join("; "))));
    }
    if let Some(port) = rhp_port {
        let answered = within_limit(&site, ask_rhp(&site, host, port)).await;
        rhpv2 = note("RHPv2", port, answered.map(|()| String::new()));
    }
    let suggested = rhpv2.then_some("rhpv2").or(agw.then_some("agw"));
    let notes = notes.join(" ");
    json(
        &json!({ "host": host, "agw": agw, "rhpv2": rhpv2, "suggested": suggested, "notes": notes }),
    )
}

pub(super) async fn agw_ports(site: State) -> Answer {
    let unavailable = |why| Problem::new(StatusCode::SERVICE_UNAVAILABLE, why);
    let Some(PacketNode::Agw { host, port }) = site.settings().node.packet_node.clone() else {
        return Err(unavailable("no AGW packet node is configured".into()));
    };
    match within_limit(&site, ask_agw(&site, &host, port)).await {
        Ok(names) => {
            let row = |(port, name)| json!({ "port": port, "description": name });
            json(&json!({ "ports": (1..).zip(names).map(row).collect::<Value>(), "warning": null }))
        }
        Err(why) if why.kind() == io::ErrorKind::TimedOut => {
            Err(Problem::new(StatusCode::GATEWAY_TIMEOUT, format!("{host}:{port}: {why}")))
        }
        Err(why) => Err(unavailable(format!("{host}:{port}: {why}"))),
    }
}

async fn within_limit<T>(site: &Site, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let late = || Err(io::Error::new(io::ErrorKind::TimedOut, "no answer came in time"));
    site.tasks.timeout(TIME_LIMIT, work).await.unwrap_or_else(late)
}

fn something_else() -> io::Error {
    io::Error::other("something else answers there")
}

/// The names of its radio ports.
async fn ask_agw(site: &Site, host: &str, port: u16) -> io::Result<Vec<String>> {
    let mut stream = dial(&site.tasks, host.into(), port).await?;
    let mut header = [0; AGW_HEADER_BYTES];
    header[4] = b'G';
    stream.write_all(&header).await?;
    stream.read_exact(&mut header).await.map_err(|_| something_else())?;
    let [_, _, _, _, kind, .., a, b, c, d, _, _, _, _] = header;
    let length = u32::from_le_bytes([a, b, c, d]) as usize;
    if kind != b'G' || length > LONGEST_REPLY {
        return Err(something_else());
    }
    let mut list = vec![0; length];
    stream.read_exact(&mut list).await?;
    let list = String::from_utf8_lossy(&list);
    let mut items = list.trim_end_matches('\0').split(';').map(str::trim);
    let count = items.next().and_then(|count| count.parse().ok()).ok_or_else(something_else)?;
    Ok(items.take(count).map(String::from).collect())
}

async fn ask_rhp(site: &Site, host: &str, port: u16) -> io::Result<()> {
    let mut stream = dial(&site.tasks, host.into(), port).await?;
    let mut length = (RHP_QUESTION.len() as u16).to_be_bytes();
    stream.write_all(&[&length, RHP_QUESTION].concat()).await?;
    stream.read_exact(&mut length).await.map_err(|_| something_else())?;
    let mut reply = vec![0; usize::from(u16::from_be_bytes(length))];
    if reply.len() > LONGEST_REPLY {
        return Err(something_else());
    }
    stream.read_exact(&mut reply).await?;
    let reply = serde_json::from_slice::<Value>(&reply).ok().filter(Value::is_object);
    reply.map(drop).ok_or_else(something_else)
}
