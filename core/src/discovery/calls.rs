//! Sees each probe or poll through its call.

use alloc::string::String;

use super::{Discovery, Stage, Visit};
use crate::api::{RadioPort, Round};
use crate::model::{Call, CallReason, CallStage, Callsign};
use crate::store::Journal;

/// Whatever makes calls.
pub(crate) trait Caller {
    fn call_with(&self, station: &Callsign) -> Option<Call>;
    /// Says whether a call has begun.
    fn dial(&mut self, station: &Callsign, port: RadioPort, reason: CallReason) -> bool;
    /// Says whether there is a session that can.
    fn ping(&mut self, station: &Callsign) -> bool;
    fn journal(&mut self) -> &mut Journal;
}

impl Discovery {
    pub fn make_calls(&mut self, caller: &mut impl Caller) {
        let now = self.cx.now;
        for round in [Round::Probe, Round::Poll] {
            let Some(visit) = self.visit(round) else { continue };
            let (station, port) = (visit.target.station.clone(), visit.target.port);
            let (scheduled, at_prompt) = (visit.is_scheduled(), visit.is_at_node_prompt());
            if visit.stage == Stage::Due {
                let has_begun = match caller.call_with(&station) {
                    // A probe takes no mail, so a poll must wait until it is over.
                    Some(call) => {
                        round == Round::Probe || call.reason.round() != Some(Round::Probe)
                    }
                    None => caller.dial(
                        &station,
                        port,
                        CallReason::Visit { round, scheduled, at_prompt },
                    ),
                };
                if has_begun { visit.dialled() } else { visit.postpone(now) }
            }
            let is_established = |call: &Call| call.stage == CallStage::Established;
            if visit.stage == Stage::UnderWay
                && let Some(call) = caller.call_with(&station).filter(is_established)
            {
                if round == Round::Probe && caller.ping(&station) {
                    visit.pinged(now);
                } else if call.reason.round().is_none() {
                    // Whatever it holds for us is already on its way.
                    self.finish_visit(round, Ok(()), caller.journal());
                }
            }
        }
    }

    pub fn ponged(&mut self, peer: &Callsign, journal: &mut Journal) {
        if self.visit_to(Round::Probe, peer).is_some() {
            self.finish_visit(Round::Probe, Ok(()), journal);
        }
    }

    pub fn mail_came_from(&mut self, peer: &Callsign) {
        self.mail_moved();
        self.visit_to(Round::Poll, peer).into_iter().for_each(Visit::collected_one);
    }

    /// A call that was meant for `target` has ended.
    pub fn call_ended(
        &mut self,
        (target, call): (&Callsign, &Call),
        outcome: &Result<(), String>,
        journal: &mut Journal,
    ) {
        // A call that the gate cut short is no fault of the station's, and is made again later.
        if !self.cx.gate_open {
            return;
        }
        // The session that we pinged has ended first, so only a call of our own will tell.
        let now = self.cx.now;
        let pinged = self.visit_to(Round::Probe, &call.peer).filter(|it| it.stage == Stage::Pinged);
        pinged
            .filter(|_| call.reason.round() != Some(Round::Probe))
            .into_iter()
            .for_each(|it| it.postpone(now));
        for round in [Round::Probe, Round::Poll] {
            if [&call.peer, target].into_iter().any(|it| self.visit_to(round, it).is_some()) {
                self.finish_visit(round, outcome.clone(), journal);
            }
        }
    }

    fn visit_to(&mut self, round: Round, station: &Callsign) -> Option<&mut Visit> {
        let under_way = |visit: &Visit| matches!(visit.stage, Stage::UnderWay | Stage::Pinged);
        self.visit(round).filter(|it| it.target.station == *station && under_way(it))
    }
}
