//! The mail that a legacy node holds for other stations, and how it comes and goes.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dapps_core::{Config, Submission};

use super::callsign::same_station;
use super::inbox::Inbox;
use super::news::Discard;
use super::routing::{Routing, Way};
use super::{Context, Dialect, Mail, News, id_of};
use crate::{hours, seconds};

const LONGEST_MEMORY: Duration = hours(30 * 24);

/// A message's place in the queue. Older mail has a lower one.
pub type Serial = u64;
/// The id, the salt and the payload's length: neither origin nor destination is part of it.
type RepeatKey = (String, i64, usize);

pub struct Held {
    pub mail: Mail,
    since: Duration,
    /// The link source, unless it began here.
    pub from: Option<String>,
    /// What the record said, if it came by UDP as a copy of a flood.
    pub hops_left: Option<u8>,
    /// The neighbours whose copies of a flood have not had their attempt.
    copies: BTreeSet<String>,
    refused_by: Option<String>,
}

impl Held {
    /// Time in the queue is rounded up, and is never nothing.
    fn ttl_left(&self, now: Duration) -> Option<u32> {
        let queued = (now - self.since).as_millis().div_ceil(1000).max(1);
        self.mail.ttl.map(|ttl| ttl.saturating_sub(queued as u32))
    }
}

pub struct Queue {
    dialect: Dialect,
    pub routing: Routing,
    pub inbox: Inbox,
    /// Something has happened that brings the next run of the queue forward.
    pub is_stirred: bool,
    held: BTreeMap<Serial, Held>,
    last_serial: Serial,
    /// Each with the time that it is forgotten.
    accepted: BTreeMap<RepeatKey, Duration>,
    /// Each id, and a link source that has flooded it here.
    floods_seen: BTreeSet<(String, String)>,
    stream_numbers: BTreeMap<(String, String), u32>,
}

fn repeat_key(mail: &Mail, len: usize) -> Option<RepeatKey> {
    Some((mail.id.clone(), mail.salt?, len))
}

impl Queue {
    pub fn new(dialect: Dialect) -> Self {
        Self {
            dialect,
            routing: Routing::new(dialect),
            inbox: Inbox::default(),
            is_stirred: false,
            held: BTreeMap::new(),
            last_serial: 0,
            accepted: BTreeMap::new(),
            floods_seen: BTreeSet::new(),
            stream_numbers: BTreeMap::new(),
        }
    }

    /// The salt is the time in milliseconds, and one more for each later piece.
    pub fn submit(&mut self, cx: &mut Context, submission: &Submission) {
        let Submission { app, destination, payload, .. } = submission;
        let stream = submission.stream.as_ref().map(|id| {
            let number =
                self.stream_numbers.entry((destination.to_string(), id.to_string())).or_default();
            *number += 1;
            (id.to_string(), *number, submission.gap_timeout)
        });
        let piece_len = match cx.config.fragment_threshold_bytes {
            0 => usize::MAX,
            threshold => threshold as usize,
        };
        let total = payload.len().div_ceil(piece_len).max(1);
        let whole_id = id_of(Some(cx.wall_millis), payload);
        for index in 0..total {
            let rest = payload.slice(index * piece_len..);
            let (salt, payload) =
                (Some(cx.wall_millis + index as i64), rest.slice(..rest.len().min(piece_len)));
            let mail = Mail {
                id: id_of(salt, &payload),
                salt,
                destination: format!("{app}@{destination}"),
                ttl: submission.ttl.map(Into::into),
                origin: Some(cx.config.callsign.to_string()),
                piece: (total > 1).then(|| (whole_id.clone(), index as u32 + 1, total as u32)),
                stream: stream.clone(),
                payload,
            };
            self.store(cx, mail, None, None);
        }
    }

