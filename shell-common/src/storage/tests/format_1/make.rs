//! How the store was made. Only before the first release may it be made again:
//!
//! ```sh
//! cargo test -p dapps-shell --lib make_the_format_1_store -- --ignored
//! ```

use std::fs;
use std::num::NonZeroU32;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{
    Channel, Config, Event, Medium, MessageId, PacketNode, Request, RequestId, Round, STORE_FORMAT,
};
use serde_json::json;

use super::super::bench::{Bench, HERE, PEER, ack, config, from_agw, submission};
use super::super::disk::Disk;
use crate::http::password;
use crate::storage::Store;

pub const SECRET: &str = "a token for the test";
pub const STREAM_GAP: u32 = 86_400;

pub const PASSWORD: &str = "a password for the test";

const HEARD: &str = "N0HHH-7";
const SECONDS: Duration = Duration::from_secs(7);

pub fn station() -> Config {
    let mut config = config(HERE);
    config.packet_node = Some(PacketNode::Agw { host: "127.0.0.1".into(), port: 8000 });
    config.discovery.channels.push(Channel::new(Medium::Radio(1)));
    config
}

/// A message from N0CCC-7 by way of the peer, in one datagram. `fields` are those of `flags`.
fn datagram(salt: i64, payload: &str, flags: u8, fields: &[u8]) -> Bytes {
    let id = MessageId::of(Some(salt), payload.as_bytes()).to_string();
    let record = [
        &[7, 0b1_1011, flags],
        id.as_bytes(),
        &salt.to_le_bytes(),
        &500_000_u32.to_le_bytes(),
        b"\x0c\0chat@N0AAA-7\x07\0N0CCC-7\x07\0N0BBB-7",
        fields,
        &(payload.len() as u32).to_le_bytes(),
        payload.as_bytes(),
    ]
    .concat();
    [id.as_bytes(), &[0, 0, 1, 0, record.len() as u8, 0], &record].concat().into()
}

pub fn in_stream(number: u8, payload: &str) -> Bytes {
    let position = [&b"\x02in"[..], &[number, 0, 0, 0], &STREAM_GAP.to_le_bytes()].concat();
    datagram(10 + i64::from(number), payload, 2, &position)
}

pub fn halves(whole: &str, salt: i64) -> [Bytes; 2] {
    let master = MessageId::of(Some(salt), whole.as_bytes()).to_string();
    let part = |index| [master.as_bytes(), &[index, 0, 2, 0]].concat();
    let (first, second) = whole.split_at(whole.len().div_ceil(2));
    [datagram(salt, first, 1, &part(1)), datagram(salt + 1, second, 1, &part(2))]
}

pub fn arrivals() -> Vec<Bytes> {
    let mut all = vec![datagram(1, "cleared", 0, &[]), datagram(2, "waiting", 0, &[])];
    all.extend([in_stream(1, "first"), in_stream(3, "third")]);
    all.extend(halves("joined from two parts", 30));
    all.extend(halves("half here, half to come", 40).into_iter().take(1));
    all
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
    bench.wait(SECONDS);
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

#[test]
#[ignore = "it replaces the files that the other tests read"]
fn make_the_format_1_store() {
    assert_eq!(STORE_FORMAT, 1);
    let mut bench = Bench::start(station(), Disk::with_empty_store(), Duration::ZERO).unwrap();
    hear_a_station_and_call_it_in_vain(&mut bench);
    let (app, secret, label) = ("chat".parse().unwrap(), SECRET.into(), "laptop".into());
    bench.ask(Request::AddToken { app, secret, label, replace: false }).unwrap();
    for datagram in arrivals() {
        bench.hear(PEER, [datagram]);
        bench.wait(SECONDS);
    }
    bench.ask(ack(MessageId::of(Some(1), b"cleared"))).unwrap();
    bench.send(submission(HERE, "to ourselves"));
    let submitted = send_mail(&mut bench);
    bench.handle([Event::Shutdown]);
    save_settings(&mut bench.store);
    bench.store.compact().unwrap();
    bench.store.close().unwrap();

    let image = bench.disk.image();
    let contents = super::contents(super::open(image.clone()), &submitted);
    fs::write(super::file("store.redb"), image).unwrap();
    fs::write(super::file("contents.json"), format!("{contents:#}\n")).unwrap();
}
