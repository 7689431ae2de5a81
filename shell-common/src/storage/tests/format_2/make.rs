//! How the store was made. Once a release writes this format, it is never made again.
//!
//! ```sh
//! cargo test -p dapps-shell --lib make_the_format_2_store -- --ignored
//! ```

use std::fs;
use std::num::NonZeroU32;
use std::time::Duration;

use dapps_core::{
    Action, ConnectionId, Event, MailQuery, MessageId, Request, RequestId, Round, STORE_FORMAT,
    Table, Write,
};
use serde_json::json;

use super::super::bench::{Bench, HERE, PEER, ack, address, from_agw, submission};
use super::super::disk::Disk;
use super::super::fixture::history::{
    PASSWORD, SECRET, STREAM_GAP, arrivals, halves, in_stream_for, station,
};
use super::super::fixture::{contents, meet_the_peer, open};
use super::super::format_1;
use super::{ABANDONED, BASE, FORMER, STORE};
use crate::http::password;
use crate::storage::Store;

const HEARD: &str = "N0HHH-7";
const SECONDS: Duration = Duration::from_secs(7);

fn restart_as(mut bench: Bench, callsign: &str) -> Bench {
    bench.handle([Event::Shutdown]);
    bench.store.close().unwrap();
    let mut config = station();
    config.callsign = callsign.parse().unwrap();
    Bench::start(config, bench.disk, bench.elapsed + SECONDS).unwrap()
}

fn take_mail(bench: &mut Bench) {
    let (whole, salt) = ABANDONED;
    let [first_half, _] = halves(whole, salt);
    for datagram in arrivals().into_iter().chain([in_stream_for(BASE, 60, 1, "one"), first_half]) {
        bench.hear(PEER, [datagram]);
        bench.wait(SECONDS);
    }
    bench.ask(ack(MessageId::of(Some(1), b"cleared"))).unwrap();
    let newest = bench.node.mail(bench.now(), &MailQuery::default()).rows[0].key;
    bench.ask(Request::Act(Action::Drop(newest))).unwrap();
    bench.send(submission(HERE, "to ourselves"));
}

/// An MQTT 3.1.1 client connects, and publishes mail that names no station.
fn publish_in_vain(bench: &mut Bench) {
    let packets = b"\x10\x11\0\x04MQTT\x04\x02\0\0\0\x05shack\x30\x12\0\x0edapps/out/chathi";
    let (connection, address) = (ConnectionId(1), address(HERE).ip());
    bench.handle([Event::AppConnected { connection, address, needs_token: false }]);
    bench.handle([Event::AppData(connection, packets[..].into())]);
    bench.wait(SECONDS);
}

fn hear_a_station_and_call_it_in_vain(bench: &mut Bench) {
    let beacon = b"\0\x88\x82\xa0\xa0\xa6\x40\xe0\x9c\x60\x90\x90\x90\x40\x6f\x03\xf0\
        DAPPS v1 callsign=N0HHH-7 hops=1 ttl=86400 end=1";
    bench.handle([from_agw(b'K', &[0; 20], beacon)]);
    for round in [Round::Probe, Round::Poll] {
        let station = HEARD.parse().unwrap();
        // Enough calls for whole seconds of airtime.
        for _ in 0..2 {
            bench.handle([Event::Request(
                RequestId(9),
                Request::Visit(round, HEARD.parse().unwrap()),
            )]);
            bench.wait(20 * SECONDS);
            bench.replies.pop().unwrap().2.unwrap();
        }
        bench.ask(Request::OptOut { round, station, opt_out: true }).unwrap();
    }
}

/// Gives the ids of the mail: forwarded, cancelled, and then two that wait.
fn send_mail(bench: &mut Bench) -> [MessageId; 4] {
    let forwarded = bench.send(submission(PEER, "forwarded"));
    meet_the_peer(bench);
    bench.ask(Request::SetTxEnabled(false)).unwrap();
    let cancelled = bench.send(submission(PEER, "cancelled"));
    bench.wait(SECONDS);
    bench.ask(Request::Cancel { app: None, id: cancelled }).unwrap();
    let mut ordered = submission(PEER, "first in the stream");
    (ordered.stream, ordered.gap_timeout) = ("out".parse().ok(), STREAM_GAP);
    (ordered.ttl, ordered.receipt) = (NonZeroU32::new(400_000), true);
    [forwarded, cancelled, bench.send(ordered), bench.send(submission(PEER, "long ".repeat(1000)))]
}

/// As the dashboard writes them: a plain setting, and list items as words and as objects.
fn save_settings(store: &mut Store) {
    let rows = json!({
        "baud": "9600",
        "neighbours/N0BBB-7": "N0BBB-7@udp:127.0.0.1:7002,noack",
        "neighbours/N0DDD-7": r#"{"callsign":"N0DDD-7","port":2,"session_tail_seconds":30}"#,
        "routes/*=N0BBB-7": "*=N0BBB-7",
        "discovery_channels/agw:1": r#"{"bearer":"agw","channel_key":"1","notes":"hilltop"}"#,
    });
    store.put_record("settings", &rows.to_string()).unwrap();
    store.put_record(password::RECORD, &password::derive(PASSWORD, &[7; 16]).unwrap()).unwrap();
}

/// A store that was once of format 1 keeps these for a month.
fn keep_a_repeat_from_format_1(store: &mut Store) {
    let (key, value) = format_1::STORE.rows().into_iter().find(|(key, _)| key[0] == b's').unwrap();
    store
        .commit(&[Write { table: Table::Index, key: key.into(), value: Some(value.into()) }])
        .unwrap();
}

#[test]
#[ignore = "it replaces the files that the other tests read"]
fn make_the_format_2_store() {
    assert_eq!(STORE_FORMAT, 2);
    let mut bench = Bench::start(station(), Disk::with_empty_store(), Duration::ZERO).unwrap();
    take_mail(&mut bench);
    let mut bench = restart_as(restart_as(bench, FORMER), HERE);
    hear_a_station_and_call_it_in_vain(&mut bench);
    let (app, secret, label) = ("chat".parse().unwrap(), SECRET.into(), "laptop".into());
    bench.ask(Request::AddToken { app, secret, label, replace: false }).unwrap();
    publish_in_vain(&mut bench);
    let submitted = send_mail(&mut bench);
    bench.handle([Event::Shutdown]);
    save_settings(&mut bench.store);
    keep_a_repeat_from_format_1(&mut bench.store);
    bench.store.mark_history_break().unwrap();
    bench.store.compact().unwrap();
    bench.store.close().unwrap();

    let image = bench.disk.image();
    let contents = contents(open(image.clone()), &submitted);
    fs::write(STORE.file("store.redb"), image).unwrap();
    fs::write(STORE.file("contents.json"), format!("{contents:#}\n")).unwrap();
}
