//! One call or link, from the dial to the end of its cool-down.

use alloc::vec::Vec;
use core::time::Duration;

use bytes::{Buf, BytesMut};

use super::server::{Ask, Server};
use crate::model::{Callsign, Instant, earliest};
use crate::radio::links::Listed;
use crate::radio::pacer::{Pacer, Share};
use crate::radio::{LinkEnd, LinkId, OnAirFrame, RadioOutput};
use crate::wire::rhp::{Code, Control, Flags, Handle, MAX_SEND_BYTES, News, OnAir, Path, Reply};

const CALL_LIMIT: Duration = Duration::from_secs(300);
/// A server that does not answer `status` is taken to have nothing to report.
const STATUS_WAIT: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_secs(2);
/// Our own call, still on its way, would reset the link and lose what had been sent.
const CROSSING_WAIT: Duration = Duration::from_secs(5);
const DRAIN_LIMIT: Duration = Duration::from_secs(60);
/// For the disconnect to be made on air, and for late news of the handle to pass.
const COOL_DOWN: Duration = Duration::from_secs(3);
const MAX_HANDLES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// Dialled, but `open` has not been written.
    Queued,
    /// No handle yet. pdn gives one only when the call is answered.
    Opening {
        until: Instant,
    },
    /// XRouter gives the handle at once, and news of the call later.
    Calling {
        until: Instant,
        presumed_up_at: Option<Instant>,
    },
    Up,
    /// Hung up by the node, with its last bytes still to go.
    Draining {
        until: Instant,
    },
    /// Given up while it had no handle to close.
    Abandoned {
        until: Instant,
    },
    Cooling {
        until: Instant,
    },
    Gone,
}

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

pub(super) struct Link {
    pub id: LinkId,
    pub peer: Callsign,
    pub port: u8,
    pub phase: Phase,
    /// The first is in use. Crossed or repeated calls leave others for the same AX.25 link, and
    /// closing one of those early would disconnect it.
    handles: Vec<Handle>,
    /// RHPv2 does not say how much the server has queued, so only the pacer's clock is used.
    pacer: Pacer,
    unsent: BytesMut,
    hold: Option<Hold>,
    quiet_until: Instant,
}

impl Listed for Link {
    fn new(id: LinkId, port: u8, peer: Callsign) -> Self {
        let (handles, pacer, unsent, hold, quiet_until) = Default::default();
        Self { id, peer, port, phase: Phase::Queued, handles, pacer, unsent, hold, quiet_until }
    }

    fn id(&self) -> LinkId {
        self.id
    }

    fn peer(&self) -> &Callsign {
        &self.peer
    }

    fn port(&self) -> u8 {
        self.port
    }

    fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }
}

impl Link {
    pub fn owns(&self, handle: Handle) -> bool {
        self.handles.contains(&handle)
    }

    pub fn is_dialling(&self) -> bool {
        matches!(self.phase, Phase::Queued | Phase::Opening { .. } | Phase::Calling { .. })
    }

    pub fn is_connected(&self) -> bool {
        matches!(self.phase, Phase::Up | Phase::Draining { .. })
    }

    /// Its `open` has gone unanswered for longer than any call takes.
    pub fn is_forgotten(&self, now: Instant) -> bool {
        matches!(self.phase, Phase::Abandoned { until } if until <= now)
    }

    pub fn room(&self) -> usize {
        if self.phase == Phase::Up { MAX_SEND_BYTES.saturating_sub(self.unsent.len()) } else { 0 }
    }

    pub fn write(&mut self, bytes: &[u8]) {
        if self.phase == Phase::Up {
            self.unsent.extend_from_slice(bytes);
        }
    }

    /// The peer has called. A dial of ours becomes this link; anything else gets the id `fresh`.
    pub fn accept(
        &mut self,
        now: Instant,
        fresh: LinkId,
        (port, child): (u8, Handle),
        server: &mut Server,
    ) {
        if let Phase::Opening { .. } | Phase::Calling { .. } = self.phase {
            self.quiet_until = now + CROSSING_WAIT;
        }
        if !self.is_dialling() {
            self.report_down(LinkEnd::Replaced, server);
            self.id = fresh;
        }
        (self.pacer, self.unsent, self.hold) = Default::default();
        self.port = port;
        self.handles.retain(|handle| *handle != child);
        self.handles.insert(0, child);
        self.close_handles(MAX_HANDLES, server);
        self.come_up(false, server);
    }

