//! The facts that the checkers share: where each piece of each letter is, and has been.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::StationId;
use crate::apps::AppNews;
use crate::legacy::{News, id_of};
use crate::letter::Stamp;
use crate::plan::Plan;
use crate::world::{Observation, Seen};

#[derive(Clone, Default)]
pub struct Piece {
    /// Each station that has ever stored it, with the number of copies that it has now.
    pub stays: BTreeMap<StationId, u32>,
    /// Stations that have stored it more than once.
    pub returned_to: BTreeSet<StationId>,
    /// When each last stored it.
    pub stored_at: BTreeMap<StationId, Duration>,
    /// Stations that stored it in a write which they were told had failed.
    pub disowned_at: BTreeSet<StationId>,
    /// When its destination first stored it.
    pub arrived_at: Option<Duration>,
}

#[derive(Default)]
pub struct History {
    pub offered_at: Option<Duration>,
    /// Its place among all submissions.
    pub order: usize,
    pub accepted: bool,
    pub refused: bool,
    pub cancelled: bool,
    pub id: Option<String>,
    pub pieces: Vec<Piece>,
    pub delivered: bool,
    /// Its destination stored it twice, which is allowed only once it may have been forgotten.
    pub came_again: bool,
    /// Its node has handed it to its app since it last started.
    pub handed_over: bool,
    pub acked: bool,
    /// Its ack was confirmed, or has visibly taken it off the disk.
    pub cleared: bool,
}

