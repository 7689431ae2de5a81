//! The facts that the checkers share: where each piece of each letter is, and has been.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{DropRecord, Notice};

use crate::StationId;
use crate::apps::AppNews;
use crate::legacy::{News, id_of};
use crate::letter::{Letter, Stamp};
use crate::plan::Plan;
use crate::world::{Change, Observation, Seen, StoredEnvelope};

#[derive(Clone, Default)]
pub struct Piece {
    /// Each station that has ever stored it, with the number of copies that it has now.
    pub stays: BTreeMap<StationId, u32>,
    pub last_stored_by: Option<StationId>,
    /// Stations that have stored it more than once.
    pub returned_to: BTreeSet<StationId>,
    /// Stations that last stored it in a write which they were told had failed.
    pub disowned_at: BTreeSet<StationId>,
    /// When its destination first stored it.
    pub arrived_at: Option<Duration>,
    /// The salts under which its destination knows that it has had it, and since when.
    pub arrivals: BTreeMap<Option<i64>, Duration>,
    /// Stations where a restore took it off the disk.
    pub wiped_at: BTreeSet<StationId>,
}

#[derive(Default)]
pub struct History {
    pub offered_at: Option<Duration>,
    /// Its place among all submissions.
    pub order: usize,
    pub accepted: bool,
    pub refused: bool,
    pub cancelled: bool,
    /// Its id, by its salt. It has one for each time that its node has taken it from its app.
    pub ids: BTreeMap<Option<i64>, String>,
    /// How often its node may rightly have taken it again: because the app sent it again after a
    /// break that the node did not choose, or because the node was told that a write had failed.
    pub excused_copies: usize,
    /// Letters are ordered only within one era of their sender and one callsign of their recipient.
    pub era: (usize, bool),
    pub pieces: Vec<Piece>,
    pub delivered: bool,
    /// Its destination has had it twice. The delivery checker says when that is allowed.
    pub came_again: bool,
    /// The writes that its node has ended since it handed it to its app, if it knows that it did.
    writes_since_read: Option<u8>,
    /// Its node knew that it had been read when its app last sent an ack.
    was_read_when_acked: bool,
    /// When its own node recorded that it had dropped it.
    pub dropped_at_home: Option<Duration>,
    /// Stations that have given it up, with a record. The custody checker judges the reason.
    pub given_up_by: BTreeSet<StationId>,
    pub acked: bool,
    /// Its ack was confirmed, or has visibly taken it off the disk.
    pub cleared: bool,
}

#[derive(Clone, Default)]
pub struct Past {
    backed_up_at: Duration,
    restored: bool,
    /// Counts its restores and changes of callsign, after each of which its streams begin afresh.
    pub era: usize,
    renamed: bool,
    has_written: bool,
    is_stopped: bool,
}

impl Past {
    /// A node knows a former callsign only from its disk.
    pub fn may_not_know_its_former_callsign(&self) -> bool {
        self.renamed && (self.restored || !self.has_written)
    }
}

pub struct Ledger<'a> {
    pub plan: &'a Plan,
    pub letters: Vec<History>,
    pub stations: Vec<Past>,
    offers: usize,
    /// The letters for each station, in order.
    by_recipient: Vec<Vec<usize>>,
    by_wire_id: BTreeMap<String, BTreeSet<Stamp>>,
    by_id: BTreeMap<String, BTreeSet<usize>>,
}

impl Piece {
    pub fn is_at(&self, station: StationId) -> bool {
        self.stays.get(&station).is_some_and(|&copies| copies > 0)
    }

    /// Whether a station has ever stored it, and known so.
    pub fn was_taken_by(&self, station: StationId) -> bool {
        self.stays.contains_key(&station) && !self.disowned_at.contains(&station)
    }

    pub fn holders(&self) -> impl Iterator<Item = StationId> {
        self.stays.keys().copied().filter(|&station| self.is_at(station))
    }
}

