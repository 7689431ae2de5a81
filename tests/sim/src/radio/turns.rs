//! Each modem's turns on the channel: a burst of up to four frames, the far end's reply, retries,
//! and giving up. Every one of them waits for a clear channel, and can be lost.

use std::time::Duration;

use bytes::Bytes;

use super::air::{End, EndName, Stage};
use super::channel::KEY_UP;
use super::{Air, Heard, Make};

const RETRY_AFTER: Duration = Duration::from_secs(3);
const TRIES: u8 = 10;
const WINDOW: usize = 4;

/// Why a modem transmits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    Call,
    Data,
    HangUp,
    Broadcast,
    /// UA, to a call.
    Answer,
    /// To data or to a hang-up.
    Acknowledgement,
    /// A frame sent again because it or its reply was lost, or the reply to one. The modem's
    /// client cannot see these. A call's tries are not among them, as it knows how long it called.
    Repeat,
}

/// Part of one transmission.
#[derive(Clone, Copy, Debug)]
pub struct Airtime {
    pub purpose: Purpose,
    pub lasts: Duration,
    pub payload_len: usize,
}

pub(super) enum Step {
    /// For the end with this name and serial.
    Link(EndName, u64, Turn),
    Broadcast(usize, Bytes),
    BroadcastEnds(usize, Bytes),
}

pub(super) enum Turn {
    Begins,
    FrameEnds { burst: Burst, index: usize },
    ReplyBegins(Burst),
    ReplyEnds(Burst),
}

pub(super) struct Burst {
    stage: Stage,
    /// Of its frames. A call or a hang-up is one empty frame.
    lengths: Vec<usize>,
    began: Duration,
    /// What the reply will be for, once the far end has heard a frame.
    reply: Option<Purpose>,
}

impl Air {
    pub fn broadcast(&mut self, now: Duration, station: usize, raw: &Bytes) {
        self.steps.add(now + self.channel.access_delay(), Step::Broadcast(station, raw.clone()));
    }

    pub fn next_at(&self) -> Option<Duration> {
        self.steps.next_at()
    }

    pub fn step(&mut self, now: Duration) -> bool {
        let Some(step) = self.steps.pop_due(now) else { return false };
        match step {
            Step::Link(name, serial, turn) => {
                if self.ends.get(&name).is_some_and(|end| end.serial == serial) {
                    self.take_turn(now, name, turn);
                }
            }
            Step::Broadcast(station, raw) => match self.next_slot(station, now) {
                Some(at) => self.steps.add(at, Step::Broadcast(station, raw)),
                None => {
                    let ends = self.transmit(
                        now,
                        &(station, "BEACON".into()),
                        &[(Purpose::Broadcast, ui_len(&raw))],
                    );
                    self.steps.add(ends, Step::BroadcastEnds(station, raw));
                }
            },
            Step::BroadcastEnds(station, raw) => {
                for other in self.channel.radios[station].reaches.clone() {
                    if self.channel.carried([station, other], ui_len(&raw), now) {
                        let from = self.callsign(station).into();
                        self.heard.push_back((other, from, Heard::Broadcast(raw.clone())));
                    }
                }
            }
        }
        true
    }

    pub(super) fn wake(&mut self, now: Duration, name: EndName) {
        let Some(end) = self.ends.get_mut(&name) else { return };
        if !end.active && (end.stage != Stage::Up || !end.unacknowledged.is_empty()) {
            end.active = true;
            let at = now + self.channel.access_delay();
            self.then(at, name, Turn::Begins);
        }
    }

    fn then(&mut self, at: Duration, name: EndName, turn: Turn) {
        let serial = self.ends[&name].serial;
        self.steps.add(at, Step::Link(name, serial, turn));
    }

    /// When to try again, if the channel is busy.
    fn next_slot(&mut self, station: usize, now: Duration) -> Option<Duration> {
        Some(self.channel.busy_until(station, now)? + self.channel.access_delay())
    }

    /// Gives the time at which it ends. The key-up is charged to the last frame, which is new if
    /// any is.
    fn transmit(&mut self, now: Duration, name: &EndName, frames: &[(Purpose, usize)]) -> Duration {
        let (station, mut ends) = (name.0, now);
        for (count, &(purpose, len)) in (1..).zip(frames) {
            let lasts = self.channel.frame_time(len) + KEY_UP * u32::from(count == frames.len());
            self.spent.push_back((name.clone(), Airtime { purpose, lasts, payload_len: len }));
            ends += lasts;
        }
        self.channel.transmit(station, now..ends);
        ends
    }

