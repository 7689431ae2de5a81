//! An RHPv2 server, with the habits that pdn has been seen to have, and XRouter is reported to.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde_json::{Value, json};

use super::agw::{UI_HEADER, address_at, ui_frame};
use super::air::Modem;
use super::{Air, At, Heard, Make, RadioPort};

const READY: u8 = 1;
const CONNECTED: u8 = 2;
const MOST_DATA_BYTES: usize = 236;

#[derive(Clone, Copy)]
enum Error {
    BadType = 2,
    InvalidHandle = 3,
    BadRemote = 7,
    DuplicateSocket = 9,
    NoSuchPort = 10,
    Unauthorised = 14,
    NoRoute = 15,
    NotSupported = 16,
    NotConnected = 17,
    AlreadyConnected = 18,
}

struct Stream {
    peer: String,
    is_up: bool,
    /// pdn answers `open` only when the call has ended one way or the other.
    unanswered_open: Option<Value>,
}

/// What `socket` makes: a listener, or a datagram socket.
#[derive(Default)]
struct Socket {
    is_datagram: bool,
    local: Option<String>,
    /// `None` is every port.
    port: Option<String>,
    is_listening: bool,
}

/// The state of one client's connection. No login is configured.
#[derive(Default)]
pub struct RhpServer {
    last_handle: u64,
    sockets: BTreeMap<u64, Socket>,
    streams: BTreeMap<u64, Stream>,
    seqno: u64,
}

/// Whom a request is for, and its data, if it makes the modem send something of the client's.
pub fn on_air(frame: &[u8]) -> Option<(String, Bytes)> {
    let request = parse(frame);
    let to = request["remote"]
        .as_str()
        .map_or_else(|| format!("handle {}", request["handle"]), Into::into);
    matches!(request["type"].as_str(), Some("open" | "send" | "sendto"))
        .then(|| (to, data_of(&request)))
}

fn parse(frame: &[u8]) -> Value {
    assert_eq!(frame[..2], (frame.len() as u16 - 2).to_be_bytes(), "one request to a write");
    serde_json::from_slice(&frame[2..]).expect("a request is JSON")
}

fn data_of(request: &Value) -> Bytes {
    let byte = |c: char| u8::try_from(c).expect("one character for each byte");
    request["data"].as_str().unwrap_or_default().chars().map(byte).collect()
}

fn as_text(data: &[u8]) -> String {
    data.iter().map(|&byte| char::from(byte)).collect()
}

fn frame(object: impl ToString) -> Bytes {
    let text = object.to_string();
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat().into()
}

fn reply(request: &Value, result: Result<u64, Error>) -> Bytes {
    let kind = format!("{}Reply", text(request, "type"));
    let code = result.map_or_else(|error| error as u8, |_| 0);
    let mut reply = json!({"type": kind, "id": request["id"], "errCode": code, "errText": "Text"});
    if let Some(handle) = result.ok().or(request["handle"].as_u64()) {
        reply["handle"] = handle.into();
    }
    frame(reply)
}

fn text<'a>(request: &'a Value, key: &str) -> &'a str {
    request[key].as_str().unwrap_or_default()
}

fn port_named(modem: &Modem, label: &str) -> Result<RadioPort, Error> {
    let label = if label.is_empty() { "0" } else { label };
    modem.ports.for_rhp(modem.make, label).ok_or(Error::NoSuchPort)
}

/// The port to transmit on. A digipeater cannot be named.
fn port_for(modem: &Modem, request: &Value) -> Result<RadioPort, Error> {
    match text(request, "remote").contains([' ', ',']) {
        true => Err(Error::BadRemote),
        false => port_named(modem, text(request, "port")),
    }
}

impl Socket {
    fn hears_the_air(&self, modem: &Modem) -> bool {
        let reaches = |label: &String| port_named(modem, label).is_ok_and(|it| it.reaches_the_air);
        self.port.as_ref().is_none_or(reaches)
    }
}

