//! Why outbound mail has not gone, in words.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::time::Duration;

use super::allowance::Shortage;
use super::paths::Outlet;
use super::serving::{Head, outlet_of};
use super::{Forwarder, View};
use crate::api::{MailRow, Waiting};
use crate::mailbox::Wait;
use crate::model::{CallStage, Callsign, Heading, Instant, Leg, MailKey, Travel};

const MAX_WAITING_ROWS: usize = 100;
const PUT_OFF: &str = "the next hop put it off";
const UNCONFIRMED: &str = "it may have arrived, but is kept because no neighbour has taken custody";
const SPARE: &str = "a spare copy: a legacy node has taken it, and it is kept for up to a week \
                     in case a better way appears";

/// Its text also says how long the wait is, for readers that have no field for that.
pub(crate) struct Reason {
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

impl Forwarder {
    pub fn waiting(&self, view: &View) -> Vec<Waiting> {
        let row = |heading: &Heading, count, reason: Reason| Waiting {
            destination: heading.station.clone(),
            count,
            next_hop: view.router.first_of_course(view.now, heading),
            reason: format!("{reason}"),
        };
        let queued = view
            .mailbox
            .lanes()
            .filter(|(heading, _)| heading.is_waiting_mail())
            .map(|(heading, count)| row(heading, count, self.why_waiting(view, heading)));
        let resting = view.mailbox.resting().filter(|(heading, _)| heading.is_waiting_mail()).map(
            |(heading, until)| {
                let next = Some(Next::Try(until.since(view.now)));
                row(heading, 1, Reason { cause: PUT_OFF.into(), next })
            },
        );
        queued.chain(resting).take(MAX_WAITING_ROWS).collect()
    }

    pub fn no_route(&self, view: &View, station: &Callsign) -> Reason {
        match view.router.next_search(station).filter(|at| *at > view.now) {
            _ if view.router.hops().next().is_none() => {
                format!("no route to {station}, and no neighbour to ask").into()
            }
            _ if !view.router.can_search() => {
                format!("no route to {station}, so its mail is flooded to our legacy neighbours")
                    .into()
            }
            _ if view.router.has_stopped_searching(view.now, station) => format!("searches found no {station}; if this station was meant, check the SSID, or retry to search again").into(),
            Some(at) => Reason {
                cause: format!("no route to {station}: a search has had no answer yet"),
                next: Some(Next::Search(at.since(view.now))),
            },
            None => format!("no route to {station} yet; mail for it starts a search").into(),
        }
    }

    pub fn why_waiting(&self, view: &View, heading: &Heading) -> Reason {
        let station = &heading.station;
        let Some(peer) = view.router.first_of_course(view.now, heading) else {
            let Reason { cause, next } = self.no_route(view, station);
            let cause = self.search_trouble(view, station).unwrap_or(cause);
            let cause = match heading.travel {
                Travel::Looped => {
                    format!("it has been round a loop, and waits for another way to {station}")
                }
                _ if heading.sent_once_to.is_empty() => cause,
                _ => format!("no route to {station} is known, so it was flooded; {UNCONFIRMED}"),
            };
            return Reason { cause, next };
        };
        let Reason { mut cause, next } = self.why_not_at(view, heading, peer.clone());
        if view.router.leg(view.now, heading, &peer) == Leg::Flood {
            cause = format!("being flooded towards {station}: {cause}");
        }
        Reason { cause, next }
    }

    /// What keeps a search for `station` off the air, if anything does.
    fn search_trouble(&self, view: &View, station: &Callsign) -> Option<String> {
        let search = view.mailbox.lanes_towards(station).find(|lane| lane.is_search())?;
        let peer = view.router.first_of_course(view.now, search)?;
        let trouble =
            self.trouble_on_port(view, self.outlet(view, &peer, search)?, &peer, search)?;
        Some(format!("no route to {station}, and a search is waiting: {trouble}"))
    }

