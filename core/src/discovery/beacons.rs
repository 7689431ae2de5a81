//! What one channel sends, and when.

use alloc::string::{String, ToString};
use core::time::Duration;

use bytes::Bytes;

use super::budget::Ledger;
use super::{Common, Output, jittered};
use crate::api::{Channel, Level, Medium, RadioPort};
use crate::model::{Callsign, Instant, earliest};
use crate::wire::beacon::{Beacon, Frame};

/// Stations that start together, as after a power cut, must not key up together.
const RADIO_START_SPREAD: Duration = Duration::from_secs(10);
const MULTICAST_START_SPREAD: Duration = Duration::from_millis(250);
const REPLY_SPREAD: Duration = Duration::from_secs(5);
/// A station that solicits without pause must not make us beacon without pause.
const REPLY_GAP: Duration = Duration::from_secs(15);
const LEAST_POSTPONEMENT: Duration = Duration::from_secs(15);
/// A group cannot be joined until the network is up, which may be after we start.
const REJOIN_WAIT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Occasion {
    Beacon,
    Solicit,
    OperatorSolicit,
    Reply,
}

/// A frame that is due to go on air.
#[derive(Debug)]
pub(crate) struct Announcement {
    pub medium: Medium,
    /// The port that `medium` means; `None` for a group.
    pub port: Option<RadioPort>,
    pub occasion: Occasion,
    /// The station whose solicit this answers.
    pub asker: Option<Callsign>,
    pub bytes: Bytes,
}

enum Group {
    /// This is a radio channel, or a disabled one.
    None,
    Joining,
    Joined {
        udp_port: u16,
    },
    Failed {
        retry_at: Instant,
    },
}

pub(super) struct Beaconer {
    pub channel: Channel,
    /// The port that its medium means; `None` for a group.
    pub port: Option<RadioPort>,
    /// Why its group could not be joined.
    pub problem: Option<String>,
    group: Group,
    /// Frames can go now. The timers below count only while they can.
    live: bool,
    beacon_at: Instant,
    solicit_at: Option<Instant>,
    reply: Option<(Instant, Callsign)>,
    next_reply_from: Instant,
    ledger: Ledger,
}

impl Beaconer {
    pub fn new(channel: Channel, port: Option<RadioPort>, cx: &mut Common) -> Self {
        let mut beaconer = Self {
            channel: Channel { enabled: false, ..channel.clone() },
            port,
            problem: None,
            group: Group::None,
            live: false,
            beacon_at: Instant::ZERO,
            solicit_at: None,
            reply: None,
            next_reply_from: Instant::ZERO,
            ledger: Ledger::default(),
        };
        beaconer.configure(channel, cx);
        beaconer
    }

    pub fn configure(&mut self, channel: Channel, cx: &mut Common) {
        let old = core::mem::replace(&mut self.channel, channel);
        if old.beacon_every() != self.channel.beacon_every() {
            let at = cx.now + jittered(self.channel.beacon_every(), &mut cx.rng);
            self.beacon_at = self.beacon_at.min(at);
        }
        if old.solicit_every() != self.channel.solicit_every() {
            self.plan_solicit(cx);
        }
        match (self.channel.medium, old.enabled, self.channel.enabled) {
            (Medium::Multicast(group), false, true) => {
                self.group = Group::Joining;
                cx.outputs.push_back(Output::Join(group));
            }
            (Medium::Multicast(group), true, false) => {
                (self.group, self.problem) = (Group::None, None);
                cx.outputs.push_back(Output::Leave(group));
            }
            _ => {}
        }
        self.review(cx);
    }

    pub fn is_live(&self) -> bool {
        self.live
    }

    pub fn joined(&mut self, udp_port: Result<u16, String>, cx: &mut Common) {
        let Group::Joining = self.group else { return };
        self.group = match &udp_port {
            Ok(udp_port) => Group::Joined { udp_port: *udp_port },
            Err(_) => Group::Failed { retry_at: cx.now + REJOIN_WAIT },
        };
        let problem = udp_port.err();
        if let Some(cause) = problem.as_ref().filter(|_| problem != self.problem) {
            let group = self.channel.medium;
            cx.note(Level::Warn, format_args!("cannot join {group}: {cause}; will keep trying"));
        }
        self.problem = problem;
        self.review(cx);
    }

