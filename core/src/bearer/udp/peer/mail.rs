//! The mail lent for a neighbour: which piece goes next, and the verdict on each message.

use alloc::format;
use alloc::string::String;
use core::time::Duration;

use super::{GONE_SILENT, Kind, Peer, SILENT_AFTER};
use crate::bearer::udp::transfer::{Stage, Transfer};
use crate::bearer::udp::{Accepts, OnAirDatagram, Purpose, Station, UdpOutput};
use crate::model::{Instant, MailKey, MessageId, Verdict};
use crate::wire::datagram::{Answer, Signal, Tag};

const MAX_TRANSFERS: usize = 64;
const MAX_BLIND_CUTS: usize = 512;
const MAX_LENT_BYTES: usize = 256 * 1024;
/// No new message starts with this many pieces unanswered. With one more round on top, it is
/// still less than Linux's default socket buffer holds.
const WINDOW_PIECES: usize = 96;
const ACKNOWLEDGED_BURST_GAP: Duration = Duration::from_millis(2);
/// Slower, since nothing makes up for a piece that such a peer has no room for.
const BLIND_BURST_GAP: Duration = Duration::from_millis(16);

/// How long the first mail to a peer of unknown kind waits for an acknowledgement.
const FIRST_ANSWER: Duration = Duration::from_secs(1);
/// If there is no room for a record of this size, nothing behind it would fare better.
const SMALL_RECORD_BYTES: usize = 512;
const NOT_THROUGH: &str = "it answers, but mail does not get through";

impl Peer {
    pub fn room(&self) -> usize {
        let lent: usize = self.transfers.iter().map(Transfer::size).sum();
        if self.accepts() == Accepts::None || lent >= MAX_LENT_BYTES {
            return 0;
        }
        let most = if self.is_full { 1 } else { MAX_TRANSFERS };
        most.saturating_sub(self.transfers.len())
    }

    /// The verdict on mail that is not to be sent now.
    pub fn turn_down(&self, sent_once: bool) -> Option<Verdict> {
        match self.accepts() {
            _ if sent_once && self.kind == Kind::NeverAcknowledges => {
                Some(Verdict::SentUnconfirmed)
            }
            Accepts::None => Some(Verdict::Returned),
            Accepts::Fresh if sent_once => Some(Verdict::Returned),
            _ if self.is_full && !self.transfers.is_empty() => Some(Verdict::Returned),
            // Twice the room offered, since mail is loaded some time after it was asked for.
            _ => (self.transfers.len() >= 2 * MAX_TRANSFERS).then_some(Verdict::Returned),
        }
    }

    pub fn take(&mut self, transfer: Transfer) {
        self.transfers.push(transfer);
    }

    pub fn has_nonce(&self, nonce: u32) -> bool {
        self.transfers.iter().any(|transfer| transfer.nonce == nonce)
    }

