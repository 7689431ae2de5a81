//! UI frames. Each goes through a socket of its own, one at a time, since a second bind of our
//! callsign would be refused. Another socket, the ear, hears those that are sent to `DAPPS`.

use alloc::format;
use alloc::string::String;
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
    ear: Option<Handle>,
    next_ear: NextEar,
    /// Why there is no ear, though one is wanted.
    pub deafness: Option<String>,
}

/// pdn's sockets hear only the ports whose modems were up when they were bound, and it does not
/// say when another comes up. So the ear is replaced at every check.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum NextEar {
    #[default]
    Wanted,
    Asked,
    Binding(Handle),
    AtNextCheck,
    /// The server allows only one.
    Never,
}

impl UiFrames {
    /// Acts on the uplink's queue, its gate and its wish to hear.
    pub fn review(&mut self, server: &mut Server) {
        if self.sending.is_none() || !server.uplink.gate_open {
            self.next(server);
        }
        self.match_ear(server);
    }

    pub fn renew_ear(&mut self, server: &mut Server) {
        if self.next_ear == NextEar::AtNextCheck {
            self.next_ear = NextEar::Wanted;
        }
        self.match_ear(server);
    }

    fn match_ear(&mut self, server: &mut Server) {
        if !server.uplink.wants_ui {
            self.ear.take().into_iter().for_each(|ear| server.tell(Control::Close(ear)));
            self.deafness = None;
            if let NextEar::AtNextCheck | NextEar::Never = self.next_ear {
                self.next_ear = NextEar::Wanted;
            }
        } else if self.next_ear == NextEar::Wanted && server.uplink.is_ready() {
            self.next_ear = NextEar::Asked;
            server.ask(Ask::Ui(UiStep::EarSocket), Control::Socket(Mode::Datagram));
        }
    }

    fn ear_bound(&mut self, code: Code, server: &mut Server) {
        let next = core::mem::replace(&mut self.next_ear, NextEar::AtNextCheck);
        let mut spare = if let NextEar::Binding(handle) = next { Some(handle) } else { None };
        match code {
            Code::OK => {
                core::mem::swap(&mut self.ear, &mut spare);
                self.deafness = None;
            }
            Code::DUPLICATE_SOCKET if self.ear.is_some() => self.next_ear = NextEar::Never,
            _ if self.ear.is_some() => {}
            _ => self.go_deaf(code.meaning(), server),
        }
        spare.into_iter().for_each(|spare| server.tell(Control::Close(spare)));
        self.match_ear(server);
    }

    pub fn owns(&self, handle: Handle) -> bool {
        self.ear == Some(handle)
    }

    pub fn hear(&mut self, ear: Handle, news: News, server: &mut Server) {
        match news {
            News::Data { bytes: payload, remote: Some(from), port } => {
                let port = port.unwrap_or(1.into());
                server.note_port(port);
                server.uplink.heard_ui(port, from, payload);
            }
            News::Close => {
                self.ear = None;
                server.tell(Control::Close(ear));
                if self.next_ear == NextEar::Never {
                    self.next_ear = NextEar::AtNextCheck;
                }
                self.go_deaf("it closed the socket", server);
            }
            _ => {}
        }
    }

    pub fn on_reply(&mut self, step: UiStep, reply: Reply, server: &mut Server) {
        let Reply { code, handle, .. } = reply;
        match (step, code, handle, &mut self.sending) {
            (UiStep::EarSocket, Code::OK, Some(ear), _) => {
                self.next_ear = NextEar::Binding(ear);
                server.ask(Ask::Ui(UiStep::EarBind), Control::Bind(ear, DESTINATION, None));
            }
            (UiStep::EarSocket | UiStep::EarBind, ..) => self.ear_bound(code, server),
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
            (.., Some(sending)) => {
                let why = server.explain(code, sending.frame.port);
                self.fail(&why, server)
            }
            (.., None) => {}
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

    fn go_deaf(&mut self, why: &str, server: &mut Server) {
        let text = format!("beacons cannot be heard: {why}");
        if self.deafness.replace(text.clone()).is_none() {
            server.uplink.note(Level::Warn, text);
        }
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
