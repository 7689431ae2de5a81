//! AGW packet nodes and the half-duplex channel between them.
//!
//! This is a model of AX.25 as a client sees it: calls, bursts of up to four frames, an
//! acknowledgement after each burst, retries, and giving up.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use bytes::Bytes;

use crate::timeline::Timeline;

const KEY_UP: Duration = Duration::from_millis(350);
const CHANNEL_ACCESS: Duration = Duration::from_millis(400);
const RETRY_AFTER: Duration = Duration::from_secs(3);
const TRIES: u8 = 10;
const WINDOW: usize = 4;
const FRAME_OVERHEAD: usize = 21;

/// What one transmitter has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub key_ups: u64,
    pub on_air: Duration,
    pub calls: u64,
    pub data_bytes: u64,
}

#[derive(Default)]
struct Modem {
    callsign: String,
    /// A client has registered its callsign.
    answering: bool,
    monitoring: bool,
    busy_until: Duration,
    usage: Usage,
}

#[derive(PartialEq, Eq)]
enum Stage {
    Calling,
    Up,
    HangingUp,
}

/// One end of a link.
struct End {
    /// Tells this link from earlier ones between the same two stations.
    serial: u64,
    stage: Stage,
    unacknowledged: VecDeque<Bytes>,
    tries: u8,
    /// A turn or a burst is under way.
    active: bool,
}

/// A station, and the callsign that it is talking to.
type EndName = (usize, String);

enum Step {
    Turn,
    CallHeard,
    FrameHeard(Bytes),
    BurstAcknowledged(usize),
    HangUpHeard,
}

pub struct Air {
    pub baud: u32,
    pub loss: f64,
    modems: Vec<Modem>,
    /// Pairs of stations, in both orders.
    pub(crate) in_range: BTreeSet<(usize, usize)>,
    ends: BTreeMap<EndName, End>,
    steps: Timeline<(EndName, u64, Step)>,
    serial: u64,
    rng: fastrand::Rng,
    /// AGW frames for each station's client.
    pub(crate) to_clients: VecDeque<(usize, Bytes)>,
}

pub(crate) fn frame(kind: u8, from: &str, to: &str, data: &[u8]) -> Bytes {
    let mut frame = vec![0; 36];
    frame[4] = kind;
    frame[8..8 + from.len()].copy_from_slice(from.as_bytes());
    frame[18..18 + to.len()].copy_from_slice(to.as_bytes());
    frame[28..32].copy_from_slice(&(data.len() as u32).to_le_bytes());
    frame.extend_from_slice(data);
    frame.into()
}

pub(crate) fn callsign_at(frame: &[u8], offset: usize) -> String {
    String::from_utf8_lossy(&frame[offset..offset + 10]).trim_end_matches('\0').into()
}

impl Air {
    pub(crate) fn new(seed: u64) -> Self {
        Self {
            baud: 1200,
            loss: 0.0,
            modems: Vec::new(),
            in_range: BTreeSet::new(),
            ends: BTreeMap::new(),
            steps: Timeline::default(),
            serial: 0,
            rng: fastrand::Rng::with_seed(seed),
            to_clients: VecDeque::new(),
        }
    }

    pub(crate) fn add_modem(&mut self, callsign: &str) {
        self.modems.push(Modem { callsign: callsign.into(), ..Modem::default() });
    }

    pub(crate) fn usage(&self, station: usize) -> Usage {
        self.modems[station].usage
    }

    /// As Dire Wolf does, the modem drops its links without telling their other ends.
    pub(crate) fn client_gone(&mut self, station: usize) {
        (self.modems[station].answering, self.modems[station].monitoring) = (false, false);
        self.ends.retain(|(owner, _), _| *owner != station);
        self.to_clients.retain(|(client, _)| *client != station);
    }

