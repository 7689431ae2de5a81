//! What a node causes its modem to send stays within its limit, in any hour and across restarts.
//! This is counted on the air, and owes nothing to the node's own meter.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::ledger::pieces_in;
use super::{Ledger, Lifetimes, Verdict, ensure};
use crate::plan::Plan;
use crate::radio::{Airtime, Purpose};
use crate::world::{Observation, Seen};
use crate::{Network, StationId, hours, seconds};

/// The most that a frame carries on any packet node.
const FRAME_BYTES: usize = 236;
/// A call's tries, the greetings, a header and the hang-up.
const SHORT_TURNS_IN_A_SESSION: u32 = 20;

const ACKNOWLEDGEMENT_WAIT: Duration = seconds(3);

#[derive(Clone, Default)]
struct Account {
    /// The trailing hour's frames, each with its time as the node must reckon it.
    frames: VecDeque<(Duration, Airtime)>,
    /// Every frame of the hour that its packet node has shown it, repeats included.
    shown: VecDeque<(Duration, Duration)>,
    /// When it last sent to each callsign, unless it has not spoken since that one called.
    links: BTreeMap<String, Duration>,
    /// For each link whose last frame was an acknowledgement, when that went.
    acknowledged_at: BTreeMap<String, Duration>,
    /// The largest that it has read from its disk.
    largest_piece: usize,
    written_at: Duration,
    backed_up_at: Duration,
    last_write_failed: bool,
}

pub struct Airtimes {
    accounts: Vec<Account>,
    /// Of our own nodes, with what is not held against them.
    pub totals: BTreeMap<Purpose, Duration>,
}

impl Airtimes {
    pub fn new(plan: &Plan) -> Self {
        Self { accounts: vec![Account::default(); plan.stations.len()], totals: BTreeMap::new() }
    }

    pub fn observe(
        &mut self,
        ledger: &Ledger,
        lifetimes: &Lifetimes,
        net: &Network,
        &Observation { at, station, ref seen }: &Observation,
    ) -> Verdict {
        let account = &mut self.accounts[station.0];
        // A node cannot tell time that passed while it was off from time that its clock gained.
        let now = at + lifetimes.clock_gain(station);
        match *seen {
            Seen::OnAir { ref to, airtime, is_shown } if !ledger.plan.is_legacy(station) => {
                *self.totals.entry(airtime.purpose).or_default() += airtime.lasts;
                // No node can stop others from calling it, so an answer counts once the node has
                // spoken on that link, and turning the caller away does not.
                let has_spoken = account.links.contains_key(to);
                match airtime.purpose {
                    Purpose::Call | Purpose::Data | Purpose::Broadcast => {}
                    Purpose::Answer => {
                        account.links.remove(to);
                        return Ok(());
                    }
                    _ if !has_spoken => return Ok(()),
                    _ => {}
                }
                account.links.insert(to.clone(), now);
                if is_shown {
                    account.charge_shown(net, station, now, airtime)?;
                }
                return account.charge((net, station), now, (to, airtime), !has_spoken);
            }
            Seen::Loaded(ref bodies) => {
                let pieces = pieces_in(ledger.plan, bodies);
                let pieces = pieces.filter_map(|it| ledger.plan.letters[it.letter].piece(it.piece));
                account.largest_piece =
                    pieces.map(<[u8]>::len).fold(account.largest_piece, usize::max);
            }
            Seen::Committed(ref change) if !change.disowned => {
                account.written_at = now.saturating_sub(net[station].disk.commit_time);
                account.last_write_failed = false;
            }
            Seen::CommitFailed => account.last_write_failed = true,
            Seen::Stopped
                if account.last_write_failed || net[station].disk.commit_time > seconds(1) =>
            {
                account.forget_since(account.written_at)
            }
            Seen::BackedUp => account.backed_up_at = account.written_at,
            Seen::Restored(_) => account.forget_since(account.backed_up_at),
            _ => {}
        }
        Ok(())
    }
}

