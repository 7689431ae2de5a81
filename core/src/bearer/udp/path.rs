//! Where a neighbour's datagrams go, when it is heard from somewhere other than its address.
//!
//! Behind a NAT it can be reached only where it was last heard. But a source can be forged, so
//! such a place is used only while the configured address does not answer.

use core::net::{IpAddr, SocketAddr};

use super::address::{Address, host_of};
use crate::wire::datagram::Tokens;

pub(super) struct Path {
    pub configured: Address,
    /// `None` is the configured address.
    in_use: Option<SocketAddr>,
    /// To be tried if the one in use does not answer.
    spare: Option<SocketAddr>,
    /// Told only to the neighbour, so that it can show who it is from a new IP address.
    our_token: u64,
    /// Its latest, to be shown back to it.
    its_token: u64,
    /// Its token as it came with an acknowledgement, which a forger who cannot see our mail
    /// cannot make.
    proven_token: Option<u64>,
}

impl Path {
    pub fn new(configured: Address, our_token: u64) -> Self {
        Self { configured, in_use: None, spare: None, our_token, its_token: 0, proven_token: None }
    }

    pub fn current(&self) -> Option<SocketAddr> {
        self.in_use.or_else(|| self.configured.current())
    }

    /// Where mail goes, if that is not the configured address.
    pub fn diverted_to(&self) -> Option<SocketAddr> {
        self.in_use
    }

    pub fn heard_at(&self) -> impl Iterator<Item = SocketAddr> + use<> {
        self.in_use.into_iter().chain(self.spare)
    }

    pub fn places(&self) -> impl Iterator<Item = SocketAddr> {
        self.configured.all().chain(self.heard_at())
    }

    /// Whether a datagram that bears the neighbour's name can be taken for its own.
    pub fn admits(&self, ip: IpAddr, tokens: Option<Tokens>) -> bool {
        let shows_token =
            |it: Tokens| it.receivers == self.our_token || Some(it.senders) == self.proven_token;
        self.places().any(|place| host_of(place.ip()) == host_of(ip))
            || tokens.is_some_and(shows_token)
    }

    pub fn tokens_for(&self, to: SocketAddr) -> Tokens {
        let elsewhere = !self.configured.is(to);
        Tokens { senders: self.our_token, receivers: self.its_token, elsewhere }
    }

    pub fn learn_token(&mut self, token: u64, proven: bool) {
        self.its_token = token;
        if proven {
            self.proven_token = Some(token);
        }
    }

    /// Notes a source that the neighbour also listens on, and says whether mail goes there.
    pub fn heard_from(&mut self, from: SocketAddr) -> bool {
        if self.configured.is(from) {
            self.spare = self.in_use.take().or(self.spare);
            return true;
        }
        if self.in_use != Some(from) {
            self.spare = Some(from);
        }
        self.in_use == Some(from)
    }

    pub fn has_another(&self) -> bool {
        self.spare.is_some() || (self.in_use.is_some() && self.configured.current().is_some())
    }

    pub fn try_another(&mut self) {
        core::mem::swap(&mut self.in_use, &mut self.spare);
    }

    pub fn forget(&mut self, is_gone: impl Fn(SocketAddr) -> bool) {
        self.in_use.take_if(|place| is_gone(*place));
        self.spare.take_if(|place| is_gone(*place));
    }
}
