//! What the server sends: replies, and news of sockets.

use alloc::string::{String, ToString};

use bytes::{Buf, Bytes, BytesMut};
use nom::bytes::complete::{tag, take_until};
use nom::character::complete::{i64 as integer, multispace0};
use nom::sequence::preceded;
use nom::{IResult, Parser};
use serde_json::{Map, Value};

use super::{Code, Handle};
use crate::api::PortName;
use crate::model::Callsign;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Incoming {
    Reply(Reply),
    News(Handle, News),
    /// A well-formed message of no use to us.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reply {
    pub id: Option<u32>,
    pub code: Code,
    pub handle: Option<Handle>,
    pub status: Option<Flags>,
    /// The peer was calling too, so no prompt will come.
    pub crossed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum News {
    Accept { child: Handle, remote: Option<Callsign>, port: Option<PortName> },
    Data { bytes: Bytes, remote: Option<Callsign>, port: Option<PortName> },
    Status(Flags),
    Close,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Flags(pub i64);

impl Flags {
    pub fn is_connected(self) -> bool {
        self.0 & 2 != 0
    }

    pub fn is_busy(self) -> bool {
        self.0 & 4 != 0
    }
}

/// Takes one whole frame's content from the front of `unread`.
pub(crate) fn next_frame(unread: &mut BytesMut) -> Option<BytesMut> {
    let (length, rest) = unread.split_first_chunk()?;
    let length = usize::from(u16::from_be_bytes(*length));
    (rest.len() >= length).then(|| {
        unread.advance(2);
        unread.split_to(length)
    })
}

impl Incoming {
    /// `None` if it is not RHPv2, or has lost data that we need.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let Ok(object) = serde_json::from_slice(frame).map(Object) else {
            return recover_reply(&String::from_utf8_lossy(frame).to_ascii_lowercase());
        };
        let kind = object.get("type")?.as_str()?.to_ascii_lowercase();
        let handle = object.number("handle").map(Handle);
        let id = object.number("id").and_then(|id| id.try_into().ok());
        let code = object.number("errCode").map(Code);
        if kind.ends_with("reply") || id.is_some() && code.is_some() {
            let (code, status) = (code.unwrap_or(Code::OK), object.number("status").map(Flags));
            let crossed = object.get("crossed") == Some(&Value::Bool(true));
            return Some(Self::Reply(Reply { id, code, handle, status, crossed }));
        }
        let remote = object.get("remote").and_then(|call| call.as_str()?.trim().parse().ok());
        let port = object.port();
        let news = match kind.as_str() {
            "accept" => News::Accept { child: Handle(object.number("child")?), remote, port },
            "recv" => News::Data { bytes: object.data()?, remote, port },
            "status" => News::Status(Flags(object.number("flags").unwrap_or(0))),
            "close" => News::Close,
            _ => return Some(Self::Other),
        };
        Some(handle.map_or(Self::Other, |handle| Self::News(handle, news)))
    }
}

struct Object(Map<String, Value>);

impl Object {
    fn get(&self, name: &str) -> Option<&Value> {
        self.0.iter().find_map(|(key, value)| key.eq_ignore_ascii_case(name).then_some(value))
    }

    fn number(&self, name: &str) -> Option<i64> {
        let value = self.get(name)?;
        value.as_i64().or_else(|| value.as_str()?.trim().parse().ok())
    }

    /// A name that our settings could not spell must not be taken for another port's.
    fn port(&self) -> Option<PortName> {
        let name = match self.get("port").filter(|port| !port.is_null())? {
            Value::String(name) => name.trim().parse(),
            number => number.to_string().parse(),
        };
        name.or_else(|_| "unknown".parse()).ok()
    }

    /// Each character stands for one byte.
    fn data(&self) -> Option<Bytes> {
        self.get("data")?.as_str()?.chars().map(|c| u8::try_from(c).ok()).collect()
    }
}

/// XRouter 505o answers `bind` with something that is nearly JSON.
fn recover_reply(text: &str) -> Option<Incoming> {
    let number = |key| number_after(text, key).ok().map(|(_, number)| number);
    Some(Incoming::Reply(Reply {
        id: Some(number(r#""id""#)?.try_into().ok()?),
        code: Code(number(r#""errcode""#)?),
        handle: number(r#""handle""#).map(Handle),
        status: None,
        crossed: false,
    }))
}

fn number_after<'a>(text: &'a str, key: &str) -> IResult<&'a str, i64, ()> {
    let colon = (multispace0, tag(":"), multispace0);
    preceded((take_until(key), tag(key), colon), integer).parse(text)
}
