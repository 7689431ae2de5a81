//! A station with no node, whose part a test speaks byte by byte.

use std::time::Duration;

use bytes::Bytes;

use crate::radio::Heard;
use crate::{Network, StationId, seconds};

#[derive(Default)]
pub(crate) struct Terminal {
    peer: Option<String>,
    heard: Vec<u8>,
}

impl Terminal {
    pub fn take(&mut self, peer: String, heard: Heard) {
        match heard {
            Heard::Up { .. } => self.peer = Some(peer),
            Heard::Data(data) => self.heard.extend_from_slice(&data),
            Heard::Down { .. } => self.peer = None,
            Heard::Broadcast(_) => {}
        }
    }
}

impl Network {
    /// A terminal that answers calls. Join it to a station as if it were one.
    pub fn terminal(&mut self, callsign: &str) -> StationId {
        let id = self.station(callsign);
        self.terminals.insert(id, Terminal::default());
        self.air.modems[id.0].answering = true;
        id
    }

    /// Starts a call without waiting for it.
    pub fn dial(&mut self, terminal: StationId, to: StationId) {
        self.air.call(self.time(), terminal.0, self.callsign(to).as_str());
    }

    #[track_caller]
    pub fn call(&mut self, terminal: StationId, to: StationId) {
        self.dial(terminal, to);
        self.await_link(terminal);
    }

    #[track_caller]
    pub fn await_link(&mut self, terminal: StationId) {
        self.run_until("the link is up", |net| net.is_linked(terminal));
    }

    /// Gives how long that took.
    #[track_caller]
    pub fn await_hang_up(&mut self, terminal: StationId) -> Duration {
        let began = self.time();
        self.run_until("the link ends", |net| !net.is_linked(terminal));
        self.time() - began
    }

    pub fn is_linked(&self, terminal: StationId) -> bool {
        self.terminals[&terminal].peer.is_some()
    }

    #[track_caller]
    pub fn say(&mut self, terminal: StationId, bytes: impl AsRef<[u8]>) {
        let peer = self.terminals[&terminal].peer.clone().expect("the link is up");
        for chunk in bytes.as_ref().chunks(256) {
            self.air.write(self.time(), terminal.0, &peer, Bytes::copy_from_slice(chunk));
        }
    }

    #[track_caller]
    pub fn hang_up(&mut self, terminal: StationId) {
        let peer = self.terminals[&terminal].peer.clone().expect("the link is up");
        self.air.hang_up(self.time(), terminal.0, &peer);
        self.await_hang_up(terminal);
    }

    /// The next line, without its LF.
    #[track_caller]
    pub fn read_line(&mut self, terminal: StationId) -> String {
        let end =
            |net: &Self| net.terminals[&terminal].heard.iter().position(|&byte| byte == b'\n');
        self.run_until("a line comes", |net| end(net).is_some());
        let line = self.read_bytes(terminal, end(self).expect("just seen") + 1);
        String::from_utf8(line[..line.len() - 1].to_vec()).expect("lines are UTF-8")
    }

    #[track_caller]
    pub fn read_bytes(&mut self, terminal: StationId, count: usize) -> Vec<u8> {
        self.run_until("the bytes come", |net| net.terminals[&terminal].heard.len() >= count);
        self.terminals.get_mut(&terminal).expect("a terminal").heard.drain(..count).collect()
    }

    /// `None` if the link ends, or `patience` runs out, before a byte comes.
    pub fn read_byte(&mut self, terminal: StationId, patience: Duration) -> Option<u8> {
        let end = self.time() + patience;
        while self.terminals[&terminal].heard.is_empty() {
            if !self.is_linked(terminal) || self.time() >= end {
                return None;
            }
            self.run_for(Duration::from_millis(100));
        }
        Some(self.terminals.get_mut(&terminal).expect("a terminal").heard.remove(0))
    }

    /// Says a line, and gives the next line that comes.
    #[track_caller]
    pub fn ask(&mut self, terminal: StationId, line: &str) -> String {
        self.say(terminal, format!("{line}\n"));
        self.read_line(terminal)
    }

    /// Whatever has come and not been read, after a wait of eight seconds.
    pub fn unread(&mut self, terminal: StationId) -> String {
        self.run_for(seconds(8));
        let heard =
            std::mem::take(&mut self.terminals.get_mut(&terminal).expect("a terminal").heard);
        String::from_utf8_lossy(&heard).into()
    }
}
