//! Whom to probe and poll, and what comes of it.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::records::Source;
use super::rounds::{Cause, Rounds, Target};
use super::{Common, Discovery, Visit};
use crate::api::{RadioPort, Refusal, RequestId, Round};
use crate::model::{Callsign, UnixTime};
use crate::store::Journal;
use crate::wire::session::PeerLine;

/// A station that we have only been told of is probably out of range if it never answers.
const HEARSAY_TRIES: u32 = 3;
/// One answer must not fill the table, or keep us calling for hours.
const MAX_HEARSAY_PER_ANSWER: usize = 32;

impl Discovery {
    /// The probe or poll that is in hand.
    pub fn visit(&mut self, round: Round) -> Option<&mut Visit> {
        self.rounds(round).0.visit.as_mut()
    }

    pub fn finish_visit(
        &mut self,
        round: Round,
        outcome: Result<(), String>,
        journal: &mut Journal,
    ) {
        let (rounds, cx) = self.rounds(round);
        rounds.finish(outcome, journal, cx);
    }

    /// The stations that `informant`, reached on `port`, names become targets for later probes.
    pub fn told_of(
        &mut self,
        informant: &Callsign,
        port: RadioPort,
        peers: &[PeerLine],
        journal: &mut Journal,
    ) {
        let known = self.targets(Round::Probe);
        let is_new = |station: &&Callsign| {
            ![&self.cx.own, informant].contains(station)
                && self.probes.records.get(station).is_none_or(|record| record.port.is_none())
                && known.iter().all(|target| target.station != **station)
        };
        let new = peers.iter().map(|peer| &peer.station).filter(is_new);
        for station in new.take(MAX_HEARSAY_PER_ANSWER).collect::<Vec<_>>() {
            // A table that is full of opt-outs has no room for hearsay.
            _ = self.probes.records.change(journal, station, |record| {
                (record.source, record.port) = (Source::Via(informant.clone()), Some(port));
            });
        }
    }

    pub fn sweep_now(&mut self, round: Round) -> Result<(), Refusal> {
        self.cx.check_radio()?;
        self.sweep(round, Cause::OperatorSweep);
        Ok(())
    }

    /// The answer follows as an [`Output::Reply`](super::Output::Reply).
    pub fn visit_now(
        &mut self,
        round: Round,
        station: &Callsign,
        id: RequestId,
    ) -> Result<(), Refusal> {
        // The operator may poll any station that could be probed.
        let target = self.targets(Round::Probe).into_iter().find(|it| it.station == *station);
        let target = target.ok_or_else(|| {
            Refusal::Invalid(format!(
                "{station} is not a radio neighbour, and has not been heard of"
            ))
        })?;
        let (rounds, cx) = self.rounds(round);
        cx.check_radio()?;
        rounds.request(cx.now, target, id)
    }

    pub fn opt_out(
        &mut self,
        round: Round,
        station: &Callsign,
        opt_out: bool,
        journal: &mut Journal,
    ) -> Result<(), Refusal> {
        self.rounds(round).0.records.change(journal, station, |record| record.opt_out = opt_out)
    }

    pub fn forget(
        &mut self,
        round: Round,
        station: &Callsign,
        journal: &mut Journal,
    ) -> Result<(), Refusal> {
        self.rounds(round).0.records.remove(journal, station)?;
        self.trim_sweeps();
        Ok(())
    }

    pub(super) fn tick_rounds(&mut self, wall: UnixTime, journal: &mut Journal) {
        for round in [Round::Probe, Round::Poll] {
            let (rounds, cx) = self.rounds(round);
            if rounds.sweep_is_due(wall, cx) {
                self.sweep(round, Cause::Schedule);
            }
            let (rounds, cx) = self.rounds(round);
            rounds.tick(wall, journal, cx);
        }
    }

    pub(super) fn trim_sweeps(&mut self) {
        for round in [Round::Probe, Round::Poll] {
            let targets = self.targets(round);
            self.rounds(round)
                .0
                .keep_only(|station| targets.iter().any(|it| it.station == *station));
        }
    }

    /// Those that have waited longest go first, so that a tight budget starves none.
    fn sweep(&mut self, round: Round, cause: Cause) {
        let mut targets = self.targets(round);
        let (rounds, cx) = self.rounds(round);
        let record = |target: &Target| rounds.records.get(&target.station);
        targets.retain(|target| {
            let is_hearsay = matches!(target.source, Source::Via(_) | Source::NodePrompt(_));
            !(is_hearsay
                && record(target)
                    .is_some_and(|it| it.successes == 0 && it.failures_in_a_row >= HEARSAY_TRIES))
        });
        targets.sort_by_key(|target| record(target).and_then(|record| record.last_try));
        rounds.sweep(cx.now, targets, cause);
    }

    /// Each station once, by the best thing that we know of it.
    fn targets(&self, round: Round) -> Vec<Target> {
        let mut targets = BTreeMap::new();
        let mut add = |station: &Callsign, port, source| {
            let target = Target { station: station.clone(), port, source };
            targets.entry(station.clone()).or_insert(target);
        };
        self.radio_neighbours
            .iter()
            .for_each(|(station, port)| add(station, *port, Source::Neighbour));
        if round == Round::Poll {
            return targets.into_values().collect();
        }
        let heard = || {
            let port_of = |medium| self.channels.get(medium)?.port;
            self.heard.iter().filter_map(move |((station, on), _)| Some((station, port_of(on)?)))
        };
        heard().for_each(|(station, port)| add(station, port, Source::Beacon));
        for (station, port) in heard().filter(|_| self.cx.config.probe_node_prompts) {
            if let Some(base) =
                station.base().parse().ok().filter(|_| station.base() != self.cx.own.base())
            {
                add(&base, port, Source::NodePrompt(station.clone()));
            }
        }
        for (station, record) in self.probes.records.iter() {
            if let (Source::Via(_), Some(port)) = (&record.source, record.port) {
                add(station, port, record.source.clone());
            }
        }
        targets.into_values().collect()
    }

    fn rounds(&mut self, round: Round) -> (&mut Rounds, &mut Common) {
        (if round == Round::Probe { &mut self.probes } else { &mut self.polls }, &mut self.cx)
    }
}
