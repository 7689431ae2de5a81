//! AX.25 as a packet node's client sees it: calls, bursts of up to four frames, an
//! acknowledgement after each burst, retries, and giving up.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use bytes::Bytes;

use super::Make;
use super::channel::{Channel, KEY_UP, Transceiver};
use crate::damage::Damage;
use crate::timeline::Timeline;

const TURN_ROUND: Duration = Duration::from_millis(400);
const RETRY_AFTER: Duration = Duration::from_secs(3);
const TRIES: u8 = 10;
const WINDOW: usize = 4;

/// What a modem tells its client about the station with this callsign.
#[derive(Debug)]
pub enum Heard {
    Up {
        dialled: bool,
    },
    Data(Bytes),
    Down {
        retried_out: bool,
        unacknowledged: usize,
    },
    /// A whole UI frame, with its addresses.
    Broadcast(Bytes),
}

#[derive(Default)]
pub struct Modem {
    callsign: String,
    pub make: Make,
    /// A client has registered its callsign.
    pub answering: bool,
    pub stopped: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Calling,
    Up,
    /// It hangs up once its queue has gone.
    Draining,
    HangingUp,
}

/// One end of a link.
struct End {
    /// Tells this link from earlier ones between the same two stations.
    serial: u64,
    stage: Stage,
    far: Option<EndName>,
    /// Nothing that happens to it reaches a client.
    orphaned: bool,
    unacknowledged: VecDeque<Bytes>,
    /// How many of those the far end has had.
    arrived: usize,
    /// What it has sent lately, which a weak link may hand over again.
    sent: VecDeque<Bytes>,
    tries: u8,
    /// A turn or a burst is under way.
    active: bool,
}

/// A station, and the callsign that it is talking to.
type EndName = (usize, String);

enum Step {
    Turn,
    FrameHeard(usize),
    /// The far end has heard this stage's transmission, of this many frames, and replied.
    Replied {
        to: Stage,
        frames: usize,
        reply_heard: bool,
    },
}

pub struct Air {
    pub channel: Channel,
    pub damage: Damage,
    pub modems: Vec<Modem>,
    /// Calls from the first to the second pass through a node, which turns SSID n into 15 - n.
    pub through_a_node: BTreeSet<(usize, usize)>,
    pub crossed_calls: u64,
    by_callsign: BTreeMap<String, usize>,
    ends: BTreeMap<EndName, End>,
    steps: Timeline<(EndName, u64, Step)>,
    serial: u64,
    pub heard: VecDeque<(usize, String, Heard)>,
}

impl Air {
    pub fn new(seed: u64) -> Self {
        Self {
            channel: Channel::new(seed),
            damage: Damage::new(seed),
            modems: Vec::new(),
            through_a_node: BTreeSet::new(),
            crossed_calls: 0,
            by_callsign: BTreeMap::new(),
            ends: BTreeMap::new(),
            steps: Timeline::default(),
            serial: 0,
            heard: VecDeque::new(),
        }
    }

    pub fn add_modem(&mut self, callsign: &str) {
        self.by_callsign.insert(callsign.into(), self.modems.len());
        self.modems.push(Modem { callsign: callsign.into(), ..Modem::default() });
        self.channel.radios.push(Transceiver::default());
    }

    pub fn callsign(&self, station: usize) -> &str {
        &self.modems[station].callsign
    }

    /// Most packet nodes send what is queued and hang up. Dire Wolf and the plain one drop their links without a word.
    pub fn client_gone(&mut self, now: Duration, station: usize) {
        self.modems[station].answering = false;
        self.heard.retain(|(client, ..)| *client != station);
        let Modem { make, stopped, .. } = self.modems[station];
        let lingers = !matches!(make, Make::Plain | Make::DireWolf) && !stopped;
        for peer in self.peers_of(station) {
            match lingers {
                true => self.abandon(now, station, &peer),
                false => _ = self.ends.remove(&(station, peer)),
            }
        }
    }

    pub fn peers_of(&self, station: usize) -> Vec<String> {
        let ends = self.ends.range((station, String::new())..(station + 1, String::new()));
        ends.map(|((_, peer), _)| peer.clone()).collect()
    }

    pub fn call(&mut self, now: Duration, station: usize, peer: &str) {
        self.channel.radios[station].usage.calls += 1;
        let far = self.by_callsign.get(peer).map(|&far| {
            let own = &self.modems[station].callsign;
            let disguised = self.through_a_node.contains(&(station, far));
            (far, if disguised { with_inverted_ssid(own) } else { own.clone() })
        });
        self.open((station, peer.into()), far, Stage::Calling);
        self.wake(now, (station, peer.into()));
    }

    /// Even one that its client has let go.
    pub fn has_link(&self, station: usize, peer: &str) -> bool {
        self.ends.contains_key(&(station, peer.into()))
    }

    pub fn is_calling(&self, station: usize, peer: &str) -> bool {
        self.owned(station, peer).is_some_and(|end| end.stage == Stage::Calling)
    }

