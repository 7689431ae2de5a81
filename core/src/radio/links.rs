//! The calls and links of one packet node, whichever protocol it speaks.

use alloc::collections::vec_deque::{IterMut, VecDeque};
use alloc::vec::Vec;
use core::time::Duration;

use super::driver::Setup;
use super::link::{Ends, Link, Phase};
use super::pacer::Share;
use super::timing::Speeds;
use super::{Dial, DialError, LinkId};
use crate::model::{Callsign, Instant};
use crate::wire::ax25::NET_ROM_BYTES;

pub(super) const MAX_LINKS: usize = 64;
const DRAIN_LIMIT: Duration = Duration::from_secs(60);

/// What can be done to any driver's links without a word to its packet node.
pub(super) trait LinkList {
    /// How many more links it can hold.
    fn room(&self) -> usize;

    /// Calling a station that has a link with `us`, on any port, would reset that link.
    fn joins(&self, us: &Callsign, peer: &Callsign) -> bool;

    /// Goes up whenever a dial that was refused as busy might be possible.
    fn ended(&self) -> u64;

    fn phases(&self) -> Vec<(LinkId, Phase)>;

    /// A link keeps one frame in hand. The rest stays in the session, where an urgent line can
    /// still overtake it.
    fn room_on(&self, link: LinkId) -> usize;

    fn write(&mut self, link: LinkId, bytes: &[u8]);

    /// Lets a link end once its bytes have gone. Says whether it is connected, as it must be.
    fn drain(&mut self, now: Instant, link: LinkId) -> bool;

    fn keep_to_net_rom_size(&mut self, link: LinkId);

    fn set_speeds(&mut self, speeds: Speeds);
}

pub(super) struct Links<Own> {
    /// In the order of their turns to transmit.
    list: VecDeque<Link<Own>>,
    last_id: LinkId,
    ended: u64,
    speeds: Speeds,
    /// The longest write on a new link.
    pub frame_bytes: usize,
}

impl<Own> Links<Own> {
    pub fn new(setup: &Setup) -> Self {
        let (last_id, speeds) = (setup.first_link, setup.speeds.clone());
        Self { list: VecDeque::new(), last_id, ended: 0, speeds, frame_bytes: NET_ROM_BYTES }
    }

    pub fn next_id(&mut self) -> LinkId {
        self.last_id.advance()
    }

    pub fn dial(&mut self, dial: &Dial, own: Own) -> Result<LinkId, DialError> {
        self.add(dial.into(), own).map(|link| link.id).ok_or(DialError::Busy)
    }

    /// Lists a link as a call that has not been written; `None` if there is no room.
    pub fn add(&mut self, ends: Ends, own: Own) -> Option<&mut Link<Own>> {
        if self.room() == 0 {
            return None;
        }
        let (id, (pacer, unsent, estimate)) = (self.next_id(), Default::default());
        self.list.push_back(Link {
            id,
            ends,
            phase: Phase::Queued,
            pacer,
            unsent,
            frame_bytes: self.frame_bytes,
            estimate,
            own,
        });
        self.list.back_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Link<Own>> {
        self.list.iter()
    }

    pub fn iter_mut(&mut self) -> IterMut<'_, Link<Own>> {
        self.list.iter_mut()
    }

    pub fn by_id(&mut self, id: LinkId) -> Option<&mut Link<Own>> {
        self.iter_mut().find(|link| link.id == id)
    }

    pub fn drop_gone(&mut self) {
        let before = self.list.len();
        self.list.retain(|link| link.phase != Phase::Gone);
        self.ended += (before - self.list.len()) as u64;
    }

    pub fn take_all(&mut self) -> VecDeque<Link<Own>> {
        self.ended += 1;
        core::mem::take(&mut self.list)
    }

    /// Busy links divide a port's window, so that a stop bites as soon with several as with one.
    /// Digipeaters divide its speed, since they repeat each frame on the same channel.
    pub fn share_of(&self, ends: &Ends) -> Share {
        let busy = self.iter().filter(|link| link.has_unsent() && link.ends.port == ends.port);
        Share::new(self.speeds.baud(ends.port) / ends.hops(), busy.count())
    }

    pub fn for_each(&mut self, mut visit: impl FnMut(&mut Link<Own>, Share)) {
        self.take_turns(|link, share| {
            visit(link, share);
            None::<()>
        });
    }

    /// Gives links a turn each, until one has something to show for it. That one goes to the back.
    pub fn take_turns<T>(
        &mut self,
        mut turn: impl FnMut(&mut Link<Own>, Share) -> Option<T>,
    ) -> Option<T> {
        (0..self.list.len()).find_map(|_| {
            let share = self.share_of(&self.list.front()?.ends);
            self.list.rotate_left(1);
            turn(self.list.back_mut()?, share)
        })
    }
}

impl<Own> LinkList for Links<Own> {
    fn room(&self) -> usize {
        MAX_LINKS - self.list.len()
    }

    fn joins(&self, us: &Callsign, peer: &Callsign) -> bool {
        self.iter().any(|link| link.joins(us, peer))
    }

    fn ended(&self) -> u64 {
        self.ended
    }

    fn phases(&self) -> Vec<(LinkId, Phase)> {
        self.iter().map(|link| (link.id, link.phase)).collect()
    }

    fn room_on(&self, id: LinkId) -> usize {
        let link = self.iter().find(|link| link.id == id && link.phase == Phase::Up);
        link.map_or(0, |link| link.frame_bytes.saturating_sub(link.unsent.len()))
    }

    fn write(&mut self, id: LinkId, bytes: &[u8]) {
        if let Some(link) = self.by_id(id).filter(|link| link.phase == Phase::Up) {
            link.unsent.extend_from_slice(bytes);
        }
    }

    fn drain(&mut self, now: Instant, id: LinkId) -> bool {
        let link = self.by_id(id).filter(|link| link.phase.is_connected());
        link.map(|link| link.phase = Phase::Draining { until: now + DRAIN_LIMIT }).is_some()
    }

    fn keep_to_net_rom_size(&mut self, id: LinkId) {
        self.by_id(id).into_iter().for_each(|link| link.frame_bytes = NET_ROM_BYTES);
    }

    fn set_speeds(&mut self, speeds: Speeds) {
        self.speeds = speeds;
    }
}
