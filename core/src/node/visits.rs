//! Makes the calls that discovery asks for, and tells it how they went.

use alloc::format;
use alloc::string::String;

use super::Node;
use super::calls::Call;
use crate::api::{Link, Neighbour, RadioPort, Round};
use crate::bearer::session::CallPurpose;
use crate::discovery::{Stage, Visit};
use crate::model::Callsign;
use crate::radio::LinkId;
use crate::wire::session::{PROMPT, PeerLine};

impl Node {
    pub(super) fn serve_visits(&mut self) -> bool {
        self.serve_visit(Round::Probe) | self.serve_visit(Round::Poll)
    }

    fn serve_visit(&mut self, round: Round) -> bool {
        let Some(visit) = self.discovery.visit(round) else { return false };
        let (station, port, stage) = (visit.target.station.clone(), visit.target.port, visit.stage);
        let (now, scheduled) = (self.now, visit.is_scheduled());
        let call = self.call_with(&station).and_then(|link| self.calls.get_mut(&link));
        let begun = match (stage, call) {
            // A probe takes no mail, so a poll must wait until it is over.
            (Stage::Due, Some(call)) => round == Round::Probe || call.purpose != CallPurpose::Probe,
            (Stage::Due, None) => {
                let purpose =
                    if round == Round::Probe { CallPurpose::Probe } else { CallPurpose::Poll };
                (!scheduled || self.airtime.allows(super::forward::metered(port), 0, 0))
                    && self.dial(&station, port, purpose).is_some()
            }
            (Stage::UnderWay, Some(Call { session: Some(session), purpose, .. })) => {
                if round == Round::Probe && session.ping() {
                    self.discovery.visit(round).into_iter().for_each(|visit| visit.pinged(now));
                } else if *purpose == CallPurpose::Mail && session.is_established() {
                    // Whatever it holds for us is already on its way.
                    self.discovery.finish_visit(round, Ok(()), &mut self.journal);
                }
                return false;
            }
            _ => return false,
        };
        match self.discovery.visit(round) {
            Some(visit) if begun => visit.dialled(),
            Some(visit) => visit.postpone(now),
            None => {}
        }
        true
    }

    /// The way in to `station`, if we are calling it as a packet node.
    pub(super) fn node_prompt(&mut self, station: &Callsign, port: RadioPort) -> Option<Neighbour> {
        let mut visits = [Round::Probe, Round::Poll].into_iter();
        visits.find(|&round| {
            self.visit_to(round, station).is_some_and(|it| it.is_at_node_prompt())
        })?;
        let script = format!("{}|{PROMPT}", self.config.discovery.node_prompt_command);
        let mut neighbour = Neighbour::new(station.clone(), Link::Port(port));
        neighbour.connect_script = script.parse().ok();
        Some(neighbour)
    }

    pub(super) fn on_peers(&mut self, link: LinkId, informant: &Callsign, peers: &[PeerLine]) {
        self.router.learn_peers(self.now, informant, peers);
        if let Some(call) = self.calls.get(&link) {
            self.discovery.told_of(informant, call.port, peers, &mut self.journal);
        }
    }

    pub(super) fn on_pong(&mut self, peer: &Callsign) {
        if self.visit_to(Round::Probe, peer).is_some() {
            self.discovery.finish_visit(Round::Probe, Ok(()), &mut self.journal);
        }
    }

    pub(super) fn on_mail_from(&mut self, peer: &Callsign) {
        self.discovery.mail_moved();
        self.visit_to(Round::Poll, peer).into_iter().for_each(Visit::collected_one);
    }

    /// The audit's kind and reason for a call that has ended.
    pub(super) fn describe_call(&mut self, call: &Call) -> (&'static str, &'static str) {
        let round = if call.purpose == CallPurpose::Probe { Round::Probe } else { Round::Poll };
        let visit = self.visit_to(round, call.peer());
        let at_prompt = visit.as_ref().is_some_and(|visit| visit.is_at_node_prompt());
        let reason = match visit.map(|visit| visit.is_scheduled()) {
            Some(true) => "it was due",
            Some(false) => "the operator asked for it",
            None => "it was due, or the operator asked for it",
        };
        let plain = if call.session.is_some() { "session" } else { "call" };
        match call.purpose {
            CallPurpose::Probe if at_prompt => ("probe-nodeprompt", reason),
            CallPurpose::Probe => ("probe", reason),
            CallPurpose::Poll => ("poll", reason),
            CallPurpose::Mail if call.dialled => (plain, "mail was waiting for it"),
            CallPurpose::Mail => (plain, "it called us"),
        }
    }

    pub(super) fn end_visits(&mut self, call: &Call, error: Option<&String>) {
        // A call that the gate cut short is no fault of the station's, and is made again later.
        if self.gate.permit(self.now).is_none() {
            return;
        }
        // The session that we pinged has ended first, so only a call of our own will tell.
        let now = self.now;
        let pinged =
            self.visit_to(Round::Probe, call.peer()).filter(|it| it.stage == Stage::Pinged);
        pinged
            .filter(|_| call.purpose != CallPurpose::Probe)
            .into_iter()
            .for_each(|it| it.postpone(now));
        let answered = call.session.as_ref().is_some_and(|session| session.heard_dapps());
        let outcome = match error {
            Some(error) => Err(error.clone()),
            None if answered => Ok(()),
            None => Err("the link ended before it answered".into()),
        };
        for round in [Round::Probe, Round::Poll] {
            if [call.peer(), &call.target].into_iter().any(|it| self.visit_to(round, it).is_some())
            {
                self.discovery.finish_visit(round, outcome.clone(), &mut self.journal);
            }
        }
    }

    fn visit_to(&mut self, round: Round, station: &Callsign) -> Option<&mut Visit> {
        let under_way = |visit: &Visit| matches!(visit.stage, Stage::UnderWay | Stage::Pinged);
        self.discovery.visit(round).filter(|it| it.target.station == *station && under_way(it))
    }
}
