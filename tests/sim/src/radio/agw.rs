//! An AGW server, with the habits that Dire Wolf and LinBPQ have been seen to have.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::air::Modem;
use super::{Air, Airtime, At, Heard, Make, Purpose};

const HEADER: usize = 36;
pub const UI_HEADER: usize = 17;
const RETRY_OUT: &str = "*** DISCONNECTED RETRYOUT With ";
const DISCONNECTED: &str = "*** DISCONNECTED From Station ";

/// How a packet node answers when asked how many frames wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FrameCount {
    #[default]
    True,
    Stuck,
    AlwaysZero,
    Unanswered,
}

/// The state of one client's socket.
#[derive(Default)]
pub struct AgwServer {
    monitoring: bool,
    monitoring_as_text: bool,
    /// Dire Wolf goes on counting the frames that an earlier link left behind.
    left_behind: BTreeMap<String, usize>,
    /// LinBPQ makes every call from this.
    first_registered: Option<String>,
    /// Our callsign and the port byte, for the latest link with each peer.
    links: BTreeMap<String, (String, u8)>,
    /// Dire Wolf ignores a path to these.
    called_directly: BTreeSet<String>,
}

pub fn on_air(frame: &Bytes) -> Option<(String, Bytes)> {
    b"CvDMVK".contains(&frame[4]).then(|| (callsign_at(frame, 18).into(), frame.slice(HEADER..)))
}

fn frame(kind: u8, from: &str, to: &str, data: &[u8]) -> Bytes {
    let mut frame = Vec::with_capacity(HEADER + data.len());
    frame.resize(HEADER, 0);
    frame[4] = kind;
    frame[8..8 + from.len()].copy_from_slice(from.as_bytes());
    frame[18..18 + to.len()].copy_from_slice(to.as_bytes());
    frame[28..32].copy_from_slice(&(data.len() as u32).to_le_bytes());
    frame.extend_from_slice(data);
    frame.into()
}

fn callsign_at(frame: &[u8], offset: usize) -> &str {
    str::from_utf8(&frame[offset..offset + 10]).expect("an ASCII callsign").trim_end_matches('\0')
}

fn news(kind: u8, peer: &str, own: &str, text: &str) -> Bytes {
    frame(kind, peer, own, format!("{text}{peer}\r\0").as_bytes())
}

fn on_port(port: u8, frame: Bytes) -> Bytes {
    [&[port], &frame[1..]].concat().into()
}

/// A count, and ten bytes for each. Gives what follows too.
fn digipeaters(data: &[u8]) -> (Vec<String>, &[u8]) {
    let count = usize::from(data[0]);
    assert!((1..=7).contains(&count), "a path of {count} digipeaters");
    let path = (0..count).map(|place| callsign_at(data, 1 + 10 * place).into());
    (path.collect(), &data[1 + 10 * count..])
}

/// The callsign in a raw frame's address field.
pub fn address_at(raw: &[u8], place: usize) -> String {
    let field = &raw[1 + 7 * place..][..7];
    let base: String = field[..6].iter().map(|&byte| char::from(byte >> 1)).collect();
    match field[6] >> 1 & 15 {
        0 => base.trim_end().into(),
        ssid => format!("{}-{ssid}", base.trim_end()),
    }
}

/// A UI frame as the raw monitor shows it.
pub fn ui_frame(from: &str, to: &str, payload: &[u8]) -> Bytes {
    let address = |callsign: &str, last: u8| {
        let (base, ssid) = callsign.split_once('-').unwrap_or((callsign, "0"));
        let mut bytes: Vec<u8> = format!("{base:6}").bytes().map(|byte| byte << 1).collect();
        bytes.push(0x60 | ssid.parse::<u8>().expect("an SSID") << 1 | last);
        bytes
    };
    [&[0][..], &address(to, 0), &address(from, 1), &[0x03, 0xf0], payload].concat().into()
}

fn broadcast((now, air, station): At, byte: u8, raw: &Bytes, path: Vec<String>) -> Vec<Bytes> {
    let Modem { make, ports, .. } = &mut air.modems[station];
    let (to, from) = (address_at(raw, 0), address_at(raw, 1));
    if let Some(port) = ports.for_agw_broadcast(*make, byte)
        && ports.transmit(&port, [&from, &to], path)
    {
        air.broadcast(now, station, raw);
    }
    Vec::new()
}

