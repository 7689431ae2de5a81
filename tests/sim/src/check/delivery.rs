//! What reaches an app is intact, is its own, is not repeated after its ack, and is in order.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Ledger, Lifetimes, Verdict, ensure};
use crate::StationId;
use crate::apps::{AppNews, Got};
use crate::legacy::News;
use crate::letter::Stamp;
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
                for stamp in change.stored.iter().filter_map(|body| ledger.recognise(body)) {
                    let is_repeat = ledger.plan.letters[stamp.letter].to == *station
                        && ledger.piece(stamp).was_taken_by(*station);
                    ensure!(
                        !is_repeat || lifetimes.may_be_forgotten(ledger, *at, stamp.letter),
                        "the destination of {stamp} took it a second time"
                    );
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
                intact(ledger, *station, app, payload).map(drop)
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
        let number = intact(ledger, station, APPS[got.app], &got.payload)?;
        let (letter, history) = (&ledger.plan.letters[number], &ledger.letters[number]);
        ensure!(
            !history.cleared || history.came_again,
            "#{number}. was delivered again after its ack"
        );
        // If a disk keeps a write that it said had failed, a crash can bring a refused letter back.
        let revived = history.pieces.iter().all(|piece| piece.disowned_at.contains(&letter.from));
        ensure!(!history.refused || revived, "#{number}. was refused, and yet delivered");
        if let Some(details) = &got.details {
            let origin = ledger.plan.station(letter.from).config.callsign.as_str();
            ensure!(
                details.source == origin,
                "#{number}. from {origin} came as from {}",
                details.source
            );
            ensure!(history.id.as_ref() == Some(&details.id), "#{number}. came with the wrong id");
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
                // A stream that waits for ever passes only what came, if only in part, and expired there.
                let expired_here = lifetimes.may_have_expired(ledger, now, other)
                    && history.pieces.iter().any(|piece| piece.arrived_at.is_some());
                ensure!(
                    expired_here,
                    "#{number}. was delivered before #{other}., which it follows"
                );
            }
        }
        Ok(())
    }
}

/// Gives the letter's number.
fn intact(ledger: &Ledger, station: StationId, app: &str, payload: &[u8]) -> Result<usize, String> {
    let known = Stamp::ending(payload)
        .and_then(|stamp| Some((stamp.letter, ledger.plan.letters.get(stamp.letter)?)));
    let (number, letter) = known.ok_or("an app was given bytes that nobody sent")?;
    ensure!(letter.payload == payload, "#{number}. was delivered damaged");
    ensure!(
        letter.to == station && APPS[letter.app] == app,
        "#{number}. was delivered to the wrong app or station"
    );
    Ok(number)
}
