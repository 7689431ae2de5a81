//! What a packet node sends.

use alloc::string::{String, ToString};

use bytes::{Bytes, BytesMut};

use crate::model::Callsign;
use crate::radio::Enquiry;
use crate::wire::agw::{self, Incoming, LinkNews, OnAir, Path};
use crate::wire::{ax25, beacon, rhp};

pub fn agw(mut stream: &[u8]) {
    _ = Enquiry::agw().received(stream);
    while let Ok(Some((frame, rest))) = agw::decode(stream) {
        let (whole, _) = stream.split_at(stream.len() - rest.len());
        let (_, all_but_one) = whole.split_last().unwrap();
        assert_eq!(agw::decode(all_but_one), Ok(None));
        if let Incoming::Ports(list) = &frame {
            assert!(list.entries().flatten().count() <= list.count.into());
        }
        if let Some(encoded) = agw_as_sent(&frame) {
            assert_eq!(agw::decode(&encoded), Ok(Some((frame, &[][..]))));
        }
        stream = rest;
    }
}

/// The frame that the other station wrote, where we have an encoder for it.
fn agw_as_sent(frame: &Incoming<'_>) -> Option<Bytes> {
    let fits = |call: &Callsign| call.as_str().len() <= 10;
    match frame {
        Incoming::Link { port, us, peer, news } if fits(us) && fits(peer) => {
            let path = Path { port: *port, us: peer, peer: us };
            match news {
                LinkNews::CalledUs => Some(OnAir::Call(path, &[]).encode()),
                LinkNews::Data(data) => Some(OnAir::Data(path, data).encode()),
                _ => None,
            }
        }
        Incoming::Ui { port, from, payload } => {
            Some(OnAir::Ui(Path { port: *port, us: from, peer: from }, payload).encode())
        }
        _ => None,
    }
}

pub fn rhp(stream: &[u8]) {
    _ = Enquiry::rhp().received(stream);
    let mut unread = BytesMut::from(stream);
    while let Some(frame) = rhp::next_frame(&mut unread) {
        _ = rhp::Incoming::parse(&frame);
    }
    // The same bytes as one frame's content, since a fuzzer seldom keeps a length right.
    _ = rhp::Incoming::parse(stream);

    let (handle, data) = (rhp::Handle(7), stream.get(..ax25::NET_ROM_BYTES).unwrap_or(stream));
    let sent = rhp::OnAir::Send(handle, data).encode(1);
    let sent = rhp::next_frame(&mut BytesMut::from(sent)).unwrap();
    assert!(sent.is_ascii());
    let received = String::from_utf8_lossy(&sent).replacen("send", "recv", 1);
    let news = rhp::News::Data { bytes: Bytes::copy_from_slice(data), remote: None, port: None };
    assert_eq!(rhp::Incoming::parse(received.as_bytes()), Some(rhp::Incoming::News(handle, news)));
}

pub fn beacon(bytes: &[u8]) {
    let Some(frame) = beacon::Frame::parse(bytes) else { return };
    // As 64-bit LinBPQ hands it over, with stray bytes behind it.
    let heard = [frame.to_string().as_bytes(), bytes.last_chunk::<4>().unwrap()].concat();
    assert_eq!(beacon::Frame::parse(&heard), Some(frame));
}

pub fn ax25(frame: &[u8]) {
    let Some((from, payload)) = ax25::decode_ui(frame) else { return };
    assert!(ax25::can_address(&from));
    let encoded = ax25::encode_ui(&from, &from, payload);
    assert_eq!(ax25::decode_ui(&encoded), Some((from, payload)));
}
