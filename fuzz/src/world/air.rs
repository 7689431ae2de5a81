//! An AGW server for each node, and the UDP path between them.

use bytes::Bytes;
use dapps_core::{Event, Target};

use super::action::Speech;
use super::{CALLS, STRANGER, World, udp_address};

const HEADER_BYTES: usize = 36;

fn agw(kind: u8, from: &str, to: &str, data: &[u8]) -> Bytes {
    let calls = format!("{from:\0<10}{to:\0<10}");
    let length = (data.len() as u64).to_le_bytes();
    [&[0, 0, 0, 0, kind, 0, 0, 0], calls.as_bytes(), &length, data].concat().into()
}

impl World {
    /// Carries the oldest frame or datagram that `side` has sent.
    pub(super) fn deliver(&mut self, side: usize) {
        match self.stations[side].outgoing.pop_front() {
            Some((Target::PacketNode, frame)) => self.serve(side, &frame),
            Some((_, bytes)) => {
                let event = Event::Datagram { from: udp_address(side), bytes };
                self.stations[1 - side].handle(self.now, event);
            }
            None => {}
        }
    }

    fn serve(&mut self, side: usize, frame: &[u8]) {
        let (us, kind, data) = (CALLS[side], frame[4], &frame[HEADER_BYTES..]);
        let peer = str::from_utf8(&frame[18..28]).unwrap().trim_end_matches('\0');
        if kind == b'K' || peer == CALLS[1 - side] && b"CDd".contains(&kind) {
            self.hear(1 - side, agw(kind, us, peer, data));
        }
        let answer = match kind {
            b'R' => agw(kind, "", "", &[0xd5, 7, 0, 0, 127, 0, 0, 0]),
            b'G' => agw(kind, "", "", b"1;Port1 radio;\0"),
            b'X' => agw(kind, us, "", &[1]),
            b'Y' => agw(kind, us, peer, &[0; 4]),
            b'C' => agw(kind, peer, us, b"*** CONNECTED With Station\r\0"),
            b'd' => {
                self.stranger_connected[side] &= peer != STRANGER;
                agw(kind, peer, us, b"*** DISCONNECTED\r\0")
            }
            b'D' => return self.check_acks(side, data),
            _ => return,
        };
        self.hear(side, answer);
    }

    fn check_acks(&self, side: usize, data: &[u8]) {
        let text = String::from_utf8_lossy(data);
        let ids = text.lines().filter_map(|line| line.strip_prefix("ack ")?.parse().ok());
        for mark in ids.filter_map(|id| self.spoken.get(&id)) {
            let stored = self.stations[side].ever_stored.contains(mark);
            assert!(stored, "{mark} is acknowledged on air before it is stored");
        }
    }

    pub(super) fn hear(&mut self, side: usize, bytes: Bytes) {
        if self.stations[side].packet_node_open {
            self.stations[side].handle(self.now, Event::PacketNodeData(bytes));
        }
    }

    pub(super) fn speak(&mut self, side: usize, caller: &str, speech: &Speech) {
        if caller == STRANGER && !std::mem::replace(&mut self.stranger_connected[side], true) {
            self.hear(side, agw(b'C', caller, CALLS[side], b"*** CONNECTED To Station\r\0"));
        }
        let mark = self.new_mark();
        let (bytes, id) = speech.bytes(&mark, &self.ids(side));
        self.forged |= id.is_none();
        // A part that repeats one already held is acknowledged, and not stored again.
        if !matches!(speech, Speech::Message { part: Some(_), .. }) {
            self.spoken.extend(id.map(|id| (id, mark)));
        }
        self.hear(side, agw(b'D', caller, CALLS[side], &bytes));
    }

    /// Changes one byte of what is on air.
    pub(super) fn garble(&mut self, side: usize, at: usize, with: u8) {
        let Some((target, frame)) = self.stations[side].outgoing.front_mut() else { return };
        let start = if *target == Target::PacketNode { HEADER_BYTES } else { 0 };
        let mut bytes = frame.to_vec();
        if let Some(byte) = bytes.get_mut(start + at) {
            *byte = with;
            *frame = bytes.into();
            self.forged = true;
        }
    }
}
