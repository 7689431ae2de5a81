//! One call or link through an RHPv2 server.

use alloc::vec::Vec;
use core::time::Duration;

use bytes::Buf;

use super::server::{Ask, Server};
use crate::api::PortName;
use crate::model::{Instant, earliest};
use crate::radio::link::Phase;
use crate::radio::pacer::Share;
use crate::radio::{LinkEnd, LinkId, OnAirFrame, RadioNews};
use crate::wire::ax25::NET_ROM_BYTES;
use crate::wire::rhp::{Code, Control, Flags, Handle, News, OnAir, Path, Reply};

const CALL_LIMIT: Duration = Duration::from_secs(300);
/// A server that does not answer `status` is taken to have nothing to report.
const STATUS_WAIT: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_secs(2);
/// Our own call, still on its way, would reset the link and lose what had been sent.
const CROSSING_WAIT: Duration = Duration::from_secs(5);
/// For the disconnect to be made on air, and for late news of the handle to pass.
const COOL_DOWN: Duration = Duration::from_secs(3);
/// For a link that is not ours to end, or to be handed to us.
const ALREADY_UP_WAIT: Duration = Duration::from_secs(15);
const MAX_HANDLES: usize = 4;

/// Why no more may be sent just now.
#[derive(Clone, Copy)]
enum Hold {
    /// This many bytes from the front of `unsent` await their reply.
    Reply(usize),
    Busy {
        ask_at: Instant,
    },
    Pause {
        until: Instant,
    },
}

/// RHPv2 does not say how much the server has queued, so only the pacer's clock is used.
pub(super) type Link = crate::radio::link::Link<RhpLink>;

#[derive(Default)]
pub(super) struct RhpLink {
    /// The first is in use. Crossed or repeated calls leave others for the same AX.25 link, and
    /// closing one of those early would disconnect it. XRouter gives a call its handle at once,
    /// and pdn only when it is answered.
    handles: Vec<Handle>,
    /// The handle whose data is used. pdn gives the same data on each, in no fixed order.
    reading: Option<Handle>,
    /// When a call that has its handle is taken to be up, unless the server says otherwise.
    presumed_up_at: Option<Instant>,
    hold: Option<Hold>,
    quiet_until: Instant,
}

impl Link {
    pub fn owns(&self, handle: Handle) -> bool {
        self.own.handles.contains(&handle)
    }

    /// Its `open` has gone unanswered for longer than any call takes.
    pub fn is_forgotten(&self, now: Instant) -> bool {
        matches!(self.phase, Phase::Abandoned { until } if until <= now)
    }

    /// The peer has called. A dial of ours becomes this link; anything else gets the id `fresh`.
    pub fn accept(
        &mut self,
        now: Instant,
        fresh: LinkId,
        (port, child): (PortName, Handle),
        server: &mut Server,
    ) {
        if let Phase::Calling { .. } = self.phase {
            self.own.quiet_until = now + CROSSING_WAIT;
        }
        if !self.phase.is_dialling() {
            self.report_down(LinkEnd::Replaced, &mut server.uplink);
            (self.id, self.own.reading) = (fresh, Some(child));
        }
        (self.pacer, self.unsent, self.own.hold) = Default::default();
        self.ends.port = port;
        self.own.handles.retain(|handle| *handle != child);
        self.own.handles.insert(0, child);
        self.close_handles(MAX_HANDLES, server);
        self.report_up(now, false, &mut server.uplink);
    }

