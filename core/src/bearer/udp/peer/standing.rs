//! What kind of node a neighbour is, and whether it is to be given mail.

use alloc::format;
use alloc::string::String;
use core::net::SocketAddr;
use core::time::Duration;

use super::{Kind, PINGS_BEFORE_BLAME, Peer, SILENT_AFTER};
use crate::api::{Level, Notice};
use crate::bearer::udp::transfer::Stage;
use crate::bearer::udp::{Accepts, Station, UdpOutput};
use crate::model::{Instant, Verdict};

const HEARD_NEWS_INTERVAL: Duration = Duration::from_secs(10);

/// What a datagram shows of the software that sent it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Software {
    Ours,
    Legacy,
    Unclear,
}

impl Peer {
    pub fn accepts(&self) -> Accepts {
        match self.kind {
            _ if self.pause.is_some() || self.path.current().is_none() => Accepts::None,
            Kind::Silent => Accepts::None,
            Kind::Unknown => Accepts::Fresh,
            Kind::Acknowledges | Kind::NeverAcknowledges => Accepts::Any,
        }
    }

    pub fn acknowledges(&self) -> Option<bool> {
        (self.kind != Kind::Unknown).then_some(self.kind != Kind::NeverAcknowledges)
    }

    pub fn why_waiting(&self) -> Option<String> {
        if self.path.current().is_none() {
            let address = &self.path.configured;
            let looking = || format!("looking up {}", address.host);
            return Some(address.problem.clone().unwrap_or_else(looking));
        }
        match (&self.pause, self.kind) {
            (Some((_, cause)), _) => Some(cause.clone()),
            (None, Kind::Unknown) if self.answers_as.is_some() => self.wrong_callsign(),
            // A node of ours answers in a moment, and `,noack` would only make it lose mail.
            (None, Kind::Unknown) if self.pings.attempts() < PINGS_BEFORE_BLAME => {
                Some(format!("sent once to {}, and kept until it answers", self.callsign))
            }
            (None, Kind::Unknown) => Some(format!(
                "sent once to {}, and kept; no answer: it is down, or it is a legacy node and \
                 needs ,noack",
                self.callsign
            )),
            (None, Kind::Silent) => Some(format!("{} has stopped answering", self.callsign)),
            (None, Kind::Acknowledges | Kind::NeverAcknowledges) => None,
        }
    }

    fn wrong_callsign(&self) -> Option<String> {
        let (callsign, address) = (&self.callsign, &self.path.configured);
        let other = self.answers_as.as_ref().filter(|_| self.kind == Kind::Unknown)?;
        Some(format!(
            "{callsign} does not answer, but {other} does from its address. If that is the \
             station meant, give the neighbour as {other}@udp:{address}."
        ))
    }

    fn needs_advice(&self) -> bool {
        match self.kind {
            Kind::Unknown => self.pings.attempts() > PINGS_BEFORE_BLAME,
            Kind::NeverAcknowledges => !self.no_ack,
            Kind::Acknowledges | Kind::Silent => false,
        }
    }

    /// What the operator should set, if it is or may be a legacy node that is not marked as one.
    pub fn advice(&self) -> Option<String> {
        self.needs_advice().then(|| {
            if let Some(advice) = self.wrong_callsign() {
                return advice;
            }
            let (callsign, address) = (&self.callsign, &self.path.configured);
            let setting = format!("{callsign}@udp:{address},noack");
            if self.kind == Kind::Unknown {
                format!(
                    "{callsign} does not acknowledge, so its mail is sent once and stays in the \
                     queue. If it is a legacy node, give the neighbour as {setting}. If it runs \
                     this software, it is down or has not named us as a neighbour."
                )
            } else {
                format!(
                    "{callsign} is a legacy node, which never acknowledges. Give the neighbour as \
                     {setting}, or after a restart its mail will stay in the queue once sent."
                )
            }
        })
    }

    pub(super) fn advise(&mut self, station: &mut Station) {
        if !self.advised
            && let Some(advice) = self.advice()
        {
            self.advised = true;
            station.outputs.push_back(UdpOutput::Notice(Notice::Text(Level::Warn, advice)));
        }
    }

    pub fn next_try(&self) -> Option<Instant> {
        self.pause.as_ref().map(|(until, _)| *until).or(self.ping_at)
    }

    pub fn hurry(&mut self, now: Instant) {
        self.pause = None;
        self.ping_at = self.ping_at.map(|_| now);
    }

    pub fn heard(
        &mut self,
        now: Instant,
        from: SocketAddr,
        software: Software,
        station: &mut Station,
    ) {
        let before = self.kind;
        self.path.configured.prefer(from.ip());
        match software {
            Software::Unclear => {}
            Software::Ours => {
                self.heard_at(now, from);
                self.pings.reset();
                self.has_acknowledged = true;
                if !self.no_ack {
                    self.kind = Kind::Acknowledges;
                }
            }
            // One forged record must not end our custody of mail for a node that acknowledges.
            Software::Legacy if self.has_acknowledged && !self.no_ack => self.kind = Kind::Unknown,
            Software::Legacy => self.kind = Kind::NeverAcknowledges,
        }
        if before == Kind::Acknowledges && self.kind != before {
            // Its software may have been replaced, and have missed what was sent meanwhile.
            self.conclude(station, |_| Some(Verdict::Returned));
        }

        let stale = self.reported_heard_at.is_none_or(|at| now.since(at) >= HEARD_NEWS_INTERVAL);
        if stale || self.kind != before {
            self.reported_heard_at = Some(now);
            station.outputs.push_back(UdpOutput::PeerHeard(self.callsign.clone()));
        }
    }

    pub(super) fn silent_at(&self) -> Option<Instant> {
        self.unanswered_since.map(|since| since + SILENT_AFTER)
    }

    /// Takes no mail for a while, and gives back what has not started.
    pub(super) fn rest(&mut self, now: Instant, cause: String, station: &mut Station) {
        self.conclude(station, |transfer| {
            (transfer.stage == Stage::Queued).then_some(Verdict::Returned)
        });
        if self.pause.is_none() && station.gate_open {
            self.pause = Some((now + self.pauses.next(&mut station.rng), cause.clone()));
            self.blame(cause, station);
        }
    }

    /// Nothing is sent, so nothing else would fail and let the mail take another path.
    pub fn blame_if_mail_has_no_address(&self, station: &mut Station) {
        let is_stuck = self.waiting && self.path.current().is_none();
        if let Some(cause) = self.path.configured.problem.clone().filter(|_| is_stuck) {
            self.blame(cause, station);
        }
    }

    pub fn blame(&self, cause: String, station: &mut Station) {
        if station.gate_open {
            station.outputs.push_back(UdpOutput::PeerFailed { peer: self.callsign.clone(), cause });
        }
    }
}
