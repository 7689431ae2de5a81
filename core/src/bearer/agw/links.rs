//! The calls on an AGW connection. AGW has no session ids, so each is known by its peer's callsign.

use alloc::format;
use alloc::vec::Vec;
use core::ops::Bound;
use core::time::Duration;

use super::pacer::Pacer;
use super::{Agw, MAX_FRAME_BYTES, Socket};
use crate::bearer::radio::{DialError, LinkEnd, LinkId, OnAirFrame, RadioOutput};
use crate::model::{Callsign, Instant, earliest};
use crate::wire::agw::{Control, News, OnAir};
use crate::wire::ax25;

const MAX_LINKS: usize = 32;
/// Longer than any modem's retries, in case it never reports back.
const CALL_LIMIT: Duration = Duration::from_secs(180);
/// How long a modem may go on repeating a call that it says it has cancelled.
const MODEM_RETRIES: Duration = Duration::from_secs(60);
const CROSSING_WAIT: Duration = Duration::from_secs(5);
const DRAIN_LIMIT: Duration = Duration::from_secs(30);
const HANG_UP_LIMIT: Duration = Duration::from_secs(60);
/// A second notice of the old link's end may follow the first, and must not end a new link.
const COOL_DOWN: Duration = Duration::from_secs(3);
/// BPQ reads ten frames a second, queries included.
const QUERY_SPACING: Duration = Duration::from_millis(250);

pub(super) struct Link {
    peer: Callsign,
    /// From 0.
    port: u8,
    stage: Stage,
    deadline: Option<Instant>,
}

enum Stage {
    /// The call waits for a permit.
    Queued,
    Calling,
    Up(Stream),
    /// The node is done with it, and its last bytes are going out.
    Draining(Stream),
    /// The node has given the call up, but the modem may not have.
    Abandoned,
    HangingUp,
    CoolingDown,
}

struct Stream {
    unsent: Vec<u8>,
    pacer: Pacer,
}

impl Link {
    /// Whether the node still holds it, and so must hear of its end.
    fn is_live(&self) -> bool {
        matches!(self.stage, Stage::Queued | Stage::Calling | Stage::Up(_))
    }

    fn stream(&mut self) -> Option<&mut Stream> {
        match &mut self.stage {
            Stage::Up(stream) | Stage::Draining(stream) => Some(stream),
            _ => None,
        }
    }

    /// Its pacer, and whether anything waits on that.
    fn pacing(&self, gate_open: bool) -> Option<(&Pacer, bool)> {
        match &self.stage {
            Stage::Up(stream) => Some((&stream.pacer, gate_open && !stream.unsent.is_empty())),
            Stage::Draining(stream) => Some((&stream.pacer, true)),
            _ => None,
        }
    }

    fn enter(&mut self, stage: Stage, deadline: Instant) {
        (self.stage, self.deadline) = (stage, Some(deadline));
    }
}

impl Agw {
    pub fn dial(&mut self, port: u8, peer: &Callsign) -> Result<LinkId, DialError> {
        if self.socket != Socket::Ready || !self.gate_open {
            return Err(DialError::NotReady);
        }
        let port = self.wire_port(port).ok_or_else(|| {
            DialError::Impossible(format!("the packet node has no radio port {port}"))
        })?;
        if !ax25::can_carry(peer) {
            return Err(DialError::Impossible("its callsign is too long for AX.25".into()));
        }
        if self.links.len() >= MAX_LINKS || self.links.values().any(|link| link.peer == *peer) {
            return Err(DialError::Busy);
        }
        Ok(self.add_link(peer.clone(), port))
    }

    /// How many more bytes the link wants: enough to have a full frame ready.
    pub fn room(&self, link: LinkId) -> usize {
        match self.links.get(&link).map(|link| &link.stage) {
            Some(Stage::Up(stream)) => MAX_FRAME_BYTES.saturating_sub(stream.unsent.len()),
            _ => 0,
        }
    }

    pub fn write(&mut self, link: LinkId, bytes: &[u8]) {
        if let Some(stream) = self.links.get_mut(&link).and_then(Link::stream) {
            stream.unsent.extend_from_slice(bytes);
        }
    }

    /// With `drain`, what was written goes first: Dire Wolf discards its queue at a hang-up.
    pub fn hang_up(&mut self, now: Instant, id: LinkId, drain: bool) {
        let Some(link) = self.links.get_mut(&id).filter(|link| link.is_live()) else { return };
        match core::mem::replace(&mut link.stage, Stage::Queued) {
            Stage::Up(stream) if drain => link.enter(Stage::Draining(stream), now + DRAIN_LIMIT),
            Stage::Up(_) => self.send_hang_up(now, id, Stage::HangingUp),
            Stage::Calling => self.send_hang_up(now, id, Stage::Abandoned),
            _ => _ = self.links.remove(&id),
        }
        self.tend_links(now);
    }

    pub fn may_be_calling(&self) -> bool {
        self.lost_call_until.is_some()
    }

