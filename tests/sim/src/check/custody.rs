//! Every accepted message is delivered, or ends for a reason that is both recorded and true.

use std::collections::BTreeSet;
use std::time::Duration;

use dapps_core::{DropRecord, Notice, Target};

use super::ledger::Piece;
use super::{Ledger, Lifetimes, Verdict, ensure};
use crate::legacy::News;
use crate::letter::Stamp;
use crate::plan::Plan;
use crate::world::{Observation, Seen};
use crate::{Dialect, Network, StationId};

/// How a letter ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    Delivered,
    /// Its node refused it, or stopped before saying.
    NotAccepted,
    Expired,
    Cancelled,
    TooLarge,
    /// Its stream had given up waiting for it.
    Overtaken,
    /// Its stream waits for ever for a letter that has ended.
    BehindAGap,
    /// It was on a disk that an older backup replaced.
    LostInARestore,
    /// It crossed UDP to or from a node that never acknowledges, during a fault.
    LostUnacknowledged,
    /// It came back to an exchange relay by way of another legacy node, and was taken for a repeat.
    LostInALoop,
    /// It came back to a relay of ours by way of a legacy node, and there is no other way on.
    HeldAfterALoop,
}

pub struct Custody {
    healed_at: Duration,
    recorded: Vec<Option<Fate>>,
    /// Pieces sent without hope of an acknowledgement while they could be lost, and to whom.
    at_risk: BTreeSet<(Stamp, StationId)>,
}

impl Custody {
    pub fn new(plan: &Plan) -> Self {
        Self {
            healed_at: plan.healed_at(),
            recorded: vec![None; plan.letters.len()],
            at_risk: BTreeSet::new(),
        }
    }

    pub fn observe(
        &mut self,
        ledger: &Ledger,
        lifetimes: &Lifetimes,
        net: &Network,
        observation: &Observation,
    ) -> Verdict {
        let &Observation { at, station, ref seen } = observation;
        let (letters, reason): (Vec<usize>, &str) = match seen {
            // This excuses nothing: the original must still arrive.
            Seen::Notice(Notice::Dropped(record)) if record.reason.contains("search's copy") => {
                return Ok(());
            }
            Seen::Notice(Notice::Dropped(DropRecord { id, reason, source_callsign, .. })) => {
                let source = source_callsign.as_ref().and_then(|it| ledger.plan.station_called(it));
                let was_here = |&letter: &usize| {
                    let mut pieces = ledger.letters[letter].pieces.iter();
                    source.is_none_or(|source| source == ledger.plan.letters[letter].from)
                        && pieces.any(|piece| piece.stays.contains_key(&station))
                };
                (ledger.letters_with_id(&id.to_string()).filter(was_here).collect(), reason)
            }
            Seen::Legacy(News::Expired(mail)) => {
                (ledger.plan.piece_in(mail).iter().map(|it| it.letter).collect(), "expired")
            }
            Seen::Legacy(News::Refused { mail, .. }) => {
                (ledger.plan.piece_in(mail).iter().map(|it| it.letter).collect(), "refused it")
            }
            Seen::Legacy(News::Passed { mail, to, acknowledged: false }) => {
                self.sent_blind(
                    ledger,
                    at,
                    ledger.plan.piece_in(mail),
                    ledger.plan.station_called(to),
                );
                return Ok(());
            }
            Seen::Notice(Notice::Forwarded { id, to, .. }) => {
                self.note_loops(ledger, &id.to_string(), station, to.as_str());
                return Ok(());
            }
            Seen::Transmitted(Target::Udp(to), datagram) => {
                let to = net.internet.station_at(*to).filter(|&to| ledger.plan.is_legacy(to));
                let pieces =
                    ledger.pieces_with_id(str::from_utf8(&datagram[..7]).unwrap_or_default());
                self.sent_blind(
                    ledger,
                    at,
                    pieces.filter(|&it| ledger.piece(it).is_at(station)),
                    to,
                );
                return Ok(());
            }
            _ => return Ok(()),
        };
        for letter in letters.into_iter().filter(|&letter| !ledger.letters[letter].came_again) {
            let expired = lifetimes.may_have_expired(ledger, at, letter);
            let fate = true_reason(ledger, letter, reason, expired);
            ensure!(
                fate.is_some(),
                "{} dropped #{letter}. for no true reason: {reason}",
                net.callsign(station)
            );
            self.recorded[letter] = fate;
        }
        Ok(())
    }

    /// A node knows a message's origin and the last legacy node that it passed, but no earlier one.
    fn note_loops(&mut self, ledger: &Ledger, id: &str, from: StationId, to: &str) {
        let is_exchange =
            |&to: &StationId| ledger.plan.station(to).dialect == Some(Dialect::Exchange);
        let Some(relay) = ledger.plan.station_called(to).filter(is_exchange) else { return };
        for stamp in ledger.pieces_with_id(id) {
            let (letter, stored_at) =
                (&ledger.plan.letters[stamp.letter], &ledger.piece(stamp).stored_at);
            let hid_it = |(&other, at): (&StationId, &Duration)| {
                ledger.plan.is_legacy(other) && Some(at) > stored_at.get(&relay)
            };
            let had_it_first =
                stored_at.get(&relay).is_some_and(|at| Some(at) < stored_at.get(&from));
            if had_it_first
                && stored_at.iter().any(hid_it)
                && relay != letter.from
                && relay != letter.to
            {
                self.recorded[stamp.letter].get_or_insert(Fate::LostInALoop);
            }
        }
    }

