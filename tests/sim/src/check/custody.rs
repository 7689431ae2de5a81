//! Every accepted message is delivered, or ends for a reason that is both recorded and true.

use std::collections::BTreeSet;
use std::time::Duration;

use dapps_core::{Notice, Target};

use super::ledger::Piece;
use super::{Ledger, Lifetimes, Verdict, ensure};
use crate::legacy::News;
use crate::letter::Stamp;
use crate::plan::{Fault, Plan, Routes, Trouble};
use crate::world::{Observation, Seen};
use crate::{Network, StationId};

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
    /// It went round a loop through a legacy node, and a node of ours has a record of that.
    DroppedInALoop,
    /// A legacy node with no route flooded it, and kept no copy.
    LostInALegacyFlood,
}

pub struct Custody {
    healed_at: Duration,
    recorded: Vec<Option<Fate>>,
    /// Pieces sent without hope of an acknowledgement while they could be lost, and to whom.
    at_risk: BTreeSet<(Stamp, StationId)>,
    /// Those among them that were going back to a station while a fault could lose the datagram.
    returning: BTreeSet<Stamp>,
    /// Pieces that a legacy node has flooded, and let go, with that node.
    flooded: BTreeSet<(Stamp, StationId)>,
}

impl Custody {
    pub fn new(plan: &Plan) -> Self {
        Self {
            healed_at: plan.healed_at(),
            recorded: vec![None; plan.letters.len()],
            at_risk: BTreeSet::new(),
            returning: BTreeSet::new(),
            flooded: BTreeSet::new(),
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
            Seen::Notice(Notice::Dropped(record)) => {
                (ledger.letters_dropped(station, record), &record.reason)
            }
            Seen::Legacy(News::Expired(mail)) => {
                (ledger.plan.piece_in(mail).iter().map(|it| it.letter).collect(), "expired")
            }
            Seen::Legacy(News::Refused { mail, .. }) => {
                (ledger.plan.piece_in(mail).iter().map(|it| it.letter).collect(), "refused it")
            }
            Seen::Legacy(
                News::Passed { mail, to, acknowledged: false }
                | News::Copied { mail, to, acknowledged: false },
            ) => {
                self.sent_blind(
                    ledger,
                    at,
                    ledger.plan.piece_in(mail),
                    ledger.plan.station_called(to),
                );
                return Ok(());
            }
            Seen::Legacy(News::Flooded(mail)) => {
                self.flooded.extend(ledger.plan.piece_in(mail).map(|it| (it, station)));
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
        for letter in letters {
            // Unless the letter really came round to that legacy node again, it only missed an ack.
            let mut returns = ledger.letters[letter].pieces.iter().flat_map(|it| &it.returned_to);
            if reason.contains("sent it again after")
                && !returns.any(|&it| ledger.plan.is_legacy(it))
            {
                continue;
            }
            let expired = lifetimes.may_have_expired(ledger, at, letter);
            // The rest of a letter is refused once a piece of it has been dropped.
            let follows = self.recorded[letter].filter(|_| reason.contains("refused it"));
            let fate = true_reason(ledger, letter, reason, expired).or(follows);
            // A second copy may go for other reasons, but they do not account for the letter.
            if fate.is_none() && ledger.letters[letter].came_again {
                continue;
            }
            ensure!(
                fate.is_some(),
                "{} dropped #{letter}. for no true reason: {reason}",
                net.callsign(station)
            );
            self.recorded[letter] = fate;
        }
        Ok(())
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
            let loses_datagrams = |fault: &Fault| {
                (fault.at..fault.at + fault.lasts).contains(&now)
                    && match fault.trouble {
                        Trouble::UdpLoss(_) | Trouble::Damage(_) => true,
                        Trouble::PowerCut
                        | Trouble::CleanStop
                        | Trouble::Offline
                        | Trouble::Suspend => fault.station == to,
                        _ => false,
                    }
            };
            if ledger.piece(stamp).was_taken_by(to)
                && ledger.plan.faults.iter().any(loses_datagrams)
            {
                self.returning.insert(stamp);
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
            // A sender says not to wait for what it has dropped, unless a relay may have some of the stream.
            let went_direct = |it: usize| {
                let mut stations =
                    ledger.letters[it].pieces.iter().flat_map(|piece| piece.stays.keys());
                stations.all(|station| [letter.from, letter.to].contains(station))
            };
            let was_told = ledger.letters[other]
                .dropped_at_home
                .is_some_and(|at| Some(at) < history.offered_at)
                && ledger.stations[letter.from.0].era == history.era.0
                && ledger.stream_of(number).map(|(it, _)| it).chain([number]).all(went_direct);
            is_earlier
                && !was_told
                && !ledger.letters[other].pieces.iter().any(wiped_here)
                && self.fate(ledger, other).is_some_and(|fate| fate > Fate::NotAccepted)
        };
        let is_gone = |piece: &Piece| piece.holders().next().is_none();
        let was_lost_blind = |(stamp, to): &(Stamp, StationId)| {
            let piece = ledger.piece(*stamp);
            let ended_there = piece.last_stored_by.is_some_and(|it| ledger.plan.is_legacy(it));
            !piece.was_taken_by(*to)
                || (self.returning.contains(stamp) && is_gone(piece) && ended_there)
        };
        // What a flood leaves elsewhere is at a dead end, or has been that way and goes only once.
        let may_flood = ledger.plan.routes != Routes::Static
            && ledger.plan.stations.iter().any(|it| it.dialect.is_some());
        let was_wiped = |piece: &Piece| {
            !piece.wiped_at.is_empty()
                && (is_gone(piece) || may_flood || has_met_a_legacy_node(ledger.plan, piece))
        };
        let ended_in_a_flood = |(index, piece): (usize, &Piece)| {
            // A flood tries each neighbour once, and may miss the one that leads on.
            let missed_one = |flooder| {
                let links = ledger.plan.links.iter().filter(|link| link.ends.contains(flooder));
                links.flat_map(|link| link.ends).any(|end| !piece.was_taken_by(end))
            };
            self.flooded.iter().any(|(stamp, flooder)| {
                *stamp == Stamp { letter: number, piece: index }
                    && (piece.last_stored_by.is_some_and(|it| ledger.plan.is_legacy(it))
                        || missed_one(flooder))
            })
        };
        if history.delivered {
            Some(Fate::Delivered)
        } else if let Some(fate) = self.recorded[number] {
            Some(fate)
        } else if history.pieces.iter().any(was_wiped) {
            Some(Fate::LostInARestore)
        } else if at_risk.any(was_lost_blind) {
            Some(Fate::LostUnacknowledged)
        } else if history.pieces.iter().enumerate().any(ended_in_a_flood) {
            Some(Fate::LostInALegacyFlood)
        } else if !history.accepted && history.pieces.iter().all(is_gone) {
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
    /// and the spare copy of mail that has gone towards a legacy node, which may be a dead end.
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
                // The node cannot know that a legacy node never got its datagram.
                let was_sent_blind = self.at_risk.iter().any(|(it, _)| *it == stamp);
                ensure!(
                    waits || was_sent_blind || has_met_a_legacy_node(plan, piece),
                    "{callsign} still holds {stamp}"
                );
            }
        }
        Ok(())
    }
}

fn has_met_a_legacy_node(plan: &Plan, piece: &Piece) -> bool {
    piece.stays.keys().any(|&station| plan.is_legacy(station))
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
    let history = &ledger.letters[number];
    let may_have_looped =
        history.pieces.iter().any(|piece| has_met_a_legacy_node(ledger.plan, piece));
    let reasons = [
        ("expired", may_have_expired, Fate::Expired),
        ("cancelled", history.cancelled, Fate::Cancelled),
        ("refused it", is_too_large, Fate::TooLarge),
        ("max_message_bytes", is_too_large, Fate::TooLarge),
        ("given up number", was_overtaken, Fate::Overtaken),
        // A restore has brought it back, after its stream was told not to wait for it.
        ("given up number", history.cancelled, Fate::Cancelled),
        ("sent it again after", may_have_looped, Fate::DroppedInALoop),
        ("loop", may_have_looped, Fate::DroppedInALoop),
    ];
    reasons
        .into_iter()
        .find(|&(words, is_true, _)| is_true && reason.contains(words))
        .map(|(.., fate)| fate)
}