    /// The frames that wait on a client's link or call, if it has one.
    pub fn queued(&self, station: usize, peer: &str) -> Option<usize> {
        self.owned(station, peer).map(|end| end.unacknowledged.len())
    }

    pub fn write(&mut self, now: Duration, station: usize, peer: &str, data: Bytes) {
        let name = (station, peer.into());
        if let Some(end) = self.ends.get_mut(&name).filter(|end| end.stage == Stage::Up) {
            end.unacknowledged.push_back(data);
            self.wake(now, name);
        }
    }

    /// Gives the number of frames that it threw away. A call that is not yet up goes on.
    pub fn hang_up(&mut self, now: Duration, station: usize, peer: &str) -> usize {
        let name = (station, peer.into());
        let Some(end) = self.ends.get_mut(&name).filter(|end| end.stage == Stage::Up) else {
            return 0;
        };
        (end.stage, end.tries, end.arrived) = (Stage::HangingUp, 0, 0);
        let lost = std::mem::take(&mut end.unacknowledged).len();
        self.wake(now, name);
        lost
    }

    /// Sends what is queued and then hangs up, telling the client nothing more.
    pub fn abandon(&mut self, now: Duration, station: usize, peer: &str) {
        let name = (station, peer.into());
        let Some(end) = self.ends.get_mut(&name) else { return };
        end.orphaned = true;
        if end.stage == Stage::Up {
            end.stage = Stage::Draining;
        }
        self.wake(now, name);
    }

    pub fn broadcast(&mut self, now: Duration, station: usize, raw: &Bytes) {
        let start = now.max(self.channel.radios[station].busy_until);
        for other in self.channel.radios[station].reaches.clone() {
            if self.channel.carries(station, other, start) {
                let from = self.modems[station].callsign.clone();
                self.heard.push_back((other, from, Heard::Broadcast(raw.clone())));
            }
        }
        self.channel.occupy(station, start, start + KEY_UP + self.channel.frame_time(raw.len()));
    }

    pub fn next_at(&self) -> Option<Duration> {
        self.steps.next_at()
    }

    pub fn step(&mut self, now: Duration) -> bool {
        let Some((name, serial, step)) = self.steps.pop_due(now) else { return false };
        let Some(end) = self.ends.get(&name).filter(|end| end.serial == serial) else {
            return true;
        };
        match (step, end.far.clone()) {
            (Step::Turn, far) => self.take_turn(now, name, far),
            (Step::FrameHeard(index), Some(far)) => self.receive(&name, index, &far),
            (Step::Replied { to, frames, reply_heard }, Some(far)) => {
                match to {
                    Stage::Calling => self.answer(now, &name, far.clone()),
                    Stage::HangingUp => self.close(&far, false),
                    Stage::Up | Stage::Draining => {}
                }
                match reply_heard {
                    true => self.on_reply(now, name, far, to, frames),
                    false => self.steps.add(now + RETRY_AFTER, (name, serial, Step::Turn)),
                }
            }
            (_, None) => {}
        }
        true
    }

    fn owned(&self, station: usize, peer: &str) -> Option<&End> {
        self.ends.get(&(station, peer.into())).filter(|end| !end.orphaned)
    }

    fn open(&mut self, name: EndName, far: Option<EndName>, stage: Stage) {
        self.serial += 1;
        let end = End {
            serial: self.serial,
            stage,
            far,
            orphaned: false,
            unacknowledged: VecDeque::new(),
            arrived: 0,
            sent: VecDeque::new(),
            tries: 0,
            active: false,
        };
        self.ends.insert(name, end);
    }

    fn close(&mut self, name: &EndName, retried_out: bool) {
        if let Some(end) = self.ends.remove(name).filter(|end| !end.orphaned) {
            self.tell(name, Heard::Down { retried_out, unacknowledged: end.unacknowledged.len() });
        }
    }

    fn tell(&mut self, (station, peer): &EndName, heard: Heard) {
        self.heard.push_back((*station, peer.clone(), heard));
    }

    fn wake(&mut self, now: Duration, name: EndName) {
        let Some(end) = self.ends.get_mut(&name) else { return };
        if !end.active && (end.stage != Stage::Up || !end.unacknowledged.is_empty()) {
            end.active = true;
            self.steps.add(now + self.channel.access_delay(), (name, end.serial, Step::Turn));
        }
    }

    fn receive(&mut self, name: &EndName, index: usize, far: &EndName) {
        let Some(orphaned) =
            self.ends.get(far).filter(|end| end.stage != Stage::Calling).map(|end| end.orphaned)
        else {
            return;
        };
        let end = self.ends.get_mut(name).expect("checked by the caller");
        let Some(data) = end.unacknowledged.get(index).filter(|_| index == end.arrived) else {
            return;
        };
        let handed_over = self.damage.frame(data, end.sent.make_contiguous());
        end.sent.truncate(7);
        end.sent.push_front(data.clone());
        end.arrived += 1;
        if !orphaned {
            self.tell(far, Heard::Data(handed_over));
        }
    }

