//! The calls and links of one packet node, whichever interface it speaks.

use alloc::collections::VecDeque;
use alloc::format;
use core::ops::{Deref, DerefMut};

use super::pacer::Share;
use super::{DialError, LinkId};
use crate::model::{Callsign, Rng};

pub(super) const MAX_LINKS: usize = 64;

/// What the list needs to know of a bearer's own kind of link.
pub(super) trait Listed {
    /// A call that has not been written yet.
    fn new(id: LinkId, port: u8, peer: Callsign) -> Self;
    fn id(&self) -> LinkId;
    fn peer(&self) -> &Callsign;
    fn port(&self) -> u8;
    fn has_unsent(&self) -> bool;
}

pub(super) struct Links<L> {
    /// In the order of their turns to transmit.
    list: VecDeque<L>,
    last_id: LinkId,
    baud: u32,
}

impl<L: Listed> Links<L> {
    pub fn new(baud: u32, rng: &mut Rng) -> Self {
        Self { list: VecDeque::new(), last_id: LinkId::random(rng), baud }
    }

    pub fn next_id(&mut self) -> LinkId {
        self.last_id.advance()
    }

    /// Calling a station that has a link, on any port, would reset that link.
    pub fn dial(&mut self, us: &Callsign, port: u8, peer: &Callsign) -> Result<LinkId, DialError> {
        if peer == us {
            return Err(DialError::Impossible(format!("{peer} is this station")));
        }
        if self.has_peer(peer) {
            return Err(DialError::Busy);
        }
        self.add(port, peer.clone()).map(|link| link.id()).ok_or(DialError::Busy)
    }

    /// `None` if there is no room.
    pub fn add(&mut self, port: u8, peer: Callsign) -> Option<&mut L> {
        if self.list.len() >= MAX_LINKS {
            return None;
        }
        let id = self.next_id();
        self.list.push_back(L::new(id, port, peer));
        self.list.back_mut()
    }

    pub fn has_peer(&self, peer: &Callsign) -> bool {
        self.list.iter().any(|link| link.peer() == peer)
    }

    pub fn by_id(&self, id: LinkId) -> Option<&L> {
        self.list.iter().find(|link| link.id() == id)
    }

    pub fn by_id_mut(&mut self, id: LinkId) -> Option<&mut L> {
        self.list.iter_mut().find(|link| link.id() == id)
    }

    /// Busy links divide a port's window, so that a stop bites as soon with several as with one.
    pub fn share_of(&self, port: u8) -> Share {
        let busy = self.list.iter().filter(|link| link.port() == port && link.has_unsent());
        Share::new(self.baud, busy.count())
    }

    pub fn for_each(&mut self, mut visit: impl FnMut(&mut L, Share)) {
        self.take_turns(|link, share| {
            visit(link, share);
            None::<()>
        });
    }

    /// Gives links a turn each, until one has something to show for it. That one goes to the back.
    pub fn take_turns<T>(&mut self, mut turn: impl FnMut(&mut L, Share) -> Option<T>) -> Option<T> {
        (0..self.list.len()).find_map(|_| {
            let share = self.share_of(self.list.front()?.port());
            self.list.rotate_left(1);
            turn(self.list.back_mut()?, share)
        })
    }
}

impl<L> Deref for Links<L> {
    type Target = VecDeque<L>;

    fn deref(&self) -> &VecDeque<L> {
        &self.list
    }
}

impl<L> DerefMut for Links<L> {
    fn deref_mut(&mut self) -> &mut VecDeque<L> {
        &mut self.list
    }
}
