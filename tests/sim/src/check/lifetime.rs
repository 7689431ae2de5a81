//! A TTL never grows, and mail does not expire early.
//!
//! The protocol does not count time on a link, so a deadline may move by as long as a hop took.
//! A node can learn how long it was off only from its wall clock. So once that clock has been
//! wrong, a restart may give back the time since its last write; and if the clock gained while
//! it was off, mail loses that much.

use std::collections::BTreeMap;
use std::time::Duration;

use super::ledger::pieces_in;
use super::{Ledger, Verdict, ensure};
use crate::apps::{AppNews, Got};
use crate::legacy::News;
use crate::letter::Stamp;
use crate::plan::Plan;
use crate::world::{Observation, Seen};
use crate::{Network, StationId, seconds};

/// TTLs are whole seconds.
const ROUNDING: Duration = seconds(1);
/// How long a destination keeps the pieces of an unfinished message.
const PIECES_WAIT_SECONDS: u32 = 7 * 24 * 3600;

struct Stay {
    /// The latest that the piece can expire here.
    deadline: Duration,
    first_sent_at: Option<Duration>,
}

#[derive(Clone, Default)]
struct Clock {
    has_been_wrong: bool,
    /// How much it has gained, in all, while its node was off.
    gained: Duration,
    written: Reading,
    backed_up: Reading,
}

/// What a node's disk knows of the time.
#[derive(Clone, Copy, Default)]
struct Reading {
    last_write_at: Duration,
    /// The clock's error, in milliseconds, when the last write ended and when the one before did.
    errors: [i64; 2],
}

pub struct Lifetimes {
    stays: BTreeMap<Stamp, BTreeMap<StationId, Stay>>,
    /// How much sooner than its TTL each letter may expire.
    shortened: Vec<Duration>,
    clocks: Vec<Clock>,
}

impl Lifetimes {
    pub fn new(plan: &Plan) -> Self {
        Self {
            stays: BTreeMap::new(),
            shortened: vec![ROUNDING; plan.letters.len()],
            clocks: vec![Clock::default(); plan.stations.len()],
        }
    }

    /// How much a station's clock has gained, in all, while its node was off.
    pub fn clock_gain(&self, station: StationId) -> Duration {
        self.clocks[station.0].gained
    }

    pub fn may_have_expired(&self, ledger: &Ledger, now: Duration, letter: usize) -> bool {
        let plan = &ledger.plan.letters[letter];
        let ttl = plan.ttl.or((plan.pieces() > 1).then_some(PIECES_WAIT_SECONDS));
        let life = ledger.letters[letter].offered_at.zip(ttl);
        life.is_some_and(|(began, ttl)| now + self.shortened[letter] >= began + seconds(ttl.into()))
    }

    /// Whether its destination's memory of repeats may have let it go.
    pub fn may_be_forgotten(&self, ledger: &Ledger, now: Duration, number: usize) -> bool {
        let letter = &ledger.plan.letters[number];
        let kept = ledger.plan.station(letter.to).config.received_memory;
        let now = now + self.shortened[number] + self.clocks[letter.to.0].gained;
        ledger.letters[number].offered_at.is_some_and(|began| now >= began + kept)
    }