    fn sent_blind(
        &mut self,
        ledger: &Ledger,
        now: Duration,
        pieces: impl IntoIterator<Item = Stamp>,
        to: Option<StationId>,
    ) {
        let Some(to) = to else { return };
        for stamp in pieces {
            let limit = ledger.plan.station(to).config.max_message_bytes as usize;
            if now <= self.healed_at || ledger.plan.letters[stamp.letter].payload.len() > limit {
                self.at_risk.insert((stamp, to));
            }
        }
    }

    /// `None` while it is still owed.
    pub fn fate(&self, ledger: &Ledger, number: usize) -> Option<Fate> {
        let (letter, history) = (&ledger.plan.letters[number], &ledger.letters[number]);
        let first = (Stamp { letter: number, piece: 0 }, StationId(0));
        let mut at_risk =
            self.at_risk.range(first..).take_while(|(stamp, _)| stamp.letter == number);
        let is_a_gap = |(other, is_earlier): (usize, bool)| {
            // A station knows that it has been restored, so it must not wait for what that wiped.
            let wiped_here = |piece: &Piece| piece.wiped_at.contains(&letter.to);
            is_earlier
                && !ledger.letters[other].pieces.iter().any(wiped_here)
                && self.fate(ledger, other).is_some_and(|fate| fate > Fate::NotAccepted)
        };
        if history.delivered {
            Some(Fate::Delivered)
        } else if let Some(fate) = self.recorded[number] {
            Some(fate)
        } else if history
            .pieces
            .iter()
            .any(|it| !it.wiped_at.is_empty() && it.holders().next().is_none())
        {
            Some(Fate::LostInARestore)
        } else if at_risk.any(|(stamp, to)| !ledger.piece(*stamp).was_taken_by(*to)) {
            Some(Fate::LostUnacknowledged)
        } else if history
            .pieces
            .iter()
            .any(|piece| piece.holders().any(|at| has_looped(ledger.plan, piece, at)))
        {
            Some(Fate::HeldAfterALoop)
        } else if !history.accepted
            && history.pieces.iter().all(|piece| piece.holders().next().is_none())
        {
            history.offered_at.map(|_| Fate::NotAccepted)
        } else {
            let waits = letter.stream == Some(0)
                && history.pieces.iter().all(|piece| piece.is_at(letter.to));
            (waits && ledger.stream_of(number).any(is_a_gap)).then_some(Fate::BehindAGap)
        }
    }

    pub fn all_settled(&self, ledger: &Ledger) -> Verdict {
        let Some(number) =
            (0..ledger.letters.len()).find(|&number| self.fate(ledger, number).is_none())
        else {
            return Ok(());
        };
        let name = |id| ledger.plan.station(id).config.callsign.as_str();
        let holders: Vec<Vec<_>> = ledger.letters[number]
            .pieces
            .iter()
            .map(|piece| piece.holders().map(name).collect())
            .collect();
        let how = if holders.iter().any(Vec::is_empty) { "is lost" } else { "has not arrived" };
        Err(format!(
            "#{number}. for {} {how}; its pieces are at {holders:?}",
            name(ledger.plan.letters[number].to)
        ))
    }

    /// All that may stay on a disk is mail at its destination that waits for what will never come,
    /// mail held after a loop, and mail sent once to a UDP neighbour that has never said whether it
    /// acknowledges. No node can know whether that has arrived, wherever a detour has taken it.
    pub fn nothing_left(&self, ledger: &Ledger, net: &Network) -> Verdict {
        let plan = ledger.plan;
        for station in
            net.stations().filter(|&id| !plan.is_legacy(id) && !plan.has_silent_neighbour(id))
        {
            for body in net[station].disk.all_bodies() {
                let callsign = net.callsign(station);
                let stamp = plan
                    .piece_in_body(body)
                    .ok_or_else(|| format!("{callsign} still holds {}", body.escape_ascii()))?;
                let history = &ledger.letters[stamp.letter];
                let waits = plan.letters[stamp.letter].to == station
                    && (!history.delivered || history.came_again || history.ids.len() > 1);
                let piece = ledger.piece(stamp);
                let was_sent_once =
                    plan.silent_links().any(|ends| ends.iter().all(|&it| piece.was_taken_by(it)));
                ensure!(
                    waits || was_sent_once || has_looped(plan, piece, station),
                    "{callsign} still holds {stamp}"
                );
            }
        }
        Ok(())
    }
}

/// A legacy node loses a message's count of links. Without it, a relay that gets the message a
/// second time cannot safely send it the same way again.
fn has_looped(plan: &Plan, piece: &Piece, holder: StationId) -> bool {
    let passed_a_legacy_node = piece.stays.keys().any(|&station| plan.is_legacy(station));
    passed_a_legacy_node && !plan.is_legacy(holder) && piece.returned_to.contains(&holder)
}

fn true_reason(
    ledger: &Ledger,
    number: usize,
    reason: &str,
    may_have_expired: bool,
) -> Option<Fate> {
    let letter = &ledger.plan.letters[number];
    let is_too_large = ledger
        .plan
        .stations
        .iter()
        .any(|it| letter.payload.len() > it.config.max_message_bytes as usize);
    let follower_came = |(other, is_earlier): (usize, bool)| {
        !is_earlier && ledger.letters[other].pieces.iter().all(|piece| piece.arrived_at.is_some())
    };
    let was_overtaken =
        letter.stream.is_some_and(|gap| gap > 0) && ledger.stream_of(number).any(follower_came);
    let reasons = [
        ("expired", may_have_expired, Fate::Expired),
        ("cancelled", ledger.letters[number].cancelled, Fate::Cancelled),
        ("refused it", is_too_large, Fate::TooLarge),
        ("max_message_bytes", is_too_large, Fate::TooLarge),
        ("given up number", was_overtaken, Fate::Overtaken),
    ];
    reasons
        .into_iter()
        .find(|&(words, is_true, _)| is_true && reason.contains(words))
        .map(|(.., fate)| fate)
}
