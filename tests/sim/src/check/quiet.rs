//! With nothing left to carry, every station falls silent, and stops writing to its disk.
//!
//! A node that holds mail with a TTL still stores its clock once an hour.
//!
//! There are two more exceptions, with the audit rows that they write. Beacons go on, where an operator
//! has asked for them. And a node that holds mail for a UDP neighbour of unknown kind goes on
//! asking whether that neighbour acknowledges.

use std::collections::BTreeMap;
use std::time::Duration;

use dapps_core::Target;

use super::{Verdict, ensure};
use crate::plan::Plan;
use crate::world::{Observation, Seen};
use crate::{Network, StationId, minutes};

/// Longer than any session, or any wait between calls.
const LONG_ENOUGH: Duration = minutes(35);

const BEACON: &[u8] = b"DAPPS v1 callsign=";

#[derive(Default)]
pub struct Quiet {
    last: Option<(Duration, StationId, &'static str)>,
    last_writes: BTreeMap<StationId, Duration>,
}

impl Quiet {
    pub fn observe(
        &mut self,
        plan: &Plan,
        net: &Network,
        Observation { at, station, seen }: &Observation,
    ) {
        if let Seen::Committed(_) = seen
            && self.last_writes.insert(*station, *at).is_some_and(|last| *at - last >= minutes(59))
        {
            return;
        }
        let doing = match seen {
            Seen::Transmitted(Target::Udp(to), datagram)
                if datagram[9..11] == [0, 0]
                    && net.internet.station_at(*to).is_some_and(|to| plan.is_legacy(to)) =>
            {
                return;
            }
            Seen::Transmitted(_, frame) if frame.windows(BEACON.len()).any(|it| it == BEACON) => {
                return;
            }
            Seen::Transmitted(..) => "transmitting",
            Seen::Heard(..) => "being sent to",
            Seen::Committed(_)
                if net[*station].config.discovery.channels.is_empty()
                    && !plan.has_silent_neighbour(*station) =>
            {
                "writing to its disk"
            }
            Seen::App(_) => "serving an app",
            _ => return,
        };
        self.last = Some((*at, *station, doing));
    }

    pub fn silence(&self, net: &Network) -> Duration {
        net.time() - self.last.map_or(Duration::ZERO, |(at, ..)| at)
    }

    pub fn has_lasted(&self, net: &Network) -> Verdict {
        let Some((_, station, doing)) = self.last else { return Ok(()) };
        ensure!(self.silence(net) >= LONG_ENOUGH, "{} is still {doing}", net.callsign(station));
        Ok(())
    }
}