    pub(super) fn on_news(&mut self, now: Instant, port: u8, peer: Callsign, news: News) {
        // BPQ can name the wrong port, so the port only chooses between links with one peer.
        let with_peer = self.links.iter().filter(|(_, link)| link.peer == peer);
        let found = with_peer.max_by_key(|(_, link)| link.port == port).map(|(id, _)| *id);
        let Some((id, link)) = found.and_then(|id| Some((id, self.links.get_mut(&id)?))) else {
            return match news {
                News::Called => self.accept(now, port, peer),
                News::Answered => self.turn_away(now, port, peer),
                _ => (),
            };
        };
        match (news, &mut link.stage) {
            (News::Called, Stage::Queued) => self.link_up(now, id, port, false),
            (News::Called, Stage::Calling) => {
                self.link_up(now, id, port, false);
                // Our own call may yet reach the peer, and on BPQ that wrecks a link that has carried data.
                if let Some(stream) = self.links.get_mut(&id).and_then(Link::stream) {
                    stream.pacer.hold_until(Some(now + CROSSING_WAIT));
                }
            }
            (News::Answered, Stage::Up(stream)) => stream.pacer.hold_until(None),
            (News::Answered, Stage::Calling) => self.link_up(now, id, port, true),
            (News::Called, _) => {
                if link.port == port || !link.is_live() {
                    self.end_link(id, LinkEnd::Replaced);
                    self.links.remove(&id);
                }
                self.accept(now, port, peer);
            }
            (News::Answered, Stage::Abandoned | Stage::CoolingDown) => {
                self.send_hang_up(now, id, Stage::HangingUp)
            }
            (News::Data(bytes), Stage::Up(_)) => {
                self.outputs.push_back(RadioOutput::LinkData(id, bytes))
            }
            (News::Unacknowledged(count), Stage::Up(stream) | Stage::Draining(stream)) => {
                stream.pacer.counted(now, count)
            }
            (News::Disconnected { .. }, Stage::Queued) => {}
            (News::Disconnected { retried_out }, stage) => {
                let end = match (stage, retried_out) {
                    (Stage::Calling, _) => LinkEnd::NoAnswer,
                    (_, true) => LinkEnd::RetriedOut,
                    (_, false) => LinkEnd::PeerHungUp,
                };
                self.end_link(id, end);
                self.cool_down(now, id);
            }
            _ => {}
        }
    }

    fn add_link(&mut self, peer: Callsign, port: u8) -> LinkId {
        self.last_link.0 += 1;
        self.links
            .insert(self.last_link, Link { peer, port, stage: Stage::Queued, deadline: None });
        self.last_link
    }

    fn accept(&mut self, now: Instant, port: u8, peer: Callsign) {
        if self.links.len() >= MAX_LINKS {
            return self.turn_away(now, port, peer);
        }
        let id = self.add_link(peer, port);
        self.link_up(now, id, port, false);
    }

    fn turn_away(&mut self, now: Instant, port: u8, peer: Callsign) {
        let over_limit = self.links.len() >= MAX_LINKS;
        let id = self.add_link(peer, port);
        self.send_hang_up(now, id, Stage::HangingUp);
        if over_limit {
            self.links.remove(&id);
        }
    }

    fn link_up(&mut self, now: Instant, id: LinkId, port: u8, dialled: bool) {
        let Some(link) = self.links.get_mut(&id) else { return };
        let stream = Stream { unsent: Vec::new(), pacer: Pacer::new(now, self.baud) };
        (link.stage, link.deadline, link.port) = (Stage::Up(stream), None, port);
        self.outputs.push_back(RadioOutput::LinkUp {
            link: id,
            peer: link.peer.clone(),
            port: port.saturating_add(1),
            dialled,
        });
    }

    fn end_link(&mut self, id: LinkId, end: LinkEnd) {
        if self.links.get(&id).is_some_and(Link::is_live) {
            self.outputs.push_back(RadioOutput::LinkDown(id, end));
        }
    }