    fn take_turn(&mut self, now: Duration, name: EndName, turn: Turn) {
        let (station, far) = (name.0, self.ends[&name].far.clone());
        match (turn, far) {
            (Turn::Begins, far) => match self.next_slot(station, now) {
                Some(at) => self.then(at, name, Turn::Begins),
                None => self.send_burst(now, name, far.map(|(far, _)| far)),
            },
            (Turn::FrameEnds { burst, index }, far) => self.end_frame(now, name, far, burst, index),
            (Turn::ReplyBegins(burst), Some(far_end @ (far, _))) => {
                if let Some(at) = self.next_slot(far, now).filter(|_| self.channel.collisions) {
                    return self.then(at, name, Turn::ReplyBegins(burst));
                }
                // A data frame acknowledges all that came before it, so a reply after one says nothing new.
                let was_said = |end: &End| end.stage == Stage::Up && end.sent_at > burst.began;
                let purpose = match burst.reply.expect("it was heard") {
                    Purpose::Acknowledgement if self.ends.get(&far_end).is_some_and(was_said) => {
                        Purpose::Repeat
                    }
                    purpose => purpose,
                };
                let ends = self.transmit(now, &far_end, &[(purpose, 0)]);
                self.then(ends, name, Turn::ReplyEnds(burst));
            }
            (Turn::ReplyEnds(Burst { stage, lengths, .. }), Some(far)) => {
                if stage == Stage::Calling {
                    self.answer(now, &name, far.clone());
                }
                match self.channel.carried([far.0, station], 0, now) {
                    true => self.on_reply(now, name, far, stage, lengths.len()),
                    false => self.retry(now, name),
                }
            }
            (Turn::ReplyBegins(_) | Turn::ReplyEnds(_), None) => self.retry(now, name),
        }
    }

    fn send_burst(&mut self, now: Duration, name: EndName, far: Option<usize>) {
        let (station, end) = (name.0, self.ends.get_mut(&name).expect("checked by the caller"));
        if end.stage == Stage::Draining && end.unacknowledged.is_empty() {
            end.stage = Stage::HangingUp;
        }
        end.tries += 1;
        if end.tries > TRIES {
            return self.close(&name, true);
        }
        let frames: Vec<_> = match end.stage {
            Stage::Calling => vec![(Purpose::Call, 0)],
            Stage::HangingUp if end.tries == 1 => vec![(Purpose::HangUp, 0)],
            Stage::HangingUp => vec![(Purpose::Repeat, 0)],
            Stage::Up | Stage::Draining => {
                let purpose =
                    |index| if index < end.aired { Purpose::Repeat } else { Purpose::Data };
                let waiting = end.unacknowledged.iter().take(WINDOW).enumerate();
                waiting.map(|(index, data)| (purpose(index), data.len())).collect()
            }
        };
        end.sent_at = now;
        end.aired = frames.len().min(end.unacknowledged.len());
        let lengths: Vec<_> = frames.iter().map(|(_, len)| *len).collect();
        let first_ends = now + self.channel.turn_time(lengths[0]);
        self.channel.radios[station].usage.data_bytes += lengths.iter().sum::<usize>() as u64;
        let burst = Burst { stage: end.stage, lengths, began: now, reply: None };

        let ends = self.transmit(now, &name, &frames);
        let will_reply = |far: &usize| {
            self.is_listening(*far) && self.channel.radios[station].reaches.contains(far)
        };
        if let Some(far) = far.filter(will_reply) {
            self.channel.keep_for_reply(far, ends);
        }
        self.then(first_ends, name, Turn::FrameEnds { burst, index: 0 });
    }

    fn end_frame(
        &mut self,
        now: Duration,
        name: EndName,
        far: Option<EndName>,
        mut burst: Burst,
        index: usize,
    ) {
        if let Some(far) = far.filter(|(far, _)| self.is_listening(*far))
            && self.channel.carried([name.0, far.0], burst.lengths[index], now)
        {
            let purpose = match (burst.stage, self.ends.get(&far).map(|end| end.stage)) {
                (Stage::Calling, Some(Stage::Up)) | (Stage::HangingUp, None) => Purpose::Repeat,
                (Stage::Calling, _) => Purpose::Answer,
                (Stage::HangingUp, _) => Purpose::Acknowledgement,
                _ if self.receive(&name, index, &far) => Purpose::Acknowledgement,
                _ => burst.reply.unwrap_or(Purpose::Repeat),
            };
            burst.reply = Some(purpose);
            if burst.stage == Stage::HangingUp {
                self.close(&far, false);
            }
        }
        if let Some(&len) = burst.lengths.get(index + 1) {
            let at = now + self.channel.frame_time(len);
            self.then(at, name, Turn::FrameEnds { burst, index: index + 1 });
        } else if burst.reply.is_some() {
            let at = now + self.channel.access_delay();
            self.then(at, name, Turn::ReplyBegins(burst));
        } else {
            self.retry(now, name);
        }
    }

    /// Modems wait longer at a lower speed. The spread grows with the tries and with the length of
    /// a frame, as AX.25's back-off does, or two hidden stations would never stop colliding.
    fn retry(&mut self, now: Duration, name: EndName) {
        let end = &self.ends[&name];
        let frame = self.channel.frame_time(end.unacknowledged.front().map_or(0, Bytes::len));
        let wait = RETRY_AFTER.max(self.channel.frame_time(256));
        let spread = self.channel.scatter(RETRY_AFTER + frame * end.tries.into());
        self.then(now + wait + spread, name, Turn::Begins);
    }

    fn is_listening(&self, station: usize) -> bool {
        let modem = &self.modems[station];
        modem.answering || (modem.make == Make::LinBpq && !modem.stopped)
    }
}

fn ui_len(raw: &Bytes) -> usize {
    raw.len().saturating_sub(super::agw::UI_HEADER)
}
