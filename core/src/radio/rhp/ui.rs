//! UI frames. Each goes through a socket of its own, one at a time, since a second bind of our
//! callsign would be refused. Another socket, the ear, hears those that are sent to `DAPPS`.

use alloc::format;
use core::time::Duration;

use super::server::{Ask, Server, UiStep};
use crate::api::Level;
use crate::model::Instant;
use crate::radio::OnAirFrame;
use crate::radio::uplink::UiFrame;
use crate::wire::beacon::DESTINATION;
use crate::wire::rhp::{Code, Control, Handle, Mode, News, OnAir, Path, Reply};

const FRAME_LIMIT: Duration = Duration::from_secs(10);

/// The frame that is on its way.
struct Sending {
    frame: UiFrame,
    handle: Option<Handle>,
    /// Bound, and waiting only for the gate's permit.
    ready: bool,
    /// Set by the first tick.
    until: Option<Instant>,
}

#[derive(Default)]
pub(super) struct UiFrames {
    sending: Option<Sending>,
    ear_asked_for: bool,
    ear: Option<Handle>,
}

impl UiFrames {
    /// Acts on the uplink's queue, its gate and its wish to hear.
    pub fn review(&mut self, server: &mut Server) {
        if self.sending.is_none() || !server.uplink.gate_open {
            self.next(server);
        }
        self.match_ear(server);
    }

    fn match_ear(&mut self, server: &mut Server) {
        if server.uplink.wants_ui && !self.ear_asked_for && server.uplink.is_ready() {
            self.ear_asked_for = true;
            server.ask(Ask::Ui(UiStep::EarSocket), Control::Socket(Mode::Datagram));
        } else if let Some(ear) = self.ear.take_if(|_| !server.uplink.wants_ui) {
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
                server.uplink.heard_ui(port.unwrap_or(1.into()), from, payload)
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
        Some(server.uplink.on_air(frame.port, None, bytes, frame.payload.len()))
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
        if let Some(frame) = server.uplink.ui_frames.pop_front() {
            self.sending = Some(Sending { frame, handle: None, ready: false, until: None });
            server.ask(Ask::Ui(UiStep::Socket), Control::Socket(Mode::Datagram));
        }
    }
}
