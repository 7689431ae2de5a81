//! A store of format 1, with every kind of record, that every later version must read alike.
//!
//! A release wrote `store.redb`, and no later code can. If these tests fail, mend the reader.

mod history;
mod migration;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Delivery, Link, MessageId, Reply, Request};
use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use self::history::{
    PASSWORD, SECRET, STREAM_GAP, arrivals, halves, in_stream, in_stream_with_salt, station,
};
use super::bench::{Bench, HERE, PEER, ack, address, submission};
use super::disk::Disk;
use crate::http::password;
use crate::settings::{Settings, read_stored};
use crate::storage::Store;

fn file(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src/storage/tests/format_1").join(name)
}

fn stored() -> Vec<u8> {
    fs::read(file("store.redb")).unwrap()
}

fn open(image: Vec<u8>) -> Bench {
    Bench::start(station(), Disk::holding(image), Duration::from_secs(1800)).unwrap()
}

fn shown(mail: Delivery) -> Value {
    let Delivery { position, id, origin, via, ttl, stream, payload, .. } = mail;
    json!({
        "position": position, "id": id, "origin": origin, "via": via, "ttl": ttl, "stream": stream,
        "bytes": payload.len(), "hash": MessageId::of(None, &payload),
    })
}

/// All that a node shows of its store, less the words that it composes afresh.
fn contents(mut bench: Bench, submitted: &[MessageId]) -> Value {
    let inbox: Vec<_> = bench.inbox().into_iter().map(shown).collect();
    let (node, now) = (&bench.node, bench.now());
    let (status, found) = (node.status(now), node.discovery(now));
    let sent = submitted.iter().map(|&id| node.mail_status(now, None, id).unwrap()).map(|it| {
        json!([it.id, it.dest_callsign, it.state, it.at, it.forwarded_bytes, it.total_bytes])
    });
    let routes = node.learned_routes(now).into_iter().flat_map(|route| {
        let candidates = route.candidates.into_iter();
        candidates.map(move |it| json!([route.destination, it.via, it.hops, it.age_seconds]))
    });
    json!({
        "submitted": submitted,
        "sent": sent.collect::<Vec<_>>(),
        "inbox": inbox,
        "held": status.held_count,
        "outbound": status.pending_outbound_count,
        "airtime": status.airtime,
        "txAllowed": bench.may_transmit(),
        "transmissions": node.transmissions().collect::<Vec<_>>(),
        "dropped": node.dropped().collect::<Vec<_>>(),
        "tokens": node.tokens(),
        "routes": routes.collect::<Vec<_>>(),
        "heard": found.discovered_peers,
        "probed": found.probed_nodes,
        "polled": found.polled_nodes,
    })
}

/// A later version may show more keys.
fn assert_includes(found: &Value, recorded: &Value, path: &str) {
    match (found, recorded) {
        (Value::Object(_), Value::Object(keys)) => keys
            .iter()
            .for_each(|(key, value)| assert_includes(&found[key], value, &format!("{path}.{key}"))),
        (Value::Array(found), Value::Array(recorded)) if found.len() == recorded.len() => {
            found.iter().zip(recorded).for_each(|(found, it)| assert_includes(found, it, path));
        }
        _ => assert_eq!(found, recorded, "{path}"),
    }
}

#[test]
fn it_is_the_file_that_was_released() {
    let hash = digest(&SHA256, &stored());
    let hash: String = hash.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(hash, "750a3e66840866d266a6334627302f1edc3e38af52411185d48abae0656fa9af");
}

#[test]
fn it_holds_every_kind_of_record() {
    let mut held = BTreeSet::new();
    let note = |key: &[u8], _: &[u8]| {
        held.insert(char::from(key[0]));
        Ok::<_, String>(())
    };
    Store::on(Disk::holding(stored()).medium()).replay(note).unwrap();

    assert_eq!(String::from_iter(held), "adghiklmnopqrstux");
}

