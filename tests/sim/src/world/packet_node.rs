//! The TCP connection between a node and its packet node.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::Event;

use super::network::Happening;
use super::{Network, Seen, StationId};
use crate::radio::{Addressed, Airtime, Heard, Make, RadioPort, Server};
use crate::seconds;

/// LinBPQ reads one frame in this time.
const BPQ_PACE: Duration = Duration::from_millis(100);
const QUIET_CLIENT_LIMIT: Duration = seconds(20);

pub(super) struct Socket {
    server: Server,
    /// What the client wrote, and the packet node has not read.
    unread: VecDeque<Bytes>,
    last_write: Duration,
}

impl Network {
    /// In the order of the packet node's own list. Without this it has one port, named `1`.
    pub fn set_ports(&mut self, id: StationId, ports: impl Into<Vec<RadioPort>>) {
        self.air.modems[id.0].ports.list = ports.into();
    }

    /// Each call and UI frame that its client has asked the packet node for.
    pub fn addressed(&self, id: StationId) -> &[Addressed] {
        &self.air.modems[id.0].ports.used
    }

    /// The packet node's program ends, and its links with it.
    pub fn stop_packet_node(&mut self, id: StationId) {
        self.air.modems[id.0].stopped = true;
        if self[id].legacy.is_some() {
            self.air.client_gone(self.time(), id.0);
            return self.with_legacy_node(id, |legacy, _| legacy.forget_links());
        }
        let was_open = self[id].socket.take().is_some();
        self.close_socket(id);
        if was_open {
            self.handle(id, Event::PacketNodeClosed("connection reset".into()));
        }
    }

    pub fn start_packet_node(&mut self, id: StationId) {
        let legacy_node_waits = self[id].legacy.is_some() && self[id].is_running();
        let modem = &mut self.air.modems[id.0];
        modem.stopped = false;
        modem.answering |= legacy_node_waits;
    }

    pub(super) fn open_socket(&mut self, id: StationId) {
        if self.air.modems[id.0].stopped {
            return self.handle(id, Event::PacketNodeClosed("connection refused".into()));
        }
        let last_write = self.time();
        self[id].socket = Some(Socket {
            server: Server::new(self.air.modems[id.0].make),
            unread: VecDeque::new(),
            last_write,
        });
        self.handle(id, Event::PacketNodeConnected);
    }

    pub(super) fn close_socket(&mut self, id: StationId) {
        let (now, count) = (self.time(), self[id].frame_count);
        if let Some(Socket { mut server, unread, .. }) = self[id].socket.take() {
            for frame in unread {
                server.take((now, &mut self.air, id.0), count, &frame);
            }
        }
        self.air.client_gone(now, id.0);
    }

    pub(super) fn write_to_packet_node(&mut self, id: StationId, frame: Bytes) {
        let (now, impatient) = (self.time(), self[id].drops_quiet_clients);
        let pace =
            if self.air.modems[id.0].make == Make::LinBpq { BPQ_PACE } else { Duration::ZERO };
        let Some(socket) = &mut self[id].socket else { return };
        let quiet = now - std::mem::replace(&mut socket.last_write, now);
        assert!(
            !impatient || quiet <= QUIET_CLIENT_LIMIT,
            "BPQ would drop a client quiet for {quiet:?}"
        );
        socket.unread.push_back(frame);
        if socket.unread.len() == 1 {
            self.later(id, pace, Happening::PacketNodeReads);
        }
    }

    pub(super) fn packet_node_reads(&mut self, id: StationId) {
        let (now, count) = (self.time(), self[id].frame_count);
        let paced = self.air.modems[id.0].make == Make::LinBpq;
        let Some(mut socket) = self[id].socket.take() else { return };
        let frames = if paced { socket.unread.len().min(1) } else { socket.unread.len() };
        let mut replies = Vec::new();
        for frame in socket.unread.drain(..frames) {
            replies.extend(socket.server.take((now, &mut self.air, id.0), count, &frame));
        }
        if !socket.unread.is_empty() {
            self.later(id, BPQ_PACE, Happening::PacketNodeReads);
        }
        self[id].socket = Some(socket);
        self.read_from_packet_node(id, replies);
    }

    pub(super) fn on_heard(&mut self, id: StationId, peer: String, heard: Heard) {
        if let Some(terminal) = self.terminals.get_mut(&id) {
            return terminal.take(peer, heard);
        }
        if let Heard::Data(data) = &heard {
            self.observe(id, Seen::Heard(peer.clone(), data.clone()));
        }
        if self[id].legacy.is_some() {
            return self.with_legacy_node(id, |legacy, cx| legacy.on_heard(cx, &peer, heard));
        }
        let Some(mut socket) = self[id].socket.take() else { return };
        let frame = socket.server.report(&self.air, id.0, &peer, heard);
        self[id].socket = Some(socket);
        self.read_from_packet_node(id, frame);
    }

    pub(super) fn on_frame_sent(&mut self, id: StationId, to: String, airtime: Airtime) {
        let socket = self[id].socket.as_ref();
        let shown = socket.and_then(|it| it.server.show(&self.air, id.0, &to, airtime));
        self.observe(id, Seen::OnAir { to, airtime, is_shown: shown.is_some() });
        if shown.is_some() {
            self.read_from_packet_node(id, shown);
        }
    }

    fn read_from_packet_node(&mut self, id: StationId, frames: impl IntoIterator<Item = Bytes>) {
        for mut bytes in frames {
            while !bytes.is_empty() {
                let cut = self[id].split_reads && self.rng.bool();
                let len = if cut { self.rng.usize(1..=bytes.len()) } else { bytes.len() };
                self.feed(id, Event::PacketNodeData(bytes.split_to(len)));
            }
        }
        self.drain(id);
    }

    /// Whom a frame to a packet node is for, and what it carries, if it goes on air.
    pub(crate) fn on_air(&self, id: StationId, frame: &Bytes) -> Option<(String, Bytes)> {
        self.air.modems[id.0].make.on_air(frame)
    }
}
