use alloc::string::String;
use alloc::vec::Vec;

use bytes::{Bytes, BytesMut};

use super::*;
use crate::api::Secret;

fn text(frame: &Bytes) -> String {
    let mut unread = BytesMut::from(&frame[..]);
    let content = next_frame(&mut unread).unwrap();
    assert!(unread.is_empty() && content.is_ascii());
    String::from_utf8(content.into()).unwrap()
}

fn parse(text: &str) -> Option<Incoming> {
    Incoming::parse(text.as_bytes())
}

#[test]
fn requests_are_written_as_the_servers_expect() {
    let (local, remote) = (&"N0AAA-7".parse().unwrap(), &"N0BBB-7".parse().unwrap());
    let close = Control::Close(Handle(7)).encode(4);
    assert_eq!(close, &b"\x00\x22{\"type\":\"close\",\"id\":4,\"handle\":7}"[..]);
    for (frame, expected) in [
        (
            OnAir::Open(Path { port: 1.into(), local, remote }).encode(2),
            r#"{"type":"open","id":2,"pfam":"ax25","mode":"stream","port":"1","local":"N0AAA-7","remote":"N0BBB-7","flags":128}"#,
        ),
        (
            OnAir::Send(Handle(7), b"\0A\xff\"\\").encode(3),
            r#"{"type":"send","id":3,"handle":7,"data":"\u0000A\u00ff\"\\"}"#,
        ),
        (
            Control::Bind(Handle(1), "N0BBB-7", None).encode(2),
            r#"{"type":"bind","id":2,"handle":1,"local":"N0BBB-7"}"#,
        ),
        (
            log_in(1, "n0aaa", &Secret::new("a\"b".into())).expose().clone(),
            r#"{"type":"auth","id":1,"user":"n0aaa","pass":"a\"b"}"#,
        ),
    ] {
        assert_eq!(text(&frame), expected);
    }
}

#[test]
fn every_byte_survives_the_trip() {
    let bytes: Vec<u8> = (0..=255).collect();
    let echoed = text(&OnAir::Send(Handle(7), &bytes).encode(1)).replacen("send", "recv", 1);
    let news = News::Data { bytes: bytes.into(), remote: None, port: None };
    assert_eq!(parse(&echoed), Some(Incoming::News(Handle(7), news)));
}

#[test]
fn names_are_read_in_any_case_and_data_as_utf8_too() {
    let news = News::Data {
        bytes: b"\xff"[..].into(),
        remote: "N0AAA".parse().ok(),
        port: Some(2.into()),
    };
    for port in ["2", "\"2\""] {
        let frame = alloc::format!(
            r#"{{"Type":"RECV","HANDLE":1,"data":"ÿ","remote":"n0aaa","port":{port},"new":[]}}"#
        );
        assert_eq!(parse(&frame), Some(Incoming::News(Handle(1), news.clone())));
    }
    assert_eq!(parse(r#"{"type":"later"}"#), Some(Incoming::Other));
}

#[test]
fn xrouters_broken_bind_reply_is_understood() {
    let reply = parse(r#"{"type": "bind", "id": 3, "handle": 1, "errCode": 9, Duplicate}"#);
    assert!(matches!(reply, Some(Incoming::Reply(Reply { id: Some(3), code: Code(9), .. }))));
}

#[test]
fn what_is_not_rhp_is_told_apart() {
    for frame in ["", "[]", "{}", "HTTP/1.1 400", r#"{"type":"recv","handle":1,"data":"Ā"}"#] {
        assert_eq!(parse(frame), None, "{frame}");
    }
    assert_eq!(next_frame(&mut BytesMut::from(&b"\x00\x03{}"[..])), None);
}