    pub fn opened(&mut self, now: Instant, reply: Reply, server: &mut Server) {
        let handle = reply.handle.filter(|_| reply.code == Code::OK);
        self.handles.extend(handle);
        match (self.phase, handle) {
            (Phase::Opening { .. }, Some(_)) if reply.crossed => {
                self.come_up(true, server);
                server.report(RadioOutput::Crossed(self.id));
            }
            (Phase::Opening { until }, Some(handle)) => {
                self.phase = Phase::Calling { until, presumed_up_at: Some(now + STATUS_WAIT) };
                server.ask(Ask::Status(self.id), Control::Status(handle));
            }
            (Phase::Opening { .. }, None) => {
                let refusal = LinkEnd::Refused(reply.code.meaning());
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
        match (&mut self.phase, code) {
            (Phase::Calling { .. }, Code::INVALID_HANDLE) => {
                self.finish(now, LinkEnd::NoAnswer, server)
            }
            (Phase::Calling { presumed_up_at, .. }, Code::NOT_CONNECTED) => *presumed_up_at = None,
            (Phase::Calling { presumed_up_at: Some(_), .. }, _) => self.come_up(true, server),
            _ => {}
        }
    }

    pub fn sent(&mut self, now: Instant, reply: Reply, server: &mut Server) {
        let Some(Hold::Reply(len)) = self.hold.take() else { return };
        match reply.code {
            Code::OK => {
                self.unsent.advance(len.min(self.unsent.len()));
                reply.status.iter().for_each(|flags| self.note_flags(now, *flags));
            }
            Code::NO_BUFFERS | Code::NO_MEMORY => {
                self.hold = Some(Hold::Pause { until: now + PAUSE })
            }
            Code::NOT_CONNECTED | Code::INVALID_HANDLE => {
                self.finish(now, LinkEnd::PeerHungUp, server)
            }
            code => self.finish(now, LinkEnd::Refused(code.meaning()), server),
        }
    }

    pub fn hear(&mut self, now: Instant, handle: Handle, news: News, server: &mut Server) {
        let in_use = self.handles.first() == Some(&handle);
        match (news, &mut self.phase) {
            (News::Data { bytes, .. }, _) => {
                if self.is_dialling() {
                    self.come_up(true, server);
                }
                if self.phase == Phase::Up {
                    server.report(RadioOutput::LinkData(self.id, bytes));
                }
            }
            (News::Close, _) if !in_use => {
                self.handles.retain(|spare| *spare != handle);
                server.tell(Control::Close(handle));
            }
            (News::Close, Phase::Calling { .. }) => self.finish(now, LinkEnd::NoAnswer, server),
            (News::Close, _) => self.finish(now, LinkEnd::PeerHungUp, server),
            (News::Status(flags), Phase::Calling { .. }) if flags.is_connected() => {
                self.come_up(true, server)
            }
            (News::Status(_), Phase::Calling { presumed_up_at, .. }) => *presumed_up_at = None,
            (News::Status(flags), _) if in_use => self.note_flags(now, flags),
            _ => {}
        }
    }

    /// The node is done with it, and needs no report.
    pub fn hang_up(&mut self, now: Instant, drain: bool, server: &mut Server) {
        match self.phase {
            Phase::Queued => self.phase = Phase::Gone,
            Phase::Opening { until } => self.phase = Phase::Abandoned { until },
            Phase::Up if drain => self.phase = Phase::Draining { until: now + DRAIN_LIMIT },
            Phase::Calling { .. } => {
                // XRouter goes on calling until its retries run out.
                server.left_calling(now);
                self.close(now, server);
            }
            Phase::Up | Phase::Draining { .. } => self.close(now, server),
            _ => {}
        }
    }

    /// Ends it from our side, and tells the node.
    pub fn end(&mut self, now: Instant, why: LinkEnd, server: &mut Server) {
        self.report_down(why, server);
        self.hang_up(now, false, server);
    }

    /// The connection has gone, and the link with it.
    pub fn lose(self, now: Instant, server: &mut Server) {
        self.report_down(LinkEnd::PacketNodeLost, server);
        if let Phase::Opening { .. } | Phase::Calling { .. } | Phase::Abandoned { .. } = self.phase
        {
            server.left_calling(now);
        }
    }

    pub fn tick(&mut self, now: Instant, server: &mut Server) {
        match (self.hold, self.handles.first()) {
            (Some(Hold::Busy { ask_at }), Some(&handle)) if ask_at <= now => {
                server.tell(Control::Status(handle));
                self.hold = Some(Hold::Pause { until: now + STATUS_WAIT });
            }
            (Some(Hold::Pause { until }), _) if until <= now => self.hold = None,
            _ => {}
        }
        match self.phase {
            _ if self.phase_ends().is_none_or(|at| at > now) => {}
            Phase::Calling { presumed_up_at: Some(_), .. } => self.come_up(true, server),
            Phase::Cooling { .. } => self.phase = Phase::Gone,
            _ => self.end(now, LinkEnd::NoAnswer, server),
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let hold_ends = match self.hold {
            Some(Hold::Busy { ask_at: at } | Hold::Pause { until: at }) => Some(at),
            _ => None,
        };
        earliest([self.phase_ends(), hold_ends])
    }

    pub fn next_frame_at(&self, share: Share) -> Option<Instant> {
        let at = self.pacer.clock_opens(share)?.max(self.quiet_until);
        (self.has_unsent() && self.hold.is_none()).then_some(at)
    }

    pub fn poll_transmit(
        &mut self,
        now: Instant,
        share: Share,
        server: &mut Server,
    ) -> Option<OnAirFrame> {
        let (bytes, payload_len) = if self.phase == Phase::Queued {
            self.phase = Phase::Opening { until: now + CALL_LIMIT };
            let local = &server.uplink.callsign.clone();
            let path = Path { port: self.port, local, remote: &self.peer };
            (server.on_air(Ask::Open(self.id), OnAir::Open(path)), 0)
        } else {
            self.next_frame_at(share).filter(|at| *at <= now)?;
            let (handle, data) =
                (self.handles.first()?, self.unsent.chunks(MAX_SEND_BYTES).next()?);
            self.pacer.wrote(now, share, data.len());
            self.hold = Some(Hold::Reply(data.len()));
            (server.on_air(Ask::Send(self.id), OnAir::Send(*handle, data)), data.len())
        };
        Some(OnAirFrame { bytes, port: self.port, link: Some(self.id), payload_len })
    }

    fn phase_ends(&self) -> Option<Instant> {
        match self.phase {
            Phase::Queued | Phase::Up | Phase::Gone => None,
            Phase::Calling { until, presumed_up_at } => presumed_up_at.or(Some(until)),
            Phase::Draining { until } => {
                earliest([Some(until), self.pacer.drained_at().filter(|_| !self.has_unsent())])
            }
            Phase::Opening { until } | Phase::Abandoned { until } | Phase::Cooling { until } => {
                Some(until)
            }
        }
    }

    fn note_flags(&mut self, now: Instant, flags: Flags) {
        if !matches!(self.hold, Some(Hold::Reply(_))) {
            self.hold = flags.is_busy().then_some(Hold::Busy { ask_at: now + PAUSE });
        }
    }

    fn come_up(&mut self, dialled: bool, server: &mut Server) {
        self.phase = Phase::Up;
        let (link, peer, port) = (self.id, self.peer.clone(), self.port);
        server.report(RadioOutput::LinkUp { link, peer, port, dialled });
    }

    /// Tells the node, unless it has hung up or been told.
    fn report_down(&self, why: LinkEnd, server: &mut Server) {
        if self.is_dialling() || self.phase == Phase::Up {
            server.report(RadioOutput::LinkDown(self.id, why));
        }
    }

    /// The server has ended it.
    fn finish(&mut self, now: Instant, why: LinkEnd, server: &mut Server) {
        self.report_down(why, server);
        self.close(now, server);
    }

    fn close(&mut self, now: Instant, server: &mut Server) {
        self.close_handles(0, server);
        (self.unsent, self.hold) = Default::default();
        self.phase = Phase::Cooling { until: now + server.uplink.rng.stretch(COOL_DOWN) };
    }

    fn close_handles(&mut self, keep: usize, server: &mut Server) {
        let unwanted = self.handles.drain(keep.min(self.handles.len())..);
        unwanted.for_each(|handle| server.tell(Control::Close(handle)));
    }
}