impl RhpServer {
    /// Takes one whole request from the client of `station`, and gives the replies.
    pub fn take(&mut self, at: At, bytes: &[u8]) -> Vec<Bytes> {
        let request = parse(bytes);
        assert!(!request["port"].is_number(), "pdn would drop a client whose port is a number");
        let handle = request["handle"].as_u64().unwrap_or(0);
        let make = at.1.modems[at.2].make;
        let is_xrouter = make == Make::XRouter;
        let result = match (text(&request, "type"), self.streams.get(&handle)) {
            ("auth", _) if is_xrouter => Ok(handle),
            ("auth", _) => Err(Error::Unauthorised),
            ("socket", _) => {
                let (handle, is_datagram) = (self.new_handle(), request["mode"] != "stream");
                self.sockets.insert(handle, Socket { is_datagram, ..Socket::default() });
                Ok(handle)
            }
            ("bind", _) => match self.bind(at, handle, &request) {
                Ok(()) if is_xrouter => {
                    let id = &request["id"];
                    return vec![frame(format!(
                        r#"{{"type": "bind", "id": {id}, "handle": {handle}, "errCode": 0, Ok}}"#
                    ))];
                }
                result => result.map(|()| handle),
            },
            ("listen", _) => self.listen(at, handle).map(|()| handle),
            ("open", _) => match self.open(at, &request) {
                Ok(_) if !is_xrouter => return Vec::new(),
                result => result,
            },
            ("send", Some(Stream { peer, is_up: true, .. })) => {
                let ((now, air, station), data) = (at, data_of(&request));
                assert!(
                    data.len() <= MOST_DATA_BYTES,
                    "a send of {} bytes would be split on the way",
                    data.len()
                );
                air.write(now, station, peer, data);
                Ok(handle)
            }
            ("send", Some(_)) => Err(Error::NotConnected),
            ("sendto", _) if self.sockets.contains_key(&handle) => {
                send_to(at, &request).map(|()| handle)
            }
            ("status", Some(&Stream { is_up, .. })) if is_xrouter => {
                return vec![self.status(handle, CONNECTED * u8::from(is_up))];
            }
            ("status", _) if !is_xrouter => Err(Error::NotSupported),
            ("close", Some(_)) => {
                return [vec![reply(&request, Ok(handle))], self.close(at, handle)].concat();
            }
            // XRouter keeps a handle after it has said that the link has ended.
            ("close", None) if self.sockets.remove(&handle).is_some() || is_xrouter => Ok(handle),
            ("send" | "sendto" | "status" | "close", _) => Err(Error::InvalidHandle),
            _ => Err(Error::BadType),
        };
        vec![reply(&request, result)]
    }

    fn bind(&mut self, (_, air, station): At, handle: u64, request: &Value) -> Result<(), Error> {
        let modem = &air.modems[station];
        let local = Some(text(request, "local").to_string());
        let port = request["port"].as_str().filter(|&port| port != "0").map(String::from);
        let is_taken =
            self.sockets.values().any(|it| it.is_datagram && it.local == local && it.port == port);
        let socket = self.sockets.get_mut(&handle).ok_or(Error::InvalidHandle)?;
        if socket.is_datagram {
            port.iter().try_for_each(|label| port_named(modem, label).map(drop))?;
            if is_taken && modem.make == Make::XRouter {
                return Err(Error::DuplicateSocket);
            }
        }
        (socket.local, socket.port) = (local, port);
        Ok(())
    }

    fn listen(&mut self, (_, air, station): At, handle: u64) -> Result<(), Error> {
        let modem = &air.modems[station];
        let socket = self.sockets.get_mut(&handle).ok_or(Error::InvalidHandle)?;
        socket.port.iter().try_for_each(|label| port_named(modem, label).map(drop))?;
        socket.is_listening = socket.hears_the_air(modem);
        if let Some(local) = socket.local.as_ref().filter(|_| socket.is_listening) {
            air.register(station, local);
        }
        Ok(())
    }

    /// On a live link pdn 0.47 resets it, and gives a second handle to it.
    fn open(&mut self, (now, air, station): At, request: &Value) -> Result<u64, Error> {
        let (local, remote) = (text(request, "local"), text(request, "remote"));
        let (make, port) = (air.modems[station].make, port_for(&air.modems[station], request)?);
        let is_up = self.streams.values().any(|stream| stream.peer == remote && stream.is_up);
        match make {
            Make::XRouter if air.has_link(station, remote) => return Err(Error::DuplicateSocket),
            Make::LaterPdn if is_up => return Err(Error::AlreadyConnected),
            _ => {}
        }
        if !air.modems[station].ports.transmit(&port, [local, remote], Vec::new()) {
            return Err(Error::NoRoute);
        }
        let handle = self.new_handle();
        let unanswered_open = (make != Make::XRouter).then(|| request.clone());
        self.streams.insert(handle, Stream { peer: remote.into(), is_up: false, unanswered_open });
        air.call_as(now, station, local, remote);
        Ok(handle)
    }

    /// pdn throws away what is queued. Any other handle to the link ends too.
    fn close(&mut self, (now, air, station): At, handle: u64) -> Vec<Bytes> {
        let Some(Stream { peer, .. }) = self.streams.remove(&handle) else { return Vec::new() };
        let make = air.modems[station].make;
        if make != Make::XRouter {
            air.hang_up(now, station, &peer);
        }
        air.abandon(now, station, &peer);
        self.end(&peer, make)
    }