impl AgwServer {
    /// Takes one whole frame from the client of `station`, and gives the replies.
    pub fn take(
        &mut self,
        (now, air, station): At,
        count: FrameCount,
        bytes: &Bytes,
    ) -> Vec<Bytes> {
        let (own, peer, data) =
            (callsign_at(bytes, 8), callsign_at(bytes, 18), bytes.slice(HEADER..));
        assert_eq!(bytes[28..32], (data.len() as u32).to_le_bytes(), "one frame to a write");
        let (port, make) = (bytes[0], air.modems[station].make);
        let (bpq, is_calling) = (make == Make::LinBpq, air.is_calling(station, peer));
        let at = (now, &mut *air, station);
        let replies = match bytes[4] {
            b'X' => self.register(at, port, own),
            b'G' => {
                vec![frame(b'G', "", "", air.modems[station].ports.agw_listing(make).as_bytes())]
            }
            b'R' if bpq => vec![frame(b'R', "", "", &[0xd3, 7, 0, 0, 0xe7, 3, 0, 0])],
            b'R' => vec![frame(b'R', "", "", &[0xd5, 7, 0, 0, 127, 0, 0, 0])],
            b'g' if bpq => vec![frame(b'g', "", "", &[0, 255, 30, 10, 63, 10, 4, 0, 1, 0, 0, 0])],
            b'g' => vec![frame(b'g', "", "", &[0, 1, 25, 4, 200, 4, 7, 0, 1, 0, 0, 0])],
            b'y' if !bpq => vec![frame(b'y', "", "", &[0; 4])],
            b'Y' => {
                let count = self.count(air.queued(station, peer), peer, count, bpq);
                let reply = |count: usize| frame(b'Y', own, peer, &(count as u32).to_le_bytes());
                count.map(reply).into_iter().collect()
            }
            b'k' => {
                self.monitoring ^= true;
                Vec::new()
            }
            b'm' => {
                self.monitoring_as_text ^= true;
                Vec::new()
            }
            b'K' => broadcast(at, port, &data, Vec::new()),
            b'M' => broadcast(at, port, &ui_frame(own, peer, &data), Vec::new()),
            b'V' => {
                let (path, payload) = digipeaters(&data);
                broadcast(at, port, &ui_frame(own, peer, payload), path)
            }
            b'C' => self.call(at, port, [own, peer], Vec::new()),
            b'v' => self.call(at, port, [own, peer], digipeaters(&data).0),
            b'D' if bpq && is_calling => {
                air.abandon(now, station, peer);
                vec![news(b'd', peer, own, DISCONNECTED)]
            }
            b'D' => {
                assert!(data.len() <= 256, "BPQ would drop a D frame of {} bytes", data.len());
                // Dire Wolf finds a link by its channel as well as its callsigns.
                if bpq || self.links.get(peer).is_some_and(|link| *link == (own.into(), port)) {
                    air.write(now, station, peer, data);
                }
                Vec::new()
            }
            b'd' => self.disconnect(at, own, peer),
            _ => Vec::new(),
        };
        replies.into_iter().map(|reply| on_port(port, reply)).collect()
    }

    /// Dire Wolf answers calls only on the channel that the callsign was registered on.
    fn register(&mut self, (_, air, station): At, port: u8, own: &str) -> Vec<Bytes> {
        let modem = &air.modems[station];
        let named = modem.ports.for_agw_broadcast(modem.make, port);
        let is_everywhere = modem.make != Make::DireWolf;
        if is_everywhere || named.as_ref().is_some_and(|port| port.reaches_the_air) {
            air.register(station, own);
        }
        self.first_registered.get_or_insert(own.into());
        vec![frame(b'X', own, "", &[u8::from(is_everywhere || named.is_some())])]
    }

    fn call(
        &mut self,
        (now, air, station): At,
        byte: u8,
        [from, peer]: [&str; 2],
        mut path: Vec<String>,
    ) -> Vec<Bytes> {
        let Modem { make, ports, .. } = &mut air.modems[station];
        let Some(port) = ports.for_agw_call(*make, byte) else { return Vec::new() };
        let own =
            self.first_registered.as_deref().filter(|_| *make == Make::LinBpq).unwrap_or(from);
        if path.is_empty() {
            self.called_directly.insert(peer.into());
        } else if *make == Make::DireWolf && self.called_directly.contains(peer) {
            path.clear();
        }
        if !ports.transmit(&port, [own, peer], path) {
            return vec![news(b'd', peer, own, RETRY_OUT)];
        }
        self.links.insert(peer.into(), (own.into(), byte));
        air.call_as(now, station, own, peer);
        Vec::new()
    }