    /// Call after anything that may have changed whether frames can go.
    pub fn review(&mut self, cx: &mut Common) {
        let (able, spread) = match self.port {
            Some(port) => (cx.ready_radios.contains(&port.radio), RADIO_START_SPREAD),
            None => (matches!(self.group, Group::Joined { .. }), MULTICAST_START_SPREAD),
        };
        let live = able && cx.gate_open && self.channel.enabled;
        if live && !self.live {
            let wait = cx.rng.up_to(spread.min(self.channel.beacon_every()));
            (self.beacon_at, self.reply) = (self.beacon_at.max(cx.now + wait), None);
            if self.solicit_at.is_none_or(|at| at <= cx.now) {
                self.plan_solicit(cx);
            }
        }
        self.live = live;
    }

    pub fn solicited(&mut self, by: Callsign, cx: &mut Common) {
        let at = cx.now.max(self.next_reply_from) + cx.rng.up_to(REPLY_SPREAD);
        self.reply.get_or_insert((at, by));
    }

    /// At the operator's word, and outside the budget.
    pub fn solicit_now(&mut self, cx: &mut Common) {
        self.announce(Occasion::OperatorSolicit, None, cx);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        match self.group {
            Group::Failed { retry_at } => Some(retry_at),
            _ if !self.live => None,
            _ => earliest([
                Some(self.beacon_at),
                self.solicit_at,
                self.reply.as_ref().map(|it| it.0),
            ]),
        }
    }

    pub fn tick(&mut self, cx: &mut Common) {
        let now = cx.now;
        if let (Group::Failed { retry_at }, Medium::Multicast(group)) =
            (&self.group, self.channel.medium)
            && *retry_at <= now
        {
            self.group = Group::Joining;
            cx.outputs.push_back(Output::Join(group));
        }
        if !self.live {
            return;
        }
        if self.beacon_at <= now {
            self.beacon_at =
                self.send_on_schedule(Occasion::Beacon, self.channel.beacon_every(), cx);
        }
        if let Some(every) = self.channel.solicit_every()
            && self.solicit_at.is_some_and(|at| at <= now)
        {
            self.solicit_at = Some(self.send_on_schedule(Occasion::Solicit, every, cx));
        }
        if let Some((_, asker)) = self.reply.take_if(|(at, _)| *at <= now)
            && self.pay_for(Occasion::Reply, cx)
        {
            self.next_reply_from = now + REPLY_GAP;
            self.announce(Occasion::Reply, Some(asker), cx);
        }
    }

    fn plan_solicit(&mut self, cx: &mut Common) {
        self.solicit_at = self.channel.solicit_every().map(|it| cx.now + jittered(it, &mut cx.rng));
    }

    /// Gives the time of the next try.
    fn send_on_schedule(
        &mut self,
        occasion: Occasion,
        every: Duration,
        cx: &mut Common,
    ) -> Instant {
        if !self.pay_for(occasion, cx) {
            return cx.now + cx.rng.stretch(LEAST_POSTPONEMENT.max(every / 4));
        }
        self.announce(occasion, None, cx);
        cx.now + jittered(every, &mut cx.rng)
    }

    fn pay_for(&mut self, occasion: Occasion, cx: &mut Common) -> bool {
        let figures = self.channel.link_class.figures();
        let cost = if occasion == Occasion::Beacon {
            figures.beacon_airtime
        } else {
            figures.solicit_airtime
        };
        let paid = cx.pay(cost, self.ledger.has_room(cx.now, self.channel.airtime_budget, cost));
        if paid {
            self.ledger.charge(cx.now, cost);
        }
        paid
    }

    fn announce(&mut self, occasion: Occasion, asker: Option<Callsign>, cx: &mut Common) {
        let callsign = cx.own.clone();
        let frame = match occasion {
            Occasion::Solicit | Occasion::OperatorSolicit => Frame::Solicit(callsign),
            Occasion::Beacon | Occasion::Reply => {
                // Any beacon answers a solicit.
                self.reply = None;
                let udp_port =
                    if let Group::Joined { udp_port } = self.group { Some(udp_port) } else { None };
                Frame::Beacon(Beacon {
                    callsign,
                    hops: 0,
                    ttl: self.channel.ttl_seconds(),
                    udp_port,
                })
            }
        };
        let (medium, port, bytes) = (self.channel.medium, self.port, frame.to_string().into());
        cx.announce(Announcement { medium, port, occasion, asker, bytes });
    }
}