    pub fn observe(
        &mut self,
        ledger: &Ledger,
        net: &Network,
        observation: &Observation,
    ) -> Verdict {
        let &Observation { at, station, ref seen } = observation;
        let error = net[station].clock_error_millis;
        let clock = &mut self.clocks[station.0];
        clock.has_been_wrong |= error != 0;
        match seen {
            Seen::BackedUp => clock.backed_up = clock.written,
            Seen::Restored(_) => clock.written = clock.backed_up,
            Seen::Committed(change) => {
                // A write holds the time at which it began.
                let last_write_at = at.saturating_sub(net[station].disk.commit_time);
                clock.written = Reading { last_write_at, errors: [error, clock.written.errors[0]] };
                for stamp in pieces_in(ledger.plan, &change.stored) {
                    self.stored(ledger, at, station, stamp);
                }
            }
            Seen::Loaded(bodies) => {
                pieces_in(ledger.plan, bodies).for_each(|stamp| self.sent(at, station, stamp))
            }
            Seen::Legacy(News::Offered(mail)) => ledger
                .plan
                .piece_in(mail)
                .into_iter()
                .for_each(|stamp| self.sent(at, station, stamp)),
            Seen::Legacy(News::Stored(mail)) => {
                let Some(stamp) = ledger.plan.piece_in(mail) else { return Ok(()) };
                self.stored(ledger, at, station, stamp);
                return self.judge(ledger, observation, stamp.letter, mail.ttl);
            }
            &Seen::Booted { clock_error_millis } => {
                self.booted(ledger, at, station, clock_error_millis)
            }
            Seen::App(AppNews::Got(got @ Got { details: Some(details), .. })) => {
                let letter = got.letter.expect("the delivery checker comes first");
                // MQTT leaves out a TTL of less than a second.
                let is_last_second = ledger.plan.letters[letter].ttl.is_some()
                    && self.may_have_expired(ledger, at, letter);
                return self.judge(
                    ledger,
                    observation,
                    letter,
                    details.ttl.or(is_last_second.then_some(0)),
                );
            }
            _ => {}
        }
        Ok(())
    }

    fn stored(&mut self, ledger: &Ledger, now: Duration, station: StationId, stamp: Stamp) {
        let Some(ttl) = ledger.plan.letters[stamp.letter].ttl else { return };
        self.shortened[stamp.letter] += ROUNDING;
        let stays = self.stays.entry(stamp).or_default();
        let others = stays.iter().filter(|(other, _)| **other != station);
        let inherited =
            others.filter_map(|(_, stay)| Some(stay.deadline + (now - stay.first_sent_at?))).max();
        let deadline = inherited.unwrap_or(Duration::MAX).min(now + seconds(ttl.into()));
        let stay = stays.entry(station).or_insert(Stay { deadline, first_sent_at: None });
        stay.deadline = stay.deadline.max(deadline);
    }

    fn sent(&mut self, now: Duration, station: StationId, stamp: Stamp) {
        if let Some(stay) = self.stays.get_mut(&stamp).and_then(|stays| stays.get_mut(&station)) {
            stay.first_sent_at.get_or_insert(now);
        }
    }

    fn booted(&mut self, ledger: &Ledger, now: Duration, station: StationId, error: i64) {
        let Clock {
            has_been_wrong: true, written: Reading { last_write_at, errors: [a, b] }, ..
        } = self.clocks[station.0]
        else {
            return;
        };
        let gained = Duration::from_millis((error - a.min(b)).max(0) as u64);
        self.clocks[station.0].gained += gained;
        for (_, stays) in
            self.stays.iter_mut().filter(|(stamp, _)| ledger.piece(**stamp).is_at(station))
        {
            stays.entry(station).and_modify(|stay| stay.deadline += now - last_write_at);
        }
        for (history, shortened) in ledger.letters.iter().zip(&mut self.shortened) {
            if history.pieces.iter().any(|piece| piece.is_at(station)) {
                *shortened += gained;
            }
        }
    }

    /// `shown` is the TTL with which a station handed the letter, or a piece of it, on.
    fn judge(
        &self,
        ledger: &Ledger,
        seen: &Observation,
        letter: usize,
        shown: Option<u32>,
    ) -> Verdict {
        let first = ledger.plan.letters[letter].ttl;
        ensure!(
            shown.is_some() == first.is_some() && shown <= first,
            "#{letter}. was sent with TTL {first:?}, and has {shown:?}"
        );
        let Some(shown) = shown else { return Ok(()) };
        let pieces =
            self.stays.range(Stamp { letter, piece: 0 }..Stamp { letter: letter + 1, piece: 0 });
        let deadline =
            pieces.filter_map(|(_, stays)| Some(stays.get(&seen.station)?.deadline)).max();
        let excess = (seen.at + seconds(shown.into())).saturating_sub(deadline.unwrap_or_default());
        ensure!(excess <= ROUNDING, "the TTL of #{letter}. has grown by {excess:?}");
        Ok(())
    }
}
