//! Neighbours and routes, for showing.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::paths::Path;
use super::{Forwarder, View};
use crate::api::{NeighbourStatus, RouteInfo};
use crate::model::{CallStage, Callsign, Heading};
use crate::routing::Hop;

impl Forwarder {
    pub fn route(&self, view: &View, destination: &Callsign) -> RouteInfo {
        let is_own = *destination == view.config.callsign;
        let heading = Heading::new(destination.clone(), None);
        let next_hop = view.router.next_hop(view.now, &heading).filter(|_| !is_own);
        let candidates =
            if is_own { Vec::new() } else { view.router.explain(view.now, destination) };
        let is_passed = |via: &Callsign| Some(via) != next_hop.as_ref();
        let passed: Vec<&str> = candidates
            .iter()
            .take_while(|it| is_passed(&it.via))
            .map(|it| it.via.as_str())
            .collect();
        let summary = match candidates.get(passed.len()) {
            _ if is_own => "delivered here, since it is this station".into(),
            None => self.no_route(view, destination).to_string(),
            Some(it) if passed.is_empty() => format!("to {}, because {}", it.via, it.why),
            Some(it) => format!(
                "to {}, because {}, and {} is failing",
                it.via,
                it.why,
                passed.join(" and ")
            ),
        };
        RouteInfo { destination: destination.clone(), next_hop, summary, candidates }
    }

    pub fn neighbour_status(&self, view: &View, callsign: &Callsign, hop: &Hop) -> NeighbourStatus {
        let Hop { health, configured, same_software, .. } = hop;
        let call = view.bearers.call_with(callsign).map(|(_, call)| call);
        let is_ready = |path: &Path| path.outlet.port.is_none_or(|port| view.radios.is_ready(port));
        let best = self.paths.best(view.now, callsign, is_ready).map(|(_, path)| path);
        // Mail goes by an open call, unless its best path needs none.
        let of_the_call = call
            .as_ref()
            .filter(|_| best.is_none_or(|path| path.outlet.port.is_some()))
            .and_then(|call| {
                let paths = self.paths.to(callsign).iter();
                let on_its_port = paths.filter(|path| path.outlet.port == Some(call.port));
                on_its_port.min_by_key(|path| path.outlet.digipeaters != call.digipeaters)
            });
        NeighbourStatus {
            callsign: callsign.clone(),
            link: of_the_call.or(best).map(describe).unwrap_or_default(),
            paths: self.paths.to(callsign).iter().map(describe).collect(),
            connected: call.is_some_and(|call| call.stage != CallStage::Unanswered),
            configured: *configured,
            working: view.router.is_working(callsign),
            dialect: view.bearers.calling().find_map(|bearer| bearer.dialect(callsign)),
            same_software: *same_software,
            next_try_at: health.retry_at.map(|at| view.clock.wall(at)),
            last_success_at: health.last_success.map(|at| view.clock.wall(at)),
            last_failure_at: health.last_failure.as_ref().map(|(at, _)| view.clock.wall(*at)),
            last_error: health.last_failure.as_ref().map(|(_, cause)| cause.clone()),
            success_count: health.successes,
            failure_count: health.failures,
            forwarded_bytes: health.forwarded_bytes,
        }
    }
}

fn describe(Path { settings, .. }: &Path) -> String {
    let digipeaters: Vec<&str> = settings.digipeaters.iter().map(Callsign::as_str).collect();
    match digipeaters.is_empty() {
        true => settings.link.to_string(),
        false => format!("{} via {}", settings.link, digipeaters.join(",")),
    }
}
