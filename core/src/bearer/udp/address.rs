//! Where a neighbour is configured to be, kept fresh if it is known by name.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::net::{IpAddr, Ipv4Addr, SocketAddr};
use core::time::Duration;

use crate::model::Backoff;
use crate::model::{Instant, Rng};

const REFRESH: Duration = Duration::from_secs(300);
/// Anyone can prompt an early look-up, so they are this far apart at least.
const LEAST_REFRESH: Duration = Duration::from_secs(15);
const MAX_ADDRESSES: usize = 16;

pub(super) struct Address {
    pub host: String,
    pub port: u16,
    /// Why the name has no address.
    pub problem: Option<String>,
    /// Mail goes to the first.
    known: Vec<IpAddr>,
    /// `None` for a numeric address, and while a look-up is out.
    look_up_at: Option<Instant>,
    resolved_at: Instant,
    retry: Backoff,
}

impl Address {
    pub fn new(host: &str, port: u16) -> Self {
        let numeric = host.trim_start_matches('[').trim_end_matches(']').parse().ok();
        Self {
            host: host.into(),
            port,
            problem: None,
            known: numeric.into_iter().collect(),
            look_up_at: numeric.is_none().then_some(Instant::ZERO),
            resolved_at: Instant::ZERO,
            retry: Backoff::new(Duration::from_secs(2), REFRESH),
        }
    }

    pub fn current(&self) -> Option<SocketAddr> {
        self.nth(0)
    }

    /// Each of the name's addresses in turn, since the peer may listen on only one.
    pub fn nth(&self, turn: u32) -> Option<SocketAddr> {
        let ip = self.known.get((turn as usize).checked_rem(self.known.len())?)?;
        Some(SocketAddr::new(*ip, self.port))
    }

    pub fn all(&self) -> impl Iterator<Item = SocketAddr> {
        self.known.iter().map(|ip| SocketAddr::new(*ip, self.port))
    }

    pub fn is(&self, address: SocketAddr) -> bool {
        address.port() == self.port
            && self.known.iter().any(|ip| host_of(*ip) == host_of(address.ip()))
    }

    /// The neighbour's name has turned up at another address, so its host name may have moved.
    pub fn doubt(&mut self) {
        self.look_up_at = self.look_up_at.map(|at| at.min(self.resolved_at + LEAST_REFRESH));
    }

    pub fn prefer(&mut self, ip: IpAddr) {
        self.known.sort_by_key(|known| known.to_canonical() != ip.to_canonical());
    }

    pub fn look_up_at(&self) -> Option<Instant> {
        self.look_up_at
    }

    pub fn poll_look_up(&mut self, now: Instant) -> Option<String> {
        self.look_up_at.take_if(|at| *at <= now).map(|_| self.host.clone())
    }

    /// A failed look-up leaves the last good addresses in use.
    pub fn resolved(&mut self, now: Instant, result: &Result<Vec<IpAddr>, String>, rng: &mut Rng) {
        self.resolved_at = now;
        let cause = match result {
            Ok(addresses) if !addresses.is_empty() => {
                let in_use = self.current();
                self.known = addresses.iter().take(MAX_ADDRESSES).copied().collect();
                in_use.inspect(|address| self.prefer(address.ip()));
                self.problem = None;
                self.retry.reset();
                self.look_up_at = Some(now + REFRESH);
                return;
            }
            Ok(_) => "it has no address that the UDP socket can reach",
            Err(cause) => cause,
        };
        self.problem =
            self.known.is_empty().then(|| format!("cannot look up {}: {cause}", self.host));
        self.look_up_at = Some(now + self.retry.next(rng));
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.parse() {
            Ok(ip) => SocketAddr::new(ip, self.port).fmt(f),
            Err(_) => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

/// One form for the addresses that are one host. What is sent to one loopback address is answered
/// from another.
pub(super) fn host_of(ip: IpAddr) -> IpAddr {
    let ip = ip.to_canonical();
    if ip.is_loopback() { Ipv4Addr::LOCALHOST.into() } else { ip }
}
