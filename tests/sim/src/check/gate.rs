//! Nothing goes on air through a closed gate. This keeps its own account of both switches, from
//! what the operator asked and what the publisher served.

use std::time::Duration;

use dapps_core::RequestId;
use serde_json::Value;

use super::{Verdict, ensure};
use crate::plan::Plan;
use crate::world::{Observation, Seen};
use crate::{Network, minutes, seconds};

const FIRST_POLL_WAIT: Duration = seconds(3);
const BLOCK_LASTS: Duration = minutes(30);

#[derive(Clone, Default)]
struct Gate {
    stopped: bool,
    /// A stop that the node has not confirmed may be lost with the power.
    stop_is_stored: bool,
    last_switch: Option<(RequestId, bool)>,
    blocked_until: Duration,
    first_poll_until: Duration,
}

pub struct Gates(Vec<Gate>);

impl Gates {
    pub fn new(plan: &Plan) -> Self {
        Self(vec![Gate::default(); plan.stations.len()])
    }

    pub fn observe(
        &mut self,
        net: &Network,
        Observation { at, station, seen }: &Observation,
    ) -> Verdict {
        let (gate, callsign) = (&mut self.0[station.0], &net[*station].config.callsign);
        match seen {
            Seen::Booted { .. } => {
                let stopped = gate.stop_is_stored;
                *gate = Gate {
                    stopped,
                    stop_is_stored: stopped,
                    first_poll_until: *at + FIRST_POLL_WAIT,
                    ..Gate::default()
                };
            }
            Seen::Restored(_) => gate.stop_is_stored = false,
            &Seen::Switched(request, on) => {
                gate.last_switch = Some((request, on));
                gate.stopped |= !on;
                gate.stop_is_stored &= !on;
            }
            Seen::Replied(request, Ok(_)) => {
                if let Some((_, on)) = gate.last_switch.take_if(|(asked, _)| asked == request) {
                    (gate.stopped, gate.stop_is_stored) = (!on, !on);
                }
            }
            Seen::KillSwitchAnswered(reply) => {
                gate.first_poll_until = Duration::ZERO;
                if let Some(blocks) =
                    reply.as_ref().ok().and_then(|body| blocks(body, callsign.as_str()))
                {
                    gate.blocked_until = if blocks { *at + BLOCK_LASTS } else { Duration::ZERO };
                }
            }
            Seen::Transmitted(..) => {
                ensure!(!gate.stopped, "{callsign} transmitted while its operator had stopped it");
                ensure!(
                    *at >= gate.blocked_until,
                    "{callsign} transmitted while the kill-switch blocked it"
                );
                ensure!(
                    *at >= gate.first_poll_until,
                    "{callsign} transmitted before its first poll had had its time"
                );
            }
            _ => {}
        }
        Ok(())
    }
}

/// `None` if it is no answer.
fn blocks(document: &[u8], callsign: &str) -> Option<bool> {
    let document: Value = serde_json::from_slice(document).ok()?;
    let names = |pattern: &str| {
        pattern.strip_suffix('*').map_or(pattern == callsign, |start| callsign.starts_with(start))
    };
    let applies = document["appliesTo"]
        .as_array()
        .is_none_or(|patterns| patterns.iter().filter_map(Value::as_str).any(names));
    Some(!document["txAllowed"].as_bool()? && applies)
}