    fn why_not_at(&self, view: &View, heading: &Heading, peer: Callsign) -> Reason {
        if let Some(reason) = view.gate.block_reason(view.now) {
            return format!("transmission is stopped: {reason}").into();
        }
        let call = view.bearers.call_with(&peer).map(|(_, call)| call);
        let Some(outlet) = self.outlet(view, &peer, heading) else {
            return format!("going to {peer}").into();
        };
        let delay = view.bearers.get(outlet.bearer).and_then(|bearer| bearer.delay(&peer).cause);
        if let Some(trouble) = delay.or_else(|| self.trouble_on_port(view, outlet, &peer, heading))
        {
            return trouble.into();
        }
        if let Some(port) = outlet.port.filter(|_| call.is_none())
            && let Some(until) = self.crowded_until(view, &peer, port)
        {
            return Reason {
                cause: format!(
                    "sessions on radio port {port} keep stalling, so calls to {peer} are spaced out"
                ),
                next: Some(Next::Try(until.since(view.now))),
            };
        }
        let health = view.router.hop(&peer).map(|hop| &hop.health);
        match (call, health.and_then(|it| it.retry_at.zip(it.last_failure.as_ref()))) {
            (Some(call), _) if call.stage == CallStage::Unanswered => {
                format!("calling {peer}").into()
            }
            (None, retry) if view.bearers.makes_calls(outlet.bearer) => match retry {
                Some((at, (_, cause))) => Reason {
                    cause: format!("{peer}: {cause}"),
                    next: Some(Next::Try(at.since(view.now))),
                },
                None if self.schedule.waits_for_a_port(&peer) => {
                    format!("{peer} will be called when other calls have ended").into()
                }
                None => format!("calling {peer}").into(),
            },
            _ => format!("going to {peer}").into(),
        }
    }

    /// Where the lane's mail would be handed over now.
    fn outlet(&self, view: &View, peer: &Callsign, lane: &Heading) -> Option<Outlet> {
        if let Some((bearer, call)) = view.bearers.call_with(peer) {
            return Some(outlet_of(bearer, &call));
        }
        let head = view
            .mailbox
            .head(lane)
            .map(|head| Head { bulk: head.bulk, is_search: lane.is_search() });
        let (_, path) =
            self.paths.best(view.now, peer, |path| self.is_usable(view, path, head.as_slice()))?;
        Some(path.outlet)
    }

    fn trouble_on_port(
        &self,
        view: &View,
        outlet: Outlet,
        peer: &Callsign,
        lane: &Heading,
    ) -> Option<String> {
        let port = outlet.port?;
        if let Some(trouble) = view.radios.trouble(port) {
            return Some(trouble);
        }
        if self.reserved.contains_key(peer) {
            return None;
        }
        let call = if view.bearers.call_with(peer).is_some() {
            Duration::ZERO
        } else {
            outlet.call_airtime(view)
        };
        let mail = outlet.airtime(view.config, view.mailbox.head(lane)?.bulk);
        let percent = view.config.airtime_percent_of(port);
        Some(match self.shortage(view, port, (call, mail), lane.is_search())? {
            Shortage::Port => {
                format!("radio port {port} is at its airtime limit ({percent}% of the hour)")
            }
            Shortage::Searches => {
                format!("searches have used their share of radio port {port}'s airtime")
            }
        })
    }

    pub fn explain(&self, view: &View, row: &mut MailRow, heading: &Heading, wait: &Wait) {
        row.next_hop = view.router.first_of_course(view.now, heading);
        let (reason, next_try) = match (wait, self.loans.peer_of(MailKey(row.key))) {
            (Wait::Lent, Some(peer)) if view.gate.block_reason(view.now).is_none() => {
                row.next_hop = Some(peer.clone());
                (format!("on its way to {peer}, and kept until that is acknowledged"), None)
            }
            _ if heading.travel == Travel::Spare => (SPARE.into(), None),
            (Wait::Resting(until), _) => (PUT_OFF.into(), Some(*until)),
            _ => (
                self.why_waiting(view, heading).cause,
                self.next_try(view, heading, row.next_hop.as_ref()),
            ),
        };
        row.reason = reason;
        let timed =
            next_try.filter(|at| *at > view.now && view.gate.block_reason(view.now).is_none());
        row.next_try_at = timed.map(|at| view.clock.wall(at));
    }

    fn next_try(
        &self,
        view: &View,
        heading: &Heading,
        next_hop: Option<&Callsign>,
    ) -> Option<Instant> {
        let Some(peer) = next_hop else { return view.router.next_search(&heading.station) };
        let outlet = self.outlet(view, peer, heading)?;
        let reconnect = outlet.port.and_then(|port| view.radios.next_reconnect(port));
        let crowded = outlet.port.and_then(|port| self.crowded_until(view, peer, port));
        reconnect.or(crowded).or(match view.bearers.makes_calls(outlet.bearer) {
            true => view.router.hop(peer)?.health.retry_at,
            false => view.bearers.get(outlet.bearer)?.delay(peer).next_try,
        })
    }
}
