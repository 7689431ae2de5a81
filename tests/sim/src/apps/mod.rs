//! Apps: each sends its letters, reads its inbox, and acks what it has read, trying again when
//! its node fails it. Only one that speaks MQTT 3.1.1 ever repeats a submission.

mod mqtt;
mod packet;
mod rest;

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::Notice;

use self::mqtt::Mqtt;
use self::rest::Rest;
use crate::plan::{APPS, Door, Plan};
use crate::world::Seen;
use crate::{Network, StationId, seconds};

const RETRY: Duration = seconds(10);

/// What an app did or was told. A number is a letter's.
pub enum AppNews {
    Offered(usize),
    /// It had no answer on its last connection. If the node did not choose to end that one, the
    /// node may have taken it already.
    OfferedAgain {
        letter: usize,
        node_hung_up: bool,
    },
    Accepted(usize),
    Refused(usize, String),
    Cancelling(usize),
    Got(Got),
    Acking(usize),
    AckConfirmed(usize),
}

pub struct Got {
    pub app: usize,
    pub letter: Option<usize>,
    pub payload: Bytes,
    /// What a door with properties also tells.
    pub details: Option<Details>,
}

pub struct Details {
    pub id: String,
    pub source: String,
    pub ttl: Option<u32>,
    pub stream_number: Option<u32>,
}

impl fmt::Display for AppNews {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Offered(letter) => write!(f, "submits #{letter}."),
            Self::OfferedAgain { letter, .. } => write!(f, "submits #{letter}. again"),
            Self::Accepted(letter) => write!(f, "is told that the node has #{letter}."),
            Self::Refused(letter, why) => write!(f, "is refused #{letter}. {why}"),
            Self::Cancelling(letter) => write!(f, "cancels #{letter}."),
            Self::Got(got) => {
                got.letter.map_or(Ok(()), |letter| write!(f, "gets #{letter}."))?;
                let Some(Details { id, ttl, stream_number, .. }) = &got.details else {
                    return Ok(());
                };
                write!(f, " id {id}, ttl {ttl:?}, number {stream_number:?}")
            }
            Self::Acking(letter) => write!(f, "acks #{letter}."),
            Self::AckConfirmed(letter) => write!(f, "is told that the node has cleared #{letter}."),
        }
    }
}

/// A letter, and the id that it came with.
type Ack = (usize, String);

/// What an app keeps, whatever its door.
struct AppSlot {
    station: StationId,
    app: usize,
    unsent: VecDeque<usize>,
    /// Letters that it has read, until their acks are confirmed.
    unacked: VecDeque<Ack>,
    /// How soon it wants its next turn.
    next_turn: Option<Duration>,
    /// How long it takes to deal with a message, at most.
    slowness: Duration,
    /// After a failure, it leaves its node alone until then.
    paused_until: Duration,
}

impl AppSlot {
    fn tell(&self, net: &mut Network, news: AppNews) {
        net.observe(self.station, Seen::App(news));
    }

    fn turn_within(&mut self, wait: Duration) {
        self.next_turn = Some(self.next_turn.map_or(wait, |sooner| sooner.min(wait)));
    }

    fn pause(&mut self, net: &Network) {
        self.paused_until = net.time() + RETRY;
        self.turn_within(RETRY);
    }

    fn turn_soon(&mut self, net: &mut Network) {
        self.turn_within(self.slowness.mul_f64(net.rng.f64()));
    }

    fn read(
        &mut self,
        net: &mut Network,
        plan: &Plan,
        payload: Bytes,
        details: Option<Details>,
    ) -> Option<usize> {
        let address = format!("{}@{}", APPS[self.app], net.callsign(self.station));
        let letter =
            plan.letter_in(details.as_ref().map_or("", |it| &it.source), &address, &payload);
        let got = Got { app: self.app, letter, payload, details };
        if let Some((letter, details)) = got.letter.zip(got.details.as_ref())
            && self.unacked.iter().all(|(known, id)| (*known, id) != (letter, &details.id))
        {
            self.unacked.push_back((letter, details.id.clone()));
        }
        self.tell(net, AppNews::Got(got));
        self.turn_soon(net);
        letter
    }

