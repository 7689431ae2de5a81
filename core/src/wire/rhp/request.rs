//! What we send. Requests that key the transmitter are a type of their own.

use alloc::format;
use alloc::string::String;
use core::fmt::{self, Write};

use bytes::Bytes;

use super::Handle;
use crate::api::{PortName, Secret};
use crate::model::Callsign;

/// In `open`: dial, do not listen.
const ACTIVE: u8 = 128;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Mode {
    Stream,
    Datagram,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Path<'a> {
    pub port: PortName,
    pub local: &'a Callsign,
    pub remote: &'a Callsign,
}

/// Carries nothing of ours on air.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Control<'a> {
    Socket(Mode),
    /// To one radio port, or to all.
    Bind(Handle, &'a str, Option<PortName>),
    Listen(Handle),
    Status(Handle),
    Close(Handle),
    /// XRouter and pdn answer it with an error, which is as good a sign of life as any.
    KeepAlive,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum OnAir<'a> {
    Open(Path<'a>),
    Send(Handle, &'a [u8]),
    SendTo(Handle, Path<'a>, &'a [u8]),
}

impl Control<'_> {
    pub fn encode(self, id: u32) -> Bytes {
        let on = |Handle(handle)| format!(r#","handle":{handle}"#);
        let (kind, fields) = match self {
            Self::Socket(Mode::Stream) => ("socket", r#","pfam":"ax25","mode":"stream""#.into()),
            Self::Socket(Mode::Datagram) => ("socket", r#","pfam":"ax25","mode":"dgram""#.into()),
            Self::Bind(handle, local, port) => {
                let port = port.map(|port| format!(r#","port":"{port}""#)).unwrap_or_default();
                ("bind", format!(r#"{},"local":{}{port}"#, on(handle), Quoted(local.chars())))
            }
            Self::Listen(handle) => ("listen", on(handle) + r#","flags":0"#),
            Self::Status(handle) => ("status", on(handle)),
            Self::Close(handle) => ("close", on(handle)),
            Self::KeepAlive => ("keepalive", String::new()),
        };
        frame(kind, id, &fields)
    }
}

impl OnAir<'_> {
    pub fn encode(self, id: u32) -> Bytes {
        let data = |bytes: &[u8]| format!(r#""data":{}"#, Quoted(bytes.iter().map(|&b| b.into())));
        let (kind, fields) = match self {
            Self::Open(path) => {
                ("open", format!(r#","pfam":"ax25","mode":"stream",{path},"flags":{ACTIVE}"#))
            }
            Self::Send(Handle(handle), bytes) => {
                ("send", format!(r#","handle":{handle},{}"#, data(bytes)))
            }
            Self::SendTo(Handle(handle), path, bytes) => {
                ("sendto", format!(r#","handle":{handle},{path},{}"#, data(bytes)))
            }
        };
        frame(kind, id, &fields)
    }
}

/// Only the first 255 characters of each count, so that the request fits a frame.
pub(crate) fn log_in(id: u32, user: &str, password: &Secret<String>) -> Secret<Bytes> {
    let [user, pass] = [user, password.expose()].map(|text| Quoted(text.chars().take(255)));
    Secret::new(frame("auth", id, &format!(r#","user":{user},"pass":{pass}"#)))
}

fn frame(kind: &str, id: u32, fields: &str) -> Bytes {
    let object = format!(r#"{{"type":"{kind}","id":{id}{fields}}}"#);
    let length = u16::try_from(object.len()).unwrap_or(u16::MAX);
    [&length.to_be_bytes(), object.as_bytes()].concat().into()
}

impl fmt::Display for Path<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { port, local, remote } = self;
        write!(f, r#""port":"{port}","local":"{local}","remote":"{remote}""#)
    }
}

/// A JSON string in pure ASCII. A JSON library would write bytes above 127 as UTF-8.
struct Quoted<I>(I);

impl<I: Iterator<Item = char> + Clone> fmt::Display for Quoted<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        self.0.clone().try_for_each(|c| match c {
            '"' | '\\' => write!(f, "\\{c}"),
            '\n' => f.write_str("\\n"),
            ' '..='~' => f.write_char(c),
            _ => c.encode_utf16(&mut [0; 2]).iter().try_for_each(|unit| write!(f, "\\u{unit:04x}")),
        })?;
        f.write_char('"')
    }
}
