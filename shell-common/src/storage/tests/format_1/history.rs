//! What the station that wrote the store was set to, and what it had heard.

use bytes::Bytes;
use dapps_core::{Channel, Config, Medium, MessageId, PacketNode};

use super::super::bench::{HERE, config};

pub const SECRET: &str = "a token for the test";
pub const STREAM_GAP: u32 = 86_400;

pub const PASSWORD: &str = "a password for the test";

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
    in_stream_with_salt(10 + i64::from(number), number, payload)
}

pub fn in_stream_with_salt(salt: i64, number: u8, payload: &str) -> Bytes {
    let position = [&b"\x02in"[..], &[number, 0, 0, 0], &STREAM_GAP.to_le_bytes()].concat();
    datagram(salt, payload, 2, &position)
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