    /// Takes one whole frame from a station's client.
    pub(crate) fn client_wrote(&mut self, now: Duration, station: usize, bytes: &Bytes) {
        let (from, to, data) = (callsign_at(bytes, 8), callsign_at(bytes, 18), bytes.slice(36..));
        let name = (station, to.clone());
        match (bytes[4], self.ends.get_mut(&name)) {
            (b'X', _) => {
                self.modems[station].answering = true;
                self.to_clients.push_back((station, frame(b'X', &from, "", &[1])));
            }
            (b'G', _) => {
                self.to_clients.push_back((station, frame(b'G', "", "", b"1;Port1 simulated;\0")))
            }
            (b'R', _) => self
                .to_clients
                .push_back((station, frame(b'R', "", "", &[0xd5, 7, 0, 0, 127, 0, 0, 0]))),
            (b'k', _) => self.modems[station].monitoring ^= true,
            (b'K', _) => self.broadcast(now, station, &data),
            (b'Y', end) => {
                let count = end.map_or(0, |end| end.unacknowledged.len() as u32);
                self.to_clients.push_back((station, frame(b'Y', &from, &to, &count.to_le_bytes())));
            }
            (b'C', _) => {
                self.modems[station].usage.calls += 1;
                self.open(name.clone(), Stage::Calling);
                self.wake(now, name);
            }
            (b'D', Some(end)) if end.stage == Stage::Up => {
                assert!(data.len() <= 256, "BPQ would drop a D frame of {} bytes", data.len());
                end.unacknowledged.push_back(data);
                self.wake(now, name);
            }
            (b'd', Some(end)) if end.stage == Stage::Up => {
                (end.stage, end.tries) = (Stage::HangingUp, 0);
                end.unacknowledged.clear();
                self.wake(now, name);
            }
            (b'd', None) => self.tell(&name, b'd', "*** DISCONNECTED From Station "),
            _ => {}
        }
    }

    pub(crate) fn next_at(&self) -> Option<Duration> {
        self.steps.next_at()
    }

    pub(crate) fn step(&mut self, now: Duration) -> bool {
        let Some((name, serial, step)) = self.steps.pop_due(now) else { return false };
        if self.ends.get(&name).is_none_or(|end| end.serial != serial) {
            return true;
        }
        let far = self.far_end(&name);
        match (step, far) {
            (Step::Turn, far) => self.take_turn(now, name, far),
            (Step::CallHeard, Some(far)) => self.answer(name, far),
            (Step::FrameHeard(data), Some(far)) => {
                if self.ends.get(&far).is_some_and(|end| end.stage == Stage::Up) {
                    self.to_clients.push_back((far.0, frame(b'D', &far.1, &name.1, &data)));
                } else {
                    self.close(&name, "*** DISCONNECTED From Station ");
                }
            }
            (Step::BurstAcknowledged(count), _) => {
                let end = self.ends.get_mut(&name).expect("checked above");
                end.unacknowledged.drain(..count.min(end.unacknowledged.len()));
                (end.active, end.tries) = (false, 0);
                self.wake(now, name);
            }
            (Step::HangUpHeard, far) => {
                self.close(&name, "*** DISCONNECTED From Station ");
                far.iter().for_each(|far| self.close(far, "*** DISCONNECTED From Station "));
            }
            (_, None) => {}
        }
        true
    }

    fn far_end(&self, (station, callsign): &EndName) -> Option<EndName> {
        let far = self.modems.iter().position(|modem| modem.callsign == *callsign)?;
        Some((far, self.modems[*station].callsign.clone()))
    }

    fn open(&mut self, name: EndName, stage: Stage) {
        self.serial += 1;
        self.ends.insert(
            name,
            End {
                serial: self.serial,
                stage,
                unacknowledged: VecDeque::new(),
                tries: 0,
                active: false,
            },
        );
    }

    fn close(&mut self, name: &EndName, text: &str) {
        if self.ends.remove(name).is_some() {
            self.tell(name, b'd', text);
        }
    }

    fn tell(&mut self, (station, peer): &EndName, kind: u8, text: &str) {
        let frame = frame(
            kind,
            peer,
            &self.modems[*station].callsign,
            format!("{text}{peer}\r\0").as_bytes(),
        );
        self.to_clients.push_back((*station, frame));
    }

