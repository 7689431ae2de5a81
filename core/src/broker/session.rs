//! What a client id owns, and the table of them all.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;

use super::budget::{Budget, Charge};
use super::feeds::Feeds;
use super::limits::{ALLOWANCE, MAX_OFFLINE_SESSIONS, MAX_SESSION_QUEUE_BYTES};
use super::message::Parcel;
use super::output::{Grant, Ticket};
use super::resends::Fingerprint;
use super::subscriptions::{Match, Subscription};
use super::window::Window;
use crate::api::ConnectionId;
use crate::model::{AppName, Instant};
use crate::wire::mqtt::{Qos, Will};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SessionId(u64);

/// Each app with a token has client ids of its own, and so cannot reach another's session.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SessionName {
    pub owner: Option<AppName>,
    pub client_id: String,
}

#[derive(Clone, Copy)]
enum Presence {
    Online(ConnectionId),
    OfflineSince(Instant),
}

pub(super) struct Session {
    pub name: SessionName,
    /// We made its client id up.
    pub is_nameless: bool,
    pub token: Option<u64>,
    presence: Presence,
    /// Seconds that it outlives a connection; `u32::MAX` is for ever.
    pub expiry: u32,
    pub will: Option<Box<LastWill>>,
    pub subscriptions: Vec<Subscription>,
    /// The client's QoS 2 publishes that it has not released, by packet id.
    pub unreleased: BTreeMap<u16, Unreleased>,
    pub window: Window,
    pub feeds: Feeds,
    /// It is in `Broker::waiting_to_send`.
    pub in_line: bool,
    /// The log has been told that it misses messages.
    pub has_overflowed: bool,
    queue: VecDeque<Parcel>,
    /// The size of the parcels in the queue and the window.
    held_bytes: usize,
}

pub(super) struct Unreleased {
    /// Until it is settled.
    pub ticket: Option<Ticket>,
    pub fingerprint: Option<Fingerprint>,
}

pub(super) struct LastWill {
    pub will: Will,
    pub connection: ConnectionId,
    pub _memory: Charge,
}

impl Session {
    pub fn owner(&self) -> Option<&AppName> {
        self.name.owner.as_ref()
    }

    pub fn connection(&self) -> Option<ConnectionId> {
        match self.presence {
            Presence::Online(connection) => Some(connection),
            Presence::OfflineSince(_) => None,
        }
    }

    /// A QoS 2 publish that was refused may be sent again under the same packet id.
    pub fn settle_unreleased(&mut self, id: u16, ticket: Ticket, is_stored: bool) {
        match self.unreleased.get_mut(&id).filter(|it| it.ticket == Some(ticket)) {
            Some(unreleased) if is_stored => unreleased.ticket = None,
            Some(_) => _ = self.unreleased.remove(&id),
            None => {}
        }
    }

    /// What its unshared subscriptions make of a message on `topic`, which may be its own.
    pub fn wants(&self, topic: &str, is_own: bool) -> Option<Match> {
        let applies = |it: &&Subscription| !(it.is_shared() || (is_own && it.filter.no_local));
        let subscriptions = self.subscriptions.iter().filter(applies);
        subscriptions.filter_map(|it| it.reach(topic, self.owner())).reduce(Match::merge)
    }

    /// A feed that outlived its subscription would pass for one that is up to date.
    pub fn drop_unwanted_feeds(&mut self) {
        let mut feeds = core::mem::take(&mut self.feeds);
        feeds.retain(|feed| self.wants(&feed.kind.topic(&feed.app), false).is_some());
        self.feeds = feeds;
    }

    /// Queues `parcel`, or gives `false` if there is no room. Absent clients get only half of the
    /// shared budget, so that they cannot crowd out those who are here.
    pub fn enqueue(&mut self, parcel: Parcel, budget: &Budget, now: Instant) -> bool {
        while let Some(stale) = self.queue.pop_front_if(|it| it.message.has_expired(now)) {
            self.release(&stale);
        }
        let bytes = parcel.message.bytes();
        let affordable = match self.presence {
            Presence::Online(_) => !budget.is_spent() || self.held_bytes + bytes <= ALLOWANCE,
            Presence::OfflineSince(_) if parcel.qos() == Qos::AtMostOnce => return true,
            Presence::OfflineSince(_) => budget.used() < budget.limit() / 2,
        };
        let fits = affordable && self.held_bytes < MAX_SESSION_QUEUE_BYTES;
        if fits {
            self.held_bytes += bytes;
            self.queue.push_back(parcel);
        }
        fits
    }

