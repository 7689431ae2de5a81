//! What reaches an app is intact, is its own, is not repeated after its ack, and is in order.

use std::collections::BTreeMap;
use std::time::Duration;

use super::ledger::salt_of;
use super::{Ledger, Lifetimes, Verdict, ensure};
use crate::StationId;
use crate::apps::{AppNews, Details, Got};
use crate::legacy::News;
use crate::letter::{Letter, Stamp};
use crate::plan::APPS;
use crate::world::{Observation, Seen};

#[derive(Default)]
pub struct Deliveries {
    stream_numbers: BTreeMap<usize, u32>,
}

impl Deliveries {
    pub fn observe(
        &mut self,
        ledger: &Ledger,
        lifetimes: &Lifetimes,
        Observation { at, station, seen }: &Observation,
    ) -> Verdict {
        match seen {
            Seen::App(AppNews::Got(got)) => {
                let number = self.on_delivery(ledger, *station, got)?;
                match ledger.letters[number].delivered {
                    true => Ok(()),
                    false => self.in_order(ledger, lifetimes, *at, number),
                }
            }
            Seen::Committed(change) => {
                for body in &change.stored {
                    let Some(stamp) = ledger.plan.piece_in_body(body) else { continue };
                    stored_once(ledger, lifetimes, (*at, *station), stamp, salt_of(body))?;
                }
                Ok(())
            }
            // A search can reach a legacy node whose kind is not yet known. No app reads it.
            Seen::Legacy(News::Delivered { destination, .. })
                if destination.starts_with("dapps.find@") =>
            {
                Ok(())
            }
            // A legacy node may repeat mail, and its order is its own affair.
            Seen::Legacy(News::Delivered { destination, payload }) => {
                let app = destination.split('@').next().unwrap_or_default();
                let is_alike =
                    |it: &Letter| !it.is_stamped && it.to == *station && it.payload == payload;
                let alike = || ledger.plan.letters.iter().position(is_alike);
                let letter = ledger.plan.letter_in("", destination, payload).or_else(alike);
                intact(ledger, letter, *station, app, payload).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// Gives the letter's number.
    fn on_delivery(
        &mut self,
        ledger: &Ledger,
        station: StationId,
        got: &Got,
    ) -> Result<usize, String> {
        let number = intact(ledger, got.letter, station, APPS[got.app], &got.payload)?;
        let (letter, history) = (&ledger.plan.letters[number], &ledger.letters[number]);
        ensure!(
            !history.cleared || history.came_again || history.ids.len() > 1,
            "#{number}. was delivered again after its ack"
        );
        // If a disk keeps a write that it said had failed, a crash can bring a refused letter back.
        let revived = history.pieces.iter().all(|piece| piece.disowned_at.contains(&letter.from));
        ensure!(!history.refused || revived, "#{number}. was refused, and yet delivered");
        if let Some(details) = &got.details {
            let mut origin = ledger.plan.station(letter.from).callsigns();
            let Details { source, id, .. } = details;
            ensure!(origin.any(|it| it.as_str() == source), "#{number}. came as from {source}");
            ensure!(history.ids.values().any(|it| it == id), "#{number}. came with the wrong id");
            ensure!(
                details.stream_number.is_some() == letter.stream.is_some(),
                "#{number}. came with the wrong stream"
            );
            self.stream_numbers.extend(details.stream_number.map(|place| (number, place)));
        }
        Ok(number)
    }

    fn in_order(
        &self,
        ledger: &Ledger,
        lifetimes: &Lifetimes,
        now: Duration,
        number: usize,
    ) -> Verdict {
        let letter = &ledger.plan.letters[number];
        // After a restore, or under a callsign that may have been another's, a station cannot know
        // how far a stream had got, so it delivers what it has.
        if ledger.stations[letter.to.0].era > 0 {
            return Ok(());
        }
        for (other, is_earlier) in ledger.stream_of(number) {
            let history = &ledger.letters[other];
            if !is_earlier {
                ensure!(
                    !history.delivered,
                    "#{number}. was delivered after #{other}., which follows it"
                );
            } else if history.delivered {
                let places = self.stream_numbers.get(&other).zip(self.stream_numbers.get(&number));
                ensure!(
                    places.is_none_or(|(earlier, later)| earlier < later),
                    "#{number}. is not numbered after #{other}."
                );
            } else if history.accepted && letter.stream == Some(0) {
                // A stream that waits for ever passes only what its sender dropped, and what came,
                // if only in part, and expired or was dropped there.
                let expired_here = lifetimes.may_have_expired(ledger, now, other)
                    && history.pieces.iter().any(|piece| piece.arrived_at.is_some());
                let ended_here = expired_here || history.given_up_by.contains(&letter.to);
                ensure!(
                    ended_here || history.dropped_at_home.is_some(),
                    "#{number}. was delivered before #{other}., which it follows"
                );
            }
        }
        Ok(())
    }
}

/// A node takes a letter from its app once, and its destination takes each such copy once.
fn stored_once(
    ledger: &Ledger,
    lifetimes: &Lifetimes,
    (now, station): (Duration, StationId),
    stamp: Stamp,
    salt: Option<i64>,
) -> Verdict {
    let (letter, history) = (&ledger.plan.letters[stamp.letter], &ledger.letters[stamp.letter]);
    if station == letter.from && stamp.piece == 0 && !history.ids.contains_key(&salt) {
        ensure!(
            history.ids.len() <= history.excused_copies,
            "{stamp} was taken from its app twice"
        );
    } else if station == letter.to {
        let arrivals = &ledger.piece(stamp).arrivals;
        let is_repeat = arrivals.contains_key(&salt) || arrivals.len() >= history.ids.len();
        let may_be_relaying =
            ledger.stations[station.0].may_not_know_its_former_callsign() && !history.delivered;
        ensure!(
            !is_repeat || may_be_relaying || lifetimes.may_be_forgotten(ledger, now, stamp.letter),
            "the destination of {stamp} took it a second time"
        );
    }
    Ok(())
}

/// Gives the letter's number.
fn intact(
    ledger: &Ledger,
    number: Option<usize>,
    station: StationId,
    app: &str,
    payload: &[u8],
) -> Result<usize, String> {
    let number = number.ok_or("an app was given bytes that nobody sent")?;
    let letter = &ledger.plan.letters[number];
    ensure!(letter.payload == payload, "#{number}. was delivered damaged");
    ensure!(
        letter.to == station && APPS[letter.app] == app,
        "#{number}. was delivered to the wrong app or station"
    );
    Ok(number)
}