    fn wake(&mut self, now: Duration, name: EndName) {
        let Some(end) = self.ends.get_mut(&name) else { return };
        if !end.active && (end.stage != Stage::Up || !end.unacknowledged.is_empty()) {
            end.active = true;
            self.steps.add(now + CHANNEL_ACCESS, (name, end.serial, Step::Turn));
        }
    }

    fn answer(&mut self, caller: EndName, callee: EndName) {
        // If both were calling, neither is told that it was called.
        let crossed = self.ends.get(&callee).is_some_and(|end| end.stage == Stage::Calling);
        self.open(callee.clone(), Stage::Up);
        self.tell(
            &callee,
            b'C',
            if crossed { "*** CONNECTED With Station " } else { "*** CONNECTED To Station " },
        );
        self.open(caller.clone(), Stage::Up);
        self.tell(&caller, b'C', "*** CONNECTED With Station ");
    }

    fn take_turn(&mut self, now: Duration, name: EndName, far: Option<EndName>) {
        let (station, end) = (name.0, self.ends.get_mut(&name).expect("checked by the caller"));
        let serial = end.serial;
        if self.modems[station].busy_until > now {
            return self
                .steps
                .add(self.modems[station].busy_until + CHANNEL_ACCESS, (name, serial, Step::Turn));
        }
        end.tries += 1;
        if end.tries > TRIES {
            return self.close(&name, "*** DISCONNECTED RETRYOUT With ");
        }
        let burst: Vec<Bytes> = end.unacknowledged.iter().take(WINDOW).cloned().collect();
        let last = match end.stage {
            Stage::Calling => Step::CallHeard,
            Stage::Up => Step::BurstAcknowledged(burst.len()),
            Stage::HangingUp => Step::HangUpHeard,
        };
        let hearer = far
            .map(|(far, _)| far)
            .filter(|&far| self.hears(station, far) && self.modems[far].answering);

        let mut at = now + KEY_UP;
        for data in &burst {
            at += self.frame_time(data.len());
            self.modems[station].usage.data_bytes += data.len() as u64;
            if hearer.is_some() {
                self.steps.add(at, (name.clone(), serial, Step::FrameHeard(data.clone())));
            }
        }
        if burst.is_empty() {
            at += self.frame_time(0);
        }
        self.transmit(station, now, at);
        let Some(far) = hearer else {
            return self.steps.add(at + RETRY_AFTER, (name, serial, Step::Turn));
        };
        let replied = at + CHANNEL_ACCESS + KEY_UP + self.frame_time(0);
        self.transmit(far, at + CHANNEL_ACCESS, replied);
        self.steps.add(replied, (name, serial, last));
    }

    fn broadcast(&mut self, now: Duration, station: usize, raw: &Bytes) {
        let start = now.max(self.modems[station].busy_until);
        self.transmit(station, start, start + KEY_UP + self.frame_time(raw.len()));
        for other in 0..self.modems.len() {
            if self.modems[other].monitoring && self.hears(station, other) {
                self.to_clients
                    .push_back((other, frame(b'K', &self.modems[station].callsign, "", raw)));
            }
        }
    }

    fn hears(&mut self, from: usize, to: usize) -> bool {
        self.in_range.contains(&(from, to)) && self.rng.f64() >= self.loss
    }

    /// Everyone in range waits for the channel to clear.
    fn transmit(&mut self, station: usize, from: Duration, until: Duration) {
        let usage = &mut self.modems[station].usage;
        usage.key_ups += 1;
        usage.on_air += until - from;
        let listeners =
            self.in_range.range((station, 0)..=(station, usize::MAX)).map(|(_, other)| *other);
        for other in listeners.chain([station]) {
            self.modems[other].busy_until = self.modems[other].busy_until.max(until);
        }
    }

    fn frame_time(&self, len: usize) -> Duration {
        Duration::from_millis((len + FRAME_OVERHEAD) as u64 * 8000 / u64::from(self.baud))
    }
}