    /// Says whether the answer names mail of ours.
    pub fn answered(
        &mut self,
        now: Instant,
        name: (MessageId, Tag),
        answer: Answer,
        station: &mut Station,
    ) -> bool {
        let is_named = |transfer: &Transfer| (transfer.id, transfer.tag) == name;
        let Some(transfer) = self.transfers.iter_mut().find(|transfer| is_named(transfer)) else {
            return false;
        };
        self.unanswered_since = None;
        if let Some(sample) = transfer.round_trip(now) {
            self.round_trip = (self.round_trip * 3 + sample.min(SILENT_AFTER / 8)) / 4;
        }
        let (size, held) = (transfer.size(), answer.concerns_held_mail());
        let verdict = match answer {
            Answer::Storing => return true,
            Answer::Missing { round, gaps } => {
                transfer.resend(round, gaps);
                return true;
            }
            Answer::Stored => {
                (self.is_full, self.held_refusals) = (false, 0);
                self.pauses.reset();
                Verdict::Acknowledged
            }
            Answer::Refused(reason) => Verdict::Refused(format!("it answered {reason:?}")),
            Answer::Later(reason) if held => {
                // Other mail can pass, and may be what it is waiting for.
                let cause = format!("it answered {reason:?}");
                (self.is_full, self.held_refusals) = (false, self.held_refusals + 1);
                if self.held_refusals >= MAX_TRANSFERS {
                    self.held_refusals = 0;
                    self.rest(now, cause.clone(), station);
                }
                Verdict::Deferred(cause)
            }
            Answer::Later(reason) => {
                // The neighbour rests. A long message does too, so that a shorter gets a turn.
                let cause = format!("it answered {reason:?}");
                let steps_aside = self.pause.is_none() && size > SMALL_RECORD_BYTES;
                self.is_full = true;
                self.rest(now, cause.clone(), station);
                if steps_aside { Verdict::Deferred(cause) } else { Verdict::Returned }
            }
        };
        self.conclude(station, |transfer| is_named(transfer).then(|| verdict.clone()));
        true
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
                let cause = format!("cannot send to {}: {cause}", self.path.configured.host);
                self.rest(now, cause, station);
            }
        }
    }

    /// Gives back all mail, as when the neighbour is removed.
    pub fn release(&mut self, station: &mut Station) {
        self.conclude_blind_sends(station);
        self.conclude(station, |_| Some(Verdict::Returned));
    }

    pub fn has_datagram(&self) -> bool {
        !self.pings_due.is_empty()
            || (self.burst_left > 0 && self.path.current().is_some() && self.next_turn().is_some())
    }

    /// The next datagram, with its transfer's nonce if it is a piece of mail.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        station: &mut Station,
    ) -> Option<(OnAirDatagram, Option<u32>)> {
        let peer = self.callsign.clone();
        if let Some(to) = self.pings_due.pop() {
            let bytes = Signal::Ping.encode(&station.callsign, Some(self.path.tokens_for(to)));
            return Some((
                OnAirDatagram { to, bytes, peer, purpose: Purpose::Ping, mail: None },
                None,
            ));
        }
        let to = self.path.current().filter(|_| self.burst_left > 0)?;
        let acknowledges = self.kind == Kind::Acknowledges;
        let patience = self.round_trip * 2 + Duration::from_millis(200);
        self.return_expired(now, station);
        let turn = self.next_turn()?;
        let transfer = self.transfers.get_mut(turn)?;
        if transfer.stage == Stage::Queued && !acknowledges {
            transfer.cut_unlike(&self.blind_cuts);
        }
        let (bytes, purpose, nonce) = if transfer.stage == Stage::Asking {
            self.unanswered_since.get_or_insert(now);
            let query = transfer.query(now, patience, &mut station.rng);
            (query.encode(&station.callsign, Some(self.path.tokens_for(to))), Purpose::Ping, None)
        } else {
            (transfer.next_piece(now, patience, acknowledges)?, Purpose::Mail, Some(transfer.nonce))
        };
        let mail = nonce.map(|_| transfer.key);
        self.first_answer_by.get_or_insert(now + FIRST_ANSWER);
        self.burst_left -= 1;
        if self.burst_left == 0 {
            let gap = if acknowledges { ACKNOWLEDGED_BURST_GAP } else { BLIND_BURST_GAP };
            self.next_burst_at = Some(now + gap);
        }
        Some((OnAirDatagram { to, bytes, peer, purpose, mail }, nonce))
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
    pub(super) fn chase(&mut self, now: Instant, station: &mut Station) {
        if self.kind != Kind::Acknowledges {
            self.unanswered_since = None;
            return;
        }
        if self.silent_at().is_some_and(|at| at <= now) {
            self.kind = Kind::Silent;
            self.blame(GONE_SILENT.into(), station);
            return self.conclude(station, |_| Some(Verdict::Returned));
        }
        if self.another_place_at().is_some_and(|at| at <= now) {
            self.try_another_place(now);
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

    pub(super) fn blind_verdicts_at(&self) -> Option<Instant> {
        self.first_answer_by.filter(|_| self.kind == Kind::Unknown)
    }

    /// Settles mail that the system has taken in full, where no acknowledgement is expected.
    pub(super) fn conclude_blind_sends(&mut self, station: &mut Station) {
        let verdict = match self.kind {
            Kind::Unknown => Verdict::SentOnce,
            Kind::NeverAcknowledges => Verdict::SentUnconfirmed,
            Kind::Acknowledges | Kind::Silent => return,
        };
        let before = self.transfers.len();
        let has_left = |transfer: &Transfer| transfer.is_out() && transfer.unreported == 0;
        self.blind_cuts
            .extend(self.transfers.iter().filter(|it| has_left(it)).filter_map(Transfer::cut));
        self.blind_cuts.drain(..self.blind_cuts.len().saturating_sub(MAX_BLIND_CUTS));
        self.conclude(station, |transfer| has_left(transfer).then(|| verdict.clone()));
        if self.transfers.len() < before {
            self.pauses.reset();
        }
    }

    pub fn withdraw(&mut self, key: MailKey, station: &mut Station) {
        self.conclude(station, |transfer| {
            (transfer.key == key && transfer.stage == Stage::Queued).then_some(Verdict::Returned)
        });
    }

    /// The only way out of `transfers`, so that each gets exactly one verdict.
    pub(super) fn conclude(
        &mut self,
        station: &mut Station,
        judge: impl Fn(&Transfer) -> Option<Verdict>,
    ) {
        self.transfers.retain(|transfer| {
            let Some(verdict) = judge(transfer) else { return true };
            station.outputs.push_back(UdpOutput::Verdict(transfer.key, verdict));
            false
        });
    }
}