    /// A call has reached `callee`.
    fn answer(&mut self, now: Duration, caller: &EndName, callee: EndName) {
        let Modem { make, answering, .. } = self.modems[callee.0];
        let before =
            self.ends.get(&callee).map(|end| (end.stage, end.orphaned, !end.sent.is_empty()));
        if let (Some((Stage::Up, false, true)), Make::LinBpq) = (before, make) {
            self.close(&callee, false);
        }
        self.open(callee.clone(), Some(caller.clone()), Stage::Up);
        match (before, make) {
            _ if !answering => self.turn_away(now, callee, b"No AGWPE Host Sessions available\r"),
            (Some((Stage::Calling, true, _)), _) => self.abandon(now, callee.0, &callee.1),
            // If both were calling, neither is told that it was called.
            (Some((Stage::Calling, ..)), _) => {
                self.crossed_calls += 1;
                self.tell(&callee, Heard::Up { dialled: true });
            }
            (Some((Stage::Up, false, true)), Make::LinBpq) => {
                let end = self.ends.get_mut(&callee).expect("just opened");
                end.orphaned = true;
                self.write(
                    now,
                    callee.0,
                    &callee.1,
                    Bytes::from_static(b"NODE} Invalid command\r"),
                );
            }
            // The link is reset under the client, which is not told.
            (Some((Stage::Up, false, _)), Make::DireWolf | Make::LinBpq) => {}
            _ => self.tell(&callee, Heard::Up { dialled: false }),
        }
    }

    fn turn_away(&mut self, now: Duration, (station, peer): EndName, words: &'static [u8]) {
        self.write(now, station, &peer, Bytes::from_static(words));
        self.abandon(now, station, &peer);
    }

    fn on_reply(&mut self, now: Duration, name: EndName, far: EndName, to: Stage, frames: usize) {
        let far_knows_the_link = self.ends.contains_key(&far);
        let end = self.ends.get_mut(&name).expect("checked by the caller");
        match to {
            Stage::Calling => {
                let orphaned = end.orphaned;
                self.open(name.clone(), Some(far), Stage::Up);
                match orphaned {
                    true => self.abandon(now, name.0, &name.1),
                    false => self.tell(&name, Heard::Up { dialled: true }),
                }
            }
            Stage::Up | Stage::Draining if far_knows_the_link => {
                let taken = frames.min(std::mem::take(&mut end.arrived));
                end.unacknowledged.drain(..taken);
                end.active = false;
                if taken > 0 {
                    end.tries = 0;
                }
                self.wake(now, name);
            }
            _ => self.close(&name, false),
        }
    }

    fn take_turn(&mut self, now: Duration, name: EndName, far: Option<EndName>) {
        let (station, end) = (name.0, self.ends.get_mut(&name).expect("checked by the caller"));
        let (serial, busy_until) = (end.serial, self.channel.radios[station].busy_until);
        if busy_until > now {
            let at = busy_until + self.channel.access_delay();
            return self.steps.add(at, (name, serial, Step::Turn));
        }
        if end.stage == Stage::Draining && end.unacknowledged.is_empty() {
            end.stage = Stage::HangingUp;
        }
        end.tries += 1;
        if end.tries > TRIES {
            return self.close(&name, true);
        }
        let stage = end.stage;
        let burst: Vec<usize> = end.unacknowledged.iter().take(WINDOW).map(Bytes::len).collect();
        let hearer = far.map(|(far, _)| far).filter(|&far| {
            let modem = &self.modems[far];
            let is_there = modem.answering || (modem.make == Make::LinBpq && !modem.stopped);
            self.channel.carries(station, far, now) && is_there
        });

        let mut at = now + KEY_UP;
        for (index, &len) in burst.iter().enumerate() {
            at += self.channel.frame_time(len);
            self.channel.radios[station].usage.data_bytes += len as u64;
            if hearer.is_some() {
                self.steps.add(at, (name.clone(), serial, Step::FrameHeard(index)));
            }
        }
        if burst.is_empty() {
            at += self.channel.frame_time(0);
        }
        self.channel.occupy(station, now, at);
        let Some(far) = hearer else {
            let jitter = self.channel.access_delay().saturating_sub(TURN_ROUND) * 4;
            return self.steps.add(at + RETRY_AFTER + jitter, (name, serial, Step::Turn));
        };
        let replied = at + TURN_ROUND + KEY_UP + self.channel.frame_time(0);
        let reply_heard = self.channel.carries_reply(far, station);
        self.channel.occupy(far, at + TURN_ROUND, replied);
        let reply = Step::Replied { to: stage, frames: burst.len(), reply_heard };
        self.steps.add(replied, (name, serial, reply));
    }
}

fn with_inverted_ssid(callsign: &str) -> String {
    let (base, ssid) = callsign.split_once('-').unwrap_or((callsign, "0"));
    match 15 - ssid.parse::<u8>().expect("an SSID") {
        0 => base.into(),
        ssid => format!("{base}-{ssid}"),
    }
}
