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

#[derive(Clone, Default)]
struct Account {
    /// The trailing hour's frames, each with its time as the node must reckon it.
    frames: VecDeque<(Duration, Duration)>,
    used: Duration,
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
            Seen::OnAir(airtime) if !ledger.plan.is_legacy(station) => {
                *self.totals.entry(airtime.purpose).or_default() += airtime.lasts;
                return account.charge(net, station, now, airtime);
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
        while let Some((_, lasts)) = self.frames.pop_back_if(|(at, _)| *at >= then) {
            self.used -= lasts;
        }
    }

    fn charge(
        &mut self,
        net: &Network,
        station: StationId,
        now: Duration,
        airtime: Airtime,
    ) -> Verdict {
        while let Some((_, lasts)) = self.frames.pop_front_if(|(at, _)| *at + hours(1) <= now) {
            self.used -= lasts;
        }
        let (channel, config) = (&net.air.channel, &net[station].config);
        let limit = hours(1) * config.airtime_limit_percent.into() / 100;
        let is_attached = net.air.modems[station.0].answering;
        let used = self.used + airtime.lasts;
        let is_its_doing = match airtime.purpose {
            Purpose::Call | Purpose::Data | Purpose::Broadcast => true,
            // No node can stop others from calling it. It keeps a tenth of its limit to answer them.
            Purpose::Answer | Purpose::HangUp => is_attached && used <= limit * 9 / 10,
            Purpose::Acknowledgement => is_attached && used <= limit,
            Purpose::Repeat => false,
        };
        if !is_its_doing {
            return Ok(());
        }
        self.frames.push_back((now, airtime.lasts));
        self.used = used;

        // A piece that is larger than the whole allowance goes when the hour has been nearly idle.
        let frames = self.largest_piece.div_ceil(FRAME_BYTES) as u32;
        let largest = channel.turn_time(FRAME_BYTES) * frames
            + channel.turn_time(20) * SHORT_TURNS_IN_A_SESSION;
        ensure!(
            used <= limit.max(limit / 10 + largest),
            "{} was on air for {used:?} in an hour, with a limit of {limit:?}",
            config.callsign
        );
        Ok(())
    }
}
