//! Why outbound mail has not gone, in words.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::time::Duration;

use super::Node;
use crate::api::{MailRow, RadioPort, Waiting};
use crate::mailbox::Wait;
use crate::model::{Callsign, Heading, Instant, Leg, MailKey, Travel};

const MAX_WAITING_ROWS: usize = 100;
const PUT_OFF: &str = "the next hop put it off";
const UNCONFIRMED: &str = "it may have arrived, but is kept because no neighbour has taken custody";
const SPARE: &str = "a spare copy: a legacy node has taken it, and it is kept for up to a week \
                     in case a better way appears";

/// Its text also says how long the wait is, for readers that have no field for that.
pub(super) struct Reason {
    cause: String,
    next: Option<Next>,
}

enum Next {
    Try(Duration),
    Search(Duration),
}

impl From<String> for Reason {
    fn from(cause: String) -> Self {
        Self { cause, next: None }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)?;
        match self.next {
            Some(Next::Try(wait)) => write!(f, "; next try in {} s", wait.as_secs()),
            Some(Next::Search(wait)) => {
                write!(f, "; the next is in {} min", wait.as_secs().div_ceil(60))
            }
            None => Ok(()),
        }
    }
}

impl Node {
    pub(super) fn waiting(&self, now: Instant) -> Vec<Waiting> {
        let row = |heading: &Heading, count, reason: Reason| Waiting {
            destination: heading.station.clone(),
            count,
            next_hop: self.router.first_of_course(now, heading),
            reason: format!("{reason}"),
        };
        let queued = self
            .mailbox
            .lanes()
            .filter(|(heading, _)| heading.is_waiting_mail())
            .map(|(heading, count)| row(heading, count, self.why_waiting(now, heading)));
        let resting = self.mailbox.resting().filter(|(heading, _)| heading.is_waiting_mail()).map(
            |(heading, until)| {
                let next = Some(Next::Try(until.since(now)));
                row(heading, 1, Reason { cause: PUT_OFF.into(), next })
            },
        );
        queued.chain(resting).take(MAX_WAITING_ROWS).collect()
    }

    pub(super) fn no_route(&self, now: Instant, station: &Callsign) -> Reason {
        match self.router.next_search(station).filter(|at| *at > now) {
            _ if self.router.hops().next().is_none() => {
                format!("no route to {station}, and no neighbour to ask").into()
            }
            _ if !self.router.can_search() => {
                format!("no route to {station}, so its mail is flooded to our legacy neighbours")
                    .into()
            }
            Some(at) => Reason {
                cause: format!("no route to {station}: a search has had no answer yet"),
                next: Some(Next::Search(at.since(now))),
            },
            None => format!("no route to {station} yet; mail for it starts a search").into(),
        }
    }

    pub(super) fn why_waiting(&self, now: Instant, heading: &Heading) -> Reason {
        let station = &heading.station;
        let Some(peer) = self.router.first_of_course(now, heading) else {
            let Reason { cause, next } = self.no_route(now, station);
            let cause = self.search_trouble(now, station).unwrap_or(cause);
            let cause = match heading.travel {
                Travel::Looped => {
                    format!("it has been round a loop, and waits for another way to {station}")
                }
                _ if heading.sent_once_to.is_empty() => cause,
                _ => format!("no route to {station} is known, so it was flooded; {UNCONFIRMED}"),
            };
            return Reason { cause, next };
        };
        let Reason { mut cause, next } = self.why_not_at(now, heading, peer.clone());
        if self.router.leg(now, heading, &peer) == Leg::Flood {
            cause = format!("being flooded towards {station}: {cause}");
        }
        Reason { cause, next }
    }

    /// What keeps a search for `station` off the air, if anything does.
    fn search_trouble(&self, now: Instant, station: &Callsign) -> Option<String> {
        let search = self.mailbox.lanes_towards(station).find(|lane| lane.is_search())?;
        let peer = self.router.first_of_course(now, search)?;
        let port = self.config.port_of(&self.router.hop(&peer)?.link)?;
        let trouble = self.trouble_on_port(&peer, port, search)?;
        Some(format!("no route to {station}, and a search is waiting: {trouble}"))
    }

    fn why_not_at(&self, now: Instant, heading: &Heading, peer: Callsign) -> Reason {
        if let Some(reason) = self.gate.block_reason(now) {
            return format!("transmission is stopped: {reason}").into();
        }
        let call = self.call_with(&peer).and_then(|link| self.calls.get(&link));
        let hop = self.router.hop(&peer);
        let port = match (call, hop.and_then(|hop| self.config.port_of(&hop.link))) {
            (Some(call), _) => call.port,
            (None, Some(port)) => port,
            (None, _) => {
                let trouble = self.udp.why_waiting(&peer);
                return trouble.unwrap_or_else(|| format!("going to {peer}")).into();
            }
        };
        if let Some(trouble) = self.trouble_on_port(&peer, port, heading) {
            return trouble.into();
        }
        let retry = hop.and_then(|hop| hop.health.retry_at.zip(hop.health.last_failure.as_ref()));
        match (call, retry) {
            (Some(call), _) if call.session.is_some() => format!("going to {peer}").into(),
            (None, Some((at, (_, cause)))) => {
                Reason { cause: format!("{peer}: {cause}"), next: Some(Next::Try(at.since(now))) }
            }
            _ => format!("calling {peer}").into(),
        }
    }

    fn trouble_on_port(
        &self,
        peer: &Callsign,
        port: RadioPort,
        heading: &Heading,
    ) -> Option<String> {
        if self.config.packet_nodes().next().is_none() {
            return Some(format!("{peer} is a radio neighbour, and no packet node is configured"));
        }
        if let Some(trouble) = self.radios.trouble(port) {
            return Some(trouble);
        }
        let (bulk, percent) =
            (self.mailbox.head(heading)?.bulk, self.config.airtime_percent_of(port));
        if !self.mail_airtime_allows(port, bulk) {
            return Some(format!(
                "radio port {port} is at its airtime limit ({percent}% of the hour)"
            ));
        }
        (!self.airtime_allows(port, heading, bulk))
            .then(|| format!("searches have used their share of radio port {port}'s airtime"))
    }

    pub(super) fn explain(&self, now: Instant, row: &mut MailRow, heading: &Heading, wait: &Wait) {
        row.next_hop = self.router.first_of_course(now, heading);
        let (reason, next_try) = match (wait, self.loans.peer_of(MailKey(row.key))) {
            (Wait::Lent, Some(peer)) if self.gate.block_reason(now).is_none() => {
                row.next_hop = Some(peer.clone());
                (format!("on its way to {peer}, and kept until that is acknowledged"), None)
            }
            _ if heading.travel == Travel::Spare => (SPARE.into(), None),
            (Wait::Resting(until), _) => (PUT_OFF.into(), Some(*until)),
            _ => (
                self.why_waiting(now, heading).cause,
                self.next_try(heading, row.next_hop.as_ref()),
            ),
        };
        row.reason = reason;
        let timed = next_try.filter(|at| *at > now && self.gate.block_reason(now).is_none());
        row.next_try_at = timed.map(|at| self.clock.wall(at));
    }

    fn next_try(&self, heading: &Heading, next_hop: Option<&Callsign>) -> Option<Instant> {
        let Some(peer) = next_hop else { return self.router.next_search(&heading.station) };
        let hop = self.router.hop(peer)?;
        match self.config.port_of(&hop.link) {
            None => self.udp.next_try(peer),
            Some(port) => self.radios.next_reconnect(port).or(hop.health.retry_at),
        }
    }
}
