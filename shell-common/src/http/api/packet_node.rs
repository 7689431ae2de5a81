//! Asking a packet node what it is, on a connection of its own. Nothing here registers a callsign
//! or goes on air.

use std::io;
use std::time::Duration;

use axum::http::{StatusCode, Uri};
use dapps_core::{Enquiry, NotAPacketNode, PacketNode, RadioName};
use futures_lite::{AsyncReadExt, AsyncWriteExt};
use serde_json::{Value, json};

use crate::driver::dial;
use crate::http::server::input::Fields;
use crate::http::server::reply::{Answer, Problem, json};
use crate::http::server::site::{Site, State};

const TIME_LIMIT: Duration = Duration::from_secs(4);

/// With `agwPort` or `rhpPort`, only that is tried.
pub(crate) async fn detect(site: State, uri: Uri) -> Answer {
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
        let names = ask(&site, (host, port), Enquiry::agw()).await;
        agw = note("AGW", port, names.map(|names| format!(", with: {}", names.join("; "))));
    }
    if let Some(port) = rhp_port {
        let answered = ask(&site, (host, port), Enquiry::rhp()).await;
        rhpv2 = note("RHPv2", port, answered.map(|_| String::new()));
    }
    let suggested = rhpv2.then_some("rhpv2").or(agw.then_some("agw"));
    let notes = notes.join(" ");
    json(
        &json!({ "host": host, "agw": agw, "rhpv2": rhpv2, "suggested": suggested, "notes": notes }),
    )
}

/// Of the first radio, unless `radio` names another.
pub(crate) async fn agw_ports(site: State, uri: Uri) -> Answer {
    let unavailable = |why| Problem::new(StatusCode::SERVICE_UNAVAILABLE, why);
    let (named, settings) = (Fields::from_query(&uri).name::<RadioName>("radio")?, site.settings());
    let radio = settings.radios().find(|(name, _)| named.is_none_or(|named| named == *name));
    let Some(PacketNode::Agw { host, port }) = radio.map(|(_, it)| it.clone()) else {
        return Err(unavailable("no AGW packet node is configured".into()));
    };
    match ask(&site, (&host, port), Enquiry::agw()).await {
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

/// Gives the names of its radio ports.
async fn ask(
    site: &Site,
    (host, port): (&str, u16),
    mut enquiry: Enquiry,
) -> io::Result<Vec<String>> {
    let answer = async {
        let mut stream = dial(&site.tasks, host.into(), port).await?;
        stream.write_all(&enquiry.question()).await?;
        let mut buffer = vec![0; 1024];
        while let Ok(length @ 1..) = stream.read(&mut buffer).await {
            let bytes = buffer.get(..length).unwrap_or_default();
            if let Some(names) = enquiry.received(bytes).map_err(io::Error::other)? {
                return Ok(names);
            }
        }
        Err(io::Error::other(NotAPacketNode::default()))
    };
    let late = || Err(io::Error::new(io::ErrorKind::TimedOut, "no answer came in time"));
    site.tasks.timeout(TIME_LIMIT, answer).await.unwrap_or_else(late)
}