    fn give_up_ack(&mut self, ack: &Ack) {
        self.unacked.retain(|known| known != ack);
    }

    fn confirm_ack(&mut self, net: &mut Network, ack: &Ack) {
        self.give_up_ack(ack);
        self.tell(net, AppNews::AckConfirmed(ack.0));
    }
}

enum Client {
    Rest(Rest),
    Mqtt(Mqtt),
    /// The model of a legacy node takes submissions directly.
    Legacy,
}

pub struct App {
    slot: AppSlot,
    client: Client,
    away: bool,
}

impl App {
    pub fn new(net: &mut Network, plan: &Plan, station: StationId, app: usize) -> Self {
        let slowness = Duration::from_millis([5, 500, 20_000][net.rng.usize(..3)]);
        let slot = AppSlot {
            station,
            app,
            unsent: VecDeque::new(),
            unacked: VecDeque::new(),
            next_turn: None,
            slowness,
            paused_until: Duration::ZERO,
        };
        let client = match plan.station(station).doors[app] {
            _ if plan.is_legacy(station) => Client::Legacy,
            Door::Rest => Client::Rest(Rest::default()),
            door => Client::Mqtt(Mqtt::new(door == Door::Mqtt5)),
        };
        Self { slot, client, away: false }
    }

    pub fn send(&mut self, letter: usize) {
        self.slot.unsent.push_back(letter);
        self.slot.turn_within(Duration::ZERO);
    }

    pub fn cancel(&mut self, net: &mut Network, letter: usize) {
        if let Client::Rest(rest) = &mut self.client {
            rest.cancel(net, &self.slot, letter);
        }
    }

    pub fn set_away(&mut self, net: &mut Network, away: bool) {
        self.away = away;
        self.slot.turn_within(Duration::ZERO);
        if let (Client::Mqtt(mqtt), true) = (&mut self.client, away) {
            mqtt.hang_up(net, &self.slot);
        }
    }

    pub fn is_idle(&self) -> bool {
        let will_resend = matches!(&self.client, Client::Mqtt(mqtt) if mqtt.will_resend());
        !will_resend && self.slot.unsent.is_empty() && self.slot.unacked.is_empty()
    }

    /// How soon it wants [`App::take_turn`], if it has asked since this was last called.
    pub fn wanted_turn(&mut self) -> Option<Duration> {
        self.slot.next_turn.take()
    }

    pub fn take_turn(&mut self, net: &mut Network, plan: &Plan) {
        let slot = &mut self.slot;
        if self.away || !net[slot.station].is_running() {
            return;
        }
        if net.time() < slot.paused_until {
            return slot.turn_within(slot.paused_until - net.time());
        }
        match &mut self.client {
            Client::Rest(rest) => rest.take_turn(net, plan, slot),
            Client::Mqtt(mqtt) => mqtt.take_turn(net, plan, slot),
            Client::Legacy => {
                // One at a time, as each takes its salt from the clock.
                let Some(number) = slot.unsent.pop_front() else { return };
                let letter = &plan.letters[number];
                slot.tell(net, AppNews::Offered(number));
                net.submit_at_legacy_station(
                    slot.station,
                    &letter.submission(net.callsign(letter.to)),
                );
                slot.tell(net, AppNews::Accepted(number));
                slot.turn_within(Duration::from_millis(50));
            }
        }
    }

    pub fn observe(&mut self, net: &mut Network, plan: &Plan, seen: &Seen) {
        let slot = &mut self.slot;
        match (&mut self.client, seen) {
            (_, Seen::Booted { .. }) => slot.turn_soon(net),
            (Client::Rest(rest), Seen::Stopped) => rest.forget_requests(),
            (Client::Rest(rest), Seen::Notice(Notice::Arrived { app, .. }))
                if app.as_str() == APPS[slot.app] =>
            {
                rest.has_news = true;
                slot.turn_soon(net);
            }
            (Client::Rest(rest), Seen::Replied(request, reply)) => {
                rest.on_reply(net, plan, slot, *request, reply)
            }
            (Client::Mqtt(mqtt), seen) => mqtt.observe(net, plan, slot, seen),
            _ => {}
        }
    }
}