    pub fn next_parcel(&self) -> Option<&Parcel> {
        self.queue.front()
    }

    /// The parcel still counts against the session until it is released.
    pub fn dequeue(&mut self) -> Option<Parcel> {
        let parcel = self.queue.pop_front();
        if self.queue.is_empty() {
            self.queue = VecDeque::new();
        }
        parcel
    }

    pub fn release(&mut self, parcel: &Parcel) {
        self.held_bytes -= parcel.message.bytes();
    }
}

#[derive(Default)]
pub(super) struct Sessions {
    by_id: BTreeMap<SessionId, Box<Session>>,
    by_name: BTreeMap<SessionName, SessionId>,
    /// Longest absent first.
    offline: BTreeSet<(Instant, SessionId)>,
    last_id: u64,
}

impl Sessions {
    pub fn get(&self, id: SessionId) -> Option<&Session> {
        self.by_id.get(&id).map(Box::as_ref)
    }

    pub fn get_mut(&mut self, id: SessionId) -> Option<&mut Session> {
        self.by_id.get_mut(&id).map(Box::as_mut)
    }

    pub fn named(&self, name: &SessionName) -> Option<SessionId> {
        self.by_name.get(name).copied()
    }

    pub fn online_count(&self) -> usize {
        self.by_id.len() - self.offline.len()
    }

    pub fn with_token(&self, token: u64) -> Vec<SessionId> {
        let holders = self.by_id.iter().filter(|(_, session)| session.token == Some(token));
        holders.map(|(&id, _)| id).collect()
    }

    /// Gives `connection` the session of this name, which is made if there is none.
    pub fn attach(
        &mut self,
        name: SessionName,
        grant: Option<&Grant>,
        connection: ConnectionId,
        random: u16,
    ) -> (SessionId, &mut Session) {
        let id = *self.by_name.entry(name.clone()).or_insert_with(|| {
            self.last_id += 1;
            SessionId(self.last_id)
        });
        let session = self.by_id.entry(id).or_insert_with(|| {
            Box::new(Session {
                name,
                is_nameless: false,
                token: None,
                presence: Presence::Online(connection),
                expiry: 0,
                will: None,
                subscriptions: Vec::new(),
                unreleased: BTreeMap::new(),
                window: Window::new(random),
                feeds: Feeds::default(),
                in_line: false,
                has_overflowed: false,
                queue: VecDeque::new(),
                held_bytes: 0,
            })
        });
        if let Presence::OfflineSince(since) = session.presence {
            self.offline.remove(&(since, id));
        }
        session.presence = Presence::Online(connection);
        session.token = grant.map(|grant| grant.token);
        session.has_overflowed = false;
        (id, session)
    }

    pub fn detach(&mut self, id: SessionId, now: Instant) -> Option<&mut Session> {
        let session = self.by_id.get_mut(&id)?;
        session.presence = Presence::OfflineSince(now);
        self.offline.insert((now, id));
        let unanswered = session.window.interrupt();
        session.feeds.interrupt(&unanswered);
        session.drop_unwanted_feeds();
        Some(session)
    }

    /// The session that has to go, if too many clients are absent.
    pub fn surplus(&self) -> Option<SessionId> {
        let &(_, longest_absent) = self.offline.first()?;
        (self.offline.len() > MAX_OFFLINE_SESSIONS).then_some(longest_absent)
    }

    pub fn remove(&mut self, id: SessionId) -> Option<Box<Session>> {
        let session = self.by_id.remove(&id)?;
        self.by_name.remove(&session.name);
        if let Presence::OfflineSince(since) = session.presence {
            self.offline.remove(&(since, id));
        }
        Some(session)
    }
}
