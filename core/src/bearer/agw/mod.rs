//! Radio links through an AGW server, such as Dire Wolf or BPQ.
//!
//! This file looks after the one TCP connection; `links` looks after the calls on it.

mod links;
mod pacer;

use alloc::collections::{BTreeMap, VecDeque};
use alloc::format;
use alloc::string::{String, ToString};
use core::time::Duration;

use bytes::{Bytes, BytesMut};

use self::links::Link;
use super::radio::{LinkEnd, LinkId, OnAirFrame, RadioOutput, Reconnector};
use crate::api::{Config, PacketNodeStatus};
use crate::model::{Callsign, Instant, Rng, earliest};
use crate::wire::agw::{Control, OnAir, Report};
use crate::wire::ax25;

/// BPQ silently drops anything longer.
const MAX_FRAME_BYTES: usize = 256;
/// Some BPQ builds drop a client after 20 s of quiet.
const LIVENESS_INTERVAL: Duration = Duration::from_secs(15);
const ANSWER_WAIT: Duration = Duration::from_secs(10);
const CONNECT_WAIT: Duration = Duration::from_secs(30);
const MAX_QUEUED_UI: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Socket {
    Closed,
    Connecting,
    Registering,
    Ready,
}

pub(crate) struct Agw {
    callsign: Callsign,
    baud: u32,
    /// The time of the latest call.
    now: Instant,
    socket: Socket,
    reconnector: Reconnector,
    inbox: BytesMut,
    /// When to give the server up, unless it has answered.
    answer_deadline: Option<Instant>,
    next_liveness_check: Option<Instant>,
    port_count: Option<u8>,
    gate_open: bool,

    links: BTreeMap<LinkId, Link>,
    last_link: LinkId,
    last_served: LinkId,
    next_query: Instant,
    /// Until when a call that we can no longer see may still be repeated.
    lost_call_until: Option<Instant>,

    wants_ui: bool,
    ui_queue: VecDeque<OnAirFrame>,
    outputs: VecDeque<RadioOutput>,
    rng: Rng,
}

impl Agw {
    pub fn new(config: &Config, host: String, port: u16, mut rng: Rng) -> Self {
        Self {
            callsign: config.callsign.clone(),
            baud: config.baud,
            now: Instant::ZERO,
            socket: Socket::Closed,
            reconnector: Reconnector::new(host, port, rng.fork()),
            inbox: BytesMut::new(),
            answer_deadline: None,
            next_liveness_check: None,
            port_count: None,
            gate_open: false,
            links: BTreeMap::new(),
            last_link: LinkId::default(),
            last_served: LinkId::default(),
            next_query: Instant::ZERO,
            lost_call_until: None,
            wants_ui: false,
            ui_queue: VecDeque::new(),
            outputs: VecDeque::new(),
            rng,
        }
    }

    pub fn connected(&mut self, now: Instant) {
        if self.socket != Socket::Connecting {
            return;
        }
        if !ax25::can_carry(&self.callsign) {
            return self.fail(
                now,
                format!(
                    "{} is too long for AX.25, which takes 6 characters and an SSID",
                    self.callsign
                ),
            );
        }
        self.socket = Socket::Registering;
        self.answer_deadline = Some(now + ANSWER_WAIT);
        // Answers come in order, so the ports are known by the time we are registered.
        self.control(&Control::ListPorts);
        self.control(&Control::Register(&self.callsign.clone()));
    }

    pub fn received(&mut self, now: Instant, bytes: Bytes) {
        self.now = now;
        if matches!(self.socket, Socket::Registering | Socket::Ready) {
            self.inbox.extend_from_slice(&bytes);
        }
        loop {
            match Report::take(&mut self.inbox) {
                Ok(Some(report)) => self.on_report(now, report),
                Ok(None) => return self.tend_links(now),
                Err(not_agw) => self.fail(now, not_agw.to_string()),
            }
        }
    }

    pub fn closed(&mut self, now: Instant, cause: String) {
        if self.socket != Socket::Closed {
            self.forget_socket();
            self.reconnector.failed(now, cause, &mut self.outputs);
        }
    }

