//! UI frames. Each goes through a socket of its own, one at a time, since a second bind of our
//! callsign would be refused. Another socket, the ear, hears those that are sent to `DAPPS`.

use alloc::collections::VecDeque;
use alloc::format;
use core::time::Duration;

use bytes::Bytes;

use super::server::{Ask, Server, UiStep};
use crate::api::Level;
use crate::model::{Callsign, Instant};
use crate::radio::{OnAirFrame, RadioOutput};
use crate::wire::beacon::DESTINATION;
use crate::wire::rhp::{Code, Control, Handle, MAX_SEND_BYTES, Mode, News, OnAir, Path, Reply};

const MAX_FRAMES: usize = 16;
const FRAME_LIMIT: Duration = Duration::from_secs(10);

struct Frame {
    port: u8,
    to: Callsign,
    payload: Bytes,
}

/// The frame that is on its way.
struct Sending {
    frame: Frame,
    handle: Option<Handle>,
    /// Bound, and waiting only for the gate's permit.
    ready: bool,
    /// Set by the first tick.
    until: Option<Instant>,
}

#[derive(Default)]
pub(super) struct UiFrames {
    waiting: VecDeque<Frame>,
    sending: Option<Sending>,
    wants_ear: bool,
    ear_asked_for: bool,
    ear: Option<Handle>,
}

impl UiFrames {
    pub fn queue(&mut self, port: u8, to: Callsign, payload: &[u8], server: &mut Server) {
        if self.waiting.len() < MAX_FRAMES && payload.len() <= MAX_SEND_BYTES {
            self.waiting.push_back(Frame { port, to, payload: Bytes::copy_from_slice(payload) });
        }
        if self.sending.is_none() {
            self.next(server);
        }
    }

    pub fn drop_unsent(&mut self, server: &mut Server) {
        self.waiting.clear();
        self.next(server);
    }

    pub fn forget_sockets(&mut self) {
        *self = Self { wants_ear: self.wants_ear, ..Self::default() };
    }

    pub fn listen(&mut self, on: bool, server: &mut Server) {
        self.wants_ear = on;
        self.match_ear(server);
    }

    pub fn match_ear(&mut self, server: &mut Server) {
        if self.wants_ear && !self.ear_asked_for && server.uplink.is_ready() {
            self.ear_asked_for = true;
            server.ask(Ask::Ui(UiStep::EarSocket), Control::Socket(Mode::Datagram));
        } else if let Some(ear) = self.ear.take_if(|_| !self.wants_ear) {
            self.ear_asked_for = false;
            server.tell(Control::Close(ear));
        }
    }

    pub fn owns(&self, handle: Handle) -> bool {
        self.ear == Some(handle)
    }

    pub fn hear(&mut self, ear: Handle, news: News, server: &mut Server) {
        match news {
            News::Data { bytes: payload, remote: Some(from), port } => {
                server.report(RadioOutput::Ui { port: port.unwrap_or(1), from, payload })
            }
            News::Close => self.go_deaf(Some(ear), "it closed the socket", server),
            _ => {}
        }
    }

    pub fn on_reply(&mut self, step: UiStep, reply: Reply, server: &mut Server) {
        let Reply { code, handle, .. } = reply;
        match (step, code, handle, &mut self.sending) {
            (UiStep::EarSocket, Code::OK, Some(ear), _) => {
                self.ear = Some(ear);
                server.ask(Ask::Ui(UiStep::EarBind), Control::Bind(ear, DESTINATION, None));
            }
            (UiStep::EarBind, Code::OK, ..) => self.match_ear(server),
            (UiStep::EarSocket | UiStep::EarBind, ..) => {
                self.go_deaf(self.ear, code.meaning(), server)
            }
            (
                UiStep::Socket,
                Code::OK,
                Some(handle),
                Some(sending @ Sending { handle: None, .. }),
            ) => {
                sending.handle = Some(handle);
                let us = server.uplink.callsign.clone();
                let bind = Control::Bind(handle, us.as_str(), Some(sending.frame.port));
                server.ask(Ask::Ui(UiStep::Bind), bind);
            }
            // Its frame has been dropped meanwhile.
            (UiStep::Socket, Code::OK, Some(handle), _) => server.tell(Control::Close(handle)),
            (UiStep::Bind, Code::OK, _, Some(sending)) => sending.ready = true,
            (_, Code::OK, ..) => self.next(server),
            _ => self.fail(code.meaning(), server),
        }
    }

    pub fn tick(&mut self, now: Instant, server: &mut Server) {
        if let Some(sending) = &mut self.sending
            && *sending.until.get_or_insert(now + FRAME_LIMIT) <= now
        {
            self.fail("no answer came", server);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.sending.as_ref()?.until
    }

    pub fn poll_transmit(&mut self, server: &mut Server) -> Option<OnAirFrame> {
        let Sending { frame, handle, ready, .. } = self.sending.as_mut().filter(|it| it.ready)?;
        *ready = false;
        let local = &server.uplink.callsign.clone();
        let path = Path { port: frame.port, local, remote: &frame.to };
        let request = OnAir::SendTo((*handle)?, path, &frame.payload);
        let bytes = server.on_air(Ask::Ui(UiStep::SendTo), request);
        Some(OnAirFrame { bytes, port: frame.port, link: None, payload_len: frame.payload.len() })
    }

    /// Stays deaf until the next connection, so that the fault is logged once.
    fn go_deaf(&mut self, ear: Option<Handle>, why: &str, server: &mut Server) {
        self.ear = None;
        ear.into_iter().for_each(|ear| server.tell(Control::Close(ear)));
        server.uplink.note(Level::Warn, format!("beacons cannot be heard: {why}"));
    }

    fn fail(&mut self, why: &str, server: &mut Server) {
        server.uplink.note(Level::Warn, format!("a UI frame was not sent: {why}"));
        self.next(server);
    }

    fn next(&mut self, server: &mut Server) {
        if let Some(handle) = self.sending.take().and_then(|sending| sending.handle) {
            server.forget(|ask| matches!(ask, Ask::Ui(UiStep::Bind | UiStep::SendTo)));
            server.tell(Control::Close(handle));
        }
        if let Some(frame) = self.waiting.pop_front() {
            self.sending = Some(Sending { frame, handle: None, ready: false, until: None });
            server.ask(Ask::Ui(UiStep::Socket), Control::Socket(Mode::Datagram));
        }
    }
}
