//! What an MQTT client sends.

use bytes::Bytes;

use crate::wire::mqtt::{Inbound, Outbound, Version, connect_version, decode, frame_length, topic};

pub fn stream(mut stream: &[u8]) {
    while let Ok(Some(length)) = frame_length(stream, 1 << 20)
        && let Some((frame, rest)) = stream.split_at_checked(length)
    {
        let frame = Bytes::copy_from_slice(frame);
        for version in [Version::V31, Version::V311, Version::V5] {
            if let Ok(packet) = decode(&frame, version) {
                check(&frame, &packet, version);
            }
        }
        stream = rest;
    }
}

fn check(frame: &[u8], packet: &Inbound, version: Version) {
    let encoded = match *packet {
        Inbound::Connect(ref connect) => {
            return assert_eq!(connect_version(frame), Ok(connect.version));
        }
        Inbound::Subscribe { ref filters, .. } => {
            return filters.iter().for_each(|filter| check_filter(&filter.text));
        }
        Inbound::Publish(ref publish) => publish.written(&[], version),
        Inbound::Handshake { step, id, reason } => {
            Outbound::Handshake { step, id, reason }.encode(version, None)
        }
        _ => return,
    };
    assert_eq!(decode(&encoded.into(), version).as_ref(), Ok(packet));
}

fn check_filter(filter: &str) {
    let pattern = topic::pattern(filter);
    let name = pattern.replace(['+', '#'], "x");
    assert!(topic::matches(pattern, &name) && name.starts_with(topic::stem(pattern)));
}
