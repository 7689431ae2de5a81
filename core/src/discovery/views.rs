//! Discovery's tables, for showing.

use alloc::string::{String, ToString};

use super::Discovery;
use super::beacons::Beaconer;
use super::heard::{Name, Sighting};
use super::records::Record;
use crate::api::{DiscoveryStatus, HeardPeer, Medium, PolledNode, ProbedNode};
use crate::model::{Callsign, Instant};
use crate::store::Clock;

impl Discovery {
    pub fn status(&self, now: Instant, clock: &Clock) -> DiscoveryStatus {
        let problem = |it: &Beaconer| Some((it.channel.medium.id(), self.problem_of(it)?));
        DiscoveryStatus {
            discovery_channels: self.channels.values().map(|it| it.channel.clone()).collect(),
            channel_problems: self.channels.values().filter_map(problem).collect(),
            discovered_peers: self
                .heard
                .iter()
                .filter_map(|it| self.heard_row(it, clock))
                .collect(),
            probed_nodes: self.probes.records.iter().map(|it| probe_row(it, clock)).collect(),
            polled_nodes: self.polls.records.iter().map(|it| poll_row(it, clock)).collect(),
            airtime_consumed_seconds_last_hour: self.cx.ledger.used(now).as_secs_f64(),
            airtime_budget_seconds_per_hour: self.cx.config.airtime_budget.as_secs(),
            counters: self.cx.counters,
        }
    }

    /// One for each multicast group that could not be joined.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.channels.iter().filter_map(|(group, beaconer)| {
            let cause = beaconer.problem.as_ref()?;
            Some(alloc::format!("cannot join {group}: {cause}; will keep trying"))
        })
    }

    /// Why an enabled channel cannot send.
    pub(super) fn problem_of(&self, beaconer: &Beaconer) -> Option<String> {
        match beaconer.channel.medium {
            _ if beaconer.is_live() || !beaconer.channel.enabled => None,
            Medium::Multicast(_) if self.cx.gate_open => {
                Some(beaconer.problem.clone().unwrap_or_else(|| "joining the group".into()))
            }
            _ if self.cx.can_call() => {
                beaconer.port.map(|port| alloc::format!("radio port {port} is not ready"))
            }
            _ => self.cx.check_radio().err().map(|why| why.to_string()),
        }
    }

    fn heard_row(
        &self,
        ((callsign, medium), seen): (&Name, &Sighting),
        clock: &Clock,
    ) -> Option<HeardPeer> {
        let channel = &self.channels.get(medium)?.channel;
        Some(HeardPeer {
            callsign: callsign.clone(),
            bearer: medium.bearer(),
            channel_key: medium.to_string(),
            link_class: channel.link_class,
            cost_hint: channel.cost_in_force(),
            hops: seen.hops,
            ttl_seconds: seen.ttl,
            udp_endpoint: seen.address,
            last_seen: clock.wall(seen.at),
        })
    }
}

fn probe_row((callsign, record): (&Callsign, &Record), clock: &Clock) -> ProbedNode {
    ProbedNode {
        callsign: callsign.clone(),
        last_port: record.port.and_then(|it| it.port.number()),
        last_radio_port: record.port,
        last_probed_at: record.last_try.map(|at| clock.wall(at)),
        last_success_at: record.last_success.map(|at| clock.wall(at)),
        last_error: record.last_error.clone(),
        consecutive_failures: record.failures_in_a_row,
        success_count: record.successes,
        opt_out: record.opt_out,
        source: record.source.to_string(),
    }
}

fn poll_row((callsign, record): (&Callsign, &Record), clock: &Clock) -> PolledNode {
    PolledNode {
        callsign: callsign.clone(),
        last_polled_at: record.last_try.map(|at| clock.wall(at)),
        last_success_at: record.last_success.map(|at| clock.wall(at)),
        last_error: record.last_error.clone(),
        consecutive_failures: record.failures_in_a_row,
        messages_drained: record.messages,
        opt_out: record.opt_out,
    }
}
