//! One UDP neighbour: what kind of node it is, whether it is there, and the mail lent for it.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::address::Address;
use super::transfer::{Stage, Transfer};
use super::{Appetite, OnAirDatagram, Purpose, Station, UdpOutput};
use crate::bearer::backoff::Backoff;
use crate::model::{Callsign, Instant, MessageId, Verdict, earliest};
use crate::wire::datagram::{Answer, Signal, Tag};

const MAX_TRANSFERS: usize = 64;
const MAX_LENT_BYTES: usize = 256 * 1024;
/// No new message starts with this many pieces unanswered. With one more round on top, it is
/// still less than Linux's default socket buffer holds.
const WINDOW_PIECES: usize = 96;
const BURST: u32 = 16;
const ACKNOWLEDGED_BURST_GAP: Duration = Duration::from_millis(2);
/// Slower, since nothing makes up for a piece that such a peer has no room for.
const BLIND_BURST_GAP: Duration = Duration::from_millis(16);

/// How long the first mail to a peer of unknown kind waits for an acknowledgement.
const FIRST_ANSWER: Duration = Duration::from_secs(1);
const SILENT_AFTER: Duration = Duration::from_secs(20);
const PROBES_BEFORE_BLAME: u32 = 6;
const HEARD_NEWS_INTERVAL: Duration = Duration::from_secs(10);
const NO_ANSWER_YET: &str = "no answer: it is down, or it is a node that never acknowledges \
                             (then add ,noack to the neighbour)";