#[test]
fn it_reads_back_as_it_did_when_it_was_written() {
    let recorded: Value =
        serde_json::from_slice(&fs::read(file("contents.json")).unwrap()).unwrap();
    let submitted: Vec<MessageId> = serde_json::from_value(recorded["submitted"].clone()).unwrap();
    assert_includes(&contents(open(stored()), &submitted), &recorded, "");
}

#[test]
fn repeats_are_still_known_and_held_mail_is_still_completed() {
    let mut bench = open(stored());
    let waiting = bench.payloads();
    bench.hear(PEER, arrivals());
    assert_eq!(bench.payloads(), waiting);

    let [_, second_half] = halves("half here, half to come", 40);
    bench.hear(PEER, [in_stream(2, "second"), second_half]);

    assert_eq!(bench.payloads()[waiting.len()..], ["second", "third", "half here, half to come"]);
    assert_eq!(bench.node.status(bench.now()).held_count, 0);
    assert_eq!(bench.ask(ack(MessageId::of(Some(1), b"cleared"))), Ok(Reply::Done));
}

#[test]
fn its_stream_refuses_old_mail_under_a_used_number_but_hears_a_sender_that_begins_again() {
    let mut bench = open(stored());
    let before = bench.payloads().len();
    let now = i64::try_from(bench.now().wall.as_millis()).unwrap();
    let yesterday = now - 86_400_000;

    bench.hear(PEER, [in_stream_with_salt(yesterday, 1, "forgotten")]);
    assert_eq!(bench.payloads().len(), before);
    bench.hear(PEER, [in_stream(2, "second"), in_stream_with_salt(yesterday, 3, "forgotten too")]);
    bench.hear(PEER, [in_stream_with_salt(now, 1, "first anew")]);
    assert_eq!(bench.payloads()[before..], ["second", "third", "first anew"]);
}

#[test]
fn its_token_still_opens_its_slot() {
    let check = Request::CheckToken { secret: SECRET.into(), address: address(HERE).ip() };
    assert_eq!(open(stored()).ask(check), Ok(Reply::TokenOwner("chat".parse().unwrap())));
}

#[test]
fn its_saved_settings_and_password_still_work() {
    let records = open(stored()).store.records().unwrap();
    let given = Settings::from_pairs([("callsign", HERE), ("data_dir", "data")]).unwrap();

    let node = given.with_stored(read_stored(&records)).node;

    let udp = Link::Udp { host: "127.0.0.1".into(), port: 7002, no_ack: true };
    let links: Vec<_> = node.neighbours.into_iter().map(|it| (it.link, it.session_tail)).collect();
    assert_eq!(links, [(udp, None), (Link::Radio { port: 2 }, Some(Duration::from_secs(30)))]);
    assert_eq!((node.baud, node.routes[0].via.as_str()), (9600, PEER));
    assert_eq!(node.discovery.channels[0].notes, "hilltop");
    assert_eq!(password::matches(&records[password::RECORD], PASSWORD), Some(true));
}

#[test]
fn its_queued_mail_still_reaches_the_neighbour_and_its_stream_goes_on() {
    let (mut here, mut peer) = (open(stored()), Bench::new(PEER));
    let mut next = submission(PEER, "next in the stream");
    (next.stream, next.gap_timeout) = ("out".parse().ok(), STREAM_GAP);
    here.send(next);
    here.ask(Request::SetTxEnabled(true)).unwrap();
    for _ in 0..30 {
        here.wait(Duration::from_secs(1));
        peer.hear(HERE, here.take_datagrams());
        here.hear(PEER, peer.take_datagrams());
    }

    let found: BTreeSet<_> =
        peer.inbox().into_iter().map(|it| (it.payload, it.stream, it.ttl.is_some())).collect();
    let out = |number| Some(("out".to_string(), number));
    let wanted = [
        (Bytes::from("first in the stream"), out(1), true),
        (Bytes::from("next in the stream"), out(2), false),
        (Bytes::from("long ".repeat(1000)), None, false),
    ];
    assert_eq!(found, wanted.into());
}