impl<'a> Ledger<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let history =
            |pieces| History { pieces: vec![Piece::default(); pieces], ..History::default() };
        let letters = plan.letters.iter().map(|letter| history(letter.pieces())).collect();
        let mut by_recipient = vec![Vec::new(); plan.stations.len()];
        (0..).zip(&plan.letters).for_each(|(number, it)| by_recipient[it.to.0].push(number));
        let stations = vec![Past::default(); plan.stations.len()];
        Self {
            plan,
            letters,
            stations,
            offers: 0,
            by_recipient,
            by_wire_id: BTreeMap::new(),
            by_id: BTreeMap::new(),
        }
    }

    pub fn piece(&self, stamp: Stamp) -> &Piece {
        &self.letters[stamp.letter].pieces[stamp.piece]
    }

    pub fn pieces_with_id(&self, id: &str) -> impl Iterator<Item = Stamp> + Clone {
        self.by_wire_id.get(id).into_iter().flatten().copied()
    }

    pub fn letters_with_id(&self, id: &str) -> impl Iterator<Item = usize> {
        self.by_id.get(id).into_iter().flatten().copied()
    }

    /// The letters that a station's record may be of. A flood's copy is not its letter, which must
    /// still arrive.
    pub fn letters_dropped(&self, station: StationId, record: &DropRecord) -> Vec<usize> {
        let source = record.source_callsign.as_ref().and_then(|it| self.plan.station_called(it));
        let is_meant = |&letter: &usize| {
            !record.reason.contains("sender keeps the original")
                && source.is_none_or(|source| source == self.plan.letters[letter].from)
                && self.letters[letter].pieces.iter().any(|it| it.stays.contains_key(&station))
        };
        self.letters_with_id(&record.id.to_string()).filter(is_meant).collect()
    }

    /// Another letter with the same id, for the same station.
    pub fn twin_of(&self, letter: usize) -> Option<usize> {
        let to = |letter: usize| self.plan.letters[letter].to;
        let id = self.letters.get(letter)?.ids.values().next()?;
        self.letters_with_id(id).find(|&other| other != letter && to(other) == to(letter))
    }

    /// A crash just after a letter is read makes its node forget that. If another has the same id,
    /// the node then takes an ack for a repeat of the other's, and delivers again rather than lose one.
    pub fn ack_binds(&self, letter: usize) -> bool {
        let history = &self.letters[letter];
        (history.was_read_when_acked || self.twin_of(letter).is_none())
            && !history.came_again
            && history.excused_copies == 0
    }

    /// The other letters of its stream that were submitted, and whether each was before it.
    pub fn stream_of(&self, letter: usize) -> impl Iterator<Item = (usize, bool)> {
        let (letters, own) = (&self.plan.letters, &self.plan.letters[letter]);
        let candidates = if own.stream.is_some() { 0..letters.len() } else { 0..0 };
        candidates
            .filter(move |&other| other != letter && letters[other].shares_a_stream_with(own))
            .filter(|&other| self.letters[other].offered_at.is_some())
            .filter(move |&other| self.letters[other].era == self.letters[letter].era)
            .map(move |other| (other, self.letters[other].order < self.letters[letter].order))
    }

    pub fn observe(&mut self, Observation { at, station, seen }: &Observation) {
        let plan = self.plan;
        match seen {
            Seen::Committed(change) => {
                for body in &change.stored {
                    if let Some(stamp) = plan.piece_in_body(body) {
                        self.stored(*at, *station, stamp, salt_of(body), change.disowned);
                    }
                }
                pieces_in(plan, &change.removed).for_each(|stamp| self.removed(*station, stamp));
                let past = &mut self.stations[station.0];
                past.has_written |= !past.renamed;
                let counts = self.inbound(*station).filter_map(|it| it.writes_since_read.as_mut());
                counts.for_each(|count| *count = count.saturating_add(1));
            }
            Seen::BackedUp => self.stations[station.0].backed_up_at = *at,
            Seen::Restored(change) => self.restored(*station, change),
            Seen::Renamed => {
                let past = &mut self.stations[station.0];
                (past.era, past.renamed) = (past.era + 1, true);
            }
            Seen::Legacy(News::Stored(mail)) => {
                let Some(stamp) = plan.piece_in(mail) else { return };
                self.stored(*at, *station, stamp, mail.salt, false);
                // Its app is not told who wrote, so it could not tell equal letters apart.
                let history = &mut self.letters[stamp.letter];
                history.delivered |= !plan.letters[stamp.letter].is_stamped
                    && history.pieces.iter().all(|piece| piece.arrived_at.is_some());
            }
            Seen::Legacy(
                News::Passed { mail, .. }
                | News::Expired(mail)
                | News::Refused { mail, .. }
                | News::Flooded(mail),
            ) => plan.piece_in(mail).into_iter().for_each(|stamp| self.removed(*station, stamp)),
            Seen::Legacy(News::Delivered { destination, payload }) => {
                let Some(letter) = plan.letter_in("", destination, payload) else { return };
                let history = &mut self.letters[letter];
                (history.delivered, history.acked, history.cleared) = (true, true, true);
            }
            Seen::App(news) => self.on_app(*at, *station, news),
            Seen::Booted { .. } => self.stations[station.0].is_stopped = false,
            Seen::Stopped => {
                self.stations[station.0].is_stopped = true;
                // The first write may have begun before the read.
                self.inbound(*station)
                    .for_each(|it| _ = it.writes_since_read.take_if(|count| *count < 2));
            }
            Seen::Notice(Notice::Dropped(record)) => {
                let own = self
                    .letters_with_id(&record.id.to_string())
                    .find(|&it| plan.letters[it].from == *station);
                own.into_iter()
                    .for_each(|it| _ = self.letters[it].dropped_at_home.get_or_insert(*at));
                for letter in self.letters_dropped(*station, record) {
                    self.letters[letter].given_up_by.insert(*station);
                }
            }
            _ => {}
        }
    }

    fn inbound(&mut self, station: StationId) -> impl Iterator<Item = &mut History> {
        self.by_recipient[station.0]
            .iter()
            .scan((self.letters.iter_mut(), 0), |(rest, next), &letter| {
                rest.nth(letter - std::mem::replace(next, letter + 1))
            })
    }

    fn on_app(&mut self, at: Duration, station: StationId, news: &AppNews) {
        match *news {
            AppNews::Offered(letter) => {
                self.offers += 1;
                (self.letters[letter].offered_at, self.letters[letter].order) =
                    (Some(at), self.offers);
                self.note_era(letter);
            }
            AppNews::OfferedAgain { letter, node_hung_up } => {
                self.letters[letter].excused_copies += usize::from(!node_hung_up)
            }
            // The durability checker says when a letter may be acknowledged and discarded.
            AppNews::Accepted(letter) => {
                self.letters[letter].accepted = !self.letters[letter].ids.is_empty()
            }
            AppNews::Refused(letter, _) => self.letters[letter].refused = true,
            AppNews::Cancelling(letter) => self.letters[letter].cancelled = true,
            AppNews::Got(ref got) => {
                let Some(history) = got.letter.map(|letter| &mut self.letters[letter]) else {
                    return;
                };
                history.delivered = true;
                // What a node handed over just before a crash may be read just after it.
                if !self.stations[station.0].is_stopped {
                    history.writes_since_read.get_or_insert(0);
                }
            }
            AppNews::Acking(letter) => {
                let history = &mut self.letters[letter];
                history.acked = true;
                history.was_read_when_acked = history.writes_since_read.is_some();
            }
            AppNews::AckConfirmed(letter) => self.letters[letter].cleared |= self.ack_binds(letter),
        }
    }

    fn note_era(&mut self, letter: usize) {
        let Letter { from, to, .. } = self.plan.letters[letter];
        self.letters[letter].era = (self.stations[from.0].era, self.stations[to.0].renamed);
    }

    fn stored(
        &mut self,
        at: Duration,
        station: StationId,
        stamp: Stamp,
        salt: Option<i64>,
        disowned: bool,
    ) {
        let (letter, history) = (&self.plan.letters[stamp.letter], &mut self.letters[stamp.letter]);
        let piece = &mut history.pieces[stamp.piece];
        if station == letter.from {
            let wire_id = id_of(salt, letter.piece(stamp.piece).unwrap_or_default());
            self.by_wire_id.entry(wire_id).or_default().insert(stamp);
            if let (0, Entry::Vacant(entry)) = (stamp.piece, history.ids.entry(salt)) {
                let id = entry.insert(id_of(salt, &letter.payload));
                self.by_id.entry(id.clone()).or_default().insert(stamp.letter);
                history.excused_copies += usize::from(disowned);
            }
        }
        history.came_again |= station == letter.to && piece.was_taken_by(station);
        piece.last_stored_by = Some(station);
        piece.returned_to.extend(piece.stays.contains_key(&station).then_some(station));
        *piece.stays.entry(station).or_default() += 1;
        if disowned {
            piece.disowned_at.insert(station);
        } else {
            piece.disowned_at.remove(&station);
        }
        if station == letter.to {
            piece.arrived_at.get_or_insert(at);
            piece.arrivals.extend((!disowned).then_some((salt, at)));
        }
    }

    fn removed(&mut self, station: StationId, stamp: Stamp) {
        let history = &mut self.letters[stamp.letter];
        history.pieces[stamp.piece].stays.entry(station).and_modify(|copies| *copies -= 1);
        history.cleared |= history.acked && station == self.plan.letters[stamp.letter].to;
    }

    /// The station has what it had at its backup, and knows of nothing since.
    fn restored(&mut self, station: StationId, change: &Change) {
        let (plan, past) = (self.plan, &mut self.stations[station.0]);
        (past.era, past.restored) = (past.era + 1, true);
        for Stamp { letter, piece } in pieces_in(plan, &change.removed) {
            let piece = &mut self.letters[letter].pieces[piece];
            piece.stays.entry(station).and_modify(|copies| *copies -= 1);
            piece.wiped_at.insert(station);
        }
        for Stamp { letter, piece } in pieces_in(plan, &change.stored) {
            let history = &mut self.letters[letter];
            *history.pieces[piece].stays.entry(station).or_default() += 1;
            history.came_again |= plan.letters[letter].to == station;
        }
        let backed_up_at = past.backed_up_at;
        for piece in self.inbound(station).flat_map(|history| &mut history.pieces) {
            piece.arrivals.retain(|_, at| *at < backed_up_at);
        }
    }
}

pub fn pieces_in<'a>(plan: &'a Plan, bodies: &'a [Bytes]) -> impl Iterator<Item = Stamp> {
    bodies.iter().filter_map(|body| plan.piece_in_body(body))
}

pub fn salt_of(body: &[u8]) -> Option<i64> {
    StoredEnvelope::read(body)?.salt
}