const NOT_THROUGH: &str = "it answers, but mail does not get through";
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

    pub fn appetite(&self) -> Appetite {
        match self.kind {
            _ if self.pause.is_some() || self.address.current().is_none() => Appetite::None,
            Kind::Silent => Appetite::None,
            Kind::Unknown => Appetite::Fresh,
            Kind::Acknowledges | Kind::NeverAcknowledges => Appetite::Any,
        }
    }

    pub fn room(&self) -> usize {
        let lent: usize = self.transfers.iter().map(Transfer::size).sum();
        if self.appetite() == Appetite::None || lent >= MAX_LENT_BYTES {
            return 0;
        }
        MAX_TRANSFERS.saturating_sub(self.transfers.len())
    }

    pub fn why_waiting(&self) -> Option<String> {
        if self.address.current().is_none() {
            let looking = || format!("looking up {}", self.address.host);
            return Some(self.address.problem.clone().unwrap_or_else(looking));
        }
        match (&self.pause, self.kind) {
            (Some((_, cause)), _) => Some(cause.clone()),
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

    /// The verdict on mail that is not to be sent now.
    pub fn turn_down(&self, sent_once: bool) -> Option<Verdict> {
        match self.appetite() {
            _ if sent_once && self.kind == Kind::NeverAcknowledges => {
                Some(Verdict::SentUnconfirmed)
            }
            Appetite::None => Some(Verdict::Returned),
            Appetite::Fresh if sent_once => Some(Verdict::Returned),
            // Twice the room offered, since mail is loaded some time after it was asked for.
            _ => (self.transfers.len() >= 2 * MAX_TRANSFERS).then_some(Verdict::Returned),
        }
    }

    pub fn take(&mut self, transfer: Transfer) {
        self.transfers.push(transfer);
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

    pub fn answered(
        &mut self,
        now: Instant,
        name: (MessageId, Tag),
        answer: Answer,
        station: &mut Station,
    ) {
        let is_named = |transfer: &Transfer| (transfer.id, transfer.tag) == name;
        let Some(transfer) = self.transfers.iter_mut().find(|transfer| is_named(transfer)) else {
            return;
        };
        if let Some(sample) = transfer.round_trip(now) {
            self.round_trip = (self.round_trip * 3 + sample.min(SILENT_AFTER / 8)) / 4;
        }
        let verdict = match answer {
            Answer::Storing => return,
            Answer::Missing { round, gaps } => return transfer.resend(round, gaps),
            Answer::Stored => {
                self.pauses.reset();
                Verdict::Acknowledged
            }
            Answer::Refused(reason) => Verdict::Refused(format!("it answered {reason:?}")),
            Answer::Later(reason) => Verdict::Deferred(format!("it answered {reason:?}")),
        };
        self.conclude(station, |transfer| is_named(transfer).then(|| verdict.clone()));
    }

    /// The system took or refused a piece of the transfer with this nonce.
    pub fn sent(
        &mut self,
        now: Instant,
        nonce: u32,
        result: Result<(), String>,
        station: &mut Station,
    ) {
        let Some(transfer) = self.transfers.iter_mut().find(|known| known.nonce == nonce) else {
            return;
        };
        match result {
            Ok(()) => transfer.unreported = transfer.unreported.saturating_sub(1),
            Err(cause) => {
                self.conclude(station, |known| (known.nonce == nonce).then_some(Verdict::Returned));
                self.rest(now, format!("cannot send to {}: {cause}", self.address.host), station);
            }
        }
    }

    /// Gives back all mail, as when the neighbour is removed.
    pub fn release(&mut self, station: &mut Station) {
        self.conclude_blind_sends(station);
        self.conclude(station, |_| Some(Verdict::Returned));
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

    /// The next datagram, with its transfer's nonce if it is a piece of mail.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        station: &mut Station,
    ) -> Option<(OnAirDatagram, Option<u32>)> {
        let peer = self.callsign.clone();
        if core::mem::take(&mut self.probe_due) {
            let to = self.address.nth(self.probes.attempts())?;
            let bytes = Signal::Probe.encode(&station.callsign);
            return Some((OnAirDatagram { to, bytes, peer, purpose: Purpose::Probe }, None));
        }
        let to = self.address.current().filter(|_| self.burst_left > 0)?;
        let acknowledges = self.kind == Kind::Acknowledges;
        let patience = self.round_trip * 2 + Duration::from_millis(200);
        self.return_expired(now, station);
        let turn = self.next_turn()?;
        let transfer = self.transfers.get_mut(turn)?;
        let (bytes, purpose, nonce) = if transfer.stage == Stage::Asking {
            self.unanswered_since.get_or_insert(now);
            let query = transfer.query(now, patience, &mut station.rng);
            (query.encode(&station.callsign), Purpose::Probe, None)
        } else {
            (transfer.next_piece(now, patience, acknowledges)?, Purpose::Mail, Some(transfer.nonce))
        };
        self.first_answer_by.get_or_insert(now + FIRST_ANSWER);
        self.burst_left -= 1;
        if self.burst_left == 0 {
            let gap = if acknowledges { ACKNOWLEDGED_BURST_GAP } else { BLIND_BURST_GAP };
            self.next_burst_at = Some(now + gap);
        }
        Some((OnAirDatagram { to, bytes, peer, purpose }, nonce))
    }

    fn next_turn(&self) -> Option<usize> {
        let started = || self.transfers.iter().filter(|transfer| transfer.stage != Stage::Queued);
        let window_open = self.kind != Kind::Acknowledges
            || started().map(|transfer| transfer.in_flight).sum::<usize>() < WINDOW_PIECES;
        self.transfers.iter().position(|transfer| match transfer.stage {
            Stage::Sending | Stage::Asking => true,
            // Pieces name their record by id alone, so two with one id must not mingle.
            Stage::Queued => window_open && started().all(|other| other.id != transfer.id),
            Stage::Waiting { .. } => false,
        })
    }

    /// Asks after overdue mail, and gives up on what is getting nowhere.
    fn chase(&mut self, now: Instant, station: &mut Station) {
        if self.kind != Kind::Acknowledges {
            return;
        }
        if self.silent_at().is_some_and(|at| at <= now) {
            self.kind = Kind::Silent;
            self.blame(GONE_SILENT.into(), station);
            return self.conclude(station, |_| Some(Verdict::Returned));
        }
        if self.transfers.iter().any(Transfer::is_hopeless) {
            self.conclude(station, |transfer| {
                transfer.is_hopeless().then(|| Verdict::Deferred(NOT_THROUGH.into()))
            });
            self.rest(now, NOT_THROUGH.into(), station);
        }
        for transfer in &mut self.transfers {
            if matches!(transfer.stage, Stage::Waiting { ask_at } if ask_at <= now) {
                transfer.stage = Stage::Asking;
            }
        }
    }

    fn return_expired(&mut self, now: Instant, station: &mut Station) {
        self.conclude(station, |transfer| {
            let expired = transfer.expires.is_some_and(|at| at.seconds_left(now).is_none());
            (expired && transfer.stage == Stage::Queued).then_some(Verdict::Returned)
        });
    }

    fn needs_probing(&self) -> bool {
        let has_mail = self.waiting || !self.transfers.is_empty();
        let in_doubt = matches!(self.kind, Kind::Unknown | Kind::Silent);
        has_mail && in_doubt && self.address.current().is_some()
    }

    fn schedule_probe(&mut self, now: Instant, station: &mut Station) {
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

    fn silent_at(&self) -> Option<Instant> {
        self.unanswered_since.map(|since| since + SILENT_AFTER)
    }

    fn blind_verdicts_at(&self) -> Option<Instant> {
        self.first_answer_by.filter(|_| self.kind == Kind::Unknown)
    }

    /// Settles mail that the system has taken in full, where no acknowledgement is expected.
    fn conclude_blind_sends(&mut self, station: &mut Station) {
        let verdict = match self.kind {
            Kind::Unknown => Verdict::SentOnce,
            Kind::NeverAcknowledges => Verdict::SentUnconfirmed,
            Kind::Acknowledges | Kind::Silent => return,
        };
        let before = self.transfers.len();
        self.conclude(station, |transfer| {
            (transfer.is_out() && transfer.unreported == 0).then(|| verdict.clone())
        });
        if self.transfers.len() < before {
            self.pauses.reset();
        }
    }

    /// Takes no mail for a while, and gives back what has not started.
    fn rest(&mut self, now: Instant, cause: String, station: &mut Station) {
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

    /// The only way out of `transfers`, so that each gets exactly one verdict.
    fn conclude(&mut self, station: &mut Station, judge: impl Fn(&Transfer) -> Option<Verdict>) {
        self.transfers.retain(|transfer| {
            let Some(verdict) = judge(transfer) else { return true };
            station.outputs.push_back(UdpOutput::Verdict(transfer.key, verdict));
            false
        });
    }
}