    /// Only Dire Wolf shows its own transmissions.
    pub fn show(&self, air: &Air, station: usize, peer: &str, sent: Airtime) -> Option<Bytes> {
        let Modem { make, ref ports, .. } = air.modems[station];
        if make != Make::DireWolf || !self.monitoring_as_text {
            return None;
        }
        let control = match (sent.purpose, sent.payload_len) {
            (Purpose::Call, _) => "SABM P=1 ".into(),
            (Purpose::Answer, _) => "UA F=1 ".into(),
            (Purpose::HangUp, _) => "DISC P=1 ".into(),
            (Purpose::Broadcast, len) => format!("UI pid=F0 Len={len} PF=0 "),
            (_, 0) => "RR R0 F=0 ".into(),
            (_, len) => format!("I S0 R0 pid=0xF0 Len={len} P=0 "),
        };
        let (own, number) = (air.callsign(station), ports.on_air().number);
        let text = format!(" {number}:Fm {own} To {peer} <{control}>[00:00:00]\r\0");
        Some(on_port(number - 1, frame(b'T', own, peer, text.as_bytes())))
    }

    /// The frame that tells the client what its modem heard from `peer`.
    pub fn report(&mut self, air: &Air, station: usize, peer: &str, heard: Heard) -> Option<Bytes> {
        let Modem { make, ref ports, .. } = air.modems[station];
        let heard_on = ports.on_air().number - 1;
        if let Heard::Up { dialled: false } = heard {
            self.links.insert(peer.into(), (air.called_as(station, peer).into(), heard_on));
        }
        let (own, mut port) = match (&heard, self.links.get(peer)) {
            (Heard::Broadcast(_), _) | (_, None) => (air.callsign(station).into(), heard_on),
            (_, Some(link)) => link.clone(),
        };
        let own = own.as_str();
        let frame = match heard {
            Heard::Up { dialled: true } => news(b'C', peer, own, "*** CONNECTED With Station "),
            Heard::Up { .. } if make == Make::LinBpq => {
                frame(b'C', peer, own, format!("*** CONNECTED To Station {peer}\0").as_bytes())
            }
            Heard::Up { .. } => news(b'C', peer, own, "*** CONNECTED To Station "),
            Heard::Data(data) => frame(b'D', peer, own, &data),
            Heard::Down { .. } if make == Make::LinBpq => {
                // It gives the port of the client's last frame, which may have been any.
                port = 3;
                news(b'd', peer, own, DISCONNECTED)
            }
            Heard::Down { retried_out, unacknowledged } => {
                self.leave_behind(make, peer, unacknowledged);
                news(b'd', peer, own, if retried_out { RETRY_OUT } else { DISCONNECTED })
            }
            Heard::Broadcast(_) if !self.monitoring => return None,
            Heard::Broadcast(raw) if make == Make::LinBpq => {
                frame(b'K', peer, "", &[&raw[..], b"\x009\xf3\x7f"].concat())
            }
            Heard::Broadcast(raw) => frame(b'K', peer, "", &raw),
        };
        Some(on_port(port, frame))
    }

    fn count(
        &self,
        queued: Option<usize>,
        peer: &str,
        habit: FrameCount,
        bpq: bool,
    ) -> Option<usize> {
        match (habit, queued) {
            (FrameCount::Unanswered, _) => None,
            (_, None) => (!bpq).then_some(0),
            (FrameCount::Stuck, _) => Some(7),
            (FrameCount::AlwaysZero, _) => Some(0),
            (FrameCount::True, Some(queued)) => {
                Some(queued + self.left_behind.get(peer).copied().unwrap_or(0))
            }
        }
    }

    fn disconnect(&mut self, (now, air, station): At, own: &str, peer: &str) -> Vec<Bytes> {
        match (air.modems[station].make, air.queued(station, peer)) {
            (Make::LinBpq, None) => vec![news(b'd', peer, own, RETRY_OUT)],
            (Make::LinBpq, Some(_)) => {
                air.abandon(now, station, peer);
                vec![news(b'd', peer, own, RETRY_OUT), news(b'd', peer, own, DISCONNECTED)]
            }
            (_, None) => vec![news(b'd', peer, own, DISCONNECTED)],
            (make, Some(_)) => {
                self.leave_behind(make, peer, air.hang_up(now, station, peer));
                Vec::new()
            }
        }
    }

    fn leave_behind(&mut self, make: Make, peer: &str, frames: usize) {
        if make == Make::DireWolf {
            self.left_behind.insert(peer.into(), frames.min(4));
        }
    }
}
