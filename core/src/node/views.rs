//! Questions that change nothing.

use alloc::collections::BTreeSet;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::Node;
use crate::api::{
    AuditRow, DropRecord, MailStatus, NeighbourStatus, RouteInfo, Status, TokenInfo, TxStatus,
};
use crate::bearer::session::Dialect;
use crate::model::{AppName, Callsign, Heading, Instant, MessageId, Now};
use crate::routing::Hop;

impl Node {
    /// The station at a glance.
    pub fn status(&self, now: Now) -> Status {
        let now = self.clock.instant(now);
        let totals = self.mailbox.totals();
        let radio_port =
            |(_, hop): (_, &Hop)| self.config.port_of(&hop.link).map(super::forward::metered);
        let ports: BTreeSet<u8> =
            self.router.hops().filter_map(radio_port).chain(self.airtime.ports()).collect();
        let last_success = self.router.hops().filter_map(|(_, hop)| hop.health.last_success).max();
        let radios = self.radios.status(&self.clock);
        Status {
            callsign: self.config.callsign.clone(),
            packet_node: radios.first().cloned(),
            radios,
            store_error: self.journal.error().map(String::from),
            pending_outbound_count: totals.outbound,
            undelivered_local_count: totals.in_inboxes,
            held_count: totals.held,
            stored_bytes: totals.bytes,
            app_connections: self.broker.connection_count(),
            last_forward_success_at: last_success.map(|at| self.clock.wall(at)),
            neighbours: self
                .router
                .hops()
                .map(|(callsign, hop)| self.neighbour_status(callsign, hop))
                .collect(),
            waiting: self.waiting(now),
            airtime: ports.into_iter().map(|port| self.airtime.status(port)).collect(),
            warnings: self.discovery.warnings().chain(self.udp_warnings()).collect(),
        }
    }

    /// Whether we may transmit, and if not, why.
    pub fn tx_status(&self, now: Now) -> TxStatus {
        self.tx_status_at(self.clock.instant(now))
    }

    /// The latest news of a message that was submitted here, by `app` if that is given.
    pub fn mail_status(
        &self,
        now: Now,
        app: Option<&AppName>,
        id: MessageId,
    ) -> Option<MailStatus> {
        let (mut status, heading) = self.mailbox.status(&self.clock, app, id)?;
        if let Some(heading) = heading {
            status.reason = Some(self.why_waiting(self.clock.instant(now), heading).to_string());
        }
        Some(status)
    }

    /// Which way mail for `destination` would go, and why.
    pub fn route(&self, now: Now, destination: &Callsign) -> RouteInfo {
        let now = self.clock.instant(now);
        let is_own = *destination == self.config.callsign;
        let next_hop =
            self.router.next_hop(now, &Heading::new(destination.clone(), None)).filter(|_| !is_own);
        let candidates = if is_own { Vec::new() } else { self.router.explain(now, destination) };
        let summary = match candidates
            .iter()
            .position(|candidate| Some(&candidate.via) == next_hop.as_ref())
        {
            _ if is_own => "delivered here, since it is this station".into(),
            None => self.no_route(now, destination).to_string(),
            Some(index) => {
                let chosen = candidates
                    .get(index)
                    .map(|it| format!("to {}, because {}", it.via, it.why))
                    .unwrap_or_default();
                let passed: Vec<&str> =
                    candidates.iter().take(index).map(|candidate| candidate.via.as_str()).collect();
                if passed.is_empty() {
                    chosen
                } else {
                    format!("{chosen}, and {} is failing", passed.join(" and "))
                }
            }
        };
        RouteInfo { destination: destination.clone(), next_hop, summary, candidates }
    }

    /// Every station to which a route has been learned.
    pub fn learned_routes(&self, now: Now) -> Vec<RouteInfo> {
        let routes = self.router.learned_stations().map(|station| self.route(now, station));
        routes.filter(|route| !route.candidates.is_empty()).collect()
    }

    /// The seconds that a radio port had used of its trailing hour, at every five minutes of the
    /// last day, oldest first. A restart clears it.
    pub fn airtime_history(&self, now: Now, port: u8) -> Vec<u64> {
        self.airtime.history(self.clock.instant(now), port)
    }

    /// The transmission audit, newest first.
    pub fn transmissions(&self) -> impl Iterator<Item = &AuditRow> {
        self.audit.newest_first()
    }

    /// Recently dropped mail, newest first.
    pub fn dropped(&self) -> impl Iterator<Item = &DropRecord> {
        self.mailbox.dropped()
    }

    /// Every app token.
    pub fn tokens(&self) -> Vec<TokenInfo> {
        self.access.tokens()
    }

    pub(super) fn tx_status_at(&self, now: Instant) -> TxStatus {
        self.gate.status(now, &self.clock, self.radios.may_be_calling())
    }

    fn neighbour_status(
        &self,
        callsign: &Callsign,
        Hop { link, health, configured, same_software, .. }: &Hop,
    ) -> NeighbourStatus {
        let session =
            self.call_with(callsign).and_then(|link| self.calls.get(&link)?.session.as_ref());
        NeighbourStatus {
            callsign: callsign.clone(),
            link: link.to_string(),
            connected: session.is_some(),
            configured: *configured,
            working: self.router.is_working(callsign),
            dialect: (session.and_then(|session| session.memory().dialect))
                .or(self.peers.recall(callsign).dialect)
                .map(|dialect| if dialect == Dialect::Classic { "classic" } else { "exchange" }),
            same_software: *same_software,
            next_try_at: health.retry_at.map(|at| self.clock.wall(at)),
            last_success_at: health.last_success.map(|at| self.clock.wall(at)),
            last_failure_at: health.last_failure.as_ref().map(|(at, _)| self.clock.wall(*at)),
            last_error: health.last_failure.as_ref().map(|(_, cause)| cause.clone()),
            success_count: health.successes,
            failure_count: health.failures,
            forwarded_bytes: health.forwarded_bytes,
        }
    }
}
