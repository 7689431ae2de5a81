//! An RHPv2 server, with the habits that XRouter and pdn are reported to have.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use serde_json::{Value, json};

use super::{Air, Heard, Make};

const CONNECTED: u8 = 2;
const BAD_TYPE: u8 = 2;
const INVALID_HANDLE: u8 = 3;
const DUPLICATE_SOCKET: u8 = 9;
const NO_ROUTE: u8 = 15;
const NOT_CONNECTED: u8 = 17;
const MOST_DATA_BYTES: usize = 236;

struct Stream {
    peer: String,
    is_up: bool,
    /// pdn answers `open` only when the call has ended one way or the other.
    unanswered_open: Option<Value>,
}

/// The state of one client's socket.
#[derive(Default)]
pub struct RhpServer {
    last_handle: u64,
    listener: u64,
    /// The datagram socket that is bound to the beacons' address.
    beacon_socket: Option<u64>,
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

fn reply(request: &Value, handle: u64, code: u8) -> Bytes {
    let kind = format!("{}Reply", request["type"].as_str().unwrap_or_default());
    frame(
        json!({"type": kind, "id": request["id"], "handle": handle, "errCode": code, "errText": "Text"}),
    )
}

impl RhpServer {
    /// Takes one whole request from the client of `station`, and gives the replies.
    pub fn take(
        &mut self,
        (now, air, station): (Duration, &mut Air, usize),
        bytes: &[u8],
    ) -> Vec<Bytes> {
        let request = parse(bytes);
        let (mut handle, remote) = (
            request["handle"].as_u64().unwrap_or(0),
            request["remote"].as_str().unwrap_or_default(),
        );
        let is_xrouter = air.modems[station].make == Make::XRouter;
        let mut code = 0;
        match (request["type"].as_str().unwrap_or_default(), self.streams.get(&handle)) {
            ("socket", _) => handle = self.new_handle(),
            ("bind", _) => {
                if request["local"] == "DAPPS" {
                    self.beacon_socket = Some(handle);
                }
                if is_xrouter {
                    let id = &request["id"];
                    return vec![frame(format!(
                        r#"{{"type": "bind", "id": {id}, "handle": {handle}, "errCode": 0, Ok}}"#
                    ))];
                }
            }
            ("listen", _) => (self.listener, air.modems[station].answering) = (handle, true),
            ("open", _) if is_xrouter && air.has_link(station, remote) => code = DUPLICATE_SOCKET,
            ("open", _) => {
                handle = self.new_handle();
                let unanswered_open = (!is_xrouter).then(|| request.clone());
                let mut replaced = self.end(remote, is_xrouter);
                self.streams
                    .insert(handle, Stream { peer: remote.into(), is_up: false, unanswered_open });
                air.call(now, station, remote);
                replaced.extend(is_xrouter.then(|| reply(&request, handle, 0)));
                return replaced;
            }
            ("send", Some(Stream { peer, is_up: true, .. })) => {
                let data = data_of(&request);
                assert!(
                    data.len() <= MOST_DATA_BYTES,
                    "a send of {} bytes would be split on the way",
                    data.len()
                );
                air.write(now, station, peer, data);
            }
            ("send", Some(_)) => code = NOT_CONNECTED,
            ("sendto", _) => {
                let raw = super::agw::ui_frame(air.callsign(station), remote, &data_of(&request));
                air.broadcast(now, station, &raw);
            }
            ("status", Some(&Stream { is_up, .. })) => {
                return vec![self.news(json!({"type": "status", "handle": handle, "flags": CONNECTED * u8::from(is_up)}))];
            }
            ("close", _) => self
                .streams
                .remove(&handle)
                .iter()
                .for_each(|stream| air.abandon(now, station, &stream.peer)),
            ("send" | "status", None) => code = INVALID_HANDLE,
            _ => code = BAD_TYPE,
        }
        vec![reply(&request, handle, code)]
    }

    /// What tells the client what its modem heard from `peer`.
    pub fn report(&mut self, air: &Air, station: usize, peer: &str, heard: Heard) -> Vec<Bytes> {
        let (local, is_xrouter) =
            (air.callsign(station), air.modems[station].make == Make::XRouter);
        let stream = self.streams.iter_mut().find(|(_, stream)| stream.peer == peer);
        match (heard, stream) {
            (Heard::Up { dialled: true }, Some((&handle, stream))) => {
                stream.is_up = true;
                let answer = stream.unanswered_open.take().map(|open| reply(&open, handle, 0));
                // News can come before the reply that names its handle.
                let status =
                    self.news(json!({"type": "status", "handle": handle, "flags": CONNECTED}));
                [status].into_iter().chain(answer).collect()
            }
            (Heard::Up { dialled: false }, _) => {
                let (mut frames, child) = (self.end(peer, is_xrouter), self.new_handle());
                self.streams.insert(
                    child,
                    Stream { peer: peer.into(), is_up: true, unanswered_open: None },
                );
                let accept = json!({"type": "accept", "handle": self.listener, "child": child, "remote": peer, "local": local, "port": "1"});
                frames.push(self.news(accept));
                frames.push(
                    self.news(json!({"type": "status", "handle": child, "flags": CONNECTED})),
                );
                frames
            }
            (Heard::Data(data), Some((&handle, _))) => {
                vec![self.news(json!({"type": "recv", "handle": handle, "data": as_text(&data)}))]
            }
            (Heard::Down { .. }, _) => self.end(peer, is_xrouter),
            (Heard::Broadcast(raw), _) => {
                let data = as_text(&raw[super::agw::UI_HEADER..]);
                let recv = |handle| json!({"type": "recv", "handle": handle, "remote": peer, "local": "DAPPS", "port": "1", "data": data});
                self.beacon_socket.map(|handle| self.news(recv(handle))).into_iter().collect()
            }
            (_, None) => Vec::new(),
        }
    }

    /// Says that the link or call to `peer` has ended, if there is one.
    fn end(&mut self, peer: &str, is_xrouter: bool) -> Vec<Bytes> {
        let Some((handle, stream)) =
            self.streams.extract_if(.., |_, stream| stream.peer == peer).next()
        else {
            return Vec::new();
        };
        if let Some(open) = stream.unanswered_open {
            return vec![reply(&open, handle, NO_ROUTE)];
        }
        let status =
            is_xrouter.then(|| self.news(json!({"type": "status", "handle": handle, "flags": 0})));
        status.into_iter().chain([self.news(json!({"type": "close", "handle": handle}))]).collect()
    }

    fn new_handle(&mut self) -> u64 {
        self.last_handle += 1;
        self.last_handle
    }

    fn news(&mut self, mut object: Value) -> Bytes {
        object["seqno"] = self.seqno.into();
        self.seqno += 1;
        frame(object)
    }
}
