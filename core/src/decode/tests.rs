use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};

use super::{Decoded, decode};
use crate::model::MessageId;
use crate::wire::{ax25, deflate};

fn transcript(capture: &[u8]) -> Vec<String> {
    let mut lines = Vec::new();
    decode(&[capture], |item| {
        lines.push(match item {
            Decoded::Direction(text) | Decoded::Line(text) | Decoded::Fault(text) => text.into(),
            Decoded::Payload(bytes) => format!("{bytes:x?}"),
            Decoded::Doubt(_) => "?".into(),
        })
    });
    lines
}

/// A frame from N0AAA-7 to N0BBB-7, given from its control field on.
fn kiss(parts: &[&[u8]]) -> Vec<u8> {
    let mut frame = ax25::encode_ui(&"N0AAA-7".parse().unwrap(), &"N0BBB-7".parse().unwrap(), b"");
    frame.truncate(14);
    let escaped = frame.into_iter().chain(parts.concat()).flat_map(|byte| match byte {
        0xc0 => vec![0xdb, 0xdc],
        0xdb => vec![0xdb, 0xdd],
        _ => vec![byte],
    });
    [0xc0, 0].into_iter().chain(escaped).chain([0xc0]).collect()
}

#[test]
fn a_listener_hears_each_frame_once_and_in_order() {
    let id = MessageId::of(None, b"\xc0\xdb");
    let header = format!("msg {id} len=2 dst=chat@N0BBB-7\n");
    let data: [&[u8]; 3] = [header.as_bytes(), b"\xc0\xdb", b"quit\n"];
    let basic = [0, 2, 0, 1, 1, 2].map(|n| kiss(&[&[n << 1 | 0x30, 0xf0], data[n as usize]]));
    let extended = [0, 2, 0, 1, 1].map(|n| kiss(&[&[n << 1, 0xf0, 0xf0], data[n as usize]]));
    for (call, frames) in [(0x3f, basic.concat()), (0x7f, extended.concat())] {
        let capture = [kiss(&[&[call]]), kiss(&[b"\x03\xf0a beacon"]), frames].concat();
        assert_eq!(transcript(&capture), ["N0AAA-7 to N0BBB-7", header.trim(), "[c0, db]", "quit"]);
    }
}

#[test]
fn a_listener_joins_the_segments_of_a_modem_with_short_frames() {
    let frames: [&[u8]; 4] = [b"\x08\x81\xf0pi", b"\x08\x00ng 1\n", b"\xcfother", b"\xf0quit\n"];
    let heard = (0..).zip(frames).flat_map(|(n, frame)| kiss(&[&[n << 1, 0], frame]));
    let capture: Vec<u8> = kiss(&[&[0x7f]]).into_iter().chain(heard).collect();
    assert_eq!(transcript(&capture)[1..], ["ping 1", "quit"]);
}

#[test]
fn a_deflated_payload_of_the_text_dialect_is_shown_inflated() {
    let (id, packed) = (MessageId::of(None, &[7; 3]), deflate::compress(&[7; 3], 20).unwrap());
    let lines = format!("ihave {id} len=3 fmt=d clen={} dst=a@N0BBB\ndata {id}\n", packed.len());
    assert_eq!(transcript(&[lines.as_bytes(), &packed].concat())[3], "[7, 7, 7]");
}

#[test]
fn reading_begins_again_at_the_session_after_a_broken_one() {
    let lines = transcript(b"exchange id=1\n\x11\x7fabcexchange id=2\nquit\n");
    assert_eq!(
        lines[2..],
        ["a batch is cut short, so 5 bytes are unread", "exchange id=2", "quit"]
    );
}