    pub fn opened(&mut self, now: Instant, reply: Reply, server: &mut Server) {
        let handle = reply.handle.filter(|_| reply.code == Code::OK);
        self.own.handles.extend(handle);
        handle.iter().for_each(|_| server.note_port(self.ends.port));
        match (self.phase, handle) {
            (Phase::Calling { .. }, Some(_)) if reply.crossed => {
                self.report_up(now, true, &mut server.uplink);
                server.uplink.tell(RadioNews::Crossed(self.id));
            }
            (Phase::Calling { .. }, Some(handle)) => {
                self.own.presumed_up_at = Some(now + STATUS_WAIT);
                server.ask(Ask::Status(self.id), Control::Status(handle));
            }
            (Phase::Calling { .. }, None) if reply.code == Code::ALREADY_CONNECTED => {
                self.finish(now, LinkEnd::AlreadyUp, server);
                self.phase = Phase::Cooling { until: now + ALREADY_UP_WAIT };
            }
            (Phase::Calling { .. }, None) => {
                let refusal = LinkEnd::Refused(server.explain(reply.code, self.ends.port));
                let why = if reply.code == Code::NO_ROUTE { LinkEnd::NoAnswer } else { refusal };
                self.finish(now, why, server);
            }
            (Phase::Up | Phase::Draining { .. }, _) => {}
            (_, handle) => {
                handle.iter().for_each(|_| server.left_calling(now));
                self.finish(now, LinkEnd::Cancelled, server);
            }
        }
    }

    /// Only a failure of `status` is a reply; its success comes as news.
    pub fn status_failed(&mut self, now: Instant, code: Code, server: &mut Server) {
        match (self.phase, code) {
            (Phase::Calling { .. }, Code::INVALID_HANDLE) => {
                self.finish(now, LinkEnd::NoAnswer, server)
            }
            (Phase::Calling { .. }, Code::NOT_CONNECTED) => self.own.presumed_up_at = None,
            (Phase::Calling { .. }, _) if self.own.presumed_up_at.is_some() => {
                self.report_up(now, true, &mut server.uplink)
            }
            _ => {}
        }
    }

    pub fn sent(&mut self, now: Instant, reply: Reply, server: &mut Server) {
        let Some(Hold::Reply(len)) = self.own.hold.take() else { return };
        match reply.code {
            Code::OK => {
                self.unsent.advance(len.min(self.unsent.len()));
                reply.status.iter().for_each(|flags| self.note_flags(now, *flags));
            }
            Code::NO_BUFFERS | Code::NO_MEMORY => {
                self.own.hold = Some(Hold::Pause { until: now + PAUSE })
            }
            Code::NOT_CONNECTED | Code::INVALID_HANDLE => {
                self.finish(now, LinkEnd::PeerHungUp, server)
            }
            code => self.finish(now, LinkEnd::Refused(code.meaning().into()), server),
        }
    }

    pub fn hear(&mut self, now: Instant, handle: Handle, news: News, server: &mut Server) {
        let in_use = self.own.handles.first() == Some(&handle);
        match (news, self.phase) {
            (News::Data { bytes, .. }, _) => {
                if self.phase.is_dialling() {
                    self.report_up(now, true, &mut server.uplink);
                }
                if *self.own.reading.get_or_insert(handle) == handle {
                    self.report_data(now, bytes, &mut server.uplink);
                }
            }
            (News::Close, _) if !in_use => {
                self.own.handles.retain(|spare| *spare != handle);
                self.own.reading.take_if(|reading| *reading == handle);
                server.tell(Control::Close(handle));
            }
            (News::Close, Phase::Calling { .. }) => self.finish(now, LinkEnd::NoAnswer, server),
            (News::Close, _) => self.finish(now, LinkEnd::PeerHungUp, server),
            (News::Status(flags), Phase::Calling { .. }) if flags.is_connected() => {
                self.report_up(now, true, &mut server.uplink)
            }
            (News::Status(_), Phase::Calling { .. }) => self.own.presumed_up_at = None,
            (News::Status(flags), _) if in_use => self.note_flags(now, flags),
            _ => {}
        }
    }

    /// The node is done with it, and needs no report.
    pub fn hang_up(&mut self, now: Instant, server: &mut Server) {
        match self.phase {
            Phase::Queued => self.phase = Phase::Gone,
            Phase::Calling { until } if self.own.handles.is_empty() => {
                self.phase = Phase::Abandoned { until }
            }
            Phase::Calling { .. } => {
                // XRouter goes on calling until its retries run out.
                server.left_calling(now);
                self.count_last_tries(&mut server.uplink);
                self.close(now, server);
            }
            Phase::Up | Phase::Draining { .. } => self.close(now, server),
            _ => {}
        }
    }