pub struct Ledger<'a> {
    pub plan: &'a Plan,
    pub letters: Vec<History>,
    offers: usize,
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
        Self { plan, letters, offers: 0, by_wire_id: BTreeMap::new(), by_id: BTreeMap::new() }
    }

    /// The piece that `bytes` end with, if they end with one that is intact.
    pub fn recognise(&self, bytes: &[u8]) -> Option<Stamp> {
        let stamp = Stamp::ending(bytes)?;
        bytes.ends_with(self.plan.letters.get(stamp.letter)?.piece(stamp.piece)?).then_some(stamp)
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

    /// Another letter with the same id, for the same station.
    pub fn twin_of(&self, letter: usize) -> Option<usize> {
        let to = |letter: usize| self.plan.letters[letter].to;
        let id = self.letters.get(letter)?.id.as_ref()?;
        self.letters_with_id(id).find(|&other| other != letter && to(other) == to(letter))
    }

    /// A node forgets at a restart what it has handed over. Where two letters share an id, it then
    /// takes an ack for a repeat of the other's, and delivers again rather than lose one.
    pub fn ack_binds(&self, letter: usize) -> bool {
        let history = &self.letters[letter];
        (history.handed_over || self.twin_of(letter).is_none()) && !history.came_again
    }

    /// The other letters of its stream that were submitted, and whether each was before it.
    pub fn stream_of(&self, letter: usize) -> impl Iterator<Item = (usize, bool)> {
        let (letters, own) = (&self.plan.letters, &self.plan.letters[letter]);
        let candidates = if own.stream.is_some() { 0..letters.len() } else { 0..0 };
        candidates
            .filter(move |&other| other != letter && letters[other].shares_a_stream_with(own))
            .filter(|&other| self.letters[other].offered_at.is_some())
            .map(move |other| (other, self.letters[other].order < self.letters[letter].order))
    }

    pub fn observe(&mut self, Observation { at, station, seen }: &Observation) {
        match seen {
            Seen::Committed(change) => {
                change
                    .stored
                    .iter()
                    .for_each(|body| self.stored(*at, *station, body, || salt_of(body)));
                for body in change.stored.iter().filter(|_| change.disowned) {
                    if let Some(Stamp { letter, piece }) = self.recognise(body) {
                        self.letters[letter].pieces[piece].disowned_at.insert(*station);
                    }
                }
                change.removed.iter().for_each(|body| self.removed(*station, body));
            }
            Seen::Legacy(News::Stored(mail)) => {
                self.stored(*at, *station, &mail.payload, || mail.salt)
            }
            Seen::Legacy(
                News::Passed { mail, .. } | News::Expired(mail) | News::Refused { mail, .. },
            ) => self.removed(*station, &mail.payload),
            Seen::Legacy(News::Delivered { payload, .. }) => {
                let Some(stamp) = self.recognise(payload) else { return };
                let history = &mut self.letters[stamp.letter];
                (history.delivered, history.acked, history.cleared) = (true, true, true);
            }
            Seen::App(news) => self.on_app(*at, news),
            Seen::Stopped => {
                let here = self
                    .letters
                    .iter_mut()
                    .zip(&self.plan.letters)
                    .filter(|(_, it)| it.to == *station);
                here.for_each(|(history, _)| history.handed_over = false);
            }
            _ => {}
        }
    }

    fn on_app(&mut self, at: Duration, news: &AppNews) {
        match *news {
            AppNews::Offered(letter) => {
                self.offers += 1;
                (self.letters[letter].offered_at, self.letters[letter].order) =
                    (Some(at), self.offers);
            }
            AppNews::Accepted(letter) => self.letters[letter].accepted = true,
            AppNews::Refused(letter, _) => self.letters[letter].refused = true,
            AppNews::Cancelling(letter) => self.letters[letter].cancelled = true,
            AppNews::Got(ref got) => {
                let Some(history) = got.letter().map(|letter| &mut self.letters[letter]) else {
                    return;
                };
                (history.delivered, history.handed_over) = (true, true);
            }
            AppNews::Acking(letter) => self.letters[letter].acked = true,
            AppNews::AckConfirmed(letter) => self.letters[letter].cleared |= self.ack_binds(letter),
        }
    }

    fn stored(
        &mut self,
        at: Duration,
        station: StationId,
        bytes: &[u8],
        salt: impl Fn() -> Option<i64>,
    ) {
        let Some(stamp) = self.recognise(bytes) else { return };
        let (letter, history) = (&self.plan.letters[stamp.letter], &mut self.letters[stamp.letter]);
        let piece = &mut history.pieces[stamp.piece];
        if piece.stays.is_empty() {
            let wire_id = id_of(salt(), letter.piece(stamp.piece).unwrap_or_default());
            self.by_wire_id.entry(wire_id).or_default().insert(stamp);
            if stamp.piece == 0 {
                let id = history.id.insert(id_of(salt(), &letter.payload));
                self.by_id.entry(id.clone()).or_default().insert(stamp.letter);
            }
        }
        history.came_again |= station == letter.to && piece.was_taken_by(station);
        *piece.stays.entry(station).or_default() += 1;
        if piece.stored_at.insert(station, at).is_some() {
            piece.returned_to.insert(station);
        }
        if station == letter.to {
            piece.arrived_at.get_or_insert(at);
        }
    }

    fn removed(&mut self, station: StationId, bytes: &[u8]) {
        let Some(stamp) = self.recognise(bytes) else { return };
        let history = &mut self.letters[stamp.letter];
        history.pieces[stamp.piece].stays.entry(station).and_modify(|copies| *copies -= 1);
        history.cleared |= history.acked && station == self.plan.letters[stamp.letter].to;
    }
}

/// A stored body begins with a zero, its destination, after a length, and then its optional salt.
/// Both numbers are varints, and the salt is zigzagged.
fn salt_of(body: &[u8]) -> Option<i64> {
    fn varint(input: &mut &[u8]) -> Option<u64> {
        let byte = u64::from(*input.split_off_first()?);
        Some(if byte < 128 { byte } else { byte - 128 + (varint(input)? << 7) })
    }
    let mut body = body.strip_prefix(&[0])?;
    let destination_len = varint(&mut body)? as usize;
    let salt = varint(&mut body.get(destination_len..)?.strip_prefix(&[1])?)?;
    Some((salt >> 1) as i64 ^ -((salt & 1) as i64))
}
