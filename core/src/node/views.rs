//! Questions that change nothing.

use alloc::collections::BTreeSet;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::Node;
use crate::api::{
    AuditRow, DropRecord, MailStatus, RadioPort, RouteInfo, Status, TokenInfo, TxStatus,
};
use crate::model::{AppName, Callsign, Instant, MessageId, Now};

impl Node {
    /// The station at a glance.
    pub fn status(&self, now: Now) -> Status {
        let now = self.clock.instant(now);
        let totals = self.mailbox.totals();
        let ports: BTreeSet<_> = self.forwarder.ports().chain(self.airtime.ports()).collect();
        let view = self.view(now);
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
                .map(|(callsign, hop)| self.forwarder.neighbour_status(&view, callsign, hop))
                .collect(),
            waiting: self.forwarder.waiting(&view),
            airtime: ports
                .into_iter()
                .map(|port| self.airtime.status(&self.config, port))
                .collect(),
            warnings: self
                .discovery
                .warnings()
                .chain(self.bearers.iter().flat_map(|(_, it)| it.warnings(&self.config)))
                .collect(),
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
            status.reason = Some(
                self.forwarder
                    .why_waiting(&self.view(self.clock.instant(now)), heading)
                    .to_string(),
            );
        }
        Some(status)
    }

    /// Which way mail for `destination` would go, and why.
    pub fn route(&self, now: Now, destination: &Callsign) -> RouteInfo {
        self.forwarder.route(&self.view(self.clock.instant(now)), destination)
    }

    /// Every station to which a route has been learned.
    pub fn learned_routes(&self, now: Now) -> Vec<RouteInfo> {
        let routes = self.router.learned_stations().map(|station| self.route(now, station));
        routes.filter(|route| !route.candidates.is_empty()).collect()
    }

    /// The seconds that a radio port had used of its trailing hour, at every five minutes of the
    /// last day, oldest first. A restart clears it.
    pub fn airtime_history(&self, now: Now, port: u8) -> Vec<u64> {
        self.port_airtime_history(now, self.config.resolve(port.into()))
    }

    /// The same, for a port of any radio.
    pub fn port_airtime_history(&self, now: Now, port: RadioPort) -> Vec<u64> {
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
        self.gate.status(now, &self.clock, &self.radios)
    }
}