    /// The connection has gone, and the link with it.
    pub fn lose(mut self, now: Instant, server: &mut Server) {
        self.report_down(LinkEnd::PacketNodeLost, &mut server.uplink);
        if let Phase::Calling { .. } | Phase::Abandoned { .. } = self.phase {
            server.left_calling(now);
            self.count_last_tries(&mut server.uplink);
        }
    }

    pub fn tick(&mut self, now: Instant, server: &mut Server) {
        self.count_if_due(now, &mut server.uplink);
        match (self.own.hold, self.own.handles.first()) {
            (Some(Hold::Busy { ask_at }), Some(&handle)) if ask_at <= now => {
                server.tell(Control::Status(handle));
                self.own.hold = Some(Hold::Pause { until: now + STATUS_WAIT });
            }
            (Some(Hold::Pause { until }), _) if until <= now => self.own.hold = None,
            _ => {}
        }
        match self.phase {
            _ if self.next_change().is_none_or(|at| at > now) => {}
            Phase::Calling { .. } if self.own.presumed_up_at.is_some() => {
                self.report_up(now, true, &mut server.uplink)
            }
            Phase::Cooling { .. } => self.phase = Phase::Gone,
            _ => {
                self.report_down(LinkEnd::NoAnswer, &mut server.uplink);
                self.hang_up(now, server);
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let hold_ends = match self.own.hold {
            Some(Hold::Busy { ask_at: at } | Hold::Pause { until: at }) => Some(at),
            _ => None,
        };
        earliest([self.next_change(), hold_ends])
    }

    pub fn next_frame_at(&self, share: Share) -> Option<Instant> {
        let at = self.pacer.clock_opens(share)?.max(self.own.quiet_until);
        (self.has_unsent() && self.own.hold.is_none()).then_some(at)
    }

    pub fn poll_transmit(
        &mut self,
        now: Instant,
        share: Share,
        server: &mut Server,
    ) -> Option<OnAirFrame> {
        let (bytes, payload_len) = if self.phase == Phase::Queued {
            self.phase = Phase::Calling { until: now + CALL_LIMIT };
            let path = Path { port: self.ends.port, local: &self.ends.us, remote: &self.ends.peer };
            (server.on_air(Ask::Open(self.id), OnAir::Open(path)), 0)
        } else {
            self.next_frame_at(share).filter(|at| *at <= now)?;
            let (handle, data) =
                (self.own.handles.first()?, self.unsent.chunks(NET_ROM_BYTES).next()?);
            self.pacer.wrote(now, share, data.len());
            self.own.hold = Some(Hold::Reply(data.len()));
            (server.on_air(Ask::Send(self.id), OnAir::Send(*handle, data)), data.len())
        };
        Some(self.on_air(now, bytes, payload_len, &mut server.uplink))
    }

    fn next_change(&self) -> Option<Instant> {
        self.own.presumed_up_at.filter(|_| self.phase.is_dialling()).or(self.phase_ends())
    }

    fn note_flags(&mut self, now: Instant, flags: Flags) {
        if !matches!(self.own.hold, Some(Hold::Reply(_))) {
            self.own.hold = flags.is_busy().then_some(Hold::Busy { ask_at: now + PAUSE });
        }
    }

    /// The server has ended it.
    fn finish(&mut self, now: Instant, why: LinkEnd, server: &mut Server) {
        self.report_down(why, &mut server.uplink);
        self.close(now, server);
    }

    fn close(&mut self, now: Instant, server: &mut Server) {
        if self.phase.is_connected() {
            self.count_end(now, &mut server.uplink);
        }
        self.close_handles(0, server);
        (self.unsent, self.own.hold) = Default::default();
        self.phase = Phase::Cooling { until: now + server.uplink.rng.stretch(COOL_DOWN) };
    }

    fn close_handles(&mut self, keep: usize, server: &mut Server) {
        let unwanted = self.own.handles.drain(keep.min(self.own.handles.len())..);
        unwanted.for_each(|handle| server.tell(Control::Close(handle)));
    }
}
