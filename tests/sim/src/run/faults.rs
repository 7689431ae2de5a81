//! Beginning and ending each kind of fault.

use std::time::Duration;

use dapps_core::Request;

use super::{Action, Run};
use crate::plan::{Fault, Trouble};
use crate::{Disk, Publisher, StationId, seconds};

/// A crash that waits for a write.
pub struct Tripwire {
    station: StationId,
    /// The number of commits after which it strikes.
    commits: u64,
    lands: bool,
}

const ALLOWING: &str = r#"{"txAllowed": true}"#;

impl Run<'_> {
    pub(super) fn set_fault(&mut self, fault: &Fault, on: bool) {
        let &Fault { station: id, ref trouble, .. } = fault;
        self.remark(id, || format!("fault {}: {trouble:?}", if on { "begins" } else { "ends" }));
        let net = &mut self.net;
        let share = |share: f64| if on { share } else { 0.0 };
        match *trouble {
            Trouble::RadioLoss(loss) => net.set_radio_loss(share(loss)),
            Trouble::UdpLoss(loss) => net.udp_loss = share(loss),
            Trouble::Duplication(rate) => net.internet.duplication = share(rate),
            Trouble::Reordering { by_up_to } => net.internet.jitter = by_up_to * on.into(),
            Trouble::Damage(rate) => {
                (net.air.damage.rate, net.internet.damage.rate) = (share(rate), share(rate))
            }
            Trouble::Cut { from, .. } if !on => net.mend(from, id),
            Trouble::Cut { from, both_ways: true } => net.cut(from, id),
            Trouble::Cut { from, .. } => net.cut_one_way(from, id),
            Trouble::Offline => net[id].offline = on,
            Trouble::PacketNodeDown if on => net.stop_packet_node(id),
            Trouble::PacketNodeDown => net.start_packet_node(id),
            Trouble::PowerCut if on => net.power_off(id),
            Trouble::PowerCut => self.power_on(id),
            Trouble::CleanStop if on => net.begin_shutdown(id),
            Trouble::CleanStop => {
                // A service manager does not wait for ever.
                if net[id].is_stopping {
                    net.power_off(id);
                }
                self.power_on(id);
            }
            Trouble::CrashInAWrite { after, lands } if on => self.tripwires.push(Tripwire {
                station: id,
                commits: net[id].disk.commits + u64::from(after),
                lands,
            }),
            Trouble::CrashInAWrite { .. } => {
                self.tripwires.retain(|tripwire| tripwire.station != id);
                self.power_on(id);
            }
            Trouble::FailedWrites { count, land } => {
                (net[id].disk.failures, net[id].disk.failures_land) = (count * u32::from(on), land)
            }
            Trouble::FailedReads { count } => net[id].disk.read_failures = count * u32::from(on),
            Trouble::FullDisk => net[id].disk.full = on,
            Trouble::SlowDisk { commit_time } => {
                net[id].disk.commit_time =
                    if on { commit_time } else { Disk::default().commit_time }
            }
            Trouble::SmallStore { bytes } => {
                net[id].config.max_stored_bytes =
                    if on { bytes } else { self.plan.station(id).config.max_stored_bytes };
                net.ask_node(id, Request::Configure(Box::new(net[id].config.clone())));
            }
            Trouble::WrongClock { by_seconds } => {
                net[id].clock_error_millis = by_seconds * 1000 * i64::from(on)
            }
            Trouble::TxStop if on => net.ask_node(id, Request::SetTxEnabled(false)),
            Trouble::TxStop => {
                net.ask_node(id, Request::SetTxEnabled(true));
                self.actions.add(self.plan.healed_at() + seconds(20), Action::ResumeTx(id));
            }
            Trouble::KillSwitch(ref publisher) => {
                // A block may be lifted, or its publisher may just vanish.
                let after = if net.rng.bool() {
                    Publisher::Serving(ALLOWING.into())
                } else {
                    Publisher::Unreachable
                };
                for id in net.stations() {
                    net[id].publisher = if on { publisher.clone() } else { after.clone() };
                }
            }
            Trouble::Suspend if on => net.suspend(id),
            Trouble::Suspend => net.resume(id),
            Trouble::Restore if on => _ = self.backups.insert(id, net.back_up(id)),
            Trouble::Restore => {
                let Some(backup) = self.backups.remove(&id) else { return };
                net.restore(id, backup);
                for at in [net.time(), self.plan.healed_at()] {
                    self.actions.add(at + seconds(20), Action::ResumeTx(id));
                }
            }
            Trouble::NewCallsign if on => net.begin_shutdown(id),
            Trouble::NewCallsign => net.change_callsign(
                id,
                self.plan.station(id).later_callsign.clone().expect("it has one"),
            ),
            Trouble::Nat { port } => net[id].nat_port = on.then_some(port),
            Trouble::AppsAway => self.each_app(id, |app, net| app.set_away(net, on)),
        }
    }

    pub(super) fn power_on(&mut self, id: StationId) {
        if !self.net[id].is_running() {
            self.net.power_on(id);
        }
    }

    pub(super) fn resume_tx(&mut self, id: StationId) {
        self.net.ask_node(id, Request::SetTxEnabled(true));
    }

    pub(super) fn spring_tripwires(&mut self) {
        let net = &self.net;
        let is_due = |wire: &mut Tripwire| {
            net[wire.station].disk.writing.is_some()
                && net[wire.station].disk.commits >= wire.commits
        };
        let Some(Tripwire { station, lands, .. }) = self.tripwires.extract_if(.., is_due).next()
        else {
            return;
        };
        match lands {
            true => self.net.power_off_after_the_write(station),
            false => self.net.power_off(station),
        }
        let down_for = Duration::from_millis(self.net.rng.u64(..20_000));
        self.actions.add(self.net.time() + down_for, Action::PowerOn(station));
    }
}