    fn on_report(&mut self, now: Instant, report: Report) {
        if self.socket == Socket::Ready {
            self.answer_deadline = None;
        }
        match report {
            Report::Registered { accepted: true } if self.socket == Socket::Registering => {
                (self.socket, self.answer_deadline) = (Socket::Ready, None);
                self.next_liveness_check = Some(now + LIVENESS_INTERVAL);
                self.reconnector.working(&mut self.outputs);
                if self.wants_ui {
                    self.control(&Control::ToggleRawMonitor);
                }
            }
            Report::Registered { accepted: false } => {
                self.fail(
                    now,
                    format!(
                        "it refused to register {}; another program may be using that callsign",
                        self.callsign
                    ),
                );
            }
            Report::Ports(count) => self.port_count = count,
            Report::Session { port, us, peer, news } if us == self.callsign => {
                self.on_news(now, port, peer, news)
            }
            Report::Raw { port, frame } if self.wants_ui => {
                if let Some((from, payload)) = ax25::decode_ui(&frame) {
                    let payload = frame.slice_ref(payload);
                    self.outputs.push_back(RadioOutput::Ui {
                        port: port.saturating_add(1),
                        from,
                        payload,
                    });
                }
            }
            _ => {}
        }
    }

    pub fn listen_for_ui(&mut self, on: bool) {
        if core::mem::replace(&mut self.wants_ui, on) != on && self.socket == Socket::Ready {
            self.control(&Control::ToggleRawMonitor);
        }
    }

    /// Says whether the frame was queued.
    pub fn send_ui(&mut self, port: u8, to: &str, payload: &[u8]) -> bool {
        let ready =
            self.socket == Socket::Ready && self.gate_open && self.ui_queue.len() < MAX_QUEUED_UI;
        let Some(wire_port) =
            self.wire_port(port).filter(|_| ready && payload.len() <= MAX_FRAME_BYTES)
        else {
            return false;
        };
        let bytes = OnAir::Raw(wire_port, &ax25::encode_ui(&self.callsign, to, payload)).encode();
        self.ui_queue.push_back(OnAirFrame { bytes, port, link: None, payload_len: payload.len() });
        true
    }

    pub fn set_gate(&mut self, now: Instant, open: bool) {
        self.gate_open = open;
        if !open {
            self.ui_queue.clear();
            self.cancel_calls(now);
        }
        self.tend_links(now);
    }

    pub fn shut_down(&mut self, now: Instant) {
        self.hang_up_all(now);
        self.disconnect();
        self.reconnector.retry(None);
    }

    pub fn status(&self) -> PacketNodeStatus {
        self.reconnector.status(self.socket == Socket::Ready)
    }

    pub fn tick(&mut self, now: Instant) {
        self.now = now;
        self.lost_call_until.take_if(|until| *until <= now);
        if self.answer_deadline.is_some_and(|deadline| deadline <= now) {
            let cause = match self.socket {
                Socket::Connecting => "the connection timed out",
                Socket::Registering => "the port is open, but nothing answers as an AGW server",
                _ => "it has stopped answering",
            };
            self.fail(now, cause.into());
        }
        if self.reconnector.tick(now, &mut self.outputs) {
            (self.socket, self.answer_deadline) = (Socket::Connecting, Some(now + CONNECT_WAIT));
        }
        if self.next_liveness_check.is_some_and(|due| due <= now) {
            self.next_liveness_check = Some(now + LIVENESS_INTERVAL);
            self.answer_deadline.get_or_insert(now + ANSWER_WAIT);
            self.control(&Control::ListPorts);
        }
        self.tend_links(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let own = [
            self.reconnector.poll_timeout(),
            self.answer_deadline,
            self.next_liveness_check,
            self.lost_call_until,
        ];
        earliest(own.into_iter().chain([self.links_timeout()]))
    }

    pub fn poll_output(&mut self) -> Option<RadioOutput> {
        self.outputs.pop_front()
    }

    /// Call only with a permit in hand.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<OnAirFrame> {
        self.now = now;
        self.ui_queue.pop_front().or_else(|| self.next_link_frame(now))
    }

    fn wire_port(&self, port: u8) -> Option<u8> {
        port.checked_sub(1).filter(|&port| self.port_count.is_none_or(|count| port < count))
    }

    fn control(&mut self, frame: &Control) {
        self.outputs.push_back(RadioOutput::Control(frame.encode()));
    }

    fn fail(&mut self, now: Instant, cause: String) {
        self.disconnect();
        self.reconnector.failed(now, cause, &mut self.outputs);
    }

    fn disconnect(&mut self) {
        if self.socket != Socket::Closed {
            self.outputs.push_back(RadioOutput::Disconnect);
        }
        self.forget_socket();
    }

    fn forget_socket(&mut self) {
        self.socket = Socket::Closed;
        (self.answer_deadline, self.next_liveness_check, self.port_count) = (None, None, None);
        self.inbox.clear();
        self.ui_queue.clear();
        self.drop_links(LinkEnd::PacketNodeLost);
    }
}
