//! An AGW server, with the habits that Dire Wolf and LinBPQ have been seen to have.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;

use super::{Air, Heard, Make};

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
    /// Dire Wolf goes on counting the frames that an earlier link left behind.
    left_behind: BTreeMap<String, usize>,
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

impl AgwServer {
    /// Takes one whole frame from the client of `station`, and gives the replies.
    pub fn take(
        &mut self,
        (now, air, station): (Duration, &mut Air, usize),
        count: FrameCount,
        bytes: &Bytes,
    ) -> Vec<Bytes> {
        let (own, peer, data) =
            (callsign_at(bytes, 8), callsign_at(bytes, 18), bytes.slice(HEADER..));
        assert_eq!(bytes[28..32], (data.len() as u32).to_le_bytes(), "one frame to a write");
        let bpq = air.modems[station].make == Make::LinBpq;
        match bytes[4] {
            b'X' => {
                air.modems[station].answering = true;
                return vec![frame(b'X', own, "", &[1])];
            }
            b'G' if air.modems[station].make == Make::DireWolf => {
                return vec![frame(b'G', "", "", b"1;Port1 simulated;Port2 INVALID CHANNEL;\0")];
            }
            b'G' => return vec![frame(b'G', "", "", b"1;Port1 simulated;\0")],
            b'R' => return vec![frame(b'R', "", "", &[0xd5, 7, 0, 0, 127, 0, 0, 0])],
            b'Y' => {
                let count = self.count(air.queued(station, peer), peer, count, bpq);
                let reply = |count: usize| frame(b'Y', own, peer, &(count as u32).to_le_bytes());
                return count.map(reply).into_iter().collect();
            }
            b'k' => self.monitoring ^= true,
            b'K' => air.broadcast(now, station, &data),
            b'M' => air.broadcast(now, station, &ui_frame(own, peer, &data)),
            b'C' => air.call(now, station, peer),
            b'D' if bpq && air.is_calling(station, peer) => {
                air.abandon(now, station, peer);
                return vec![news(b'd', peer, own, DISCONNECTED)];
            }
            b'D' => {
                assert!(data.len() <= 256, "BPQ would drop a D frame of {} bytes", data.len());
                air.write(now, station, peer, data);
            }
            b'd' => return self.disconnect((now, air, station), own, peer),
            _ => {}
        }
        Vec::new()
    }

    /// The frame that tells the client what its modem heard from `peer`.
    pub fn report(&mut self, air: &Air, station: usize, peer: &str, heard: Heard) -> Option<Bytes> {
        let (own, make) = (air.callsign(station), air.modems[station].make);
        Some(match heard {
            Heard::Up { dialled: true } => news(b'C', peer, own, "*** CONNECTED With Station "),
            Heard::Up { .. } if make == Make::LinBpq => {
                frame(b'C', peer, own, format!("*** CONNECTED To Station {peer}\0").as_bytes())
            }
            Heard::Up { .. } => news(b'C', peer, own, "*** CONNECTED To Station "),
            Heard::Data(data) => frame(b'D', peer, own, &data),
            Heard::Down { .. } if make == Make::LinBpq => {
                let mut on_the_wrong_port = news(b'd', peer, own, DISCONNECTED).to_vec();
                on_the_wrong_port[0] = 3;
                on_the_wrong_port.into()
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
        })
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

    fn disconnect(
        &mut self,
        (now, air, station): (Duration, &mut Air, usize),
        own: &str,
        peer: &str,
    ) -> Vec<Bytes> {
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
