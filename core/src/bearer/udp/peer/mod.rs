//! One UDP neighbour, and its timers.

mod mail;
mod reach;
mod standing;

use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

pub(super) use self::standing::Software;

use self::reach::KEEPALIVE_INTERVAL;
use super::path::Path;
use super::transfer::{Cut, Stage, Transfer};
use super::{Station, UdpOutput};
use crate::model::Backoff;
use crate::model::{Callsign, Instant, Verdict, earliest};

const BURST: u32 = 16;
const SILENT_AFTER: Duration = Duration::from_secs(20);
const PINGS_BEFORE_BLAME: u32 = 6;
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
    pub path: Path,
    /// The operator's word, which nothing that we hear overrides.
    pub no_ack: bool,
    /// The mailbox holds mail for it.
    pub waiting: bool,
    /// Another callsign that has been heard from its address.
    pub answers_as: Option<Callsign>,

    kind: Kind,
    has_acknowledged: bool,
    /// The operator has been told what to set.
    advised: bool,
    transfers: Vec<Transfer>,
    /// Of the latest records that it has not acknowledged, and may hold in part.
    blind_cuts: VecDeque<Cut>,
    first_answer_by: Option<Instant>,
    /// The oldest query since it was last heard where we send to it.
    unanswered_since: Option<Instant>,
    reported_heard_at: Option<Instant>,
    round_trip: Duration,
    ping_at: Option<Instant>,
    pings_due: Vec<SocketAddr>,
    pings: Backoff,
    /// When mail last began to go to another place.
    moved_at: Instant,
    recheck_at: Instant,
    /// It has said that it hears us from somewhere other than our address.
    we_are_behind_nat: bool,
    keepalive_at: Option<Instant>,
    greetings: Backoff,
    /// No mail is taken until then, for this reason.
    pause: Option<(Instant, String)>,
    pauses: Backoff,
    /// It has put mail off, so it gets one message at a time until it stores one.
    is_full: bool,
    /// Messages put off in a row because it holds too much unfinished mail of ours.
    held_refusals: usize,
    burst_left: u32,
    next_burst_at: Option<Instant>,
}

impl Peer {
    pub fn new(callsign: Callsign, path: Path, no_ack: bool) -> Self {
        Self {
            callsign,
            path,
            no_ack,
            waiting: false,
            answers_as: None,

            kind: if no_ack { Kind::NeverAcknowledges } else { Kind::Unknown },
            has_acknowledged: false,
            advised: false,
            transfers: Vec::new(),
            blind_cuts: VecDeque::new(),
            first_answer_by: None,
            unanswered_since: None,
            reported_heard_at: None,
            round_trip: Duration::from_millis(100),
            ping_at: None,
            pings_due: Vec::new(),
            pings: Backoff::new(Duration::from_millis(250), Duration::from_secs(30)),
            moved_at: Instant::ZERO,
            recheck_at: Instant::ZERO,
            we_are_behind_nat: false,
            keepalive_at: None,
            greetings: Backoff::new(KEEPALIVE_INTERVAL, Duration::MAX),
            pause: None,
            pauses: Backoff::new(Duration::from_secs(1), Duration::from_secs(60)),
            is_full: false,
            held_refusals: 0,
            burst_left: BURST,
            next_burst_at: None,
        }
    }

    pub fn gate_moved(&mut self, station: &mut Station) {
        if station.gate_open {
            // Due at once, for the review to say what is needed.
            self.ping_at = Some(Instant::ZERO);
            return;
        }
        self.conclude_blind_sends(station);
        // Mail that has left in full waits for the system's word, lest it go twice to a peer that
        // cannot tell.
        let blind = self.kind != Kind::Acknowledges;
        self.conclude(station, |transfer| {
            (!blind || !transfer.is_out()).then_some(Verdict::Returned)
        });
        (self.unanswered_since, self.ping_at, self.keepalive_at) = (None, None, None);
        self.pings_due.clear();
    }

    /// Brings verdicts and timers up to date. It follows every change.
    pub fn review(&mut self, now: Instant, station: &mut Station) {
        if let Some(host) = self.path.configured.poll_look_up(now)
            && station.looking_up.insert(host.clone())
        {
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
        self.schedule_pings(now, station);
        self.advise(station);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let transfers = self.transfers.iter().map(|transfer| match transfer.stage {
            Stage::Waiting { ask_at } if self.kind == Kind::Acknowledges => Some(ask_at),
            Stage::Waiting { .. } if transfer.unreported == 0 => self.blind_verdicts_at(),
            _ => None,
        });
        earliest(transfers.chain([
            self.path.configured.look_up_at(),
            self.pause.as_ref().map(|(until, _)| *until),
            self.next_burst_at,
            self.ping_at,
            self.keepalive_at,
            self.another_place_at(),
            self.silent_at(),
        ]))
    }
}