    /// What tells the client what its modem heard from `peer`.
    pub fn report(&mut self, air: &Air, station: usize, peer: &str, heard: Heard) -> Vec<Bytes> {
        let modem = &air.modems[station];
        let (make, port) = (modem.make, modem.ports.rhp_label(modem.make));
        let up = if make == Make::XRouter { CONNECTED } else { CONNECTED | READY };
        let handles = |is_up| {
            let streams =
                self.streams.iter().filter(|(_, it)| it.peer == peer && it.is_up == is_up);
            streams.map(|(&handle, _)| handle).collect::<Vec<_>>()
        };
        let (calling, linked, mut frames) = (handles(false), handles(true), Vec::new());
        match heard {
            Heard::Up { dialled: true } => {
                for handle in calling {
                    let stream = self.streams.get_mut(&handle).expect("just seen");
                    stream.is_up = true;
                    frames.extend(stream.unanswered_open.take().map(|it| reply(&it, Ok(handle))));
                    frames.push(self.status(handle, up));
                }
            }
            // pdn says nothing when the peer resets a live link.
            Heard::Up { .. } if make != Make::XRouter && !linked.is_empty() => {}
            Heard::Up { .. } => {
                let (local, child) = (air.called_as(station, peer), self.new_handle());
                let is_for = |it: &Socket| it.is_listening && it.local.as_deref() == Some(local);
                let listener = self.sockets.iter().find(|(_, it)| is_for(it)).map(|(&it, _)| it);
                frames = self.end(peer, make);
                let stream = Stream { peer: peer.into(), is_up: true, unanswered_open: None };
                self.streams.insert(child, stream);
                let accept = json!({"type": "accept", "handle": listener, "child": child, "remote": peer, "local": local, "port": port});
                frames.extend([self.news(accept), self.status(child, up)]);
            }
            Heard::Data(data) => {
                let recv =
                    |handle| json!({"type": "recv", "handle": handle, "data": as_text(&data)});
                frames.extend(linked.into_iter().map(|handle| self.news(recv(handle))));
            }
            Heard::Down { .. } => frames = self.end(peer, make),
            Heard::Broadcast(raw) => {
                let (to, data) = (address_at(&raw, 0), as_text(&raw[UI_HEADER..]));
                // pdn gives a bound socket every UI frame, whatever its destination.
                let hears = |it: &Socket| {
                    let is_wanted = |local: &String| make != Make::XRouter || *local == to;
                    it.is_datagram
                        && it.local.as_ref().is_some_and(is_wanted)
                        && it.hears_the_air(modem)
                };
                let sockets = self.sockets.iter().filter(|(_, socket)| hears(socket));
                let recv = |(handle, _)| json!({"type": "recv", "handle": handle, "remote": peer, "local": to, "port": port, "data": data});
                let news: Vec<Value> = sockets.map(recv).collect();
                frames.extend(news.into_iter().map(|it| self.news(it)));
            }
        }
        frames
    }

    /// Says that the link or call to `peer` has ended, on each handle to it.
    fn end(&mut self, peer: &str, make: Make) -> Vec<Bytes> {
        let ended: Vec<_> = self.streams.extract_if(.., |_, stream| stream.peer == peer).collect();
        let mut frames = Vec::new();
        for (handle, stream) in ended {
            if let Some(open) = stream.unanswered_open {
                frames.push(reply(&open, Err(Error::NoRoute)));
                continue;
            } else if make == Make::XRouter {
                frames.push(self.status(handle, 0));
            }
            frames.push(self.news(json!({"type": "close", "handle": handle})));
        }
        frames
    }

    fn new_handle(&mut self) -> u64 {
        self.last_handle += 1;
        self.last_handle
    }

    fn status(&mut self, handle: u64, flags: u8) -> Bytes {
        self.news(json!({"type": "status", "handle": handle, "flags": flags}))
    }

    fn news(&mut self, mut object: Value) -> Bytes {
        object["seqno"] = self.seqno.into();
        self.seqno += 1;
        frame(object)
    }
}

fn send_to((now, air, station): At, request: &Value) -> Result<(), Error> {
    let port = port_for(&air.modems[station], request)?;
    let [from, to] = ["local", "remote"].map(|key| text(request, key));
    if air.modems[station].ports.transmit(&port, [from, to], Vec::new()) {
        air.broadcast(now, station, &ui_frame(from, to, &data_of(request)));
    }
    Ok(())
}