impl Account {
    fn forget_since(&mut self, then: Duration) {
        self.frames.retain(|(at, _)| *at < then);
        self.shown.retain(|(at, _)| *at < then);
    }

    /// A node that sees its repeats hangs up at its limit. All that may follow on each link is the
    /// burst that was on air, and the tries of a call or a hang-up.
    fn charge_shown(
        &mut self,
        net: &Network,
        station: StationId,
        now: Duration,
        airtime: Airtime,
    ) -> Verdict {
        while self.shown.pop_front_if(|(at, _)| *at + hours(1) <= now).is_some() {}
        self.shown.push_back((now, airtime.lasts));

        let (channel, config) = (&net.air.channel, &net[station].config);
        let limit = hours(1) * config.airtime_limit_percent.into() / 100;
        let largest = self.largest_piece_time(net);
        let oversized = if largest > limit * 4 / 5 { largest * 2 } else { Duration::ZERO };
        let links = self.links.values().filter(|at| **at + hours(1) > now).count() as u32;
        let tail = channel.turn_time(256) * 4 + channel.turn_time(0) * 11;
        let all: Duration = self.shown.iter().map(|(_, lasts)| *lasts).sum();
        ensure!(
            all <= limit + oversized + tail * links,
            "{} was shown {all:?} of its frames in an hour, with a limit of {limit:?}",
            config.callsign
        );
        Ok(())
    }

    /// For a session that carries only that piece.
    fn largest_piece_time(&self, net: &Network) -> Duration {
        let (channel, frames) = (&net.air.channel, self.largest_piece.div_ceil(FRAME_BYTES) as u32);
        channel.turn_time(FRAME_BYTES) * frames + channel.turn_time(20) * SHORT_TURNS_IN_A_SESSION
    }

    fn charge(
        &mut self,
        (net, station): (&Network, StationId),
        now: Duration,
        (to, airtime): (&str, Airtime),
        follows_an_answer: bool,
    ) -> Verdict {
        while self.frames.pop_front_if(|(at, _)| *at + hours(1) <= now).is_some() {}
        let (channel, config) = (&net.air.channel, &net[station].config);
        let limit = hours(1) * config.airtime_limit_percent.into() / 100;
        let is_attached = net.air.modems[station.0].answering;
        let acknowledged_at = match airtime.purpose {
            Purpose::Repeat => return Ok(()),
            Purpose::Acknowledgement => self.acknowledged_at.insert(to.into(), now),
            _ => self.acknowledged_at.remove(to),
        };
        let lasts = match airtime.purpose {
            Purpose::Acknowledgement | Purpose::HangUp if !is_attached => return Ok(()),
            Purpose::Data if follows_an_answer => airtime.lasts + channel.turn_time(0),
            // Our modems acknowledge at once. Others wait for data that can carry it, and the node
            // cannot tell which it has.
            Purpose::Data if acknowledged_at.is_some_and(|at| now - at < ACKNOWLEDGEMENT_WAIT) => {
                airtime.lasts.saturating_sub(channel.turn_time(0))
            }
            _ => airtime.lasts,
        };
        self.frames.push_back((now, Airtime { lasts, ..airtime }));

        // A piece that is larger than the whole allowance goes when the hour has been nearly idle.
        let most = limit.max(limit / 10 + self.largest_piece_time(net));
        let (mut asked_for, mut all) = (Duration::ZERO, Duration::ZERO);
        for (_, Airtime { purpose, lasts, .. }) in &self.frames {
            all += *lasts;
            asked_for +=
                *lasts * u32::from(!matches!(purpose, Purpose::Acknowledgement | Purpose::HangUp));
        }
        // Most packet nodes do not show their acknowledgements, so the node has to estimate them.
        ensure!(
            asked_for <= most && all <= most + limit / 4,
            "{} was on air for {all:?} in an hour, {asked_for:?} of it in calls, data and beacons, with a limit of {limit:?}",
            config.callsign
        );
        Ok(())
    }
}
