//! AX.25 links as a packet node's client sees them: calls, data and hang-ups.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use bytes::Bytes;

use super::Make;
use super::channel::{Channel, Transceiver};
use super::ports::Ports;
use super::turns::{Airtime, Step};
use crate::damage::Damage;
use crate::timeline::Timeline;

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
    pub ports: Ports,
    /// A client has registered its callsign.
    pub answering: bool,
    pub stopped: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Calling,
    Up,
    /// It hangs up once its queue has gone.
    Draining,
    HangingUp,
}

/// One end of a link.
pub(super) struct End {
    /// Tells this link from earlier ones between the same two stations.
    pub serial: u64,
    pub stage: Stage,
    pub far: Option<EndName>,
    /// Nothing that happens to it reaches a client.
    orphaned: bool,
    pub unacknowledged: VecDeque<Bytes>,
    /// How many of those have been on air.
    pub aired: usize,
    /// How many of those the far end has had.
    arrived: usize,
    /// What it has sent lately, which a weak link may hand over again.
    sent: VecDeque<Bytes>,
    /// When its latest burst began.
    pub sent_at: Duration,
    pub tries: u8,
    /// A turn or a burst is under way.
    pub active: bool,
}

/// A station, and the callsign that it is talking to.
pub(crate) type EndName = (usize, String);

pub struct Air {
    pub channel: Channel,
    pub damage: Damage,
    pub modems: Vec<Modem>,
    /// Calls from the first to the second pass through a node, which turns SSID n into 15 - n.
    pub through_a_node: BTreeSet<(usize, usize)>,
    pub crossed_calls: u64,
    by_callsign: BTreeMap<String, usize>,
    pub(super) ends: BTreeMap<EndName, End>,
    pub(super) steps: Timeline<Step>,
    serial: u64,
    pub heard: VecDeque<(usize, String, Heard)>,
    /// What each station has just put on air, and for whom.
    pub spent: VecDeque<(EndName, Airtime)>,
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
            spent: VecDeque::new(),
        }
    }

    pub fn add_modem(&mut self, callsign: &str) {
        self.by_callsign.insert(callsign.into(), self.modems.len());
        self.modems.push(Modem { callsign: callsign.into(), ..Modem::default() });
        self.channel.radios.push(Transceiver::default());
    }

    /// Links and calls to its former callsign find nobody there.
    pub fn rename(&mut self, station: usize, callsign: &str) {
        let former = std::mem::replace(&mut self.modems[station].callsign, callsign.into());
        self.by_callsign.remove(&former);
        self.by_callsign.insert(callsign.into(), station);
        self.ends.retain(|(own, _), _| *own != station);
        self.ends.values_mut().for_each(|end| _ = end.far.take_if(|(far, _)| *far == station));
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

    /// The modem answers calls, and to this callsign as well as its own.
    pub fn register(&mut self, station: usize, callsign: &str) {
        self.by_callsign.entry(callsign.into()).or_insert(station);
        self.modems[station].answering = true;
    }

    /// The callsign by which `peer` knows this station on their link.
    pub fn called_as(&self, station: usize, peer: &str) -> &str {
        let far = self.ends.get(&(station, peer.into())).and_then(|end| end.far.as_ref());
        far.map_or(self.callsign(station), |(_, callsign)| callsign)
    }

    pub fn call(&mut self, now: Duration, station: usize, peer: &str) {
        self.call_as(now, station, &self.modems[station].callsign.clone(), peer);
    }

    pub fn call_as(&mut self, now: Duration, station: usize, own: &str, peer: &str) {
        self.channel.radios[station].usage.calls += 1;
        let far = self.by_callsign.get(peer).map(|&far| {
            let disguised = self.through_a_node.contains(&(station, far));
            (far, if disguised { with_inverted_ssid(own) } else { own.into() })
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
            aired: 0,
            arrived: 0,
            sent: VecDeque::new(),
            sent_at: Duration::ZERO,
            tries: 0,
            active: false,
        };
        self.ends.insert(name, end);
    }

    pub(super) fn close(&mut self, name: &EndName, retried_out: bool) {
        if let Some(end) = self.ends.remove(name).filter(|end| !end.orphaned) {
            self.tell(name, Heard::Down { retried_out, unacknowledged: end.unacknowledged.len() });
        }
    }

    fn tell(&mut self, (station, peer): &EndName, heard: Heard) {
        self.heard.push_back((*station, peer.clone(), heard));
    }

    /// Whether the frame was the next that the far end wanted.
    pub(super) fn receive(&mut self, name: &EndName, index: usize, far: &EndName) -> bool {
        let Some(orphaned) =
            self.ends.get(far).filter(|end| end.stage != Stage::Calling).map(|end| end.orphaned)
        else {
            return false;
        };
        let end = self.ends.get_mut(name).expect("checked by the caller");
        let Some(data) = end.unacknowledged.get(index).filter(|_| index == end.arrived) else {
            return false;
        };
        let handed_over = self.damage.frame(data, end.sent.make_contiguous());
        end.sent.truncate(7);
        end.sent.push_front(data.clone());
        end.arrived += 1;
        if !orphaned {
            self.tell(far, Heard::Data(handed_over));
        }
        true
    }

    /// A call has reached `callee`.
    pub(super) fn answer(&mut self, now: Duration, caller: &EndName, callee: EndName) {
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
        // These words are the packet node's own, so they are not counted as its client's.
        self.ends.entry((station, peer.clone())).and_modify(|end| end.aired = 1);
        self.abandon(now, station, &peer);
    }

    pub(super) fn on_reply(
        &mut self,
        now: Duration,
        name: EndName,
        far: EndName,
        to: Stage,
        frames: usize,
    ) {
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
                end.aired = end.aired.saturating_sub(taken);
                end.active = false;
                if taken > 0 {
                    end.tries = 0;
                }
                self.wake(now, name);
            }
            _ => self.close(&name, false),
        }
    }
}

fn with_inverted_ssid(callsign: &str) -> String {
    let (base, ssid) = callsign.split_once('-').unwrap_or((callsign, "0"));
    match 15 - ssid.parse::<u8>().expect("an SSID") {
        0 => base.into(),
        ssid => format!("{base}-{ssid}"),
    }
}
