//! Finding a neighbour that does not answer, and staying findable from behind a NAT.

use core::net::SocketAddr;
use core::time::Duration;

use super::{GONE_SILENT, Kind, PINGS_BEFORE_BLAME, Peer};
use crate::bearer::udp::Station;
use crate::bearer::udp::transfer::Stage;
use crate::model::Instant;
use crate::wire::datagram::Tokens;

/// Several queries, so that a little loss does not hand the mail to a forged source.
const TRY_ANOTHER_PLACE_AFTER: Duration = Duration::from_secs(4);
/// While mail goes elsewhere, the configured address is pinged this often.
const RECHECK_INTERVAL: Duration = Duration::from_secs(30);
/// Some minutes' worth. By then the place where it was heard may be someone else's.
const PINGS_BEFORE_FORGETTING: u32 = 12;
/// With its jitter, still under the 30 s for which the hastiest NATs keep a mapping.
pub(super) const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(15);
/// Pings after a start to a neighbour not yet heard, which cannot call first if we are behind a
/// NAT.
const GREETINGS: u32 = 5;
const MAX_PINGS_DUE: usize = 4;
const NO_ANSWER: &str = "no answer: it is down, or it is a legacy node and needs ,noack";

impl Peer {
    /// A marked record or a signal came from `from`. Only our nodes send those, and from the port
    /// that they listen on.
    pub(super) fn heard_at(&mut self, now: Instant, from: SocketAddr) {
        let is_lost = self.kind == Kind::Silent
            || self.pings.attempts() >= PINGS_BEFORE_BLAME
            || self.path.current().is_none();
        if self.path.heard_from(from) {
            self.unanswered_since = None;
        } else if is_lost {
            self.try_another_place(now);
        }
    }

    /// `proven`: they came with an answer to our mail.
    pub fn take_tokens(&mut self, tokens: Tokens, proven: bool) {
        self.path.learn_token(tokens.senders, proven);
        if core::mem::replace(&mut self.we_are_behind_nat, tokens.elsewhere) != tokens.elsewhere {
            self.keepalive_at = None;
        }
    }

    pub(super) fn another_place_at(&self) -> Option<Instant> {
        let since = self.unanswered_since.filter(|_| self.path.has_another())?;
        Some(since.max(self.moved_at) + (TRY_ANOTHER_PLACE_AFTER + self.round_trip * 2))
    }

    pub(super) fn try_another_place(&mut self, now: Instant) {
        self.path.try_another();
        (self.moved_at, self.recheck_at) = (now, now);
        for transfer in self.transfers.iter_mut().filter(|transfer| transfer.is_out()) {
            transfer.stage = Stage::Asking;
        }
    }

    pub(super) fn needs_pinging(&self) -> bool {
        let in_doubt = matches!(self.kind, Kind::Unknown | Kind::Silent);
        self.has_mail() && in_doubt && self.path.current().is_some()
    }

    fn has_mail(&self) -> bool {
        self.waiting || !self.transfers.is_empty()
    }

    pub(super) fn schedule_pings(&mut self, now: Instant, station: &mut Station) {
        if !station.gate_open {
            return;
        }
        self.keep_in_touch(now, station);
        if self.path.diverted_to().is_some() && self.has_mail() && self.recheck_at <= now {
            self.recheck_at = now + RECHECK_INTERVAL;
            self.ping(self.path.configured.current());
        }
        if !self.needs_pinging() {
            self.ping_at = None;
            return;
        }
        if self.ping_at.take_if(|at| *at <= now).is_some() {
            let attempts = self.pings.attempts();
            self.path.forget(|_| attempts >= PINGS_BEFORE_FORGETTING);
            self.ping(self.path.configured.nth(attempts).into_iter().chain(self.path.heard_at()));
            // Each time, since the router counts failures to decide when to go another way.
            if attempts >= PINGS_BEFORE_BLAME {
                let cause = if self.kind == Kind::Unknown { NO_ANSWER } else { GONE_SILENT };
                self.blame(cause.into(), station);
            }
        }
        self.ping_at.get_or_insert_with(|| now + self.pings.next(&mut station.rng));
    }

    fn keep_in_touch(&mut self, now: Instant, station: &mut Station) {
        if self.needs_pinging() || self.path.current().is_none() {
            self.keepalive_at = None;
            return;
        }
        if self.keepalive_at.take_if(|at| *at <= now).is_some() {
            // If both ends have moved, the place where it was last heard may never answer again.
            self.ping(self.path.current().into_iter().chain(self.path.configured.current()));
        }
        if self.we_are_behind_nat {
            self.keepalive_at.get_or_insert_with(|| now + station.rng.stretch(KEEPALIVE_INTERVAL));
        } else if self.kind != Kind::Unknown {
            self.keepalive_at = None;
        } else if self.greetings.attempts() < GREETINGS {
            self.keepalive_at.get_or_insert_with(|| now + self.greetings.next(&mut station.rng));
        }
    }

    fn ping(&mut self, places: impl IntoIterator<Item = SocketAddr>) {
        for place in places {
            if !self.pings_due.contains(&place) && self.pings_due.len() < MAX_PINGS_DUE {
                self.pings_due.push(place);
            }
        }
    }
}
