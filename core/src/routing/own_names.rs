//! The names that this station answers to besides its callsign: its base callsign alone, and those
//! that it has had. Each is ours until another station is known by it.

use super::Router;
use super::table::Source;
use crate::model::{Callsign, Envelope, Instant};

impl Router {
    /// No mail that we wrote under one of them has a salt above `last_salt`.
    pub fn set_former_callsigns(&mut self, former: &[Callsign], last_salt: i64) {
        (self.former, self.last_former_salt) = (former.into(), last_salt);
    }

    /// Whether mail for `name` is ours.
    pub(super) fn answers_to(&self, now: Instant, name: &Callsign) -> bool {
        let may_be_ours = name.as_str() == self.own.base() || self.former.contains(name);
        *name == self.own || (may_be_ours && !self.is_another_station(now, name))
    }

    /// Whether we wrote this message, under any callsign.
    pub(super) fn wrote(&self, envelope: &Envelope) -> bool {
        let is_old = envelope.salt.is_some_and(|salt| salt <= self.last_former_salt);
        let origin = envelope.origin_station();
        origin.is_some_and(|it| it == self.own || (is_old && self.former.contains(&it)))
    }

    /// Whether `station` is our base callsign with another SSID, and we know of no such station.
    pub(super) fn is_unknown_sibling(&self, now: Instant, station: &Callsign) -> bool {
        station.base() == self.own.base()
            && !self.is_another_station(now, station)
            && self.table.candidates(now, station).next().is_none()
    }

    /// A neighbour's lists are no sign of that. They go on naming us as we were, and a classic
    /// node's leave out SSIDs.
    fn is_another_station(&self, now: Instant, name: &Callsign) -> bool {
        let is_first_hand = |source| matches!(source, Source::Traffic | Source::Search);
        self.can_reach(name)
            || self.hints.contains_key(&Some(name.clone()))
            || self.table.candidates(now, name).any(|route| is_first_hand(route.source))
    }
}
