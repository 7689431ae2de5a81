//! One UDP neighbour, and its timers.

mod mail;
mod standing;

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::address::Address;
use super::transfer::{Stage, Transfer};
use super::{Station, UdpOutput};
use crate::model::Backoff;
use crate::model::{Callsign, Instant, Verdict, earliest};

const BURST: u32 = 16;
const SILENT_AFTER: Duration = Duration::from_secs(20);
const GONE_SILENT: &str = "it has stopped answering";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Unknown,
    Acknowledges,
    /// It acknowledged once, and no longer answers.
    Silent,
    NeverAcknowledges,
}

pub(super) struct Peer {
    pub callsign: Callsign,
    pub address: Address,
    /// The operator's word, which nothing that we hear overrides.
    pub no_ack: bool,
    /// The mailbox holds mail for it.
    pub waiting: bool,

    kind: Kind,
    transfers: Vec<Transfer>,
    first_answer_by: Option<Instant>,
    /// The oldest query since it was last heard.
    unanswered_since: Option<Instant>,
    reported_heard_at: Option<Instant>,
    round_trip: Duration,
    probe_at: Option<Instant>,
    probe_due: bool,
    probes: Backoff,
    /// No mail is taken until then, for this reason.
    pause: Option<(Instant, String)>,
    pauses: Backoff,
    burst_left: u32,
    next_burst_at: Option<Instant>,
}

impl Peer {
    pub fn new(callsign: Callsign, address: Address, no_ack: bool) -> Self {
        Self {
            callsign,
            address,
            no_ack,
            waiting: false,

            kind: if no_ack { Kind::NeverAcknowledges } else { Kind::Unknown },
            transfers: Vec::new(),
            first_answer_by: None,
            unanswered_since: None,
            reported_heard_at: None,
            round_trip: Duration::from_millis(100),
            probe_at: None,
            probe_due: false,
            probes: Backoff::new(Duration::from_millis(250), Duration::from_secs(30)),
            pause: None,
            pauses: Backoff::new(Duration::from_secs(1), Duration::from_secs(60)),
            burst_left: BURST,
            next_burst_at: None,
        }
    }

    pub fn gate_moved(&mut self, station: &mut Station) {
        if station.gate_open {
            self.probe_at = self.needs_probing().then_some(Instant::ZERO);
            return;
        }
        self.conclude_blind_sends(station);
        // Mail that has left in full waits for the system's word, lest it go twice to a peer that
        // cannot tell.
        let blind = self.kind != Kind::Acknowledges;
        self.conclude(station, |transfer| {
            (!blind || !transfer.is_out()).then_some(Verdict::Returned)
        });
        (self.unanswered_since, self.probe_at, self.probe_due) = (None, None, false);
    }

    /// Brings verdicts and timers up to date. It follows every change.
    pub fn review(&mut self, now: Instant, station: &mut Station) {
        if let Some(host) = self.address.poll_look_up(now) {
            station.outputs.push_back(UdpOutput::Resolve(host));
        }
        self.pause.take_if(|(until, _)| *until <= now);
        if self.next_burst_at.take_if(|at| *at <= now).is_some() {
            self.burst_left = BURST;
        }
        if self.blind_verdicts_at().is_none_or(|at| at <= now) {
            self.conclude_blind_sends(station);
        }
        if station.gate_open {
            self.chase(now, station);
        } else {
            self.gate_moved(station);
        }
        if self.transfers.is_empty() {
            self.unanswered_since = None;
        }
        self.schedule_probe(now, station);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let transfers = self.transfers.iter().map(|transfer| match transfer.stage {
            Stage::Waiting { ask_at } if self.kind == Kind::Acknowledges => Some(ask_at),
            Stage::Waiting { .. } if transfer.unreported == 0 => self.blind_verdicts_at(),
            _ => None,
        });
        earliest(transfers.chain([
            self.address.look_up_at(),
            self.pause.as_ref().map(|(until, _)| *until),
            self.next_burst_at,
            self.probe_at,
            self.silent_at(),
        ]))
    }
}
