//! The UDP neighbours, indexed so that no event has to visit them all.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};

use super::Accepts;
use super::address::host_of;
use super::peer::Peer;
use crate::model::{Callsign, Instant};

type Place = (IpAddr, u16);

/// A peer, and what the indexes last saw of it.
struct Listing {
    peer: Peer,
    deadline: Option<Instant>,
    places: Vec<Place>,
    offered: (Accepts, usize),
    awaits_turn: bool,
}

#[derive(Default)]
pub(super) struct Peers {
    listings: BTreeMap<Callsign, Listing>,
    deadlines: BTreeSet<(Instant, Callsign)>,
    by_place: BTreeMap<Place, BTreeSet<Callsign>>,
    by_host: BTreeMap<String, Vec<Callsign>>,
    /// Those with a datagram to send.
    turns: VecDeque<Callsign>,
    /// Those that would take more mail than they did.
    ready: BTreeSet<Callsign>,
}

impl Peers {
    pub fn insert(&mut self, peer: Peer) {
        let callsign = peer.callsign.clone();
        self.by_host.entry(peer.path.configured.host.clone()).or_default().push(callsign.clone());
        let listing = Listing {
            peer,
            deadline: None,
            places: Vec::new(),
            offered: (Accepts::None, 0),
            awaits_turn: false,
        };
        self.listings.insert(callsign.clone(), listing);
        self.update(&callsign, |_| ());
    }

    pub fn into_map(self) -> BTreeMap<Callsign, Peer> {
        self.listings.into_iter().map(|(callsign, listing)| (callsign, listing.peer)).collect()
    }

    pub fn get(&self, callsign: &Callsign) -> Option<&Peer> {
        self.listings.get(callsign).map(|listing| &listing.peer)
    }

    /// The only way to change a peer, so that the indexes stay true.
    pub fn update<T>(
        &mut self,
        callsign: &Callsign,
        change: impl FnOnce(&mut Peer) -> T,
    ) -> Option<T> {
        let listing = self.listings.get_mut(callsign)?;
        let result = change(&mut listing.peer);
        let peer = &listing.peer;

        let deadline = peer.poll_timeout();
        if deadline != listing.deadline {
            if let Some(old) = core::mem::replace(&mut listing.deadline, deadline) {
                self.deadlines.remove(&(old, callsign.clone()));
            }
            self.deadlines.extend(deadline.map(|at| (at, callsign.clone())));
        }

        let places = || peer.path.places().map(place_of);
        if !places().eq(listing.places.iter().copied()) {
            for old in core::mem::replace(&mut listing.places, places().collect()) {
                if let Some(there) = self.by_place.get_mut(&old)
                    && there.remove(callsign)
                    && there.is_empty()
                {
                    self.by_place.remove(&old);
                }
            }
            for place in places() {
                self.by_place.entry(place).or_default().insert(callsign.clone());
            }
        }

        let (accepts, room) = (peer.accepts(), peer.room());
        let (accepted, had_room) = core::mem::replace(&mut listing.offered, (accepts, room));
        if room > had_room || (room > 0 && accepts != accepted) {
            self.ready.insert(callsign.clone());
        }
        if !listing.awaits_turn && peer.has_datagram() {
            listing.awaits_turn = true;
            self.turns.push_back(callsign.clone());
        }
        Some(result)
    }

    /// Changes every peer, and counts as ready all that then have room.
    pub fn update_all(&mut self, mut change: impl FnMut(&mut Peer)) {
        self.listings.values_mut().for_each(|listing| listing.offered = (Accepts::None, 0));
        for callsign in self.listings.keys().cloned().collect::<Vec<_>>() {
            self.update(&callsign, &mut change);
        }
    }

    pub fn due(&self, now: Instant) -> Vec<Callsign> {
        let due = self.deadlines.iter().take_while(|(at, _)| *at <= now);
        due.map(|(_, callsign)| callsign.clone()).collect()
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.deadlines.first().map(|(at, _)| *at)
    }

    pub fn poll_turn(&mut self) -> Option<Callsign> {
        let callsign = self.turns.pop_front()?;
        self.listings.get_mut(&callsign)?.awaits_turn = false;
        Some(callsign)
    }

    pub fn poll_ready(&mut self) -> Option<Callsign> {
        self.ready.pop_first()
    }

    pub fn named(&self, host: &str) -> Vec<Callsign> {
        self.by_host.get(host).cloned().unwrap_or_default()
    }

    /// Those that are configured or were heard at this address and port.
    pub fn at(&self, place: SocketAddr) -> impl Iterator<Item = &Callsign> {
        self.by_place.get(&place_of(place)).into_iter().flatten()
    }

    /// Those at any port of this address. One may come up more than once.
    pub fn on(&self, ip: IpAddr) -> impl Iterator<Item = &Callsign> {
        let ip = host_of(ip);
        self.by_place.range((ip, 0)..=(ip, u16::MAX)).flat_map(|(_, there)| there)
    }
}

fn place_of(address: SocketAddr) -> Place {
    (host_of(address.ip()), address.port())
}
