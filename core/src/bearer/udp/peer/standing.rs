//! What kind of node a neighbour is, whether it is there, and when to ask again.

use alloc::format;
use alloc::string::String;
use core::time::Duration;

use super::{GONE_SILENT, Kind, Peer, SILENT_AFTER};
use crate::bearer::udp::transfer::Stage;
use crate::bearer::udp::{Accepts, Station, UdpOutput};
use crate::model::{Instant, Verdict};

const PROBES_BEFORE_BLAME: u32 = 6;
const HEARD_NEWS_INTERVAL: Duration = Duration::from_secs(10);
const NO_ANSWER_YET: &str = "no answer: it is down, or it is a node that never acknowledges \
                             (then add ,noack to the neighbour)";

impl Peer {
    pub fn accepts(&self) -> Accepts {
        match self.kind {
            _ if self.pause.is_some() || self.address.current().is_none() => Accepts::None,
            Kind::Silent => Accepts::None,
            Kind::Unknown => Accepts::Fresh,
            Kind::Acknowledges | Kind::NeverAcknowledges => Accepts::Any,
        }
    }

    pub fn acknowledges(&self) -> Option<bool> {
        (self.kind != Kind::Unknown).then_some(self.kind != Kind::NeverAcknowledges)
    }

    pub fn why_waiting(&self) -> Option<String> {
        if self.address.current().is_none() {
            let looking = || format!("looking up {}", self.address.host);
            return Some(self.address.problem.clone().unwrap_or_else(looking));
        }
        match (&self.pause, self.kind) {
            (Some((_, cause)), _) => Some(cause.clone()),
            // A node of ours answers in a moment, and `,noack` would only make it lose mail.
            (None, Kind::Unknown) if self.probes.attempts() < PROBES_BEFORE_BLAME => {
                Some(format!("sent once to {}, and kept until it answers", self.callsign))
            }
            (None, Kind::Unknown) => {
                Some(format!("sent once to {}, and kept; {NO_ANSWER_YET}", self.callsign))
            }
            (None, Kind::Silent) => Some(format!("{} has stopped answering", self.callsign)),
            (None, Kind::Acknowledges | Kind::NeverAcknowledges) => None,
        }
    }

    pub fn next_try(&self) -> Option<Instant> {
        self.pause.as_ref().map(|(until, _)| *until).or(self.probe_at)
    }

    pub fn hurry(&mut self, now: Instant, station: &mut Station) {
        self.pause = None;
        self.probe_at = self.probe_at.map(|_| now);
        self.review(now, station);
    }

    /// `acknowledges` is what its packet shows, if it shows anything.
    pub fn heard(&mut self, now: Instant, acknowledges: Option<bool>, station: &mut Station) {
        let before = self.kind;
        self.kind = match acknowledges {
            Some(true) if !self.no_ack => Kind::Acknowledges,
            Some(_) => Kind::NeverAcknowledges,
            None => before,
        };
        if before == Kind::Acknowledges && self.kind != before {
            // Its software has been replaced, and may have missed what was sent meanwhile.
            self.conclude(station, |_| Some(Verdict::Returned));
        }
        self.unanswered_since = None;
        self.probes.reset();

        let stale = self.reported_heard_at.is_none_or(|at| now.since(at) >= HEARD_NEWS_INTERVAL);
        if stale || self.kind != before {
            self.reported_heard_at = Some(now);
            station.outputs.push_back(UdpOutput::PeerHeard(self.callsign.clone()));
        }
    }

    pub(super) fn needs_probing(&self) -> bool {
        let has_mail = self.waiting || !self.transfers.is_empty();
        let in_doubt = matches!(self.kind, Kind::Unknown | Kind::Silent);
        has_mail && in_doubt && self.address.current().is_some()
    }

    pub(super) fn schedule_probe(&mut self, now: Instant, station: &mut Station) {
        if !station.gate_open || !self.needs_probing() {
            self.probe_at = None;
            return;
        }
        if self.probe_at.take_if(|at| *at <= now).is_some() {
            self.probe_due = true;
            // Each time, since the router counts failures to decide when to go another way.
            if self.probes.attempts() >= PROBES_BEFORE_BLAME {
                self.blame(
                    if self.kind == Kind::Unknown { NO_ANSWER_YET } else { GONE_SILENT }.into(),
                    station,
                );
            }
        }
        self.probe_at.get_or_insert_with(|| now + self.probes.next(&mut station.rng));
    }

    pub(super) fn silent_at(&self) -> Option<Instant> {
        self.unanswered_since.map(|since| since + SILENT_AFTER)
    }

    /// Takes no mail for a while, and gives back what has not started.
    pub(super) fn rest(&mut self, now: Instant, cause: String, station: &mut Station) {
        self.conclude(station, |transfer| {
            (transfer.stage == Stage::Queued).then_some(Verdict::Returned)
        });
        if self.pause.is_none() && station.gate_open {
            self.pause = Some((now + self.pauses.next(&mut station.rng), cause.clone()));
            self.blame(cause, station);
        }
    }

    pub fn blame(&self, cause: String, station: &mut Station) {
        if station.gate_open {
            station.outputs.push_back(UdpOutput::PeerFailed { peer: self.callsign.clone(), cause });
        }
    }
}
