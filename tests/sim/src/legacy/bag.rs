//! The mail that a legacy node holds.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Config, Submission};

use super::{Act, Context, Dialect, Mail, News, id_of};

pub struct Bag {
    dialect: Dialect,
    /// Each with the time that it came.
    queue: BTreeMap<u64, (Duration, Mail)>,
    last_serial: u64,
    seen: BTreeSet<(String, i64, usize)>,
    pieces: BTreeMap<String, BTreeMap<u32, Bytes>>,
    stream_numbers: BTreeMap<(String, String), u32>,
}

impl Bag {
    pub fn new(dialect: Dialect) -> Self {
        let (queue, seen, pieces, stream_numbers) = Default::default();
        Self { dialect, queue, last_serial: 0, seen, pieces, stream_numbers }
    }

    pub fn submit(&mut self, cx: &mut Context, submission: &Submission) {
        let Submission { app, destination, payload, .. } = submission;
        let stream = submission.stream.as_ref().map(|id| {
            let number =
                self.stream_numbers.entry((destination.to_string(), id.to_string())).or_default();
            *number += 1;
            (id.to_string(), *number, submission.gap_timeout)
        });
        let threshold = cx.config.fragment_threshold_bytes as usize;
        let total = payload.len().div_ceil(threshold) as u32;
        let whole_id = id_of(Some(cx.wall_millis), payload);
        for (n, chunk) in (1..).zip(payload.chunks(threshold)) {
            let salt = Some(cx.wall_millis + i64::from(n) - 1);
            let mail = Mail {
                id: id_of(salt, chunk),
                salt,
                destination: format!("{app}@{destination}"),
                ttl: submission.ttl.map(Into::into),
                origin: Some(cx.config.callsign.to_string()),
                piece: (total > 1).then(|| (whole_id.clone(), n, total)),
                stream: stream.clone(),
                payload: payload.slice_ref(chunk),
            };
            self.take(cx, mail);
        }
    }

    pub fn has_had(&self, mail: &Mail, len: usize) -> bool {
        mail.salt.is_some_and(|salt| self.seen.contains(&(mail.id.clone(), salt, len)))
    }

    pub fn take(&mut self, cx: &mut Context, mail: Mail) {
        if let (Dialect::Exchange, Some(salt)) = (self.dialect, mail.salt)
            && !self.seen.insert((mail.id.clone(), salt, mail.payload.len()))
        {
            return;
        }
        cx.acts.push(Act::Tell(News::Stored(mail.clone())));
        if self.is_same_station(mail.station(), cx.config.callsign.as_str()) {
            return self.deliver(cx, mail);
        }
        self.last_serial += 1;
        self.queue.insert(self.last_serial, (cx.now, mail));
    }

    fn deliver(&mut self, cx: &mut Context, Mail { destination, piece, mut payload, .. }: Mail) {
        if let Some((whole, n, total)) = piece {
            let pieces = self.pieces.entry(whole.clone()).or_default();
            pieces.insert(n, payload);
            if pieces.len() < total as usize {
                return;
            }
            payload = self
                .pieces
                .remove(&whole)
                .into_iter()
                .flatten()
                .flat_map(|(_, piece)| piece)
                .collect();
        }
        cx.acts.push(Act::Tell(News::Delivered { destination, payload }));
    }

    pub fn is_same_station(&self, a: &str, b: &str) -> bool {
        match self.dialect {
            Dialect::Classic => a.split('-').next() == b.split('-').next(),
            Dialect::Exchange => a == b,
        }
    }

    pub fn expire(&mut self, cx: &mut Context) {
        let now = cx.now;
        for (_, (_, mail)) in
            self.queue.extract_if(.., |_, (since, mail)| ttl_left(now, *since, mail) == Some(0))
        {
            cx.acts.push(Act::Tell(News::Expired(mail)));
        }
    }

    pub fn has_routable(&self, config: &Config) -> bool {
        self.queue.values().any(|(_, mail)| mail.ttl.is_some() || next_hop(config, mail).is_some())
    }

    pub fn waits_for(&self, config: &Config, peer: &str) -> bool {
        self.queue.values().any(|(_, mail)| next_hop(config, mail) == Some(peer))
    }

    /// The oldest wanted message whose next hop is `peer`, as it is to be sent now.
    pub fn next_for(
        &self,
        cx: &mut Context,
        peer: &str,
        wanted: impl Fn(u64, &Mail) -> bool,
    ) -> Option<(u64, Mail)> {
        let config = cx.config;
        self.next(cx, |serial, mail| next_hop(config, mail) == Some(peer) && wanted(serial, mail))
    }

    pub fn next(
        &self,
        cx: &mut Context,
        wanted: impl Fn(u64, &Mail) -> bool,
    ) -> Option<(u64, Mail)> {
        let (&serial, (since, mail)) =
            self.queue.iter().find(|(serial, (_, mail))| wanted(**serial, mail))?;
        let mail = Mail { ttl: ttl_left(cx.now, *since, mail), ..mail.clone() };
        cx.acts.push(Act::Tell(News::Offered(mail.clone())));
        Some((serial, mail))
    }

    pub fn passed(&mut self, cx: &mut Context, serial: u64, to: &str, acknowledged: bool) {
        if let Some((_, mail)) = self.queue.remove(&serial) {
            cx.acts.push(Act::Tell(News::Passed { mail, to: to.into(), acknowledged }));
        }
    }

    pub fn refused(&mut self, cx: &mut Context, serial: u64, by: &str) {
        if let Some((_, mail)) = self.queue.remove(&serial) {
            cx.acts.push(Act::Tell(News::Refused { mail, by: by.into() }));
        }
    }
}

fn ttl_left(now: Duration, since: Duration, mail: &Mail) -> Option<u32> {
    mail.ttl.map(|ttl| ttl.saturating_sub((now - since).as_millis().div_ceil(1000) as u32))
}

fn next_hop<'a>(config: &'a Config, mail: &Mail) -> Option<&'a str> {
    let mut neighbours = config.neighbours.iter().map(|neighbour| &neighbour.callsign);
    let route = || {
        let named = |station| {
            config
                .routes
                .iter()
                .find(|route| route.destination.as_ref().map(|it| it.as_str()) == station)
        };
        named(Some(mail.station())).or_else(|| named(None)).map(|route| &route.via)
    };
    neighbours.find(|call| call.as_str() == mail.station()).or_else(route).map(|call| call.as_str())
}