    fn cool_down(&mut self, now: Instant, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.enter(Stage::CoolingDown, now + self.rng.stretch(COOL_DOWN));
        }
    }

    fn send_hang_up(&mut self, now: Instant, id: LinkId, next: Stage) {
        let Some(link) = self.links.get_mut(&id) else { return };
        link.enter(next, now + HANG_UP_LIMIT);
        self.outputs.push_back(RadioOutput::Control(
            Control::HangUp((link.port, &self.callsign, &link.peer)).encode(),
        ));
    }

    fn ids(&self, chosen: impl Fn(&Link) -> bool) -> Vec<LinkId> {
        self.links.iter().filter(|(_, link)| chosen(link)).map(|(id, _)| *id).collect()
    }

    pub(super) fn cancel_calls(&mut self, now: Instant) {
        for id in self.ids(|link| matches!(link.stage, Stage::Queued | Stage::Calling)) {
            if self.links.get(&id).is_some_and(|link| matches!(link.stage, Stage::Calling)) {
                self.lost_call_until = Some(now + MODEM_RETRIES);
            }
            self.end_link(id, LinkEnd::Cancelled);
            self.hang_up(now, id, false);
        }
    }

    pub(super) fn hang_up_all(&mut self, now: Instant) {
        self.gate_open = false;
        for id in self.ids(Link::is_live) {
            self.end_link(id, LinkEnd::PacketNodeLost);
            self.hang_up(now, id, false);
        }
        self.tend_links(now);
    }

    pub(super) fn drop_links(&mut self, end: LinkEnd) {
        self.ids(Link::is_live).into_iter().for_each(|id| self.end_link(id, end));
        self.links.clear();
    }

    /// Acts on deadlines, and asks for the counts that are needed.
    pub(super) fn tend_links(&mut self, now: Instant) {
        self.now = now;
        for id in self.ids(|_| true) {
            let Some(link) = self.links.get_mut(&id) else { continue };
            link.stream().into_iter().for_each(|stream| stream.pacer.tick(now));
            let overdue = link.deadline.is_some_and(|deadline| deadline <= now);
            match &link.stage {
                Stage::Draining(stream)
                    if overdue
                        || !self.gate_open
                        || (stream.unsent.is_empty() && stream.pacer.is_drained(now)) =>
                {
                    self.send_hang_up(now, id, Stage::HangingUp);
                }
                Stage::Calling if overdue => {
                    self.end_link(id, LinkEnd::NoAnswer);
                    self.send_hang_up(now, id, Stage::Abandoned);
                }
                _ if overdue => _ = self.links.remove(&id),
                _ => {}
            }
        }
        self.query_one(now);

        // Dire Wolf ignores a hang-up while it is calling, but stops when its client goes.
        let in_use = |link: &Link| {
            link.is_live() || matches!(link.stage, Stage::Draining(_) | Stage::HangingUp)
        };
        let abandoned = self.links.values().any(|link| matches!(link.stage, Stage::Abandoned));
        if abandoned && !self.gate_open && !self.links.values().any(in_use) {
            self.disconnect();
            self.reconnector.retry(Some(now + Duration::from_secs(1)));
        }
    }

    fn query_due(&self) -> Option<(Instant, LinkId)> {
        let due = |(id, link): (&LinkId, &Link)| {
            let (pacer, waiting) = link.pacing(self.gate_open)?;
            // A link that can write now should do that first.
            let blocked = matches!(link.stage, Stage::Draining(_)) || !pacer.may_write(self.now);
            Some((pacer.query_due(waiting && blocked)?, *id))
        };
        self.links.iter().filter_map(due).min().map(|(due, id)| (due.max(self.next_query), id))
    }

    fn query_one(&mut self, now: Instant) {
        let Some(link) = self
            .query_due()
            .filter(|(due, _)| *due <= now)
            .and_then(|(_, id)| self.links.get_mut(&id))
        else {
            return;
        };
        link.stream().into_iter().for_each(|stream| stream.pacer.asked(now));
        self.next_query = now + QUERY_SPACING;
        let query = Control::CountUnacknowledged((link.port, &self.callsign, &link.peer));
        self.outputs.push_back(RadioOutput::Control(query.encode()));
    }

    pub(super) fn links_timeout(&self) -> Option<Instant> {
        let timeout = |link: &Link| {
            let pacer = link
                .pacing(self.gate_open)
                .and_then(|(pacer, waiting)| pacer.poll_timeout(self.now, waiting));
            earliest([link.deadline, pacer])
        };
        earliest(self.links.values().map(timeout).chain([self.query_due().map(|(due, _)| due)]))
    }

    /// Links take turns.
    pub(super) fn next_link_frame(&mut self, now: Instant) -> Option<OnAirFrame> {
        let ready = |(_, link): &(&LinkId, &Link)| match &link.stage {
            Stage::Queued => true,
            Stage::Up(stream) | Stage::Draining(stream) => {
                !stream.unsent.is_empty() && stream.pacer.may_write(now)
            }
            _ => false,
        };
        let later = self.links.range((Bound::Excluded(self.last_served), Bound::Unbounded));
        let id = *later.chain(&self.links).find(ready)?.0;
        self.last_served = id;
        let link = self.links.get_mut(&id)?;
        let data = link.stream().map(|stream| {
            let data: Vec<u8> =
                stream.unsent.drain(..stream.unsent.len().min(MAX_FRAME_BYTES)).collect();
            stream.pacer.wrote(now, data.len());
            data
        });
        if data.is_none() {
            link.enter(Stage::Calling, now + CALL_LIMIT);
        }
        let pair = (link.port, &self.callsign, &link.peer);
        let bytes =
            data.as_ref().map_or(OnAir::Call(pair), |data| OnAir::Data(pair, data)).encode();
        Some(OnAirFrame {
            bytes,
            port: link.port.saturating_add(1),
            link: Some(id),
            payload_len: data.map_or(0, |data| data.len()),
        })
    }
}