    /// Takes what `from` has handed over.
    pub fn receive(&mut self, cx: &mut Context, mail: Mail, from: &str, hops_left: Option<u8>) {
        let discard = |cx: &mut Context, mail, why| {
            cx.tell(News::Discarded { mail, from: from.into(), why });
        };
        if hops_left.is_some() && !self.floods_seen.insert((mail.id.clone(), from.into())) {
            return discard(cx, mail, Discard::RepeatedFlood);
        }
        mail.origin.iter().for_each(|origin| self.routing.learn(cx, origin, from));
        let key = repeat_key(&mail, mail.payload.len());
        let is_same = |held: &&mut Held| repeat_key(&held.mail, held.mail.payload.len()) == key;
        match self.dialect {
            Dialect::Classic => {
                // A repeat takes the place of the copy that is still here.
                if let Some(held) = self.held.values_mut().find(is_same).filter(|_| key.is_some()) {
                    (held.from, held.hops_left) = (Some(from.into()), hops_left);
                    return discard(cx, mail, Discard::Repeat);
                }
            }
            Dialect::Exchange => {
                let own = cx.config.callsign.as_str();
                if mail.origin.as_ref().is_some_and(|origin| same_station(origin, own)) {
                    return discard(cx, mail, Discard::OwnMail);
                } else if self.has_had(cx.now, &mail, mail.payload.len()) {
                    return discard(cx, mail, Discard::Repeat);
                }
            }
        }
        self.store(cx, mail, Some(from.into()), hops_left);
    }

    pub fn has_had(&self, now: Duration, mail: &Mail, len: usize) -> bool {
        let forgotten_at = repeat_key(mail, len).and_then(|key| self.accepted.get(&key));
        forgotten_at.is_some_and(|&at| now < at)
    }

    pub fn remember(&mut self, now: Duration, mail: &Mail, len: usize) {
        let kept = mail.ttl.map_or(LONGEST_MEMORY, |ttl| seconds(ttl.into()) + hours(1));
        self.accepted
            .extend(repeat_key(mail, len).map(|key| (key, now + kept.min(LONGEST_MEMORY))));
    }

    pub fn store(
        &mut self,
        cx: &mut Context,
        mail: Mail,
        from: Option<String>,
        hops_left: Option<u8>,
    ) {
        self.remember(cx.now, &mail, mail.payload.len());
        cx.tell(News::Stored(mail.clone()));
        if self.dialect.takes_for(mail.station(), cx.config.callsign.as_str()) {
            return self.inbox.deliver(cx, mail);
        }
        let (since, copies) = (cx.now, BTreeSet::new());
        self.last_serial += 1;
        self.held.insert(
            self.last_serial,
            Held { mail, since, from, hops_left, copies, refused_by: None },
        );
        self.is_stirred = true;
    }

    pub fn expire(&mut self, cx: &mut Context) {
        let now = cx.now;
        for (_, held) in self.held.extract_if(.., |_, held| held.ttl_left(now) == Some(0)) {
            cx.tell(News::Expired(held.mail));
        }
    }

    pub fn next_expiry(&self) -> Option<Duration> {
        self.held
            .values()
            .filter_map(|held| Some(held.since + seconds(held.mail.ttl?.into())))
            .min()
    }

    /// Whether a run of the queue could move anything.
    pub fn has_work(&self, config: &Config) -> bool {
        let mut all = self.held.values();
        all.any(|held| held.refused_by.is_some() || self.routing.choose(config, held) != Way::Hold)
    }

    /// Drops refused mail that has no other way, and begins floods. Gives the hop count of each.
    pub fn review(&mut self, cx: &mut Context) -> BTreeMap<Serial, u8> {
        let (mut floods, mut refused) = (BTreeMap::new(), Vec::new());
        for (&serial, held) in self.held.iter_mut().filter(|(_, held)| held.copies.is_empty()) {
            match (self.routing.choose(cx.config, held), held.refused_by.take()) {
                (Way::Neighbour(next), by) if by.as_deref() != Some(next) => {}
                (_, Some(by)) => refused.push((serial, by)),
                (Way::Flood { to, hops_left }, None) => {
                    held.copies = to.into_iter().map(Into::into).collect();
                    floods.insert(serial, hops_left);
                }
                (_, None) => {}
            }
        }
        for (serial, by) in refused {
            let held = self.held.remove(&serial).expect("just seen");
            cx.tell(News::Refused { mail: held.mail, by });
        }
        floods
    }

    /// What is to go to `station`: copies of floods, and then other mail from the oldest.
    pub fn bound_for(&self, config: &Config, station: &str) -> Vec<Serial> {
        let routed = self.held.iter().filter(|(_, held)| {
            held.copies.is_empty()
                && held.refused_by.is_none()
                && matches!(self.routing.choose(config, held), Way::Neighbour(next) if same_station(next, station))
        });
        self.copies_for(station).chain(routed.map(|(&serial, _)| serial)).collect()
    }

    pub fn copies_for(&self, station: &str) -> impl Iterator<Item = Serial> {
        let has_copy = |held: &Held| held.copies.iter().any(|to| same_station(to, station));
        self.held.iter().filter(move |(_, held)| has_copy(held)).map(|(&serial, _)| serial)
    }

    /// Mail with no way to go, whose destination is `station`.
    pub fn stranded_for(&self, config: &Config, station: &str) -> Vec<Serial> {
        let is_stranded = |serial: &Serial| {
            let held = &self.held[serial];
            held.refused_by.is_none() && self.routing.choose(config, held) == Way::Hold
        };
        self.addressed_to(station).filter(is_stranded).collect()
    }

    pub fn addressed_to(&self, station: &str) -> impl Iterator<Item = Serial> {
        let is_for = |held: &Held| self.dialect.takes_for(held.mail.station(), station);
        let waiting = self.held.iter().filter(|(_, held)| held.copies.is_empty());
        waiting.filter(move |(_, held)| is_for(held)).map(|(&serial, _)| serial)
    }

    pub fn id_at(&self, serial: Serial) -> &str {
        &self.held[&serial].mail.id
    }

    /// The message as it is to be sent now.
    pub fn offer(&self, cx: &mut Context, serial: Serial) -> Mail {
        let held = &self.held[&serial];
        let mail = Mail { ttl: held.ttl_left(cx.now), ..held.mail.clone() };
        cx.tell(News::Offered(mail.clone()));
        mail
    }

    pub fn passed(&mut self, cx: &mut Context, serial: Serial, to: &str, acknowledged: bool) {
        let Some(held) = self.held.get(&serial) else { return };
        let (mail, to) = (held.mail.clone(), to.to_string());
        if held.copies.is_empty() {
            self.held.remove(&serial);
            self.routing.note_attempt(mail.station(), &to, true);
            return cx.tell(News::Passed { mail, to, acknowledged });
        }
        cx.tell(News::Copied { mail, to: to.clone(), acknowledged });
        self.end_copy(cx, serial, &to);
    }

    pub fn refused(&mut self, cx: &mut Context, serial: Serial, by: &str) {
        match self.held.get_mut(&serial) {
            Some(held) if held.copies.is_empty() => held.refused_by = Some(by.into()),
            _ => self.end_copy(cx, serial, by),
        }
    }

    /// Other mail stays queued, but a copy of a flood has had its one attempt.
    pub fn failed(&mut self, cx: &mut Context, serial: Serial, to: &str) {
        match self.held.get(&serial) {
            Some(held) if held.copies.is_empty() => {
                self.routing.note_attempt(held.mail.station(), to, false);
            }
            _ => self.end_copy(cx, serial, to),
        }
    }

    fn end_copy(&mut self, cx: &mut Context, serial: Serial, to: &str) {
        let Some(held) = self.held.get_mut(&serial) else { return };
        held.copies.retain(|neighbour| !same_station(neighbour, to));
        if held.copies.is_empty() {
            cx.tell(News::Flooded(held.mail.clone()));
            self.held.remove(&serial);
        }
    }

    /// A flood that was cut short by a restart begins again.
    pub fn forget_floods_under_way(&mut self) {
        self.held.values_mut().for_each(|held| held.copies.clear());
    }
}
